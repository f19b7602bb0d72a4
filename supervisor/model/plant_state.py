"""What comes out of a cycle: values, alarms and events."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from types import MappingProxyType
from typing import NamedTuple

from drivers.reading import Reading
from supervisor.model.catalog import Severity
from supervisor.model.results import Result

# The reason of a setpoint that no PLC reports: it is whatever a person last accepted.
ASSUMED = "assumed: no output is bound"


class EventKind(StrEnum):
    DECISION = "decision"  # data: the controller's record, `loop` and `mode`
    ALARM = "alarm"  # data: `change`, then `AlarmStatus.as_data`
    AUDIT = "audit"  # data: `old`, `new`; `refused` if it was; the client's `audit_entry`, if any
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


_TIMES = ("active_utc_s", "acknowledged_utc_s", "shelved_utc_s", "comment_utc_s", "shelf_left_s")


class AlarmStatus(NamedTuple):
    """The state of one alarm. A time is 0 if that has never happened, or is not known."""

    active: bool = False
    acknowledged: bool = True
    shelved: bool = False
    message: str = ""  # what happened, with its particulars
    utc_s: float = 0.0  # of the last change
    until_clear: bool = False  # its shelving ends when it clears
    comment: str = ""  # the latest on this occurrence
    comment_by: str = ""
    active_utc_s: float = 0.0  # when `active` last changed, either way
    acknowledged_utc_s: float = 0.0  # likewise
    shelved_utc_s: float = 0.0  # when it was last shelved or unshelved
    comment_utc_s: float = 0.0
    shelf_left_s: float = 0.0  # in plant time

    def as_data(self) -> dict[str, float | str]:
        """The state, as an alarm's event carries it."""
        known = [name for name in ("until_clear", *_TIMES) if getattr(self, name)]
        names = ("active", "acknowledged", "shelved", *known)
        said = {"comment": self.comment, "comment_by": self.comment_by} if self.comment else {}
        return {**{name: float(getattr(self, name)) for name in names}, **said}


class PlantState(NamedTuple):
    """The plant after a cycle or an operator's action. Never changed once published.

    A point keeps the same `Reading` object, and an alarm the same status, until there is news
    of it: every poll for a tag, a change for all else.
    """

    utc_s: float
    values: Mapping[str, Reading]
    texts: Mapping[str, str]
    alarms: Mapping[str, AlarmStatus]
    events: tuple[Event, ...] = ()  # since the previous one
    results: Mapping[str, Result] = MappingProxyType({})  # in force, for each point that has one
