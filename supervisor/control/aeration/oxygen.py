"""Oxygen uptake and KLa from the DO curve of a mixed tank. Shared by control and `replay`.

    dDO/dt = KLa × (saturation − DO) × air − uptake × activity(DO)

DO's fall with the air off gives the uptake. The rise just before it then gives KLa, and once KLa is
known every minute of air gives the uptake too.
"""

import math

from drivers.frozen import Frozen
from supervisor.engineering.numbers import HOUR_S, clamp

USUAL_CELSIUS = 20.0
LEAST_DO_MG_L = 0.4  # below this the sludge is short of oxygen, and the probe's zero matters
FRESH_S = HOUR_S  # a measured uptake is used for this long

_HALF_SATURATION_MG_L = 0.3
_REFERENCE_DO_MG_L = 2.0
_AT_REFERENCE = _REFERENCE_DO_MG_L / (_HALF_SATURATION_MG_L + _REFERENCE_DO_MG_L)
_KLA_PER_DEGREE = 1.024
_PROBE_LAG_S = 45.0
_LONGEST_INTERVAL_S = 330.0
_RISE_MEMORY_S = 180.0
_LEAST_FALL_MG_L, _FULL_FALL_MG_L = 0.25, 1.5
_LONGEST_FALL_H = 0.2
_KLA_MEMORY_MG_L = 15.0  # KLa is averaged over this much fall in DO, or ten bursts and more


def saturation_mg_l(celsius: float) -> float:
    """In fresh water at sea level. Any error in it ends up in KLa, and not in the uptake."""
    return 468.0 / (31.6 + celsius)


def activity(do_mg_l: float) -> float:
    """The sludge's uptake at this DO, as a share of its uptake at 2 mg/L."""
    if do_mg_l <= 0:
        return 0.0
    return do_mg_l / (_HALF_SATURATION_MG_L + do_mg_l) / _AT_REFERENCE


class Stretch(Frozen):
    """The terms of the oxygen balance, summed over a rise or a fall."""

    change_mg_l: float = 0.0
    active_h: float = 0.0  # times the uptake, this is the oxygen used
    deficit_mg_l_h: float = 0.0  # times KLa at 20 °C, this is the oxygen supplied
    hours: float = 0.0


_EMPTY, _LEAST_ACTIVITY = Stretch(), activity(LEAST_DO_MG_L)


