"""Laboratory results, and the record that keeps them.

A tag has at most one standing result for each sampling time, so the two together name a result.
Nothing in the record is overwritten: a correction withdraws one entry and adds another.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo
from typing import Literal, NamedTuple

from supervisor.engineering.units import conversion

Qualifier = Literal["", "<", ">"]

CLOCK_SLACK_S = 300.0  # how far the clock of whoever dates a sample may be ahead of ours


class Result(NamedTuple):
    """What a test found. With a qualifier, `value` is the bound that the true one lies beyond."""

    sampled_utc_s: float
    value: float
    qualifier: Qualifier = ""
    day_only: bool = False  # the time is unknown, and `sampled_utc_s` is local noon of the day
    entered_utc_s: float = 0.0
    analyser_read: float | None = None  # at the sampling time, if the result is to correct one

    def amount(self, units: str = "") -> str:
        return f"{self.qualifier}{self.value:.10g} {units}".rstrip()

    def sampled(self, zone: tzinfo) -> str:
        """The local day, and the time if it is known."""
        moment = datetime.fromtimestamp(self.sampled_utc_s, zone)
        return moment.isoformat(" ")[: 10 if self.day_only else 16]


class Withdrawal(NamedTuple):
    """When, by whom and why an entry was taken back."""

    utc_s: float
    user: str
    reason: str = ""
    corrected: bool = False  # another entry took its place


class Entry(NamedTuple):
    """One result in the record. It stands while it has no withdrawal."""

    tag: str
    result: Result
    user: str  # who entered it
    sampler: str = ""
    analyst: str = ""
    note: str = ""
    withdrawal: Withdrawal | None = None
    units: str = ""  # the tag's when it was entered

    @property
    def state(self) -> str:
        ended = self.withdrawal
        return "stands" if ended is None else "corrected" if ended.corrected else "withdrawn"

    def converted(self, units: Mapping[str, str]) -> "Entry":
        """In the units that its tag has now, if there is a way from the old ones."""
        wanted, result = units.get(self.tag, self.units), self.result
        if wanted == self.units or not (way := conversion(self.units, wanted)):
            return self
        read = result.analyser_read and way.forward(result.analyser_read)
        result = result._replace(value=way.forward(result.value), analyser_read=read)
        return self._replace(result=result, units=wanted)


def between(results: Sequence[Result], start_s: float, end_s: float) -> Sequence[Result]:
    """Of results in the order of sampling, those sampled from `start_s` until before `end_s`."""
    return results[bisect_left(results, (start_s,)) : bisect_left(results, (end_s,))]


def noon_of(utc_s: float, zone: tzinfo) -> float:
    """The time that stands for a whole local day."""
    day = datetime.fromtimestamp(utc_s, zone)
    return day.replace(hour=12, minute=0, second=0, microsecond=0).timestamp()
