"""Alarm logic: delay, acknowledgement and shelving."""

import math
from dataclasses import dataclass
from functools import partial

from supervisor.model.action import LONGEST_COMMENT, Action, Refusal, Refused
from supervisor.model.catalog import AlarmPoint, DataType, Group, Point, Severity, UserRole
from supervisor.model.plant_state import AlarmStatus, EventKind
from supervisor.model.saved_state import Plan, SavedState

LONGEST_SHELF_MIN = 7 * 24 * 60
_AFTERMATH_S = 3 * 3600.0  # once a cause is mended, the alarms that it explains wait this long


@dataclass
class _State:
    active: bool = False
    raised: int = 0  # counts occurrences; an acknowledgement stores the count that it answers
    message: str = ""
    utc_s: float = 0.0
    comment: str = ""
    comment_by: str = ""
    lasted_s: float = 0.0  # how long the condition has held, while the delay runs
    active_utc_s: float = 0.0
    unacknowledged_utc_s: float = 0.0
    comment_utc_s: float = 0.0


class Alarms:
    """All of a plant's alarms."""

    def __init__(self, saved: SavedState) -> None:
        self.table, self.saved = saved.table, saved
        self.all: dict[str, LiveAlarm] = {}
        self.statuses: dict[str, AlarmStatus] = {}
        self.shelved: set[str] = set()
        self.active: set[str] = set()  # and not shelved

    def add(self, point: AlarmPoint, *more_parts: str) -> "LiveAlarm":
        point = self.table.give_way(point, *more_parts)
        alarm = self.all[point.id] = LiveAlarm(point, self)
        return alarm


