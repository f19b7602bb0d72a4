"""Oxygen uptake and KLa along a logged record, and a test of them against the DO that followed."""

import math
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from supervisor.commissioning.sequence import periods
from supervisor.control.aeration.oxygen import LEAST_DO_MG_L, USUAL_CELSIUS, OxygenBalance
from supervisor.tables.log import Flags, Floats, Signals, Span, TimeSeries

AHEAD_MIN = 10
_EVERY_S = 420.0  # between predictions. Seven minutes do not keep in step with a usual timer
_MOST_PREDICTIONS = 10_000
_LONGEST_INTERVAL_S = 300.0
_SHORTEST_GAP_S = 3 * 3600.0  # shorter gaps in the estimates are not listed
_FULL_AIR_SHARE = 0.8
_MOST_THROTTLED = 0.1  # of the blower's running time

_Starts = list[tuple[int, OxygenBalance]]  # rows from which DO is predicted, with what was known


class PredictionErrors(NamedTuple):
    """Mean absolute errors of DO ten minutes ahead, in mg/L, over the same moments."""

    predictions: int
    no_change: float
    blower_held: float  # knows nothing of the future
    blower_known: float  # is told when the blower will be on, as a controller would know


class OxygenEstimates(NamedTuple):
    """Each value is what the live estimator would have held at that time, or NaN."""

    uptake: TimeSeries
    kla: TimeSeries
    share: float  # of the mixed time, that with both
    gaps: list[tuple[Span, str]]  # where there is none, and why
    errors: PredictionErrors | None

    @property
    def predicts(self) -> bool:
        """Estimates that foresee DO no better than "no change" does are not shown."""
        return self.errors is not None and self.errors.blower_known < self.errors.no_change


def estimate(signals: Signals, react: TimeSeries | None, warnings: list[str]) -> OxygenEstimates:
    """Outside React the tank is not mixed, and DO says nothing of the sludge."""
    do, seconds = signals["DO"], signals["DO"].seconds
    shares = signals["Blower"].at(seconds)
    mixed = np.ones(len(seconds), bool) if react is None else react.at(seconds) == 1
    straight = _interpolated(do)
    values = np.where(mixed & ~np.isnan(shares) & ~straight, do.values, np.nan)
    warmth = np.full(len(seconds), USUAL_CELSIUS)
    if celsius := signals.get("Temperature"):
        # The last known temperature holds through a gap, so that no estimate is lost for it.
        known = ~np.isnan(celsius.values)
        warmth = celsius.values[known][celsius.seconds[known][1:].searchsorted(seconds, "right")]
    usable = replace(do, values=values)
    uptake, kla, starts = _follow(usable, shares > 0, warmth)

    steps = np.diff(seconds, append=seconds[-1])
    kla_known = ~np.isnan(kla) & (do.on_change | (steps <= _LONGEST_INTERVAL_S))
    share = float(steps[kla_known].sum() / max(steps[mixed].sum(), 1.0))
    gaps, mixed_rows = [], np.flatnonzero(mixed)
    for run in periods(kla_known[mixed_rows]):
        part = mixed_rows[run.start : run.end]
        span = seconds[part[0]], seconds[part[-1]] + steps[part[-1]]
        if not run.value and (span[1] - span[0] >= _SHORTEST_GAP_S or not kla_known.any()):
            gaps.append((span, _why(steps[part], values[part], shares[part], straight[part])))

    errors = _errors(usable, signals["Blower"], warmth, starts)
    running = shares[shares > 0]
    if errors and not errors.blower_known < errors.no_change:
        warnings.append(
            "Uptake and KLa are left out: on this record they predict DO no better than no change."
        )
        uptake[:] = kla[:] = np.nan
        share = 0.0
    elif running.size and (throttled := np.mean(running < _FULL_AIR_SHARE)) > _MOST_THROTTLED:
        warnings.append(
            f"The blower gives less than full air for {throttled:.0%} of its running "
            "time, so KLa is lower than at full air, and varies with it."
        )
    return OxygenEstimates(replace(do, values=uptake), replace(do, values=kla), share, gaps, errors)


