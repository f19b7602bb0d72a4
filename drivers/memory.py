"""A device in memory, for studies and tests: no sockets, and writes take effect at once."""

import math
from collections.abc import Callable, Iterable, Mapping

from drivers.driver import Command, Driver, Receipt
from drivers.reading import Reading, Status, missing


class MemoryDriver(Driver):
    def __init__(
        self, tags: Iterable[str], on_write: Callable[[str, float], None] | None = None
    ) -> None:
        super().__init__(tags, utc_s=0.0)
        self._on_write = on_write

    def update(self, values: Mapping[str, float], utc_s: float) -> None:
        """One poll. Names that are not tags are passed over, and NaN is a failed sensor."""
        readings = self._readings
        for tag in readings:
            if (value := values.get(tag)) is None:
                continue
            if math.isfinite(value):
                readings[tag] = Reading(value, utc_s)
            else:
                readings[tag] = missing(utc_s, Status.SENSOR_FAILURE, "the device sent no number")
        self._offline, self._answered_utc_s = None, utc_s

    def set(self, tag: str, reading: Reading) -> None:
        self._readings[tag] = reading

    def disconnect(self, utc_s: float) -> None:
        """Lose the device until the next `update`."""
        self._offline = "disconnected"
        for tag in self._readings:
            self._readings[tag] = missing(utc_s, Status.NO_COMMUNICATION, "disconnected")

    def same(self, tag: str, reading: Reading, value: float) -> bool:
        return reading.good and math.isclose(reading.value, value, rel_tol=1e-6)

    def submit(self, command: Command) -> None:
        if self._offline:
            self._receipts.append(Receipt(command, self._offline))
            return
        for tag, value in command.steps:
            self._readings[tag] = Reading(value, self._readings[tag].utc_s)
            if self._on_write:
                self._on_write(tag, value)
        self._receipts.append(Receipt(command))

    def withdraw(self, key: str) -> None:
        """Nothing ever waits here."""
