"""Rolls old samples up into minutes, and old minutes into hours, by age or to make room.

Each sample is counted in exactly one chunk at all times, so a step can be cut short or repeated.
"""

import errno
import logging
import math
import shutil
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from sqlalchemy import Column, ColumnElement, Connection, and_, delete, func, insert, select

from supervisor.engineering.numbers import DAY_S
from supervisor.store import files
from supervisor.store.database import Damaged, Database
from supervisor.store.history import series
from supervisor.store.history.series import DAY_MS, END_OF_TIME_MS, Rollups, Samples
from supervisor.store.tables import chunks, in_chunks, log

logger = logging.getLogger(__name__)

RAW, MINUTES, HOURS = 0, 60, 3600
# One step holds the file for about a tenth of a second.
STEP_POINTS = 20
_STEP_BYTES = 1_000_000
_STEP_ROWS = 200
_MERGED_SAMPLES = 10_000


def cutoff_ms(
    database: Database, times: Column[int], days: int, now_ms: int, *among: ColumnElement[bool]
) -> int:
    """Rows before this are older than `days`, both by the calendar and by the days on record.

    So nothing expires early if the clock has jumped by years, either way.
    """
    edge_ms = 2**62
    with database.read() as connection:
        for _ in range(days + 1):  # the present day is not yet whole
            latest = connection.scalar(select(func.max(times)).where(times < edge_ms, *among))
            if latest is None:
                break
            edge_ms = series.day_start(latest)
    return min(edge_ms, series.day_start(now_ms) - days * DAY_MS)


def roll_up_oldest(database: Database, step_s: int, before_ms: int) -> bool:
    """Roll up the oldest day of a few points. False when there is none before `before_ms`."""
    tier = chunks.c.step_s == step_s
    oldest = select(chunks.c.point, chunks.c.first_ms).where(tier, chunks.c.first_ms < before_ms)
    with database.write() as connection:
        found = connection.execute(oldest.order_by(chunks.c.first_ms).limit(STEP_POINTS)).all()
        size = 0
        for point, day_ms in dict.fromkeys((point, series.day_start(ms)) for point, ms in found):
            if size > _STEP_BYTES or day_ms > found[0].first_ms:
                break
            size += _roll_up_day(connection, point, day_ms, step_s)
    return bool(found)


def _of_the_day(point: int, day_ms: int, *steps_s: int) -> ColumnElement[bool]:
    return and_(
        chunks.c.point == point,
        chunks.c.first_ms.between(day_ms, day_ms + DAY_MS - 1),
        (chunks.c.step_s + 0).in_(steps_s),  # adding 0 keeps SQLite from using the slower index
    )


def _roll_up_day(connection: Connection, point: int, day_ms: int, step_s: int) -> int:
    coarser = MINUTES if step_s == RAW else HOURS
    of_the_day = _of_the_day(point, day_ms, step_s, coarser)
    rows = connection.execute(select(chunks).where(of_the_day)).all()
    if not any(row.step_s == step_s for row in rows):  # the index would give this day for ever
        raise Damaged("history.db is damaged: its indexes disagree")
    parts = [series.rolled_up(series.series_of(row), coarser) for row in rows]
    day = parts[0] if len(parts) == 1 else series.rolled_up(series.joined(Rollups, parts), coarser)
    connection.execute(delete(chunks).where(of_the_day))
    connection.execute(insert(chunks), series.chunk_row(point, coarser, day))
    return sum(len(row.data) for row in rows)


def merge_day(database: Database, points: Sequence[int], day_ms: int) -> None:
    """Join a slow point's small chunks, which a long read would fetch from all over the disk."""
    with database.write() as connection:
        for point in points:
            of_the_day = _of_the_day(point, day_ms, RAW)
            rows, count = [], 0
            with closing(connection.execute(select(chunks).where(of_the_day))) as found:
                for row in found:
                    rows.append(row)
                    if (count := count + row.good + row.other) > _MERGED_SAMPLES:
                        break
            if len(rows) < 2 or count > _MERGED_SAMPLES:
                continue
            parts = [series.series_of(row) for row in sorted(rows, key=lambda row: row.id)]
            if all(isinstance(part, Samples) for part in parts):
                day = series.joined(Samples, parts)
                connection.execute(delete(chunks).where(of_the_day))
                connection.execute(insert(chunks), series.chunk_row(point, RAW, day))


