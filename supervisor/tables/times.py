"""The time of each row of a table, in order."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, tzinfo
from itertools import compress, count, pairwise
from typing import Literal, NamedTuple

from supervisor.engineering.numbers import DAY_S, HOUR_S
from supervisor.errors import InputError
from supervisor.tables import dates
from supervisor.tables.cells import bare_key, is_number, key
from supervisor.tables.sheet import Sheet
from supervisor.tables.zones import check_summer_time, moment_of, to_utc, zone_named

_SERIAL_1970 = 25569  # a spreadsheet's number for 1 January 1970
_HOURS_AND_MINUTES = {n for n in range(2401) if n % 100 < 60}
_UNIT_S = {"d": DAY_S, "h": HOUR_S, "m": 60, "s": 1}  # by the first letter
_ELAPSED_NAME = re.compile(
    r"(?:t|time|elapsed(?:time)?)?(d|days?|h|hrs?|hours?|min|minutes?|s|sec|seconds?)"
)
_EDGE = re.compile(r"(start|stop|end|from|to)(time|date)?")
_SAMPLED = re.compile(r"samp|collect|probenahme|採水|採取")  # not the day of receipt or report
_OF_SAMPLE = re.compile(r"^(samp(le|led|ling)?|collect(ed|ion)?|採水|採取)|(sampled|collected)$")
_FIRST_PART = {"dmy": "day", "mdy": "month", "ymd": "year"}
_ZONE_IN_NAME = re.compile(r"\b(?:UTC|GMT)(?: ?[+-]\d\d?(?::?\d\d)?)?", re.IGNORECASE)

# Each row's seconds, and what they count from. "UTC" is for cells that carry their own offsets.
_Times = tuple[list[float], Literal["wall clock", "UTC", "elapsed"]]


class Timeline(NamedTuple):
    """A table's rows in the order of their times."""

    seconds: list[float]  # ascending; since 1970 if dated. Equal times keep the order of logging
    rows: list[int]  # the sheet's row for each
    dated: bool
    zone: tzinfo | None  # None if unknown: `seconds` then count the file's clock as UTC
    columns: tuple[int, int | None]  # that the times were read from


def read_times(sheet: Sheet, column: str | None = None, zone: tzinfo | None = None) -> Timeline:
    """`zone` is the clock's where neither the file nor the sheet's dialect names one."""
    first, second = _time_columns(sheet, column)
    read = _from_numbers if sheet.looks(first, is_number) else _from_text
    seconds, origin = read(sheet, first, second)
    rows, dated = list(range(len(sheet))), origin != "elapsed"
    if sum((a > b) - (a < b) for a, b in pairwise(seconds)) > 0:
        seconds.reverse()
        rows.reverse()
    titled = _ZONE_IN_NAME.search(sheet.columns[first])
    if name := sheet.dialect.timezone or (titled and titled[0].upper()):
        zone = zone_named(name)
    if origin == "UTC":
        zone = zone or UTC
    elif dated and zone:
        seconds = to_utc(sheet, seconds, rows, zone)
    elif dated:
        check_summer_time(sheet, seconds, rows)
    if back := [rows[i + 1] for i, (a, b) in enumerate(pairwise(seconds)) if b < a]:
        if not dated:
            raise InputError(
                f"{sheet.where(back[0])}: the time steps back. "
                "Add a column of dates, or give --date."
            )
        sheet.note(
            f"The time steps back {len(back):,} time(s), first at row "
            f"{sheet.row_numbers[back[0]]}: the rows were put in order."
        )
        order = sorted(range(len(rows)), key=seconds.__getitem__)
        seconds, rows = [seconds[i] for i in order], [rows[i] for i in order]
    return Timeline(seconds, rows, dated, zone if dated else None, (first, second))


