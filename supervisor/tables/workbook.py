"""The rows of a spreadsheet workbook, as the text that a CSV file would hold."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache, partial

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from supervisor.errors import InputError
from supervisor.tables.dialect import Dialect

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 30_000_000

_EXTENT = re.compile(rb'<dimension ref="(?:[A-Z]+\d+:)?([A-Z]{1,3})(\d+)"')


def workbook_rows(data: bytes, name: str, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    try:
        _check_size(data, name)
        sheet = _sheet(CalamineWorkbook.from_filelike(io.BytesIO(data)), name, dialect.sheet)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Save it again, without a password."
        ) from None
    # A logger's values repeat, and looking one up is far quicker than formatting it.
    text = lru_cache(1 << 16, typed=True)(
        partial(_text, "," if dialect.decimal == "comma" else ".")
    )
    for number, values in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        cells = list(map(text, values))
        if "".join(cells).strip():
            yield number, cells


def _check_size(data: bytes, name: str) -> None:
    """A small file can unpack to gigabytes, and the library allots every cell of the extent."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to over 1 GB, the limit. Split it by year.")
        for member in archive.namelist():
            if not member.startswith("xl/worksheets/"):
                continue
            with archive.open(member) as part:
                extent = _EXTENT.search(part.read(4096))
            if extent:
                width = sum(26**i * (letter - 64) for i, letter in enumerate(extent[1][::-1]))
                if width * int(extent[2]) > MAX_CELLS:
                    raise InputError(
                        f"{name} has a sheet that reaches {extent[1].decode()}{extent[2].decode()}"
                        f", over the limit of {MAX_CELLS:,} cells. Copy the table to a new file."
                    )


def _sheet(book: CalamineWorkbook, name: str, wanted: str | None) -> CalamineSheet:
    if wanted is not None:
        for title in book.sheet_names:
            if title.strip().casefold() == wanted.strip().casefold():
                return book.get_sheet_by_name(title)
        raise InputError(f"{name} has no sheet {wanted!r}. It has {', '.join(book.sheet_names)}.")
    shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    sheets = [book.get_sheet_by_name(title) for title in shown]
    tables = [sheet for sheet in sheets if sheet.height > 1 and sheet.width > 1]
    if len(tables) > 1:
        titles = ", ".join(sheet.name for sheet in tables)
        raise InputError(f"{name} has several tables: {titles}. Choose one with --sheet.")
    if not sheets:
        raise InputError(f"{name} shows no sheet. Name a hidden one with --sheet.")
    return tables[0] if tables else max(sheets, key=lambda sheet: sheet.height)


def _text(point: str, value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}".replace(".", point)
    if isinstance(value, datetime) and value.microsecond:
        # A column filled down by adding 1/1440 drifts off the second by some milliseconds.
        rounded = value + timedelta(milliseconds=50)
        return rounded.replace(microsecond=rounded.microsecond // 10**5 * 10**5).isoformat(" ")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
