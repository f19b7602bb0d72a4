"""What a DO probe shows of the load: how much air a minute of aerobic time takes.

A probe beside the rotor sees far more oxygen than one half a lap on. So only changes count, and
they move the air within narrow bounds around what the test results call for.
"""

from drivers.frozen import Frozen
from supervisor.control.aeration.timer import time_of_day_s
from supervisor.control.controller import Snapshot
from supervisor.control.filters import Average
from supervisor.control.timer.pins import nearby
from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp

_HALF_AEROBIC_MG_L = 0.5  # at this DO, nitrifiers work at half their rate
# Outside these shares of aerobic time, a probe is dead, or out of the water.
_BELIEVED = (0.02, 0.9)
_USUAL_DAYS, _LEAST_DAYS = 14, 3
# Aerobic time falls several times as fast as the load rises, so its change is damped by this power.
_FOLLOW_POWER, _FOLLOW_SPAN = 0.3, (0.9, 1.25)
_LEAN_SPAN = (0.7, 1.4)  # an hour's air stays within these multiples of the mean


class Hour(Frozen):
    """The mean shares of air and of aerobic time, in one hour of the day."""

    air: Average = Average()
    aerobic: Average = Average()

    def plus(self, air: float, aerobic: float, dt_s: float, memory_s: float) -> "Hour":
        return Hour(self.air.plus(air, dt_s, memory_s), self.aerobic.plus(aerobic, dt_s, memory_s))


class HourlyLoad(Frozen):
    hour: int = 0
    so_far: Hour = Hour()
    last_day: tuple[Hour, ...] = (Hour(),) * 24
    usual: tuple[Hour, ...] = (Hour(),) * 24
    factor: float = 1.0  # on the air, for the last day's load
    profile: tuple[float, ...] = ()

    def after(self, snapshot: Snapshot, air: float | None) -> "HourlyLoad":
        hour = int(time_of_day_s(snapshot.utc_s, snapshot.zone) // HOUR_S)
        do_mg_l, dt_s = snapshot.good("DO"), snapshot.dt_s
        load = self if hour == self.hour else self._hour_ended(hour, dt_s)
        if air is None or do_mg_l is None or dt_s > HOUR_S:
            return load
        aerobic = max(do_mg_l, 0.0) / (_HALF_AEROBIC_MG_L + max(do_mg_l, 0.0))
        return load._replace(so_far=load.so_far.plus(air, aerobic, dt_s, HOUR_S))

    def _hour_ended(self, next_hour: int, dt_s: float) -> "HourlyLoad":
        last_day, usual = list(self.last_day) if dt_s < DAY_S else [Hour()] * 24, list(self.usual)
        air, aerobic = last_day[self.hour] = self.so_far
        usual[self.hour] = usual[self.hour].plus(
            air.value, aerobic.value, air.weight_s, _USUAL_DAYS * HOUR_S
        )
        today, usually = _air_per_aerobic(last_day, 1), _air_per_aerobic(usual, _LEAST_DAYS)
        factor, profile = 1.0, []
        if today and usually:
            factor = clamp((today / usually) ** _FOLLOW_POWER, *_FOLLOW_SPAN)
            airs, aerobics = [h.air.value for h in usual], [h.aerobic.value for h in usual]
            for given, seen in zip(nearby(airs), nearby(aerobics), strict=True):
                lean = given / max(seen, _BELIEVED[0]) / usually
                profile.append(round(clamp(lean, *_LEAN_SPAN), 2))
        return HourlyLoad(next_hour, Hour(), tuple(last_day), tuple(usual), factor, tuple(profile))


def _air_per_aerobic(hours: list[Hour], least_days: int) -> float | None:
    """None unless most of each hour was seen on so many days, by a probe that is believed."""
    if min(each.air.weight_s for each in hours) < least_days * HOUR_S / 3:
        return None
    air, aerobic = sum(h.air.value for h in hours) / 24, sum(h.aerobic.value for h in hours) / 24
    return air / aerobic if _BELIEVED[0] < aerobic < _BELIEVED[1] else None
