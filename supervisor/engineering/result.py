"""What a calculation is given, and its answer: figures that name their units, and warnings."""

from collections.abc import Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, NamedTuple

from supervisor.errors import InputError

Cell = float | str | None
Span = tuple[float, float]
REQUIRED = MISSING


class Figure(NamedTuple):
    key: str
    label: str
    value: float | bool | None
    units: str = ""


class Column(NamedTuple):
    key: str
    label: str
    units: str = ""


class Rows(NamedTuple):
    key: str
    columns: Sequence[Column]
    cells: Sequence[Sequence[Cell]]


class Answer(NamedTuple):
    figures: Sequence[Figure]
    warnings: Sequence[str] = ()
    tables: Sequence[Rows] = ()


def given(default: object, text: str, span: Span | None, units: str = "", option: str = "") -> Any:
    """A field of a `Design`: its default, its help, and the values that a plant could have."""
    facts = {"help": text, "span": span, "units": units, "option": option}
    return field(default=default, metadata=facts)


def option_of(each: Field[Any]) -> str:
    return each.metadata["option"] or f"--{each.name.replace('_', '-')}"


@dataclass(kw_only=True)
class Design:
    """Its fields are the options of its command. A subclass works out the rest when it is made."""

    flow_m3_d: float = given(REQUIRED, "Design flow, m3/d.", (0.001, 1e7), "m3/d", "--flow")

    def __post_init__(self) -> None:
        for each in fields(self):
            value, span = getattr(self, each.name), each.metadata["span"]
            if value is not None and span:
                require(option_of(each), value, span[0], span[1], each.metadata["units"])


def require(option: str, value: float, low: float, high: float, units: str = "") -> None:
    """Refuse what no plant could have, which includes NaN."""
    if not low <= value <= high:
        span = f"from {low:,.10g} to {high:,.10g} {units}".rstrip()
        shown = f"{value:g}" if isinstance(value, float) else value  # an int may fit no float
        raise InputError(f"{option} is {shown}: give a value {span}.")


def outside(what: str, value: float, span: Span, units: str = "") -> list[str]:
    """A warning, if the value is beyond those for which the method was measured."""
    if span[0] <= value <= span[1]:
        return []
    units = f" {units}".rstrip()
    return [
        f"{what} {value:.4g}{units} is outside the {span[0]:g} to {span[1]:g}{units} "
        "on which the method was measured."
    ]
