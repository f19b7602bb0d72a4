"""The `timer` loop: how much air the plant's own timer should give."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from drivers.frozen import Frozen
from supervisor.control.aeration.config import DemandConfig
from supervisor.control.aeration.course import AirMeasure
from supervisor.control.aeration.react import REACT
from supervisor.control.aeration.roles import BLOWER, do_threshold, phase_role
from supervisor.control.aeration.steering import WANTED_SHARE, Steering
from supervisor.control.aeration.timer import PinTimer
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Alarm, Declaration, Loop, Mode, Rate, Setpoint, Variable
from supervisor.control.inputs import air_on, good_values
from supervisor.control.role_lists import listed
from supervisor.control.timer.forms import Dial, OnOff, TimerForm
from supervisor.control.timer.load import HourlyLoad
from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp
from supervisor.model.catalog import Severity, Trend

# In shares of the time: the least air, Auto's largest move, and the most that the guard lets anyone
# cut in a day.
_LEAST_SHARE, _MOST_MOVE, _GUARD_CUT_A_DAY = 1 / 24, 1 / 24, 3 / 24
_RAISE_EVERY_S, _CUT_EVERY_S = HOUR_S, 12 * HOUR_S
_FOLLOW_EVERY_S = 12 * HOUR_S
_DEADBAND = 0.025  # a change of less than this share of the air is not worth a write or a visit
_FOLLOWS = (0.8, 1.2)  # the blower's time over the timer's, in a day that has gone as set
_EMPTY_DELAY_S = 600.0  # time for Auto, or for someone at the panel, to set it again
_OVER_TIMER = "AirOverTimer"


class RunTimes(Frozen):
    """The blower's time against the timer's."""

    elapsed_s: float = 0.0
    blower_s: float = 0.0
    timer_s: float = 0.0
    ratio: float | None = None  # in the last whole day
    running: bool = False
    unsure_s: float = 0.0  # each run may be seen as one scan longer or shorter than it was

    def after(self, running: bool, share: float, dt_s: float) -> "RunTimes":
        elapsed_s, blower_s = self.elapsed_s + dt_s, self.blower_s + dt_s * running
        timer_s = self.timer_s + dt_s * share
        unsure_s = self.unsure_s + dt_s * (running and not self.running)
        if elapsed_s < DAY_S:
            return RunTimes(elapsed_s, blower_s, timer_s, self.ratio, running, unsure_s)
        blower_s = clamp(timer_s, blower_s - unsure_s, blower_s + unsure_s)
        return RunTimes(ratio=round(blower_s / timer_s, 2) if timer_s else None)


class TimerState(Frozen):
    found: float | None = None  # the share that stands while no result says otherwise
    steered: bool = False  # the loop has asked for another share than that
    asked: float | None = None  # in the setpoint's units
    asked_s: float = -DAY_S
    factor: float = 1.0  # on the air, for the load that DO shows
    factor_s: float = -DAY_S
    tally: RunTimes = RunTimes()
    load: HourlyLoad | None = None


class TimerControl(Controller[TimerState]):
    """Turns the share that the results call for into hours a day, or minutes a react phase."""

    def __init__(
        self, config: DemandConfig, mode: Mode, bound: Collection[str], react_min: float | None
    ) -> None:
        self._form = form = timer_form(config, bound, react_min)
        self._config, self._bound, self._batch = config, bound, react_min is not None
        self._wired = form.outputs[0].name in bound
        if mode is not Mode.Advisory and not any(each.name in bound for each in form.outputs):
            roles = "Slots" if form.slot_min else "OnMinutes and OffMinutes"
            raise ValueError(
                f'a timer with no outputs can only advise: bind {roles}, or set mode = "Advisory"'
            )
        self._as_found = form.share(form.as_found)
        self._whole = whole = react_min or 24.0
        name, about, units = "DailyAir", "The air that the timer gives in a day.", "h"
        if react_min:
            name, about, units = "ReactAir", "The air that the timer gives in React.", "min"
        cut = whole * _GUARD_CUT_A_DAY
        self._setpoint = Setpoint(
            name,
            about,
            units,
            span=(whole * min(_LEAST_SHARE, self._as_found), whole),
            resolution=whole * form.step,
            initial=float(f"{whole * self._as_found:.6g}"),
            safe=None,
            rise=None,
            fall=Rate(cut, cut / 24),
        )
        over = Variable(_OVER_TIMER, "The blower's time over the timer's, in the last day.")
        load = Variable("LoadFactor", "The air is multiplied by this, for the load that DO shows.")
        alarm = Alarm(
            "AirNotFollowing",
            "The blower does not run as long as the timer is set to.",
            "Check the aerators, their hand switches and the timer. If the timer was changed by"
            " hand, record it.",
            causes=("NoAir",),
        )
        empty = Alarm(
            "TimerEmpty",
            "The PLC's timer gives little or no air.",
            "Accept the advice, or set the timer at the panel. Check the PLC's battery.",
            Severity.HIGH,
            _EMPTY_DELAY_S,
        )
        # A batch tank's blower and DO mean nothing without its phase.
        has_blower, has_do = bool(listed(bound, "Blower")), "DO" in bound
        phase = [replace(phase_role(react_min), required=has_blower or has_do)] if react_min else []
        results = Trend("Test results", ("LabNH4", "LabNO3"))
        air = Trend("Air", (name,), stepped=True)
        loop = Loop((self._setpoint,), form.outputs, mode, 60 * config.hold_min, True, timer=form)
        self.declaration = Declaration(
            "Timer",
            "Moves the plant's own timer by the test results.",
            roles=(BLOWER, *phase),
            calculations=(over,) * has_blower + (load,) * has_do,
            settings=(do_threshold(config.do_threshold),) * has_do,
            alarms=(alarm, empty) if self._wired else (alarm,),
            trends=(results, air) if self._wired else (results,),
            loop=loop,
        )

    def with_steering(self) -> list[Controller[Any]]:
        """A timer that only a person can set stays as it is while the service is off."""
        measure = AirMeasure(
            self._given, self._as_found, through_gaps=not self._wired, settles_for=self._settles_for
        )
        return [Steering(self._config, self._bound, measure, "TimerSteering"), self]

    def _settles_for(self, given: float, wanted: float) -> bool:
        """Allows a little over half a step, so that no pin goes in and out by turns."""
        return abs(wanted - given) < max(0.6 * self._form.step, _DEADBAND * given)

    def encode(self, setpoints: Mapping[str, float]) -> Mapping[str, float]:
        return self._form.amended(self._form.as_found, setpoints[self._setpoint.name] / self._whole)

    def decode(self, outputs: Mapping[str, float]) -> Mapping[str, float] | None:
        if not self._form.legible(outputs):
            return None
        return {self._setpoint.name: self._whole * self._form.share(outputs)}

    def _set_to(self, snapshot: Snapshot) -> float | None:
        """The share of the timer that the PLC holds, or else of the one last recorded."""
        if not self._wired:
            return snapshot.in_force[self._setpoint.name] / self._whole
        held = good_values(snapshot, self._form.as_found)
        return self._form.share(held) if held and self._form.legible(held) else None

    def _given(self, snapshot: Snapshot) -> float | None:
        """The share of air that the test results are set against.

        A blower that is left on by hand counts as more air, or its clean effluent would cut the
        timer. It counts as only a little more, since its contact may be stuck. A signal that shows
        less air than the timer gives is ignored, since it may be from one rotor of two.
        """
        share, over = self._set_to(snapshot), snapshot.good(_OVER_TIMER) or 1.0
        # What the load of the day added is left out, since it is added again to the wanted share.
        factor = snapshot.good("LoadFactor") or 1.0
        return share and share * (_FOLLOWS[1] if over > _FOLLOWS[1] else 1.0) / factor

    def step(self, snapshot: Snapshot, state: TimerState) -> Outcome[TimerState]:
        share, running = self._set_to(snapshot), air_on(snapshot)
        reacting = not self._batch or snapshot.good("Phase") == REACT
        if reacting and running is not None and share is not None:
            state = state._replace(tally=state.tally.after(running, share, snapshot.known_s))
        if "DO" in self._bound and not self._batch:
            air = share if running is None else running
            state = state._replace(load=(state.load or HourlyLoad()).after(snapshot, air))
        # An operator cannot move the pins every day, so only Auto follows the load.
        if state.load is None or snapshot.mode is not Mode.Auto:
            state = state._replace(factor=1.0)
        elif snapshot.t_s - state.factor_s >= _FOLLOW_EVERY_S:
            state = state._replace(factor=round(state.load.factor, 2), factor_s=snapshot.t_s)
        empty = self._wired and share is not None and not self._setpoint.spans(share * self._whole)
        untouched = snapshot.mode is Mode.Advisory and not state.steered
        if share and not empty and (state.found is None or untouched):
            state = state._replace(found=share)
        alarms, ratio = {"TimerEmpty": ""} if empty else {}, state.tally.ratio
        if ratio is not None and not _FOLLOWS[0] <= ratio <= _FOLLOWS[1]:
            alarms["AirNotFollowing"] = f"it ran for {100 * ratio:.0f}% of that time"
        outcome = Outcome(state, reason="The timer cannot be read, so it is left as it is.")
        if share is not None:
            outcome = self._decide(snapshot, state, share * self._whole if empty else None)
        values = {_OVER_TIMER: ratio, "LoadFactor": state.factor}
        profile = state.load.profile if state.load else ()
        return outcome._replace(values=values, alarms=alarms, profile=profile)

    def _decide(
        self, snapshot: Snapshot, state: TimerState, too_little: float | None
    ) -> Outcome[TimerState]:
        """`too_little` is the air of a timer that gives less than the setpoint's span allows."""
        name, step = self._setpoint.name, self._setpoint.resolution
        now, wanted = snapshot.in_force[name], snapshot.good(WANTED_SHARE)
        # With no result to say that there is air to spare, a probe may only add to it.
        share, tested = (state.found or self._as_found) * max(state.factor, 1.0), False
        if wanted is not None and wanted != self._as_found:
            share, tested = wanted * state.factor, True
        low, high = snapshot.limits[name]
        aim = clamp(self._whole * share, low, high)
        near = self._settles_for(now / self._whole, aim / self._whole) and low <= now <= high
        aim = now if near else clamp(round(aim / step) * step, low, high)
        asked = aim
        if snapshot.mode is Mode.Auto and aim != now:
            most = step * max(math.floor(self._whole * _MOST_MOVE / step + 1e-6), 1)
            asked = clamp(aim, now - most, now + most)
            if snapshot.t_s - state.asked_s < (_RAISE_EVERY_S if aim > now else _CUT_EVERY_S):
                asked = clamp(now if state.asked is None else state.asked, *sorted((now, asked)))
        record = None
        if asked != state.asked:
            moves = asked != now
            record = {"air_in_force": now, "air_wanted": aim} if moves else None
            asked_s = snapshot.t_s if moves and snapshot.mode is Mode.Auto else state.asked_s
            state = state._replace(steered=state.steered or moves, asked=asked, asked_s=asked_s)
        given = now if too_little is None else too_little
        capped = aim == high and not self._settles_for(high / self._whole, share)
        reason = self._reason(given, aim, tested, capped, state.factor)
        return Outcome(state, demand={name: asked}, reason=reason, record=record)

    def _reason(self, now: float, aim: float, tested: bool, capped: bool, factor: float) -> str:
        if self._batch:
            said = f"The timer gives {now:.0f} min of air in each react phase."
            change = f"It should give {aim:.0f} min."
        else:
            said = f"The timer gives {now:.1f} h of air a day."
            change = f"It should give {aim:.1f} h."
        if aim == now and tested and capped:
            change = "The test results call for more, but that is the upper limit."
        elif aim == now:
            change = "No change is needed." if tested else "It stays until there is a test result."
        if factor > 1 + _DEADBAND:
            change += " DO shows more load than usual."
        elif tested and factor < 1 - _DEADBAND:
            change += " DO shows less load than usual."
        return f"{said} {change}"


def timer_warnings(config: DemandConfig, bound: Collection[str]) -> Iterator[str]:
    if "LabNH4" not in bound:
        yield "without the role LabNH4, no test result can move the timer."
    timer = config.timer
    if isinstance(timer, PinTimer) and timer.usual_off_min >= config.longest_off_min:
        yield (
            "the timer's pauses may grow no longer, so less air can mean more starts."
            " Raise longest_off_min if the tank allows."
        )


def timer_form(
    config: DemandConfig, bound: Collection[str], react_min: float | None = None
) -> TimerForm:
    """Raises ValueError unless the roles suit the as-found timer."""
    timer = config.timer
    assert timer is not None
    if "AirRequest" in bound:
        raise ValueError('the role AirRequest needs strategy = "demand" under `aeration`')
    if isinstance(timer, PinTimer):
        if "OnMinutes" in bound or "OffMinutes" in bound:
            raise ValueError("bind Slots for a timer with pins, or give it on_min and off_min")
        return Dial(timer, config, bound)
    if listed(bound, "Slots"):
        raise ValueError(
            'Slots needs a timer with pins, as in { slot_min = 15, on = ["00:00-01:00"] }'
        )
    return OnOff(timer, config, react_min)
