"""Sheets laid out for people, brought to the form of a log: one row a time, each with its date."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise, zip_longest

from supervisor.engineering.numbers import DAY_S
from supervisor.errors import InputError
from supervisor.tables import dates
from supervisor.tables.cells import bare_key, is_number, is_summary, key, plain, quoted, squeezed
from supervisor.tables.dates import is_clock, is_date
from supervisor.tables.loggers import since_trigger
from supervisor.tables.sheet import Row, Rows, Sheet
from supervisor.tables.sources import names_a_source, second_table

_DATE_IN_TEXT = re.compile(
    r"(?<![\d.])(?:\d{2,4} ?年 ?\d\d? ?月 ?\d\d? ?日|\d{1,4}([-/.])\w{1,3}\1\d{1,4}(?![\d.])"
    r"|\d\d?\.? [a-z]{3,9},? \d{4}|[a-z]{3,9} \d\d?, \d{4}|(?:19|20)\d{6}(?!\d))",
    re.IGNORECASE,
)
_MONTH_IN_TEXT = re.compile(r"(\d{4}) ?(?:年(度)?(?: ?(\d\d?) ?月)?|[-/.](\d\d?)(?![-/.\d]))")
_PRINTED = re.compile(r"(出力|印刷|作成|発行|print|export|creat|generat)\D*$", re.IGNORECASE)
_HOUR = re.compile(
    r"(\d\d?)(?:[:時h](\d\d)?(?:分|:00)?)?(?: ?[-~〜] ?\d\d?(?:[:時](?:\d\d)?分?)?)?"
)
_DAY = re.compile(r"(?:(\d\d?)月 ?)?(\d\d?)日?(?: ?\(.\))?")
_SERIAL_DAY_1 = re.compile(r"1900\D0?1\D0?1(?: (\d.*))?")  # a spreadsheet's 24:00 and later
_SERIAL = re.compile(r"\d{5,}([.,]\d+)?")  # a spreadsheet's days, or Unix time
_DAY_NAMES = ("日", "日付", "月日", "採水日", "測定日", "day", "date")
_PARTS = (("year", "年"), ("month", "月"), ("day", "日"))
_PARTS_OF_DAY = (("hour", "時"), ("minute", "min", "分"), ("second", "sec", "秒"))


def upright(sheet: Sheet, rows: list[Row], expect: Sequence[str]) -> list[Row]:
    """A table whose dates or hours run across the top, turned so that they run down."""
    wanted = set(map(key, expect))
    for index, (number, cells) in enumerate(rows):
        timed = [i for i, cell in enumerate(cells) if dates.is_time(cell)]
        below = [row for _, row in rows[index + 1 :]]
        figures = [row for row in below if any(is_number(_cell(row, i)) for i in timed)]
        listed = any(bare_key(cell) in wanted for row in figures for cell in row)
        across = figures and (listed or (timed[0] and len(timed) > 2))
        if across and 2 * sum(_is_time(row, range(len(row))) for row in below) < len(below):
            sheet.note(
                f"The times run across row {number}, so each column is read as a row, and "
                "messages give its number as a row's."
            )
            turned = list(enumerate(map(list, zip_longest(cells, *below, fillvalue="")), 1))
            if not timed[0]:  # the names are on the right
                turned.reverse()
            return [*rows[:index], *(row for row in turned if any(row[1]))]
        if below and any(map(is_number, cells)) and _is_time(below[0], timed):
            break  # the data have begun, and run down
    return rows


def _is_time(cells: Sequence[str], columns: Sequence[int]) -> bool:
    return any(is_date(text := _cell(cells, column)) or is_clock(text) for column in columns)


def dated(sheet: Sheet, rows: Rows) -> tuple[Rows, int | None]:
    """The rows, each with the date that the sheet states once or in parts, and its column.
    A column may be added to the sheet for it."""
    names, opening = list(map(bare_key, sheet.columns)), sheet.cells(0)

    def first(test: Callable[[str], object], among: Iterable[int]) -> int | None:
        return next((i for i in among if sheet.looks(i, lambda text: test(plain(text)))), None)

    if triggered := since_trigger(sheet, rows):
        return triggered, 0
    every = range(len(names))
    clock = first(is_clock, every)
    date = first(_is_any_date, (i for i in every if _is_any_date(opening[i])))
    if date is None:
        date = first(_SERIAL.fullmatch, (i for i in every if dates.DATE_NAME.search(names[i])))
    if date is not None:
        if dates.split_stamp(opening[date])[1].strip("0:"):
            clock = None  # the date's own cell has the time
        elif clock is None:
            clock = first(_HOUR.fullmatch, (i for i in every if dates.CLOCK_NAME.search(names[i])))
        if clock is not None:
            way = -1 if _falls(map(plain, sheet.texts(clock))) else 1
            rows = _carried(sheet, rows, date, clock, way=way)
        elif sheet.titled(names_a_source) and not all(sheet.texts(date)):
            rows = _carried(sheet, rows, date, None)
        return rows, date
    parts = [next((i for i in every if names[i] in part), None) for part in _PARTS + _PARTS_OF_DAY]
    if None not in parts[:3]:
        return _from_parts(rows, parts, _add_column(sheet)), len(names)
    day = first(_DAY.fullmatch, (i for i in every if names[i] in _DAY_NAMES))
    months = (_month_in(squeezed(cells)) for cells in sheet.heading)
    if day is not None and (month := next(filter(None, months), None)):
        sheet.note(f"The days are those of {month[0]}, above the table.")
        return _in_month(rows, day, month), day
    if clock is None:
        named = sheet.titled(lambda title: dates.CLOCK_NAME.fullmatch(key(title)))
        # An Hour that counts on past a day is elapsed time.
        hours = (i for i in every if names[i] == "hour")
        named += [i for i in hours if len(set(filter(str.isdigit, sheet.texts(i)))) <= 25]
        clock = first(_HOUR.fullmatch, named)
    if clock is not None and (start := sheet.dialect.date or _date_above(sheet)):
        if not _is_any_date(start):
            raise InputError(f"--date {start}: write it as 2024-04-01.")
        sheet.note(f"The times start on {start}. If they do not, give --date.")
        date = _add_column(sheet)
        return _carried(sheet, _daily(sheet, rows, clock, start), date, clock), date
    return rows, None


def _is_any_date(text: str) -> bool:
    return is_date(text) or dates.days(text, "ymd") is not None


def _add_column(sheet: Sheet) -> int:
    sheet.columns, sheet.units_row = (*sheet.columns, "(date)"), (*sheet.units_row, "")
    return len(sheet.columns) - 1


def _with(cells: list[str], column: int, text: str) -> list[str]:
    """The row with a cell put in at its end. Cells too many stay, to be refused later."""
    return [*cells[:column], *[""] * (column - len(cells)), text, *cells[column:]]


def _cell(cells: Sequence[str], column: int | None) -> str:
    return plain(cells[column]).strip() if column is not None and column < len(cells) else ""


def _time_of_day(text: str) -> str:
    """`9`, `9時` and `9:00~10:00` as `9:00`, and `25:00` as `1:00`. Empty if it is no time."""
    if next_day := _SERIAL_DAY_1.fullmatch(text):
        return next_day[1] or "24:00"
    if (hour := _HOUR.fullmatch(text)) and int(hour[1]) < 48:
        return f"{int(hour[1]) - 24 * (int(hour[1]) > 24)}:{hour[2] or '00'}"
    return text if is_clock(text) else ""


def _seconds(text: str) -> float | None:
    found = dates.clock(dates.split_stamp(_time_of_day(text))[1])
    return found[0] if found else None


def _falls(times: Iterable[str]) -> bool:
    known = [seconds for seconds in map(_seconds, times) if seconds is not None]
    return sum((a > b) - (a < b) for a, b in pairwise(known)) > 0


def _carried(sheet: Sheet, rows: Rows, date: int, clock: int | None, *, way: int = 1) -> Rows:
    """A date that is written once holds for the rows below, and moves on at midnight.
    `way` is -1 if the newest row is first. Without a `clock`, rows of data name a tag or place."""
    source = next(iter(sheet.titled(names_a_source)), None)
    above: list[str] = []
    day, later, last_s = "", 0, None
    for row in rows:
        number, cells = row
        if clock is not None and (label := _cell(cells, clock))[:1].isalpha() and is_summary(label):
            sheet.note(f"Rows of {label} are summaries: left out.")
            continue
        if len(cells) <= date or cells[date].strip():
            above = cells
            yield row
            continue
        if above:
            if _is_any_date(written := _cell(above, date)) or _SERIAL.fullmatch(written):
                day = written if clock is None else dates.split_stamp(written)[0]
                later, last_s = 0, _seconds(_cell(above, clock))
            above = []
        now_s = _seconds(_cell(cells, clock))
        is_data = now_s is not None or (clock is None and _cell(cells, source))
        if day and is_data and not any(map(is_summary, cells[:3])):
            if now_s is not None and last_s is not None and (last_s - now_s) * way > DAY_S / 2:
                later += way
                if later == way and len(sheet.notes) < 10:
                    sheet.note(f"The time passes midnight at row {number}: the date moves on.")
            elif clock is None:
                sheet.note("A row without a date has that of the row above.")
            last_s = now_s
            cells = [*cells[:date], dates.days_later(day, later), *cells[date + 1 :]]
        yield number, cells


def _dates_in(cells: Sequence[str]) -> list[str]:
    """The dates in a title, which may be spread over cells. The day of printing is left out."""
    text = dates.without_era(plain(" ".join(filter(None, cells)))[:1000])
    found = (each for each in _DATE_IN_TEXT.finditer(text) if _is_any_date(each[0]))
    return [each[0] for each in found if not _PRINTED.search(text, 0, each.start())]


def _date_above(sheet: Sheet) -> str | None:
    found = list(dict.fromkeys(date for row in sheet.heading for date in _dates_in(squeezed(row))))
    if len(found) > 1:
        raise InputError(
            f"{sheet.name}: the rows have no date, and above them stand {quoted(found)}. "
            "Say with --date on which day they start."
        )
    return found[0] if found else None


def _daily(sheet: Sheet, rows: Rows, clock: int, day: str) -> Rows:
    """Daily sheets one below another, with each one's date in its earliest row."""
    column, block = len(sheet.columns) - 1, list[Row]()

    def finished() -> Rows:
        if _falls(cells[clock] for _, cells in block):
            block.reverse()
        for index, (number, cells) in enumerate(block):
            yield number, _with(cells, column, "" if index else day)
        block.clear()

    others, header = [], 0
    openings: dict[str, str] = {}  # each day's first time
    for number, cells in rows:
        if time := _time_of_day(text := _cell(cells, clock)):
            if header and openings.get(day) == time:
                raise second_table(sheet, header, "with no date of its own")
            header = 0
            openings.setdefault(day, time)
            block.append((number, [*cells[:clock], time, *cells[clock + 1 :]]))
        elif found := _dates_in(cells):
            yield from finished()
            day = found[0]
        elif text[:1].isdigit() and any(map(is_number, cells[clock + 1 :])):
            block.append((number, cells))  # a mistyped time, to be named later
        else:
            header = number if text and key(text) == key(sheet.columns[clock]) else header
            others.append(f"{number} ({next(filter(str.strip, cells)).strip()[:20]})")
    yield from finished()
    if others:
        sheet.note(f"{len(others):,} row(s) without a time left out: {', '.join(others[:6])}.")


def _month_in(cells: Sequence[str]) -> re.Match[str] | None:
    text = dates.without_era(plain(" ".join(filter(None, cells))))
    return None if _dates_in([text]) else _MONTH_IN_TEXT.search(text)


def _in_month(rows: Rows, column: int, title: re.Match[str]) -> Rows:
    for number, cells in rows:
        day = _DAY.fullmatch(_cell(cells, column))
        if day and (month := day[1] or title[3] or title[4]):
            # A Japanese fiscal year runs from April to March.
            date = f"{int(title[1]) + bool(title[2] and int(month) < 4)}-{month}-{day[2]}"
            if not is_date(date) and not any(map(is_number, cells[column + 1 :])):
                continue  # a printed form has 31 days in every month
            cells = [*cells[:column], date, *cells[column + 1 :]]
        elif not day:
            title = _month_in(cells) or title
        yield number, cells


def _from_parts(rows: Rows, parts: list[int | None], column: int) -> Rows:
    for number, cells in rows:
        year, month, day, *clock = (_cell(cells, part) for part in parts)
        time = ":".join(part or "0" for part in clock)
        yield number, _with(cells, column, f"{year}-{month}-{day} {time}" if day.isdigit() else "")
