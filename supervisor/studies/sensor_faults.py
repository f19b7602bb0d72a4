"""One sensor at a time lies for some days. Does the effluent suffer, and is the fault flagged?"""

import math
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import Field, ValidationInfo, field_validator

from simulators.sensors import Fault, FaultKind
from simulators.signals import instruments
from supervisor.config.toml import suggestion
from supervisor.control.controller import UnitConfig
from supervisor.engineering.numbers import DAY_S
from supervisor.errors import InputError
from supervisor.schema import Table
from supervisor.studies.harness import Plant, Run, run_all, untreated_kg
from supervisor.studies.kinds import load_scenario, shipped_scenarios
from supervisor.studies.rig import Rig
from supervisor.studies.study import LONGEST_DAYS, Period, Plot, Report, Row, Scenario, dots
from supervisor.studies.unit_study import UnitStudy

FaultName = Literal[FaultKind, "drift-down", "stuck-at-zero"]
Case = tuple[str, FaultName]  # a sensor and its fault

ALLOWED_EXCESS = 0.10
_EXCESS = "tn_excess_fraction"


class Trial(Table):
    scenario: str
    """The shipped study or scenario file that gives the plant and its unit."""
    start_day: float = Field(ge=0, le=LONGEST_DAYS)
    """When, in that scenario, the controllers take over from the fallback setting."""
    period_s: Period = 60
    """Before and after the fault, every other period is skipped, for speed."""
    sensors: tuple[str, ...] = Field(min_length=1)
    """The simulator's sensors that fail, one at a time."""
    more_faults: dict[str, tuple[FaultName, ...]] = Field(default={})
    """Further faults, by sensor."""

    @field_validator("scenario")
    @classmethod
    def _as_path(cls, name: str, info: ValidationInfo) -> str:
        folder: Path = (info.context or {}).get("folder", Path())
        return str(shipped_scenarios().get(name, folder / name))

    def start(self, seed: int) -> tuple[Plant, UnitConfig]:
        """The plant on `start_day`, and its unit."""
        study = load_scenario(Path(self.scenario), {"seed": seed})
        if not isinstance(study, UnitStudy):
            raise InputError(f"trials: {self.scenario} has no plant of its own; name one that has")
        plant = study.shaped()[0].start()
        plant.run_fixed(self.start_day * DAY_S)
        if plant.heartbeat_timeout_s < 2 * self.period_s:
            raise InputError("trials: period_s must not pass half the plant's heartbeat_timeout_s")
        Rig(plant.copy(), study.unit, self.period_s)  # checks the roles
        for name in (*self.sensors, *self.more_faults):
            if name not in (known := instruments(plant.signals)):
                raise InputError(f'trials: there is no sensor "{name}"; {suggestion(name, known)}')
        return plant, study.unit


class FaultResult(NamedTuple):
    figures: dict[str, float]  # means from the fault's start to the end of the recovery
    alarm_hours: dict[str, float]  # from the fault's start until each alarm was first raised


