"""History as CSV that Excel opens rightly, and in which no text can become a formula."""

import codecs
import csv
import heapq
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta, tzinfo
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import repeat
from typing import BinaryIO

from drivers.reading import Status
from supervisor.errors import InputError
from supervisor.store.archive import Archive

EXCEL_ROWS = 1_048_576
MOST_INTERVALS = 10_000_000
_CELLS_AT_ONCE = 200_000
# Also after a separator: a spreadsheet set for another country splits the row in other places.
_FORMULA_START = re.compile(r"""(^|[,;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")
_WORDS = {status: (status.quality.name.capitalize(), status.name.lower()) for status in Status}

Row = list[str | float]


def choose_points(units: Mapping[str, str], patterns: list[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for pattern in patterns or ["*"]:
        names = [pattern] if pattern in units else [n for n in units if fnmatchcase(n, pattern)]
        if patterns and not names:
            folded = {name.casefold(): name for name in units}
            close = [folded[name] for name in get_close_matches(pattern.casefold(), folded)]
            hint = f"Did you mean {' or '.join(close)}?" if close else "Leave it out to get all."
            raise InputError(f"--point {pattern}: no such point is on record. {hint}")
        chosen |= {name: units[name] for name in names}
    return chosen


@lru_cache(maxsize=16)
def _when(utc_s: float, zone: tzinfo) -> tuple[str, str]:
    """Excel takes no offset in a time, and shows one with a fraction as minutes and seconds."""
    local = datetime.fromtimestamp(utc_s, zone).isoformat(" ", "seconds")
    return local[:19], f"UTC{local[19:]}"


def sample_rows(
    archive: Archive, points: Mapping[str, str], start_s: float, end_s: float, zone: tzinfo
) -> Iterator[Row]:
    yield ["Time", "Zone", "Millisecond", "Point", "Value", "Units", "Quality", "Status"]
    page = max(100, _CELLS_AT_ONCE // max(1, len(points)))
    each = [zip(archive.every_sample(p, start_s, end_s, page), repeat(p)) for p in points]
    for (utc_s, value, status), point in heapq.merge(*each, key=lambda pair: pair[0].utc_s):
        milliseconds = round(utc_s * 1000) % 1000
        yield [*_when(utc_s, zone), milliseconds, point, value, points[point], *_WORDS[status]]


def mean_rows(
    archive: Archive,
    points: Mapping[str, str],
    start_s: float,
    end_s: float,
    zone: tzinfo,
    interval_s: int,
) -> Iterator[Row]:
    yield ["Time", "Zone", *(f"{p} ({units})" if units else p for p, units in points.items())]
    for low_s, high_s, step_s in _windows(start_s, end_s, zone, interval_s, len(points)):
        columns = [archive.buckets(point, low_s, high_s, step_s) for point in points]
        for buckets in zip(*columns, strict=True):
            yield [*_when(buckets[0].utc_s, zone), *(bucket.mean for bucket in buckets)]


def _windows(
    start_s: float, end_s: float, zone: tzinfo, interval_s: int, points: int
) -> Iterator[tuple[float, float, float]]:
    """Stretches small enough to hold. Whole days follow the calendar across summer time."""
    while start_s < end_s:
        if interval_s % 86400:
            step_s = float(interval_s)
            next_s = start_s + interval_s * max(1, _CELLS_AT_ONCE // max(1, points))
        else:
            later = datetime.fromtimestamp(start_s, zone) + timedelta(seconds=interval_s)
            step_s, next_s = math.inf, later.timestamp()
        yield start_s, min(next_s, end_s), step_s
        start_s = next_s


def event_rows(archive: Archive, start_s: float, end_s: float, zone: tzinfo) -> Iterator[Row]:
    yield ["Time", "Zone", "Kind", "Owner", "Source", "Severity", "User", "Message", "Data"]
    for event in archive.every_event(start_s, end_s):
        data = json.dumps(event.data, ensure_ascii=False) if event.data else ""
        about: Row = [event.kind.value, event.owner, event.source, event.severity, event.user]
        yield [*_when(event.utc_s, zone), *about, event.message, data]


@lru_cache(maxsize=4096)
def _cell(cell: str | float, decimal_comma: bool) -> str:
    if isinstance(cell, str):
        return _FORMULA_START.sub(r"\1'", cell)
    number = f"{cell + 0:.15g}" if math.isfinite(cell) else ""
    return number.replace(".", ",") if decimal_comma else number


def write_csv(rows: Iterable[Row], file: BinaryIO, *, decimal_comma: bool) -> int:
    """Returns the number of rows, with the header."""
    # Without the byte-order mark, Excel assumes the PC's own code page.
    writer = csv.writer(
        codecs.getwriter("utf-8-sig")(file), delimiter=";" if decimal_comma else ","
    )
    count = 0
    for row in rows:
        writer.writerow([_cell(cell, decimal_comma) for cell in row])
        count += 1
    return count
