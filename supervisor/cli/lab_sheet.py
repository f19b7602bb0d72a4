"""Dated laboratory results from a table, checked against the manual tags."""

from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import datetime, time, tzinfo
from itertools import pairwise

from supervisor.cli.lab_marks import Finding, Marks
from supervisor.engine.actions import range_of
from supervisor.engineering.numbers import DAY_S
from supervisor.engineering.units import SAME_UNITS, conversion
from supervisor.errors import InputError
from supervisor.model.action import LONGEST_COMMENT
from supervisor.model.catalog import Point
from supervisor.model.results import CLOCK_SLACK_S
from supervisor.service.lab_batch import LabResult
from supervisor.tables.cells import bare_key, is_number, key, quoted, split_units
from supervisor.tables.long_form import UNIT_NAMES, VALUE_NAMES
from supervisor.tables.sheet import Sheet
from supervisor.tables.sources import check_one_source
from supervisor.tables.times import Timeline, read_times
from supervisor.tables.zones import show_time

MOST_RESULTS = 100_000
_NO_VALUE_BELOW = -998  # -999 and -9999 mark a missing value, even of a signed quantity
_DETAILS = {
    "sampler": ("Sampler", "Sampled by", "Collected by", "採水者", "採取者", "採水担当"),
    "analyst": ("Analyst", "Analysed by", "Analyzed by", "分析者", "測定者", "分析担当"),
    "note": ("Note", "Notes", "Comment", "Comments", "備考", "メモ"),
}

# Each tag's results by row, and the columns that they were read from.
_Findings = tuple[dict[str, dict[int, Finding]], set[int]]


def names_of(tags: Mapping[str, Point]) -> dict[str, list[str]]:
    """A tag answers to its name and, if no other tag ends alike, to the part after its dot."""
    ends = [key(name.rpartition(".")[2]) for name in tags]
    return {
        name: [name, end] if ends.count(end) == 1 else [name]
        for name, end in zip(tags, ends, strict=True)
    }


def read_results(
    sheet: Sheet, tags: Mapping[str, Point], time: str | None, zone: tzinfo, now_s: float
) -> list[LabResult]:
    """Oldest first. Any mistake refuses the whole table."""
    timeline = read_times(sheet, time, zone)
    if not timeline.dated:
        raise InputError(f"{sheet.name}: results need the dates of their samples. Add a column.")
    sampled = dict(zip(timeline.rows, timeline.seconds, strict=True))
    for row, utc_s in sampled.items():
        if not DAY_S <= utc_s < now_s + 100 * 365 * DAY_S:  # `datetime` fails on wilder times
            raise _misdated(sheet, row, timeline, utc_s)
    details = {what: sheet.find(*titles) for what, titles in _DETAILS.items()}
    read = {*timeline.columns, *details.values()}
    by_tag, used = _listed(sheet, tags) or _in_columns(sheet, tags, read)
    units = sheet.titled(lambda title: bare_key(title) in UNIT_NAMES)
    no_sources = (read - {details["note"]}) | {*units, *used}
    texts = {what: sheet.texts(column) for what, column in details.items() if column is not None}
    found: dict[tuple[float, str], LabResult] = {}
    for name, own in by_tag.items():
        rows = _within_range(sheet, tags[name], {r: own[r] for r in timeline.rows if r in own})
        together = [sampled[b] - sampled[a] < DAY_S / 2 for a, b in pairwise(rows)]
        check_one_source(sheet, name, rows, together, no_sources)
        if len(found) + len(rows) > MOST_RESULTS:
            raise InputError(f"{sheet.name} has over {MOST_RESULTS:,} results, the limit.")
        dated = _sampling_times([sampled[row] for row in rows], timeline.zone or zone, zone)
        for row, (utc_s, day_only) in zip(rows, dated, strict=True):
            if sampled[row] > now_s + CLOCK_SLACK_S:
                raise _misdated(sheet, row, timeline, sampled[row])
            value, qualifier = own[row]
            # `export` puts an apostrophe before a text that could be taken for a formula.
            more = {what: c[row].removeprefix("'")[:LONGEST_COMMENT] for what, c in texts.items()}
            result = LabResult(
                tag=name, value=value, utc_s=utc_s, qualifier=qualifier, day_only=day_only, **more
            )
            first = found.setdefault((utc_s, name), result)
            if (first.value, first.qualifier) != own[row]:
                raise InputError(
                    f"{sheet.where(row)}: {name} has another result at the same time. "
                    "Keep one, or give each its time of day."
                )
    if not found:
        raise InputError(
            f"{sheet.name} has no result for a manual tag ({', '.join(tags)}). "
            f"Its columns are {quoted(sheet.columns)}. {' '.join(sheet.notes)}".rstrip()
        )
    return [found[sample] for sample in sorted(found)]


