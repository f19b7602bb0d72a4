"""What the `demand` loop tells the operator, apart from the reasons for its switches."""

from drivers.frozen import Frozen
from supervisor.control.aeration.blower import Blower
from supervisor.control.aeration.meter import Tally
from supervisor.control.demand import points
from supervisor.control.demand.analysers import Doubt
from supervisor.control.demand.needs import Needs
from supervisor.control.demand.sludge import Sludge

_LITTLE_AEROBIC = 0.1  # a tank that is aerobic for less of its time with air has next to no DO
_VAIN_PERIODS = 6  # a whole day, so that even a far probe has had a night in which to rise
_DOUBTS = {
    Doubt.READS_HIGH: "it reads high while the uptake shows that NH4 is gone",
    Doubt.READS_LOW: "it reads zero while the uptake shows that NH4 is left",
    Doubt.STILL: "it does not follow the air",
}
CHANGES = {
    points.BY_TIMER: "The PLC's own timer has the air.",
    points.BY_DO: "DO alone now decides the air.",
    points.BY_NH4: "NH4 and DO now decide the air.",
    points.BY_NH4_AND_NO3: "NH4, NO3 and DO now decide the air.",
}


class AirUsed(Frozen):
    """The air since the journal's last entry."""

    from_s: float | None = None
    air_s: float = 0.0
    starts: int = 0
    last_air_s: float | None = None  # of the period before
    in_vain: bool = False  # that period had ample air, but next to no DO
    vain_periods: int = 0  # periods in a row with next to no DO, on the plant's own timer

    def plus(self, t_s: float, air_s: float, started: bool) -> "AirUsed":
        from_s = t_s if self.from_s is None else self.from_s
        return self._replace(from_s=from_s, air_s=self.air_s + air_s, starts=self.starts + started)

    def period_ended(self, t_s: float, tally: Tally, on_timer: bool) -> "AirUsed":
        """A timer adds no air when DO stays low, so what it gives has to count as ample."""
        low = tally.unknown_s < tally.known_s and tally.aerobic_s < _LITTLE_AEROBIC * self.air_s
        periods = min(self.vain_periods + 1, _VAIN_PERIODS) if low and on_timer else 0
        ample = tally.known_s <= 2 * self.air_s or periods == _VAIN_PERIODS
        return AirUsed(t_s, last_air_s=self.air_s, in_vain=low and ample, vain_periods=periods)


def alarms(sludge: Sludge, needs: Needs, blower: Blower, usage: AirUsed) -> dict[str, str]:
    alarms, fouling = {}, sludge.fouling
    if sludge.inhibition.lasts:
        alarms["UptakeFell"] = f"it is {sludge.inhibition.share:.0%} of the last days' lowest"
    if fouling.fouled:
        alarms["KLaFell"] = f"KLa is {fouling.kla.value / fouling.best:.0%} of its best"
    if needs.nh4.doubt:
        alarms["NH4Doubted"] = _DOUBTS[needs.nh4.doubt]
    if needs.no3.doubted:
        alarms["NO3Doubted"] = ""
    if usage.in_vain:
        alarms["DOStaysLow"] = ""
    if blower.disobeys:
        alarms["AirNotFollowing"] = "it stays on" if blower.signal else "it stays off"
    return alarms


def summary(
    tally: Tally, usage: AirUsed, sludge: Sludge, nh4: float | None, batch: bool
) -> tuple[str, dict[str, float | str | None]]:
    """The journal's one entry for all the switches of a period."""
    air_min, aerobic_min, starts = usage.air_s / 60, tally.aerobic_s / 60, usage.starts
    if batch:
        said = f"The react phase had {air_min:.0f} min of air in {starts} starts."
    else:
        said = f"The last four hours had {air_min:.0f} min of air in {starts} starts."
    return f"{said} The tank was aerobic for {aerobic_min:.0f} min.", {
        "aerobic_minutes": aerobic_min,
        "anoxic_minutes": tally.anoxic_s / 60,
        "unknown_minutes": tally.unknown_s / 60,
        "time_ratio": tally.shown_ratio,
        "aeration_hours": air_min / 60,
        "blower_starts": starts,
        "nh4": nh4,
        "oxygen_uptake": sludge.oxygen.uptake(),
        "kla": sludge.oxygen.kla20_per_h,
    }