class LiveAlarm:
    """One alarm: its owner reports the condition, and operators acknowledge or shelve it."""

    def __init__(self, point: AlarmPoint, alarms: Alarms) -> None:
        self.point = point
        self._alarms, self._table = alarms, alarms.table
        self._state, self.active = _State(), False
        self._last_true_s: float | None = None
        self.causes: list[LiveAlarm] = []
        saved = alarms.saved
        self._acknowledged = saved.hidden(f"{point.id}.Acknowledged")
        self._shelved_until_s = saved.hidden(f"{point.id}.ShelvedUntil")
        self._until_clear = saved.hidden(f"{point.id}.ShelvedUntilClear")
        # These are saved in the same write as the action, so a crash cannot leave an old time.
        self._acknowledged_utc_s = saved.hidden(f"{point.id}.AcknowledgedAt")
        self._shelved_utc_s = saved.hidden(f"{point.id}.ShelvedAt")
        saved.keep(f"alarm:{point.id}", lambda: self._state, self._restore)
        summary = f"{point.happened} {point.action}"
        flag = Point(point.id, point.owner, Group.ALARMS, summary, DataType.BOOLEAN, recorded=False)
        self._table.declare(flag)
        self.parts, operator = flag.parts, UserRole.operator
        part, button = self.parts.point, self.parts.button
        about = "Nobody has acknowledged the alarm yet."
        self._table.declare(part("Unacknowledged", about, DataType.BOOLEAN))
        about = "Write True to acknowledge the alarm."
        saved.action(button("Acknowledge", about), self._plan_acknowledge)
        about = "Write minutes to shelve the alarm, or 0 to unshelve it. Reads as the time left."
        in_minutes = partial(part, units="min", span=(0, LONGEST_SHELF_MIN))
        saved.action(in_minutes("ShelveMinutes", about, writer=operator), self._plan_shelve)
        about = "Write True to shelve the alarm until it next clears, for a week at most."
        saved.action(button("ShelveUntilClear", about), self._plan_one_shot)
        about = "A note on the alarm. It stays until the alarm is next raised."
        saved.action(part("Comment", about, DataType.TEXT, writer=operator), self._plan_comment)

    def _restore(self, state: _State) -> None:
        self._state, self.active = state, state.active

    def update(self, particulars: str | None) -> None:
        """The condition holds, with these particulars, or with None it does not."""
        state = self._state
        if particulars is None:
            self._last_true_s, state.lasted_s = None, 0.0
            if state.active:
                self.active = state.active = False
                state.active_utc_s = self._table.utc_s
                if self._until_clear.value:
                    self._unshelve()
                self._changed("cleared", f"Cleared: {self.point.happened}", Severity.INFO)
        elif not state.active:
            if self._last_true_s is not None:
                state.lasted_s += self._table.t_s - self._last_true_s
            self._last_true_s = self._table.t_s
            if not 0 <= state.lasted_s < self.point.delay_s:
                self._list_under_cause()
            if state.lasted_s >= self.point.delay_s:
                self.active = state.active = True
                state.active_utc_s = self._table.utc_s
                if not self._unacknowledged:
                    state.unacknowledged_utc_s = self._table.utc_s
                if state.comment_by:  # the last occurrence's comment is erased now
                    state.comment_utc_s = self._table.utc_s
                state.raised = max(state.raised, int(self._acknowledged.value)) + 1
                state.message, state.comment, state.comment_by = self.point.happened, "", ""
                if particulars:
                    state.message = f"{state.message.rstrip('.')}: {particulars.rstrip('.')}."
                self._changed("raised", f"{state.message} {self.point.action}", self.point.severity)

    def _list_under_cause(self) -> None:
        """If an alarm that is ringing explains this one, list it there and delay it."""
        for cause in self.causes:
            if cause.point.id in self._alarms.active:
                if self.point.happened not in cause._state.message:
                    cause._state.message += f" {self.point.happened}"
                    cause.show()
                self._state.lasted_s = -_AFTERMATH_S
                return

    def freeze(self) -> None:
        """Nothing is known of the condition: an active alarm stays, and a delay pauses."""
        self._last_true_s = None

    def run_down_shelf(self) -> None:
        if self._table.t_s < self._shelved_until_s.value:
            self.show()
            return
        self._unshelve()
        severity = self.point.severity if self.active else Severity.INFO
        self._changed("unshelved", f"Its time on the shelf is over: {self._said}", severity)

    def _unshelve(self) -> None:
        self._alarms.saved.set(self._shelved_until_s, 0.0)
        self._alarms.saved.set(self._until_clear, 0.0)
        self._alarms.saved.set(self._shelved_utc_s, self._table.utc_s)

    def show(self) -> None:
        point, state, table, alarms = self.point, self._state, self._table, self._alarms
        shelved = self._shelved_until_s.value > 0
        left_s = max(0.0, self._shelved_until_s.value - table.t_s) if shelved else 0.0
        table.show(point.id, float(state.active))
        table.show(f"{point.id}.Unacknowledged", float(self._unacknowledged))
        table.show(f"{point.id}.ShelveMinutes", float(math.ceil(left_s / 60)))
        table.texts[f"{point.id}.Comment"] = state.comment
        status = AlarmStatus(
            state.active,
            not self._unacknowledged,
            shelved,
            self._said,
            state.utc_s,
            bool(self._until_clear.value),
            state.comment,
            state.comment_by,
            state.active_utc_s,
            state.unacknowledged_utc_s if self._unacknowledged else self._acknowledged_utc_s.value,
            self._shelved_utc_s.value,
            state.comment_utc_s,
            left_s,
        )
        if alarms.statuses.get(point.id) != status:
            alarms.statuses[point.id] = status
        alarms.shelved.discard(point.id)
        alarms.active.discard(point.id)
        if shelved or state.active:
            (alarms.shelved if shelved else alarms.active).add(point.id)

    @property
    def _unacknowledged(self) -> bool:
        return self._acknowledged.value < self._state.raised

    @property
    def _said(self) -> str:
        return self._state.message or self.point.happened

    def _changed(self, change: str, message: str, severity: int, by: Action | None = None) -> None:
        self._state.utc_s = self._table.utc_s
        self.show()
        point, user = self.point, by.user if by else ""
        data = {"change": change, **self._alarms.statuses[point.id].as_data()}
        keys = {"severity": severity, "user": user, "data": data}
        self._table.emit(EventKind.ALARM, point.owner, point.id, message, **keys)

    def _changed_by(self, change: str, action: Action) -> None:
        if action.comment or change == "commented":
            self._state.comment = action.comment[:LONGEST_COMMENT]
            self._state.comment_by, self._state.comment_utc_s = action.user, self._table.utc_s
        self._changed(change, f"{change.capitalize()}: {self._said}", Severity.INFO, action)

    def _plan_acknowledge(self, _: float, action: Action) -> Plan:
        if not self._unacknowledged:
            raise Refused(Refusal.WRONG_STATE, "there is nothing to acknowledge")
        return Plan(
            {self._acknowledged: self._state.raised, self._acknowledged_utc_s: self._table.utc_s},
            lambda: self._changed_by("acknowledged", action),
            "pressed",
            toward_safety=True,
        )

    def _plan_shelve(self, minutes: float, action: Action) -> Plan:
        if not minutes and not self._shelved_until_s.value:
            raise Refused(Refusal.WRONG_STATE, "the alarm is not shelved")
        until_s = self._table.t_s + minutes * 60 if minutes else 0.0
        values = {self._shelved_until_s: until_s, self._shelved_utc_s: self._table.utc_s}
        then = partial(self._changed_by, "shelved" if minutes else "unshelved", action)
        return Plan({**values, self._until_clear: 0.0}, then)

    def _plan_one_shot(self, _: float, action: Action) -> Plan:
        if self._until_clear.value:
            raise Refused(Refusal.WRONG_STATE, "the alarm is shelved until it clears already")
        plan = self._plan_shelve(LONGEST_SHELF_MIN, action)
        return Plan({**plan.values, self._until_clear: 1.0}, plan.then, "pressed")

    def _plan_comment(self, _: float, action: Action) -> Plan:
        return Plan(then=lambda: self._changed_by("commented", action))
