"""Sensors: lag, noise, resolution, sample-and-hold, and the faults that can be injected."""

import math
import zlib
from typing import Literal, get_args

from pydantic import Field

from simulators.kernel import Record
from simulators.schema import Table

# Some faults shift the reading, and the others keep it from following the water. In a model,
# a fault goes by its place in `FaultKind`, counted from 1.
_Shifting = Literal["spike", "step", "drift", "zero-drift", "gain-drift", "gain"]
_Stalling = Literal["out-of-range", "stuck", "no-response", "hold", "lost"]
FaultKind = Literal[_Shifting, _Stalling]
HEALTHY, SPIKE, STEP, DRIFT, ZERO_DRIFT, GAIN_DRIFT, GAIN = range(7)
OUT_OF_RANGE, STUCK, NO_RESPONSE, HOLD, LOST = range(7, 12)
MEASURING, ON_HOLD, FAILED = range(3)
_ZERO_S, _STANDARD_S = 1200.0, 1800.0  # the two parts of a calibration
_NO_SAMPLE = -(2**62)  # earlier than any sample, even in a warm-up


class Fault(Table):
    sensor: str
    """The signal's name within its unit, such as "DO"."""
    kind: FaultKind
    start_d: float = 0
    days: float = Field(default=math.inf, gt=0)
    """How long it lasts; for ever unless given."""
    size: float | None = None
    """The value shown (out-of-range, stuck), the offset (spike, step, zero-drift), the offset
    gained in a day (drift), the share of the reading gained in a day (gain-drift) or at once
    (gain), or the lag in hours (no-response)."""


class SensorConfig(Table):
    """How a sensor differs from the truth. Keys that are left out stay as its instrument's."""

    resolution: float = Field(default=0.01, ge=1e-6)
    noise: float = Field(default=0, ge=0)
    """Standard deviation, in the signal's units."""
    relative_noise: float = Field(default=0, ge=0, le=1)
    """Standard deviation, as a share of the reading."""
    lag_s: float = Field(default=30, ge=0)
    sample_min: float = Field(default=0, ge=0)
    """An analyser shows each sample until the next. Zero for a probe."""
    hold_every_h: float = Field(default=0, ge=0.1)
    """Hours between the routine holds for cleaning or calibration, if there are any."""
    hold_min: float = Field(default=20, gt=0)
    gain: float = Field(default=1, ge=0.1, le=10)
    """The reading over the truth."""
    offset: float = 0
    """Added to the reading."""
    standard: float = Field(default=math.nan, ge=0)
    """If given, it calibrates daily and unannounced: 20 min of zero, then 30 min of this."""


class Instrument(SensorConfig):
    span: float
    """The top of the measuring range, which starts at zero."""
    error: float
    """A gross error for this sensor, from which a fault takes its size unless one is given."""


class Sensor(Record):
    """An instrument's settings, followed by its state."""

    span: float
    error: float
    resolution: float
    noise: float
    relative_noise: float
    lag_s: float
    sample_min: float
    hold_every_h: float
    hold_min: float
    gain: float
    offset: float
    standard: float
    seed: int
    fault: int
    fault_size: float
    fault_start_s: float
    lagged: float
    sample_number: int
    sample: float
    shown: float
    status: int


def new_sensor(instrument: Instrument, config: SensorConfig, seed: str) -> Sensor:
    settings = dict(instrument) | config.model_dump(exclude_unset=True)
    return Sensor(**settings, seed=zlib.crc32(seed.encode()), sample_number=_NO_SAMPLE)


def set_fault(sensor: Sensor, fault: Fault | None) -> None:
    if fault is None:
        sensor.fault = HEALTHY
        return
    usual = {
        "out-of-range": 1.25 * sensor.span,
        "spike": 3 * sensor.error,
        "step": sensor.error,
        "drift": sensor.error / 3,
        "zero-drift": sensor.error / 4,
        "no-response": 24,
        "gain-drift": -0.04,
        "gain": -0.5,
    }
    sensor.fault = get_args(FaultKind).index(fault.kind) + 1
    sensor.fault_size = usual.get(fault.kind, sensor.shown) if fault.size is None else fault.size
    sensor.fault_start_s = fault.start_d * 86400


