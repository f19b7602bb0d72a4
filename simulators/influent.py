"""Whatever changes with time outside the plant: flow, load, temperature and storms."""

import bisect
import itertools
import math
import random
from operator import itemgetter
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from simulators.schema import Table


class Wave(Table):
    """A cosine, such as a daily, weekly or yearly swing."""

    amplitude: float = Field(ge=0)
    """Half the swing, in the curve's own units."""
    period_d: float = Field(ge=0.04)
    peak_d: float = 0
    """A day on which the wave is at its top."""


class Curve(Table):
    """A mean, or straight lines between points, plus any waves. It stops at zero."""

    mean: float | None = Field(default=None, ge=0)
    points: tuple[tuple[float, float], ...] = ()
    """[day, value] pairs. The first value holds before them, and the last after."""
    repeat_d: float | None = Field(default=None, gt=0)
    """The points start again after this many days."""
    waves: tuple[Wave, ...] = ()

    @model_validator(mode="after")
    def _is_one_line(self) -> Self:
        if (self.mean is None) == (not self.points):
            raise ValueError("give either `mean` or `points`")
        for (day, _), (next_day, _) in itertools.pairwise(self.points):
            if next_day <= day:
                raise ValueError(f"day {next_day:g} follows day {day:g}; the days must rise")
        if any(value < 0 for _, value in self.points):
            raise ValueError("a point's value is negative; use zero or more")
        return self

    def at(self, day: float) -> float:
        value = self._between_points(day) if self.mean is None else self.mean
        for wave in self.waves:
            value += wave.amplitude * math.cos(math.tau * (day - wave.peak_d) / wave.period_d)
        return max(value, 0.0)

    @property
    def ceiling(self) -> float:
        """A value that the curve never passes."""
        base = max(value for _, value in self.points) if self.mean is None else self.mean
        return base + sum(wave.amplitude for wave in self.waves)

    def _between_points(self, day: float) -> float:
        if self.repeat_d:
            day %= self.repeat_d
        after = bisect.bisect(self.points, day, key=itemgetter(0))
        if after == 0:
            return self.points[0][1]
        if after == len(self.points):
            return self.points[-1][1]
        (day0, value0), (day1, value1) = self.points[after - 1 : after + 1]
        return value0 + (value1 - value0) * (day - day0) / (day1 - day0)


def _number_is_mean(given: Any) -> Any:
    if isinstance(given, bool | str | list):
        raise ValueError("give a number, or a table with `mean` or `points`")
    return {"mean": given} if isinstance(given, int | float) else given


Varying = Annotated[Curve, BeforeValidator(_number_is_mean, json_schema_input_type=Curve | float)]
"""A curve, or a number for one that is flat."""


def refuse_above(table: Table, **limits: float) -> None:
    """Keep a table's curves within what the models can take."""
    for name, limit in limits.items():
        if (ceiling := getattr(table, name).ceiling) > limit:
            raise ValueError(f"`{name}` reaches {ceiling:g}; the model holds up to {limit:g}")


class Storms(Table):
    """Rain at random times. It adds clean water: the flow rises and the load stays."""

    every_d: float = Field(default=10, ge=1)
    """Mean days between storms."""
    hours: float = Field(default=8, gt=0, le=48)
    """Mean length; each storm takes between half and one and a half times this."""
    flow_factor: float = Field(default=2, ge=1, le=10)
    """Mean peak flow over dry flow; the rain in it varies like the length."""

    def on_day(self, day: int, seed: int) -> list[tuple[float, float, float]]:
        """Start, length and added flow of each storm that can touch this day."""
        storms = []
        for start in range(max(day - 3, 0), day + 1):
            dice = random.Random(f"storm {seed} {start}")
            if dice.random() * self.every_d < 1:
                days = self.hours / 24 * dice.uniform(0.5, 1.5)
                rain = (self.flow_factor - 1) * dice.uniform(0.5, 1.5)
                storms.append((start + dice.random(), days, rain))
        return storms


class Weather:
    """The storms of one seed. They do not depend on how time is stepped."""

    def __init__(self, storms: Storms | None, seed: int) -> None:
        self._storms = storms
        self._seed = seed
        self._day = -1
        self._near: list[tuple[float, float, float]] = []

    def flow_factor(self, day: float) -> float:
        if self._storms and math.floor(day) != self._day:
            self._day = math.floor(day)
            self._near = self._storms.on_day(self._day, self._seed)
        factor = 1.0
        for start, days, rain in self._near:
            if start < day < start + days:
                factor += rain * math.sin(math.pi * (day - start) / days)
        return factor
