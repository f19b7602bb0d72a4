"""What the parts of the engine share."""

from collections.abc import Container

from supervisor.engine.alarms import Alarms
from supervisor.engine.lab_record import LabRecord
from supervisor.guard.link import Link
from supervisor.model.point_table import PointTable
from supervisor.model.saved_state import SavedState


class Context:
    """A plant's point table, saved state, alarms, laboratory results and links to its devices."""

    def __init__(self, period_s: float, speed: float = 1.0, tags: Container[str] = ()) -> None:
        self.table = PointTable(period_s, speed, tags)
        self.saved = SavedState(self.table)
        self.alarms = Alarms(self.saved)
        self.record = LabRecord(self.saved)
        self.link_of: dict[str, Link] = {}  # by polled tag
