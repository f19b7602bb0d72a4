"""Reads what can still be read from a damaged state.db."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table, insert

from supervisor.store.database import connect_to_read
from supervisor.store.events import is_sound
from supervisor.store.tables import events, state

_WIDEST_GAP = 2**40


def _readable_rows(path: Path, table: Table) -> Iterator[dict[str, Any]]:
    """Past each bad page, feel for the next row that can be reached."""
    names = table.columns.keys()
    query = f"SELECT rowid, {', '.join(names)} FROM {table.name} WHERE rowid > ? ORDER BY rowid"
    with suppress(sqlite3.Error), closing(connect_to_read(path)) as source:
        source.text_factory = lambda text: text.decode(errors="replace")
        source.execute("PRAGMA writable_schema = ON")  # also lets a file that is cut short open
        last, gap = 0, 0
        while gap < _WIDEST_GAP:
            try:
                # Singly: the driver reads one row ahead, and would lose the last before a fault.
                row = source.execute(f"{query} LIMIT 1", (last + gap,)).fetchone()
            except (sqlite3.Error, UnicodeDecodeError):
                row = (last,)
            if row is None:
                return
            if row[0] > last:
                last, gap = row[0], 0
                yield dict(zip(names, row[1:], strict=True))
            else:
                gap += 1 + gap // 100


def salvage_state(path: Path) -> dict[str, str]:
    found = {}
    for row in _readable_rows(path, state):
        with suppress(ValueError, TypeError):
            json.loads(row["value"])
            if isinstance(row["key"], str) and isinstance(row["value"], str):
                found[row["key"]] = row["value"]
    return found


def salvage_events(path: Path, into: Connection) -> None:
    rows = filter(is_sound, _readable_rows(path, events))
    while some := list(islice(rows, 1000)):
        into.execute(insert(events).prefix_with("OR IGNORE"), some)