class OxygenBalance(Frozen):
    """What the DO curve has shown so far. Start with `OxygenBalance()`, and feed it by `after`."""

    t_s: float = 0.0
    do_mg_l: float | None = None
    air: bool = False
    switched_s: float = 0.0  # the last sample before the blower switched
    rise: Stretch = _EMPTY
    fall: Stretch = _EMPTY
    uptake_mg_l_h: float | None = None  # the last that was measured, referred to DO 2
    uptake_s: float = 0.0  # when it was measured
    kla20_per_h: float | None = None  # referred to 20 °C
    kla_weight_mg_l: float = 0.0

    def after(
        self, t_s: float, do_mg_l: float | None, air: bool, celsius: float = USUAL_CELSIUS
    ) -> "OxygenBalance":
        """Take one sample. Give None for DO while it is bad or the tank is not mixed."""
        before, dt_s = self.do_mg_l, t_s - self.t_s
        now = self._replace(t_s=t_s, do_mg_l=do_mg_l, air=air)
        if do_mg_l is None or before is None or not 0 < dt_s <= _LONGEST_INTERVAL_S:
            return now._replace(switched_s=t_s, rise=_EMPTY, fall=_EMPTY)
        if air != self.air:
            return (now._fall_ended() if air else now)._replace(switched_s=self.t_s)
        if self.t_s - self.switched_s < _PROBE_LAG_S:
            return now
        if air:
            return now._rising(before, do_mg_l, dt_s, celsius)
        if before < LEAST_DO_MG_L or do_mg_l < LEAST_DO_MG_L:
            return now._fall_ended()
        hours, old = dt_s / HOUR_S, self.fall
        active_h = old.active_h + hours * activity((before + do_mg_l) / 2)
        fall = Stretch(old.change_mg_l + do_mg_l - before, active_h, hours=old.hours + hours)
        now = now._replace(fall=fall)
        is_enough = -fall.change_mg_l >= _FULL_FALL_MG_L or fall.hours >= _LONGEST_FALL_H
        return now._fall_ended() if is_enough else now

    def uptake(self) -> float | None:
        """mg/L an hour at DO 2, if it has been measured within the last hour."""
        return self.uptake_mg_l_h if self.t_s - self.uptake_s <= FRESH_S else None

    def kla_per_h(self, celsius: float) -> float | None:
        if self.kla20_per_h is None:
            return None
        return float(self.kla20_per_h * _KLA_PER_DEGREE ** (celsius - 20))

    def predict(
        self, do_mg_l: float, air: bool, seconds: float, celsius: float = USUAL_CELSIUS
    ) -> float | None:
        """DO after so long with the air on or off. None until uptake and KLa have been measured."""
        kla, uptake = self.kla_per_h(celsius), self.uptake_mg_l_h
        if kla is None or uptake is None:
            return None
        steps = max(1, math.ceil(seconds / 15))
        hours, do = seconds / HOUR_S / steps, max(do_mg_l, 1e-6)
        transfer = kla * hours * air
        for _ in range(steps):
            # Implicit, so that DO cannot overshoot zero however fast the uptake.
            used = uptake * hours * activity(do) / do
            do = max((do + transfer * saturation_mg_l(celsius)) / (1 + transfer + used), 1e-6)
        return do

    def _rising(self, before: float, after: float, dt_s: float, celsius: float) -> "OxygenBalance":
        mean, kla20 = (before + after) / 2, self.kla20_per_h
        hours, kept, old = dt_s / HOUR_S, math.exp(-dt_s / _RISE_MEMORY_S), self.rise
        deficit = (saturation_mg_l(celsius) - mean) * _KLA_PER_DEGREE ** (celsius - 20)
        rise = Stretch(
            kept * old.change_mg_l + after - before,
            kept * old.active_h + hours * activity(mean),
            kept * old.deficit_mg_l_h + hours * deficit,
            kept * old.hours + hours,
        )
        risen = self._replace(rise=rise, fall=_EMPTY)
        settled = rise.hours * HOUR_S >= _RISE_MEMORY_S / 2
        if kla20 and settled and rise.active_h >= rise.hours * _LEAST_ACTIVITY:
            used = kla20 * rise.deficit_mg_l_h - rise.change_mg_l
            # While DO climbs fast, `used` is a small difference of large figures, too noisy to use.
            if used > abs(rise.change_mg_l):
                return risen._replace(uptake_mg_l_h=used / rise.active_h, uptake_s=self.t_s)
        return risen

    def _fall_ended(self) -> "OxygenBalance":
        rise, fallen = self.rise, -self.fall.change_mg_l
        ended = self._replace(rise=_EMPTY, fall=_EMPTY)
        if fallen < _LEAST_FALL_MG_L:
            return ended
        uptake = fallen / self.fall.active_h
        ended = ended._replace(uptake_mg_l_h=uptake, uptake_s=self.t_s)
        supplied = rise.change_mg_l + uptake * rise.active_h
        if rise.deficit_mg_l_h <= 0 or supplied <= 0:
            return ended
        found = supplied / rise.deficit_mg_l_h
        kla20 = self.kla20_per_h or found
        weight = min(self.kla_weight_mg_l + fallen, _KLA_MEMORY_MG_L)
        # One odd pulse of air moves the estimate only so far.
        kla20 += (clamp(found, kla20 / 2, 1.5 * kla20) - kla20) * min(fallen / weight, 1)
        return ended._replace(kla20_per_h=kla20, kla_weight_mg_l=weight)
