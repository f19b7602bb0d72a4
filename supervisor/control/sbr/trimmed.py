"""The `trimmed` strategy's arithmetic. It works in the aerobic fraction, which is bounded.

Each react phase tells how much air it should have had. The next one gets the mean of that over
the last day, part of the change since the same time yesterday, and what its time of day usually
adds. Following the last phase alone would give the night's air to the day, and the day's to the
night.
"""

import math
from collections.abc import Iterable, Mapping
from statistics import fmean, median

from drivers.frozen import Frozen
from supervisor.control.aeration.meter import fraction_of
from supervisor.engineering.numbers import DAY_S, clamp

# Relative change of air for each unit of error in the aerobic fraction. Too little air washes the
# nitrifiers out; too much costs a little nitrate.
MORE_GAIN = 1.25
LESS_GAIN = 0.85
TREND_SHARE = 0.45  # this much of the change since yesterday is expected to go on
# A steep fall is more likely the end of a fallback or of Manual than a trend in the load.
STEEPEST_FALL = 0.1
LARGEST_HABIT = 0.15  # the time of day moves the air by at most this share
LARGEST_CUT = 0.25

# More air trades NH4 for NO3, so the more NO3 there is, the more NH4 is worth leaving.
NO3_WEIGHT = 0.3
# Keeps an analyser's noise near zero from looking like a large relative error.
NH4_OFFSET_MG_L = 0.7
TRIM_GAIN = 0.16
SEASON_GAIN = 0.007
SEASON_KEPT = 0.96
TRIM_SPAN = (-0.12, 0.25)

_SAME_TIME_S = 7200.0  # cycles of different days that end this close count as the same one
_HABIT_DAYS = 3


class Trim(Frozen):
    """What NH4 and NO3 add to the target's aerobic fraction."""

    total: float = 0.0
    season: float = 0.0  # the slow part, which fades once NH4 is lost


class Past(Frozen):
    """A react phase that has ended."""

    t_s: float
    air_min: float
    fraction: float
    trim: float


History = tuple[Past, ...]


def next_trim(
    trim: Trim, nh4: float | None, no3: float | None, nh4_target: float, nh4_veto: float
) -> Trim:
    error = 0.0
    if nh4 is not None:
        aim = min(nh4_target + NO3_WEIGHT * max(no3 or 0.0, 0.0), nh4_veto)
        error = math.log((max(nh4, 0.0) + NH4_OFFSET_MG_L) / (aim + NH4_OFFSET_MG_L))
    season = clamp(SEASON_KEPT * trim.season + SEASON_GAIN * error, *TRIM_SPAN)
    return Trim(clamp(season + TRIM_GAIN * error, *TRIM_SPAN), season)


def ratio_for(fraction: float) -> float:
    """The target ratio for an aerobic fraction, which must leave some time of each kind."""
    fraction = clamp(fraction, 0.05, 0.95)
    return fraction / (1 - fraction)


def trimmed_ratio(target_ratio: float, trim: float) -> float:
    return ratio_for(fraction_of(target_ratio) + trim)


def remember(history: History, latest: Past) -> History:
    since_s = latest.t_s - (_HABIT_DAYS + 0.5) * DAY_S
    return (*(past for past in history if past.t_s > since_s), latest)


def next_air_min(history: History, target_ratio: float) -> float:
    def log_need(past: Past) -> float:
        error = fraction_of(trimmed_ratio(target_ratio, past.trim)) - past.fraction
        return math.log(past.air_min) + (MORE_GAIN if error > 0 else LESS_GAIN) * error

    latest, needs = history[-1], {past.t_s: log_need(past) for past in history}
    today = [need for t_s, need in needs.items() if latest.t_s - t_s < DAY_S - _SAME_TIME_S]
    forecast = fmean(today)
    if (yesterday_s := _near(needs, latest.t_s - DAY_S)) is not None:
        forecast += max(TREND_SHARE * (needs[latest.t_s] - needs[yesterday_s]), -STEEPEST_FALL)
        forecast += _habit(needs, latest.t_s, DAY_S / len(today))
    return max(math.exp(forecast), (1 - LARGEST_CUT) * latest.air_min)


def _near(times: Iterable[float], t_s: float) -> float | None:
    nearest = min(times, key=lambda each: abs(each - t_s))
    return nearest if abs(nearest - t_s) <= _SAME_TIME_S else None


def _habit(needs: Mapping[float, float], now_s: float, cycle_s: float) -> float:
    """How far the coming cycle's need stood above that of the day around it, on earlier days."""
    offsets = [0.0] * _HABIT_DAYS
    for day in range(_HABIT_DAYS):
        if (then_s := _near(needs, now_s + cycle_s - (day + 1) * DAY_S)) is not None:
            # A cycle that is half a day away is shared with the next day.
            weights = [clamp((DAY_S / 2 - abs(t - then_s)) / cycle_s + 0.5, 0, 1) for t in needs]
            offsets[day] = needs[then_s] - fmean(needs.values(), weights)
    return clamp(median(offsets), -LARGEST_HABIT, LARGEST_HABIT)
