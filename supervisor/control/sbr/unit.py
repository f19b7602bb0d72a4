"""The `sbr` kind of unit."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Literal

from pydantic import Field

from supervisor.control.aeration.course import AirMeasure
from supervisor.control.aeration.probe import DoProbe, DoProbeConfig
from supervisor.control.aeration.steering import Steering
from supervisor.control.controller import Controller, UnitConfig
from supervisor.control.demand.loop import Demand
from supervisor.control.sbr.aeration import Aeration, aerobic_in_react
from supervisor.control.sbr.config import AerationConfig
from supervisor.control.sbr.cycle import CycleConfig, CyclePlanner
from supervisor.control.sbr.ladder import Ladder
from supervisor.control.sbr.outputs import ladder_as_bound
from supervisor.control.sbr.sequence import Phases, Timetable
from supervisor.control.sludge import SludgeConfig, Wasting
from supervisor.control.timer.loop import TimerControl, timer_form, timer_warnings


class SbrConfig(UnitConfig):
    """A sequencing batch reactor: a tank that fills, reacts, settles and is drawn in turn."""

    title: ClassVar[str] = "Sequencing batch reactor"

    kind: Literal["sbr"]
    react_min: float = Field(ge=10, le=2880)
    """The length of the PLC's react phase."""
    phases: Phases | None = None
    """The PLC's own step codes. Without this, `Phase` is 0 Idle, 1 Fill, 2 React, 3 Settle or
    4 Draw."""
    timetable: Timetable | None = None
    """In place of the role `Phase`, for a PLC that runs by the clock and shows no phase."""
    aeration: AerationConfig
    """How the air is decided."""
    do_probe: DoProbeConfig = DoProbeConfig()
    """The checks of the DO probe's zero and response."""
    cycle: CycleConfig | None = None
    """The settling time and the minimum aeration."""
    sludge: SludgeConfig | None = None
    """Wasting to a sludge age."""

    def check_keys(self) -> None:
        if self.timetable and (self.phases or "Phase" in self.roles):
            raise ValueError("give either a `timetable` or the role Phase, not both")
        if self.phases and "Phase" not in self.roles:
            raise ValueError('`phases` needs the tag that holds the step; add Phase = "<tag>"')
        if self.aeration.strategy == "timer":
            timer_form(self.aeration, self.roles, self.react_min)
        elif self.by_pattern:
            if "AirRequest" in self.roles:
                raise ValueError('the role AirRequest needs strategy = "demand" under `aeration`')
            self.ladder()
        elif self.aeration.least_air_min > self.react_min:
            raise ValueError("aeration.least_air_min is longer than react_min: lower it")
        if self.cycle:
            self.cycle.settling_min(self.react_min)
        if self.sludge:
            self.sludge.check_against(self.roles)

    @property
    def by_pattern(self) -> bool:
        return self.aeration.strategy in ("time-ratio", "trimmed")

    def ladder(self) -> Ladder:
        return ladder_as_bound(self.aeration, self.react_min, self.roles)

    def warnings(self) -> Iterator[str]:
        lengths = self.timetable.react_lengths_min if self.timetable else ()
        if odd := [each for each in lengths if abs(each - self.react_min) > self.react_min / 20]:
            yield (
                f"the timetable has a react phase of {odd[0]:g} min, but react_min is"
                f" {self.react_min:g}. Make them agree."
            )
        if self.aeration.strategy == "demand":
            yield from self.aeration.demand_warnings(self.roles)
        elif not self.by_pattern:
            yield from timer_warnings(self.aeration, self.roles)
        elif 1 < len(self.ladder()) == self.aeration.fallback_rank:
            yield (
                "fallback_rank is the pattern with the least air. Rank 1 has the most; choose one"
                " that nitrifies in any season."
            )
        if self.aeration.timer and self.by_pattern and (band := self.safe_band.get("Pattern")):
            rank = self.aeration.as_found_on(self.ladder())
            if not band[0] <= rank <= band[1]:
                yield (
                    f"safe_band leaves out the timer as found, pattern {rank}. Auto will move off"
                    " it at once, whatever NH4 reads, and a stop cannot put it back."
                )

    def controllers(self) -> Sequence[Controller[Any]]:
        aeration, roles, mode = self.aeration, self.roles, self.mode_of(self.aeration)
        made: list[Controller[Any]] = []
        if aeration.strategy != "timer" or "DO" in roles:
            made.append(DoProbe(self.do_probe, self.react_min, aeration.mixer))
        if self.cycle:
            ladder = self.ladder() if self.by_pattern else None
            made.append(CyclePlanner(self.cycle, ladder, self.react_min, self.mode_of(self.cycle)))
        if aeration.strategy == "demand":
            demand = Demand(aeration, mode, roles, self.react_min, aeration.least_air_min)
            made += demand.with_steering(roles.get("DO", ""))
        elif self.by_pattern:
            if aeration.strategy == "trimmed" and "LabNH4" in roles:
                measure = AirMeasure(aerobic_in_react, batch=True, measured_by=roles.get("DO", ""))
                made.append(Steering(aeration, roles, measure, "RatioSteering", own_targets=False))
            made.append(Aeration(aeration, self.react_min, mode, roles))
        else:
            made += TimerControl(aeration, mode, roles, self.react_min).with_steering()
        if self.sludge:
            made.append(Wasting(self.sludge, self.mode_of(self.sludge)))
        return made
