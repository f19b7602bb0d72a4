"""A study of one unit, whose influent may take its shape from a measured record."""

import math
from abc import abstractmethod
from collections import defaultdict
from itertools import pairwise
from statistics import fmean, median
from typing import Any, Self, TypeVar

from drivers.devices import FilePath
from simulators.anammox.config import AnammoxConfig, Liquor
from simulators.influent import Curve
from simulators.sbr.config import SbrConfig, Sewage
from supervisor.control.controller import UnitConfig
from supervisor.engineering.numbers import DAY_S
from supervisor.errors import InputError
from supervisor.schema import Table
from supervisor.studies.harness import Plant
from supervisor.studies.rig import Rig
from supervisor.studies.study import LONGEST_DAYS, Period, Report, Scenario
from supervisor.tables.dialect import Dialect
from supervisor.tables.log import Log, TimeSeries

# The simulator takes up a new influent every quarter of an hour.
_STEP_S = 900.0

Influent = TypeVar("Influent", bound=Sewage | Liquor)


class InfluentFile(Table):
    path: FilePath
    """A table with a column of times. It repeats for as long as the study lasts. It gives only
    the shape of each curve, and the simulated plant gives the mean."""
    time: str | None = None
    """The column of times, if there are several."""
    flow_m3_d: str | None = None
    """The column that shapes the flow. Its units do not matter."""
    bod: str | None = None
    """The column that shapes BOD."""
    nh4: str | None = None
    """The column that shapes NH4."""
    dialect: Dialect = Dialect()
    """Whatever the file leaves open, such as the order of day and month."""

    @property
    def _columns(self) -> dict[str, str]:
        named = {"flow_m3_d": self.flow_m3_d, "bod": self.bod, "nh4": self.nh4}
        return {key: column for key, column in named.items() if column}

    def check_keys(self) -> None:
        if not self._columns:
            raise ValueError("name a column for at least one of flow_m3_d, bod and nh4")

    def shape(self, sewage: Influent) -> tuple[Influent, list[str]]:
        """The sewage with the file's curves in place of its own, and notes on the reading."""
        log = Log(self.path, self.dialect, list(self._columns.values()), self.time)
        series = {key: log.series(column) for key, column in self._columns.items()}
        # A dated record keeps its time of day.
        origin_s = min(each.seconds[0] for each in series.values()) // DAY_S * DAY_S
        curves = {}
        for key, column in self._columns.items():
            if (mean := getattr(sewage, key).mean) is None:
                raise InputError(f"plant.influent.{key}: give a mean to scale {column!r} to")
            curves[key] = _curve(log, series[key], origin_s, mean)
        try:
            return type(sewage)(**dict(sewage) | curves), log.notes
        except ValueError:
            raise InputError(
                f"{log.name}: once scaled, its peak is more than the model holds;"
                " look for a wrong cell, or lower the mean under plant.influent"
            ) from None


def _curve(log: Log, series: TimeSeries, origin_s: float, mean: float) -> Curve:
    column, numbers, by_step = series.name, series.values.tolist(), defaultdict(list)
    for seconds, number in zip(series.seconds.tolist(), numbers, strict=True):
        if not math.isnan(number):
            by_step[round((seconds - origin_s) / _STEP_S)].append(max(number, 0.0))
    if negative := sum(number < 0 for number in numbers):
        log.note(f"{column}: {negative:,} negative value(s) read as zero.")
    if empty := sum(map(math.isnan, numbers)):
        log.note(f"{column}: {empty:,} row(s) without a value bridged by a straight line.")
    points = [(step * _STEP_S / DAY_S, fmean(values)) for step, values in by_step.items()]
    if len(points) < 2 or not any(value for _, value in points):
        raise InputError(f"{log.name}: {column!r} needs values above zero at two times or more")
    # Whole days, so that the daily curve stays in step with the cycles when the record repeats.
    last_d = points[-1][0] + median(b[0] - a[0] for a, b in pairwise(points))
    repeat_d = min(max(1, round(last_d)), LONGEST_DAYS)
    shape = Curve(points=tuple(points), repeat_d=repeat_d)
    steps = round(repeat_d * DAY_S / _STEP_S)
    average = fmean(shape.at(step * _STEP_S / DAY_S) for step in range(steps))
    if not average:
        raise InputError(f"{log.name}: {column!r} is zero throughout its whole days")
    scaled = tuple((day, value * mean / average) for day, value in points)
    return Curve(points=scaled, repeat_d=repeat_d)


class UnitStudy(Scenario):
    period_s: Period
    plant: SbrConfig | AnammoxConfig
    """The simulated unit."""
    influent_file: InfluentFile | None = None
    """A record that replaces the curves of flow, BOD or NH4."""
    unit: UnitConfig
    """The unit as a configuration has it. Its roles name the simulator's signals."""

    def check_keys(self) -> None:
        if self.plant.heartbeat_timeout_s < self.period_s:
            raise ValueError("plant.heartbeat_timeout_s must not be under period_s")

    @abstractmethod
    def start(self) -> Plant:
        """The plant at day 0, warmed up on its fallback setting."""

    @abstractmethod
    def compare(self) -> Report: ...

    def run(self) -> Report:
        study, notes = self.shaped()
        # This compiles the model once for all workers, and checks the roles before any starts.
        Rig(study.start(), self.unit, self.period_s)
        report = study.compare()
        return report._replace(notes=[*notes, *report.notes])

    def shaped(self) -> tuple[Self, list[str]]:
        """The study with any influent file read in, and notes on that file."""
        if self.influent_file is None:
            return self, []
        influent, notes = self.influent_file.shape(self.plant.influent)
        return self.with_plant(influent=influent), notes

    def with_plant(self, **keys: Any) -> Self:
        return self.model_copy(update={"plant": self.plant.model_copy(update=keys)})
