"""Events as rows of state.db."""

import json
import math
from collections.abc import Mapping
from typing import Any

from supervisor.model.plant_state import Event, EventKind
from supervisor.store.history.series import to_ms

EventRow = Mapping[Any, Any]
_TEXTS = ("kind", "owner", "source", "message", "user")


def storable(text: str) -> str:
    """A client's text may hold what SQLite or PostgreSQL would refuse, and block all after it."""
    return text.encode(errors="replace").decode().replace("\0", "\ufffd")


def _json_value(value: object) -> object:
    finite = isinstance(value, float) and math.isfinite(value)
    return value if finite or isinstance(value, int | None) else storable(str(value))


def to_row(event: Event, id: int, run: int) -> EventRow:
    data = {storable(key): _json_value(value) for key, value in event.data.items()}
    row = {name: storable(getattr(event, name)) for name in _TEXTS}
    numbers = {"id": id, "run": run, "time_ms": to_ms(event.utc_s), "severity": int(event.severity)}
    return row | numbers | {"data": json.dumps(data, ensure_ascii=False)}


def from_row(row: EventRow) -> Event | None:
    """None if the row is spoilt, which must not hide the others."""
    try:
        fields = {name: row[name] for name in (*_TEXTS, "severity")}
        fields |= {"kind": EventKind(row["kind"]), "data": json.loads(row["data"])}
        return Event(row["time_ms"] / 1000, **fields)
    except (ValueError, TypeError):
        return None
