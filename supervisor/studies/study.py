"""What every kind of study is given, and what it hands back."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from supervisor.schema import Table

LONGEST_DAYS = 1100

WarmUpDays = Annotated[float, Field(ge=0, le=365)]
"""The days for which a plant runs on its PLC's defaults before day 0."""
Period = Annotated[float, Field(ge=10, le=300)]
"""The control period, in seconds."""

Figures = Mapping[str, float]
Row = Mapping[str, float | str | None]
Line = tuple[Sequence[float], Sequence[float]]


class Panel(NamedTuple):
    y_label: str
    lines: Mapping[str, Line]
    band: tuple[float, float] | None = None
    style: Literal["line", "steps", "dots"] = "line"
    y_span: tuple[float, float] | None = None
    log_y: bool = False


def dots(y_label: str, points: Iterable[tuple[str, float, float]], **options: Any) -> Panel:
    """A panel of points, each given as its label, x and y."""
    lines: dict[str, tuple[list[float], list[float]]] = {}
    for label, x, y in points:
        xs, ys = lines.setdefault(label, ([], []))
        xs.append(x)
        ys.append(y)
    return Panel(y_label, lines, style="dots", **options)


class Plot(NamedTuple):
    """Panels one above another on a shared axis."""

    name: str  # of the file, without its suffix
    title: str
    x_label: str
    panels: Sequence[Panel]
    log_x: bool = False
    x_names: Sequence[str] = ()  # for categories: the names of 0, 1, 2...


class Report(NamedTuple):
    strategies: Mapping[str, Figures]
    notes: Sequence[str]
    plots: Sequence[Plot] = ()
    tables: Mapping[str, Mapping[str, Row]] = {}  # further ones, by their JSON key


class Scenario(Table, ABC):
    kind: str
    description: str = ""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Decides the storms and the sensors' noise."""
    days: float = Field(ge=1, le=LONGEST_DAYS)
    """The length of the comparison, after any warm-up."""

    @abstractmethod
    def run(self) -> Report: ...
