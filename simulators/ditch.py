"""An oxidation ditch and its PLC: a loop of tanks, a clarifier, two rotors and a timer."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from simulators import ditch_model
from simulators.ditch_model import DEPTH_M
from simulators.sbr.asm1 import nitrogen
from simulators.sbr.config import TankConfig
from simulators.sbr.sludge_tank import SludgeTank
from simulators.sbr.state import MOST_TANKS, OWN_TIMER, REACT, Layer, Reactor
from simulators.signals import DITCH_SIGNALS, PINS
from simulators.unit import DAY_S

_MIXING_HZ, _AERATING_HZ = 15.0, 50.0
_COMPACTED_SS = 10_000.0

TankNumber = Annotated[int, Field(ge=1, le=MOST_TANKS)]


class DitchConfig(TankConfig):
    signals = DITCH_SIGNALS
    volume_m3: float = Field(default=300, ge=0.01, le=1e6)
    tanks: TankNumber = 1
    """The loop, as this many mixed tanks. Sewage enters the first and leaves the last."""
    lap_min: float = Field(default=15, ge=5, le=120)
    aerators: tuple[TankNumber, ...] = Field(default=(1,), min_length=1)
    """The tanks that have one. Together they give the whole ditch `kla_per_h`."""
    probe: TankNumber = 1
    """The tank in which the instruments hang."""
    mixer: bool = True
    """Without one, the water stands and the sludge sinks while the air is off."""
    do_setpoint: float | None = Field(default=None, gt=0, le=8)
    """The PLC throttles the air to this DO, at the probe."""
    clarifier_m3: float = Field(default=0, ge=0, le=1e6)
    sludge_age_d: float = Field(default=25, ge=2, le=200)
    """Mixed liquor is wasted all the time, at the volume over this."""
    on_min: float = Field(default=30, ge=1)
    off_min: float = Field(default=60, ge=0)
    """The PLC's own timer."""
    pins: str = Field(default="", pattern=r"^([#.]{96})?$")
    """In its place, a 24-hour timer: 96 characters from midnight, "#" for air and "." for none."""
    plc_of: str = ""
    """Another unit whose PLC runs this one too, so that its heartbeat serves both."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if max(self.probe, *self.aerators) > self.tanks:
            raise ValueError(f"`probe` and `aerators` must be tanks from 1 to {self.tanks}")
        return self


class Ditch(SludgeTank[DitchConfig]):
    """The timer and the wasting are retentive: the PLC takes them with or without a heartbeat."""

    usual_name = "OD1"
    _advance, _sense = staticmethod(ditch_model.advance), staticmethod(ditch_model.sense)

    def warm_up(self, days: float) -> None:
        super().warm_up(days)
        self._state.phase_s = 0.0

    def write(self, name: str, value: float) -> None:
        super().write(name, value)
        if (register := self._writable[name]) in self._retained and math.isfinite(value):
            self._retained[register] = value
            self._take_timer()

    def truth(self) -> dict[str, float]:
        return self._truth(ditch_model.at_probe(self._state), ditch_model.at_probe(self._state))

    def nitrogen_held_kg(self) -> float:
        clarifier = self._state.clear
        return super().nitrogen_held_kg() + nitrogen(clarifier.c) * clarifier.m3 / 1000

    def _layers(self) -> list[Layer]:
        channel = self._state.channel
        return [*channel.sludge[: channel.tanks], *channel.clear[: channel.tanks]]

    def _build(self) -> Reactor:
        config = self.config
        r = self._seeded(config.volume_m3 / DEPTH_M, DEPTH_M, 1.0)
        r.phase, r.phase_length_s, r.cycle_s = REACT, math.inf, DAY_S
        channel, r.clear.m3, r.compacted_ss = r.channel, config.clarifier_m3, _COMPACTED_SS
        channel.tanks, channel.lap_s = config.tanks, 60 * config.lap_min
        channel.mixer = config.mixer
        channel.probe, channel.pinned = config.probe - 1, bool(config.pins)
        channel.do_setpoint, channel.throttle = config.do_setpoint or 0.0, 1.0
        r.sludge.m3 /= config.tanks
        r.area_m2 /= config.tanks
        for number in range(config.tanks):
            channel.sludge[number] = r.sludge
        for number in config.aerators:
            channel.aerated[number - 1] += config.tanks / len(config.aerators)
        r.running.repeats = 2**40
        table = sum(1 << slot for slot, pin in enumerate(config.pins) if pin == "#")
        self._retained = {
            "OnSetpoint": config.on_min,
            "OffSetpoint": config.off_min,
            "WasteSetpoint": config.volume_m3 / config.sludge_age_d,
            **{name: table >> 16 * number & 0xFFFF for number, name in enumerate(PINS)},
        }
        return r

    def _start(self) -> None:
        self._take_timer()

    def _defaults(self) -> dict[str, float]:
        return {"AirRequest": OWN_TIMER, **self._retained}

    def _scan(self) -> None:
        self._take_air_request()

    def _take_timer(self) -> None:
        r, held = self._state, self._retained
        r.running.on_s = 60 * max(held["OnSetpoint"], 1)
        r.running.off_s = 60 * max(held["OffSetpoint"], 0)
        r.running.waste_m3_d = max(held["WasteSetpoint"], 0)
        for number, name in enumerate(PINS):
            r.channel.pins[number] = int(held[name]) & 0xFFFF

    def _indications(self) -> dict[str, float]:
        r = self._state
        on, first = r.blower.on, int(r.totals.blower_starts) % 2
        return {
            "RotorSpeed": _AERATING_HZ if on else _MIXING_HZ * r.channel.mixer,
            "Blower": on,
            "Rotor1": on and first,
            "Rotor2": on and not first,
        }
