"""A 24-hour timer's pins, found in a record of its blower."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from supervisor.commissioning.sequence import STEP_MIN
from supervisor.control.aeration.timer import PinTimer, periods
from supervisor.engineering.durations import DAY_MIN
from supervisor.tables.log import Floats

_Slot = Literal[10, 15, 30, 60]

_SLOTS_MIN: tuple[_Slot, ...] = (60, 30, 15, 10)
_MOST_OFFSET_MIN = 7  # between a timer's clock and the logger's: under half of a usual slot
_UNEVEN_MIN = 7  # periods that differ by less than a slot are a plain timer's
_MOST_UNLIKE = 0.25  # the share of their air, or pauses, in which days of one programme may differ
LEAST_KEPT_AIR = 0.99  # of the air that was found. The rest is the rounding of a logger's interval


def daily_programme(air: Floats, clock_min: Floats, slack_min: float) -> PinTimer | None:
    """None unless the air keeps to the same times each day, and no plain timer would give them.
    `clock_min` is the time of day."""
    known = ~np.isnan(air)
    minute, air = clock_min[known].astype(int) % DAY_MIN, air[known]
    seen = np.bincount(minute, minlength=DAY_MIN)
    if not seen.all():
        return None
    shares = np.bincount(minute, air) / seen
    usual = shares >= 0.5
    edges = np.flatnonzero(usual != np.roll(usual, 1))
    unlike = np.mean(air != usual[minute])
    if not edges.size or unlike > _MOST_UNLIKE * min(air.mean(), 1 - air.mean()):
        return None
    lengths = np.diff(edges, append=edges[0] + DAY_MIN)
    if max(np.ptp(lengths[::2]), np.ptp(lengths[1::2])) <= max(_UNEVEN_MIN, slack_min):
        return None
    fit = _slot_and_offset(edges, slack_min)
    if fit is None and len(air) * STEP_MIN < 2 * DAY_MIN:
        return None  # a single day is always like itself
    slot_min, offset_min = fit or (_SLOTS_MIN[-1], 0)
    by_slot = np.roll(shares, -offset_min).reshape(-1, slot_min).mean(axis=1)
    # Where the days differ or the times fit no slot, pins are added until no air is lost.
    count = max(np.count_nonzero(by_slot >= 0.5), np.ceil(LEAST_KEPT_AIR * by_slot.sum()))
    pins = np.zeros(len(by_slot), bool)
    pins[np.argsort(-by_slot, kind="stable")[: int(count)]] = True
    return PinTimer(slot_min=slot_min, on=tuple(periods(tuple(pins.tolist()))))


def _slot_and_offset(edges: NDArray[np.intp], slack_min: float) -> tuple[_Slot, int] | None:
    """The longest slot on whose borders the air starts and stops, and the clocks' difference."""
    offsets = sorted(range(-_MOST_OFFSET_MIN, _MOST_OFFSET_MIN + 1), key=abs)
    for slot_min in _SLOTS_MIN:
        misses = np.abs((edges - np.c_[offsets] + slot_min / 2) % slot_min - slot_min / 2)
        best = int(misses.sum(axis=1).argmin())
        if misses[best].max() <= min(1 + slack_min, slot_min / 3):
            return slot_min, offsets[best]
    return None
