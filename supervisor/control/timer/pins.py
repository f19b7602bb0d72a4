"""Which pins of a 24-hour timer to move."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from operator import mul
from typing import NamedTuple

from supervisor.control.aeration.timer import Pins, runs

# How well a slot is aerated is judged over this many hours on either side: a cycle or two.
_NEAR_H = 3
# This wider stretch counts too, or the moves would all fall on neighbouring runs.
_WIDE_H = 8
# A run longer than this leaves no time to denitrify, so a cut may put a pause into it.
_LONG_H, _LEAST_PART_H = 4, 1.5
# Each change of air also moves up to this many pins toward the hours of the load.
_MOST_SHIFTS = 2


class Spells(NamedTuple):
    """The blower's limits, in slots."""

    least_on: int
    least_off: int
    longest_off: int
    least_cycle: int

    def broken_by(self, pins: Pins) -> int:
        """By how many slots in all the pins break the limits, as an as-found timer may."""
        ons, offs = runs(pins), runs(pins, False)
        starts = [first for first, _ in ons]
        cycles = [(start - starts[n - 1] - 1) % len(pins) + 1 for n, start in enumerate(starts)]
        return (
            sum(max(self.least_on - length, 0) for _, length in ons)
            + sum(max(self.least_off - length, length - self.longest_off, 0) for _, length in offs)
            + sum(max(self.least_cycle - cycle, 0) for cycle in cycles)
        )


def nearby(values: Sequence[float], hours: int = _NEAR_H) -> list[float]:
    """For each slot or hour of the day, the mean around it, in which the nearest count most."""
    count = len(values)
    reach = hours * count // 24
    weights = [reach - abs(away) for away in range(-reach, reach)]
    ring = [*values[-reach:], *values, *values]
    return [sum(map(mul, weights, ring[at:])) / reach**2 for at in range(count)]


@lru_cache(maxsize=64)
def resized(pins: Pins, count: int, spells: Spells, profile: tuple[float, ...]) -> Pins:
    """`count` pins, or as few more as the limits allow, spread in proportion to `profile`."""
    add = count > sum(pins)
    while (left := count - sum(pins)) and (left > 0) == add:
        moved = _moved(pins, add, len(pins) if add else -left, spells, profile)
        if moved is None:
            break
        pins = moved
    return pins


@lru_cache(maxsize=64)
def leaned(pins: Pins, spells: Spells, profile: tuple[float, ...]) -> Pins:
    """As much air in as many runs, a little nearer to `profile`."""

    def misfit(table: Pins) -> float:
        return math.dist(nearby(table), [sum(table) / sum(profile) * each for each in profile])

    for _ in range(_MOST_SHIFTS):
        more = _moved(pins, True, 1, spells, profile)
        shifted = more and _moved(more, False, 1, spells, profile)
        if shifted and len(runs(shifted)) == len(runs(pins)) and misfit(shifted) < misfit(pins):
            pins = shifted
    return pins


def _moved(
    pins: Pins, add: bool, most: int, spells: Spells, profile: tuple[float, ...]
) -> Pins | None:
    """One move of up to `most` pins: in where air is scarcest, or out where it is most ample."""
    size, broken = len(pins), spells.broken_by(pins)
    near, wide, wished = nearby(pins), nearby(pins, _WIDE_H), nearby(profile, _WIDE_H)
    ample = [near[at] / profile[at] + wide[at] / wished[at] for at in range(size)]

    def merit(move: tuple[int, int, int]) -> tuple[int, float]:
        rank, first, _ = move
        return rank, ample[first % size] * (1 if add else -1)

    for _, first, length in sorted(_moves(pins, add, spells), key=merit):
        moved = tuple(add if (at - first) % size < length else pin for at, pin in enumerate(pins))
        if length <= most and spells.broken_by(moved) <= broken:
            return moved
    return None


def _moves(pins: Pins, add: bool, spells: Spells) -> Iterator[tuple[int, int, int]]:
    """The rank (lowest is best), first slot and length of each way to shorten a pause or a run.

    A move at one end leaves the starts as they are, so it comes before closing or splitting one.
    Only a pause of the least length, which a cut may have had to make, is closed sooner.
    """
    per_h, least = len(pins) / 24, spells.least_on if add else spells.least_off
    for first, length in runs(pins, not add):
        yield -1 if add and length <= spells.least_off else 1, first, length
        if length > 1:
            yield from ((0, first, 1), (0, first + length - 1, 1))
        for before in range(1, length - least):
            part = min(before, length - least - before)
            overlong = not add and length > _LONG_H * per_h and part >= _LEAST_PART_H * per_h
            yield 0 if overlong else 2, first + before, least
