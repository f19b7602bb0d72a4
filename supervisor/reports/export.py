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
from statistics import fmean
from typing import BinaryIO, NamedTuple

from drivers.reading import Status
from supervisor.config.model import Config
from supervisor.errors import InputError
from supervisor.model.history import Sample
from supervisor.model.results import Result, between
from supervisor.store.archive import Archive

EXCEL_ROWS = 1_048_576
MOST_INTERVALS = 10_000_000
_CELLS_AT_ONCE = 200_000
# Also after a separator: a spreadsheet set for another country splits the row in other places.
_FORMULA_START = re.compile(r"""(^|[,;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")
_WORDS = {status: (status.quality.name.capitalize(), status.name.lower()) for status in Status}
_BOUNDS = {"": ("Good", "good"), "<": ("Good", "less_than"), ">": ("Good", "more_than")}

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


class Export(NamedTuple):
    """The tables of one range of time, each with its header first."""

    archive: Archive
    start_s: float
    end_s: float
    zone: tzinfo

    def _results(self, points: Mapping[str, str], config: Config) -> dict[str, list[Result]]:
        """For each point that takes laboratory results, those that stand. They replace its samples,
        which hold a typo for as long as it was in force, and lack a result that came late."""
        found = self.archive.standing(None)
        return {
            name: [each.converted(points).result for each in found.get(name, ())]
            for name in points
            if name not in config.polled_tags and (name in found or name in config.tags)
        }

    def samples(self, points: Mapping[str, str], config: Config) -> Iterator[Row]:
        yield ["Time", "Zone", "Millisecond", "Point", "Value", "Units", "Quality", "Status"]
        results = self._results(points, config)
        page = max(100, _CELLS_AT_ONCE // max(1, len(points)))

        def read(point: str) -> Iterable[Sample | Result]:
            if point in results:
                return between(results[point], self.start_s, self.end_s)
            return self.archive.every_sample(point, self.start_s, self.end_s, page)

        each = [zip(read(point), repeat(point)) for point in points]
        for found, point in heapq.merge(*each, key=lambda pair: pair[0][0]):
            when = *_when(found[0], self.zone), round(found[0] * 1000) % 1000
            words = _WORDS[found.status] if isinstance(found, Sample) else _BOUNDS[found.qualifier]
            yield [*when, point, found.value, points[point], *words]

    def means(self, points: Mapping[str, str], config: Config, interval_s: int) -> Iterator[Row]:
        yield ["Time", "Zone", *(f"{p} ({units})" if units else p for p, units in points.items())]
        results = self._results(points, config)
        for low_s, high_s, step_s in self._windows(interval_s, len(points)):
            columns = [self.archive.buckets(point, low_s, high_s, step_s) for point in points]
            for buckets in zip(*columns, strict=True):
                means = {point: bucket.mean for point, bucket in zip(points, buckets, strict=True)}
                from_s = buckets[0].utc_s
                for point, standing in results.items():
                    within = between(standing, from_s, min(from_s + step_s, high_s))
                    means[point] = fmean(each.value for each in within) if within else math.nan
                yield [*_when(from_s, self.zone), *means.values()]

    def _windows(self, interval_s: int, points: int) -> Iterator[tuple[float, float, float]]:
        """Stretches small enough to hold. Whole days follow the calendar across summer time."""
        start_s = self.start_s
        while start_s < self.end_s:
            if interval_s % 86400:
                step_s = float(interval_s)
                next_s = start_s + interval_s * max(1, _CELLS_AT_ONCE // max(1, points))
            else:
                later = datetime.fromtimestamp(start_s, self.zone) + timedelta(seconds=interval_s)
                step_s, next_s = math.inf, later.timestamp()
            yield start_s, min(next_s, self.end_s), step_s
            start_s = next_s

    def events(self) -> Iterator[Row]:
        yield ["Time", "Zone", "Kind", "Owner", "Source", "Severity", "User", "Message", "Data"]
        for event in self.archive.every_event(self.start_s, self.end_s):
            data = json.dumps(event.data, ensure_ascii=False) if event.data else ""
            about: Row = [event.kind.value, event.owner, event.source, event.severity, event.user]
            yield [*_when(event.utc_s, self.zone), *about, event.message, data]

    def lab_record(self) -> Iterator[Row]:
        yield [
            *("Sampled", "Tag", "Qualifier", "Value", "Units", "Sampler", "Analyst", "Note"),
            *("Entered", "Entered by", "State", "Withdrawn", "Withdrawn by", "Reason"),
        ]
        for entry in self.archive.results(None, self.start_s, self.end_s):
            tag, result, user, sampler, analyst, note, ended, units = entry
            # With its seconds, so that `lab import` finds the same sample again.
            sampled = _when(result.sampled_utc_s, self.zone)[0][: 10 if result.day_only else None]
            row: Row = [sampled, tag, result.qualifier, result.value, units, sampler, analyst, note]
            row += [_when(result.entered_utc_s, self.zone)[0], user, entry.state]
            taken_back = ended and (_when(ended.utc_s, self.zone)[0], ended.user, ended.reason)
            yield [*row, *(taken_back or ("", "", ""))]


@lru_cache(maxsize=4096)
def _cell(cell: str | float, decimal_comma: bool) -> str:
    if isinstance(cell, str):
        return _FORMULA_START.sub(r"\1'", cell)
    number = f"{cell + 0:.15g}" if math.isfinite(cell) else ""
    return number.replace(".", ",") if decimal_comma else number


def write_csv(rows: Iterable[Row], file: BinaryIO, *, decimal_comma: bool) -> int:
    """Returns the number of rows, with the header."""
    # Without the byte-order mark, Excel assumes the PC's own code page.
    text = codecs.getwriter("utf-8-sig")(file)
    writer = csv.writer(text, delimiter=";" if decimal_comma else ",")
    count = 0
    for row in rows:
        writer.writerow([_cell(cell, decimal_comma) for cell in row])
        count += 1
    return count
