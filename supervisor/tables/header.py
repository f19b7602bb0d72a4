"""Finds the row of names, the row of units and the first row of data under a file's preamble."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from supervisor.errors import InputError
from supervisor.tables.cells import bare_key, is_number, is_unit, key, spellings, squeezed
from supervisor.tables.dates import CLOCK_NAME, is_clock, is_date, order_shown
from supervisor.tables.loggers import TRIGGER
from supervisor.tables.sheet import Row, Sheet, padded

Cells = Sequence[str]

PREAMBLE_ROWS = 200
_DATA_MARK = "samplingdata"  # Yokogawa
_DATE_ORDER = re.compile(r"date(order|format)")  # as in a GOT's `:DATE_ORDER,DD/MM/YYYY`
_TYPE = re.compile(r"(DATETIME|U?SHORT|U?LONG|FLOAT|DOUBLE|BIT|STRING|RAW)\[.*")  # MELSEC
_NAMES_MARKS = (":devcomment", "tag", "ch")  # what a GOT and recorders put before a row of names
_WORD_FIRST = re.compile(r"\W?[^\W\d]")


def read_header(sheet: Sheet, top: list[Row], expect: Sequence[str]) -> list[Row]:
    """Give the sheet its names and units from a file's first rows, and return those of data."""
    numbers, rows = [number for number, _ in top], [squeezed(cells) for _, cells in top]
    marked = _marked_start(rows)
    start, told = marked or _dated_start(rows), sheet.dialect.header_row
    if told and told not in numbers:
        raise InputError(
            f"{sheet.name}: --header-row {told} is empty, or not among the first "
            f"{PREAMBLE_ROWS} rows."
        )
    names = numbers.index(told) if told else _names_row(rows, expect, start)
    if names is None:
        raise InputError(f"{sheet.name} has no row of column names. Add one above the data.")
    if start is not None and start > names:
        # Above a logger's data stand only notes, but a row of data may lack its date.
        data = start
        while not marked and data - 1 > names and _undated_data(rows, data - 1, start):
            data -= 1
    else:
        has_units = names + 1 < len(rows) and _has_units_of(rows[names + 1], rows[names + 2 :])
        data = names + 1 + has_units
    if data >= len(rows):
        raise InputError(f"{sheet.name} has column names (row {numbers[names]}) but no data.")

    between = rows[names + 1 : data]
    units = next((cells for cells in between if _is_units(cells, rows[data:])), [])
    titles = _titles(rows[names - 1] if names else [], rows[names], between, units)
    if _one_name_for_two(titles, rows[data:]):
        titles, units = [titles[0], "", *titles[1:]], [*units[:1], "", *units[1:]]
    sheet.heading = [cells for _, cells in top[:data]]
    sheet.columns, sheet.units_row = tuple(titles), padded(units, len(titles))
    stated = next((cells for cells in rows[:data] if _DATE_ORDER.search(key(cells[0]))), [])
    if sheet.dialect.date_order is None and (order := order_shown(" ".join(stated))):
        sheet.dialect = sheet.dialect.model_copy(update={"date_order": order})
    if data > 1:
        sheet.note(f"The names are in row {numbers[names]}; the data start at row {numbers[data]}.")
    for number, cells in zip(numbers[names + 1 :], between, strict=False):
        if any(map(is_value, cells)):
            sheet.note(f"Row {number} ({cells[0][:40]}) has no date: left out.")
    return top[data:]


def _titles(above: Cells, names: Cells, between: Sequence[Cells], units: Cells) -> list[str]:
    """A heading may take two rows, of which the upper names groups of columns.
    `between` are the rows between the names and the data."""
    below = between[0] if between and between[0] is not units else []
    if len(_filled(above)) < 2 or any(map(is_value, above)):
        above = []
    if any(map(is_value, below)):
        below = []
    counts, width, group, joined = Counter(names), len(names), "", []
    for name, upper, lower in zip(names, padded(above, width), padded(below, width), strict=True):
        group = upper or group
        if not name:
            joined.append(upper or ("" if is_unit(lower) else lower))
        else:
            joined.append(f"{group} {name}".strip() if counts[name] > 1 else name)
    # Columns that still share a name get what a lower row says of them: `DO Min` and `DO Max`.
    choices = [joined]
    for cells in between:
        pairs = zip(names, padded(cells, width), strict=True)
        choices.append([f"{n} {c}".strip() if n and counts[n] > 1 else n for n, c in pairs])
    return next((c for c in choices if len(set(_filled(c))) == len(_filled(c))), joined)


def _one_name_for_two(names: Cells, data: Sequence[Cells]) -> bool:
    """A recorder may put one heading over its date and its time."""
    if min(len(names), len(data[0])) < 2 or not names[1] or CLOCK_NAME.search(bare_key(names[1])):
        return False
    longer = max(map(filled_width, data)) == filled_width(names) + 1
    return longer and is_date(data[0][0]) and is_clock(data[0][1])


