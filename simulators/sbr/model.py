"""ASM1 in a tank that fills, reacts, settles and is drawn, or in a ditch's loop of tanks."""

import math

from simulators.sbr import asm1, tank
from simulators.sbr.asm1 import S_ALK, S_NH, S_NO, S_O
from simulators.sbr.blower import aerate
from simulators.sbr.state import DITCH_DEPTH_M, DRAW, FILL, IDLE, REACT, SETTLE, Reactor
from simulators.sensors import follow, show

_WASTING_S = 600.0
_CARBON_DIOXIDE_MMOL_L = 0.5
# S_I, S_S, X_I, X_S, X_BH and X_BA. From the trace of the last, a washed-out culture can regrow.
_INFLUENT_COD = (30.0, 69.5, 51.2, 202.32, 28.17, 1e-4)


def _busy_seconds(r: Reactor) -> float:
    return r.fill_s + r.react_s + r.running.settle_s + r.draw_s


def _move_water(r: Reactor, step_s: float) -> None:
    cycle_s, left_s = max(r.cycle_s, _busy_seconds(r)), r.phase_length_s - r.phase_s
    basin, inflow_m3 = r.basins[0], r.outside.inflow_m3_d * step_s / 86400.0
    if r.fill_s == 0.0:
        tank.fill(r, basin.sludge, inflow_m3)
    elif r.phase == FILL:
        tank.fill(r, basin.sludge, inflow_m3 * cycle_s / r.fill_s)

    if r.phase == REACT:
        pumping_s = min(step_s, _WASTING_S - (left_s - step_s))
        if pumping_s > 0.0:
            m3 = r.running.waste_m3_d * cycle_s / 86400.0 * pumping_s / _WASTING_S
            tank.waste(r, basin.sludge, max(min(m3, basin.sludge.m3 - 0.5 * r.bottom_m3), 0.0))
    elif r.phase != FILL:
        tank.settle(r, basin, step_s)

    if r.phase == DRAW and tank.volume_m3(basin) > r.bottom_m3:
        tank.discharge(r, (tank.volume_m3(basin) - r.bottom_m3) * step_s / left_s, r.bottom_m3)
    if tank.volume_m3(basin) > r.top_m3:
        tank.discharge(r, tank.volume_m3(basin) - r.top_m3, r.top_m3)


def _next_phase(r: Reactor) -> None:
    """The PLC's batch sequence. It takes the pending program as a cycle starts, except for the
    settling time, which it takes as settling starts."""
    basin, running, pending = r.basins[0], r.running, r.pending
    r.phase, r.phase_s = IDLE if r.phase == DRAW else r.phase + 1, 0.0
    if r.phase == FILL:
        running.rank, running.delay_s = pending.rank, pending.delay_s
        running.on_s, running.off_s = pending.on_s, pending.off_s
        running.repeats, running.waste_m3_d = pending.repeats, pending.waste_m3_d
        r.cycles += 1
        tank.pour(basin.clear, basin.sludge, basin.clear.m3)
    elif r.phase == SETTLE:
        running.settle_s = pending.settle_s
        tank.start_settling(r)
    elif r.phase == IDLE:
        if r.drawn_m3 > 0.0:
            r.effluent_ss = r.drawn_ss_g / r.drawn_m3
        r.drawn_m3 = r.drawn_ss_g = 0.0
    idle_s = max(r.cycle_s - _busy_seconds(r), 0.0)
    r.phase_length_s = (idle_s, r.fill_s, r.react_s, running.settle_s, r.draw_s)[r.phase]


def _probed_do(r: Reactor) -> float:
    """A batch reactor's probe hangs low, in the sludge. A ditch's hangs near the surface."""
    basin = r.basins[r.probe]
    return tank.surface(basin).c[S_O] if r.lap_s else basin.sludge.c[S_O]


def sense(r: Reactor, step_s: float) -> None:
    """The analysers sample the surface, so sludge that sinks leaves them in clear water."""
    basin = r.basins[r.probe]
    water = tank.surface(basin).c
    true = (
        _probed_do(r),
        water[S_NH],
        water[S_NO],
        6.35 + math.log10(max(water[S_ALK], 0.01) / _CARBON_DIOXIDE_MMOL_L),
        r.outside.celsius,
        DITCH_DEPTH_M if r.lap_s else tank.volume_m3(basin) / r.area_m2,
        r.outside.inflow_m3_d,
        r.outside.bod,
        asm1.solids(water) if r.lap_s else tank.solids_g(basin) / r.top_m3,
        r.waste_ss,
        r.effluent_ss,
        r.basins[0].sludge.m3 / r.area_m2,
    )
    for i in range(r.sensor_count):
        follow(r.sensors[i], true[i], r.time_s, step_s)


def _take_surroundings(r: Reactor) -> tuple[float, float]:
    """Work out the present sewage and rates. Return KLa per day, and DO at saturation."""
    # The BOD is split as in the benchmark's mean influent, whose BOD is 193.5.
    scale, sewage = r.outside.bod / 193.5, r.sewage.c
    for component in range(len(_INFLUENT_COD)):
        sewage[component] = _INFLUENT_COD[component] * scale
    sewage[S_NH] = r.outside.nh4
    sewage[asm1.S_ND] = 0.4 * r.outside.organic_n
    sewage[asm1.X_ND] = 0.6 * r.outside.organic_n
    sewage[S_ALK] = r.outside.alkalinity
    asm1.set_rates(r.rates, r.outside.celsius, r.kinetics)
    r.rates.mu_a *= r.outside.activity
    r.rates.mu_h *= r.outside.activity
    # Diffusers transfer oxygen in proportion to their depth, so the level cancels out of KLa.
    kla_per_d = r.kla_20_per_d * r.outside.diffusers * 1.024 ** (r.outside.celsius - 20.0)
    return kla_per_d, asm1.oxygen_saturation(r.outside.celsius)


def advance(r: Reactor, seconds: float) -> None:
    kla_per_d, saturation = _take_surroundings(r)
    while seconds > 1e-6:
        while r.phase_length_s - r.phase_s < 1e-6:
            _next_phase(r)
        step_s = min(r.step_s, seconds, r.phase_length_s - r.phase_s)
        days = step_s / 86400.0

        air = aerate(r, _probed_do(r), step_s)
        stirred = r.mixer == 1 or r.blower.on == 1
        if r.lap_s and not r.mixer:
            tank.stir_or_settle(r, stirred, step_s)
        for i in range(r.tanks):
            basin, kla = r.basins[i], air * kla_per_d * r.basins[i].aerated
            gas = asm1.react(basin.sludge.c, r.rates, kla, saturation, days)
            r.totals.n_gas_kg += gas * basin.sludge.m3 / 1000.0
            r.totals.sludge_kg_d += tank.solids_g(basin) * days / 1000.0
        if r.lap_s:
            tank.circulate(r, stirred, step_s)
        else:
            _move_water(r, step_s)

        r.phase_s += step_s
        r.time_s += step_s
        seconds -= step_s
        if r.sensor_count:
            sense(r, step_s)
    for i in range(r.sensor_count):
        show(r.sensors[i], r.time_s)
