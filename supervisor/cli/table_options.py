"""The options of every command that reads a table."""

from typing import Annotated

import typer

from supervisor.tables import dialect

Encoding = Annotated[
    str | None, typer.Option("--encoding", help="The file's code page, such as cp1251.")
]
SheetName = Annotated[str | None, typer.Option("--sheet", help="The sheet of a workbook.")]
HeaderRow = Annotated[
    int | None, typer.Option("--header-row", min=1, help="The row that names the columns.")
]
Decimal = Annotated[
    dialect.DecimalSign | None, typer.Option("--decimal", help="The file's decimal sign.")
]
DateOrder = Annotated[
    dialect.DateOrder | None,
    typer.Option("--date-order", help="The order of day, month and year in the file's dates."),
]
Timezone = Annotated[
    str | None,
    typer.Option("--timezone", help="The zone of the file's clock: Europe/Berlin, +09:00."),
]
TimeColumn = Annotated[
    str | None, typer.Option("--time", metavar="COLUMN", help="The column of times.")
]
