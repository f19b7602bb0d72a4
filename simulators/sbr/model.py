"""ASM1 in a tank that fills, reacts, settles and is drawn."""

import math

from simulators.kernel import kernel
from simulators.sbr import asm1
from simulators.sbr.asm1 import S_ALK, S_NH, S_NO, S_O, solids
from simulators.sbr.sequence import air_seconds, cycle_seconds, next_phase
from simulators.sbr.state import DRAW, FILL, REACT, SENSORS, SETTLE, Reactor
from simulators.sensors import follow, show
from simulators.water import oxygen_saturation

_STEP_S = 10.0
_WASTING_S = 600.0
_AEROBIC_ABOVE = 0.2
_UNSETTLEABLE = 0.00228
_FASTEST_SETTLING_M_H = 250.0 / 24.0
_CARBON_DIOXIDE_MMOL_L = 0.5


@kernel
def _fractionate(r: Reactor) -> None:
    """Split the BOD as in the benchmark's mean influent, whose BOD is 193.5."""
    scale, sewage = r.bod / 193.5, r.sewage
    sewage[asm1.S_I] = 30.0 * scale
    sewage[asm1.S_S] = 69.5 * scale
    sewage[asm1.X_I] = 51.2 * scale
    sewage[asm1.X_S] = 202.32 * scale
    sewage[asm1.X_BH] = 28.17 * scale
    sewage[asm1.X_BA] = 1e-4 * scale  # a trace, from which a washed-out culture can regrow
    sewage[S_NH] = r.nh4
    sewage[asm1.S_ND] = 0.4 * r.organic_n
    sewage[asm1.X_ND] = 0.6 * r.organic_n
    sewage[S_ALK] = r.alkalinity


@kernel
def _fill(r: Reactor, step_s: float) -> None:
    m3 = r.inflow_m3_d * step_s / 86400.0
    if r.fill_s > 0.0:
        if r.phase != FILL:
            return
        m3 *= cycle_seconds(r) / r.fill_s
    liquor, sewage = r.liquor, r.sewage
    r.volume_m3 += m3
    share = m3 / r.volume_m3
    for i in range(asm1.COMPONENTS):
        liquor[i] += share * (sewage[i] - liquor[i])
    nitrogen = asm1.dissolved_nitrogen(sewage) + asm1.particulate_nitrogen(sewage)
    r.totals.n_in_kg += m3 * nitrogen / 1000.0


@kernel
def _remove(r: Reactor, m3: float, solids_share: float) -> float:
    """Take out water that has this share of the tank's mean solids; return the solids, in g."""
    liquor = r.liquor
    ss_g = m3 * solids_share * solids(liquor)
    nitrogen = asm1.dissolved_nitrogen(liquor) + solids_share * asm1.particulate_nitrogen(liquor)
    r.totals.n_out_kg += m3 * nitrogen / 1000.0
    r.tally.lost_ss_g += ss_g
    thickening = (r.volume_m3 - m3 * solids_share) / (r.volume_m3 - m3)
    r.volume_m3 -= m3
    for i in range(asm1.COMPONENTS):
        if asm1.is_particulate(i):
            liquor[i] *= thickening
    return ss_g


@kernel
def _discharge(r: Reactor, m3: float, outlet_m3: float) -> None:
    """Let effluent out at a level. The nearer the blanket is to it, the more sludge goes too."""
    gap_m = outlet_m3 / r.area_m2 - r.blanket_m
    from_blanket = min(max(1.0 - gap_m / r.clearance_m, 0.0), 1.0)
    sludge_share = from_blanket * r.volume_m3 / r.area_m2 / r.blanket_m
    sludge_share = min(sludge_share, r.volume_m3 / m3)
    share = sludge_share + (1.0 - from_blanket) * _UNSETTLEABLE
    ss_g = _remove(r, m3, share)
    totals = r.totals
    totals.effluent_m3 += m3
    totals.effluent_nh4_kg += m3 * r.liquor[S_NH] / 1000.0
    totals.effluent_no3_kg += m3 * r.liquor[S_NO] / 1000.0
    totals.effluent_tn_kg = totals.effluent_nh4_kg + totals.effluent_no3_kg
    totals.effluent_ss_kg += ss_g / 1000.0
    if r.phase == DRAW:
        totals.blanket_loss_kg += ss_g * sludge_share / share / 1000.0
        r.tally.drawn_m3 += m3
        r.tally.drawn_ss_g += ss_g


@kernel
def _waste(r: Reactor, step_s: float) -> None:
    pumping_s = min(step_s, r.phase_s + step_s - (r.react_s - _WASTING_S))
    m3 = r.running.waste_m3_d * cycle_seconds(r) / 86400.0 * pumping_s / _WASTING_S
    m3 = min(m3, r.volume_m3 - 0.5 * r.bottom_m3)
    if pumping_s > 0.0:
        r.waste_ss = solids(r.liquor)
        if m3 > 0.0:
            r.totals.waste_m3 += m3
            r.totals.waste_ss_kg += _remove(r, m3, 1.0) / 1000.0


