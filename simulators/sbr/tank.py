"""Where the water and the sludge go.

While the tank is stirred, it is all one layer of sludge. Once that stops, the blanket sinks and
leaves clear water above it. Sewage enters under the blanket, as behind an inlet baffle.
"""

from simulators.sbr import asm1
from simulators.sbr.asm1 import S_NH, S_NO, solids
from simulators.sbr.state import DRAW, Basin, Layer, Reactor

UNSETTLEABLE = 0.00228
_FASTEST_SETTLING_M_H = 250.0 / 24.0


def volume_m3(basin: Basin) -> float:
    return basin.sludge.m3 + basin.clear.m3


def solids_g(basin: Basin) -> float:
    return solids(basin.sludge.c) * basin.sludge.m3 + solids(basin.clear.c) * basin.clear.m3


def surface(basin: Basin) -> Layer:
    return basin.clear if basin.clear.m3 > 0.0 else basin.sludge


def pour(source: Layer, into: Layer, m3: float) -> None:
    source.m3 -= m3
    into.m3 += m3
    share, poured, c = m3 / into.m3, source.c, into.c
    for i in range(asm1.COMPONENTS):
        c[i] += share * (poured[i] - c[i])


def _take(r: Reactor, layer: Layer, m3: float) -> float:
    """Let water leave the tank; return its solids, in g."""
    layer.m3 -= m3
    r.totals.n_out_kg += m3 * asm1.nitrogen(layer.c) / 1000.0
    return m3 * solids(layer.c)


def fill(r: Reactor, sludge: Layer, m3: float) -> None:
    pour(r.sewage, sludge, m3)
    r.totals.n_in_kg += m3 * asm1.nitrogen(r.sewage.c) / 1000.0


def start_settling(r: Reactor) -> None:
    """Hindered settling, as Nakazawa et al. measured it."""
    hindered_m_h = 7.4e4 * r.outside.celsius * max(solids(r.basins[0].sludge.c), 1.0) ** -1.7
    r.settling_m_s = min(hindered_m_h, _FASTEST_SETTLING_M_H) / 3600.0


def settle(r: Reactor, basin: Basin, step_s: float) -> None:
    sludge, clear = basin.sludge, basin.clear
    compacted_m3 = max(sludge.m3 * solids(sludge.c) / r.compacted_ss, 0.01 * r.bottom_m3)
    m3 = min(r.settling_m_s * r.area_m2 * step_s, sludge.m3 - compacted_m3)
    if m3 <= 0.0:
        return
    carried = UNSETTLEABLE * sludge.m3 / (sludge.m3 + clear.m3)
    thickening = (sludge.m3 - m3 * carried) / (sludge.m3 - m3)
    sludge.m3 -= m3
    clear.m3 += m3
    share, below, above = m3 / clear.m3, sludge.c, clear.c
    for i in range(asm1.COMPONENTS):
        if asm1.is_particulate(i):
            above[i] += share * (carried * below[i] - above[i])
            below[i] *= thickening
        else:
            above[i] += share * (below[i] - above[i])


def waste(r: Reactor, sludge: Layer, m3: float) -> None:
    r.waste_ss = solids(sludge.c)
    r.totals.waste_m3 += m3
    r.totals.waste_ss_kg += _take(r, sludge, m3) / 1000.0


def _release(r: Reactor, layer: Layer, m3: float) -> float:
    totals = r.totals
    ss_g = _take(r, layer, m3)
    totals.effluent_m3 += m3
    totals.effluent_nh4_kg += m3 * layer.c[S_NH] / 1000.0
    totals.effluent_no3_kg += m3 * layer.c[S_NO] / 1000.0
    totals.effluent_tn_kg = totals.effluent_nh4_kg + totals.effluent_no3_kg
    totals.effluent_ss_kg += ss_g / 1000.0
    return ss_g


def discharge(r: Reactor, m3: float, outlet_m3: float) -> None:
    """Let effluent out at a level. The nearer the blanket is to it, the more sludge goes too."""
    sludge, clear = r.basins[0].sludge, r.basins[0].clear
    gap_m = (outlet_m3 - sludge.m3) / r.area_m2
    clear_m3 = m3 * min(max(gap_m / r.clearance_m, 0.0), 1.0)
    clear_m3 = min(max(clear_m3, m3 - 0.5 * sludge.m3), clear.m3)
    clear_g = _release(r, clear, clear_m3)
    blanket_g = _release(r, sludge, m3 - clear_m3)
    if r.phase == DRAW:
        r.totals.blanket_loss_kg += blanket_g / 1000.0
        r.drawn_m3 += m3
        r.drawn_ss_g += clear_g + blanket_g


def stir_or_settle(r: Reactor, stirred: bool, step_s: float) -> None:
    if not stirred and r.basins[0].clear.m3 == 0.0:
        start_settling(r)
    for i in range(r.tanks):
        basin = r.basins[i]
        if not stirred:
            settle(r, basin, step_s)
        elif basin.clear.m3 > 0.0:
            pour(basin.clear, basin.sludge, basin.clear.m3)


def circulate(r: Reactor, stirred: bool, step_s: float) -> None:
    """Round a ditch, and on to a clarifier that returns all the solids that can settle."""
    inflow_m3 = r.outside.inflow_m3_d * step_s / 86400.0
    first, last, clarifier = r.basins[0].sludge, r.basins[r.tanks - 1].sludge, r.clarifier
    round_m3 = r.top_m3 * step_s / r.lap_s if stirred else 0.0
    fill(r, first, inflow_m3)
    if r.tanks > 1:
        pour(last, first, round_m3)
    for i in range(1, r.tanks):
        pour(r.basins[i - 1].sludge, r.basins[i].sludge, round_m3 + inflow_m3)
    # The pump takes a volume of mixed liquor, or as much sludge from a blanket that is thicker.
    thinness = last.m3 / (last.m3 + r.basins[r.tanks - 1].clear.m3)
    waste_m3 = min(r.running.waste_m3_d * thinness * step_s / 86400.0, inflow_m3)
    waste(r, last, waste_m3)
    out_m3 = inflow_m3 - waste_m3
    if out_m3 <= 0.0:
        return
    last.m3 -= out_m3
    clarifier.m3 += out_m3
    for i in range(asm1.COMPONENTS):
        passing = last.c[i]
        if asm1.is_particulate(i):
            first.c[i] += passing * (1.0 - UNSETTLEABLE) * out_m3 / first.m3
            passing *= UNSETTLEABLE
        clarifier.c[i] += (passing - clarifier.c[i]) * out_m3 / clarifier.m3
    _release(r, clarifier, out_m3)
