"""A point's history as a line through its samples: its value at any time (Part 13, 3.1.7)."""

import asyncio
import math
from bisect import bisect_right
from collections.abc import AsyncIterator
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from drivers.reading import Quality, Status
from supervisor.engineering.numbers import HOUR_S
from supervisor.model.catalog import DataType, Point
from supervisor.model.history import Sample
from supervisor.model.live_plant import LivePlant
from supervisor.opcua.protocol import limits
from supervisor.opcua.protocol.values import TimedValue, timed_value
from supervisor.opcua.protocol.wire import Code

TICK_S = 0.001  # the resolution of times in history
CALCULATED, INTERPOLATED, PARTIAL = 0x401, 0x402, 0x404  # bits of a status code

_PAGE, _FIRST_LOOK = 10_000, 16  # samples in the largest read of history, and in the first
_SAMPLES_AT_ONCE = 2_000  # about a millisecond's work
_LONGEST_STEP_S = 180.0  # a running service samples every point at least once a minute
_TIME, _GOOD = attrgetter("utc_s"), Status.GOOD


class CurveSegment(NamedTuple):
    """From one usable sample up to the next. Before the first, or after the last, one is None."""

    first: Sample | None
    next: Sample | None
    skipped_s: float  # the time of the first unusable sample within it; infinite if there is none
    place: int  # the index of `next` in its curve's window

    @property
    def end_s(self) -> float:
        return self.next.utc_s if self.next else math.inf

    def value_at(self, utc_s: float) -> float:
        """Interpolate on a straight line. After the last sample, its value is held."""
        first, after = self.first, self.next
        if first is None or after is None or utc_s <= first.utc_s:
            return first.value if first else math.nan
        share = (utc_s - first.utc_s) / (after.utc_s - first.utc_s)
        return first.value + share * (after.value - first.value)


