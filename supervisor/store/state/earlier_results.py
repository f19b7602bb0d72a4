"""Finds the laboratory results in a state.db of format 0001, which had no record of them.

The audit trail has every entry that has not expired. The saved state has each tag's latest.
The first release audited a sampling time only for a sheet's results, and only in the comment.
"""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, text

from supervisor.model.results import Entry, Result
from supervisor.store.database import HISTORY, Database
from supervisor.store.history.reader import SampleReader
from supervisor.store.history.series import DAY_MS

_FROM_A_SHEET = re.compile(r"sampled (\d{4}-\d\d-\d\d \d\d:\d\d) UTC, (from .*)")
_ANALYSER_READ = re.compile(r"where the analyser read (\S+):")
_AUDITS = text(
    "SELECT time_ms, user, source, message, data FROM events WHERE kind = 'audit' ORDER BY id"
)

_RAW_MS = 35 * DAY_MS  # by default, the history keeps every sample for this long


@dataclass
class _Found:
    tag: str
    value: float
    sampled_ms: int
    entered_ms: int
    user: str = ""
    note: str = ""
    analyser_read: float | None = None

    def entry(self, units: str) -> Entry:
        sampled_s, entered_s = self.sampled_ms / 1000, self.entered_ms / 1000
        result = Result(sampled_s, self.value, "", False, entered_s, self.analyser_read)
        return Entry(self.tag, result, self.user, note=self.note, units=units)


def earlier_results(connection: Connection) -> list[Entry]:
    """In the order in which they were entered."""
    latest = _latest(connection)
    rows: list[_Found] = []
    for time_ms, user, source, message, data in connection.execute(_AUDITS):
        with suppress(ValueError, TypeError, KeyError):  # a spoilt row must not stop an upgrade
            data = json.loads(data)
            if "refused" in data:
                continue
            if source.endswith(".ClearCorrection") and data["new"]:
                for row in rows:
                    if row.tag == source.replace(".ClearCorrection", ".Lab"):
                        row.analyser_read = None
            elif source in latest or "sampled_utc_s" in data:
                rows.append(_audited(time_ms, user, source, message, data))
    folder = Path(connection.execute(text("PRAGMA database_list")).all()[0].file).parent
    history = SampleReader(Database(folder, HISTORY))
    units: dict[str, str] = {}
    for tag, (value, sampled_ms) in latest.items():
        own = [row for row in rows if row.tag == tag]
        with suppress(OSError):
            units = units or history.units()
            _date_by_history(own, history)
        if own and own[-1].value == value:
            own[-1].sampled_ms = sampled_ms
        elif value is not None:
            rows.append(_Found(tag, value, sampled_ms, sampled_ms))
        _keep_in_order(own)
    return [row.entry(units.get(row.tag, "")) for row in rows]


def _date_by_history(rows: list[_Found], history: SampleReader) -> None:
    """A result went into the history at its sampling time, and was then repeated while in force."""
    in_force_until_ms: dict[float, int] = {}  # for each value
    for before, row in zip([None, *rows], rows, strict=False):
        entered_ms, value = row.entered_ms, row.value
        if before:
            in_force_until_ms[before.value] = entered_ms
        if row.sampled_ms == entered_ms > rows[-1].entered_ms - _RAW_MS:
            since_ms = max(entered_ms - _RAW_MS, in_force_until_ms.get(value, 0))
            samples, _ = history.samples(row.tag, since_ms / 1000, entered_ms / 1000, 100_000)
            found = (round(each.utc_s * 1000) for each in samples if each.value == value)
            row.sampled_ms = next(found, entered_ms)


def _keep_in_order(rows: list[_Found]) -> None:
    """Earlier releases took results only in the order of sampling. A result that seems out of
    order either corrected the one before it, and gets its time, or is put just before the next."""
    for place in reversed(range(len(rows) - 1)):
        row, next_ms = rows[place], rows[place + 1].sampled_ms
        if row.sampled_ms == row.entered_ms > next_ms:
            before = rows[place - 1]
            corrects = place > 0 and before.sampled_ms < next_ms < before.entered_ms
            row.sampled_ms = before.sampled_ms if corrects else next_ms - 1


def _latest(connection: Connection) -> dict[str, tuple[float | None, int]]:
    """The value in force and its sampling time, for each point that has ever had a result."""
    saved = {}
    for key, value in connection.execute(text("SELECT key, value FROM state")):
        with suppress(ValueError, TypeError, KeyError):
            saved[key.removeprefix("setting:")] = float(json.loads(value)["value"])
    latest = {}
    for name in (key.removesuffix(".Sampled") for key in saved if key.endswith(".Sampled")):
        is_analyser = f"{name}.Lab" in saved and f"{name}.Lab.Sampled" not in saved
        tag = f"{name}.Lab" if is_analyser else name
        latest[tag] = saved.get(tag), round(saved[f"{name}.Sampled"] * 1000)
    return latest


def _audited(time_ms: int, user: str, tag: str, message: str, data: dict[str, Any]) -> _Found:
    sampled_s, note = time_ms / 1000, data.get("comment", "")
    if sheet := _FROM_A_SHEET.fullmatch(note):
        sampled_s, note = datetime.fromisoformat(f"{sheet[1]}Z").timestamp(), sheet[2]
    sampled_ms = round(data.get("sampled_utc_s", sampled_s) * 1000)
    read = float(said[1]) if (said := _ANALYSER_READ.search(message)) else None
    return _Found(tag, float(data["new"]), sampled_ms, time_ms, user, note, read)