def filled_width(cells: Cells) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _filled(cells: Cells) -> list[str]:
    return [cell for cell in cells if cell]


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_clock(cell)


def _mostly_units(cells: Cells) -> bool:
    filled = _filled(cells)
    return 2 * sum(map(is_unit, filled)) >= len(filled) and not any(map(is_value, filled))


def _marked_start(rows: Sequence[Cells]) -> int | None:
    """The first row that opens with a value, below a logger's own mark."""
    openings = [key(cells[0]) for cells in rows]
    marks = (i for i, text in enumerate(openings) if text == _DATA_MARK or TRIGGER.fullmatch(text))
    below = range(next(marks, len(rows)) + 1, len(rows))
    return next((i for i in below if any(map(is_value, _filled(rows[i])[:1]))), None)


def _dated_start(rows: Sequence[Cells]) -> int | None:
    """The first row with a date, or else a time, where the later rows have theirs."""
    tests = (is_date, is_clock)
    for count in (5, 25):  # the last few may all be closing rows
        tail = rows[len(rows) // 2 :][-count:]
        found = Counter(
            (test, i) for test in tests for cells in tail for i, c in enumerate(cells) if test(c)
        )
        if found:
            break
    else:
        return None
    test, column = found.most_common(1)[0][0]
    dated = [len(cells) > column and test(cells[column]) for cells in rows]
    numeric = any(is_number(cell) for cells in tail for cell in cells)
    groups = groupby(range(len(rows)), dated.__getitem__)
    for run in (list(group) for has_date, group in groups if has_date):
        values = [cell for index in run for cell in rows[index] if is_value(cell)]
        # A lone date is a title, and dated remarks are a list of events above the data.
        remarks = numeric and not any(map(is_number, values))
        if not ((len(values) < 2 or remarks) and any(dated[run[-1] + 1 :])):
            return run[0]
    return None


def _undated_data(rows: Sequence[Cells], index: int, start: int) -> bool:
    """Whether this row is like the first dated one, at `start`, but for its date."""
    pairs = list(zip(rows[index], rows[start], strict=False))
    if any(_WORD_FIRST.match(cell) and (is_date(m) or is_clock(m)) for cell, m in pairs):
        return False
    alike = any(cell and model and is_value(cell) == is_value(model) for cell, model in pairs)
    return alike and not _mostly_units(rows[index])


def _is_units(cells: Cells, data: Sequence[Cells]) -> bool:
    return _mostly_units(cells) or _has_units_of(cells, data)


def _has_units_of(cells: Cells, data: Sequence[Cells]) -> bool:
    """Units stand over numbers. The first row of an all-text list is never taken for them."""
    if not data or any(map(is_value, cells)):
        return False
    over = [cell for cell, below in zip(cells, data[0], strict=False) if is_number(below)]
    return bool(_filled(over)) and _mostly_units(over)


def _names_row(rows: Sequence[Cells], expect: Sequence[str], start: int | None) -> int | None:
    """The row above the data with the most expected names, or else with the most labels."""
    wanted = {key(name) for name in expect}
    marked = [index for index, cells in enumerate(rows) if key(cells[0]) in _NAMES_MARKS]

    def matches(index: int) -> int:
        cells = _filled(rows[index])
        found = wanted & {key(name) for cell in cells for name in spellings(cell)}
        # A name that several columns share is asked for with an addition, as in `DO Max`.
        shared = tuple(key(cell) for cell, count in Counter(cells).items() if count > 1)
        if start and index in marked:
            found |= {name for name in wanted if name.startswith(shared)}
        return len(found)

    def labels(index: int) -> int:
        return sum(not is_value(c) and not _TYPE.fullmatch(c) for c in _filled(rows[index]))

    def fitting(indexes: list[int], first: int) -> list[int]:
        width = max(map(len, rows[first:]))
        return [index for index in indexes if not any(rows[index][width:])] or indexes

    named = [index for index in range(start or len(rows)) if matches(index)]
    if named:
        # A logger's preamble names its channels too, so of equal rows the nearest to the data wins.
        named = fitting(named, start)[::-1] if start else named
        return max(named, key=lambda index: (matches(index), labels(index)))
    numeric = (i for i, c in enumerate(rows) if 2 * sum(map(is_value, c)) > len(_filled(c)))
    if start is None and (start := next(numeric, None)) is None:
        return max(range(len(rows)), key=labels, default=None)
    above = fitting([index for index in range(start) if labels(index)], start)
    above = [index for index in above if index in marked] or above
    # Short names such as `t, S, X` look like units, so the count of names weighs more than that.
    data = rows[start:]
    return max(above, key=lambda i: (labels(i), not _is_units(rows[i], data), i), default=None)
