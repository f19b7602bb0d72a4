"""An SBR through the seasons: both strategies against the best fixed pattern in hindsight."""

from functools import partial
from typing import Literal

from simulators.sbr.config import SbrConfig as PlantConfig
from simulators.sbr.unit import Sbr
from supervisor.control.sbr.paper import TARGET_RATIO
from supervisor.errors import InputError
from supervisor.studies.plots import Panel, Plot
from supervisor.studies.pool import Pool
from supervisor.studies.rig import Rig
from supervisor.studies.sbr import SbrRun, SbrScenario, panels, record, run_controlled, run_fixed
from supervisor.studies.study import Report

# How far from its last rank `foresight` looks.
_REACH_RANKS = 5
# NH4 counts for more than NO3. Otherwise `foresight` would starve the nitrifiers for the sake of
# one cycle's T-N, and do worse over the season.
_NH4_WEIGHT = 1.5


class SeasonStudy(SbrScenario):
    kind: Literal["sbr-season"]

    def run(self, pool: Pool) -> Report:
        plant, notes = self.shaped_plant()
        ladder = self.ladder
        # This compiles the kernel once for all workers, and checks the roles before any starts.
        Rig(self.tank(plant, ladder.patterns, 1), self.unit, self.period_s)
        fixed = pool.map("Fixed patterns", partial(self._fixed, plant), ladder.ranks)
        best = min(ladder.ranks, key=lambda rank: fixed[rank - 1].figures["effluent_tn"])
        least_tn = fixed[best - 1].figures["effluent_tn"]
        if not least_tn > 0:
            raise InputError("plant.influent: no nitrogen leaves this tank; give it flow and NH4")

        start = self.tank(plant, ladder.patterns, best)
        units = {
            "time-ratio": self.unit_with(strategy="time-ratio", target_ratio=TARGET_RATIO),
            "trimmed": self.unit_with(strategy="trimmed"),
        }
        jobs = {
            name: partial(run_controlled, start, self.days, unit, self.period_s)
            for name, unit in units.items()
        } | {"foresight": partial(foresight, start, self.days, best)}
        runs = {"best-fixed": fixed[best - 1]} | pool.run("Strategies", jobs)

        air = [ladder[rank].air_min for rank in ladder.ranks]
        search = {"fixed patterns": (air, [run.figures["effluent_tn"] for run in fixed])} | {
            name: ([run.figures["aeration_minutes"]], [run.figures["effluent_tn"]])
            for name, run in runs.items()
        }
        return Report(
            {
                name: {**run.figures, "tn_cut_fraction": 1 - run.figures["effluent_tn"] / least_tn}
                for name, run in runs.items()
            },
            notes=[
                *notes,
                f"best-fixed is pattern {best} of {len(ladder)} ({ladder[best]}). T-N is NH4 + NO3"
                " in mg/L, weighted by flow; aeration minutes are a cycle's mean.",
                "foresight is no controller: it tries each cycle ahead on a copy of the plant, to"
                " show about how much the choice of pattern can give.",
            ],
            plots=[
                Plot("season", "Through the season", "Day", panels(runs)),
                Plot(
                    "search",
                    "Every fixed pattern, and the strategies",
                    "Air, min a cycle",
                    [Panel("Effluent T-N, mg/L", search, style="dots", y_span=(0, 3 * least_tn))],
                ),
            ],
        )

    def _fixed(self, plant: PlantConfig, rank: int) -> SbrRun:
        return run_fixed(self.tank(plant, [self.ladder[rank]], 1), self.days)


def foresight(tank: Sbr, days: float, rank: int) -> SbrRun:
    def cost(on: Sbr, tried: int, seconds: float) -> float:
        on.write(f"{on.name}.PatternNumberSetpoint", tried)
        on.run_fixed(seconds)
        sums = on.totals()
        return sums["effluent_no3_kg"] + _NH4_WEIGHT * sums["effluent_nh4_kg"]

    def run_cycle(seconds: float) -> None:
        nonlocal rank
        last = min(rank + _REACH_RANKS, len(tank.config.patterns))
        near = range(max(rank - _REACH_RANKS, 1), last + 1)
        rank = min(near, key=lambda tried: cost(tank.copy(), tried, seconds))
        cost(tank, rank, seconds)

    return record(tank, days, run_cycle)
