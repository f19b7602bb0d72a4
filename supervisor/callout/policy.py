"""Which alarms are told, and when. It does no I/O and reads no clock."""

from collections.abc import Collection
from datetime import date, datetime, timedelta, tzinfo
from enum import StrEnum
from typing import NamedTuple

from pydantic import BaseModel

from supervisor.config.callout import CalloutConfig
from supervisor.engineering.numbers import DAY_S, HOUR_S
from supervisor.model.catalog import AlarmPoint, Catalog, Severity
from supervisor.model.plant_state import AlarmStatus, PlantState

# One fault trips its alarms over a few cycles. They share a message, which waits until no new one
# has come for LULL_S, but no longer than LONGEST_GATHERING_S.
LULL_S, LONGEST_GATHERING_S = 3.0, 30.0
_RELAPSE_S = HOUR_S  # short spells this close together add up toward the delay
# The last wait repeats. That makes ten reminders in the first week, which with the daily message
# is well inside the 200 messages a month that LINE's free plan allows.
_REMINDER_WAITS_H = (1, 2, 4, 8, 16, 24)
# An alarm that has come back so often, with nobody acknowledging it, is one lasting fault: its
# next end is told only once it has stayed away for a day.
_MOST_ENDS_TOLD = 3


class Occasion(StrEnum):
    RAISED = "raised"
    UNANSWERED = "unanswered"
    CLEARED = "cleared"
    SIGN_OF_LIFE = "sign of life"


class Call(BaseModel):
    """One alarm, from when it is raised until its end has been told. Times are the policy's."""

    message: str
    raised_utc_s: float
    changed_s: float  # when it last became active, or cleared
    active: bool = True
    acknowledged: bool = False
    lasted_s: float = 0.0  # in earlier spells
    due_s: float | None = None  # since when its next news has been ready to send
    told_s: float | None = None
    repeated_s: float = 0.0
    reminders: int = 0
    ends_told: int = 0  # of earlier spells that nobody acknowledged
    escalated: bool = False
    end_told: bool = False  # it had cleared by the time of its first message


class PolicyState(BaseModel):
    """What must outlast a restart, so that nothing is told twice or never."""

    calls: dict[str, Call] = {}
    ended: dict[str, Call] = {}  # told as cleared within the last day, and not acknowledged
    spent_until_s: dict[Occasion, float] = {}  # each message moves it on by `group_min`
    sign_of_life_on: date | None = None


class Dispatch(NamedTuple):
    """A message that is due, not yet in words."""

    occasion: Occasion
    calls: dict[str, Call]

    @property
    def escalated(self) -> bool:
        return any(call.escalated for call in self.calls.values())


