"""The one reader of tables: logger records, laboratory sheets, influent files and I/O lists."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from supervisor.errors import InputError
from supervisor.tables import forms
from supervisor.tables.cells import bare_key, is_number, is_summary, no_value, squeezed
from supervisor.tables.dates import is_clock, is_date, is_stamp, is_time, split_stamp
from supervisor.tables.dialect import Dialect
from supervisor.tables.grid import MAX_BYTES, MAX_ROWS, read_rows
from supervisor.tables.header import PREAMBLE_ROWS, filled_width, is_value, read_header
from supervisor.tables.loggers import with_signal_names
from supervisor.tables.sheet import JOINT, Row, Rows, Sheet, padded
from supervisor.tables.sources import rows_with, second_table, with_sources

FOOTER_ROWS = 20


def read_table(path: Path, dialect: Dialect, expect: Sequence[str], *, timed: bool = True) -> Sheet:
    """`expect` holds names that tell the header from the rows about it. None is required.
    Without `timed`, a row counts whether it has a date or not."""
    sheet = Sheet(str(path), dialect)
    fill(sheet, open_table(sheet, read_rows(path, sheet, MAX_BYTES), expect, timed=timed))
    return sheet


def open_table(sheet: Sheet, rows: Rows, expect: Sequence[str], *, timed: bool) -> Rows:
    """Give the sheet its names and its first rows, and return all the rows below the header."""
    if not (top := list(islice(rows, PREAMBLE_ROWS))):
        raise InputError(f"{sheet.name} is empty.")
    if timed and len(top) < PREAMBLE_ROWS and sheet.dialect.header_row is None:
        top = forms.upright(sheet, top, expect)
    top = read_header(sheet, with_signal_names(top, expect) if timed else top, expect)
    rows = _after_a_look(sheet, top, rows)
    if timed:
        rows, sheet.time = forms.dated(sheet, with_sources(sheet, rows))
    for title, value in sheet.dialect.where.items():
        rows = rows_with(sheet, rows, sheet.column(title), value)
    return _after_a_look(sheet, list(islice(rows, PREAMBLE_ROWS)), rows)


def _after_a_look(sheet: Sheet, first: list[Row], rest: Rows) -> Rows:
    """Put the first rows into the sheet, to judge its columns by, and return all the rows."""
    if not first:
        raise InputError(f"{sheet.name} has column names but no data.")
    sheet.rows = [JOINT.join(padded(squeezed(cells), len(sheet.columns))) for _, cells in first]
    return chain(first, rest)


def fill(sheet: Sheet, rows: Iterable[Row]) -> None:
    """Put the rows of data into the sheet, and note the others."""
    width, named = len(sheet.columns), filled_width(sheet.columns)
    heading, time = sheet.heading, sheet.time
    openings = {cells[0] for cells in heading}
    sheet.rows = []
    numbers = sheet.row_numbers = array("L")
    short, repeated, remarks = [], [], []
    other_header = 0
    dated: set[str] = set()  # how the times so far begin. For speed, rows that begin so are trusted
    for number, cells in rows:
        if cells[0] in openings and cells in heading:
            repeated.append(number)
            continue
        if time is not None and (when := cells[time] if time < len(cells) else "")[:3] not in dated:
            if is_time(when) or (when[:5].isdigit() and len(when) >= 5):
                dated.add(when[:3])
            elif _is_remark(cells):
                remarks.append((number, next(filter(str.strip, cells), "").strip()))
                other_header = number if _is_other_header(cells, heading, time) else other_header
                continue
        if other_header and any(map(is_number, cells)):
            raise second_table(sheet, other_header, "with other columns")
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                raise InputError(
                    f"{sheet.name}, row {number} has {len(cells)} cells under {width} names. "
                    f"Look for a {sheet.separator!r} inside a cell, or a missing name."
                )
            if len(cells) < named:
                short.append(number)
            cells = list(padded(cells, width))
        joined = JOINT.join(cells)
        if joined.count(JOINT) >= width:
            raise InputError(f"{sheet.name}, row {number} holds a control character. Remove it.")
        sheet.rows.append(joined)
        numbers.append(number)
        if len(numbers) > MAX_ROWS:
            raise InputError(
                f"{sheet.name} has more than {MAX_ROWS:,} rows, the limit. Split it by year."
            )
    sheet.breaks = sorted([*repeated, *(number for number, _ in remarks)])
    remarks += _drop_footer(sheet)
    if not sheet.rows:
        raise InputError(f"{sheet.name} has column names but no data.")
    _note_odd_rows(sheet, remarks, [n for n in short if n <= numbers[len(sheet) - 1]], repeated)


def _is_other_header(cells: list[str], heading: Sequence[list[str]], time: int) -> bool:
    """Whether it names the times as the header does, but the other columns otherwise."""
    names, *known = (
        [bare_key(cell) for cell in row[: filled_width(row)]] for row in (cells, *heading)
    )
    stamp = names[time : time + 1]
    alike = [row for row in known if len(row) > 1 and row[time : time + 1] == stamp]
    return len(names) > 1 and any(stamp) and bool(alike) and names not in alike


def _note_odd_rows(
    sheet: Sheet, remarks: list[tuple[int, str]], short: list[int], repeated: list[int]
) -> None:
    for number, label in sorted(remarks)[:FOOTER_ROWS]:
        what = "is a summary" if is_summary(label) else "has no date"
        sheet.note(f"Row {number} ({label[:40]}) {what}: left out.")
    if len(remarks) > FOOTER_ROWS:
        sheet.note(f"So are {len(remarks) - FOOTER_ROWS:,} more such rows.")
    if short:
        sheet.note(
            f"{len(short):,} row(s) end early, first row {short[0]}: the rest read as empty."
        )
    if repeated:
        sheet.note(f"{len(repeated):,} repeat(s) of the header left out, first row {repeated[0]}.")


def _is_remark(cells: list[str]) -> bool:
    """Whether a row that has no time is a summary, or words alone."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    words = not any(cell[0].isdigit() or is_value(cell) for cell in filled)
    return words or filled[0].startswith("#") or any(map(is_summary, filled[:3]))


def _drop_footer(sheet: Sheet) -> Iterator[tuple[int, str]]:
    """Remove the closing rows, and give their numbers and labels."""
    for _ in range(min(len(sheet), FOOTER_ROWS)):
        label, *rest = [cell for cell in sheet.cells(-1) if cell] or [""]
        summary = is_summary(label) and all(is_number(cell) or no_value(cell) for cell in rest)
        if not (summary or _ends_undated(sheet, is_alone=not rest)):
            break
        sheet.rows.pop()
        yield sheet.row_numbers[len(sheet)], label


def _ends_undated(sheet: Sheet, *, is_alone: bool) -> bool:
    """Whether the last row has no date, or was cut short. A mistyped date is neither.
    `is_alone` says that only one of its cells is filled."""
    if sheet.time is None:
        return False
    first, when = sheet.cells(0)[sheet.time], sheet.cells(-1)[sheet.time]
    if is_alone:
        return not is_stamp(when) or bool(split_stamp(first)[1] and not split_stamp(when)[1])
    return not (is_date(when) or is_clock(when) or when[:1].isdigit() or when[:2] == first[:2])
