"""What the sludge's oxygen uptake has been, and the alarms on it and on KLa.

Uptakes here are referred to 20 °C, and kept as logarithms: only their ratios matter.
"""

import math

from drivers.frozen import Frozen
from supervisor.control.aeration.oxygen import OxygenBalance
from supervisor.control.filters import Average, lag
from supervisor.engineering.numbers import DAY_S, HOUR_S

_PER_DEGREE = 0.055  # between the heterotrophs' and the nitrifiers' dependence on temperature
# The usual uptake is a mean over this much aerobic time, and needs at least the second figure.
_USUAL_S, _LEAST_USUAL_S = 40 * HOUR_S, 3 * HOUR_S
_SMOOTHING_S = 90.0  # with the air on there is a new, noisy figure in every step
_FRESH_S = 1200.0  # NH4 can run out in this time, so an older uptake says nothing of the present

# Inhibition takes away the nitrifiers' part of the uptake, which is about a third.
_SUDDEN_FALL, _RECOVERED = math.log(0.72), math.log(0.85)
_COMPARED_S = (0.5 * DAY_S, 4 * DAY_S)  # how long ago the periods were that it is compared with
_LEAST_COMPARED_S = 1.5 * DAY_S  # they must include a night
_KLA_MEMORY_S = 2 * DAY_S  # fouling takes weeks, and one day's estimate is noisy
_FOULED, _CLEAN_AGAIN = 0.75, 0.92  # shares of the best KLa; throttled air varies between them


class Uptake(Frozen):
    """The present uptake, and its means over aerobic time."""

    level: float = 0.0
    level_s: float = -DAY_S  # when it was measured
    usual: Average = Average()
    period: Average = Average()  # since the journal's last entry

    def after(
        self, oxygen: OxygenBalance, celsius: float, dt_s: float, active_s: float
    ) -> "Uptake":
        level, level_s, usual, period = self.level, self.level_s, self.usual, self.period
        if oxygen.uptake_s == oxygen.t_s and oxygen.uptake_mg_l_h:
            measured = math.log(oxygen.uptake_mg_l_h) + _PER_DEGREE * (20 - celsius)
            smooth = oxygen.air and usual.weight_s
            level = lag(level, measured, dt_s / _SMOOTHING_S) if smooth else measured
            level_s = oxygen.t_s
        if active_s and oxygen.t_s - level_s <= _FRESH_S:
            usual = usual.plus(level, active_s, _USUAL_S)
            period = period.plus(level, active_s, DAY_S)
        return Uptake(level, level_s, usual, period)

    def over_usual(self, t_s: float) -> float | None:
        """The present uptake as a share of the usual, once there is a usual."""
        if t_s - self.level_s > _FRESH_S or self.usual.weight_s < _LEAST_USUAL_S:
            return None
        return math.exp(self.level - self.usual.value)


class Inhibition(Frozen):
    """Compares each period with the lowest of the last days, so that no night raises the alarm."""

    periods: tuple[tuple[float, float], ...] = ()  # when each ended, and its mean uptake
    fell_from: float | None = None  # the lowest uptake before a sudden fall, while that lasts
    fell_s: float = 0.0
    share: float = 1.0  # the latest period's uptake, as a share of `fell_from`

    @property
    def lasts(self) -> bool:
        """The fall has been seen in a second period too, so it was no passing dip in the load."""
        return self.fell_from is not None and self.periods[-1][0] > self.fell_s

    def after(self, t_s: float, uptake: float) -> "Inhibition":
        newest_s, oldest_s = _COMPARED_S
        periods = (*(each for each in self.periods if t_s - each[0] <= oldest_s), (t_s, uptake))
        if (before := self.fell_from) is not None:
            if uptake - before >= _RECOVERED or t_s - self.fell_s > oldest_s:
                return Inhibition(periods)
            return Inhibition(periods, before, self.fell_s, math.exp(uptake - before))
        earlier = [level for ended_s, level in periods if t_s - ended_s >= newest_s]
        if t_s - periods[0][0] >= _LEAST_COMPARED_S and uptake - min(earlier) < _SUDDEN_FALL:
            return Inhibition(periods, min(earlier), t_s, math.exp(uptake - min(earlier)))
        return Inhibition(periods)


class Fouling(Frozen):
    """Compares the KLa of the last days with the best that it has been."""

    kla: Average = Average()
    best: float = 0.0
    fouled: bool = False

    def after(self, kla_per_h: float, period_s: float, clean_per_h: float) -> "Fouling":
        """`clean_per_h` is the engineer's figure for the best, or 0."""
        kla = self.kla.plus(kla_per_h, period_s, _KLA_MEMORY_S)
        if kla.weight_s < _KLA_MEMORY_S:
            return Fouling(kla)
        best = clean_per_h or max(self.best, kla.value)
        return Fouling(kla, best, kla.value < best * (_CLEAN_AGAIN if self.fouled else _FOULED))
