"""The effluent against its limits, from analysers and from the laboratory's record."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from itertools import groupby, pairwise, repeat
from typing import NamedTuple

from drivers.reading import Status
from supervisor.config.limits import TagLimits
from supervisor.config.model import Config, ManualTag
from supervisor.engineering.numbers import DAY_S, HOUR_S
from supervisor.engineering.units import conversion
from supervisor.model.catalog import Point
from supervisor.model.plant_state import PlantState
from supervisor.model.reports import Effluent
from supervisor.model.results import Result, between
from supervisor.reports import columns
from supervisor.reports.columns import Qualified, ReportColumn, known, qualifier_of, ratio
from supervisor.reports.period import LEAST_COVERAGE, Records, ReportPeriod, covers, day_span

_LOOK_BACK_S = 93 * DAY_S  # for the last laboratory result; some are made once a quarter
_YEARS_BEFORE = 3  # an older plant had other loads, and is no fair comparison

Bands = list[tuple[date, float | None, float | None]]
"""Each season's first day in the period, and its low and high limit."""


class Compliance(NamedTuple):
    """One discharge limit over a report's period."""

    point: Point
    bands: Bands
    column: ReportColumn
    values: list[float]  # each laboratory result, or each hour's lowest and highest sample
    verdicts: list[bool | None]  # whether each result, or each hour with samples, was within it
    coverage: float  # the share of the period so far for which a value could be judged
    covered: bool  # that is enough for a verdict
    abnormal: bool  # the limit was passed in the period, or by the `earlier` result
    by_hand: bool = False
    earlier: Result | None = None  # the last result before a period that has none
    load_kg: float = math.nan
    load_coverage: float = 0.0


def discharge_limits(config: Config) -> dict[str, TagLimits]:
    limited = ((name, tag.limits) for name, tag in config.tags.items())
    return {name: limits for name, limits in limited if limits and limits.discharge}


def bands_of(limits: TagLimits, period: ReportPeriod) -> Bands:
    return [(next(days), *band) for band, days in groupby(period.days, limits.on)]


def value_of(result: Result) -> float:
    return Qualified(result.value, result.qualifier) if result.qualifier else result.value


def is_within(limits: TagLimits, value: float, day: date) -> bool | None:
    """None for a result that does not tell, as <30 does not against a limit of 20."""
    qualifier, (low, high) = qualifier_of(value), limits.on(day)
    if not limits.allows(value, day, qualifier):
        return False
    open_side = low if qualifier == "<" else high
    return (not open_side and limits.allows(value, day)) or None if qualifier else True


def latest(records: Records, state: PlantState) -> Iterator[Effluent]:
    _, config, catalog = records
    for name, limits in discharge_limits(config).items():
        point, reading = catalog.points[name], state.values[name]
        overdue = records.by_hand(name) and reading.status is Status.HELD
        value = reading.value if reading.good or overdue else None
        utc_s = state.utc_s if value is None else reading.utc_s
        result = state.results.get(name) if value is not None else None
        value = value_of(result) if result else value
        day = datetime.fromtimestamp(utc_s, config.plant.zone).date()
        within = None if value is None else is_within(limits, value, day)
        described = name, point.description or name, point.units
        marks = qualifier_of(value), bool(result and result.day_only)
        yield Effluent(*described, value, utc_s, *limits.on(day), within, overdue, *marks)


