"""A file as numbered rows of text cells, before anything is known of their meaning."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from supervisor.errors import InputError
from supervisor.tables.cells import is_number
from supervisor.tables.dates import is_time
from supervisor.tables.sheet import Rows, Sheet
from supervisor.tables.text import PADDING, SHIFT_JIS, WINDOWS_1252, decode_pieces

MAX_BYTES = 250_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
_PIECE = 4 * 10**6  # bytes
_LONGEST_LINE = 10**6  # characters

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEPARATORS = "\t;,|"  # the earlier wins a tie, since the commas may be decimal signs
_SEP_LINE = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)
_SPACES = re.compile(r"\s+(?![\s(\[]|[AP]M\b)")  # a unit or AM stays with what it follows
_CODE_PAGES = {SHIFT_JIS: "Shift-JIS", WINDOWS_1252: "Windows-1252"}


def read_rows(path: Path, sheet: Sheet, most_bytes: int) -> Rows:
    """The rows that are not empty. Text is read as they are taken, so it is never held whole."""
    pieces = _pieces(path, most_bytes)
    first = next(pieces, b"")
    if first.startswith(_WORKBOOKS):
        from supervisor.tables.workbook import workbook_rows

        check_size(path, MAX_BYTES)
        return workbook_rows(b"".join([first, *pieces]), sheet.name, sheet.dialect)
    texts = _whole_lines(chain([first], pieces), sheet)
    opening = next(texts) + next(texts, "")
    sheet.separator = _separator(opening[:200_000])
    lines = chain.from_iterable(io.StringIO(text, newline="") for text in chain([opening], texts))
    if sheet.separator == " ":
        split = ((n, _SPACES.split(line.strip())) for n, line in enumerate(lines, 1))
        return (row for row in split if row[1][0].strip("-="))
    return _text_rows(lines, sheet.separator, sheet.name)


def check_size(path: Path, most_bytes: int, read_bytes: int = 0) -> None:
    """A pipe has no size to ask for, so what has been read counts as well."""
    if max(path.stat().st_size, read_bytes) > most_bytes:
        raise InputError(f"{path} is over {most_bytes // 10**6:,} MB, the limit. Split it by year.")


def _pieces(path: Path, most_bytes: int) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            read_bytes = 0
            while data := file.read(_PIECE) + file.readline(_PIECE):
                check_size(path, most_bytes, read_bytes := read_bytes + len(data))
                yield data
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _whole_lines(pieces: Iterable[bytes], sheet: Sheet) -> Iterator[str]:
    """The text in pieces that each end with a line."""
    name, told, rest = sheet.name, sheet.dialect.encoding, ""
    for piece, encoding in decode_pieces(pieces, name, told):
        if encoding in _CODE_PAGES and not told:
            sheet.note(f"Read as {_CODE_PAGES[encoding]}. If names look wrong, give --encoding.")
        text = rest + piece.replace("\ufeff", "")  # files that were joined keep each one's mark
        end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        rest = text[end:].rstrip(PADDING)
        if len(rest) > _LONGEST_LINE:
            raise InputError(
                f"{name} is no table: it has a line of over {_LONGEST_LINE:,} characters."
            )
        if end:
            yield text[:end]
    yield rest


def _separator(sample: str) -> str:
    if told := _SEP_LINE.match(sample):
        return told[1]

    def fit(separator: str) -> tuple[bool, int]:
        """Whether it leaves dates whole, and then how many rows it cuts to one length."""
        reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator)
        try:
            rows = [cells for cells in islice(reader, 300) if len(cells) > 1]
        except csv.Error:
            return False, 0
        last = [cells for cells in rows if any(cells)][-12:]
        dated = sum(any(map(is_time, cells[:10])) for cells in last) >= 3
        return dated, max(Counter(map(len, rows)).values(), default=0)

    best = max(_SEPARATORS, key=fit)
    if not fit(best)[0]:
        last = [line.split()[:10] for line in sample.splitlines()[:300][-12:]]
        spaced = sum(any(map(is_time, cells)) and any(map(is_number, cells)) for cells in last)
        if spaced >= 3 or (spaced and not fit(best)[1]):
            return " "
    return best


def _text_rows(lines: Iterable[str], separator: str, name: str) -> Rows:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            first, line = line + 1, reader.line_num
            if line > first:
                # A cell with a line break and a whole row's separators has taken in the next row.
                broken = (cell for cell in cells if "\n" in cell or "\r" in cell)
                if any(cell.count(separator) >= max(1, len(cells) - 1) for cell in broken):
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
