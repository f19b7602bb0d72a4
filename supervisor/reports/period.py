"""The day, month or year of a report as hours and rows, and the records that fill them."""

import math
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import groupby, pairwise
from typing import NamedTuple

from supervisor.config.model import Config, ManualTag
from supervisor.engineering.numbers import DAY_S, HOUR_S
from supervisor.model.catalog import Catalog
from supervisor.model.history import Bucket
from supervisor.model.reports import Period
from supervisor.store.archive import Archive

# A verdict or a saving needs records of this share of the period.
# It leaves room for one missed weekly test, or a week's repair, in a month.
LEAST_COVERAGE = 0.75


def day_span(day: date, zone: tzinfo) -> tuple[float, float]:
    start = datetime.combine(day, time(), zone)
    return start.timestamp(), (start + timedelta(days=1)).timestamp()


class ReportPeriod:
    """The day, month or year that holds `day`. A year begins with `first_month`.

    A row is an hour of a day, a day of a month or a month of a year. Loads and verdicts are worked
    out by the hour, so that a month's row is its day's total. A day may have 23 or 25 hours.
    """

    def __init__(self, kind: Period, day: date, zone: tzinfo, now_s: float, first_month: int):
        self.kind, self.daily, self.zone, self.now_s = kind, kind == "daily", zone, now_s
        if kind == "daily":
            first, end, self.name = day, day + timedelta(days=1), f"{day}"
        elif kind == "monthly":
            first = day.replace(day=1)
            end, self.name = (first + timedelta(days=31)).replace(day=1), f"{day:%Y-%m}"
        else:
            first = date(day.year - (day.month < first_month), first_month, 1)
            end, self.name = first.replace(year=first.year + 1), f"{first.year}"
        self.days = [first + timedelta(days=n) for n in range((end - first).days)]
        self.hours_s: list[float] = []  # when each begins
        self.hour_days: list[date] = []
        firsts: list[int] = []  # the first hour of each row
        for each in self.days:
            start_s, end_s = day_span(each, zone)
            if kind == "monthly" or each.day == 1:
                firsts.append(len(self.hours_s))
            hours_s = range(round(start_s), round(end_s), round(HOUR_S))
            self.hours_s += hours_s
            self.hour_days += [each] * len(hours_s)
        self.span, self.hour_edges_s = (self.hours_s[0], end_s), [*self.hours_s, end_s]
        edges = range(len(self.hour_edges_s)) if self.daily else [*firsts, len(self.hours_s)]
        self.rows = [slice(*ends) for ends in pairwise(edges)]  # of the hours
        self.row_edges_s = [self.hour_edges_s[hour] for hour in edges]
        self.row_starts = [self.local(utc_s) for utc_s in self.row_edges_s[:-1]]
        self.elapsed_s = elapsed(self.hour_edges_s, now_s)

    def local(self, utc_s: float) -> datetime:
        return datetime.fromtimestamp(utc_s, self.zone)


class Records(NamedTuple):
    """A plant's history, with the configuration and the catalog that explain it."""

    archive: Archive
    config: Config
    catalog: Catalog

    def by_hand(self, point: str) -> bool:
        return isinstance(self.config.tags.get(point), ManualTag)

    def first_s(self, points: Iterable[str]) -> float:
        """When the first of these points came to be recorded. Infinite if none has been."""
        firsts = (self.archive.samples(point, 0, math.inf, 1)[0] for point in points)
        return min((each.utc_s for first in firsts for each in first), default=math.inf)

    def buckets(self, point: str, edges_s: Sequence[float]) -> list[Bucket]:
        """One between each two edges. Neighbours of equal length are read together."""
        found = []
        for length_s, run in groupby(pairwise(edges_s), lambda ends: ends[1] - ends[0]):
            spans = list(run)
            found += self.archive.buckets(point, spans[0][0], spans[-1][1], length_s)
        return found


def elapsed(edges_s: Sequence[float], now_s: float) -> list[float]:
    """How many seconds of each interval have passed."""
    return [max(0.0, min(end_s, now_s) - start_s) for start_s, end_s in pairwise(edges_s)]


def covers(known_s: float, elapsed_s: float) -> bool:
    """Whether enough of a period is known. Less than most of a day says nothing of any period."""
    return known_s >= LEAST_COVERAGE * max(elapsed_s, DAY_S)
