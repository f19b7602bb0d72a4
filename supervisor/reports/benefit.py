"""Air, energy and cost against the as-found timer, from the units' running totals."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from drivers.reading import Status
from supervisor.config.wiring import electricity_tags, tags_of
from supervisor.control import air_meter as meter
from supervisor.control.aeration.aerators import ENERGY
from supervisor.engineering.numbers import HOUR_S
from supervisor.model.catalog import PLANT, Catalog
from supervisor.model.reports import Benefit, Usage
from supervisor.reports.columns import ReportColumn, amounts, known, number, percent, ratio
from supervisor.reports.period import LEAST_COVERAGE, Records, covers, elapsed

_MOST_UNMETERED = 0.05  # of the time; a meter that misses more gives way to the ratings
_TURNS_A_METER_H = 2.0  # so much air moves even a coarse meter


def metered_units(catalog: Catalog) -> list[str]:
    """The units that are compared with a timer."""
    own = {point.id for point in catalog.points.values() if not point.tag}
    return [u for u in catalog.owners if catalog.own_id(f"{u}.{meter.TIMER_AIR_HOURS}") in own]


def rises(records: Records, point: str, edges_s: Sequence[float]) -> list[float]:
    """How far a running total rose between each two edges. NaN where nothing was recorded."""
    level = records.archive.buckets(point, edges_s[0] - HOUR_S, edges_s[0], math.inf)[0].max
    found = []
    for bucket, span in zip(records.buckets(point, edges_s), pairwise(edges_s), strict=True):
        rise = math.nan
        if bucket.good and bucket.min < level:  # it began again, as after a restored backup
            rise = 0.0
            for sample in records.archive.every_sample(point, *span):
                if sample.status is Status.GOOD:
                    rise, level = rise + max(0.0, sample.value - level), sample.value
        elif bucket.good:
            rise, level = bucket.max - (bucket.min if math.isnan(level) else level), bucket.max
        found.append(round(rise, 6))
    return found


def _sum(values: Sequence[float]) -> float:
    return sum(known(values))


class AirFigures:
    """One unit's aeration in each interval between `edges_s`, and over them all."""

    def __init__(self, records: Records, unit: str, edges_s: Sequence[float], now_s: float) -> None:
        self.unit, self._records, self._edges_s = unit, records, edges_s
        self._reports, config = records.config.reports, records.config
        self._air_h = self._rises(meter.AIR_HOURS)
        self._timer_h = self._rises(meter.TIMER_AIR_HOURS)
        self._lost_h, self._watched_h = self._rises(meter.LOST_HOURS), self._watched()
        self._starts = self._rises(meter.STARTS)
        self._timer_starts = self._rises(meter.TIMER_STARTS)
        tags = tags_of(config, unit, "Blower")
        self._machines = [  # the name, hours and starts of each, where there are several
            (
                config.tags[tag].description or tag,
                self._rises(f"{meter.AIR_HOURS}{place}"),
                self._rises(f"{meter.STARTS}{place}"),
            )
            for place, tag in enumerate(tags if len(tags) > 1 else (), 1)
        ]
        elapsed_s, watched_s = elapsed(edges_s, now_s), _sum(self._watched_h) * HOUR_S
        self._known_share = ratio(watched_s, sum(elapsed_s))
        self._covered = covers(watched_s, sum(elapsed_s))
        rows = zip(self._watched_h, elapsed_s, strict=True)
        self._row_covered = [hours * HOUR_S >= LEAST_COVERAGE * seconds for hours, seconds in rows]
        parts = zip(self._timer_h, self._air_h, self._lost_h, self._row_covered, strict=True)
        self._saved_h = [
            timer_h - air_h - _sum([lost_h]) if self._covered or covered else math.nan
            for timer_h, air_h, lost_h, covered in parts
        ]
        # `_kw` is what an hour more or less of air changes, and `_basis` says where it is from.
        self._kwh, self._kw, self._basis = self._metered() or self._assumed() or ([], math.nan, "")

    def _id_of(self, name: str) -> str:
        return self._records.catalog.own_id(f"{self.unit}.{name}")

    def _rises(self, name: str) -> list[float]:
        return rises(self._records, self._id_of(name), self._edges_s)

    def _watched(self) -> list[float]:
        """For history from before this total was kept, each hour that has a sample counts."""
        archive, found = self._records.archive, self._rises(meter.WATCHED_HOURS)
        first_s = self._records.first_s([self._id_of(meter.WATCHED_HOURS)])
        since_s = first_s // HOUR_S * HOUR_S if first_s < math.inf else first_s
        for row, (start_s, end_s) in enumerate(pairwise(self._edges_s)):
            if start_s < since_s and not math.isnan(self._air_h[row]):
                span = start_s, min(end_s, since_s)
                hours = archive.buckets(self._id_of(meter.AIR_HOURS), *span, HOUR_S)
                found[row] = _sum([found[row], sum(bool(hour.good) for hour in hours)])
        return found

    def _metered(self) -> tuple[list[float], float, str] | None:
        """The power that is drawn with the air off, as for mixing, is not saved by a pause."""
        for role, tags in electricity_tags(self._records.config, self.unit).items():
            kwh, air_kwh = self._rises(meter.KWH), _sum(self._rises(meter.AIR_KWH))
            missed_h = _sum(self._rises(meter.UNMETERED_HOURS)) + sum(
                watched_h  # the meter was not bound yet, or it stood still
                for watched_h, air_h, rise in zip(self._watched_h, self._air_h, kwh, strict=True)
                if watched_h > 0 and (math.isnan(rise) or (not rise and air_h >= _TURNS_A_METER_H))
            )
            if not air_kwh or missed_h > _MOST_UNMETERED * _sum(self._watched_h):
                return None
            air_h = _sum(self._air_h)
            rest_kw = _sum([ratio(_sum(kwh) - air_kwh, _sum(self._watched_h) - air_h)])
            kw, names = max(ratio(air_kwh, air_h) - rest_kw, 0.0), ", ".join(tags)
            source = f"Energy is summed from the power reading {names}."
            if role == ENERGY.name:
                source = f"Energy is from the meter {names}."
            return kwh, kw, f"{source} The air drew {number(kw)} kW more than the pauses."
        return None

    def _assumed(self) -> tuple[list[float], float, str] | None:
        if (usual_kw := self._reports.mean_kw(self.unit)) is None:
            return None
        given = self._reports.blower_kw[self.unit]
        hours = [each for _, each, _ in self._machines] or [self._air_h]
        ratings = given if isinstance(given, tuple) else (given,) * len(hours)
        kwh = [
            air_h * usual_kw  # recorded before the machines were bound one by one
            if any(map(math.isnan, each_h))
            else sum(h * kw for h, kw in zip(each_h, ratings, strict=True))
            for air_h, *each_h in zip(self._air_h, *hours, strict=True)
        ]
        kw = _sum(kwh) / _sum(self._air_h) if _sum(self._air_h) else usual_kw
        stated = ", ".join(map(number, ratings))
        return kwh, kw, f"Energy is not metered, and assumes {stated} kW while a machine runs."

    def columns(self) -> list[ReportColumn]:
        def column(label: str, units: str, cells: Iterable[float], on_form: bool) -> ReportColumn:
            # The totals stand still while the air is unknown, which must not read as no air.
            rows = zip(cells, self._watched_h, strict=True)
            seen = [cell if watched_h else math.nan for cell, watched_h in rows]
            return amounts(self.unit, label, units, seen, on_form)

        def saving(label: str, units: str, per_h: float, on_form: bool) -> ReportColumn:
            made = column(label, units, (hours * per_h for hours in self._saved_h), on_form)
            return made if self._covered else made._replace(mean=math.nan, total=math.nan)

        columns = [
            column("Air given", "h", self._air_h, on_form=True),
            column("Air of the as-found timer", "h", self._timer_h, on_form=False),
            column("Air lost to faults or Manual", "h", self._lost_h, on_form=False),
            amounts(self.unit, "Time with the air known", "h", self._watched_h),
            saving("Air saved against the timer", "h", 1, on_form=not self._kwh),
            column("Blower starts", "", self._starts, on_form=True),
            column("Starts of the as-found timer", "", self._timer_starts, on_form=False),
        ]
        for name, hours, starts in self._machines:
            for label, units, cells in (("Air given", "h", hours), ("Blower starts", "", starts)):
                made = column(label, units, cells, on_form=False)
                columns.append(made._replace(name=f"{self.unit} {name}".rstrip()))
        if self._kwh:
            columns.append(column("Aeration energy", "kWh", self._kwh, on_form=True))
            columns.append(saving("Energy saved against the timer", "kWh", self._kw, on_form=True))
        if self._kwh and (price := self._reports.price_per_kwh):
            per_h, currency = self._kw * price, self._reports.currency
            columns.append(saving("Cost saved against the timer", currency, per_h, on_form=False))
        return columns

    def remarks(self, row: int) -> Iterator[str]:
        if self._lost_h[row] > 0:
            yield "Air lost"
        if self._watched_h[row] > 0 and not self._row_covered[row]:
            yield "Air partly unknown"

    def benefit(self) -> Benefit:
        price = self._reports.price_per_kwh

        def usage(hours: float, kwh: float) -> Usage:
            if not self._kwh or math.isnan(kwh):
                return Usage(hours, None, None)
            return Usage(hours, kwh, price and kwh * price)

        air_h, timer_h, saved_h = map(_sum, (self._air_h, self._timer_h, self._saved_h))
        kwh = _sum(self._kwh)
        return Benefit(
            self.unit,
            self._records.catalog.points[self._id_of(meter.TIMER_AIR_HOURS)].description,
            usage(air_h, kwh),
            usage(timer_h, kwh + (timer_h - air_h) * self._kw),
            usage(saved_h, saved_h * self._kw) if self._covered else Usage(None, None, None),
            100 * saved_h / timer_h if timer_h and self._covered else None,
            tuple(self._notes()),
        )

    def _notes(self) -> Iterator[str]:
        reports, share = self._reports, percent(self._known_share)
        yield f"The air is known for {number(_sum(self._watched_h))} h, {share:d}% of the period."
        if not self._covered:
            yield "That is too little to state a saving."
        if lost_h := _sum(self._lost_h):
            yield f"{number(lost_h)} h of air was lost to faults or Manual, and is no saving."
        if known(self._starts):
            starts, timers = _sum(self._starts), _sum(self._timer_starts)
            yield f"The air started {starts:.0f} times, against {timers:.0f} on the timer."
        for name, hours, each in self._machines:
            yield f"{name} ran for {number(_sum(hours))} h and started {_sum(each):.0f} times."
        if self._kwh:
            yield self._basis
        if self._kwh and reports.price_per_kwh:
            price = f"{reports.price_per_kwh:g} {reports.currency}".rstrip()
            yield f"The price is taken as {price} for a kWh."


def plant_total(benefits: Sequence[Benefit]) -> Benefit:
    """A figure that any unit lacks is left out of the total too."""

    def summed(usages: Sequence[Usage]) -> Usage:
        figures = zip(*usages, strict=True)
        return Usage(*(None if None in each else sum(each) for each in figures))

    parts = zip(*((each.used, each.timer, each.saved) for each in benefits), strict=True)
    used, timer, saved = map(summed, parts)
    share = 100 * saved.air_h / timer.air_h if saved.air_h is not None and timer.air_h else None
    return Benefit(PLANT, "", used, timer, saved, share)