def drop_oldest_unsent(database: Database, before_ms: int) -> bool:
    """Give up the oldest of the log's rows that only wait for the central copy."""
    waiting = select(log.c.id).where(in_chunks)
    oldest = log.c.id.in_(waiting.order_by(log.c.id).limit(_STEP_ROWS))
    if dropped := database.delete(log, oldest & (log.c.last_ms < before_ms)):
        logger.warning("The oldest samples that waited for the central database were given up.")
    return dropped > 0


class Cap:
    """Keeps history.db within its cap, and within the disk, by giving up detail oldest first."""

    def __init__(self, database: Database, max_bytes: float) -> None:
        self._database = database
        self._max_bytes = max_bytes
        self._warned_at = -math.inf

    def _pages(self) -> tuple[int, int]:
        """The bytes in use, and those free for reuse within the file."""
        with self._database.write() as connection:
            size, pages, free = (
                connection.exec_driver_sql(f"PRAGMA {name}").scalar_one()
                for name in ("page_size", "page_count", "freelist_count")
            )
            # Rolling up cannot shrink the last minutes' log, so it does not count.
            recent = connection.scalar(select(func.sum(func.length(log.c.data))).where(~in_chunks))
        return (pages - free) * size - (recent or 0), free * size

    def require_room(self) -> None:
        """History stops short of a full disk, so that it never competes with the settings."""
        folder = self._database.path.parent
        if files.spare_bytes(folder) >= 0:
            return
        free = shutil.disk_usage(folder).free
        if free < files.RESERVE_BYTES or self._pages()[1] < files.RESERVE_BYTES // 4:
            raise OSError(errno.ENOSPC, f"the disk is full ({free / 1e6:.0f} MB free in {folder})")

    def step(self) -> bool:
        """Do a little towards making room. False when there is nothing more to do."""
        path = self._database.path
        on_disk = sum(each.stat().st_size for each in (path, Path(f"{path}-wal")))
        if on_disk <= self._max_bytes and files.spare_bytes(path.parent) >= 0:
            return False
        used, reusable = self._pages()
        if used > self._max_bytes:
            return self._thin_the_old("history.db has reached max_size_mb") or self._thin_the_rest()
        if used + reusable > 1.1 * self._max_bytes:  # the cap has been lowered
            with self._database.write() as connection:
                for _ in range(500):  # the driver frees one page a call
                    connection.exec_driver_sql("PRAGMA incremental_vacuum(1)").close()
            return self._pages()[1] < reusable
        # If other files have filled the disk, the last days keep their detail, and no day is lost.
        short = files.spare_bytes(path.parent) < 0 and reusable < 4 * files.RESERVE_BYTES
        return short and self._thin_the_old("The disk is nearly full")

    def _thin_the_old(self, why: str) -> bool:
        if time.monotonic() - self._warned_at > DAY_S:
            self._warned_at = time.monotonic()
            logger.warning("%s, so the oldest history loses its detail early.", why)
        now_ms = series.to_ms(time.time())
        old = (RAW, now_ms - 3 * DAY_MS), (MINUTES, now_ms - 60 * DAY_MS)
        return any(roll_up_oldest(self._database, step_s, before_ms) for step_s, before_ms in old)

    def _thin_the_rest(self) -> bool:
        hours = select(chunks.c.id).where(chunks.c.step_s == HOURS).order_by(chunks.c.first_ms)
        return (
            roll_up_oldest(self._database, RAW, END_OF_TIME_MS)
            or drop_oldest_unsent(self._database, END_OF_TIME_MS)
            or roll_up_oldest(self._database, MINUTES, END_OF_TIME_MS)
            or self._database.delete(chunks, chunks.c.id.in_(hours.limit(_STEP_ROWS))) > 0
        )