def _misdated(sheet: Sheet, row: int, timeline: Timeline, utc_s: float) -> InputError:
    return InputError(
        f"{sheet.where(row)}: a sample cannot be from {show_time(utc_s, timeline.zone)}. "
        "Check the date, --date-order and --timezone."
    )


def _sampling_times(
    seconds: list[float], written_in: tzinfo, zone: tzinfo
) -> Iterator[tuple[float, bool]]:
    """Each sample's time, and whether only its day is known. Spreadsheets write a bare date as
    midnight, so midnight counts as a time only on a day that has other samples."""
    moments = [datetime.fromtimestamp(utc_s, written_in) for utc_s in seconds]
    times_on = Counter(moment.date() for moment in set(moments))
    for utc_s, moment in zip(seconds, moments, strict=True):
        if moment.time() == time() and times_on[moment.date()] == 1:
            yield datetime.combine(moment.date(), time(12), zone).timestamp(), True
        else:
            yield utc_s, False


def _within_range(sheet: Sheet, tag: Point, findings: Mapping[int, Finding]) -> list[int]:
    """The rows that hold a result. A negative amount is a mark that there is none."""
    (low, high), rows, marks = range_of(tag), [], [""] * len(sheet)
    for row, (value, _) in findings.items():
        if low <= value <= high and (tag.span or value > _NO_VALUE_BELOW):
            rows.append(row)
        elif value < 0 <= low or value < _NO_VALUE_BELOW:
            marks[row] = f"{value:g}"
        else:
            raise InputError(
                f"{sheet.where(row)}: {tag.id} is {value:g}, outside its span of {low:g} to "
                f"{high:g}. Correct the cell, or widen the tag's span."
            )
    sheet.note_cells(marks, set(marks) - {""}, tag.id, "no value")
    return rows


def _check_units(place: str, given: str, name: str, tag: Point) -> None:
    if conversion(given, tag.units) != SAME_UNITS and key(given) not in ("", key(tag.units)):
        raise InputError(
            f"{place}: {name} is kept in {tag.units}, and the file has {given}. "
            f"Convert the values, and write {tag.units}."
        )


def _in_columns(sheet: Sheet, tags: Mapping[str, Point], read: set[int | None]) -> _Findings:
    found = ((name, sheet.find(*spellings)) for name, spellings in names_of(tags).items())
    columns = {name: column for name, column in found if column is not None}
    marks, by_tag = Marks(sheet, columns.values()), {}
    for name, column in columns.items():
        _check_units(sheet.name, sheet.units(column), name, tags[name])
        by_tag[name] = marks.findings(column, [True] * len(sheet))
    used = {*columns.values(), *marks.columns}
    if others := [t for i, t in enumerate(sheet.columns) if t and i not in used | read]:
        sheet.note(f"Left out, as no one manual tag has the name: {', '.join(others)}.")
    return by_tag, used


def _listed(sheet: Sheet, tags: Mapping[str, Point]) -> _Findings | None:
    """The results of a table with a row for each, or None if it is no such table."""
    known = {key(each): name for name, spellings in names_of(tags).items() for each in spellings}
    column = sheet.find(*VALUE_NAMES)
    if column is None:
        return None
    named = {
        place: [t if t in tags else known.get(key(t), known.get(bare_key(t))) for t in texts]
        for place in range(len(sheet.columns))
        if not sheet.looks(place, is_number) and (texts := sheet.texts(place))
    }
    tag_column = max(named, key=lambda place: sum(map(bool, named[place])), default=None)
    if tag_column is None or not any(names := named[tag_column]):
        return None
    titles, units_column = sheet.texts(tag_column), sheet.find(*UNIT_NAMES)
    units = [""] * len(sheet) if units_column is None else sheet.texts(units_column)
    stated = sheet.units(column)
    for row, name in enumerate(names):
        if name:
            given = units[row] or split_units(titles[row])[1] or stated
            _check_units(sheet.where(row), given, name, tags[name])
    marks = Marks(sheet, [column])
    findings = marks.findings(column, list(map(bool, names)))
    if others := {repr(t[:40]): 0 for t, name in zip(titles, names, strict=True) if not name}:
        sheet.note(f"Left out, as no one manual tag has the name: {', '.join([*others][:20])}.")
    by_tag = {name: {r: f for r, f in findings.items() if names[r] == name} for name in tags}
    return by_tag, {column, tag_column, *marks.columns}
