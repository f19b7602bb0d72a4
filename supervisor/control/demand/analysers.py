"""Whether the NH4 and NO3 analysers can be believed, judged against the air and the uptake."""

from enum import IntEnum

from drivers.frozen import Frozen
from supervisor.control.filters import lag
from supervisor.engineering.numbers import HOUR_S

# The oxygen uptake halves once NH4 is gone, so a high reading beside a low uptake is suspect.
_HIGH_MG_L, _LOW_UPTAKE = 3.0, 0.68
# In a lightly loaded ditch the uptake drops less. That is weaker evidence, so it must last longer.
_LOWISH_UPTAKE, _LOWISH_WEIGHT = 0.9, 0.2
# So is a reading near zero while the uptake is at its usual level.
_LOW_MG_L, _HIGH_UPTAKE = 0.3, 0.95
_CONTRADICTION_S = HOUR_S  # of aerobic time; one burst is not enough
_SMOOTHING_S = 1200.0  # about one burst of air
_QUICK_SMOOTHING_S = 300.0  # takes off the noise, and keeps the swing of a burst
_RECOVERED_MG_L = 1.0  # well clear of a dead analyser's zero
_FALLING_MG_L = 0.2  # a reading this far under its smoothed value is following the air
# Over a day and a night true NH4 moves by more than this, so a reading that does not is stuck.
_STILL_MG_L, _STILL_S = 0.25, 18 * HOUR_S
_SHORTEST_DOUBT_S, _LONGEST_DOUBT_S = 6 * HOUR_S, 72 * HOUR_S

_NO3_BLOCK_S = 1200.0  # means over this long are compared, to see through the noise
_NO3_BLANK_MG_L, _NO3_BLANK_S = 0.05, 8 * HOUR_S  # so much air always makes some nitrate
_NO3_PRESENT_MG_L = 1.5  # below this, nitrate falls too slowly to judge
_NO3_LEAST_FALL_MG_L_H = 0.1  # even starved sludge uses several times as much
_NO3_EVIDENCE_S = 6 * HOUR_S  # of anoxic time


class Doubt(IntEnum):
    """What seems to be wrong with the NH4 analyser."""

    NONE = 0
    READS_HIGH = 1
    READS_LOW = 2
    STILL = 3


class NH4Check(Frozen):
    """Gathers the aerobic time in which the reading and the uptake contradict each other."""

    smooth: float = 0.0
    quick: float = 0.0  # less smoothed
    low: float = 0.0  # `quick` has stayed between `low` and `high` for `still_s`
    high: float = 0.0
    still_s: float = 0.0
    contradicted_s: float = 0.0
    doubt: Doubt = Doubt.NONE
    doubted_s: float = 0.0

    def after(
        self, nh4: float, over_usual: float | None, t_s: float, dt_s: float, active_s: float
    ) -> "NH4Check":
        smooth = lag(self.smooth, nh4, dt_s / _SMOOTHING_S)
        quick = lag(self.quick, nh4, dt_s / _QUICK_SMOOTHING_S)
        low = quick if quick < self.low else self.low
        high = quick if quick > self.high else self.high
        still_s = self.still_s + dt_s
        if high - low > _STILL_MG_L:
            low, high, still_s = quick, quick, 0.0
        check = self._replace(smooth=smooth, quick=quick, low=low, high=high, still_s=still_s)
        if self.doubt:
            return check._replace(doubt=Doubt.NONE) if self._is_over(smooth, t_s) else check
        if still_s >= _STILL_S:
            return check._replace(doubt=Doubt.STILL, doubted_s=t_s)
        if not active_s or over_usual is None:
            return check
        over = over_usual < _LOWISH_UPTAKE and nh4 > max(_HIGH_MG_L, smooth - _FALLING_MG_L)
        under = over_usual > _HIGH_UPTAKE and max(nh4, smooth) < _LOW_MG_L
        weight = _LOWISH_WEIGHT if over and over_usual >= _LOW_UPTAKE else 1.0
        lasted_s = self.contradicted_s + (weight * active_s if over or under else -active_s / 2)
        if lasted_s < _CONTRADICTION_S:
            return check._replace(contradicted_s=lasted_s if lasted_s > 0 else 0.0)
        doubt = Doubt.READS_HIGH if over else Doubt.READS_LOW
        return check._replace(contradicted_s=0.0, doubt=doubt, doubted_s=t_s)

    def _is_over(self, smooth: float, t_s: float) -> bool:
        lasted_s = t_s - self.doubted_s
        if lasted_s < _SHORTEST_DOUBT_S:
            return False
        if self.doubt == Doubt.READS_HIGH:
            # Inhibition looks the same, so in the end the analyser gets another try.
            return smooth < _HIGH_MG_L / 2 or lasted_s > _LONGEST_DOUBT_S
        if self.doubt == Doubt.READS_LOW:
            return smooth > _RECOVERED_MG_L
        return self.still_s < _STILL_S


class NO3Check(Frozen):
    """Live sludge uses nitrate whenever it has no oxygen, so a true reading falls then."""

    area: float = 0.0  # mg/L × s over the block in progress
    block_s: float = 0.0
    before: float | None = None  # the mean of the last block of this pause
    fallen_mg_l: float = 0.0
    anoxic_s: float = 0.0
    doubted: bool = False
    blank_s: float = 0.0  # aerobic time since it last showed any nitrate

    @property
    def usable(self) -> bool:
        return not self.doubted and self.blank_s < _NO3_BLANK_S

    def interrupted(self) -> "NO3Check":
        """At the end of a pause: drops the unfinished block, and keeps the fall seen so far."""
        return self._replace(area=0.0, block_s=0.0, before=None)

    def after(self, no3: float, anoxic: bool, dt_s: float) -> "NO3Check":
        if no3 < _NO3_BLANK_MG_L:
            return NO3Check(blank_s=self.blank_s + (0.0 if anoxic else dt_s))
        if no3 < _NO3_PRESENT_MG_L:
            return NO3Check()
        if not anoxic:
            return self.interrupted()
        area, block_s = self.area + no3 * dt_s, self.block_s + dt_s
        if block_s < _NO3_BLOCK_S:
            return self._replace(area=area, block_s=block_s, blank_s=0.0)
        mean = area / block_s
        fallen, anoxic_s = self.fallen_mg_l, self.anoxic_s
        if self.before is not None:
            fallen, anoxic_s = fallen + self.before - mean, anoxic_s + block_s
        if anoxic_s >= _NO3_EVIDENCE_S:
            least_mg_l = _NO3_LEAST_FALL_MG_L_H * anoxic_s / HOUR_S
            return NO3Check(before=mean, doubted=fallen < least_mg_l)
        return NO3Check(before=mean, fallen_mg_l=fallen, anoxic_s=anoxic_s, doubted=self.doubted)