def _time_columns(sheet: Sheet, name: str | None) -> tuple[int, int | None]:
    """The column of dates or times, and the one that adds the time of day to bare dates."""
    bare = [bare_key(title) for title in sheet.columns]
    numeric, clocks = sheet.holding(is_number), sheet.holding(dates.is_clock)
    dated = sheet.holding(dates.is_date) or [i for i in numeric if dates.DATE_NAME.search(bare[i])]
    if name is not None:
        first = sheet.column(name)
        if first in clocks and dated:
            return min(dated, key=lambda i: abs(i - first)), first
    else:
        found = dated or clocks or [i for i in numeric if _elapsed_unit(sheet, i)]
        found = found or [i for i in numeric if i == 0 and _is_serial(sheet.numbers(i))]
        if not found:
            raise InputError(
                f"{sheet.name}: no column holds dates or times that can be read. Name it with "
                "--time, and write times like 2024-04-01 06:05."
            )
        # A query's start and stop are dates too, but the same in every row.
        fixed = {i for i in found if len(set(sheet.texts(i, 20))) == 1 and _EDGE.fullmatch(bare[i])}
        found = [i for i in found if i not in numeric and _SAMPLED.search(bare[i])][:1] + found
        first = min(
            found, key=lambda i: (i in fixed, not re.search("date|日", bare[i]) and i in numeric)
        )
        if len(set(found)) > 1 and first not in numeric:
            sheet.note(f"Times are from {sheet.columns[first]!r}. To use another, give --time.")
    clocks += [i for i in numeric if dates.CLOCK_NAME.fullmatch(_OF_SAMPLE.sub("", bare[i]))]
    others = [i for i in clocks if i != first]
    if not others or any(dates.split_stamp(text)[1].strip("0:") for text in sheet.texts(first, 50)):
        return first, None
    return first, min(others, key=lambda i: abs(i - first - 0.5))


def _elapsed_unit(sheet: Sheet, column: int) -> int | None:
    """Seconds in the unit of a column such as `t_d`, `minutes` or `Time (h)`."""
    bare = bare_key(sheet.columns[column])
    with_units = bare + key(sheet.units(column))
    found = _ELAPSED_NAME.fullmatch(with_units) or _ELAPSED_NAME.fullmatch(bare)
    return _UNIT_S[found[1][0]] if found else None


def _refuse_first(sheet: Sheet, column: int, is_unreadable: Iterable[bool]) -> None:
    """Name the first row whose time cannot be read, if there is one."""
    if (row := next(compress(count(), is_unreadable), None)) is not None:
        text = sheet.cells(row)[column]
        problem = f"{text[:40]!r} cannot be read as a time" if text else "the time is empty"
        raise InputError(f"{sheet.where(row)}: {problem}. Correct the cell, or delete the row.")


def _from_numbers(sheet: Sheet, first: int, second: int | None) -> _Times:
    values = sheet.numbers(first)
    _refuse_first(sheet, first, map(math.isnan, values))
    low, high = min(values), max(values)
    unit = _elapsed_unit(sheet, first)
    if _is_serial(values) and unit in (None, DAY_S):
        day = moment_of((low - _SERIAL_1970) * DAY_S)
        sheet.note(f"The times are read as a spreadsheet's day numbers, from {day:%Y-%m-%d}.")
        if second is not None and not any(value % 1 for value in values):
            pairs = zip(values, _times_of_day(sheet, second), strict=True)
            return [(serial - _SERIAL_1970) * DAY_S + s for serial, s in pairs], "wall clock"
        return [s - _SERIAL_1970 * DAY_S for s in _seconds_of(values)], "wall clock"
    if unit is None and any(19e6 < low / shift <= high / shift < 21e6 for shift in (1, 1e4, 1e6)):
        return _from_text(sheet, first, second)  # 20240401, perhaps with 0605 or 060500
    for per_s in (1, 1e3, 1e6, 1e9):
        if 5e8 < low / per_s <= high / per_s < 5e9:
            return [value / per_s for value in values], "UTC"
    if unit is None or (high - low) * unit > 5e9:
        raise InputError(
            f"{sheet.name}: {sheet.columns[first]!r} holds numbers, but not a spreadsheet's days "
            "throughout. If they are elapsed time, put the unit in the name, as in 'Time (min)'."
        )
    return [round(value * unit, 2) for value in values], "elapsed"


def _is_serial(values: list[float]) -> bool:
    return all(20_000 < value < 80_000 for value in values)  # 1954 to 2119


def _seconds_of(days: list[float]) -> list[float]:
    """To the second, or to the minute if the days were cut to four decimals, which is 8.6 s."""
    by_minute = all(abs(round(round(day * 1440) / 1440, 4) - day) < 1e-9 for day in days)
    step_s = 60.0 if by_minute else 1.0
    return [round(day * DAY_S / step_s) * step_s for day in days]


