"""How DO alone measures the air out: aerobic time, the load, and the plant's own timer."""

import math

from drivers.frozen import Frozen
from supervisor.control.aeration.timer import PinTimer, Timer
from supervisor.control.filters import Average
from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp

_PROBE_ZERO_MG_L = 0.1  # a sound probe may read this much with no oxygen
# A minute at the usual DO counts as one aerobic minute. The half-saturation is set above that of
# the nitrifiers, so that a high DO counts for more: it shows that little NH4 is left.
_USUAL_DO_MG_L, _HALF_SATURATION_MG_L = 2.0, 1.4
_AT_USUAL_DO = _USUAL_DO_MG_L / (_HALF_SATURATION_MG_L + _USUAL_DO_MG_L)
# Far from the aerator, or in an overloaded tank, the oxygen is used before the probe can see it.
_LEAST_WEIGHT_WITH_AIR = 0.2

# The load of the last hours is compared with that of the last two weeks. Slower changes are left
# to the test results, so that a drifting probe cannot move the air for good.
_RECENT_S, _USUAL_S = 3.5 * HOUR_S, 15 * DAY_S
_LOAD_FACTORS = (0.8, 1.6)
_LEAST_MEAN = 0.01  # keeps the ratio of two means finite

# While the timer is copied, air at a DO above this counts as a little more, which saves some air.
_SPARE_DO_MG_L, _SPARE_WEIGHT = 1.2, 1.1
_TIMER_OWED_S = (-HOUR_S, HOUR_S)
_OWED_TO_START_S = 300.0  # outside the timer's own hours, air starts only to make up this much


class Progress(Frozen):
    """How far a react phase has come."""

    done: float  # from 0 to 1
    left_s: float  # negative if it overruns
    gone_s: float
    least_share: float  # of the phase, that must be aerobic


def aerobic_weight(do_mg_l: float, air: float, zero_mg_l: float = 0.0) -> float:
    """How much this moment counts as aerobic time. `air` is the chance that the air is on."""
    do_mg_l -= zero_mg_l if zero_mg_l > _PROBE_ZERO_MG_L else _PROBE_ZERO_MG_L
    weight = do_mg_l / (_HALF_SATURATION_MG_L + do_mg_l) / _AT_USUAL_DO if do_mg_l > 0 else 0.0
    if weight < _LEAST_WEIGHT_WITH_AIR:
        weight += air * (_LEAST_WEIGHT_WITH_AIR - weight)
    return weight


MOST_SHARE = aerobic_weight(9.0, True)  # of water that is saturated all the time


class Load(Frozen):
    """The more load there is, the more air it takes to keep the tank aerobic for a minute."""

    air: Average = Average()
    aerobic: Average = Average()
    usual: Average = Average()  # of the logarithm of their ratio
    factor: float = 1.0  # on the aerobic share

    def after(self, air: bool, weight: float, dt_s: float, gain: float) -> "Load":
        airs = self.air.plus(air, dt_s, _RECENT_S)
        aerobic = self.aerobic.plus(weight, dt_s, _RECENT_S)
        if airs.weight_s < _RECENT_S:
            return Load(airs, aerobic)
        now = math.log((airs.value + _LEAST_MEAN) / (aerobic.value + _LEAST_MEAN))
        usual = self.usual.plus(now, dt_s, _USUAL_S)
        factor = clamp(math.exp(gain * (now - usual.value)), *_LOAD_FACTORS)
        return Load(airs, aerobic, usual, factor)


class TimerCopy(Frozen):
    """Gives the air that the plant's own timer would, making up for the blower's limits."""

    owed_s: float = 0.0
    wants_air: bool = False

    def after(
        self, timer: Timer | PinTimer, clock_s: float, do_mg_l: float, air: bool, dt_s: float
    ) -> "TimerCopy":
        on = timer.is_on(clock_s)
        given = air * (_SPARE_WEIGHT if do_mg_l > _SPARE_DO_MG_L else 1.0)
        owed_s = clamp(self.owed_s + (timer.is_on(clock_s - dt_s) - given) * dt_s, *_TIMER_OWED_S)
        if air:  # A burst that is ahead of the timer's ends that much sooner.
            return TimerCopy(owed_s, owed_s > 0 or (on and timer.is_on(clock_s - owed_s)))
        starting = on and timer.is_on(clock_s + max(-owed_s, 0.0) + dt_s)
        return TimerCopy(owed_s, starting or owed_s > _OWED_TO_START_S)
