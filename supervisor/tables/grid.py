"""A file as numbered rows of text cells, before anything is known of their meaning."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from supervisor.errors import InputError
from supervisor.tables.dates import is_stamp
from supervisor.tables.dialect import Dialect
from supervisor.tables.text import SHIFT_JIS, WINDOWS_1252, decode_as

MAX_BYTES = 250_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
_PIECE = 10**6  # characters

Row = tuple[int, list[str]]  # its number in the file, and its cells

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEPARATORS = "\t;,|"  # the earlier wins a tie: decimal commas also split every row evenly
_SEP_LINE = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)
_LINE_END = re.compile(r"\r\n?|\n")
_CODE_PAGES = {SHIFT_JIS: "Shift-JIS", WINDOWS_1252: "Windows-1252"}


class Grid(NamedTuple):
    rows: Iterator[Row]  # without the empty ones
    separator: str  # empty for a workbook
    notes: list[str]


def read_grid(path: Path, dialect: Dialect) -> Grid:
    data = _read(path)
    if data.startswith(_WORKBOOKS):
        from supervisor.tables.workbook import workbook_rows

        return Grid(workbook_rows(data, str(path), dialect), "", [])
    text, encoding = decode_as(data, str(path), dialect.encoding)
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise InputError(f"{path} has more than {MAX_ROWS:,} rows, the limit. Split it by year.")
    notes = []
    if encoding in _CODE_PAGES and not dialect.encoding:
        notes.append(f"Read as {_CODE_PAGES[encoding]}. If names look wrong, give --encoding.")
    text = text.replace("\ufeff", "")  # files that were joined keep each one's mark
    separator = _separator(text[:200_000])
    return Grid(_text_rows(text, separator, str(path)), separator, notes)


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size to ask for, so the read is bounded as well.
            if path.stat().st_size <= MAX_BYTES:
                data = b"".join(islice(iter(lambda: file.read(10**6), b""), MAX_BYTES // 10**6))
                if not file.read(1):
                    return data
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB, the limit. Split it by year.")


def _separator(sample: str) -> str:
    if told := _SEP_LINE.match(sample):
        return told[1]

    def fit(separator: str) -> tuple[bool, int]:
        """Dates that come out whole outweigh even rows, which a long preamble has too."""
        reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator)
        try:
            rows = [cells for cells in islice(reader, 300) if len(cells) > 1]
        except csv.Error:
            return False, 0
        last = [cells for cells in rows if any(cells)][-5:]
        dated = sum(any(map(is_stamp, cells[:10])) for cells in last) >= 3
        return dated, max(Counter(map(len, rows)).values(), default=0)

    return max(_SEPARATORS, key=fit)


def _lines(text: str, name: str) -> Iterator[str]:
    """In pieces, because a StringIO takes four bytes a character."""
    start = 0
    while start < len(text):
        ending = _LINE_END.search(text, start + _PIECE, start + 2 * _PIECE)
        end = ending.end() if ending else len(text)
        if end - start > 2 * _PIECE:
            raise InputError(f"{name} is no table: it has a line of over {_PIECE:,} characters.")
        yield from io.StringIO(text[start:end], newline="")
        start = end


def _text_rows(text: str, separator: str, name: str) -> Iterator[Row]:
    reader = csv.reader(_lines(text, name), delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            first, line = line + 1, reader.line_num
            if line > first and _swallowed_a_row(cells, separator):
                raise csv.Error
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"{name}, row {first}: over {MAX_COLUMNS:,} columns, the limit.")
            if "".join(cells).strip():
                yield first, cells
    except csv.Error:
        row = first if line == reader.line_num else line + 1
        raise InputError(
            f"{name}, row {row}: a cell does not end. Look for a quotation mark left open."
        ) from None


def _swallowed_a_row(cells: list[str], separator: str) -> bool:
    """A cell may hold a line break, but hardly one and a whole row's separators."""
    return any(
        ("\n" in cell or "\r" in cell) and cell.count(separator) >= max(1, len(cells) - 1)
        for cell in cells
    )
