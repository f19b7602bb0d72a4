"""What a PLC alone can do for an anammox line: the baseline of a study.

The feed follows the level, the dilution the NO2 analyser, and DO stays at the PLC's default. The
bypass is fixed, or set by a PI controller on the measured ratio.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

from simulators.anammox.unit import AnammoxLine
from supervisor.control.anammox.config import LineConfig
from supervisor.engineering.nitrogen_balance import NO2_TARGET_MG_L
from supervisor.engineering.numbers import DAY_S, clamp

_LEVEL_SPAN = (10.0, 90.0)  # over these levels, the feed goes from 0 to twice the design flow
_FEED_CELSIUS = 33.0


class PiTuning(NamedTuple):
    gain: float  # bypass fraction for each unit of ratio; 0 is a fixed split
    reset_h: float


FIXED = PiTuning(0.0, math.inf)
TUNINGS = [PiTuning(*pair) for pair in product((0.05, 0.1, 0.2, 0.4, 0.8), (1.5, 3, 6, 12))]


class PlainPlc:
    """Conventional loops, which see the same sensors as the product's."""

    def __init__(
        self, line: AnammoxLine, design: LineConfig, tuning: PiTuning, period_s: float
    ) -> None:
        self.unit, self._design, self._tuning, self._period_s = line, design, tuning, period_s
        self._integral = design.usual_bypass
        line.write(f"{line.name}.TemperatureSetpoint", _FEED_CELSIUS)

    def run(self, days: float, each: Callable[["PlainPlc"], object] | None = None) -> None:
        for _ in range(round(days * DAY_S / self._period_s)):
            self._scan()
            self.unit.run_fixed(self._period_s)
            if each:
                each(self)

    def _scan(self) -> None:
        line, flow, hours = self.unit, self._design.flow_m3_d, self._period_s / 3600
        shown, prefix = line.read(), f"{line.name}."
        level, running = shown[prefix + "DistributionLevel"], shown[prefix + "FeedRunning"]
        nh4, no2 = shown[prefix + "AdjustmentNH4"], shown[prefix + "AdjustmentNO2"]
        returned = shown[prefix + "DilutionFlowSetpoint"]
        low, high = _LEVEL_SPAN
        # With the gauge lost, it feeds the design flow.
        total = flow if math.isnan(level) else 2 * flow * clamp((level - low) / (high - low), 0, 1)
        error = 0.0
        if running and total > 0.05 * flow and nh4 > 5 and no2 > 5:
            error = clamp(no2 / nh4 - self._design.target_ratio, -0.5, 0.5)
            returned += 2 * flow * hours * (no2 / NO2_TARGET_MG_L - 1)
        gain, reset_h = self._tuning
        self._integral = clamp(self._integral + gain * error * hours / reset_h, 0.0, 0.7)
        write_split(line, total, clamp(self._integral + gain * error, 0.0, 0.7))
        line.write(prefix + "DilutionFlowSetpoint", clamp(returned, 0.0, 3 * flow))


def write_split(line: AnammoxLine, total_m3_d: float, bypass_fraction: float) -> None:
    line.write(f"{line.name}.BypassFlowSetpoint", total_m3_d * bypass_fraction)
    line.write(f"{line.name}.NitritationFeedSetpoint", total_m3_d * (1 - bypass_fraction))
    line.write(f"{line.name}.SplitCommit", 1)