class Curve:
    """Reads as much history as it needs, a page at a time. Ask for times in rising order.

    Samples of a quality worse than `worst` are skipped. `until_s` is the last time to be asked for.
    """

    def __init__(self, plant: LivePlant, point: Point, worst: Quality, until_s: float) -> None:
        self._history, self.point, self._until_s = plant.history, point, until_s
        self._usable = [status for status in Status if status.quality <= worst]
        self._longest_step_s = max(_LONGEST_STEP_S, 3 * plant.period_s)
        # Anything but a polled measurement is recorded as it changes, and holds until then.
        self._sloped = point.type is DataType.FLOAT and point.tag and point.writer is None
        self._window: list[Sample] = []  # the usable samples that have been read
        self._window_end_s = -math.inf
        # The time of the first unusable sample in each gap, by the index of the sample after it.
        self._skipped_s: dict[int, float] = {}

    async def _pages(self, start_s: float, end_s: float, size: int) -> AsyncIterator[list[Sample]]:
        cursor = None
        while True:
            page, cursor = await self._history.samples(self.point.id, start_s, end_s, size, cursor)
            yield page
            if cursor is None:
                return
            size = min(25 * size, _PAGE)

    async def _load(self, utc_s: float) -> None:
        """Read from the last usable sample before that time, to at least the next one after it."""
        window: list[Sample] = []
        self._window, self._skipped_s = window, {}
        async for page in self._pages(utc_s, -math.inf, _FIRST_LOOK):
            for sample in page:
                if sample.status in self._usable:
                    window.append(sample)
                    break
                self._skipped_s[1] = sample.utc_s
            if window:
                break
        if not window and self._skipped_s:
            self._skipped_s[0] = self._skipped_s.pop(1)
        size = _PAGE if self._until_s > utc_s else _FIRST_LOOK
        async for page in self._pages(utc_s + TICK_S, math.inf, size):
            for sample in page:
                if sample.status in self._usable:
                    window.append(sample)
                else:
                    self._skipped_s.setdefault(len(window), sample.utc_s)
            if window and window[-1].utc_s > utc_s:
                self._window_end_s = window[-1].utc_s
                return
        self._window_end_s = math.inf

    async def segment_at(self, utc_s: float) -> CurveSegment:
        if self._window_end_s <= utc_s:
            await self._load(utc_s)
        window = self._window
        place = bisect_right(window, utc_s, key=_TIME)
        first = window[place - 1] if place else None
        after = window[place] if place < len(window) else None
        return CurveSegment(first, after, self._skipped_s.get(place, math.inf), place)

    def _is_unbroken(self, start_s: float, end_s: float) -> bool:
        """Whether the service ran between two samples. In old history they are an hour apart."""
        step_s = end_s - start_s
        return step_s <= self._longest_step_s or (step_s == HOUR_S and start_s % HOUR_S == 0)

    def _is_good(self, segment: CurveSegment, utc_s: float, sloped: bool) -> bool:
        """A sloped line needs both its ends to be Good. A held value needs only the first."""
        first, last = segment.first, segment.next if sloped else segment.first
        if not (first and last and first.status is last.status is _GOOD):
            return False
        unskipped = segment.skipped_s > (segment.end_s if sloped else utc_s)
        return unskipped and self._is_unbroken(first.utc_s, segment.end_s)

    async def value_at(self, utc_s: float) -> TimedValue:
        """Part 13's interpolated bounding value, or its simple one if no quality is skipped."""
        at_s = round(utc_s, 3)
        segment = await self.segment_at(at_s)
        first, after = segment.first, segment.next
        if first and first.utc_s == at_s:
            return timed_value(self.point.type, first)._replace(utc_s=utc_s)
        if first is None or first.status.quality is Quality.BAD:
            return TimedValue(code=Code.BadNoData, utc_s=utc_s)
        sloped = self._sloped and after is not None and after.status.quality is not Quality.BAD
        value = segment.value_at(utc_s) if sloped else first.value
        good = self._is_good(segment, utc_s, self._sloped)
        return derived(self.point.type, value, utc_s, good, INTERPOLATED)

    async def mean(self, start_s: float, end_s: float) -> tuple[float, bool]:
        """The time-weighted mean, or NaN if there is no data, and whether it is Good."""
        area = covered_s = 0.0
        good, at_s = True, start_s
        while at_s < end_s:
            segment = await self.segment_at(at_s)
            place, to_s = segment.place, min(segment.end_s, end_s)
            if segment.first:
                area += (to_s - at_s) * segment.value_at((at_s + to_s) / 2)
                covered_s += to_s - at_s
            good, at_s = good and self._is_good(segment, at_s, sloped=True), to_s
            # Sum the whole segments that follow in one pass: a week may hold half a million.
            stop = min(bisect_right(self._window, end_s, key=_TIME), place + _SAMPLES_AT_ONCE)
            if len(run := self._window[place:stop]) > 1:
                area += sum((b.utc_s - a.utc_s) * (a.value + b.value) for a, b in pairwise(run)) / 2
                covered_s, at_s = covered_s + run[-1].utc_s - at_s, run[-1].utc_s
                good = (
                    good
                    and self._skipped_s.keys().isdisjoint(range(place + 1, stop))
                    and all(each.status is _GOOD for each in run)
                    and all(self._is_unbroken(a.utc_s, b.utc_s) for a, b in pairwise(run))
                )
                await asyncio.sleep(0)
        return area / covered_s if covered_s else math.nan, good


def derived(data_type: DataType, value: float, utc_s: float, good: bool, bits: int) -> TimedValue:
    """A value that is worked out from samples, and is not itself one."""
    result = timed_value(data_type, Sample(utc_s, value, Status.GOOD))
    code = result.code or (Code.Good if good else Code.UncertainDataSubNormal)
    return result._replace(code=code | bits)


async def values_at(
    plant: LivePlant, point: Point, times_s: list[float], simple_bounds: bool
) -> list[TimedValue]:
    """ReadAtTime (Part 11, 6.5.5), in the order asked. A sample at the very time is given as is."""
    every = Curve(plant, point, Quality.BAD, max(times_s))
    usable = Curve(plant, point, Quality.UNCERTAIN, max(times_s))
    found = {}
    async for utc_s in limits.in_slices(sorted(set(times_s))):
        curve, at_s = every if simple_bounds else usable, round(utc_s, 3)
        if (await curve.segment_at(at_s)).skipped_s <= at_s:
            first = (await every.segment_at(at_s)).first
            curve = every if first and first.utc_s == at_s else curve
        found[utc_s] = await curve.value_at(utc_s)
    return [found[each] for each in times_s]
