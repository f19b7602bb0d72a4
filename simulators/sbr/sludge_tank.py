"""What a batch reactor and a ditch share: the sludge, the sewage and the blower."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from simulators.kernel import as_dict, bind
from simulators.sbr import asm1
from simulators.sbr.config import Pattern, TankConfig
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

    def effluent(self) -> dict[str, float]:
        """What a sample at the outlet would hold: the clarifier's water, or the last draw's."""
        water = self._state.clear.c
        return {"nh4": water[asm1.S_NH], "no3": water[asm1.S_NO]}

    def nitrogen_held_kg(self) -> float:
        return sum(asm1.nitrogen(layer.c) * layer.m3 for layer in self._layers()) / 1000

    @abstractmethod
    def _layers(self) -> list[Layer]:
        """All the water in the tank."""

    def _truth(self, at_probe: Layer, sampled: Layer) -> dict[str, float]:
        r, layers = self._state, self._layers()
        return {
            "do": at_probe.c[asm1.S_O],
            "nh4": sampled.c[asm1.S_NH],
            "no3": sampled.c[asm1.S_NO],
            "temperature": r.outside.celsius,
            "mlss": sum(asm1.solids(each.c) * each.m3 for each in layers) / r.top_m3,
            "nitrifiers": sum(each.c[asm1.X_BA] * each.m3 for each in layers) / r.top_m3,
            "volume_m3": sum(each.m3 for each in layers),
            "time_ratio": r.time_ratio,
            "sludge_age_d": r.sludge_age_d,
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
            program = r.running if r.channel.tanks else r.pending
            program.delay_s, program.on_s = 60 * timer.delay_min, 60 * timer.on_min
            program.off_s, r.pending.repeats = 60 * timer.off_min, timer.repeats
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
        r.sludge, r.clear = given.sludge, given.clear
        r.channel.sludge, r.channel.clear = given.channel.sludge, given.channel.clear
        self._sense(r, FOR_EVER_S)

    def _seeded(self, area_m2: float, depth_m: float, filled: float) -> Reactor:
        """The tank, with all its sludge in this share of its volume."""
        config, top_m3 = self.config, area_m2 * depth_m
        r = Reactor(
            step_s=_STEP_S,
            area_m2=area_m2,
            top_m3=top_m3,
            bottom_m3=top_m3 * filled,
            kla_20_per_d=config.kla_per_h * 24,
            kinetics=asm1.Rates(**dict(config.kinetics)),
            blower=Blower(OWN_TIMER, 0, DAY_S, config.least_on_min * 60, config.least_off_min * 60),
            sludge=Layer(m3=top_m3 * filled),
            time_ratio=math.nan,
            sludge_age_d=math.nan,
            waste_ss=config.mlss,
            effluent_ss=config.mlss * 0.003,
            sensor_count=len(instruments(self.signals)),
        )
        c = r.sludge.c
        for component, share in _CULTURE.items():
            c[component] = share * config.mlss / 0.75 * top_m3 / r.bottom_m3
        c[asm1.X_ND] = 0.06 * c[asm1.X_S]
        c[asm1.S_NH] = c[asm1.S_NO] = c[asm1.S_S] = 2.0
        c[asm1.S_ALK] = 0.7 * config.influent.alkalinity / 50
        return r

    def _take_air_request(self) -> None:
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
