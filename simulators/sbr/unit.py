"""A batch reactor as studies and the soft PLC use it."""

import math
from collections.abc import Callable

from simulators.influent import Weather
from simulators.sbr import asm1, model, tank
from simulators.sbr.config import SbrConfig
from simulators.sbr.signals import SIGNALS
from simulators.sbr.state import IDLE, Layer, Reactor
from simulators.unit import DAY_S, Unit

# Shares of the sludge's COD that the default plant settles on.
_CULTURE = {asm1.X_I: 0.41, asm1.X_S: 0.015, asm1.X_BH: 0.269, asm1.X_BA: 0.016, asm1.X_P: 0.29}


class Sbr(Unit[SbrConfig, Reactor]):
    signals = SIGNALS

    def __init__(
        self, config: SbrConfig, name: str = "SBR1", seed: int = 0, compiled: bool = False
    ) -> None:
        self._weather = Weather(config.influent.storms, seed)
        self._number_taken = 0.0
        super().__init__(config, name, seed, compiled)
        self._state.running = self._state.pending

    def warm_up(self, days: float) -> None:
        """Whole cycles, so that day 0 starts one."""
        r = self._state
        cycle_s = max(r.cycle_s, r.fill_s + r.react_s + r.pending.settle_s + r.draw_s)
        super().warm_up(math.ceil(days * DAY_S / cycle_s) * cycle_s / DAY_S)
        r.cycles = 0

    def truth(self) -> dict[str, float]:
        r = self._state
        water = tank.surface(r).c
        return {
            "do": r.sludge.c[asm1.S_O],
            "nh4": water[asm1.S_NH],
            "no3": water[asm1.S_NO],
            "temperature": r.celsius,
            "mlss": tank.solids_g(r) / r.top_m3,
            "volume_m3": tank.volume_m3(r),
            "blanket_m": r.sludge.m3 / r.area_m2,
            "time_ratio": r.time_ratio,
            "sludge_age_d": r.sludge_age_d,
        }

    def nitrogen_held_kg(self) -> float:
        r = self._state
        return sum(asm1.nitrogen(layer.c) * layer.m3 for layer in (r.sludge, r.clear)) / 1000

    def _build(self) -> Reactor:
        config = self.config
        top_m3 = config.area_m2 * config.depth_m
        bottom_m3 = top_m3 * (1 - config.draw_ratio)
        r = Reactor(
            area_m2=config.area_m2,
            top_m3=top_m3,
            bottom_m3=bottom_m3,
            clearance_m=config.clearance_m,
            compacted_ss=1e6 / config.svi,
            kla_20_per_d=config.kla_per_h * 24,
            fill_s=config.fill_min * 60,
            react_s=config.react_min * 60,
            draw_s=config.draw_min * 60,
            cycle_s=config.cycle_min * 60,
            sludge=Layer(m3=bottom_m3),
            phase=IDLE,
            time_ratio=math.nan,
            sludge_age_d=math.nan,
            waste_ss=config.mlss,
            effluent_ss=config.mlss * 0.003,
        )
        c = r.sludge.c
        for component, share in _CULTURE.items():
            c[component] = share * config.mlss / 0.75 * top_m3 / bottom_m3
        c[asm1.X_ND] = 0.06 * c[asm1.X_S]
        c[asm1.S_NH] = c[asm1.S_NO] = c[asm1.S_S] = 2.0
        c[asm1.S_ALK] = 0.7 * config.influent.alkalinity / 50
        return r

    def _kernel(self) -> Callable[[Reactor, float], None]:
        return model.advance

    def _prime_sensors(self) -> None:
        model.sense(self._state, 1e12)

    def _set_influent(self, day: float) -> None:
        r, sewage = self._state, self.config.influent
        wet = self._weather.flow_factor(day)
        strength = sewage.load.at(day) / wet
        r.inflow_m3_d = sewage.flow_m3_d.at(day) * wet
        r.bod = sewage.bod.at(day) * strength
        r.nh4 = sewage.nh4.at(day) * strength
        r.organic_n = sewage.organic_n.at(day) * strength
        r.alkalinity = sewage.alkalinity / 50 / wet
        r.celsius = sewage.temperature.at(day)

    def _defaults(self) -> dict[str, float]:
        config = self.config
        pattern = config.patterns[config.default_pattern - 1]
        return {
            "OnSetpoint": pattern.on_min,
            "OffSetpoint": pattern.off_min,
            "RepeatsSetpoint": pattern.repeats,
            "PatternCommit": 0,
            "PatternNumberSetpoint": config.default_pattern,
            "SettleSetpoint": config.settle_min,
            "WasteSetpoint": config.waste_m3_d,
        }

    def _scan(self) -> None:
        config, r = self.config, self._state
        pending = r.pending
        number = round(self._taken("PatternNumberSetpoint", 1, len(config.patterns)))
        if commit := round(self._taken("PatternCommit", 0, 65535)):
            pending.rank = commit
            pending.on_s = 60 * self._taken("OnSetpoint", 1, config.react_min)
            pending.off_s = 60 * self._taken("OffSetpoint", 0, config.react_min)
            pending.repeats = round(self._taken("RepeatsSetpoint", 1, 99))
        elif self._fallback or number != self._number_taken:
            # Only on a change: an open handshake must not fall through to the table.
            pattern = config.patterns[number - 1]
            pending.rank = number
            pending.on_s = 60 * pattern.on_min
            pending.off_s = 60 * pattern.off_min
            pending.repeats = pattern.repeats
        self._number_taken = number
        pending.settle_s = 60 * self._taken("SettleSetpoint", 5, 720)
        pending.waste_m3_d = self._taken("WasteSetpoint", 0, r.top_m3)

    def _indications(self) -> dict[str, float]:
        r = self._state
        running = r.running
        return {
            "RunningOn": running.on_s / 60,
            "RunningOff": running.off_s / 60,
            "RunningSettle": running.settle_s / 60,
            "RunningWaste": running.waste_m3_d,
            "Phase": r.phase,
            "Blower": r.blower,
            "RunningPattern": running.rank,
            "RunningRepeats": running.repeats,
            "CycleCount": r.cycles % 65536,
        }
