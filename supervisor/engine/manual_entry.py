"""A tag that is entered by hand. Its value ages by the calendar, from when it was sampled."""

from drivers.reading import Reading, Status
from supervisor.config.model import ManualTag
from supervisor.engine.context import Context
from supervisor.engine.lab_record import TagResults
from supervisor.engineering.numbers import HOUR_S
from supervisor.model.catalog import Point, Severity


class ManualEntry(TagResults):
    """Publishes the result in force, and raises an alarm when the next is overdue."""

    def __init__(self, point: Point, tag: ManualTag, context: Context) -> None:
        super().__init__(point, context.record)
        self.id, self._fresh_s = point.id, tag.uncertain_after_h * HOUR_S
        self._steady = 0.0, 0.0  # between these times, the result in force stays fresh
        happened = f"The laboratory value {point.id} is out of date."
        action = "Measure it, and enter the result."
        self._due = context.alarms.add(point.parts.alarm("Overdue", happened, action, Severity.LOW))

    def refresh(self) -> None:
        self._publish(self._fresh_s)
        self._steady = 0.0, 0.0

    def show(self) -> Reading:
        now_s, shown = self._table.utc_s, self._table.values[self.id]  # a controller may mark it
        if not (shown.good and self._steady[0] <= now_s < self._steady[1]):
            reading = self._publish(self._fresh_s)
            self._due.update(reading.reason if reading.status is Status.HELD else None)
            if reading.good and not self._is_ahead(self.standing[-1]):
                self._steady = now_s, reading.utc_s + self._fresh_s
        return self._table.values[self.id]
