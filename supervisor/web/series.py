"""One point's history, laid on the even grid of a chart."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field

from drivers.reading import Status
from supervisor.model.catalog import DataType, Point
from supervisor.model.history import Bucket, History, Sample
from supervisor.model.live_plant import LivePlant

COLUMNS = 480
_MOST_SAMPLES = 3000
_STARTING_S = 3.0  # for so long after a start, a tag without a value is not at fault
_ORDINARY = (Status.GOOD, Status.WAITING, Status.UNDEFINED)


@dataclass(frozen=True)
class ChartGrid:
    """The even columns of a chart."""

    start_s: float
    step_s: float
    hold_s: float  # a longer silence means that the service was not running

    @classmethod
    def ending(cls, now_s: float, length_s: float, period_s: float) -> "ChartGrid":
        """Columns keep their places as time passes, so that a chart slides and does not shimmer."""
        step_s = length_s / COLUMNS
        start_s = (math.floor(now_s / step_s) + 1 - COLUMNS) * step_s
        # The historian repeats an unchanged value within two minutes.
        return cls(start_s, step_s, 125 + 2 * period_s)


@dataclass
class Series:
    """A value for each column, None where there was no Good one."""

    value: list[float | None] = field(default_factory=list)
    low: list[float | None] = field(default_factory=list)
    high: list[float | None] = field(default_factory=list)
    faulty: list[int] = field(default_factory=list)  # the columns that were empty through a fault

    def add(self, value: float, low: float, high: float) -> None:
        for column, figure in ((self.value, value), (self.low, low), (self.high, high)):
            column.append(float(f"{figure:.7g}") if math.isfinite(figure) else None)

    def add_gap(self, faulty: bool) -> None:
        if faulty:
            self.faulty.append(len(self.value))
        self.add(math.nan, math.nan, math.nan)


async def chart(
    live_plant: LivePlant, points: Sequence[Point], length_s: float, fresh_s: float
) -> dict[str, object]:
    grid = ChartGrid.ending(live_plant.plant_state.utc_s, length_s, live_plant.period_s)
    read = [vars(await read_series(live_plant.history, point, grid)) for point in points]
    return {**vars(grid), "fresh_s": fresh_s, "series": read}


async def read_series(history: History, point: Point, grid: ChartGrid) -> Series:
    """Lay out the samples one by one if they are few. Otherwise the historian sums them up."""
    end_s = grid.start_s + COLUMNS * grid.step_s
    before, _ = await history.samples(point.id, grid.start_s, grid.start_s - grid.hold_s, 1)
    samples, more = await history.samples(point.id, grid.start_s, end_s, _MOST_SAMPLES)
    if more is None:
        return _from_samples([*before, *samples], grid, point)
    buckets = await history.buckets(point.id, grid.start_s, end_s, grid.step_s)
    return _from_buckets(buckets[:COLUMNS], before, grid, point)


def _from_samples(samples: Sequence[Sample], grid: ChartGrid, point: Point) -> Series:
    series, times = Series(), [each.utc_s for each in samples]
    averaged = point.tag and point.type is DataType.FLOAT
    taken = bisect_left(times, grid.start_s)
    for column in range(COLUMNS):
        first, start_s = taken, grid.start_s + column * grid.step_s
        taken = bisect_left(times, start_s + grid.step_s, first)
        if first == taken and taken and start_s - samples[taken - 1].utc_s <= grid.hold_s:
            first -= 1
        within = samples[first:taken]
        good = [each.value for each in within if each.status is Status.GOOD]
        if good:
            series.add(sum(good) / len(good) if averaged else good[-1], min(good), max(good))
        else:
            series.add_gap(any(each.status not in _ORDINARY for each in within))
    return series


def _from_buckets(
    buckets: Sequence[Bucket], before: Sequence[Sample], grid: ChartGrid, point: Point
) -> Series:
    series, started_s, held = Series(), -math.inf, None
    for each in before:  # the last sample before the chart holds until the first bucket with data
        good = each.status is Status.GOOD
        held = Bucket(each.utc_s, each.value, each.value, each.value, good, not good)
    for bucket in buckets:
        if bucket.good or bucket.other:
            started_s = started_s if held else bucket.utc_s
            held = bucket
        elif held and bucket.utc_s - held.utc_s - grid.step_s > grid.hold_s:
            held = None
        if not (held and held.good):
            # A bucket does not say why it has no Good value. Waiting for the first is no fault.
            series.add_gap(bool(held) and point.tag and bucket.utc_s - started_s > _STARTING_S)
        elif point.type is DataType.FLOAT:
            series.add(held.mean, held.min, held.max)
        else:
            # The mean of two states is not a state, so show the one that it is nearer to.
            nearer = held.min if held.mean - held.min < held.max - held.mean else held.max
            series.add(nearer, held.min, held.max)
    return series
