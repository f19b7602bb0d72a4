"""What comes out of a cycle: values, alarms and events."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from drivers.reading import Reading
from supervisor.control.declare import Severity


class EventKind(StrEnum):
    DECISION = "decision"  # data: the controller's record, `loop` and `mode`
    ALARM = "alarm"  # data: `change`, then `active`, `acknowledged` and `shelved` as 0 or 1
    AUDIT = "audit"  # data: `old`, `new` and, if it was refused, `refused`
    WRITE = "write"  # data: the setpoints that the PLC took
    SYSTEM = "system"


@dataclass(frozen=True, slots=True)
class Event:
    utc_s: float
    kind: EventKind
    owner: str  # the plant, a device or a unit
    source: str  # a point, loop or alarm
    message: str
    severity: int = Severity.INFO
    user: str = ""
    data: Mapping[str, float | str | None] = field(default_factory=dict)


class AlarmStatus(NamedTuple):
    active: bool = False
    acknowledged: bool = True
    shelved: bool = False
    message: str = ""  # what happened, with its particulars
    utc_s: float = 0.0  # of the last change


class Frame(NamedTuple):
    """The plant after a cycle or an operator's action. Never changed once published.

    A point keeps the same `Reading` object, and an alarm the same status, until there is news
    of it: every poll for a tag, a change for all else.
    """

    utc_s: float
    values: Mapping[str, Reading]
    texts: Mapping[str, str]
    alarms: Mapping[str, AlarmStatus]
    events: tuple[Event, ...] = ()  # since the previous frame