@kernel
def _move_blanket(r: Reactor, step_s: float) -> None:
    level_m = r.volume_m3 / r.area_m2
    if r.phase in (FILL, REACT):
        r.blanket_m = level_m
    else:
        compacted_m = level_m * solids(r.liquor) / r.compacted_ss
        r.blanket_m = min(max(r.blanket_m - r.settling_m_s * step_s, compacted_m, 1e-6), level_m)


@kernel
def _end_phase(r: Reactor) -> None:
    tally = r.tally
    if r.phase == REACT:
        r.time_ratio = tally.aerobic_s / tally.anoxic_s if tally.anoxic_s > 0.0 else math.inf
        tally.aerobic_s = tally.anoxic_s = 0.0
    elif r.phase == DRAW:
        if tally.drawn_m3 > 0.0:
            r.effluent_ss = tally.drawn_ss_g / tally.drawn_m3
        r.sludge_age_d = tally.sludge_g_d / tally.lost_ss_g if tally.lost_ss_g > 0.0 else math.inf
        tally.drawn_m3 = tally.drawn_ss_g = tally.sludge_g_d = tally.lost_ss_g = 0.0
    next_phase(r)
    if r.phase == SETTLE:
        # Hindered settling, as Nakazawa et al. measured it.
        hindered_m_h = 7.4e4 * r.celsius * max(solids(r.liquor), 1.0) ** -1.7
        r.settling_m_s = min(hindered_m_h, _FASTEST_SETTLING_M_H) / 3600.0


@kernel
def _aerate(r: Reactor, step_s: float) -> float:
    """Run the blower; return the share of the step for which it was on."""
    r.blower = 0
    if r.phase != REACT:
        return 0.0
    end_s = r.phase_s + step_s
    so_far_s = air_seconds(r.running, end_s)
    r.blower = int(so_far_s > air_seconds(r.running, end_s - 1e-3))
    air_s = so_far_s - air_seconds(r.running, r.phase_s)
    r.totals.aeration_min += air_s / 60.0
    if r.liquor[S_O] > _AEROBIC_ABOVE:
        r.tally.aerobic_s += step_s
        r.totals.aerobic_min += step_s / 60.0
    else:
        r.tally.anoxic_s += step_s
        r.totals.anoxic_min += step_s / 60.0
    return air_s / step_s


@kernel
def sense(r: Reactor, step_s: float) -> None:
    liquor, sensors = r.liquor, r.sensors
    true = (
        liquor[S_O],
        liquor[S_NH],
        liquor[S_NO],
        6.35 + math.log10(max(liquor[S_ALK], 0.01) / _CARBON_DIOXIDE_MMOL_L),
        r.celsius,
        r.volume_m3 / r.area_m2,
        r.inflow_m3_d,
        r.bod,
        solids(liquor) * r.volume_m3 / r.top_m3,
        r.waste_ss,
        r.effluent_ss,
        r.blanket_m,
    )
    for i in range(SENSORS):
        follow(sensors[i], true[i], r.time_s, step_s)


@kernel
def advance(r: Reactor, seconds: float) -> None:
    _fractionate(r)
    asm1.set_temperature(r.rates, r.celsius)
    saturation = oxygen_saturation(r.celsius)
    # Diffusers transfer oxygen in proportion to their depth, so the level cancels out of KLa.
    kla_per_d = r.kla_20_per_d * 1.024 ** (r.celsius - 20.0)
    while seconds > 1e-6:
        while r.phase_length_s - r.phase_s < 1e-6:
            _end_phase(r)
        left_s = r.phase_length_s - r.phase_s
        step_s = min(_STEP_S, seconds, left_s)
        days = step_s / 86400.0

        _fill(r, step_s)
        gas = asm1.react(r.liquor, r.rates, _aerate(r, step_s) * kla_per_d, saturation, days)
        r.totals.n_gas_kg += gas * r.volume_m3 / 1000.0
        sludge_g_d = solids(r.liquor) * r.volume_m3 * days
        r.tally.sludge_g_d += sludge_g_d
        r.totals.sludge_kg_d += sludge_g_d / 1000.0

        if r.phase == REACT:
            _waste(r, step_s)
        _move_blanket(r, step_s)
        if r.phase == DRAW and r.volume_m3 > r.bottom_m3:
            _discharge(r, (r.volume_m3 - r.bottom_m3) * step_s / left_s, r.bottom_m3)
        if r.volume_m3 > r.top_m3:
            _discharge(r, r.volume_m3 - r.top_m3, r.top_m3)

        r.phase_s += step_s
        r.time_s += step_s
        seconds -= step_s
        sense(r, step_s)
    for i in range(SENSORS):
        show(r.sensors[i], r.time_s)
