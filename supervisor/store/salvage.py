"""Reads what can still be read from a damaged database."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table, insert, select, update

from supervisor.store import files
from supervisor.store.database import connect_to_read
from supervisor.store.history.packing import Unreadable, unpack
from supervisor.store.history.series import TYPECODES, Batch
from supervisor.store.pace import give_way, in_turns
from supervisor.store.state.events import from_row
from supervisor.store.tables import chunks, events, log, packed, points, results, state

_WIDEST_GAP = 2**40


def readable_rows(path: Path, table: Table) -> Iterator[dict[str, Any]]:
    """After a damaged page, try row ids ever further ahead until one can be read."""
    names = table.columns.keys()
    query = f"SELECT rowid, {', '.join(names)} FROM {table.name} WHERE rowid >= ? ORDER BY rowid"
    with suppress(sqlite3.Error), closing(connect_to_read(path)) as source:
        source.text_factory = lambda text: text.decode(errors="replace")
        source.execute("PRAGMA writable_schema = ON")  # also lets a file that is cut short open
        last, gap = 0, 0
        while gap < _WIDEST_GAP:
            try:
                # Read one row at a time: the driver reads ahead, and would lose the last good one.
                row = source.execute(f"{query} LIMIT 1", (last + 1 + gap,)).fetchone()
            except (sqlite3.Error, UnicodeDecodeError):
                row = (last,)
            if row is None:
                return
            if row[0] > last:
                last, gap = row[0], 0
                yield dict(zip(names, row[1:], strict=True))
            else:
                gap += 1 + gap // 100


def salvage_state(path: Path) -> dict[str, str | None]:
    found = {}
    for row in _well_typed(path, state):
        with suppress(ValueError):
            json.loads(row["value"])
            found[row["key"]] = row["value"]
    return found


def salvage_journal(path: Path, into: Connection) -> None:
    """The events and the laboratory record."""
    _insert(into, events, filter(from_row, readable_rows(path, events)))
    _insert(into, results, _well_typed(path, results))


def salvage_history(path: Path, into: Connection) -> None:
    """Samples of a point whose name is lost are dropped, since its id will be used again."""
    if not path.exists():
        return
    _insert(into, points, _well_typed(path, points))
    known = set(into.scalars(select(points.c.id)))
    roomy = files.spare_bytes(path.parent) > path.stat().st_size
    # If room is short, keep only the roll-ups: they cover years, and the samples only weeks.
    named = (row for row in _well_typed(path, chunks) if row["point"] in known)
    wanted = (row for row in named if roomy or row["step_s"])
    _insert(into, chunks, takewhile(lambda _: files.spare_bytes(path.parent) > 0, wanted))
    # The log is of use only with `packed`, which says which of its rows are in chunks already.
    if roomy and (mark := next(_well_typed(path, packed), None)):
        into.execute(update(packed).values(mark))
        _insert(into, log, (row for row in _well_typed(path, log) if _is_of(known, row["data"])))


def _well_typed(path: Path, table: Table) -> Iterator[dict[str, Any]]:
    types = {column.name: column.type.python_type for column in table.columns}
    optional = {column.name for column in table.columns if column.nullable}
    for row in readable_rows(path, table):
        give_way()
        wrong = (name for name, kind in types.items() if not isinstance(row[name], kind))
        if all(name in optional and row[name] is None for name in wrong):
            yield row


def _is_of(known_points: set[int], batch: bytes) -> bool:
    with suppress(Unreadable):
        return known_points.issuperset(unpack(batch, TYPECODES[Batch])[-1])
    return False


def _insert(into: Connection, table: Table, rows: Iterable[dict[str, Any]]) -> None:
    for some in in_turns(rows, 100):
        into.execute(insert(table).prefix_with("OR IGNORE"), some)
