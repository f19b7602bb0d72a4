"""An oxidation ditch and its PLC: a loop of tanks, a clarifier, two rotors and a timer."""

import math
from typing import Annotated

from pydantic import Field

from simulators.sbr.config import TankConfig
from simulators.sbr.sludge_tank import SludgeTank
from simulators.sbr.state import DITCH_DEPTH_M, MOST_TANKS, OWN_TIMER, REACT, Reactor
from simulators.signals import DITCH_SIGNALS, PINS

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

    def check_keys(self) -> None:
        super().check_keys()
        if max(self.probe, *self.aerators) > self.tanks:
            raise ValueError(f"`probe` and `aerators` must be tanks from 1 to {self.tanks}")


class Ditch(SludgeTank[DitchConfig]):
    """The timer and the wasting are retentive: the PLC takes them with or without a heartbeat."""

    usual_name = "OD1"

    def warm_up(self, days: float) -> None:
        super().warm_up(days)
        self._state.phase_s = 0.0

    def write(self, name: str, value: float) -> None:
        super().write(name, value)
        if (register := self._writable[name]) in self._retained and math.isfinite(value):
            self._retained[register] = value
            self._start()

    def _build(self, config: DitchConfig) -> Reactor:
        r = self._seeded(config.volume_m3 / DITCH_DEPTH_M, DITCH_DEPTH_M, 1.0, tanks=config.tanks)
        r.phase, r.compacted_ss, r.clarifier.m3 = REACT, _COMPACTED_SS, config.clarifier_m3
        r.lap_s, r.mixer, r.probe = 60 * config.lap_min, config.mixer, config.probe - 1
        r.do_setpoint, r.throttle, r.pinned = config.do_setpoint or 0.0, 1.0, bool(config.pins)
        for number in config.aerators:
            r.basins[number - 1].aerated += config.tanks / len(config.aerators)
        r.phase_length_s, r.running.repeats = math.inf, 2**40  # React and its timer never end
        table = sum(1 << slot for slot, pin in enumerate(config.pins) if pin == "#")
        self._retained = {
            "OnSetpoint": config.on_min,
            "OffSetpoint": config.off_min,
            "WasteSetpoint": config.volume_m3 / config.sludge_age_d,
            **{name: table >> 16 * number & 0xFFFF for number, name in enumerate(PINS)},
        }
        return r

    def _defaults(self) -> dict[str, float]:
        return {"AirRequest": OWN_TIMER, **self._retained}

    def _start(self) -> None:
        """Put the retained setpoints into force, at first and whenever one is written."""
        r, held = self._state, self._retained
        r.running.set_timer(max(held["OnSetpoint"], 1), max(held["OffSetpoint"], 0))
        r.running.waste_m3_d = max(held["WasteSetpoint"], 0)
        r.pins[:] = [int(held[name]) & 0xFFFF for name in PINS]

    def _indications(self) -> dict[str, float]:
        r = self._state
        on, first = r.blower.on, int(r.totals.blower_starts) % 2
        return {
            "RotorSpeed": _AERATING_HZ if on else _MIXING_HZ * r.mixer,
            "Blower": on,
            "Rotor1": on and first,
            "Rotor2": on and not first,
        }