class CalloutPolicy:
    """Follows the alarms that the configuration covers, and says when a message is due."""

    def __init__(
        self, config: CalloutConfig, catalog: Catalog, zone: tzinfo, state: PolicyState
    ) -> None:
        self._config, self._zone, self.state = config, zone, state
        self._by_hand = {id for id, each in catalog.points.items() if each.tag and each.writer}
        self._alarms = {id: each for id, each in catalog.alarms.items() if config.covers(each)}
        state.calls = {id: call for id, call in state.calls.items() if id in self._alarms}

    def step(self, t_s: float, plant: PlantState, raised: Collection[str] = ()) -> list[Dispatch]:
        """`raised` names the alarms raised since the last step, which may have cleared again."""
        for id in self._alarms:
            self._follow(id, plant.alarms[id], id in raised, t_s)
        now = datetime.fromtimestamp(plant.utc_s, self._zone)
        alarms, least = self._alarms, Severity.HIGH if self._config.is_quiet(now.time()) else 0
        calls = {id: call for id, call in self.state.calls.items() if alarms[id].severity >= least}
        for id, call in calls.items():
            if not self._has_news(alarms[id], call, t_s):
                call.due_s = None
            elif call.due_s is None:
                call.due_s = t_s
        due = (self._unanswered(calls, t_s), self._cleared(calls, t_s), self._raised(calls, t_s))
        return [each for each in (*due, self._sign_of_life(now)) if each]

    def _follow(self, id: str, status: AlarmStatus, raised: bool, t_s: float) -> None:
        calls = self.state.calls
        call = calls.get(id)
        rings = not status.acknowledged and (status.active or raised)
        ended = self.state.ended.get(id)
        if ended and (status.acknowledged or t_s - ended.changed_s > DAY_S):
            del self.state.ended[id]
        since_utc_s = status.active_utc_s or status.utc_s
        if rings and (call is None or call.acknowledged):
            call = calls[id] = Call(message=status.message, raised_utc_s=since_utc_s, changed_s=t_s)
            if ended := self.state.ended.pop(id, None):
                call.reminders, call.ends_told = ended.reminders, ended.ends_told + 1
        elif call and rings and raised and self._alarms[id].source in self._by_hand:
            # A new result is news, and does not wait for the last one's next reminder.
            call.told_s, call.raised_utc_s = None, since_utc_s
        if call is None:
            return
        if status.active != call.active:
            call.lasted_s += t_s - call.changed_s if call.active else 0.0
            call.active, call.changed_s, call.end_told = status.active, t_s, False
        call.message, call.acknowledged = status.message, status.acknowledged
        news = self._has_news(self._alarms[id], call, t_s)
        if call.told_s is None:
            passed = not (call.active or news) and t_s - call.changed_s > _RELAPSE_S
            over = status.acknowledged or passed
        else:
            over = call.end_told and news
        if status.shelved or over:
            del calls[id]

    def _has_news(self, alarm: AlarmPoint, call: Call, t_s: float) -> bool:
        delay_s, since_s = self._config.delay_min * 60, t_s - call.changed_s
        if call.told_s is not None:
            recurring = call.ends_told >= _MOST_ENDS_TOLD and not call.acknowledged
            return not call.active and since_s >= (max(delay_s, DAY_S) if recurring else delay_s)
        # A laboratory result is told at once, even if the next one in its sheet has replaced it.
        return alarm.source in self._by_hand or call.lasted_s + since_s * call.active >= delay_s

    def _gathered(self, occasion: Occasion, calls: dict[str, Call], t_s: float) -> dict[str, Call]:
        """The calls that have news, if a message may be sent now. Two messages may follow each
        other at once, and after that one in every `group_min`."""
        waited_s = {id: t_s - call.due_s for id, call in calls.items() if call.due_s is not None}
        group_s = self._config.group_min * 60
        spent_until_s = max(t_s, self.state.spent_until_s.get(occasion, t_s))
        if not waited_s or spent_until_s - t_s > group_s:
            return {}
        if min(waited_s.values()) < LULL_S and max(waited_s.values()) < LONGEST_GATHERING_S:
            return {}
        self.state.spent_until_s[occasion] = spent_until_s + group_s
        return {id: calls[id] for id in waited_s}

    def _raised(self, calls: dict[str, Call], t_s: float) -> Dispatch | None:
        untold = {id: call for id, call in calls.items() if call.told_s is None}
        told = self._gathered(Occasion.RAISED, untold, t_s)
        for call in told.values():
            call.told_s, call.repeated_s, call.due_s = t_s, t_s, None
            call.end_told = not call.active
        return Dispatch(Occasion.RAISED, told) if told else None

    def _cleared(self, calls: dict[str, Call], t_s: float) -> Dispatch | None:
        told = {id: call for id, call in calls.items() if call.told_s is not None}
        ended = self._gathered(Occasion.CLEARED, told, t_s)
        for id in ended:
            self.state.ended[id] = self.state.calls.pop(id)
        return Dispatch(Occasion.CLEARED, ended) if ended else None

    def _unanswered(self, calls: dict[str, Call], t_s: float) -> Dispatch | None:
        """When one reminder is due, all go with it, so that a flood of alarms is one message."""
        config, standing, repeat, escalate = self._config, {}, False, False
        for id, call in calls.items():
            if call.told_s is not None and call.active and not call.acknowledged:
                standing[id] = call
                repeat |= t_s - call.repeated_s >= self._reminder_wait_s(call)
                overdue = t_s - call.told_s >= config.escalate_min * 60
                escalate |= overdue and not call.escalated and bool(config.escalate_urls)
        if not (repeat or escalate):
            return None
        for call in standing.values():
            call.repeated_s, call.escalated = t_s, call.escalated or escalate
            call.reminders += repeat
        return Dispatch(Occasion.UNANSWERED, standing)

    def _reminder_wait_s(self, call: Call) -> float:
        usual_h = _REMINDER_WAITS_H[min(call.reminders, len(_REMINDER_WAITS_H) - 1)]
        return self._config.repeat_min * 60 if self._config.repeat_min else usual_h * HOUR_S

    def _sign_of_life(self, now: datetime) -> Dispatch | None:
        day = now.date() - timedelta(days=now.time() < self._config.sign_of_life_time)
        last, self.state.sign_of_life_on = self.state.sign_of_life_on, day
        # After a clock has been set back, the days count on from the new date.
        due = self._config.sign_of_life and last is not None and day > last
        return Dispatch(Occasion.SIGN_OF_LIFE, {}) if due else None
