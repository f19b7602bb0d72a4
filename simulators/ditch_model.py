"""ASM1 in a loop of tanks, with a clarifier that returns all the solids that can settle."""

from simulators.kernel import kernel
from simulators.sbr import asm1, model, tank
from simulators.sbr.asm1 import S_O
from simulators.sbr.blower import aerate
from simulators.sbr.state import Layer, Reactor
from simulators.sensors import show
from simulators.water import oxygen_saturation

DEPTH_M = 3.0
# The PLC's DO loop: an error of 1 mg/L would take the aerator through its whole range in this time.
_THROTTLING_S, _LEAST_THROTTLE = 900.0, 0.3


@kernel
def at_probe(r: Reactor) -> Layer:
    """The instruments hang near the surface, so sludge that sinks leaves them in clear water."""
    clear = r.channel.clear[r.channel.probe]
    return clear if clear.m3 > 0.0 else r.channel.sludge[r.channel.probe]


@kernel
def sense(r: Reactor, step_s: float) -> None:
    water = at_probe(r).c
    model.measure(r, water[S_O], water, DEPTH_M, asm1.solids(water), step_s)


@kernel
def _stir_or_settle(r: Reactor, stirred: bool, step_s: float) -> None:
    channel = r.channel
    if not stirred and channel.clear[0].m3 == 0.0:
        tank.start_settling(r, channel.sludge[0])
    for i in range(channel.tanks):
        if not stirred:
            tank.settle(r, channel.sludge[i], channel.clear[i], step_s)
        elif channel.clear[i].m3 > 0.0:
            tank.pour(channel.clear[i], channel.sludge[i], channel.clear[i].m3)


@kernel
def _flow(r: Reactor, stirred: bool, step_s: float) -> None:
    channel, inflow_m3 = r.channel, r.outside.inflow_m3_d * step_s / 86400.0
    first, last, clarifier = channel.sludge[0], channel.sludge[channel.tanks - 1], r.clear
    round_m3 = r.top_m3 * step_s / channel.lap_s if stirred else 0.0
    tank.fill(r, first, inflow_m3)
    if channel.tanks > 1:
        tank.pour(last, first, round_m3)
    for i in range(1, channel.tanks):
        tank.pour(channel.sludge[i - 1], channel.sludge[i], round_m3 + inflow_m3)
    # The pump takes a volume of mixed liquor, or as much sludge from a blanket that is thicker.
    thinness = last.m3 / (last.m3 + channel.clear[channel.tanks - 1].m3)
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


@kernel
def advance(r: Reactor, seconds: float) -> None:
    kla_per_d, saturation = model.take_surroundings(r), oxygen_saturation(r.outside.celsius)
    channel = r.channel
    while seconds > 1e-6:
        step_s = min(r.step_s, seconds)
        days, do_mg_l = step_s / 86400.0, at_probe(r).c[S_O]
        air = aerate(r, do_mg_l, step_s)
        if channel.do_setpoint and air:
            wanted = channel.throttle + (channel.do_setpoint - do_mg_l) * step_s / _THROTTLING_S
            channel.throttle = min(max(wanted, _LEAST_THROTTLE), 1.0)
            # Air is counted in minutes at full speed.
            r.totals.aeration_min -= air * (1.0 - channel.throttle) * step_s / 60.0
            air *= channel.throttle
        stirred = channel.mixer == 1 or r.blower.on == 1
        if not channel.mixer:
            _stir_or_settle(r, stirred, step_s)
        for i in range(channel.tanks):
            sludge, kla = channel.sludge[i], air * kla_per_d * channel.aerated[i]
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
