"""Takes samples from the cycle to history.db: first to the log, later into chunks."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import func, select, update
from sqlalchemy.dialects.sqlite import insert

from supervisor.model.catalog import Catalog
from supervisor.model.plant_state import PlantState
from supervisor.store.database import Damaged, Database
from supervisor.store.history import series
from supervisor.store.history.packing import column_of, pack
from supervisor.store.history.sampler import Sampler
from supervisor.store.history.series import DAY_MS, Batch, Samples
from supervisor.store.pace import in_turns
from supervisor.store.salvage import salvage_history
from supervisor.store.tables import chunks, in_chunks, log, packed, points

LOG_EVERY_S = 4.0
PACK_EVERY_S = 600.0
HOLD_SAMPLES = 1_500_000  # while the disk fails; past this, the oldest are dropped
_BATCH_SAMPLES = 50_000  # keeps each sort and each row of the log short
_BATCH_OVERHEAD = 25  # an empty batch takes as much memory as this many samples
_WRITE_LOG = insert(log).prefix_with("OR REPLACE")


def _weight(batch: Batch) -> int:
    return len(batch.times) + _BATCH_OVERHEAD


@dataclass
class _Held:
    batch: Batch
    log_id: int = 0  # given once, so that the central copy knows a batch that is logged again
    logged: bool = False


class Recorder:
    """`record` is for the cycle, `unpacked` for readers, and the rest for one writing thread.

    Samples stay in memory until they are in chunks, so readers and packing never need the log
    of this run.
    """

    def __init__(self, database: Database, catalog: Catalog, run: int, backup_dir: Path) -> None:
        self.database = database
        self.run = run
        self.lost = 0  # samples dropped while the disk failed
        self._backup_dir = backup_dir
        self.sampler = Sampler(catalog)
        self.places = {point.id: place for place, point in enumerate(self.sampler.points)}
        # 6 to 25 MB. Packing costs a row for each point, so a larger plant waits for more.
        self.pack_samples = min(1_200_000, max(300_000, 120 * len(self.places)))
        self._ids: list[int] = []  # each place's id in the file
        self._fresh: deque[Batch] = deque()
        self._held: list[_Held] = []
        self._added = self._taken = 0  # weights; each is written by one thread only
        self._last_log_id = 0
        self._logged_at = time.monotonic()
        self._packed_at = -math.inf  # the first round packs what earlier runs left in the log
        self._lock = threading.Lock()  # between the writer and readers; never taken by the cycle

    def record(self, plant_state: PlantState) -> None:
        batch = self.sampler.take(plant_state)
        if self._added - self._taken > HOLD_SAMPLES // 2:  # the writer is stuck in the disk
            self.lost += len(batch.times)
        elif batch.times:
            self._added += _weight(batch)
            self._fresh.append(batch)

    def unpacked(self, packed_up_to: Callable[[], int]) -> list[Batch]:
        """The samples that are not in chunks yet. `packed_up_to` must be the first read of the
        reader's transaction, so that the file and this memory are seen at the same instant."""
        with self._lock:
            mark = packed_up_to()
            held = [one.batch for one in self._held if not (one.logged and one.log_id <= mark)]
            return [*held, *self._fresh.copy()]

    @property
    def log_due(self) -> bool:
        return time.monotonic() - self._logged_at >= LOG_EVERY_S

    @property
    def pack_due(self) -> bool:
        if time.monotonic() - self._packed_at >= PACK_EVERY_S:
            return True
        return sum(_weight(one.batch) for one in self._held) >= self.pack_samples

    def ensure_open(self, *, hurried: bool = False) -> None:
        """If `hurried`, salvaging a large damaged file is left for the next call."""
        if self._ids and not self.database.damage:
            return
        try:
            self._open()
        except Damaged:
            if hurried and self.database.is_large:
                raise
            self._open()

    def _open(self) -> None:
        self._ids = []
        if self.database.damage:
            for one in self._held:
                one.logged = False
        self.database.open(self._backup_dir, salvage_history)
        described = [
            {"name": p.id, "type": p.type.value, "units": p.units, "description": p.description}
            for p in self.sampler.points
        ]
        new = insert(points)
        changed = {key: new.excluded[key] for key in ("type", "units", "description")}
        with self.database.write() as connection:
            connection.execute(new.on_conflict_do_update(["name"], set_=changed), described)
            ids = {row.name: row.id for row in connection.execute(select(points))}
            newest = connection.scalar(select(func.max(log.c.id))) or 0
            mark = connection.scalar(select(packed.c.log_id)) or 0
        self._last_log_id = max(self._last_log_id, newest, mark)
        self._ids = [ids[name] for name in self.places]

    def gather(self) -> None:
        """Merge the states that have come in. This needs no disk, and bounds the memory held."""
        self._logged_at = time.monotonic()
        waiting = deque(self._fresh.copy())
        while waiting:
            parts, weight = [], 0
            while waiting and weight < _BATCH_SAMPLES:
                parts.append(waiting.popleft())
                weight += _weight(parts[-1])
            merged = series.merged(parts)
            if self._held and (earlier := self._held[-1].batch.points) == merged.points:
                merged = merged._replace(points=earlier)  # one copy saves a fifth of the memory
            with self._lock:
                self._held.append(_Held(merged))
                for _ in parts:
                    self._fresh.popleft()
            self._taken += weight
        excess = sum(_weight(one.batch) for one in self._held) - HOLD_SAMPLES
        first = sum(one.logged for one in self._held)
        with self._lock:
            while excess > 0 and first < len(self._held) - 1:
                dropped = self._held.pop(first).batch
                excess -= _weight(dropped)
                self.lost += len(dropped.times)

    def write_log(self) -> None:
        waiting = [one for one in self._held if not one.logged]
        if not waiting:
            return
        with self.database.write() as connection:
            for one in waiting:
                if not one.log_id:
                    one.log_id = self._last_log_id = self._last_log_id + 1
                times, values, statuses, places = one.batch
                ids = column_of("I", map(self._ids.__getitem__, places))
                data = pack((times, values, statuses, ids))
                row = {"id": one.log_id, "run": self.run, "last_ms": max(times), "data": data}
                connection.execute(_WRITE_LOG, row)
        for one in waiting:
            one.logged = True

    def pack(self) -> None:
        """Move the log into chunks: first what earlier runs left there, and then our own part."""
        with self.database.read() as connection:
            query = select(log).where(~in_chunks, log.c.run != self.run).order_by(log.c.id)
            earlier = {row.id: series.batch_of(row) for row in connection.execute(query)}
            ids = connection.scalars(select(points.c.id)).all()
        if earlier:
            self._pack(list(earlier.values()), {id: id for id in ids}, max(earlier))
        if ready := [one for one in self._held if one.logged]:
            self._pack([one.batch for one in ready], dict(enumerate(self._ids)), ready[-1].log_id)
            with self._lock:
                del self._held[: len(ready)]
        self._packed_at = time.monotonic()

    def _pack(self, batches: Sequence[Batch], ids: Mapping[int, int], last_log_id: int) -> None:
        rows = []
        for number, point_id in ids.items():
            if self.log_due:  # packing may take seconds, and a kill must not cost them
                self.gather()
                self.write_log()
            samples = series.samples_of(number, batches)
            for _, start, stop in series.intervals(samples.times, DAY_MS):
                day = Samples(*(column[start:stop] for column in samples))
                rows.append(series.chunk_row(point_id, 0, day))
        self.gather()
        self.write_log()
        with self.database.write() as connection:
            for some in in_turns(rows, 100):
                connection.execute(insert(chunks), some)
            connection.execute(update(packed).values(log_id=last_log_id))

    def trim_log(self, forwarded_up_to: int | None) -> None:
        """Drop what is in chunks and, if there is a central copy, has reached it."""
        sent = log.c.id <= (math.inf if forwarded_up_to is None else forwarded_up_to)
        self.database.delete(log, in_chunks & sent)
