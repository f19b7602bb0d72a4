"""Takes samples from the cycle to history.db: first to the log, later into chunks."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import func, select, update
from sqlalchemy.dialects.sqlite import insert

from supervisor.model.catalog import Catalog
from supervisor.model.plant_state import PlantState
from supervisor.store import files
from supervisor.store.database import STATE, Damaged, Database
from supervisor.store.history import series
from supervisor.store.history.ageing import Cap
from supervisor.store.history.packing import column_of, pack
from supervisor.store.history.sampler import Sampler
from supervisor.store.history.series import DAY_MS, Batch, Samples
from supervisor.store.pace import in_turns
from supervisor.store.salvage import salvage_history
from supervisor.store.tables import chunks, in_chunks, log, packed, points
from supervisor.store.worker import Setback, Worker

LOG_EVERY_S = 4.0
PACK_EVERY_S = 600.0
HOLD_SAMPLES = 1_500_000  # while the disk fails; past this, the oldest are dropped
_STUCK_S = 60.0  # a healthy disk never holds up the log for so long
_BATCH_SAMPLES = 50_000  # keeps each sort and each row of the log short
_BATCH_OVERHEAD = 25  # an empty batch takes as much memory as this many samples
_WRITE_LOG = insert(log).prefix_with("OR REPLACE")


def _weight(batch: Batch) -> int:
    return len(batch.times) + _BATCH_OVERHEAD


@dataclass
class _Held:
    batch: Batch
    log_id: int = 0  # kept if it is logged again, so that the central copy does not take it twice
    logged: bool = False


@dataclass(eq=False, repr=False)
class Recorder(Worker):
    """`record` is for the cycle, `unpacked` for readers, and the rest for its own thread.

    Samples stay in memory until they are in chunks, so readers and packing never need the log
    of this run.
    """

    database: Database
    catalog: Catalog
    run_id: int
    backup_dir: Path
    max_bytes: float = math.inf
    forwarded_up_to: Callable[[], int] | None = None  # if there is a central copy

    def __post_init__(self) -> None:
        super().__init__()
        self.set_aside = ""  # looked up on this thread, so that the cycle never waits for the disk
        self.lost = 0  # samples dropped while the disk failed
        self._cap = Cap(self.database, self.max_bytes)
        self._sampling = Setback("Cannot record the plant's state")
        self._writing = Setback("Cannot record")
        self.sampler = Sampler(self.catalog)
        self.places = {point.id: place for place, point in enumerate(self.sampler.points)}
        # Packing writes a row for each point, so a larger plant holds more samples: 6 to 25 MB.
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
        with self._sampling:
            batch = self.sampler.take(plant_state)
            if self._added - self._taken > HOLD_SAMPLES // 2:  # the thread is waiting for the disk
                self.lost += len(batch.times)
            elif batch.times:
                self._added += _weight(batch)
                self._fresh.append(batch)
            self._sampling.end()

    def unpacked(self, packed_up_to: Callable[[], int]) -> list[Batch]:
        """The samples that are not in chunks yet. `packed_up_to` must be the first read of the
        reader's transaction, so that the file and this memory are seen at the same instant."""
        with self._lock:
            mark = packed_up_to()
            held = [one.batch for one in self._held if not (one.logged and one.log_id <= mark)]
            return [*held, *self._fresh.copy()]

    @property
    def trouble(self) -> str:
        stuck = time.monotonic() - self._logged_at > _STUCK_S
        busy = (self.database.damage or "the disk does not answer") if stuck else ""
        why = self._writing.why or busy or self._sampling.why
        return why and f"Samples are not being recorded: {why}."

    def start(self) -> None:
        """Control goes on without history, so only a format that is too new stops the start."""
        try:
            self.ensure_open(hurried=True)
        except OSError as error:
            self._writing.note(error)
        self._look_for_damaged_files()
        self._logged_at = time.monotonic()
        super().start()

    def run(self) -> None:
        last = False
        with closing(self.database):
            while not last:
                last = self.stopping.wait(self._until_log_s())
                with self._writing:
                    self._write(last)
                self._look_for_damaged_files()
                # Even making room needs disk space. The next round reports a full disk.
                with self._writing, suppress(OSError):
                    while self._until_log_s() > 0 and not self.stopping.is_set():
                        if not self._cap.step():
                            break

    def _until_log_s(self) -> float:
        return self._logged_at + LOG_EVERY_S - time.monotonic()

    def _write(self, last: bool) -> None:
        self.gather()
        self.ensure_open()
        self._cap.require_room()
        self.write_log()
        late = time.monotonic() - self._packed_at >= PACK_EVERY_S
        if packing := not last and (late or self._held_weight() >= self.pack_samples):
            self.pack()
        if packing or self.forwarded_up_to:
            self.trim_log(self.forwarded_up_to() if self.forwarded_up_to else None)
        self._writing.end(f"Recording again. Samples lost since the start: {self.lost}.")

    def _held_weight(self) -> int:
        return sum(_weight(one.batch) for one in self._held)

    def _look_for_damaged_files(self) -> None:
        data_dir = self.database.path.parent
        with suppress(OSError):
            names = files.set_aside(data_dir)
            said = f"{data_dir / files.DAMAGED} holds {', '.join(names[-10:])}." if names else ""
            if any(name.startswith(STATE) for name in names):
                said += " Settings that could not be read are back at the configured values."
            self.set_aside = said

    def ensure_open(self, *, hurried: bool = False) -> None:
        """If `hurried`, salvaging a large damaged file is left for the next call."""
        if not self._ids or self.database.damage:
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
        self.database.open(self.backup_dir, salvage_history)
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
        for parts in in_turns(self._fresh.copy(), 1 + _BATCH_SAMPLES // len(self.places)):
            merged = series.merged(parts)
            if self._held and (earlier := self._held[-1].batch.points) == merged.points:
                merged = merged._replace(points=earlier)  # one copy saves a fifth of the memory
            with self._lock:
                self._held.append(_Held(merged))
                for _ in parts:
                    self._fresh.popleft()
            self._taken += sum(map(_weight, parts))
        excess = self._held_weight() - HOLD_SAMPLES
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
                row = {"id": one.log_id, "run": self.run_id, "last_ms": max(times), "data": data}
                connection.execute(_WRITE_LOG, row)
        for one in waiting:
            one.logged = True

    def pack(self) -> None:
        """Move the log into chunks: first what earlier runs left there, and then our own part."""
        with self.database.read() as connection:
            query = select(log).where(~in_chunks, log.c.run != self.run_id).order_by(log.c.id)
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
            if self._until_log_s() <= 0:  # packing may take seconds, and the log must go on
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
