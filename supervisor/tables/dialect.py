"""What a user can say about a table that the file itself leaves open."""

from typing import Literal

from pydantic import Field

from supervisor.schema import Table

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalSign = Literal["point", "comma"]


class Dialect(Table):
    """How to read a table. Each key is needed only where the reader asks for it."""

    encoding: str | None = None
    """The code page of a text file that is not UTF-8, UTF-16, Shift-JIS or Windows-1252."""
    sheet: str | None = None
    """The sheet of a workbook that has several."""
    header_row: int | None = Field(None, gt=0)
    """The number of the row that names the columns."""
    decimal: DecimalSign | None = None
    """The decimal sign, where `1,234` could be read either way."""
    date_order: DateOrder | None = None
    """The order of day, month and year, where `01/02/2024` could be read either way."""
    timezone: str | None = None
    """The zone of the file's clock, such as `Europe/Berlin` or `+09:00`."""
    date: str | None = None
    """The day on which a table of bare times starts."""
    where: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Only rows with this value in this column count. `*` stands for any text."""
    no_value: tuple[str, ...] = ()
    """Further words or numbers that stand in place of a value."""
    good: tuple[str, ...] = ()
    """The codes of a quality column that mean a good value. `*` takes every row."""
    on_change: bool = False
    """The logger wrote a value only when it changed, so each holds until the next."""