def _follow(do: TimeSeries, blown: Flags, celsius: Floats) -> tuple[Floats, Floats, _Starts]:
    """Uptake and KLa at each row, as the live estimator finds them."""
    seconds = do.seconds
    uptake, kla = np.full((2, len(seconds)), np.nan)
    every_s = max(_EVERY_S, (seconds[-1] - seconds[0]) / _MOST_PREDICTIONS // _EVERY_S * _EVERY_S)
    balance, due_s = OxygenBalance(), -math.inf
    starts: _Starts = []
    rows = zip(map(float, seconds), map(float, do.values), blown, map(float, celsius), strict=True)
    for row, (t_s, value, air, degrees) in enumerate(rows):
        balance = balance.after(t_s, value if value == value else None, bool(air), degrees)
        if value == value and (found := balance.uptake()) is not None:
            uptake[row] = found
            if (transfer := balance.kla_per_h(degrees)) is not None:
                kla[row] = transfer
                if t_s >= due_s:
                    starts.append((row, balance))
                    due_s = t_s + every_s
    return uptake, kla, starts


def _interpolated(do: TimeSeries) -> Flags:
    """A historian may fill an outage with a straight line, which no tank draws for an hour."""
    rise, flags = np.diff(do.values), np.zeros(len(do.values), bool)
    even = (np.abs(np.diff(rise)) <= 0.25 * np.abs(rise[1:])) & (rise[1:] != 0)
    for run in periods(even):
        if run.value and run.end - run.start > 20:
            part = slice(run.start, run.end + 2)
            seconds, values = do.seconds[part], do.values[part]
            line = np.interp(seconds, seconds[[0, -1]], values[[0, -1]])
            flags[part] |= seconds[-1] - seconds[0] >= 3600 and np.abs(values - line).max() < 0.01
    return flags


def _why(steps: Floats, do: Floats, shares: Floats, straight: Flags) -> str:
    if straight.mean() > 0.5:
        return "DO is a straight line, as when a historian fills a gap."
    half_s = steps.sum() / 2
    if steps[steps > _LONGEST_INTERVAL_S].sum() > half_s:
        return "The readings are missing, or more than 5 min apart."
    if steps[np.isnan(do)].sum() > half_s or np.isnan(do).all():
        return "DO or the blower has no usable value."
    if not np.any(shares == 0):
        return "The blower does not stop, so DO never falls freely."
    if not np.any(shares > 0):
        return "The blower does not run."
    if np.nanquantile(do, 0.9) < LEAST_DO_MG_L + 0.3:
        return "DO stays too low: the blower does not meet the uptake."
    return "DO shows no clear rise and fall."


def _errors(
    do: TimeSeries, air_share: TimeSeries, celsius: Floats, starts: _Starts
) -> PredictionErrors | None:
    """Each prediction uses the estimates as they stood when it was made."""
    later = do.seconds[[row for row, _ in starts]][:, None] + 60.0 * np.arange(1, AHEAD_MIN + 1)
    actual, schedules = do.at(later, max(59.0, do.usual_s - 1)), air_share.at(later)
    errors = []
    for (row, balance), coming, schedule in zip(starts, actual, schedules, strict=True):
        if np.isnan(coming + schedule).any():
            continue
        now, degrees = float(do.values[row]), float(celsius[row])
        held, known = balance.predict(now, balance.air, AHEAD_MIN * 60, degrees), now
        for air, minutes in groupby(schedule > 0):
            known = balance.predict(known, bool(air), 60 * len(list(minutes)), degrees) or 0.0
        errors.append(np.array([now, held, known]) - coming[-1])
    return PredictionErrors(len(errors), *np.abs(errors).mean(axis=0).tolist()) if errors else None
