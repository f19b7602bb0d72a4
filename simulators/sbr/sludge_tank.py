"""What a batch reactor and a ditch share: the sludge, the sewage and the blower."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, get_args

from simulators.kernel import as_dict, bind
from simulators.sbr import asm1, model, tank
from simulators.sbr.config import Pattern, RateName, TankConfig
from simulators.sbr.state import AIR_OFF, AIR_ON, OWN_TIMER, Blower, Layer, Reactor, Surroundings
from simulators.signals import instruments
from simulators.unit import DAY_S, FOR_EVER_S, Unit

C = TypeVar("C", bound=TankConfig)

# The shares of the sludge's COD in the default plant, once it has reached a steady state.
_CULTURE = {asm1.X_I: 0.41, asm1.X_S: 0.015, asm1.X_BH: 0.269, asm1.X_BA: 0.016, asm1.X_P: 0.29}
_STEP_S, _TRIAL_STEP_S = 10.0, 20.0
_HOUR_S = 3600.0


class SludgeTank(Unit[C, Reactor]):
    """An activated sludge tank whose air is either on or off."""

    _advance, _sense = staticmethod(model.advance), staticmethod(model.sense)

    def truth(self) -> dict[str, float]:
        r, basins = self._state, self._state.basins[: self._state.tanks]
        layers = [*(basin.sludge for basin in basins), *(basin.clear for basin in basins)]
        sampled = tank.surface(r.basins[r.probe])
        outlet = r.clarifier if r.lap_s else r.basins[0].clear  # only a ditch has a lap
        return {
            "do": sampled.c[asm1.S_O],
            "nh4": sampled.c[asm1.S_NH],
            "no3": sampled.c[asm1.S_NO],
            "outlet_nh4": outlet.c[asm1.S_NH],
            "outlet_no3": outlet.c[asm1.S_NO],
            "temperature": r.outside.celsius,
            "mlss": sum(asm1.solids(each.c) * each.m3 for each in layers) / r.top_m3,
            "nitrifiers": sum(each.c[asm1.X_BA] * each.m3 for each in layers) / r.top_m3,
            "volume_m3": sum(each.m3 for each in layers),
        }

    def trial(self, days: int, uncounted_days: int = 0) -> Callable[[Pattern], dict[str, float]]:
        """A function for the totals that a timer would give from here on, after the uncounted days.

        For speed, the steps are longer than in a real run. The tank itself does not move.
        """
        middles_s = (self.time_s + (hour + 0.5) * _HOUR_S for hour in range(24 * days))
        hourly = [self._surroundings(middle_s / DAY_S) for middle_s in middles_s]

        @functools.cache
        def totals_with(timer: Pattern) -> dict[str, float]:
            r = Reactor.from_buffer_copy(self._state)
            r.step_s, r.sensor_count = _TRIAL_STEP_S, 0
            for program in (r.running, r.pending):
                program.set_timer(timer.on_min, timer.off_min, timer.delay_min)
            r.pending.repeats = timer.repeats  # a ditch has no cycles, and never takes this
            advance = bind(self._advance, r, compiled=True)
            for hour, outside in enumerate(hourly):
                if hour == 24 * uncounted_days:
                    r.totals = type(r.totals)()
                r.outside = outside
                advance(_HOUR_S)
            return as_dict(r.totals)

        return totals_with

    def seed_from(self, other: "SludgeTank[Any]") -> None:
        """Take the water and the sludge of a like tank, at the same point of a cycle."""
        r, given = self._state, other._state
        r.basins, r.clarifier = given.basins, given.clarifier
        self._sense(r, FOR_EVER_S)

    def _seeded(self, area_m2: float, depth_m: float, filled: float, tanks: int = 1) -> Reactor:
        """The reactor, with all its sludge in this share of its volume."""
        config, top_m3 = self.config, area_m2 * depth_m
        r = Reactor(
            step_s=_STEP_S,
            area_m2=area_m2 / tanks,
            tanks=tanks,
            top_m3=top_m3,
            bottom_m3=top_m3 * filled,
            kla_20_per_d=config.kla_per_h * 24,
            kinetics=asm1.Rates(**dict.fromkeys(get_args(RateName), 1) | config.kinetics),
            blower=Blower(OWN_TIMER, 0, DAY_S, config.least_on_min * 60, config.least_off_min * 60),
            waste_ss=config.mlss,
            effluent_ss=config.mlss * 0.003,
            sensor_count=len(instruments(self.signals)),
        )
        sludge = Layer(m3=top_m3 * filled / tanks)
        c = sludge.c
        for component, share in _CULTURE.items():
            c[component] = share * config.mlss / 0.75 * top_m3 / r.bottom_m3
        c[asm1.X_ND] = 0.06 * c[asm1.X_S]
        c[asm1.S_NH] = c[asm1.S_NO] = c[asm1.S_S] = 2.0
        c[asm1.S_ALK] = 0.7 * config.influent.alkalinity / 50
        for basin in r.basins[:tanks]:
            basin.sludge = sludge
        return r

    def _scan(self) -> None:
        request = self._registers["AirRequest"]
        self._state.blower.request = int(request) if request in (AIR_OFF, AIR_ON) else OWN_TIMER

    def _set_influent(self, day: float) -> None:
        self._state.outside = self._surroundings(day)

    def _surroundings(self, day: float) -> Surroundings:
        sewage = self.config.influent
        wet = sewage.storms.flow_over_dry(day, self._seed) if sewage.storms else 1.0
        strength = sewage.load.at(day) / wet
        return Surroundings(
            inflow_m3_d=sewage.flow_m3_d.at(day) * wet,
            bod=sewage.bod.at(day) * strength,
            nh4=sewage.nh4.at(day) * strength,
            organic_n=sewage.organic_n.at(day) * strength,
            alkalinity=sewage.alkalinity / 50 / wet,
            celsius=sewage.temperature.at(day),
            activity=self.config.activity.at(day),
            diffusers=self.config.diffusers.at(day),
        )
