"""The `trimmed` strategy's arithmetic. It works in the aerobic fraction, which is bounded.

Each react phase tells how much air it should have had. The next one gets the mean of that over
the last day, plus part of the change since the same time yesterday. Following the last phase
alone would give the night's air to the day, and the day's to the night.
"""

import math
from statistics import fmean
from typing import NamedTuple

from supervisor.control.sbr.meter import fraction_of

# Relative change of air for each unit of error in the aerobic fraction. Too little air washes the
# nitrifiers out; too much costs a little nitrate.
MORE_GAIN = 1.25
LESS_GAIN = 0.85
TREND_SHARE = 0.45

# More air trades NH4 for NO3, so the more NO3 there is, the more NH4 is worth leaving.
NO3_WEIGHT = 0.3
# Keeps an analyser's noise near zero from looking like a large relative error.
NH4_OFFSET_MG_L = 0.7
TRIM_GAIN = 0.16
SEASON_GAIN = 0.007
SEASON_KEPT = 0.96
TRIM_SPAN = (-0.12, 0.25)

_DAY_S = 86400.0
_SAME_TIME_S = 7200.0


class Trim(NamedTuple):
    """What NH4 and NO3 add to the target's aerobic fraction."""

    total: float = 0.0
    season: float = 0.0  # the slow part, which fades once NH4 is lost


class Past(NamedTuple):
    """A react phase that has ended."""

    t_s: float
    air_min: float
    fraction: float
    trim: float


def next_trim(trim: Trim, nh4: float | None, no3: float | None, nh4_target: float) -> Trim:
    error = 0.0
    if nh4 is not None:
        aim = nh4_target + NO3_WEIGHT * max(no3 or 0.0, 0.0)
        error = math.log((max(nh4, 0.0) + NH4_OFFSET_MG_L) / (aim + NH4_OFFSET_MG_L))
    season = _bounded(SEASON_KEPT * trim.season + SEASON_GAIN * error)
    return Trim(_bounded(season + TRIM_GAIN * error), season)


def trimmed_ratio(target_ratio: float, trim: float) -> float:
    fraction = min(max(fraction_of(target_ratio) + trim, 0.05), 0.95)
    return fraction / (1 - fraction)


def remember(history: tuple[Past, ...], latest: Past) -> tuple[Past, ...]:
    return (*(past for past in history if latest.t_s - past.t_s <= _DAY_S + _SAME_TIME_S), latest)


def next_air_min(history: tuple[Past, ...], target_ratio: float) -> float:
    def log_need(past: Past) -> float:
        error = fraction_of(trimmed_ratio(target_ratio, past.trim)) - past.fraction
        return math.log(past.air_min) + (MORE_GAIN if error > 0 else LESS_GAIN) * error

    latest = history[-1]
    today = [past for past in history if latest.t_s - past.t_s < _DAY_S - _SAME_TIME_S]
    forecast = fmean(map(log_need, today))
    if earlier := history[: -len(today)]:
        yesterday = min(earlier, key=lambda past: abs(latest.t_s - past.t_s - _DAY_S))
        forecast += TREND_SHARE * (log_need(latest) - log_need(yesterday))
    return math.exp(forecast)


def _bounded(trim: float) -> float:
    return min(max(trim, TRIM_SPAN[0]), TRIM_SPAN[1])
