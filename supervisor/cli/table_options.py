"""The options of every command that reads a table."""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

from typer import Option

from supervisor.errors import InputError
from supervisor.tables.dialect import DateOrder, DecimalSign, Dialect

Command = Callable[..., None]

TimeColumn = Annotated[str | None, Option("--time", metavar="COLUMN", help="The column of times.")]

Blowers = Annotated[
    list[str] | None,
    Option(
        metavar="NAME", help="A blower's state, speed or flow. Give each, if there are several."
    ),
]
AirAbove = Annotated[
    float | None, Option(help="A blower gives air above this value; at or below it, it only mixes.")
]


def _option(name: str, kind: Any, text: str, **settings: Any) -> Parameter:
    """The option for a key of `Dialect`."""
    option = Option(f"--{name.replace('_', '-')}", help=text, **settings)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])


ANY_TABLE = (
    _option(
        "where", list[str], "Read only such rows, as in Location=Influent.", metavar="COLUMN=VALUE"
    ),
    _option("no_value", list[str], "A word or number that means no value.", metavar="MARK"),
    _option("decimal", DecimalSign, "The file's decimal sign."),
    _option("encoding", str, "The file's code page, such as cp1251."),
    _option("sheet", str, "The sheet of a workbook."),
    _option("header_row", int, "The row that names the columns.", min=1),
)
MEASURED = (
    _option("good", list[str], "A quality code that means a good value.", metavar="CODE"),
    *ANY_TABLE,
)
DATED_TABLE = (
    _option("timezone", str, "The zone of the file's clock: Europe/Berlin, +09:00."),
    _option("date_order", DateOrder, "The order of day, month and year in the file's dates."),
    _option("date", str, "The day on which a table of bare times starts."),
    *MEASURED,
)
LOG = (
    _option("on_change", bool, "Values were logged on change: each holds until the next."),
    *DATED_TABLE,
)


def reads(options: Sequence[Parameter]) -> Callable[[Command], Command]:
    """Give a command these options. It receives them as its parameter `dialect`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_dialect(**given: Any) -> None:
            told = {each.name: value for each in options if (value := given.pop(each.name))}
            told["where"] = dict(map(_condition, told.get("where", ())))
            command(dialect=Dialect(**told), **given)

        own = [each for each in signature(command).parameters.values() if each.name != "dialect"]
        with_dialect.__signature__ = Signature([*own, *options])  # type: ignore[attr-defined]
        return with_dialect

    return decorate


def _condition(text: str) -> tuple[str, str]:
    column, sign, value = text.partition("=")
    if not sign:
        raise InputError(f"--where {text}: write it as COLUMN=VALUE, as in Location=Influent.")
    return column.strip(), value.strip()
