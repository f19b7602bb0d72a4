"""An anammox line through a month of upsets, with four ways of setting the split.

All four run the unit's other loops, so the split is the only difference between them.
"""

from functools import partial
from itertools import product
from typing import Literal

from pydantic import Field

from simulators.anammox.config import AnammoxConfig as PlantConfig
from simulators.anammox.unit import AnammoxLine
from supervisor.control.anammox.roles import BYPASS, COMMIT, ESTIMATED, FEED, MEASURED, METERED
from supervisor.control.anammox.unit import AnammoxConfig
from supervisor.control.declare import Mode
from supervisor.engineering.nitrogen_balance import NO2_INHIBITS_MG_L, NO2_PER_NH4, STABLE_RATIO
from supervisor.studies.anammox_plc import write_split
from supervisor.studies.anammox_runs import LineRun, plot_runs, worst
from supervisor.studies.harness import run_all
from supervisor.studies.rig import Rig
from supervisor.studies.study import Figures, Period, Report, WarmUpDays
from supervisor.studies.unit_study import UnitStudy

Affinity = Literal["aob", "nob"]
STRATEGIES = ("fixed-split", "measured", "estimated", "ideal")

_WINNERS = {"aob": "ammonia", "nob": "nitrite"}
# In the two references the study sets the split itself, so the unit has no roles for it.
_REFERENCES = ("fixed-split", "ideal")
_UNBOUND = {"estimated": MEASURED, **dict.fromkeys(_REFERENCES, (BYPASS, FEED, COMMIT))}


class UpsetStudy(UnitStudy):
    kind: Literal["anammox-upsets"]
    warm_up_days: WarmUpDays = 5
    period_s: Period = 180
    oxygen_affinities: tuple[Affinity, ...] = Field(default=("aob", "nob"), min_length=1)
    """Every strategy runs once for each: which oxidisers win at low DO."""
    plant: PlantConfig
    unit: AnammoxConfig

    def check_keys(self) -> None:
        super().check_keys()
        for role in (*MEASURED, *ESTIMATED, *METERED, BYPASS, FEED):
            if role not in self.unit.roles:
                raise ValueError(f'unit.roles: the study needs {role} = "PNA1.{role}"')
        if not self.unit.split or self.unit.mode_of(self.unit.split) is not Mode.Auto:
            raise ValueError('unit: the study needs the split in "Auto"')
        if not (self.plant.influent.flow_m3_d.ceiling and self.plant.influent.nh4.ceiling):
            raise ValueError("plant.influent: brings no nitrogen; give it flow and NH4")
        if self.influent_file and self.influent_file.bod:
            raise ValueError("influent_file.bod: the line's liquor has no BOD; leave it out")
        if "oxygen_affinity" in self.plant.model_fields_set:
            raise ValueError("plant.oxygen_affinity: list it in oxygen_affinities instead")

    def start(self) -> AnammoxLine:
        line = AnammoxLine(self.plant, seed=self.seed, compiled=True)
        line.warm_up(self.warm_up_days)
        return line

    def compare(self) -> Report:
        studies = {each: self.with_plant(oxygen_affinity=each) for each in self.oxygen_affinities}
        jobs = {(a, s): partial(studies[a].simulate, s) for a, s in product(studies, STRATEGIES)}
        runs, plots = run_all("Strategies", jobs), []
        for affinity in studies:
            title = f"Anammox upsets, {_WINNERS[affinity]} oxidisers winning at low DO"
            plots.append(plot_runs(affinity, title, {s: runs[affinity, s] for s in STRATEGIES}))
        strategies = {s: worst([runs[affinity, s] for affinity in studies]) for s in STRATEGIES}
        note = (
            "Each figure is the worst over the oxygen affinities. The band is"
            f" {STABLE_RATIO[0]} to {STABLE_RATIO[1]}, of the true NO2/NH4 in the adjustment"
            f" tank; NO2 there inhibits above {NO2_INHIBITS_MG_L:g} mg/L."
            " Removal counts overflow as untreated."
        )
        by_affinity = {f"{s}, {a}": run.figures for (a, s), run in runs.items()}
        return Report(strategies, [note], plots, {"by_affinity": by_affinity})

    def simulate(self, strategy: str) -> LineRun:
        line, unbound = self.start(), _UNBOUND.get(strategy, ())
        roles = {role: tag for role, tag in self.unit.roles.items() if role not in unbound}
        split = None if strategy in _REFERENCES else self.unit.split
        unit = self.unit.model_copy(update={"roles": roles, "split": split})
        run = LineRun(line)

        def each(_: object) -> None:
            if not split:
                truth = line.truth()
                bypass = _ideal_bypass(truth) if strategy == "ideal" else unit.line.usual_bypass
                write_split(line, truth["inflow_m3_d"], bypass)
            run.mark()

        Rig(line, unit, self.period_s).run(self.days, each)
        return run


def _ideal_bypass(truth: Figures) -> float:
    """The split at which the true streams mix, at this instant, to just what anammox uses."""
    spare = truth["nitritation_no2"] - NO2_PER_NH4 * truth["nitritation_nh4"]
    return spare / (spare + NO2_PER_NH4 * truth["distribution_nh4"]) if spare > 0 else 0.0