def _times_of_day(sheet: Sheet, column: int) -> list[float]:
    if sheet.looks(column, is_number):
        fractions = sheet.numbers(column)
        # A laboratory may leave the time out, and the date then stands alone.
        if _OF_SAMPLE.search(key(sheet.columns[column])):
            fractions = [0.0 if math.isnan(each) else each for each in fractions]
        _refuse_first(sheet, column, map(math.isnan, fractions))
        if max(fractions) > 1 and all(hour in range(25) for hour in set(fractions)):
            sheet.note(f"{sheet.columns[column]!r} is read as the hour of the day.")
            return [hour * HOUR_S for hour in fractions]
        if max(fractions) > 1 and set(fractions) <= _HOURS_AND_MINUTES:
            sheet.note(f"{sheet.columns[column]!r} is read as hours and minutes: 830 is 08:30.")
            return [each // 100 * HOUR_S + each % 100 * 60 for each in fractions]
        _refuse_first(sheet, column, (not 0 <= each <= 1 for each in fractions))
        return _seconds_of(fractions)
    texts = [dates.split_stamp(text)[1] or text for text in sheet.texts(column)]
    clocks = _clocks(sheet, texts, column)
    return [clocks[text][0] for text in texts]


def _clocks(sheet: Sheet, texts: list[str], column: int) -> dict[str, tuple[float, int | None]]:
    # Excel writes midnight as a bare date.
    read = {text: dates.clock(text) if text else (0.0, None) for text in dict.fromkeys(texts)}
    if None in read.values():
        _refuse_first(sheet, column, (read[text] is None for text in texts))
    return {text: clock for text, clock in read.items() if clock}


def _from_text(sheet: Sheet, first: int, second: int | None) -> _Times:
    day_texts, clock_texts = dates.split_stamps(sheet.texts(first))
    if not any(day_texts):
        _refuse_first(sheet, first, (not text for text in clock_texts))
        return _times_of_day(sheet, first), "elapsed"
    days = _days(sheet, day_texts, first)
    if second is not None:
        pairs = zip(day_texts, _times_of_day(sheet, second), strict=True)
        return [days[day] * DAY_S + since for day, since in pairs], "wall clock"
    clocks = _clocks(sheet, clock_texts, first)
    local = [text for text, (_, ahead) in clocks.items() if ahead is None]
    if 0 < len(local) < len(clocks):
        raise InputError(
            f"{sheet.where(clock_texts.index(local[0]))}: this time has no offset from UTC, and "
            "others have. Write them all alike."
        )
    shift = {text: since - (ahead or 0) for text, (since, ahead) in clocks.items()}
    seconds = [days[day] * DAY_S + shift[t] for day, t in zip(day_texts, clock_texts, strict=True)]
    return seconds, "wall clock" if local else "UTC"


def _days(sheet: Sheet, texts: list[str], column: int) -> dict[str, int]:
    distinct = list(dict.fromkeys(texts))
    told = sheet.dialect.date_order
    orders = (told,) if told else dates.ORDERS
    if not told and all(re.fullmatch(r"\d\d?\.\d\d?\.\d{4}( .*)?", text) for text in distinct):
        orders = ("dmy",)  # no locale puts the month first between dots
    readings = {order: [dates.days(text, order) for text in distinct] for order in orders}
    whole = {order: days for order, days in readings.items() if None not in days}
    shown = dates.order_shown(f"{sheet.columns[column]} {sheet.units_row[column]}")
    if shown in whole and len(whole) > 1:
        sheet.note(f"Dates are read as {shown}, as their heading says. If not, give --date-order.")
        whole = {shown: whole[shown]}
    if not whole:
        best = min(readings.values(), key=lambda days: days.count(None))
        wrong = distinct[best.index(None)]
        _refuse_first(sheet, column, (text == wrong for text in texts))
    for text, *days in zip(distinct, *whole.values(), strict=True):
        if len(set(days)) > 1:
            options = " or ".join(f"--date-order {order}" for order in whole)
            parts = " or the ".join(_FIRST_PART[order] for order in whole)
            raise InputError(
                f"{sheet.where(texts.index(text))}: {text!r} could have the {parts} first, and no "
                f"other date settles it. Give {options}."
            )
    chosen = next(iter(whole.values()))
    return {text: day for text, day in zip(distinct, chosen, strict=True) if day is not None}
