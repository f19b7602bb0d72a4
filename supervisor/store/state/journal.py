"""Writes state, events and laboratory results to state.db, in order, on a thread of its own."""

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import Connection, bindparam, delete, func, insert, select

from supervisor.model.plant_state import Event
from supervisor.model.results import Entry
from supervisor.store import files, salvage, tables
from supervisor.store.database import Damaged, Database, ReadOnly, cause
from supervisor.store.state import lab_record
from supervisor.store.state.events import EventRow, storable, to_row
from supervisor.store.worker import Setback, Worker

RETRY_S = 2.0
HOLD_EVENTS = 10_000  # while the disk fails; past this, the oldest are dropped

Changes = Mapping[str, str | None]  # None deletes a key


@dataclass
class _Write:
    changes: dict[str, str | None] = field(default_factory=dict)
    rows: list[EventRow] = field(default_factory=list)
    entries: Sequence[Entry] = ()


class Journal(Worker):
    """A save is tried until it succeeds. A commit gets one try, and its caller learns the outcome.

    Each transaction holds all saves so far, and then the commits that wait.
    """

    def __init__(self, database: Database, run: int, backup_dir: Path) -> None:
        super().__init__()
        self.failure = Setback("Cannot save")
        self._database, self._run, self._backup_dir = database, run, backup_dir
        self._dir = database.path.parent
        self._state: dict[str, str | None] = {}  # a copy, from which a damaged file is rebuilt
        self._last_id = self._lost = 0
        self._saves = _Write()
        self._commits: dict[Future[None], _Write] = {}
        self._writing = [_Write()]  # the first holds the saves
        self._writing_since_s = math.inf
        self._lock = threading.Lock()  # never held during I/O
        self._news = threading.Event()

    def open(self) -> dict[str, str]:
        """Start the thread, and return the saved state."""
        try:
            self._persist(self._load, urgent=True)
        except ReadOnly as error:  # control starts, and what it saves waits for the disk
            self.failure.why = cause(error)
            self._load_read_only()
        files.fill_reserve(self._dir)
        self.start()
        return {key: text for key, text in self._state.items() if text is not None}

    def close(self, timeout_s: float) -> None:
        self.stopping.set()
        self._news.set()
        super().close(timeout_s)

    def save(self, changes: Changes, events: Sequence[Event]) -> None:
        """Write soon, in one transaction, and keep trying if the disk fails."""
        with self._lock:
            for earlier in self._commits.values():  # it must not overwrite these newer values
                earlier.changes = {k: v for k, v in earlier.changes.items() if k not in changes}
            self._add_to_saves(_Write(dict(changes), self._rows(events)))
        if (changes or events) and not self.failure.why:
            self._news.set()

    def commit(
        self, changes: Changes, events: Sequence[Event], entries: Sequence[Entry] = ()
    ) -> Future[None]:
        """Cancelling the future, if that succeeds, withdraws the changes."""
        outcome: Future[None] = Future()
        with self._lock:
            if self.stopping.is_set():
                raise OSError("the service is stopping")
            self._commits[outcome] = _Write(dict(changes), self._rows(events), entries)
        self._news.set()
        return outcome

    @property
    def stalled_s(self) -> float:
        """How long the disk has been busy with one write."""
        return time.monotonic() - self._writing_since_s

    def unwritten(self) -> list[EventRow]:
        with self._lock:
            return self._writing[0].rows + self._saves.rows

    def _rows(self, events: Sequence[Event]) -> list[EventRow]:
        first, self._last_id = self._last_id + 1, self._last_id + len(events)
        return [to_row(event, id, self._run) for id, event in enumerate(events, first)]

    def _add_to_saves(self, later: _Write) -> None:
        """A flood of events in one cycle is kept whole, but the queue then grows no further."""
        rows = self._saves.rows
        excess = max(0, min(len(rows) + len(later.rows) - HOLD_EVENTS, len(rows), len(later.rows)))
        self._lost += excess
        del rows[:excess]
        rows += later.rows
        self._saves.changes |= later.changes

    def run(self) -> None:
        with closing(self._database):
            while not self.stopping.is_set():
                self._news.wait(RETRY_S)
                self._news.clear()
                self._attempt()
            self._attempt()

    def _attempt(self) -> None:
        with self._lock:
            commits = {f: c for f, c in self._commits.items() if f.set_running_or_notify_cancel()}
            self._writing = [self._saves, *commits.values()]
            self._saves, self._commits = _Write(), {}
        if self._writing == [_Write()] and not (self._database.damage or self.failure.why):
            return
        self._writing_since_s = time.monotonic()
        with self.failure:
            self._persist(self._write, urgent=bool(commits) or self.stopping.is_set())
            self.failure.end(f"Saving again. Events lost meanwhile: {self._lost}.")
            self._lost = 0
        with self._lock:
            if self.failure.why:
                later, self._saves = self._saves, self._writing[0]
                self._add_to_saves(later)
            self._writing = [_Write()]
        for outcome in commits:
            if self.failure.why:
                outcome.set_exception(OSError(self.failure.why))
            else:
                outcome.set_result(None)
        if not self.failure.why:
            files.fill_reserve(self._dir)
        self._writing_since_s = math.inf

    def _persist(self, work: Callable[[], None], *, urgent: bool) -> None:
        """Try again once if the file is damaged, and for as long as the reserve can make room."""
        while True:
            try:
                with suppress(Damaged):
                    return work()
                return work()
            except OSError as error:
                if isinstance(error, Damaged) or not files.release_reserve(
                    self._dir, urgent=urgent
                ):
                    raise

    def _write(self) -> None:
        changes = {key: value for each in self._writing for key, value in each.changes.items()}
        self._database.open(self._backup_dir, self._salvage)
        with self._database.write() as connection:
            if self.failure.why:  # write something, to learn whether the disk works again
                connection.exec_driver_sql("PRAGMA user_version = 0")
            _write_state(connection, changes)
            if rows := [row for each in self._writing for row in each.rows]:
                connection.execute(insert(tables.events).prefix_with("OR REPLACE"), rows)
            for each in self._writing:
                lab_record.append(connection, each.entries, self._run)
        self._state |= changes

    def _load(self) -> None:
        if self._database.damage:
            self._state = salvage.salvage_state(self._database.path)
        self._database.open(self._backup_dir, self._salvage)
        self._read()

    def _load_read_only(self) -> None:
        path = self._database.path
        try:
            if path.exists():
                self._database.is_current()  # which refuses a newer format
                self._read()
        except Damaged:
            self._state = salvage.salvage_state(path)
            events = salvage.readable_rows(path, tables.events)
            self._last_id = max((row["id"] for row in events), default=0)

    def _read(self) -> None:
        with self._database.read() as connection:
            self._state = {row.key: row.value for row in connection.execute(select(tables.state))}
            self._last_id = connection.scalar(select(func.max(tables.events.c.id))) or 0

    def _salvage(self, damaged: Path, into: Connection) -> None:
        _write_state(into, self._state)
        salvage.salvage_journal(damaged, into)
        if {"version_num": "0001"} in salvage.readable_rows(damaged, tables.versions):
            lab_record.carry_in(into)  # the new file will get no migration to do this


def _write_state(connection: Connection, changes: Changes) -> None:
    state = tables.state
    if kept := [{"key": k, "value": storable(v)} for k, v in changes.items() if v is not None]:
        connection.execute(insert(state).prefix_with("OR REPLACE"), kept)
    if gone := [{"gone": key} for key, value in changes.items() if value is None]:
        connection.execute(delete(state).where(state.c.key == bindparam("gone")), gone)
