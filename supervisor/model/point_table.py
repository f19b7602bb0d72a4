"""What a plant has to show: its points, their latest values and the events not yet taken."""

from collections.abc import Container
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from drivers.reading import GOOD, Reading, Status, missing
from supervisor.errors import InputError
from supervisor.model.catalog import ALARM_PARTS, AlarmPoint, DataType, Point, Severity, free_id
from supervisor.model.plant_state import Event, EventKind
from supervisor.model.results import Result

_NOT_YET = missing(0.0, Status.WAITING, "no value yet")

Own = TypeVar("Own", Point, AlarmPoint)


class PointTable:
    """Filled during a scan, and copied into a `PlantState` after it. It carries the scan's time."""

    def __init__(self, period_s: float, speed: float = 1.0, tags: Container[str] = ()) -> None:
        self._period_s, self._speed, self.free_id = period_s, speed, partial(free_id, tags=tags)
        self.renamed: dict[str, str] = {}
        self.points: dict[str, Point] = {}
        self.values: dict[str, Reading] = {}
        self.texts: dict[str, str] = {}
        self.results: dict[str, Result] = {}
        self.events: list[Event] = []
        self.t_s = 0.0
        self.utc_s = 0.0

    def plant_s(self, real_s: float, least_scans: int = 0) -> float:
        """Waits on a network are real time, however fast the plant is simulated."""
        return max(real_s * self._speed, least_scans * self._period_s)

    def give_way(self, point: Own, *parts: str) -> Own:
        """The point under an id that no tag has. Whoever looks for it must ask `renamed`."""
        parts += ALARM_PARTS if isinstance(point, AlarmPoint) else ()
        if (free := self.free_id(point.id, parts=parts)) != point.id:
            self.renamed[point.id] = free
        return replace(point, id=free)

    def declare(self, point: Point) -> str:
        if point.id in self.points:
            raise InputError(
                f'the name "{point.id}" is taken by a value that the service publishes itself;'
                " give the tag or the unit another name"
            )
        self.points[point.id] = point
        if point.type is DataType.TEXT:
            self.texts[point.id] = ""
        else:
            self.values[point.id] = _NOT_YET
        return point.id

    def show(self, point: str, value: float, status: Status = GOOD, reason: str = "") -> Reading:
        """Publish a value. Its time stays that of its last change."""
        shown = self.values[point]
        if shown.value != value or shown.status is not status:
            shown = self.values[point] = Reading(value, self.utc_s, status, reason)
        return shown

    def show_missing(self, point: str, status: Status, reason: str) -> Reading:
        shown = self.values[point]
        if shown.status is not status or shown.reason != reason:
            shown = self.values[point] = missing(self.utc_s, status, reason)
        return shown

    def emit(self, kind: EventKind, owner: str, source: str, message: str, **keys: Any) -> None:
        """Journal an event at the scan's time. `keys` are its other fields."""
        self.events.append(Event(self.utc_s, kind, owner, source, message, **keys))

    def tell(self, owner: str, source: str, message: str, severity: Severity) -> None:
        self.emit(EventKind.SYSTEM, owner, source, message, severity=severity)


def in_words(point: Point, value: float) -> str:
    """A value as an operator would say it."""
    if point.type is DataType.CHOICE and 0 <= value < len(point.choices):
        return point.choices[int(value)]
    if point.type is DataType.BOOLEAN:
        return "on" if value else "off"
    return f"{value:g} {point.units}".rstrip()
