"""Samples and roll-ups as columns, since a Python object for each would cost too much, and the
rows of history.db that hold them. One spoilt block costs its own samples and no others."""

import logging
import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import compress, islice
from operator import itemgetter, le, mul, not_
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Row

from drivers.reading import Status
from supervisor.engineering.numbers import DAY_S
from supervisor.store.history.packing import Column, Unreadable, pack, unpack
from supervisor.store.pace import give_way

logger = logging.getLogger(__name__)

DAY_MS = 1000 * DAY_S
END_OF_TIME_MS = 253_370_764_800_000  # the year 9999


def to_ms(utc_s: float) -> int:
    """Also takes the infinite ends of a range."""
    return round(max(-END_OF_TIME_MS, min(END_OF_TIME_MS, utc_s * 1000)))


def day_start(time_ms: int) -> int:
    return time_ms - time_ms % DAY_MS


class Summary(NamedTuple):
    """Of the Good samples. Without any, the figures are NaN."""

    good: int
    other: int
    mean: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def merged(self, more: "Summary") -> "Summary":
        good, other = self.good + more.good, self.other + more.other
        if not (self.good and more.good):
            return (self if self.good else more)._replace(other=other)
        mean = self.mean * (self.good / good) + more.mean * (more.good / good)
        return _summary(good, other, mean, min(self.low, more.low), max(self.high, more.high))


def _summary(good: int, other: int, mean: float, low: float, high: float) -> Summary:
    # Rounding must not move the mean outside the range, as it would for a constant value.
    return Summary(good, other, min(high, max(low, mean)), low, high)


class Samples(NamedTuple):
    """One point's samples, in order of time."""

    times: Column
    values: Column
    statuses: Column

    def summary(self, start: int, stop: int) -> Summary:
        statuses = self.statuses[start:stop].tobytes()
        good = statuses.count(0)
        other = len(statuses) - good
        if not good:
            return Summary(0, other)
        values = self.values[start:stop].tolist()
        if other:
            values = list(compress(values, map(not_, statuses)))
        return _summary(good, other, sum(values) / good, min(values), max(values))


class Rollups(NamedTuple):
    """One point's roll-ups, in order of time. A row with no Good sample holds its last sample."""

    times: Column  # the start of each minute or hour
    means: Column
    lows: Column
    highs: Column
    goods: Column
    others: Column
    statuses: Column

    def summary(self, start: int, stop: int) -> Summary:
        goods = self.goods[start:stop]
        good, other = sum(goods), sum(self.others[start:stop])
        if not good:
            return Summary(0, other)
        total = sum(compress(map(mul, self.means[start:stop], goods), goods))
        low = min(compress(self.lows[start:stop], goods))
        high = max(compress(self.highs[start:stop], goods))
        return _summary(good, other, total / good, low, high)


class Batch(NamedTuple):
    """Many points' samples, in order of point and then as recorded."""

    times: Column
    values: Column
    statuses: Column
    points: Column


TYPECODES = {Samples: "qdB", Rollups: "qdddIIB", Batch: "qdBI"}  # of their columns
Series = Samples | Rollups
Form = TypeVar("Form", Samples, Rollups, Batch)


@lru_cache(maxsize=1000)
def _report_once(table: str, row_id: int) -> None:
    logger.warning("Row %d of the table %s in history.db is spoilt.", row_id, table)


def summary_of(chunk: Row[Any]) -> Summary:
    figures = () if chunk.mean is None else (chunk.mean, chunk.low, chunk.high)
    return Summary(chunk.good, chunk.other, *figures)


def series_of(chunk: Row[Any]) -> Series:
    """A chunk's contents or, if they are spoilt, its summary as a single roll-up."""
    give_way()
    form = Rollups if chunk.step_s else Samples
    try:
        return form(*unpack(chunk.data, TYPECODES[form]))
    except Unreadable:
        _report_once("chunks", chunk.id)
    good, other, mean, low, high = summary_of(chunk)
    status = Status.GOOD if good else Status.UNDEFINED
    return _rollups([(chunk.first_ms, mean, low, high, good, other, status.value)])


def batch_of(log_row: Row[Any]) -> Batch:
    try:
        return joined(Batch, [unpack(log_row.data, TYPECODES[Batch])])
    except Unreadable:
        _report_once("log", log_row.id)
        return joined(Batch, [])


def chunk_row(point: int, step_s: int, series: Series) -> dict[str, object]:
    """A row of the `chunks` table. The series must lie within one UTC day."""
    return {
        "point": point,
        "step_s": step_s,
        "first_ms": series.times[0],
        "last_ms": series.times[-1],
        **series.summary(0, len(series.times))._asdict(),
        "data": pack(series),
    }


def joined(form: type[Form], parts: Iterable[Sequence[Column]]) -> Form:
    """The parts' rows together, in the order that `form` has. Rows that tie keep their order."""
    columns: list[Column] = [array(code) for code in TYPECODES[form]]
    for part in parts:
        for column, more in zip(columns, part, strict=True):
            column.extend(more)
    keys = columns[-1 if form is Batch else 0]
    if not all(map(le, keys, islice(keys, 1, None))):
        in_order = itemgetter(*sorted(range(len(keys)), key=keys.__getitem__))
        for place, column in enumerate(columns):
            give_way()
            columns[place] = array(column.typecode, in_order(column))
    return form(*columns)


def merged(polls: Sequence[Batch]) -> Batch:
    """A poll has at most one sample of each point. If all have the same points, as is usual, they
    are interleaved, which is much quicker than sorting."""
    if any(each.points != polls[0].points for each in polls):
        return joined(Batch, polls)
    whole = Batch(*(column * len(polls) for column in polls[0]))
    for number, poll in enumerate(polls):
        for column, part in zip(whole, poll, strict=True):
            column[number :: len(polls)] = part
    return whole


def samples_of(point: int, batches: Iterable[Batch]) -> Samples:
    times, values, statuses = array("q"), array("d"), array("B")
    points, start, stop = None, 0, 0
    for batch in batches:
        if batch.points is not points:  # successive batches often share this column
            points = batch.points
            start, stop = bisect_left(points, point), bisect_left(points, point + 1)
        if start < stop:
            times.extend(batch.times[start:stop])
            values.extend(batch.values[start:stop])
            statuses.extend(batch.statuses[start:stop])
    return joined(Samples, [(times, values, statuses)])


def intervals(times: Column, step_ms: int) -> Iterator[tuple[int, int, int]]:
    """For each step that holds rows: its time, and where its rows start and stop."""
    start = 0
    while start < len(times):
        give_way()
        time_ms = times[start] - times[start] % step_ms
        stop = bisect_left(times, time_ms + step_ms, start)
        yield time_ms, start, stop
        start = stop


def rolled_up(series: Series, step_s: int) -> Rollups:
    rows = []
    for time_ms, start, stop in intervals(series.times, step_s * 1000):
        good, other, mean, low, high = series.summary(start, stop)
        if not good:  # an old laboratory result or a held analyser is still worth having
            mean = low = high = series[1][stop - 1]
        status = 0 if good else series.statuses[stop - 1]
        rows.append((time_ms, mean, low, high, good, other, status))
    return _rollups(rows)


def _rollups(rows: Sequence[Sequence[float]]) -> Rollups:
    return Rollups(*map(array, TYPECODES[Rollups], zip(*rows, strict=True)))
