"""Whatever changes with time outside the plant: flow, load, temperature and storms."""

import bisect
import functools
import itertools
import math
import random
from operator import itemgetter
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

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

    def check_keys(self) -> None:
        if (self.mean is None) == (not self.points):
            raise ValueError("give either `mean` or `points`")
        for (day, _), (next_day, _) in itertools.pairwise(self.points):
            if next_day <= day:
                raise ValueError(f"day {next_day:g} follows day {day:g}; the days must rise")
        if any(value < 0 for _, value in self.points):
            raise ValueError("a point's value is negative; use zero or more")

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
        if after in (0, len(self.points)):
            return self.points[max(after - 1, 0)][1]
        (day0, value0), (day1, value1) = self.points[after - 1 : after + 1]
        return value0 + (value1 - value0) * (day - day0) / (day1 - day0)


def _number_is_mean(given: Any) -> Any:
    if isinstance(given, bool | str | list):
        raise ValueError("give a number, or a table with `mean` or `points`")
    return {"mean": given} if isinstance(given, int | float) else given


Varying = Annotated[Curve, BeforeValidator(_number_is_mean, json_schema_input_type=Curve | float)]
"""A curve, or a number for one that is flat."""


def up_to(limit: float) -> AfterValidator:
    """Keeps a curve within what the models can take."""

    def checked(curve: Curve, info: ValidationInfo) -> Curve:
        if curve.ceiling > limit:
            reach = f"`{info.field_name}` reaches {curve.ceiling:g}"
            raise ValueError(f"{reach}; the model holds up to {limit:g}")
        return curve

    return AfterValidator(checked)


Flow = Annotated[Varying, up_to(1e6)]
Activity = Annotated[Varying, up_to(3)]


class Storms(Table):
    """Rain at random times. It adds clean water: the flow rises and the load stays."""

    every_d: float = Field(default=10, ge=1)
    """Mean days between storms."""
    hours: float = Field(default=8, gt=0, le=48)
    """Mean length; each storm takes between half and one and a half times this."""
    flow_factor: float = Field(default=2, ge=1, le=10)
    """Mean peak flow over dry flow; the rain in it varies like the length."""

    def flow_over_dry(self, day: float, seed: int) -> float:
        """The storms depend on the seed alone, and not on how time is stepped."""
        factor = 1.0
        for start, days, rain in _storms_near(self, math.floor(day), seed):
            if start < day < start + days:
                factor += rain * math.sin(math.pi * (day - start) / days)
        return factor


@functools.lru_cache(maxsize=1024)
def _storms_near(storms: Storms, day: int, seed: int) -> list[tuple[float, float, float]]:
    """Start, length and added flow of each storm that can touch this day."""
    near = []
    for start in range(max(day - 3, 0), day + 1):
        dice = random.Random(f"storm {seed} {start}")
        if dice.random() * storms.every_d < 1:
            days = storms.hours / 24 * dice.uniform(0.5, 1.5)
            rain = (storms.flow_factor - 1) * dice.uniform(0.5, 1.5)
            near.append((start + dice.random(), days, rain))
    return near
