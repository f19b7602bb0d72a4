"""The rows of a spreadsheet workbook, as the text that a CSV file would hold."""

import io
import re
import zipfile
import zlib
from datetime import datetime, timedelta
from functools import lru_cache, partial
from typing import IO

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from supervisor.errors import InputError
from supervisor.tables.cells import quoted
from supervisor.tables.dialect import Dialect
from supervisor.tables.sheet import Rows

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 30_000_000

_EXTENT = re.compile(rb'<dimension ref="(?:[A-Z]+\d+:)?([A-Z]{1,3})(\d+)"')
_FILLED_PAST_Z = re.compile(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>')
_ROW_OF_CELL = re.compile(rb'<c r="[A-Z]+(\d+)"')
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError)


def workbook_rows(data: bytes, name: str, dialect: Dialect) -> Rows:
    try:
        if data.startswith(b"PK"):
            _check_size(data, name)
        sheet = _sheet(CalamineWorkbook.from_filelike(io.BytesIO(data)), name, dialect.sheet)
    except (*_DAMAGE, RuntimeError) as error:  # `zipfile` raises the last for a password
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Save it again, without a password."
        ) from None
    # A logger's values repeat, and looking one up is far quicker than formatting it.
    figure = lru_cache(1 << 16)(partial(_figure, "," if dialect.decimal == "comma" else "."))
    for number, values in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        cells = [figure(value) if type(value) is float else _text(value) for value in values]
        if "".join(cells).strip():
            yield number, cells


def _check_size(data: bytes, name: str) -> None:
    """A small file can unpack to gigabytes, and the library allots every cell of the extent."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to over 1 GB, the limit. Split it by year.")
        for member in archive.namelist():
            if not member.startswith("xl/worksheets/"):
                continue
            with archive.open(member) as part:
                extent = _EXTENT.search(part.read(4096))
                if extent and _width(extent[1]) * int(extent[2]) <= MAX_CELLS:
                    continue
                # The stated extent is optional, and counts cells that are only formatted.
                part.seek(0)
                column, row = _filled_extent(part)
            if _width(column) * row > MAX_CELLS:
                raise InputError(
                    f"{name} has a sheet that reaches {column.decode()}{row}, over the limit of "
                    f"{MAX_CELLS:,} cells. Copy the table to a new file."
                )


def _width(column: bytes) -> int:
    return sum(26**place * (letter - 64) for place, letter in enumerate(column[::-1]))


def _filled_extent(part: IO[bytes]) -> tuple[bytes, int]:
    """The last filled column, but at least Z, and the last row. Up to Z, any sheet is allowed."""
    column, row, piece = b"Z", 0, b""
    while _width(column) * row <= MAX_CELLS and (more := part.read(1 << 22)):
        piece = piece[-1000:] + more
        column = max({column, *_FILLED_PAST_Z.findall(piece)}, key=_width)
        opening = piece.rfind(b'<c r="', 0, max(0, piece.rfind(b"</c>")))
        if last := _ROW_OF_CELL.match(piece, max(0, opening)):
            row = int(last[1])
    return column, row


def _sheet(book: CalamineWorkbook, name: str, wanted: str | None) -> CalamineSheet:
    if wanted is not None:
        for title in book.sheet_names:
            if title.strip().casefold() == wanted.strip().casefold():
                return book.get_sheet_by_name(title)
        raise InputError(f"{name} has no sheet {wanted!r}. It has {quoted(book.sheet_names)}.")
    shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    sheets = [book.get_sheet_by_name(title) for title in shown]
    tables = [sheet for sheet in sheets if sheet.height > 1 and sheet.width > 1]
    if len(tables) > 1:
        raise InputError(
            f"{name} has several tables: {', '.join(sheet.name for sheet in tables)}. Choose one "
            f"with --sheet {quoted([tables[0].name])} or the like."
        )
    if not sheets:
        raise InputError(f"{name} shows no sheet. Name a hidden one with --sheet.")
    return tables[0] if tables else max(sheets, key=lambda sheet: sheet.height)


def _figure(point: str, value: float) -> str:
    """A further digit tells the number 2.335 from the text "2.335", which may mean 2335."""
    text = f"{value:.15g}"
    doubtful = text[-4:-3] == "." and 1 <= abs(value) < 1000
    return (f"{text}0" if doubtful else text).replace(".", point)


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.microsecond:
        # A column filled down by adding 1/1440 drifts off the second by some milliseconds.
        rounded = value + timedelta(milliseconds=50)
        return rounded.replace(microsecond=rounded.microsecond // 10**5 * 10**5).isoformat(" ")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
