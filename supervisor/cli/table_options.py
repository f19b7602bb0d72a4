"""The options of every command that reads a table."""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

from typer import Option

from supervisor.errors import InputError
from supervisor.tables.dialect import Dialect

Command = Callable[..., None]

TimeColumn = Annotated[str | None, Option("--time", metavar="COLUMN", help="The column of times.")]

Blowers = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A blower's state, speed or flow. Repeat it for each blower."),
]
AirAbove = Annotated[
    float | None, Option(help="A blower gives air above this value; at or below it, it only mixes.")
]


# Keys of `Dialect`, for each kind of table.
ANY_TABLE = ("where", "no_value", "decimal", "encoding", "sheet", "header_row")
MEASURED = ("good", *ANY_TABLE)
DATED_TABLE = ("timezone", "date_order", "date", *MEASURED)
LOG = ("on_change", *DATED_TABLE)
_REPEATABLE = {"where": "COLUMN=VALUE", "no_value": "MARK", "good": "CODE"}  # with their metavars


def _option(name: str) -> Parameter:
    """The option for a key of `Dialect`."""
    key, metavar = Dialect.model_fields[name], _REPEATABLE.get(name)
    least = 1 if name == "header_row" else None
    kind: Any = list[str] if metavar else key.annotation
    option = Option(f"--{name.replace('_', '-')}", help=key.description, metavar=metavar, min=least)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])


def reads(names: Sequence[str]) -> Callable[[Command], Command]:
    """Give a command these options. It receives them as its parameter `dialect`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_dialect(**given: Any) -> None:
            told = {name: value for name in names if (value := given.pop(name))}
            told["where"] = dict(map(_condition, told.get("where", ())))
            command(dialect=Dialect(**told), **given)

        own = [each for each in signature(command).parameters.values() if each.name != "dialect"]
        with_dialect.__signature__ = Signature([*own, *map(_option, names)])  # type: ignore[attr-defined]
        return with_dialect

    return decorate


def _condition(text: str) -> tuple[str, str]:
    column, sign, value = text.partition("=")
    if not sign:
        raise InputError(f"--where {text}: write it as COLUMN=VALUE, as in Location=Influent.")
    return column.strip(), value.strip()
