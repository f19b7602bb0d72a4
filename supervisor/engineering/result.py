"""The answer to a calculation: figures that name their units, and warnings."""

from collections.abc import Sequence
from typing import NamedTuple

from supervisor.errors import InputError

Cell = float | str | None
Span = tuple[float, float]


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


def require(option: str, value: float | None, low: float, high: float, units: str = "") -> None:
    """Refuse what no plant could have, which includes NaN. None is an option left out."""
    if value is not None and not low <= value <= high:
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
