"""Runs one controller. If it fails, it alarms and its loop falls back. The others run on."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from drivers.reading import Reading, Status
from supervisor.control.controller import NOTHING, Controller, Outcome, Snapshot, UnitConfig
from supervisor.control.declare import Loop
from supervisor.engine.context import Context
from supervisor.engine.loop_status import LoopStatus
from supervisor.engineering.numbers import HOUR_S
from supervisor.guard.air_loop import AirLoop
from supervisor.guard.guard import Guard
from supervisor.guard.in_force import LoopSetup
from supervisor.guard.link import is_unreached
from supervisor.guard.loop import GuardedLoop
from supervisor.guard.setpoint_loop import SetpointLoop
from supervisor.guard.timer_loop import TimerGuard, TimerLoop
from supervisor.guard.writer import Writer
from supervisor.model.catalog import DataType, Family, Group, Severity
from supervisor.model.plant_state import EventKind

log = logging.getLogger(__name__)

# The state is then dropped: if it is what makes every step fail, even a restart would not help.
_FAILURES_BEFORE_FRESH_START = 10
_RELAPSE_WITHIN_S = HOUR_S


class Runner:
    """Keeps a controller's state, hands its outcome to its loop, and publishes the rest."""

    def __init__(self, unit: str, controller: Controller[Any], context: Context) -> None:
        config, declaration = context.config.units[unit], controller.declaration
        key, loop = f"{unit}.{declaration.name}", declaration.loop
        self._id = unit if loop and loop.main else key
        self._unit, self._controller = unit, controller
        table = self._table = context.table
        self._saved, self._bound = context.saved, config.roles
        self.loop = self._guarded(loop, config, context) if loop else None
        about = declaration.description
        self.status = LoopStatus(self.loop, about, context.alarms) if self.loop else None
        self._state = controller.start()
        self._reason = ""
        self._blind_reason = ""  # replaces the reason for as long as the loop is blind
        self._alarming = True  # some alarm's condition may have held at the last step
        self._checked: Mapping[str, float] = NOTHING  # the last demand that was found sound
        self._failures = 0
        self._read_back_error: Exception | None = None
        self._failed_at_s = self._ring_until_s = -math.inf
        self._roles = [role.name for role in declaration.roles if role.name in config.roles]
        self._calculations: list[tuple[str, str]] = []  # each one's name, and its point
        for each in declaration.calculations:
            point = table.give_way(each.point(Family(unit, unit, Group.CALCULATIONS)))
            self._calculations.append((each.name, table.declare(point)))
        self.calculated = {name: table.values[point] for name, point in self._calculations}
        self._published: Mapping[str, float | None] = dict.fromkeys(self.calculated, math.nan)
        self._alarms = {
            each.name: context.alarms.add(each.point(unit))
            for each in declaration.alarms
            if each.limit is None
        }
        own = Family(self._id, unit, Group.CALCULATIONS)
        happened = f"The controller {self._id} has failed."
        action = "Its loop holds, then falls back. Run it in Manual, and keep the service's log."
        severity = Severity.URGENT if loop else Severity.HIGH
        self._failed = context.alarms.add(own.alarm("ControllerFailed", happened, action, severity))
        about = f"In words, the latest from: {declaration.description}"
        reason = own.point("Reason", about, DataType.TEXT)
        self._reason_id = table.declare(reason if loop else table.give_way(reason))
        context.saved.keep_attribute(f"controller:{key}", self, "_state")
        context.saved.keep_attribute(f"reason:{key}", self, "_reason")

    def _guarded(self, loop: Loop, config: UnitConfig, context: Context) -> GuardedLoop:
        writer = None
        if loop.outputs and (first := config.roles.get(loop.outputs[0].name)):
            tags = [(output, config.roles[output.name]) for output in loop.outputs]
            writer = Writer(self._id, tags, context.link_of[first], self._table)
        setup = LoopSetup(self._id, self._unit, config, self._controller, loop, writer, self._saved)
        if loop.air:
            return AirLoop(setup, loop.air)
        if loop.timer:
            return TimerLoop(TimerGuard(setup, loop.timer))
        return SetpointLoop(Guard(setup))

    def observe(self, dt_s: float, local: bool | None) -> None:
        """Read-back uses the controller's `decode`, which can fail as its step can."""
        self._read_back_error = None
        try:
            if self.loop:
                self.loop.observe(dt_s, local)
        except Exception as raised:
            self._read_back_error = raised

    def step(self, snapshot: Snapshot, starting: bool) -> Mapping[str, str]:
        """Returns the roles that the controller finds faulty, and why."""
        error = None
        try:
            if self._read_back_error:
                raise self._read_back_error
            seen = snapshot._replace(gap=True) if self._failures else snapshot
            outcome = self._controller.step(seen, self._state)
            asks = outcome.safe or outcome.bounds or outcome.alarms or outcome.distrust
            if asks or (outcome.demand and outcome.demand != self._checked):
                self._check(outcome)
        except Exception as raised:
            error = raised
            outcome = Outcome(self._state, blind=("controller",), reason="The controller failed.")
        self._state = outcome.state
        if outcome.save_now:
            self._saved.urgent = True
        if outcome.blind and outcome.record is None:
            self._blind_reason = outcome.reason or self._blind_reason
        elif outcome.reason or self._blind_reason:
            self._reason, self._blind_reason = outcome.reason or self._reason, ""
        if outcome.alarms or self._alarming:
            self._raise_alarms(snapshot, outcome.alarms, error is not None)
        reason = self._blind_reason or self._reason
        if status := self.status:
            note, failed = "", error is not None
            try:
                note = status.loop.act(snapshot, outcome, failed, starting)
            except Exception as raised:
                error = raised
            uninformed = bool(outcome.blind) and self._is_uninformed(snapshot, failed)
            status.raise_alarms(snapshot, outcome, uninformed)
            status.show_changes()
            reason = status.explain(reason, note)
        self._table.texts[self._reason_id] = reason
        if outcome.record is not None:
            mode = snapshot.mode.name if status else None
            data = {**outcome.record, "loop": self._id, "mode": mode}
            self._table.emit(EventKind.DECISION, self._unit, self._id, self._reason, data=data)
        if error is not None or self._failed.active:
            self._note_failure(error)
        if outcome.values != self._published:
            self._publish(outcome.values)
        return outcome.distrust

    def _check(self, outcome: Outcome[Any]) -> None:
        setpoints = self.loop.guard.in_force if self.loop else NOTHING
        for name, value in (*outcome.demand.items(), *outcome.safe.items()):
            if not (name in setpoints and math.isfinite(value)):
                raise ValueError(f"it asked for {name} = {value}")
        for name, (low, high) in outcome.bounds.items():
            if not (name in setpoints and low <= high):
                raise ValueError(f"it bounded {name} by {low} and {high}")
        if unknown := outcome.alarms.keys() - self._alarms.keys():
            raise ValueError(f"it raised the undeclared alarm {min(unknown)}")
        if unknown := outcome.distrust.keys() - self._bound.keys():
            raise ValueError(f"it distrusted the unbound role {min(unknown)}")
        self._checked = dict(outcome.demand)

    def _is_uninformed(self, snapshot: Snapshot, failed: bool) -> bool:
        """If the controller or its device has failed, its alarms' conditions are not known."""
        unreached = (is_unreached(snapshot.readings.get(role)) for role in self._roles)
        return failed or bool(self._roles and all(unreached))

    def _raise_alarms(self, snapshot: Snapshot, holding: Mapping[str, str], failed: bool) -> None:
        in_service = not snapshot.out_of_service
        if in_service and self._is_uninformed(snapshot, failed):
            for alarm in self._alarms.values():
                alarm.freeze()
            return
        self._alarming = bool(holding)
        for name, alarm in self._alarms.items():
            alarm.update(holding.get(name) if in_service else None)

    def _publish(self, values: Mapping[str, float | None]) -> None:
        table, shown, last = self._table, self.calculated, self._published
        self._published = values = dict(values)
        for name, point in self._calculations:
            if (value := values.get(name)) == last.get(name):
                continue
            if value is not None and math.isfinite(value):
                shown[name] = table.values[point] = Reading(float(value), table.utc_s)
            else:
                shown[name] = table.show_missing(point, Status.UNDEFINED, "undefined at present")

    def _note_failure(self, error: Exception | None) -> None:
        now_s = self._table.t_s
        if error is None:
            self._failures = 0
            if now_s >= self._ring_until_s:
                self._failed.update(None)
            return
        if not self._failures and now_s >= self._ring_until_s:
            log.error("The controller %s has failed", self._id, exc_info=error)
        if not self._failures and now_s - self._failed_at_s < _RELAPSE_WITHIN_S:
            # A controller that fails now and then raises one alarm, not one for each failure.
            self._ring_until_s = now_s + _RELAPSE_WITHIN_S
        self._failed_at_s = now_s
        self._failures += 1
        self._failed.update(f"{type(error).__name__}: {error}")
        if self._failures % _FAILURES_BEFORE_FRESH_START == 0:
            self._state = self._controller.start()
