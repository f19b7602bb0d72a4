"""What a record shows of a PLC's program: its cycle, its steps and its aeration timer."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import fmean, median
from typing import Literal, NamedTuple

import numpy as np

from supervisor.control.aeration.timer import PinTimer
from supervisor.control.aeration.timer import periods as pin_periods
from supervisor.engineering.numbers import DAY_MIN
from supervisor.errors import InputError
from supervisor.tables.log import Flags, Floats, TimeSeries

STEP_MIN = 0.1  # of the grid on which all signals are compared
MOST_STEPS = 40
DO_SLACK_MIN = 2.0  # how closely the rise and fall of DO show when the air starts and stops
_RUN_DOWN_MIN = 2.0
_SLOTS_MIN: tuple[Literal[10, 15, 30, 60], ...] = (60, 30, 15, 10)
_MOST_OFFSET_MIN = 7  # between a timer's clock and the logger's: under half of a usual slot
_UNEVEN_MIN = 7  # periods that differ by less than a slot are a plain timer's
_MOST_UNLIKE = 0.25  # the share of their air, or pauses, in which days of one programme may differ
LEAST_KEPT_AIR = 0.99  # of the air that was found. The rest is the rounding of a logger's interval
_CONTRACT = {"0": "idle", "1": "fill", "2": "react", "3": "settle", "4": "draw"}
_WORDS = {
    "fill": r"fill|feed|füll|流入|注水",
    "settle": r"settl|sedim|absetz|沈[殿澱降]",
    "draw": r"draw|decant|discharge|abzug|排[出水]|放流",
    "idle": r"idle|wait|stand|wast|待機|休止|引抜",
    "react": r"react|reakt|aer|air|anox|mix|nitri|belüft|反応|曝気|ばっ気|[撹攪]拌|[好嫌]気|無酸素",
}


class Period(NamedTuple):
    """A stretch of one value, in places on the grid."""

    value: float
    start: int
    end: int
    whole: bool  # both of its ends were seen

    @property
    def minutes(self) -> float:
        return (self.end - self.start) * STEP_MIN


def periods(values: Floats | Flags) -> list[Period]:
    marked = np.where(np.isnan(values), -1.0, values)
    edges = [0, *(np.flatnonzero(np.diff(marked)) + 1).tolist(), len(values)]
    seen = np.concatenate(([False], marked >= 0, [False]))  # shifted by one
    return [
        Period(float(marked[a]), a, b, bool(seen[a] and seen[b + 1]))
        for a, b in pairwise(edges)
        if seen[a + 1]
    ]


def usual(minutes: Sequence[float], slack_min: float) -> float:
    """The typical length, rounded. Logging makes each up to `slack_min` too long or too short."""
    middle = sorted(minutes)[len(minutes) // 2]
    mean = fmean(each for each in minutes if abs(each - middle) <= slack_min + 1e-6)
    return next(
        round(round(mean / step) * step, 1)
        for step in (1, 0.5, 0.1)
        if abs(round(mean / step) * step - mean) <= max(slack_min / 3, 0.051)
    )


def air_from_do(do: TimeSeries, seconds: Floats) -> Floats:
    """1 from where DO leaves its floor until it leaves its peak, and otherwise 0."""
    values = do.at(seconds)
    swing = max(0.25, 0.2 * float(np.nanquantile(do.values, 0.95)))
    air = np.where(np.isnan(values), np.nan, 0.0)
    rising, extreme, turn, start = False, np.inf, 0, 0
    for place, value in enumerate(values.tolist()):
        if value != value:
            continue
        extreme = max(extreme, value) if rising else min(extreme, value)
        if abs(value - extreme) <= swing / 4:
            turn = place
        elif abs(value - extreme) > swing:
            if rising:
                air[start:turn] += 1
            rising, extreme, start, turn = not rising, value, turn, place
    return air


def cycle_of_steps(steps: Sequence[Period], slack_min: float) -> tuple[float, list[int]]:
    """The cycle's minutes, and the steps of the commonest cycle in their order. A step may come
    several times a cycle, or once a day, so the cycle is the interval on which most steps agree."""
    intervals = {}
    for value in dict.fromkeys(step.value for step in steps):
        starts = [step.start for step in steps if step.value == value and step.whole]
        if len(starts) >= 3:
            intervals[value] = usual((np.diff(starts) * STEP_MIN).tolist(), slack_min)
    if not intervals:
        raise InputError("The record shows fewer than three whole cycles. Give a longer one.")

    def votes(value: float) -> tuple[int, float]:
        own = intervals[value]
        return sum(abs(other - own) <= own / 10 for other in intervals.values()), own

    anchor = max(intervals, key=votes)
    values = [int(step.value) for step in steps]
    starts = [place for place, value in enumerate(values) if value == anchor]
    orders = Counter(tuple(values[a:b]) for a, b in pairwise(starts))
    return intervals[anchor], list(orders.most_common(1)[0][0])


def cycle_of_air(air: Floats) -> float | None:
    """The shortest time after which the blower does the same again, if there is one up to a day."""
    wave = np.nan_to_num(air - np.nanmean(air))
    spectrum = np.fft.rfft(wave, 2 * len(wave))
    likeness = np.fft.irfft(spectrum * spectrum.conj())[: min(len(wave) // 3, 14500)]
    if not (likeness < 0).any():
        return None
    likeness = likeness / likeness[0] / (1 - np.arange(len(likeness)) / len(wave))
    likeness[: int((likeness < 0).argmax())] = 0
    if likeness.max() < 0.4:
        return None
    first = int((likeness >= 0.93 * likeness.max()).argmax())
    return float(round((first + int(likeness[first : first + first // 5 + 1].argmax())) * STEP_MIN))


def phases_by_name(states: Sequence[str], aerated: Collection[int]) -> dict[int, str] | None:
    """If the steps' names say what they are, or their codes and air fit the PLC contract."""
    found = {
        place: next((p for p, words in _WORDS.items() if re.search(words, state, re.I)), "idle")
        for place, state in enumerate(states)
    }
    if "react" in found.values():
        return found
    with_air = {states[place] for place in aerated} - {"1"}  # a fill may be aerated
    if "3" in states and set(states) <= _CONTRACT.keys() and with_air == {"2"}:
        return {place: _CONTRACT[state] for place, state in enumerate(states)}
    return None


