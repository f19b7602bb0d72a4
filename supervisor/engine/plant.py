"""The points and alarms of the service itself."""

from collections.abc import Mapping
from typing import NamedTuple

from supervisor.engine.context import Context
from supervisor.model.catalog import PLANT, DataType, Family, Severity

_ALARMS = {
    "Recording": (
        "History and settings are not being saved.",
        "Free some disk space, or check the disk. Control goes on.",
        Severity.HIGH,
    ),
    "DatabaseSetAside": (
        "A damaged database was set aside and a new one begun.",
        "Check every loop's mode and settings, and the disk. Then move the old file out of"
        " damaged/ in the data folder.",
        Severity.HIGH,
    ),
    "CentralHistory": (
        "History is not reaching the central database.",
        "Check that server and the network. The samples follow when it is back.",
        Severity.LOW,
    ),
    "Upkeep": (
        "A backup, report or clean-up has failed.",
        "See the service's log, and check the disk.",
        Severity.LOW,
    ),
    "Overload": (
        "The service keeps missing control cycles.",
        "Lengthen period_s, poll fewer tags, or find what else loads this computer.",
        Severity.MEDIUM,
    ),
    "Callout": (
        "Call-outs are not getting through.",
        "Check the network, and try `nitropilot callout`. The messages are tried again.",
        Severity.HIGH,
    ),
}


class Timing(NamedTuple):
    """In real time."""

    cycles: int
    missed: int
    lateness_ms: float
    duration_ms: float


class PlantStatus:
    """Publishes how the service itself is doing."""

    def __init__(self, context: Context) -> None:
        self._context, self._table = context, context.table
        own = Family(PLANT, PLANT)

        def point(name: str, about: str, kind: DataType, units: str = "") -> str:
            return self._table.declare(own.point(name, about, kind, units=units))

        self._timing = [
            point("Cycles", "Control cycles since the start.", DataType.INTEGER),
            point("MissedCycles", "Cycles skipped for lack of time.", DataType.INTEGER),
            point("CycleLateness", "How late this cycle began.", DataType.FLOAT, "ms"),
            point("CycleDuration", "How long the last cycle took.", DataType.FLOAT, "ms"),
        ]
        self._read_only = point("ReadOnly", "Nothing is written.", DataType.BOOLEAN)
        self._active = point("ActiveAlarms", "Active and not shelved.", DataType.INTEGER)
        wanted = [key for key in _ALARMS if context.config.callout or key != "Callout"]
        self._alarms = {key: context.alarms.add(own.alarm(key, *_ALARMS[key])) for key in wanted}

    def report(self, timing: Timing, troubles: Mapping[str, str]) -> None:
        """What only the live service knows. `troubles` are particulars by alarm name."""
        for point, value in zip(self._timing, timing, strict=True):
            self._table.show(point, float(value))
        for name, alarm in self._alarms.items():
            alarm.update(troubles.get(name))
        self.show()

    def show(self) -> None:
        if (active := len(self._context.alarms.active)) != self._table.values[self._active].value:
            self._table.show(self._active, float(active))
            self._table.show(self._read_only, float(self._context.config.plant.read_only))
