"""What the parts of the engine share."""

from supervisor.config.model import Config
from supervisor.engine.alarms import Alarms
from supervisor.engine.lab_record import LabRecord
from supervisor.guard.link import Link
from supervisor.model.point_table import PointTable
from supervisor.model.saved_state import SavedState


class Context:
    """A plant's configuration, points, saved state, alarms, laboratory results and links."""

    def __init__(self, config: Config, period_s: float, speed: float) -> None:
        self.config = config
        self.table = PointTable(period_s, speed, config.tags)
        self.saved = SavedState(self.table)
        self.alarms = Alarms(self.saved)
        self.record = LabRecord(self.saved, config.plant.zone)
        self.link_of: dict[str, Link] = {}  # by polled tag