def aerated_steps(
    codes: Floats, air: Floats, rising: Floats | None, minutes: dict[int, float], slack_min: float
) -> list[int]:
    """The steps in which this tank gets air. A blower may run for another tank, and then DO does
    not rise. Where no blower is logged, `air` is `rising` itself."""

    def shares(signal: Floats) -> dict[int, float]:
        known = ~np.isnan(codes + signal)
        places = codes[known].astype(int)
        return dict(enumerate(np.bincount(places, signal[known]) / np.bincount(places).clip(1)))

    if air is rising:  # DO also rises for a moment without air, as when a fill stirs the tank
        least = max(0.1, max(shares(air).values(), default=0) / 5)
        return [step for step, share in shares(air).items() if share > least]
    # A blower that runs down, or is logged late, shows for a little in the next step.
    found = {
        step: share
        for step, share in shares(air).items()
        if share > 0.1 or share * minutes.get(step, 0) > _RUN_DOWN_MIN + slack_min
    }
    if rising is not None and found and max((rises := shares(rising)).values(), default=0) > 0.1:
        effects = {step: min(rises.get(step, 0) / share, 1) for step, share in found.items()}
        return [step for step, effect in effects.items() if effect > max(effects.values()) / 5]
    return list(found)


def react_steps(
    order: list[int], aerated: Collection[int], minutes: dict[int, float], states: Sequence[str]
) -> set[int]:
    """All but the longest run of steps without air, which is the settling and the draw."""
    runs: list[list[int]] = [[]]
    first = next((i for i, step in enumerate(order) if step in aerated), 0)
    for step in order[first:] + order[:first]:
        if step in aerated:
            runs.append([])
        else:
            runs[-1].append(step)
    outside = max(runs, key=lambda run: sum(minutes[step] for step in set(run)))
    react = set(order) - set(outside) | set(aerated)
    # A step that only mixes is often numbered beside the one that aerates: 20 and 25.
    tens = {states[step][:-1] for step in react if states[step].isdigit()} - {""}
    beside = {step for step in outside if states[step][:-1] in tens or order.count(step) > 1}
    return react | beside if len(set(outside) - beside) >= 2 else react


def phases_by_order(
    order: list[int], react: Collection[int], states: Sequence[str], aerated: Collection[int]
) -> dict[int, str]:
    """After React come Settle and Draw, which have no air, and Fill is just before it."""
    last = max(
        (i for i, s in enumerate(order) if s in react and order[i - 1] not in react), default=0
    )
    rest = [s for s in dict.fromkeys(order[last:] + order[:last]) if s not in react]
    still = [step for step in rest if step not in aerated]
    found = dict.fromkeys(react, "react") | dict(zip(still, ("settle", "draw"), strict=False))
    if len(rest) > 2 and rest[-1] not in found and states[rest[-1]] != "0":
        found[rest[-1]] = "fill"
    return found


class FoundTimer(NamedTuple):
    """The commonest on and off times, and how well they describe the blower."""

    on_min: float
    off_min: float
    share: float  # of all on-periods, those that keep to it
    others: list[tuple[float, float, float]]  # the next commonest: on, off, share