class EffluentFigures:
    """`results` are those that stand for samples of the period, by tag."""

    def __init__(self, records: Records, period: ReportPeriod) -> None:
        self._records, self._period = records, period
        archive, config, catalog = records
        self._fresh_s = {
            name: tag.uncertain_after_h * HOUR_S
            for name, tag in config.tags.items()
            if isinstance(tag, ManualTag)
        }
        (start_s, end_s), back_s = period.span, max([_LOOK_BACK_S, *self._fresh_s.values()])
        entered = [name for name, point in catalog.points.items() if point.tag and point.writer]
        found = archive.standing(entered, start_s - back_s, end_s)
        self._recent = {name: [each.result for each in entries] for name, entries in found.items()}
        self.results = {name: between(own, start_s, end_s) for name, own in self._recent.items()}
        self._flows: set[str] = set()  # those whose volume the form already shows
        self.columns: list[ReportColumn] = []
        self.compliance = {
            name: self._judged(catalog.points[name], limits)
            for name, limits in discharge_limits(config).items()
        }

    def _by_row(self, name: str) -> list[Sequence[Result]]:
        """The results in each row. A result belongs where its sample was taken."""
        return [between(self.results[name], *row) for row in pairwise(self._period.row_edges_s)]

    def column(self, point: Point) -> ReportColumn:
        """The mean of the point's results in each row."""
        rows = self._by_row(point.id)
        return columns.levels(point, [columns.mean(map(value_of, row)) for row in rows])

    def _day(self, result: Result) -> date:
        return self._period.local(result.sampled_utc_s).date()

    def _standing(self, name: str, results: Sequence[Result]) -> list[float]:
        """For each hour, the latest result of that day or before, until it is out of date."""
        period = self._period
        values = [math.nan] * len(period.hours_s)
        for result in results:  # oldest first, so each overwrites the rest of the one before
            first = bisect_left(period.hour_days, self._day(result))
            end = bisect_left(period.hours_s, result.sampled_utc_s + self._fresh_s[name])
            values[first:end] = [value_of(result)] * (end - first)
        return values

    def _judged(self, point: Point, limits: TagLimits) -> Compliance:
        judge = self._by_results if point.id in self._fresh_s else self._by_hours
        judged = judge(point, limits)
        self.columns.append(judged.column)
        row_bands = [limits.on(start.date()) for start in self._period.row_starts]
        for side, label in enumerate(("Lower discharge limit", "Upper discharge limit")):
            if cells := [limit for band in row_bands if (limit := band[side]) is not None]:
                self.columns.append(ReportColumn(point.id, label, point.units, cells, math.nan))
        return judged if limits.flow is None else self._with_load(judged, limits.flow)

    def _by_hours(self, point: Point, limits: TagLimits) -> Compliance:
        period = self._period
        hours = self._records.buckets(point.id, period.hour_edges_s)
        beyond = [
            bool(hour.good) and not (limits.allows(hour.min, day) and limits.allows(hour.max, day))
            for hour, day in zip(hours, period.hour_days, strict=True)
        ]
        known_s = sum(
            seconds * hour.good / (hour.good + hour.other)
            for hour, seconds in zip(hours, period.elapsed_s, strict=True)
            if hour.good
        )
        # A row's mean is by sample, as `export --interval` takes it.
        sums, counts = [hour.mean * hour.good for hour in hours], [hour.good for hour in hours]
        means = [ratio(columns.total(sums[row]), sum(counts[row])) for row in period.rows]
        return Compliance(
            point,
            bands_of(limits, period),
            columns.levels(point, means)._replace(beyond=[any(beyond[row]) for row in period.rows]),
            values=known(end for hour in hours for end in (hour.min, hour.max)),
            verdicts=[not over for over, hour in zip(beyond, hours, strict=True) if hour.good],
            coverage=ratio(known_s, sum(period.elapsed_s)),
            covered=covers(known_s, sum(period.elapsed_s)),
            abnormal=any(beyond),
        )

    def _by_results(self, point: Point, limits: TagLimits) -> Compliance:
        recent, values = self._recent[point.id], list(map(value_of, self.results[point.id]))
        within = {each: is_within(limits, value_of(each), self._day(each)) for each in recent}
        verdicts = [within[each] for each in self.results[point.id]]
        beyond = [any(within[each] is False for each in row) for row in self._by_row(point.id)]
        standing = self._standing(point.id, [each for each in recent if within[each] is not None])
        earlier = recent[-1] if recent and not values else None
        return Compliance(
            point,
            bands_of(limits, self._period),
            self.column(point)._replace(beyond=beyond),
            values=values,
            verdicts=verdicts,
            by_hand=True,
            coverage=self._coverage(standing),
            covered=self._coverage(standing) >= LEAST_COVERAGE and None not in verdicts,
            earlier=earlier,
            abnormal=within[earlier] is False if earlier else False in verdicts,
        )

    def _coverage(self, hourly: Sequence[float]) -> float:
        elapsed_s = self._period.elapsed_s
        pairs = zip(hourly, elapsed_s, strict=True)
        return ratio(sum(seconds for value, seconds in pairs if value == value), sum(elapsed_s))

    def _hourly(self, name: str, units: str) -> list[float]:
        if name in self._fresh_s:
            values = self._standing(name, self._recent[name])
        else:
            values = [hour.mean for hour in self._records.buckets(name, self._period.hour_edges_s)]
        converted = conversion(self._records.catalog.points[name].units, units)
        assert converted, "the configuration's check has passed these units"
        by = converted.factor
        return values if by == 1 else [columns.made_from(each * by, [each]) for each in values]

    def _with_load(self, judged: Compliance, flow: str | float) -> Compliance:
        """Concentration × flow, hour by hour: a tank that draws in batches has no steady flow."""
        period, name = self._period, judged.point.id

        def summed(label: str, units: str, hourly: list[float], on_form: bool = True) -> float:
            cells = [columns.total(hourly[row]) for row in period.rows]
            self.columns.append(columns.amounts(name, label, units, cells, on_form))
            return self.columns[-1].total

        flows_m3_d = self._hourly(flow, "m3/d") if isinstance(flow, str) else repeat(flow)
        timed = zip(flows_m3_d, period.elapsed_s, strict=False)
        volumes_m3 = [m3_d * seconds / DAY_S if seconds else math.nan for m3_d, seconds in timed]
        if isinstance(flow, str):
            summed("Volume discharged", "m3", volumes_m3, on_form=flow not in self._flows)
            self._flows.add(flow)
        pairs = zip(self._hourly(name, "mg/L"), volumes_m3, strict=True)
        loads_kg = [columns.made_from(mg_l * (m3 / 1000), [mg_l]) for mg_l, m3 in pairs]
        load_kg = summed("Load (concentration × flow)", "kg", loads_kg)
        return judged._replace(load_kg=load_kg, load_coverage=self._coverage(loads_kg))

    def before(self) -> Mapping[str, list[float]]:
        """Each manual tag's results from the same months of the years before nitropilot came."""
        period = self._period
        if period.daily or not self._fresh_s or (since_s := self._since_s()) >= period.span[1]:
            return {}
        span = since_s - _YEARS_BEFORE * 366 * DAY_S, min(since_s, period.span[0])
        found = {}
        for name, entries in self._records.archive.standing(self._fresh_s, *span).items():
            months = {self._day(each).month for each in self.results[name]}
            results = (each.result for each in entries)
            if same := [value_of(each) for each in results if self._day(each).month in months]:
                found[name] = same
        return found

    def _since_s(self) -> float:
        archive, config, catalog = self._records
        if config.reports.since:
            return day_span(config.reports.since, self._period.zone)[0]
        # The journal expires after some years, and the hourly history of any point does not.
        own = [point.id for point in catalog.points.values() if point.recorded and not point.tag]
        first_events, _ = archive.events(0, math.inf, 1)
        return min([self._records.first_s(own[:3]), *(each.utc_s for each in first_events)])
