"""A logged record of DO as the pattern controller would have seen it, cut into cycles."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

import numpy as np

from drivers.reading import Reading
from supervisor.commissioning.signals import places_of
from supervisor.control.aeration.meter import Tally, is_aerobic
from supervisor.control.checks import Checks
from supervisor.control.validation import Validator
from supervisor.engineering.durations import DAY_S, HOUR_S
from supervisor.errors import InputError
from supervisor.tables.cells import bound
from supervisor.tables.log import Span, TimeSeries

MOST_CYCLES = 200_000


def tally(do: TimeSeries, span: Span, threshold_mg_l: float) -> Tally:
    """Each value counts until the next, so gaps must be marked already: see `with_gaps`."""
    start_s, end_s = span
    first = max(0, int(do.seconds.searchsorted(start_s, "right")) - 1)
    last = do.seconds.searchsorted(end_s)
    held_s = np.diff(np.concatenate(([start_s], do.seconds[first + 1 : last], [end_s])))
    held = zip(do.values[first:last].tolist(), held_s.tolist(), strict=False)
    return Tally().plus(held, threshold_mg_l)


def with_gaps(series: TimeSeries) -> TimeSeries:
    """The time from the last reading before a gap is unknown."""
    return replace(series, values=np.where(series.before_gap(), np.nan, series.values))


def for_threshold(do: TimeSeries, threshold_mg_l: float, notes: list[str]) -> TimeSeries:
    """`<0.5` does not tell on which side of 0.2 the reading lay, so it becomes unknown."""
    values, doubtful = do.values.copy(), {}
    for place, text in do.bounds.items():
        if is_aerobic(values[place], threshold_mg_l) == (bound(text) == "<"):
            values[place] = math.nan
            doubtful[text] = (
                f"{do.name}: {text!r} could be either side of the threshold, so is unknown."
            )
    notes += doubtful.values()
    return replace(do, values=values)


def check_times(do: TimeSeries, file: str) -> None:
    steps = np.diff(do.seconds)
    if not steps.any():
        raise InputError(f"{file} has only one time. A replay needs two or more.")
    if 2 * np.count_nonzero(steps) < len(steps) and do.usual_s >= HOUR_S:
        raise InputError(
            f"{file}: most rows have the same time as the row before. Put the time of "
            "day in one column, as 06:05, or name the right column with --time."
        )


def validated(series: TimeSeries, checks: Checks) -> tuple[TimeSeries, Counter[str]]:
    """Without the readings that the live checks reject, and how many for each reason."""
    check, values = Validator(checks).check, series.values.copy()
    reasons: Counter[str] = Counter()
    held = with_gaps(series).values.tolist()
    for row, (t_s, value) in enumerate(zip(series.seconds.tolist(), held, strict=True)):
        if value == value and not (reading := check(Reading(value, t_s), t_s)).good:
            values[row] = math.nan
            reasons[reading.reason] += 1
    return replace(series, values=values), reasons


def windows(do: TimeSeries, length_s: float) -> list[Span]:
    """Windows of one length, from the first row. A long run of empty ones becomes one."""
    first, last = do.seconds[[0, -1]].tolist()
    numbers = np.unique((do.seconds - first) // length_s).astype(int).tolist()
    if len(numbers) > MOST_CYCLES:
        raise InputError(f"The record has over {MOST_CYCLES:,} windows. Raise --window-min.")
    most_empty = max(3.0, min(do.hold_s, DAY_S) / length_s)
    starts = [numbers[0]]
    for a, b in pairwise(numbers):
        starts += range(a + 1, b + 1) if b - a - 1 <= most_empty else (a + 1, b)
    edges = [edge for number in starts if (edge := first + number * length_s) < last]
    return list(pairwise([*edges, last]))


def reacting(phase: TimeSeries, marks: Sequence[str]) -> TimeSeries:
    """1 while the phase is one of `marks`, and 0 while it is another."""
    flags = np.isin(phase.values, places_of(phase, marks))
    return replace(phase, values=np.where(np.isnan(phase.values), np.nan, flags), states=())


def phases(
    do: TimeSeries, react: TimeSeries, react_s: float | None
) -> tuple[TimeSeries, list[Span], float]:
    """DO without its time of unknown phase, the react phases, and their usual length."""
    # The phase may have been logged at other times than DO, so DO gets a row at each change.
    changes = react.seconds[np.diff(np.nan_to_num(react.values, nan=-1), prepend=-1) != 0]
    changes = changes[(do.seconds[0] < changes) & (changes < do.seconds[-1])]
    seconds = np.sort(np.append(do.seconds, np.setdiff1d(changes, do.seconds)))
    flags = react.at(seconds)
    if not (flags == 1).any():
        raise InputError(f"{react.name!r} shows no react phase in the time for which there is DO.")
    known = ~np.isnan(flags)
    rows = seconds[known].tolist(), flags[known].tolist()
    react_s = react_s or median(end - start for start, end in _spans(*rows, do.hold_s, math.inf))
    values = np.where(known, do.at(seconds, math.inf), np.nan)
    spans = list(_spans(*rows, do.hold_s, react_s))
    return replace(do, seconds=seconds, values=values), spans, react_s


def _spans(times: list[float], flags: list[float], hold_s: float, react_s: float) -> Iterator[Span]:
    start, seen = None, 0.0
    for t_s, flag in zip(times, flags, strict=True):
        if start is not None:
            # As in the live loop, a phase cannot have run on unseen for longer than it lasts.
            lost = t_s - seen > hold_s and t_s - start > react_s
            if not flag or (lost and t_s - seen > react_s / 4):
                yield start, max(seen, start + react_s) if lost else t_s
                start = None
        if flag:
            start, seen = t_s if start is None else start, t_s
    if start is not None:
        yield start, seen
