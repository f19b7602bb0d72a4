"""The columns of a report's table, and their numbers in print."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from supervisor.model.catalog import Point


class Qualified(float):
    """A result such as <1. It counts as its bound, and marks each figure that it is part of."""

    qualifier: str

    def __new__(cls, value: float, qualifier: str) -> Self:
        made = super().__new__(cls, value)
        made.qualifier = qualifier
        return made


def qualifier_of(value: object) -> str:
    return value.qualifier if isinstance(value, Qualified) else ""


def made_from(value: float, parts: Iterable[float]) -> float:
    """A figure, marked as its parts are. With both < and > among them, it is marked as rough."""
    marks = {part.qualifier for part in parts if isinstance(part, Qualified)}
    return Qualified(value, marks.pop() if len(marks) == 1 else "≈") if marks else value


def known(values: Iterable[float]) -> list[float]:
    return [value for value in values if math.isfinite(value)]


def ratio(above: float, below: float) -> float:
    return above / below if below else math.nan


def total(values: Iterable[float]) -> float:
    """The sum of those that are known, or NaN if none is."""
    return made_from(sum(some), some) if (some := known(values)) else math.nan


def mean(values: Iterable[float]) -> float:
    some = known(values)
    return made_from(ratio(sum(some), len(some)), some)


def number(value: float) -> str:
    if math.isnan(value):
        return "–"
    digits = f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{round(value, 9) + 0:.4g}"
    return qualifier_of(value) + digits


def percent(share: float) -> int:
    """Rounded down, so that 100 means all."""
    return math.floor(100 * min(share, 1) + 1e-6) if share > 0 else 0


class ReportColumn(NamedTuple):
    """A cell for each row, NaN where nothing is known, and the closing rows."""

    name: str  # a point or a unit
    label: str
    units: str
    cells: Sequence[float]
    mean: float
    total: float = math.nan  # for amounts only
    beyond: Sequence[bool] = ()  # the rows in which a discharge limit was passed
    on_form: bool = False  # any other is only in the full table
    point: Point | None = None  # the point whose own values these are

    @property
    def closing(self) -> tuple[float, float, float, float]:
        """The highest, lowest and mean of the rows, and their total."""
        cells = known(self.cells) or [math.nan]
        return max(cells), min(cells), self.mean, self.total


def amounts(
    name: str, label: str, units: str, cells: Sequence[float], on_form: bool = False
) -> ReportColumn:
    return ReportColumn(name, label, units, cells, mean(cells), total(cells), on_form=on_form)


def levels(point: Point, cells: Sequence[float]) -> ReportColumn:
    heading = point.id, point.description, point.units
    return ReportColumn(*heading, cells, mean(cells), on_form=True, point=point)
