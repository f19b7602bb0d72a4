"""The figures in docs/simulator.md: the two default plants, their balances and their speed."""

import math
import time

from simulators.anammox.biofilm import BIOMASS_N
from simulators.anammox.config import AnammoxConfig
from simulators.anammox.state import tanks_of
from simulators.anammox.unit import AnammoxLine
from simulators.sbr.asm1 import nitrogen
from simulators.sbr.config import SbrConfig
from simulators.sbr.unit import Sbr

DAY_S = 86400


def effluent_tn(sbr):
    totals = sbr.totals()
    return 1000 * totals["effluent_tn_kg"] / totals["effluent_m3"]


def nitrogen_held_kg(unit):
    """In water and biomass. With the totals, it closes the nitrogen balance."""
    state = unit._state
    if isinstance(unit, AnammoxLine):
        grams = 0.0
        for tank in tanks_of(state):
            bound = tank.sloughed_n + BIOMASS_N * (tank.aob + tank.nob + tank.anammox)
            grams += tank.volume_m3 * (tank.nh4 + tank.no2 + tank.no3 + bound)
        return grams / 1000
    layers = [layer for basin in state.basins for layer in (basin.sludge, basin.clear)]
    return sum(nitrogen(layer.c) * layer.m3 for layer in (*layers, state.clarifier)) / 1000


def patterns():
    for on_min in (7, 9, 10, 11, 13, 20):
        sbr = Sbr(SbrConfig(), compiled=True)
        sbr.write("SBR1.OnSetpoint", on_min)
        sbr.write("SBR1.OffSetpoint", (450 - 11 * on_min) / 10)
        sbr.write("SBR1.PatternCommit", 1)
        sbr.warm_up(200)
        fine = sbr.copy()
        sbr.run_fixed(2 * DAY_S)
        for _ in range(2 * DAY_S):
            fine.run_fixed(1)
        truth, sums = sbr.truth(), sbr.totals()
        ratio = sums["aerobic_min"] / sums["anoxic_min"] if sums["anoxic_min"] else math.inf
        age_d = sums["sludge_kg_d"] / (sums["waste_ss_kg"] + sums["effluent_ss_kg"])
        print(
            f"on {on_min:2} min: time ratio {ratio:.1f}, "
            f"T-N {effluent_tn(sbr):.1f} ({effluent_tn(fine) / effluent_tn(sbr) - 1:+.1%} by 1 s), "
            f"MLSS {truth['mlss']:.0f}, sludge age {age_d:.0f} d"
        )


def worked_example():
    line = AnammoxLine(AnammoxConfig(design_nh4=360, influent={"nh4": 360}), compiled=True)
    line.warm_up(60)
    truth = line.truth()
    names = ("nitritation", "nitrite_ratio", "treated_nh4", "treated_no2", "treated_tn")
    print(", ".join(f"{name} {truth[name]:.2f}" for name in names))


def balance_and_speed(kind, config):
    for compiled in (False, True):
        unit = kind(config(), compiled=compiled)
        unit.warm_up(1)
        held, started = nitrogen_held_kg(unit), time.process_time()
        for _ in range(7 * 1440):
            unit.run_fixed(60)
            unit.read()
        cpu_ms = 1000 * (time.process_time() - started) / 7
        totals = unit.totals()
        found = totals["n_out_kg"] + totals["n_gas_kg"] + nitrogen_held_kg(unit) - held
        print(
            f"{kind.__name__}, {'compiled' if compiled else 'plain'}: {cpu_ms:.0f} ms a day; "
            f"a week's nitrogen is out by {abs(found / totals['n_in_kg'] - 1):.0e}"
        )


if __name__ == "__main__":
    patterns()
    worked_example()
    balance_and_speed(Sbr, SbrConfig)
    balance_and_speed(AnammoxLine, AnammoxConfig)
