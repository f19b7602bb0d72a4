"""The past, for the running service and for commands beside it."""

import asyncio
import math
from collections.abc import Callable, Collection, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

from sqlalchemy import select, tuple_

from supervisor.errors import InputError, RunError
from supervisor.model.catalog import Catalog
from supervisor.model.history import Cursor, Sample
from supervisor.model.plant_state import Event, EventKind
from supervisor.model.results import Entry
from supervisor.store import tables
from supervisor.store.database import HISTORY, STATE, Database
from supervisor.store.history.reader import SampleReader, span_ms
from supervisor.store.history.recorder import Recorder
from supervisor.store.pace import paced
from supervisor.store.state import lab_record
from supervisor.store.state.events import EventRow, from_row

P = ParamSpec("P")
T = TypeVar("T")
_PAGE = 10_000


class Archive(SampleReader):
    """Blocking reads. They raise OSError if a file cannot be read.

    With a catalog, laboratory results are given in the units that their tags have in it.
    """

    def __init__(
        self,
        state: Database,
        history: Database,
        catalog: Catalog | None = None,
        recorder: Recorder | None = None,
        unwritten: Callable[[], list[EventRow]] = list,
    ) -> None:
        super().__init__(history, recorder)
        self._state, self._unwritten = state, unwritten
        points = catalog.points.values() if catalog else ()
        self._tag_units = {point.id: point.units for point in points if point.tag}

    @classmethod
    def of_folder(cls, data_dir: Path, catalog: Catalog | None = None) -> "Archive":
        """Takes no lock and changes nothing, so the service may be running."""
        state, history = Database(data_dir, STATE), Database(data_dir, HISTORY)
        for database in (state, history):
            if not database.path.exists():
                raise InputError(
                    f"there is no {database.path}: the service has not run with this data_dir yet"
                )
            if not database.is_current(to_read=True):
                raise RunError(
                    f"{database.path} has an older format. Start the service once to migrate it."
                )
        return cls(state, history, catalog)

    def events(
        self,
        start_s: float,
        end_s: float,
        limit: int,
        after: Cursor | None = None,
        *,
        owner: str | None = None,
        kinds: Collection[EventKind] = (),
    ) -> tuple[list[Event], Cursor | None]:
        """A cursor is an event's time and id."""
        backward, limit = end_s < start_s, max(1, limit)
        low, high = (cast(Cursor, (time_ms, 0)) for time_ms in span_ms(start_s, end_s))
        if after:
            low, high = (low, after) if backward else ((after[0], after[1] + 1), high)
        found = {  # taken before the file is read, so that none can slip between the two
            key: row
            for row in self._unwritten()
            if low <= (key := (row["time_ms"], row["id"])) < high
            and owner in (None, row["owner"])
            and (not kinds or row["kind"] in kinds)
        }
        column = tables.events.c
        order = column.time_ms, column.id
        query = select(tables.events).where(tuple_(*order) >= low, tuple_(*order) < high)
        if owner is not None:
            query = query.where(column.owner == owner)
        if kinds:
            query = query.where(column.kind.in_([kind.value for kind in kinds]))
        query = query.order_by(*(each.desc() if backward else each for each in order))
        with self._state.read() as connection:
            rows = paced(connection.execute(query.limit(limit + 1)).mappings())
            found |= {(row["time_ms"], row["id"]): row for row in rows}
        keys = sorted(found, reverse=backward)
        page = [event for key in paced(keys[:limit]) if (event := from_row(found[key]))]
        return page, keys[limit - 1] if len(keys) > limit else None

    def results(
        self, tags: Collection[str] | None = None, start_s: float = 0, end_s: float = math.inf
    ) -> list[Entry]:
        """The laboratory record of the samples taken in a range, oldest first. Entries that were
        corrected or withdrawn are in it too."""
        with self._state.read() as connection:
            entries = lab_record.read(connection, tags, *span_ms(start_s, end_s))
        return [each.converted(self._tag_units) for each in entries] if self._tag_units else entries

    def standing(
        self, tags: Collection[str] | None = None, start_s: float = 0, end_s: float = math.inf
    ) -> dict[str, list[Entry]]:
        """By tag, the results that have been neither corrected nor withdrawn."""
        found: dict[str, list[Entry]] = {tag: [] for tag in tags or ()}
        for entry in self.results(tags, start_s, end_s):
            found.setdefault(entry.tag, []).extend([] if entry.withdrawal else [entry])
        return found

    def every_sample(
        self, point: str, start_s: float, end_s: float, page: int = _PAGE
    ) -> Iterator[Sample]:
        return _pages(partial(self.samples, point, start_s, end_s, page))

    def every_event(
        self, start_s: float, end_s: float, kinds: Collection[EventKind] = ()
    ) -> Iterator[Event]:
        return _pages(partial(self.events, start_s, end_s, _PAGE, kinds=kinds))


def results_in(data_dir: Path, catalog: Catalog | None = None) -> list[Entry]:
    """The whole laboratory record, which needs no history. It is empty until the first start."""
    state = Database(data_dir, STATE)
    if not state.path.exists():
        return []
    state.is_current()  # which refuses a newer format
    return Archive(state, Database(data_dir, HISTORY), catalog).results()


def _pages(read: Callable[[Cursor | None], tuple[list[T], Cursor | None]]) -> Iterator[T]:
    page, cursor = read(None)
    yield from page
    while cursor:
        page, cursor = read(cursor)
        yield from page


class ThreadedHistory:
    """The `History` protocol. Two threads: one long read does not hold up a short one."""

    def __init__(self, archive: Archive) -> None:
        self._threads = ThreadPoolExecutor(2, "history")
        self.close = partial(self._threads.shutdown, cancel_futures=True)
        self.samples = self._threaded(archive.samples)
        self.results = self._threaded(archive.results)
        self.buckets = self._threaded(archive.buckets)
        self.events = self._threaded(archive.events)

    def _threaded(self, read: Callable[P, T]) -> Callable[P, Coroutine[Any, Any, T]]:
        async def threaded(*args: P.args, **keywords: P.kwargs) -> T:
            return await asyncio.wrap_future(self._threads.submit(read, *args, **keywords))

        return threaded
