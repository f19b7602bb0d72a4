"""What `demand` knows of the sludge, from DO, the air and the temperature."""

from drivers.frozen import Frozen
from supervisor.control.aeration.oxygen import OxygenBalance
from supervisor.control.aeration.react import FILL
from supervisor.control.controller import Snapshot
from supervisor.control.demand.uptake import Fouling, Inhibition, Uptake
from supervisor.control.filters import Average
from supervisor.control.inputs import DEAD_CELSIUS
from supervisor.engineering.numbers import DAY_S, clamp

ASSUMED_CELSIUS = 14.0  # without a thermometer: on the cold side, which raises the floor

# A tank's temperature changes slowly. A reading is believed only this far from the season's, so
# that a failing thermometer can neither starve the tank nor flood it with air.
_SEASON_PER_D, _BELOW_SEASON, _ABOVE_SEASON = 0.6, 5.0, 2.0
_COLDEST_CELSIUS = 8.0  # the floor on aerobic time rises no further
# A period with less measured time is not judged: a far probe sees oxygen only at a low uptake.
_LEAST_MEASURED_S = 900.0


class Sludge(Frozen):
    """The estimates, and the histories that the alarms go by."""

    oxygen: OxygenBalance = OxygenBalance()
    uptake: Uptake = Uptake()
    celsius: float = ASSUMED_CELSIUS
    season_celsius: float | None = None
    inhibition: Inhibition = Inhibition()
    fouling: Fouling = Fouling()
    fills: bool = False  # a fill phase has been seen

    def after(self, snapshot: Snapshot, do: float | None, air: bool, active_s: float) -> "Sludge":
        """`do` is None while it is bad, or the tank is not reacting."""
        celsius, season = self.celsius, self.season_celsius
        most = _SEASON_PER_D * snapshot.dt_s / DAY_S
        measured = snapshot.good("Temperature")
        if measured is None or measured < DEAD_CELSIUS:
            # Winter may come before the thermometer is mended.
            celsius = clamp(ASSUMED_CELSIUS, celsius - most, celsius)
            season = None if season is None else min(season, celsius + _BELOW_SEASON / 2)
        else:
            season = measured if season is None else clamp(measured, season - most, season + most)
            celsius = clamp(measured, season - _BELOW_SEASON, season + _ABOVE_SEASON)
            celsius = celsius if celsius > _COLDEST_CELSIUS else _COLDEST_CELSIUS
        oxygen = self.oxygen.after(snapshot.t_s, do, air, celsius)
        uptake = self.uptake.after(oxygen, celsius, snapshot.dt_s, active_s)
        fills = self.fills or (do is None and snapshot.good("Phase") == FILL)
        return Sludge(oxygen, uptake, celsius, season, self.inhibition, self.fouling, fills)

    def period_ended(self, snapshot: Snapshot, period_s: float) -> "Sludge":
        uptake, inhibition, fouling = self.uptake, self.inhibition, self.fouling
        if uptake.period.weight_s > _LEAST_MEASURED_S and self.oxygen.kla20_per_h:
            inhibition = inhibition.after(snapshot.t_s, uptake.period.value)
            clean_per_h = snapshot.settings["CleanKLa"]
            fouling = fouling.after(self.oxygen.kla20_per_h, period_s, clean_per_h)
        uptake = uptake._replace(period=Average())
        return self._replace(uptake=uptake, inhibition=inhibition, fouling=fouling)