def timer_of(air: Floats, slack_min: float) -> FoundTimer | None:
    """`air` is NaN outside React, so that periods which the phase cuts short do not count."""
    runs = periods(air)
    pairs = [
        (on.minutes, off.minutes)
        for on, off in pairwise(runs)
        if on.value and off.whole and on.end == off.start
    ]
    found: list[tuple[float, float, float]] = []
    left = np.array(pairs).reshape(-1, 2)[-3000:]
    total = len(left)
    while len(left) and len(found) < 4:
        near = (np.abs(left[:, None] - left[None]) <= slack_min + 1e-6).all(axis=2)
        alike = near[int((near.sum(axis=1) * left.sum(axis=1)).argmax())]
        on_min, off_min = (usual(left[alike, side].tolist(), slack_min) for side in (0, 1))
        found.append((on_min, off_min, float(alike.sum() / total)))
        left = left[~alike]
    if not found or found[0][2] * total < 2:
        return None
    # A phase's last on-period has no whole pause after it. Its length still counts for or against
    # the timer, unless the end of the phase may have cut it short.
    on_min, off_min, share = found[0]
    pauses = {run.start: run for run in runs if not run.value}
    lasts = [
        run.minutes
        for run in runs
        if run.value and (not pauses[run.end].whole if run.end in pauses else run.minutes > on_min)
    ]
    agree = share * len(pairs) + sum(abs(each - on_min) <= slack_min + 1e-6 for each in lasts)
    others = [other for other in found[1:] if other[2] >= 0.05]
    return FoundTimer(on_min, off_min, agree / (len(pairs) + len(lasts)), others)


def typical_cycle(air: Floats, cycle_min: float, starts: Sequence[int]) -> list[Period]:
    """The on and off periods of the cycle that is most like those after it."""
    length, runs = round(cycle_min / STEP_MIN), periods(air)
    starts = [start for start in starts if start + 4 * length <= len(air)][-500:]

    def likeness(start: int) -> int:
        cycles = air[start : start + 4 * length].reshape(4, length)
        return int((cycles[1:] == cycles[0]).sum())

    best = max(starts, key=likeness, default=len(air))
    return [run for run in runs if best <= run.start < best + 0.98 * length]


def between_long_pauses(air: Floats, timer: FoundTimer | None) -> Floats | None:
    """1 during React and 0 outside it, if the blower rests regularly for much longer than its
    timer's pause, as it does while a batch settles and is drawn."""
    pauses = [run for run in periods(air) if not run.value and run.whole]
    if timer is None or not pauses:
        return None
    shortest_min = min([timer.off_min, *(off for _, off, share in timer.others if share > 0.2)])
    long = [run for run in pauses if run.minutes >= max(40, 1.5 * shortest_min)]
    steps = np.diff([run.end for run in long])
    if len(long) < 3 or np.mean(np.abs(steps - median(steps)) < median(steps) / 10) < 0.7:
        return None
    react = np.where(np.isnan(air), np.nan, 1.0)
    for run in long:
        react[run.start : run.end] = 0
    react[: long[0].start] = react[long[-1].end + 1 :] = np.nan
    return react


def daily_programme(air: Floats, clock_min: Floats, slack_min: float) -> PinTimer | None:
    """None unless the air keeps to the same times each day, and no plain timer would give them.
    `clock_min` is the time of day."""
    known = ~np.isnan(air)
    minute, air = clock_min[known].astype(int) % DAY_MIN, air[known]
    seen = np.bincount(minute, minlength=DAY_MIN)
    if not seen.all():
        return None
    shares = np.bincount(minute, air) / seen
    is_on = shares >= 0.5
    edges = np.flatnonzero(is_on != np.roll(is_on, 1))
    unlike = np.mean(air != is_on[minute])
    if not edges.size or unlike > _MOST_UNLIKE * min(air.mean(), 1 - air.mean()):
        return None
    lengths = np.diff(edges, append=edges[0] + DAY_MIN)
    if max(np.ptp(lengths[::2]), np.ptp(lengths[1::2])) <= max(_UNEVEN_MIN, slack_min):
        return None
    # Take the longest slot on whose borders the air starts and stops, by the timer's own clock.
    offsets = sorted(range(-_MOST_OFFSET_MIN, _MOST_OFFSET_MIN + 1), key=abs)
    for slot_min in _SLOTS_MIN:
        misses = np.abs((edges - np.c_[offsets] + slot_min / 2) % slot_min - slot_min / 2)
        best = int(misses.sum(axis=1).argmin())
        if misses[best].max() <= min(1 + slack_min, slot_min / 3):
            shares = np.roll(shares, -offsets[best])
            break
    else:
        if len(air) * STEP_MIN < 2 * DAY_MIN:
            return None  # with no slot that fits, a single day is no proof of a programme
    by_slot = shares.reshape(-1, slot_min).mean(axis=1)
    # Where the days differ or the times fit no slot, pins are added until no air is lost.
    count = max(np.count_nonzero(by_slot >= 0.5), np.ceil(LEAST_KEPT_AIR * by_slot.sum()))
    pins = np.zeros(len(by_slot), bool)
    pins[np.argsort(-by_slot, kind="stable")[: int(count)]] = True
    return PinTimer(slot_min=slot_min, on=tuple(pin_periods(tuple(pins.tolist()))))
