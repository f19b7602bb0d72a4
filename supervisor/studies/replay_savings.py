"""The air that each step of commissioning is likely to save, reasoned from a plant's own log.

A record cannot respond to control, so this is a wide range. `benchmarks/replay_range.py` compares
it with closed-loop runs.
"""

import math
from statistics import fmean
from typing import NamedTuple

from supervisor.engineering.numbers import clamp
from supervisor.studies.replay_findings import TankFindings

# The steps of commissioning, each with its air over that of the best timer in simulated plants.
_STEPS = (
    ("timer", "The timer, moved by a weekly test kit", 1.05),
    ("do", "A DO probe and a weekly test kit", 0.85),
    ("analysers", "NH4 and NO3 analysers", 0.8),
)
_NEEDED_AEROBIC_SHARE = 0.35  # of the day: about eight hours keep nitrifiers in a small plant
_AMPLE_AIR_SPARED = 0.5  # air given at ample DO still leaves oxygen for the pause after it
_NH4_AIM_MG_L, _NH4_FLOOR_MG_L = 1.5, 0.3  # the floor limits the weight of NH4 near zero
_AIR_PER_NH4 = 0.2  # halving NH4 takes about 15% more air
_MOST_SPARE = 0.4  # no single clue is trusted for more than this, either way
_HALF_WIDTH_PERCENT = 15


class Tariff(NamedTuple):
    """What turns hours of air into energy and money."""

    blower_kw: float | None = None
    price_per_kwh: float | None = None
    currency: str = ""


class SavingRange(NamedTuple):
    """Each figure is a pair: the least and the most. A saving below zero is more air."""

    step: str
    label: str
    percent: tuple[int, int]
    air_h: tuple[float, ...]  # a day, that would be left
    kwh: tuple[float, ...] | None  # saved in a year
    money: tuple[float, ...] | None


def spare_share(tank: TankFindings) -> float:
    """The share of today's air that the best timer would not give: the mean of the clues."""
    clues = [
        _AMPLE_AIR_SPARED * tank.ample_share,
        1 - _NEEDED_AEROBIC_SHARE / max(tank.aerobic_share, 0.01),
    ]
    if tank.nh4 is not None:
        room = (_NH4_AIM_MG_L + _NH4_FLOOR_MG_L) / (max(tank.nh4, 0) + _NH4_FLOOR_MG_L)
        clues.append(_AIR_PER_NH4 * math.log(room))
    return fmean(clamp(clue, -_MOST_SPARE, _MOST_SPARE) for clue in clues)


def saving_ranges(tank: TankFindings, kwh: float | None, price: float | None) -> list[SavingRange]:
    """`kwh` is the energy of a year as it is. Empty where the log gives no ground for a saving."""
    if tank.kind not in ("batch", "on/off") or tank.nh4_is_high or not tank.air_h:
        return []
    found = []
    for step, label, air in _STEPS:
        middle = 5 * round(20 * (1 - air * (1 - spare_share(tank))))
        percent = middle - _HALF_WIDTH_PERCENT, middle + _HALF_WIDTH_PERCENT
        left_h = tuple(min(24.0, tank.air_h * (1 - each / 100)) for each in reversed(percent))
        saved = tuple(_rough(kwh * each / 100) for each in percent) if kwh else None
        money = tuple(_rough(each * price) for each in saved) if saved and price else None
        found.append(SavingRange(step, label, percent, left_h, saved, money))
    return found


def _rough(value: float) -> float:
    """Two digits: more would claim a precision that a range does not have."""
    return float(f"{value:.2g}")
