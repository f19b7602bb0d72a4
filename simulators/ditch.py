"""An oxidation ditch and its PLC: a loop of tanks, a clarifier, two rotors and a timer."""

import math
from typing import Annotated

from pydantic import Field

from simulators.sbr import asm1, model, tank
from simulators.sbr.blower import aerate
from simulators.sbr.config import TankConfig
from simulators.sbr.sludge_tank import SludgeTank
from simulators.sbr.state import MOST_TANKS, OWN_TIMER, REACT, Reactor
from simulators.sensors import show
from simulators.signals import DITCH_SIGNALS, PINS

_MIXING_HZ, _AERATING_HZ = 15.0, 50.0
_DEPTH_M, _COMPACTED_SS = 3.0, 10_000.0
# The PLC's DO loop: an error of 1 mg/L would take the aerator through its whole range in this time.
_THROTTLING_S, _LEAST_THROTTLE = 900.0, 0.3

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


def sense(r: Reactor, step_s: float) -> None:
    """The instruments hang near the surface, so sludge that sinks leaves them in clear water."""
    water = tank.surface(r.basins[r.probe]).c
    model.measure(r, water[asm1.S_O], water, _DEPTH_M, asm1.solids(water), step_s)


def _stir_or_settle(r: Reactor, stirred: bool, step_s: float) -> None:
    if not stirred and r.basins[0].clear.m3 == 0.0:
        tank.start_settling(r, r.basins[0].sludge)
    for i in range(r.tanks):
        basin = r.basins[i]
        if not stirred:
            tank.settle(r, basin, step_s)
        elif basin.clear.m3 > 0.0:
            tank.pour(basin.clear, basin.sludge, basin.clear.m3)


def _flow(r: Reactor, stirred: bool, step_s: float) -> None:
    inflow_m3 = r.outside.inflow_m3_d * step_s / 86400.0
    first, last, clarifier = r.basins[0].sludge, r.basins[r.tanks - 1].sludge, r.clarifier
    round_m3 = r.top_m3 * step_s / r.lap_s if stirred else 0.0
    tank.fill(r, first, inflow_m3)
    if r.tanks > 1:
        tank.pour(last, first, round_m3)
    for i in range(1, r.tanks):
        tank.pour(r.basins[i - 1].sludge, r.basins[i].sludge, round_m3 + inflow_m3)
    # The pump takes a volume of mixed liquor, or as much sludge from a blanket that is thicker.
    thinness = last.m3 / (last.m3 + r.basins[r.tanks - 1].clear.m3)
    waste_m3 = min(r.running.waste_m3_d * thinness * step_s / 86400.0, inflow_m3)
    tank.waste(r, last, waste_m3)
    out_m3 = inflow_m3 - waste_m3
    if out_m3 <= 0.0:
        return
    last.m3 -= out_m3
    clarifier.m3 += out_m3
    for i in range(asm1.COMPONENTS):
        passing = last.c[i]
        if asm1.is_particulate(i):
            first.c[i] += passing * (1.0 - tank.UNSETTLEABLE) * out_m3 / first.m3
            passing *= tank.UNSETTLEABLE
        clarifier.c[i] += (passing - clarifier.c[i]) * out_m3 / clarifier.m3
    tank.release(r, clarifier, out_m3)


def advance(r: Reactor, seconds: float) -> None:
    """ASM1 in a loop of tanks, with a clarifier that returns all the solids that can settle."""
    kla_per_d, saturation = model.take_surroundings(r)
    while seconds > 1e-6:
        step_s = min(r.step_s, seconds)
        days, do_mg_l = step_s / 86400.0, tank.surface(r.basins[r.probe]).c[asm1.S_O]
        air = aerate(r, do_mg_l, step_s)
        if r.do_setpoint and air:
            wanted = r.throttle + (r.do_setpoint - do_mg_l) * step_s / _THROTTLING_S
            r.throttle = min(max(wanted, _LEAST_THROTTLE), 1.0)
            # Air is counted in minutes at full speed.
            r.totals.aeration_min -= air * (1.0 - r.throttle) * step_s / 60.0
            air *= r.throttle
        stirred = r.mixer == 1 or r.blower.on == 1
        if not r.mixer:
            _stir_or_settle(r, stirred, step_s)
        for i in range(r.tanks):
            sludge, kla = r.basins[i].sludge, air * kla_per_d * r.basins[i].aerated
            gas = asm1.react(sludge.c, r.rates, kla, saturation, days)
            r.totals.n_gas_kg += gas * sludge.m3 / 1000.0
            r.totals.sludge_kg_d += asm1.solids(sludge.c) * sludge.m3 * days / 1000.0
        _flow(r, stirred, step_s)

        r.phase_s += step_s
        r.time_s += step_s
        seconds -= step_s
        if r.sensor_count:
            sense(r, step_s)
    for i in range(r.sensor_count):
        show(r.sensors[i], r.time_s)


class Ditch(SludgeTank[DitchConfig]):
    """The timer and the wasting are retentive: the PLC takes them with or without a heartbeat."""

    usual_name = "OD1"
    _advance, _sense = staticmethod(advance), staticmethod(sense)

    def warm_up(self, days: float) -> None:
        super().warm_up(days)
        self._state.phase_s = 0.0

    def write(self, name: str, value: float) -> None:
        super().write(name, value)
        if (register := self._writable[name]) in self._retained and math.isfinite(value):
            self._retained[register] = value
            self._start()

    def _build(self) -> Reactor:
        config = self.config
        r = self._seeded(config.volume_m3 / _DEPTH_M, _DEPTH_M, filled=1.0, tanks=config.tanks)
        r.phase, r.compacted_ss, r.clarifier.m3 = REACT, _COMPACTED_SS, config.clarifier_m3
        r.lap_s, r.mixer, r.probe = 60 * config.lap_min, config.mixer, config.probe - 1
        r.do_setpoint, r.throttle, r.pinned = config.do_setpoint or 0.0, 1.0, bool(config.pins)
        for number in config.aerators:
            r.basins[number - 1].aerated += config.tanks / len(config.aerators)
        r.running.repeats = 2**40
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