def _uniform(seed: int, number: int) -> float:
    """A hash between 0 and 1, so that noise depends on the time and not on the steps."""
    x = (seed + (number & 0xFFFFFFFF) * 0x2545F491) & 0xFFFFFFFF
    for _ in range(3):
        x = ((x ^ (x >> 16)) * 0x45D9F3B) & 0xFFFFFFFF
    return ((x ^ (x >> 16)) + 0.5) / 4294967296.0


def _noisy(sensor: Sensor, number: int) -> float:
    radius = math.sqrt(-2.0 * math.log(_uniform(sensor.seed, number)))
    normal = radius * math.cos(2.0 * math.pi * _uniform(sensor.seed + 1, number))
    return sensor.lagged + normal * (sensor.noise + sensor.relative_noise * sensor.lagged)


def follow(sensor: Sensor, true: float, time_s: float, step_s: float) -> None:
    """Move the sensing element toward the truth, and take a sample if one is due."""
    lag_s = abs(sensor.fault_size) * 3600.0 if sensor.fault == NO_RESPONSE else sensor.lag_s
    if not math.isnan(sensor.standard):
        into_s = (time_s + 86400.0 * _uniform(sensor.seed + 4, 0)) % 86400.0
        if into_s < _ZERO_S + _STANDARD_S:  # it is calibrating, on a solution in place of the water
            true = 0.0 if into_s < _ZERO_S else sensor.standard
    true = sensor.gain * true + sensor.offset
    sensor.lagged += (true - sensor.lagged) * (step_s / (lag_s + step_s))
    if sensor.sample_min > 0.0:
        number = math.floor(time_s / (60.0 * sensor.sample_min))
        if number != sensor.sample_number:
            sensor.sample_number = number
            sensor.sample = _noisy(sensor, number)


def _offset(sensor: Sensor, time_s: float) -> float:
    days = (time_s - sensor.fault_start_s) / 86400.0
    if sensor.fault == STEP:
        return sensor.fault_size
    if sensor.fault == DRIFT:
        return sensor.fault_size * days
    if sensor.fault == GAIN_DRIFT:
        return sensor.fault_size * days * sensor.lagged
    if sensor.fault == GAIN:
        return sensor.fault_size * sensor.lagged
    if sensor.fault == ZERO_DRIFT:
        return sensor.fault_size * min(2.0 * days, 1.0)
    if sensor.fault == SPIKE:
        slot = math.floor(time_s / max(60.0 * sensor.sample_min, 60.0))
        return sensor.fault_size if _uniform(sensor.seed + 2, slot) < 0.05 else 0.0
    return 0.0


def show(sensor: Sensor, time_s: float) -> float:
    """Update and return what the transmitter sends."""
    every_s, hold_s = 3600.0 * sensor.hold_every_h, 60.0 * sensor.hold_min
    routine = every_s > 0.0 and (time_s + every_s * _uniform(sensor.seed + 3, 0)) % every_s < hold_s
    sensor.status = MEASURING
    if sensor.fault == LOST:
        sensor.shown = math.nan
        sensor.status = FAILED
    elif sensor.fault in (OUT_OF_RANGE, STUCK):
        sensor.shown = sensor.fault_size
    elif sensor.fault == HOLD or routine:
        sensor.status = ON_HOLD
    else:
        if sensor.sample_min > 0.0:
            sampled_s = sensor.sample_number * (60.0 * sensor.sample_min)
            value = sensor.sample + _offset(sensor, sampled_s)
        else:
            value = _noisy(sensor, math.floor(time_s)) + _offset(sensor, time_s)
        steps = math.floor(min(max(value, 0.0), sensor.span) / sensor.resolution + 0.5)
        sensor.shown = steps / (1.0 / sensor.resolution)  # gives 0.3, not 0.30000000000000004
    return sensor.shown
