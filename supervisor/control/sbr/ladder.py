"""Aeration patterns, ranked by their minutes of air. Rank 1 has the most."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Self

from pydantic import Field, PositiveFloat

from supervisor.control.aeration.timer import Timer
from supervisor.schema import Table

MOST_PATTERNS = 200
MOST_REPEATS = 100
# PLCs commonly keep these times in tenths of a minute.
TOLERANCE_MIN = 0.051


class Pattern(Timer):
    """The air of one react phase: so many on-periods, with pauses between them."""

    repeats: int = Field(default_factory=int, ge=1, le=MOST_REPEATS)
    """How many times the air comes on. There is one pause fewer. Without it, the pattern repeats
    until the react phase ends."""

    @property
    def air_min(self) -> float:
        return self.on_min * self.repeats

    @property
    def length_min(self) -> float:
        return self.air_min + self.off_min * (self.repeats - 1)

    def __str__(self) -> str:
        return f"{self.repeats} × {self.on_min:g} min on, {self.off_min:g} min off"


class _Uncounted(Pattern):
    """A pattern that only the end of the react phase stops, perhaps in mid-period."""

    repeats: int
    react_min: float

    @classmethod
    def of(cls, timer: Timer, react_min: float) -> Self:
        begun = math.ceil(react_min / (timer.on_min + timer.off_min) - 1e-9)
        return cls(on_min=timer.on_min, off_min=timer.off_min, repeats=begun, react_min=react_min)

    @property
    def air_min(self) -> float:
        return round(self.air_within(self.react_min), 6)

    def __str__(self) -> str:
        return Timer.__str__(self)


def filling(react_min: float, on_min: float, repeats: int) -> Pattern:
    """The pattern whose pauses spread its air over the whole react phase."""
    spare_min = max(0.0, react_min - on_min * repeats)
    tenths = math.floor(spare_min / (repeats - 1) * 10 + 1e-6) if repeats > 1 else 0
    return Pattern(on_min=on_min, off_min=tenths / 10, repeats=repeats)


def _same_period(timer: Timer, on_min: float) -> Pattern:
    # In whole seconds, since a timer of 1,690 s can only be typed as about 28.17 min.
    on_s, period_s = max(1, round(on_min * 60)), round((timer.on_min + timer.off_min) * 60)
    return Pattern(on_min=on_s / 60, off_min=max(0, period_s - on_s) / 60)


def around(timer: Timer, react_min: float) -> list[Pattern]:
    """A ladder with the timer on it: the same period, from half to twice the on-time.

    Steps are about 5%, and whole minutes if possible, which any PLC's register can hold.
    """
    on_min = min(timer.on_min, react_min)
    timer = Timer(on_min=on_min, off_min=min(timer.off_min, react_min - on_min))
    step_min = max(1, round(on_min / 20)) if on_min >= 8 else 0.5
    longest_min = min(2 * on_min, on_min + timer.off_min * 0.75)
    up, down = (int(room / step_min + 1e-6) for room in (longest_min - on_min, on_min / 2))
    return [_same_period(timer, on_min + n * step_min) for n in range(up, -down - 1, -1)]


class LadderRange(Table):
    """Patterns whose on-times fall in equal steps."""

    repeats: int | None = Field(default=None, ge=1, le=MOST_REPEATS)
    """How many times the air comes on in every pattern. Without it, every pattern keeps the
    period of `timer`."""
    longest_on_min: PositiveFloat
    """The on-time of rank 1."""
    shortest_on_min: PositiveFloat
    """No on-time is shorter than this."""
    step_min: float = Field(default=0.5, ge=0.1)
    """The difference in on-time from one rank to the next."""

    @property
    def _steps(self) -> float:
        return (self.longest_on_min - self.shortest_on_min) / self.step_min + 1e-6

    def check_keys(self) -> None:
        if self.shortest_on_min > self.longest_on_min:
            raise ValueError("shortest_on_min is above longest_on_min: swap them")
        if self._steps >= MOST_PATTERNS:
            raise ValueError(f"this gives more than {MOST_PATTERNS} patterns: raise step_min")

    def patterns(self, react_min: float, timer: Timer | None = None) -> list[Pattern]:
        steps = range(int(self._steps) + 1)
        on_times = [round(self.longest_on_min - step * self.step_min, 6) for step in steps]
        if self.repeats:
            return [filling(react_min, on_min, self.repeats) for on_min in on_times]
        if timer is None:
            raise ValueError("the ladder needs `repeats`, or a `timer` whose period it can keep")
        if self.longest_on_min > (period_min := timer.on_min + timer.off_min):
            raise ValueError(
                f"longest_on_min is more than the timer's period of {period_min:g} min: lower it"
            )
        return [_same_period(timer, on_min) for on_min in on_times]


class Ladder:
    """The patterns that a tank may run, by rank.

    `counted` is False for a PLC with a plain timer, which knows nothing of `repeats`.
    """

    def __init__(self, patterns: Sequence[Pattern], react_min: float, counted: bool = True) -> None:
        self.patterns = tuple(
            each if counted and each.repeats else _Uncounted.of(each, react_min)
            for each in patterns
        )
        self.ranks, self.react_min = range(1, len(patterns) + 1), react_min
        for rank, pattern in enumerate(self.patterns, 1):
            if pattern.length_min > react_min + TOLERANCE_MIN or pattern.on_min > react_min:
                raise ValueError(
                    f"pattern {rank} ({pattern}) takes"
                    f" {max(pattern.length_min, pattern.on_min):g} min and does not fit"
                    f" the react time of {react_min:g} min: shorten it, or correct react_min"
                )
            if pattern.off_min > react_min:
                raise ValueError(
                    f"pattern {rank} ({pattern}) has a pause longer than the react time of"
                    f" {react_min:g} min: shorten it, or with repeats = 1 set off_min to 0"
                )
        for rank, (upper, lower) in enumerate(pairwise(self.patterns), 2):
            if lower.air_min >= upper.air_min:
                why = "" if counted else " (with no Repeats bound, each runs until React ends)"
                raise ValueError(
                    f"pattern {rank} has {lower.air_min:g} min of air and pattern {rank - 1} has"
                    f" {upper.air_min:g}{why}: list the patterns from most air to least"
                )

    def __len__(self) -> int:
        return len(self.patterns)

    def __getitem__(self, rank: int) -> Pattern:
        return self.patterns[rank - 1]

    def clamp(self, rank: float) -> int:
        return min(max(round(rank), 1), len(self))

    def nearest(self, air_min: float) -> int:
        return min(self.ranks, key=lambda rank: abs(self[rank].air_min - air_min))

    def last_with(self, air_min: float) -> int:
        """The rank with the least air that has at least this much, or else rank 1."""
        return max(1, sum(pattern.air_min >= air_min - 1e-6 for pattern in self.patterns))

    def find(self, on_min: float, off_min: float, repeats: float | None = None) -> int | None:
        for rank, pattern in enumerate(self.patterns, 1):
            apart_min = max(abs(pattern.on_min - on_min), abs(pattern.off_min - off_min))
            if apart_min <= TOLERANCE_MIN and repeats in (None, pattern.repeats):
                return rank
        return None
