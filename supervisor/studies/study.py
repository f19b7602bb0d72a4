"""What every kind of study is given, and what it hands back."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pydantic import Field

from supervisor.schema import Table
from supervisor.studies.plots import Plot
from supervisor.studies.pool import Pool

LONGEST_DAYS = 1100

Figures = Mapping[str, float]
Rows = Mapping[str, Mapping[str, float | str | None]]


@dataclass(frozen=True)
class Report:
    strategies: Mapping[str, Figures]
    notes: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    tables: Mapping[str, Rows] = field(default_factory=dict)  # further ones, by their JSON key


class Scenario(Table, ABC):
    kind: str
    description: str = ""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Decides the storms and the sensors' noise."""
    days: float = Field(ge=1, le=LONGEST_DAYS)
    """The length of the comparison, after any warm-up."""

    @abstractmethod
    def run(self, pool: Pool) -> Report: ...
