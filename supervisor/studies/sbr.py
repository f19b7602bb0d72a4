"""What the SBR studies share: the scenario's tables, and runs recorded cycle by cycle."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from pydantic import model_validator

from simulators.sbr.config import Pattern as PlcPattern
from simulators.sbr.config import SbrConfig as PlantConfig
from simulators.sbr.unit import Sbr
from supervisor.control.aeration.meter import HIGHEST_RATIO
from supervisor.control.sbr.config import AerationConfig
from supervisor.control.sbr.ladder import Ladder, Pattern
from supervisor.control.sbr.unit import SbrConfig
from supervisor.engineering.numbers import DAY_S
from supervisor.errors import InputError
from supervisor.studies.harness import Run, effluent
from supervisor.studies.rig import Rig
from supervisor.studies.study import Figures, Line, Panel, Period, WarmUpDays
from supervisor.studies.unit_study import UnitStudy

# Each run gives the PLC its own patterns. Until then it has this one, which fits any react time.
_STAND_IN = {"patterns": [{"on_min": 1, "off_min": 0, "repeats": 1}], "default_pattern": 1}


class SbrRun(Run):
    """It is marked at the end of each cycle."""

    @cached_property
    def figures(self) -> Figures:
        drawn = [tn for tn in self.each("effluent_tn") if tn >= 0]
        return scored(self.sums(), len(self.days)) | {"worst_cycle_tn": max(drawn, default=0)}


def scored(sums: Figures, cycles: int = 1) -> dict[str, float]:
    ratio = sums["aerobic_min"] / sums["anoxic_min"] if sums["anoxic_min"] else math.inf
    air_min = round(sums["aeration_min"] / cycles, 6)
    return effluent(sums) | {"aeration_minutes": air_min, "time_ratio": min(ratio, HIGHEST_RATIO)}


class SbrStudy(UnitStudy):
    warm_up_days: WarmUpDays = 90
    period_s: Period = 60
    plant: PlantConfig
    """Its PLC is given the unit's ladder."""
    unit: SbrConfig

    @model_validator(mode="before")
    @classmethod
    def _plant_has_no_patterns(cls, given: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(plant := given.get("plant", {}), dict):
            return given
        for key in plant.keys() & _STAND_IN.keys():
            raise ValueError(f"plant.{key}: remove it; the study takes it from unit.aeration")
        return given | {"plant": plant | _STAND_IN}

    def check_keys(self) -> None:
        super().check_keys()
        if self.unit.react_min != self.plant.react_min:
            raise ValueError(
                f"unit.react_min is {self.unit.react_min:g} and plant.react_min is"
                f" {self.plant.react_min:g}; make them the same"
            )
        if self.unit.mode_of(self.unit.aeration).name != "Auto":
            raise ValueError('unit.mode: a study needs the aeration loop in "Auto"')

    @property
    def ladder(self) -> Ladder:
        return self.unit.aeration.ladder_for(self.unit.react_min)

    def start(self) -> Sbr:
        return self.tank(self.ladder.patterns, self.unit.aeration.fallback_rank)

    def tank(self, patterns: Sequence[Pattern], rank: int = 1) -> Sbr:
        """A tank whose PLC holds these patterns, warmed up on the one of this rank."""
        for pattern in patterns:
            if pattern.on_min < 1 or pattern.repeats > 99:
                raise InputError(
                    f"the simulated PLC cannot run {pattern}: it takes up to 99 repeats of"
                    " 1 min or more"
                )
        table = tuple(PlcPattern(**dict(pattern)) for pattern in patterns)
        config = self.plant.model_copy(update={"patterns": table, "default_pattern": rank})
        tank = Sbr(config, seed=self.seed, compiled=True)
        tank.warm_up(self.warm_up_days)
        return tank

    def record(self, tank: Sbr, run_cycle: Callable[[float], object]) -> SbrRun:
        """Whole cycles. `run_cycle` lets the given number of seconds pass."""
        cycle_s = self.plant.cycle_min * 60
        return SbrRun(tank).record(math.ceil(self.days * DAY_S / cycle_s), cycle_s, run_cycle)

    def fixed(self, pattern: Pattern) -> SbrRun:
        tank = self.tank([pattern])
        return self.record(tank, tank.run_fixed)

    def controlled(self, rank: int, **aeration: Any) -> SbrRun:
        """From a tank warmed up on this rank, with these keys of `unit.aeration` changed."""
        config = AerationConfig(**self.unit.aeration.model_dump(exclude_unset=True) | aeration)
        tank = self.tank(config.ladder_for(self.unit.react_min).patterns, rank)
        rig = Rig(tank, self.unit.model_copy(update={"aeration": config}), self.period_s)
        return self.record(tank, lambda seconds: rig.run(seconds / DAY_S))


def panels(runs: Mapping[str, SbrRun]) -> list[Panel]:
    def lines(key: str) -> dict[str, Line]:
        """Each cycle is shown at its start."""
        return {name: ([0, *run.days[:-1]], run.each(key, scored)) for name, run in runs.items()}

    return [
        Panel("Effluent T-N, mg/L", lines("effluent_tn")),
        Panel("Air, min a cycle", lines("aeration_minutes"), style="steps"),
        Panel("Time ratio", lines("time_ratio"), log_y=True),
    ]
