"""A value from the field, with its time and its quality."""

import math
from enum import Enum, IntEnum

from drivers.frozen import Frozen


class Quality(IntEnum):
    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


class Status(Enum):
    """Why a reading has its quality. The numbers are stored in history: never reuse one."""

    GOOD = 0
    SUSPECT = 1  # the instrument or a plausibility check doubts the value
    HELD = 2  # the last usable value: an analyser on hold, an old laboratory result
    WAITING = 10  # nothing has been read or computed yet
    NO_COMMUNICATION = 11  # the device is lost or stopped; its own alarm covers its tags
    STALE = 12
    SENSOR_FAILURE = 13
    OUT_OF_RANGE = 14
    MAINTENANCE = 15
    CONFIGURATION = 16  # the device has no such register or node
    UNDEFINED = 17  # a calculation that has no answer at present

    @property
    def quality(self) -> Quality:
        if self is GOOD:
            return Quality.GOOD
        return Quality.UNCERTAIN if self.value < Status.WAITING.value else Quality.BAD


# These are for code that runs in every scan: Python 3.11 is slow to find a member.
GOOD, MAINTENANCE = Status.GOOD, Status.MAINTENANCE


class Reading(Frozen):
    """A Good or Uncertain value is finite. A Bad one may be anything, and NaN when unknown."""

    value: float
    utc_s: float
    status: Status = Status.GOOD
    reason: str = ""

    @property
    def good(self) -> bool:
        return self.status is GOOD

    @property
    def usable(self) -> bool:
        """Good or Uncertain."""
        return self.status is GOOD or self.status.quality is Quality.UNCERTAIN

    @property
    def quality(self) -> Quality:
        return self.status.quality


def missing(utc_s: float, status: Status, reason: str) -> Reading:
    """A reading that has no value."""
    return Reading(math.nan, utc_s, status, reason)
