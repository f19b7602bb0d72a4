"""The one reader of tables: logger records, laboratory sheets, influent files and I/O lists."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path

from supervisor.errors import InputError
from supervisor.tables.cells import is_number, key, no_value, split_units
from supervisor.tables.dates import CLOCK_NAME, is_clock, is_date, is_stamp, split_stamp
from supervisor.tables.dialect import Dialect
from supervisor.tables.grid import Row, read_grid
from supervisor.tables.header import find_layout, is_value
from supervisor.tables.sheet import JOINT, Sheet

PREAMBLE_ROWS = 200
FOOTER_ROWS = 20

_SUMMARIES = {"total", "totals", "sum", "mean", "average", "avg", "min", "minimum", "max"}
_SUMMARIES |= {"maximum", "median", "count", "sd", "stdev", "stddev", "summe", "mittelwert"}
_SUMMARIES |= {"合計", "平均", "最大", "最小"}


def read_table(path: Path, dialect: Dialect | None = None, expect: Sequence[str] = ()) -> Sheet:
    """`expect` holds names that tell the header from the rows about it. None is required."""
    dialect = dialect or Dialect()
    grid = read_grid(path, dialect)
    top = list(islice(grid.rows, PREAMBLE_ROWS))
    if not top:
        raise InputError(f"{path} is empty.")
    cells = [[" ".join(cell.split()) for cell in row] for _, row in top]
    layout = find_layout(cells, expect, _told_header(top, path, dialect))
    if layout is None:
        raise InputError(f"{path} has no row of column names. Add one above the data.")

    names = cells[layout.names]
    units = cells[layout.units] if layout.units is not None else []
    if _one_name_for_two(names, cells[layout.data :]):
        names, units = [names[0], "", *names[1:]], [*units[:1], "", *units[1:]]
    width = len(names)
    sheet = Sheet(
        name=str(path),
        columns=_padded(names, width),
        units_row=_padded(units, width),
        rows=[],
        row_numbers=[],
        separator=grid.separator,
        dialect=dialect,
        notes=grid.notes,
    )
    _fill(sheet, chain(top[layout.data :], grid.rows), [row for _, row in top[: layout.data]])
    _drop_footer(sheet)
    if not sheet.rows:
        raise InputError(f"{path} has column names (row {top[layout.names][0]}) but no data.")
    if layout.data > 1:
        sheet.note(
            f"The names are in row {top[layout.names][0]}; "
            f"the data start at row {sheet.row_numbers[0]}."
        )
    for index in range(layout.names + 1, layout.data):
        if any(map(is_value, cells[index])):
            sheet.note(f"Row {top[index][0]} ({cells[index][0][:40]}) has no date: left out.")
    return sheet


def _one_name_for_two(names: list[str], rows: list[list[str]]) -> bool:
    """A recorder may put one heading over its date and its time."""
    if not rows or min(len(names), len(rows[0])) < 2:
        return False
    if not names[1] or CLOCK_NAME.search(key(split_units(names[1])[0])):
        return False
    longer = max(map(_filled_width, rows)) == _filled_width(names) + 1
    return longer and is_date(rows[0][0]) and is_clock(rows[0][1])


def _filled_width(cells: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _told_header(top: Sequence[Row], path: Path, dialect: Dialect) -> int | None:
    if dialect.header_row is None:
        return None
    numbers = [number for number, _ in top]
    if dialect.header_row not in numbers:
        raise InputError(
            f"{path}: --header-row {dialect.header_row} is empty, or not among the first "
            f"{PREAMBLE_ROWS} rows."
        )
    return numbers.index(dialect.header_row)


def _padded(cells: list[str], width: int) -> tuple[str, ...]:
    return (*cells, *[""] * width)[:width]


def _fill(sheet: Sheet, rows: Iterable[Row], heading: list[list[str]]) -> None:
    """`heading` holds the rows above the data, which come again where files were joined."""
    width, named = len(sheet.columns), _filled_width(sheet.columns)
    openings = {cells[0] for cells in heading}
    numbers = sheet.row_numbers = array("L")
    short, repeated = [], []
    for number, cells in rows:
        if cells[0] in openings and cells in heading:
            repeated.append(number)
            continue
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                raise InputError(
                    f"{sheet.name}, row {number} has {len(cells)} cells under {width} names. "
                    f"Look for a {sheet.separator!r} inside a cell, or a missing name."
                )
            if len(cells) < named:
                short.append(number)
            cells = list(_padded(cells, width))
        joined = JOINT.join(cells)
        if joined.count(JOINT) >= width:
            raise InputError(f"{sheet.name}, row {number} holds a control character. Remove it.")
        sheet.rows.append(joined)
        numbers.append(number)
    if short:
        sheet.note(
            f"{len(short):,} row(s) end early, first row {short[0]}: the rest read as empty."
        )
    if repeated:
        sheet.note(f"{len(repeated):,} repeat(s) of the header left out, first row {repeated[0]}.")


def _drop_footer(sheet: Sheet) -> None:
    for _ in range(min(len(sheet), FOOTER_ROWS)):
        cells = [cell.strip() for cell in sheet.rows[-1].split(JOINT)]
        label, *rest = filter(None, cells)
        figures = all(is_number(cell) or no_value(cell) for cell in rest)
        if figures and key(label).rstrip(":") in _SUMMARIES:
            what = "is a summary"
        elif cells[0] and not rest and _ends_a_record(label, sheet.texts(0, 1)[0]):
            what = "holds no data"
        else:
            break
        sheet.note(f"Row {sheet.row_numbers[len(sheet) - 1]} ({label[:40]}) {what}: left out.")
        sheet.rows.pop()


def _ends_a_record(lone: str, first: str) -> bool:
    """Whether a lone cell under dates is a closing remark, or a row that the logger cut short."""
    cut_short = bool(split_stamp(first)[1]) and not split_stamp(lone)[1]
    return is_stamp(first) and (cut_short or not is_stamp(lone))
