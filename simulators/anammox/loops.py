"""The PLC's fast loops. They see the sensors, so a faulty probe misleads them too."""

import math

from simulators.anammox.state import ACID_PUMP, BLOWER, CAUSTIC_PUMP, HEATER, Drive, Line, Loop
from simulators.kernel import kernel
from simulators.sensors import Sensor, show
from simulators.signals import LINE_SIGNALS

_NAMES = [signal.name for signal in LINE_SIGNALS]
_DO = _NAMES.index("NitritationDO")
_NITRITATION_PH = _NAMES.index("NitritationPH")
_ADJUSTMENT_PH = _NAMES.index("AdjustmentPH")
_TEMPERATURE = _NAMES.index("DistributionTemperature")

_LONGEST_BACKWASH_S = 3600.0


@kernel
def delivered(drive: Drive, asked: float) -> float:
    if not drive.stuck:
        drive.output = asked * drive.delivery * (1.0 - drive.lost)
    return drive.output


@kernel
def _believed(sensor: Sensor, time_s: float) -> float:
    value = show(sensor, time_s)
    return value if 0.0 <= value <= sensor.span else math.nan


@kernel
def _regulate(loop: Loop, error: float, low: float, high: float, step_s: float) -> None:
    """With no usable signal, the loop holds its output."""
    if math.isnan(error):
        error = 0.0
    loop.integral = min(max(loop.integral + loop.gain * error * step_s / loop.reset_s, low), high)
    loop.output = min(max(loop.integral + loop.gain * error, low), high)


@kernel
def _backwash(line: Line, step_s: float) -> None:
    asked = line.setpoints.backwash_train
    line.backwash_s = line.backwash_s + step_s if asked == line.backwash_asked else step_s
    line.backwash_asked = asked
    line.backwashing = asked if line.backwash_s <= _LONGEST_BACKWASH_S else 0


@kernel
def scan(line: Line, step_s: float) -> None:
    wanted, sensors, now_s = line.setpoints, line.sensors, line.time_s
    most_air = wanted.air_m3_h / line.blower_m3_h if wanted.do > 0.0 else 0.0
    if line.air_by_flow:
        line.air.output = wanted.air_m3_h / line.blower_m3_h
    else:
        _regulate(line.air, wanted.do - _believed(sensors[_DO], now_s), 0.0, most_air, step_s)
    ph = _believed(sensors[_NITRITATION_PH], now_s)
    _regulate(line.caustic, wanted.nitritation_ph - ph, 0.0, 1.0, step_s)
    celsius = _believed(sensors[_TEMPERATURE], now_s)
    _regulate(line.heating, wanted.celsius - celsius, -0.5, 1.0, step_s)
    if line.bypass_m3_d + line.feed_m3_d > 0.0:
        ph = _believed(sensors[_ADJUSTMENT_PH], now_s)
        _regulate(line.acid, ph - wanted.adjustment_ph, 0.0, 1.0, step_s)
        line.acid.output = delivered(line.drives[ACID_PUMP], line.acid.output)
    else:
        line.acid.output = 0.0  # interlocked: acid into standing water only piles up
    line.air.output = delivered(line.drives[BLOWER], line.air.output)
    line.caustic.output = delivered(line.drives[CAUSTIC_PUMP], line.caustic.output)
    line.heating.output = delivered(line.drives[HEATER], line.heating.output)
    _backwash(line, step_s)
