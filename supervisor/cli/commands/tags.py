"""`nitropilot tags`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from supervisor.cli.table_options import Decimal, Encoding, HeaderRow, SheetName


def register(app: typer.Typer) -> None:
    app.command()(tags)


def tags(
    path: Annotated[Path, typer.Argument(metavar="IO_LIST", help="A CSV or xlsx file.")],
    device: Annotated[str | None, typer.Option(help="The device of rows that name none.")] = None,
    numbering: Annotated[
        Literal["wire", "manual"] | None,
        typer.Option(help="Whether the address column counts from 0, or as manuals do (40001)."),
    ] = None,
    sheet: SheetName = None,
    header_row: HeaderRow = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Print an I/O list as [tags] tables, to append to a configuration."""
    from supervisor.commissioning.io_list import NAME_COLUMNS, as_toml, read_tags
    from supervisor.tables.dialect import Dialect
    from supervisor.tables.reader import read_table

    dialect = Dialect(encoding=encoding, sheet=sheet, decimal=decimal, header_row=header_row)
    table = read_table(path, dialect, expect=NAME_COLUMNS)
    text = as_toml(read_tags(table, device, numbering))
    for note in table.notes:
        print(note, file=sys.stderr)
    sys.stdout.buffer.write(text.encode())  # TOML is UTF-8, whatever the terminal's code page
