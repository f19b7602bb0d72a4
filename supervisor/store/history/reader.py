"""Reads samples from history.db, and from the recorder's memory when there is one."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, CursorResult, select

from drivers.reading import Status
from supervisor.model.catalog import DataType
from supervisor.model.history import Bucket, Cursor, Sample
from supervisor.store.database import Database
from supervisor.store.history import series
from supervisor.store.history.ageing import HOURS, MINUTES, RAW
from supervisor.store.history.recorder import Recorder
from supervisor.store.history.series import Batch, Samples, Series, Summary
from supervisor.store.pace import give_way, paced
from supervisor.store.tables import chunks, log, packed, points

MAX_BUCKETS = 600_000  # a year of minutes
_STATUSES = {status.value: status for status in Status}
_NOTHING = Summary(0, 0)


def span_ms(start_s: float, end_s: float) -> tuple[int, int]:
    """The range as low <= time < high, whichever way it runs."""
    start_ms, end_ms = series.to_ms(start_s), series.to_ms(end_s)
    return (end_ms + 1, start_ms + 1) if end_s < start_s else (start_ms, end_ms)


def _overlaps(low_ms: int, high_ms: int) -> ColumnElement[bool]:
    began = chunks.c.first_ms.between(series.day_start(low_ms), high_ms - 1)
    return began & (chunks.c.last_ms >= low_ms)


class _View(NamedTuple):
    """One point at one instant: every sample is either in a chunk or in `recent`."""

    connection: Connection
    id: int
    continuous: bool
    recent: Samples

    def chunks(self, low_ms: int, high_ms: int, backward: bool = False) -> CursorResult[Any]:
        query = select(chunks).where(chunks.c.point == self.id, _overlaps(low_ms, high_ms))
        order = chunks.c.first_ms.desc() if backward else chunks.c.first_ms
        return self.connection.execute(query.order_by(order))

    def rows(self, some: Series, low_ms: int, high_ms: int) -> list[tuple[int, float, int]]:
        give_way()
        if isinstance(some, Samples):
            values = some.values
        else:  # the mean of a mode or a count would be a value that it never had
            values = some.means if self.continuous else some.highs
        part = slice(bisect_left(some.times, low_ms), bisect_left(some.times, high_ms))
        return list(zip(some.times[part], values[part], some.statuses[part], strict=True))


class SampleReader:
    def __init__(self, database: Database, recorder: Recorder | None = None) -> None:
        self._database, self._recorder = database, recorder
        self._logged: Mapping[tuple[int, int], Batch] = {}  # unpacked once for many reads

    def units(self) -> dict[str, str]:
        """Every point on record, also those no longer configured."""
        with self._database.read() as connection:
            query = select(points.c.name, points.c.units).order_by(points.c.id)
            return {row.name: row.units for row in connection.execute(query)}

    def has_samples(self, start_s: float, end_s: float) -> bool:
        """Of any point. The range must be a day or more, so that no chunk can span all of it."""
        low_ms, high_ms = span = span_ms(start_s, end_s)
        with self._database.read() as connection:
            held, logged = self._unpacked(connection)
            for step_s in (RAW, MINUTES, HOURS):
                query = select(chunks.c.id).where(chunks.c.step_s == step_s, _overlaps(*span))
                if connection.scalar(query.order_by(chunks.c.first_ms.desc()).limit(1)):
                    return True
        if self._recorder and self._recorder.sampler.earliest_ms >= high_ms:
            held = []  # this spares a new plant a search of its memory for each day before it began
        for times, *_ in (*logged, *held):
            give_way()
            near = times and min(times) < high_ms and max(times) >= low_ms
            if near and any(low_ms <= time_ms < high_ms for time_ms in times):
                return True
        return False

    def _unpacked(self, connection: Connection) -> tuple[list[Batch], list[Batch]]:
        """What no chunk holds yet: in memory, and in the log. Call it before any other read."""

        def packed_up_to() -> int:
            return connection.scalar(select(packed.c.log_id)) or 0

        held = self._recorder.unpacked(packed_up_to) if self._recorder else []
        query = select(log.c.run, log.c.id).where(log.c.id > packed_up_to()).order_by(log.c.id)
        if self._recorder:  # this run's part of the log is still in memory
            query = query.where(log.c.run != self._recorder.run_id)
        known = self._logged
        self._logged = batches = {
            (run, id): known.get((run, id))
            or series.batch_of(connection.execute(select(log).where(log.c.id == id)).one())
            for run, id in connection.execute(query).all()
        }
        return held, list(batches.values())

    @contextmanager
    def _view(self, name: str) -> Iterator[_View]:
        with self._database.read() as connection:
            held, in_log = self._unpacked(connection)
            point = connection.execute(select(points).where(points.c.name == name)).first()
            point_id = point.id if point else -1
            place = self._recorder.places.get(name, -1) if self._recorder else -1
            recent = series.samples_of(point_id, in_log), series.samples_of(place, held)
            continuous = point is None or point.type == DataType.FLOAT.value
            yield _View(connection, point_id, continuous, series.joined(Samples, recent))

    def samples(
        self, point: str, start_s: float, end_s: float, limit: int, after: Cursor | None = None
    ) -> tuple[list[Sample], Cursor | None]:
        """A cursor is a time, and how many samples of that time have been given."""
        backward, limit = end_s < start_s, max(1, limit)
        low_ms, high_ms = span_ms(start_s, end_s)
        at_ms, given = after or (0, 0)
        if after:
            low_ms, high_ms = (low_ms, at_ms + 1) if backward else (at_ms, high_ms)
        with self._view(point) as view:
            rows = _first_rows(view, low_ms, high_ms, given + limit + 1, backward)
        skip = sum(row[0] == at_ms for row in rows[:given])
        stop = skip + limit
        page = [Sample(ms / 1000, x, _STATUSES[status]) for ms, x, status in paced(rows[skip:stop])]
        if len(rows) <= stop:
            return page, None
        last_ms = rows[stop - 1][0]
        return page, (last_ms, sum(row[0] == last_ms for row in paced(rows[:stop])))

    def buckets(self, point: str, start_s: float, end_s: float, interval_s: float) -> list[Bucket]:
        low_ms, high_ms = sorted((series.to_ms(start_s), series.to_ms(end_s)))
        if not interval_s > 0 or (high_ms - low_ms) / 1000 / interval_s > MAX_BUCKETS:
            raise ValueError(f"a range may hold at most {MAX_BUCKETS:,} intervals")
        step_ms = min(interval_s * 1000, max(1, high_ms - low_ms))
        count = math.ceil((high_ms - low_ms - 0.5) / step_ms)
        edges = [low_ms + round(n * step_ms) for n in range(count)] + [high_ms]
        totals = [_NOTHING] * count

        def add(place: int, summary: Summary) -> None:
            totals[place] = summary if totals[place] is _NOTHING else totals[place].merged(summary)

        def spread(some: Series) -> None:
            start, end = bisect_left(some.times, low_ms), bisect_left(some.times, high_ms)
            while start < end:
                give_way()
                place = bisect_right(edges, some.times[start]) - 1
                stop = bisect_left(some.times, edges[place + 1], start)
                add(place, some.summary(start, stop))
                start = stop

        with self._view(point) as view, closing(view.chunks(low_ms, high_ms)) as found:
            for chunk in found:
                give_way()
                place = bisect_right(edges, chunk.first_ms) - 1
                if place >= 0 and chunk.last_ms < edges[place + 1]:
                    add(place, series.summary_of(chunk))
                else:
                    spread(series.series_of(chunk))
            spread(view.recent)
        return [
            Bucket(edge / 1000, mean, low, high, good, other)
            for edge, (good, other, mean, low, high) in paced(zip(edges, totals, strict=False))
        ]


def _first_rows(
    view: _View, low_ms: int, high_ms: int, wanted: int, backward: bool
) -> list[tuple[int, float, int]]:
    """At least the first `wanted` rows. Chunks overlap where the clock was set back."""
    parts: dict[int, list[tuple[int, float, int]]] = {}
    count, near_ms, far_ms = 0, high_ms, low_ms
    with closing(view.chunks(low_ms, high_ms, backward)) as found:
        for chunk in found:
            if chunk.first_ms >= high_ms or chunk.first_ms < series.day_start(low_ms):
                break
            if chunk.last_ms < low_ms:
                continue
            parts[chunk.id] = view.rows(series.series_of(chunk), low_ms, high_ms)
            count += len(parts[chunk.id])
            near_ms, far_ms = min(near_ms, chunk.first_ms), max(far_ms, chunk.last_ms + 1)
            if count >= wanted:  # from here on, only what overlaps these chunks can matter
                if backward:
                    low_ms = max(low_ms, near_ms)
                else:
                    high_ms = min(high_ms, far_ms)
    rows = [row for id in sorted(parts) for row in parts[id]]
    rows += view.rows(view.recent, low_ms, high_ms)
    rows.sort(key=itemgetter(0))
    return rows[::-1] if backward else rows
