"""The `trimmed` strategy's arithmetic. It works in the aerobic fraction, which is bounded."""

import math

from supervisor.control.sbr.meter import fraction_of

MORE_GAIN = 1.0
LESS_GAIN = 0.6
TRIM_GAIN = 0.03
TRIM_SPAN = (-0.1, 0.3)
NO3_WEIGHT = 0.2


def next_trim(trim: float, nh4: float | None, no3: float | None, nh4_target: float) -> float:
    if nh4 is None:
        return trim * 0.8
    error = math.log(max(nh4, 0.1) / (nh4_target + NO3_WEIGHT * max(no3 or 0.0, 0.0)))
    return min(max(trim + TRIM_GAIN * error, TRIM_SPAN[0]), TRIM_SPAN[1])


def trimmed_ratio(target_ratio: float, trim: float) -> float:
    fraction = min(max(fraction_of(target_ratio) + trim, 0.05), 0.95)
    return fraction / (1 - fraction)


def next_air_min(air_min: float, fraction: float, target_ratio: float) -> float:
    error = fraction_of(target_ratio) - fraction
    return air_min * math.exp((MORE_GAIN if error > 0 else LESS_GAIN) * error)
