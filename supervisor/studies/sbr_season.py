"""An SBR through the seasons: both strategies against the best fixed pattern in hindsight."""

from functools import partial
from typing import Literal

from simulators.sbr.unit import Sbr
from supervisor.control.sbr.paper import TARGET_RATIO
from supervisor.errors import InputError
from supervisor.studies.harness import run_all
from supervisor.studies.sbr import SbrRun, SbrStudy, panels
from supervisor.studies.study import Plot, Report, dots

# How far from its last rank `foresight` looks.
_REACH_RANKS = 5
# NH4 counts for more than NO3. Otherwise `foresight` would starve the nitrifiers for the sake of
# one cycle's T-N, and do worse over the season.
_NH4_WEIGHT = 1.5


class SeasonStudy(SbrStudy):
    kind: Literal["sbr-season"]

    def compare(self) -> Report:
        ladder = self.ladder
        fixed = run_all("Fixed patterns", {n: partial(self.fixed, ladder[n]) for n in ladder.ranks})
        least_tn, best = min((run.figures["effluent_tn"], rank) for rank, run in fixed.items())
        if not least_tn > 0:
            raise InputError("plant.influent: no nitrogen leaves this tank; give it flow and NH4")
        controlled = partial(self.controlled, best)
        jobs = {
            "time-ratio": partial(controlled, strategy="time-ratio", target_ratio=TARGET_RATIO),
            "trimmed": partial(controlled, strategy="trimmed"),
            "foresight": partial(self.foresight, best),
        }
        runs = {"best-fixed": fixed[best]} | run_all("Strategies", jobs)

        shown = [("fixed patterns", ladder[rank].air_min, run) for rank, run in fixed.items()]
        shown += [(name, run.figures["aeration_minutes"], run) for name, run in runs.items()]
        points = [(name, air_min, run.figures["effluent_tn"]) for name, air_min, run in shown]
        tn = dots("Effluent T-N, mg/L", points, y_span=(0, 3 * least_tn))
        search = Plot("search", "Every fixed pattern, and the strategies", "Air, min a cycle", [tn])
        cuts = {name: 1 - run.figures["effluent_tn"] / least_tn for name, run in runs.items()}
        return Report(
            {name: {**run.figures, "tn_cut_fraction": cuts[name]} for name, run in runs.items()},
            notes=[
                f"best-fixed is pattern {best} of {len(ladder)} ({ladder[best]}). T-N is NH4 + NO3"
                " in mg/L, weighted by flow; aeration minutes are a cycle's mean.",
                "foresight is no controller: it tries each cycle ahead on a copy of the plant, to"
                " show about how much the choice of pattern can give.",
            ],
            plots=[Plot("season", "Through the season", "Day", panels(runs)), search],
        )

    def foresight(self, rank: int) -> SbrRun:
        tank, ranks = self.tank(self.ladder.patterns, rank), self.ladder.ranks

        def run_cycle(seconds: float) -> None:
            nonlocal rank
            near = [each for each in ranks if abs(each - rank) <= _REACH_RANKS]
            rank = min(near, key=lambda tried: _cost_after(tank.copy(), tried, seconds))
            _cost_after(tank, rank, seconds)

        return self.record(tank, run_cycle)


def _cost_after(tank: Sbr, rank: int, seconds: float) -> float:
    tank.write(f"{tank.name}.PatternNumberSetpoint", rank)
    tank.run_fixed(seconds)
    sums = tank.totals()
    return sums["effluent_no3_kg"] + _NH4_WEIGHT * sums["effluent_nh4_kg"]
