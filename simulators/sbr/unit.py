"""A batch reactor as studies and the soft PLC use it."""

import math

from simulators.sbr.config import SbrConfig
from simulators.sbr.sludge_tank import SludgeTank
from simulators.sbr.state import OWN_TIMER, Reactor
from simulators.unit import DAY_S


class Sbr(SludgeTank[SbrConfig]):
    usual_name = "SBR1"
    _number_taken = 0  # the last value of PatternNumberSetpoint

    def warm_up(self, days: float) -> None:
        """Whole cycles, so that day 0 starts one."""
        r = self._state
        cycle_s = max(r.cycle_s, r.fill_s + r.react_s + r.pending.settle_s + r.draw_s)
        super().warm_up(math.ceil(days * DAY_S / cycle_s) * cycle_s / DAY_S)
        r.cycles = 0

    def _start(self) -> None:
        self._state.running = self._state.pending

    def _build(self, config: SbrConfig) -> Reactor:
        r = self._seeded(config.area_m2, config.depth_m, 1 - config.draw_ratio)
        r.clearance_m, r.compacted_ss = config.clearance_m, 1e6 / config.svi
        r.fill_s, r.react_s = config.fill_min * 60, config.react_min * 60
        r.draw_s, r.cycle_s = config.draw_min * 60, config.cycle_min * 60
        r.basins[0].aerated = 1.0
        return r

    def _defaults(self) -> dict[str, float]:
        config = self.config
        pattern = config.patterns[config.default_pattern - 1]
        return {
            "AirRequest": OWN_TIMER,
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
            on_min = self._taken("OnSetpoint", 1, config.react_min)
            pending.set_timer(on_min, self._taken("OffSetpoint", 0, config.react_min))
            pending.rank, pending.repeats = commit, round(self._taken("RepeatsSetpoint", 1, 99))
        elif self._fallback or number != self._number_taken:
            # Take the table's pattern only on a change, and not whenever the commit register is 0.
            pattern = config.patterns[number - 1]
            pending.set_timer(pattern.on_min, pattern.off_min, pattern.delay_min)
            pending.rank, pending.repeats = number, pattern.repeats
        self._number_taken = number
        super()._scan()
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
            "Blower": r.blower.on,
            "RunningPattern": running.rank,
            "RunningRepeats": running.repeats,
            "CycleCount": r.cycles % 65536,
        }