class FaultStudy(Scenario):
    kind: Literal["sensor-faults"]
    lead_in_days: float = Field(default=2, ge=0, le=60)
    """Healthy control before each fault, which lasts for `days`."""
    recovery_days: float = Field(default=7, ge=0, le=60)
    """The days after a fault that count toward its figure."""
    faults: tuple[FaultName, ...] = Field(min_length=1)
    """Every sensor gets each of these."""
    trials: tuple[Trial, ...] = Field(min_length=1)

    def run(self) -> Report:
        starts = [trial.start(self.seed) for trial in self.trials]
        if len({plant.name for plant, _ in starts}) < len(starts):
            raise InputError("trials: give one trial for each kind of unit")
        rows: dict[str, Row] = {}
        strategies, notes, plots = {}, [], []
        for trial, (plant, unit) in zip(self.trials, starts, strict=True):
            name, simulate = plant.name, partial(self._simulate, plant, unit, trial.period_s)
            more = trial.more_faults
            sensors = (*trial.sensors, *more)
            cases = [(s, fault) for s in sensors for fault in (*self.faults, *more.get(s, ()))]
            jobs = {case: partial(simulate, case) for case in (None, *cases)}
            outcomes = run_all(f"{name} faults", jobs)
            healthy, excess = outcomes[None], {c: outcomes[c].figures[_EXCESS] for c in cases}
            faults = {" ".join(c): _row(f"{name}.{c[0]}", outcomes[c], healthy) for c in cases}
            rows |= {f"{name}.{label}": row for label, row in faults.items()}
            strategies[f"{name} healthy"] = healthy.figures
            strategies[f"{name} worst-fault"] = outcomes[max(cases, key=excess.__getitem__)].figures
            harmful = [" ".join(case) for case in excess if excess[case] > ALLOWED_EXCESS]
            unseen = [label for label, row in faults.items() if row["detection"] == "undetectable"]
            false = [alarm for alarm in healthy.alarm_hours if alarm.endswith(".SensorFault")]
            notes += [
                f"{name}: of {len(faults)} faults, these leave T-N more than {ALLOWED_EXCESS:.0%}"
                f" above the fallback setting's: {', '.join(harmful) or 'none'}.",
                f"{name}: undetectable: {', '.join(unseen) or 'none'}.",
                f"{name}: sensor alarms without a fault: {', '.join(false) or 'none'}.",
            ]
            plots.append(_plot(name, excess))
        return Report(strategies, notes, plots, {"faults": rows})

    def _simulate(
        self, start: Plant, unit: UnitConfig, period_s: float, case: Case | None
    ) -> FaultResult:
        """The plant on its fallback setting gets the fault too, since its PLC has probes."""
        plant, fixed = start.copy(), start.copy()
        rig = Rig(plant, unit, period_s)
        rig.run(self.lead_in_days, stride=2)
        fixed.run_fixed(plant.time_s - fixed.time_s)
        start_d, runs = rig.day, (Run(plant), Run(fixed))
        if case:
            rig.events.clear()  # an alarm from before the fault is no sign of it
            for each in (plant, fixed):
                each.inject(_fault(each, *case, start_d, self.days))
        rig.run(self.days)
        during = rig.raised
        rig.run(self.recovery_days, stride=2)
        fixed.run_fixed(plant.time_s - fixed.time_s)
        kg, fixed_kg = (untreated_kg(run.mark().sums()) for run in runs)
        # Both get the same water, and what a stopped feed lets overflow counts as effluent.
        m3 = runs[1].sums()["effluent_m3"]
        if not (fixed_kg > 0 and m3 > 0):
            raise InputError(f"trials: no nitrogen leaves {plant.name}; give it flow and NH4")
        tn, fixed_tn = 1000 * kg / m3, 1000 * fixed_kg / m3
        # Whatever the healthy run raises, at any time, is no sign of a fault.
        raised = during if case else rig.raised
        figures = {"effluent_tn": tn, "fallback_tn": fixed_tn, _EXCESS: tn / fixed_tn - 1}
        return FaultResult(figures, {alarm: (day - start_d) * 24 for alarm, day in raised.items()})


def _fault(plant: Plant, sensor: str, name: FaultName, start_d: float, days: float) -> Fault:
    fault = partial(Fault, sensor=sensor, start_d=start_d, days=days)
    if name == "drift-down":
        # As fast as the simulator's drift, which gains the sensor's gross error in three days.
        return fault(kind="drift", size=-instruments(plant.signals)[sensor].error / 3)
    return fault(kind="stuck", size=0) if name == "stuck-at-zero" else fault(kind=name)


def _row(tag: str, outcome: FaultResult, healthy: FaultResult) -> Row:
    """Only the sensor's own alarm flags it. Another that the healthy run lacks is just shown."""
    new = {a: hours for a, hours in outcome.alarm_hours.items() if a not in healthy.alarm_hours}
    own = f"{tag}.SensorFault"
    alarm = own if own in new else min(new, key=new.__getitem__, default=None)
    return outcome.figures | {
        "detection": "flagged" if alarm == own else "undetectable",
        "after_hours": new[alarm] if alarm else math.nan,
        "alarm": alarm,
    }


def _plot(name: str, excess: dict[Case, float]) -> Plot:
    sensors, faults = (list(dict.fromkeys(column)) for column in zip(*excess, strict=True))
    # Each fault is set a little to the side of the last, so that no dot hides another.
    points = [
        (fault, sensors.index(sensor) + 0.06 * (faults.index(fault) - 2), 100 * share)
        for (sensor, fault), share in excess.items()
    ]
    band = (100 * min(0.0, *excess.values()), 100 * ALLOWED_EXCESS)
    panel = dots("T-N above the fallback's, %", points, band=band)
    return Plot(name, f"{name} with one faulty sensor", "Sensor", [panel], x_names=sensors)
