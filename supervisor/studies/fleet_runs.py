"""One plant of the fleet under one strategy, recorded day by day."""

import math
import random
from collections.abc import Callable
from functools import cached_property
from statistics import quantiles
from typing import Any, NamedTuple

from pydantic import Field

from simulators.sbr.config import Pattern
from simulators.signals import PINS
from supervisor.control.aeration.config import DemandConfig
from supervisor.control.aeration.timer import periods
from supervisor.engineering.numbers import DAY_MIN, DAY_S
from supervisor.schema import Table
from supervisor.studies.fleet_plants import NAME, FleetPlant, Tank
from supervisor.studies.fleet_timers import unscored
from supervisor.studies.harness import Run, effluent
from supervisor.studies.rig import Rig
from supervisor.studies.study import Figures

_SLOT_MIN = 15
# For speed, a strategy that does not switch the air itself gets a longer control period.
_LEAST_PERIOD_S = {"trimmed": 120.0, "timer-do": 180.0, "timer": 300.0}
_SENSORS = {
    "trimmed": ("DO", "Blower", "NH4", "NO3"),
    "demand": ("DO", "Blower", "Temperature", "NH4", "NO3"),
    "demand-do-only": ("DO", "Blower", "Temperature"),
    "timer-do": ("DO", "Blower", "Temperature"),
    "timer": (),
}


class Kit(Table):
    """The tests of the effluent's NH4 and NO3, which every strategy is given."""

    every_d: int = Field(default=7, ge=0)
    """With 0 there are none."""
    late_d: int = Field(default=0, ge=0)
    hour: int = Field(default=10, ge=0, le=23)
    """When the sample is taken."""
    error: tuple[float, float] = (0.15, 0.2)
    """The standard deviations of a result: as a share of it, and in mg/L."""
    wrong: tuple[int, float] | None = None
    """A day, and a factor on that day's NH4."""

    def tested(self, tank: Tank, day: int, seed: int) -> dict[str, float]:
        dice, (share, mg_l) = random.Random(f"kit {seed} {day}"), self.error
        truth, results = tank.truth(), {}
        for role, key in (("LabNH4", "outlet_nh4"), ("LabNO3", "outlet_no3")):
            results[role] = round(truth[key] * dice.gauss(1, share) + dice.gauss(0, mg_l), 2)
        if self.wrong and self.wrong[0] == day:
            results["LabNH4"] *= self.wrong[1]
        return results


class FleetRun(Run):
    """It is marked at the end of each day."""

    @cached_property
    def figures(self) -> Figures:
        first = unscored(len(self.days))
        sums, nh4 = self.sums(first), self.each("effluent_nh4")[first:]
        nitrifiers = self.at_start["nitrifiers"]
        return effluent(sums) | {
            "nh4_p95": quantiles(nh4, n=20, method="inclusive")[-1] if nh4[1:] else nh4[0],
            "aeration_minutes": sums["aeration_min"] / len(nh4),
            "blower_starts": sums["blower_starts"] / len(nh4),
            "fewest_nitrifiers": min(nitrifiers, *self.series["nitrifiers"]) / nitrifiers,
        }


class Baseline(NamedTuple):
    """A plant, the tank from which its runs start, its timers, and its runs by strategy."""

    plant: FleetPlant
    start: Tank
    best: Pattern
    cautious: Pattern
    runs: dict[str, FleetRun]

    @property
    def pins(self) -> tuple[bool, ...]:
        """The 24-hour timer that is most like the cautious one."""
        slots, period_min = DAY_MIN // _SLOT_MIN, self.cautious.on_min + self.cautious.off_min
        count = min(math.ceil(slots * self.cautious.on_min / period_min), slots - 1)
        runs = min(round(DAY_MIN / period_min), count, slots - count)
        pins: list[bool] = []
        for run in range(runs):
            on, off = ((run + 1) * n // runs - run * n // runs for n in (count, slots - count))
            pins += [True] * on + [False] * off
        return tuple(pins)


def run_timer(tank: Tank, days: int) -> FleetRun:
    return FleetRun(tank).record(days, DAY_S, tank.run_fixed)


def run_rig(
    rig: Rig[Any], days: int, kit: Kit, seed: int, each: Callable[[Rig[Any]], None] | None = None
) -> FleetRun:
    samples = {}

    def run_day(_: float) -> None:
        today = round(rig.day)
        rig.run(kit.hour / 24, each)
        if kit.every_d and today and today % kit.every_d == 0:
            samples[today] = rig.day, kit.tested(rig.unit, today, seed)
        if sample := samples.get(today - kit.late_d):
            for role, value in sample[1].items():
                rig.lab(role, value, sample[0])
        rig.run(1 - kit.hour / 24, each)

    return FleetRun(rig.unit).record(days, DAY_S, run_day).note_alarms(rig)


def rig_for(baseline: Baseline, strategy: str, period_s: float, settings: DemandConfig) -> Rig[Any]:
    """The controllers know of the plant only its react time, its blower's limits, whether it has a
    mixer, and the timer that it was found on, which is the cautious one."""
    plant, timer, pins = baseline.plant, baseline.cautious, ""
    roles: dict[str, Any] = {role: f"{NAME}.{role}" for role in _SENSORS[strategy]}
    roles |= {role: role for role in ("LabNH4", "LabNO3")}
    table: dict[str, Any] = {"kind": "intermittent"}
    keys: dict[str, Any] = {"timer": {"on_min": timer.on_min, "off_min": timer.off_min}}
    if plant.react_min:
        table = {"kind": "sbr", "react_min": plant.react_min}
        roles["Phase"] = f"{NAME}.Phase"
        off_min = keys["timer"]["off_min"] = max(plant.react_min / timer.repeats - timer.on_min, 0)
        # The key `timer` describes even pauses. If the real timer has a longer one, an integrator
        # would allow for that under `longest_off_min`.
        at_ends_min = plant.react_min - timer.length_min + timer.delay_min
        pause_min = max(timer.off_min * (timer.repeats > 1), at_ends_min)
        if pause_min > max(off_min, DemandConfig().longest_off_min):
            keys["longest_off_min"] = pause_min
    known = plant.config.model_dump(include={"least_on_min", "least_off_min", "mixer"})
    known |= settings.model_dump(exclude_unset=True)
    if strategy == "trimmed":
        outputs = {"OnMinutes": "On", "OffMinutes": "Off", "Repeats": "Repeats"}
        roles |= {role: f"{NAME}.{signal}Setpoint" for role, signal in outputs.items()}
        roles["Commit"] = f"{NAME}.PatternCommit"
    elif strategy.startswith("timer"):
        roles["Slots"] = [f"{NAME}.{word}" for word in PINS]
        pins = "".join(".#"[pin] for pin in baseline.pins)
        dial = {"slot_min": _SLOT_MIN, "on": periods(baseline.pins)}
        keys = {"strategy": "timer", "timer": dial, **known}
    else:
        roles["AirRequest"] = f"{NAME}.AirRequest"
        keys |= {"strategy": "demand", **known}
    period_s = max(period_s, _LEAST_PERIOD_S.get(strategy, 0.0))
    tank = plant.tank(timer, baseline.start, pins)
    return Rig(tank, table | {"mode": "Auto", "roles": roles, "aeration": keys}, period_s)
