"""Wasting and settling time in closed loop: python benchmarks/cycle_and_sludge.py

The plant is the aeration paper's with a stronger sewage, so that MLSS is in the range for which the
settling formula was measured. The production engine sees its sensors only.
"""

import math

from simulators.sbr.config import SbrConfig
from simulators.sbr.unit import Sbr
from supervisor.studies.rig import Rig

SEWAGE = {"bod": 300, "nh4": 30}
WEEKLY = {"mean": 1, "waves": [{"amplitude": 0.3, "period_d": 7}]}
SIGNALS = {
    "OnMinutes": "OnSetpoint",
    "OffMinutes": "OffSetpoint",
    "Repeats": "RepeatsSetpoint",
    "Commit": "PatternCommit",
    **{name: name for name in ("DO", "Phase", "Blower", "NH4", "NO3")},
}


def rig(plant, roles, **tables):
    signals = SIGNALS | {role: role for role in roles}
    ladder = {"repeats": 11, "longest_on_min": 40, "shortest_on_min": 8, "step_min": 1}
    unit = {
        "kind": "sbr",
        "mode": "Auto",
        "react_min": 450,
        "roles": {role: f"SBR1.{signal}" for role, signal in signals.items()},
        "aeration": {"ladder": ladder, "fallback_rank": 10},
    }
    return Rig(plant, unit | tables, period_s=120)


def started(influent, seed):
    config = SbrConfig.model_validate({"influent": SEWAGE | influent})
    plant = Sbr(config, name="SBR1", seed=seed, compiled=True)
    plant.warm_up(90)
    return plant


def weekly_ages(target_d, weeks, seed=0):
    """The true sludge age in each week, from a start at the PLC's own wasting of about 29 days."""
    plant = started({"load": WEEKLY, "storms": {"every_d": 10, "hours": 6, "flow_factor": 2}}, seed)
    sludge = {"volume_m3": 338, "target_age_d": target_d}
    loop = rig(plant, ("MLSS", "WasteSS", "Inflow", "EffluentSS", "WasteSetpoint"), sludge=sludge)
    ages = []
    for _ in range(weeks):
        before = plant.totals()
        loop.run(7)
        week = {key: total - before[key] for key, total in plant.totals().items()}
        ages.append(week["sludge_kg_d"] / (week["waste_ss_kg"] + week["effluent_ss_kg"]))
    return ages


def cold_season(days, max_settle_min=300, seed=0):
    """Blanket solids lost in kg, and settling minutes, as the water cools from 25 to 10 °C.

    The fixed time is the longest that the loop itself uses on the third day, in summer. The cycle
    has room for 180 minutes, and stretches if `max_settle_min` allows more.
    """
    cycle = {"cycle_min": 720, "draw_min": 90, "depth_m": 4, "draw_ratio": 0.5}
    cycle |= {"fallback_settle_min": 90, "max_settle_min": max_settle_min}
    computed = started({"temperature": {"points": [[3, 25], [days * 0.7, 10]]}}, seed)
    fixed, times, losing = computed.copy(), [], []

    def watch(loop):
        times.append((loop.day, computed.read()["SBR1.RunningSettle"]))
        if not losing and computed.totals()["blanket_loss_kg"]:
            losing.append(round(loop.day, 1))

    loop = rig(computed, ("MLSS", "Temperature", "SettleSetpoint"), cycle=cycle)
    loop.run(days, watch)
    summer_min = max(minutes for day, minutes in times if 2 <= day <= 3)
    fixed.write("SBR1.SettleSetpoint", summer_min)
    rig(fixed, ()).run(days)
    return {
        "summer_min": summer_min,
        "winter_min": times[-1][1],
        "computed_loss_kg": computed.totals()["blanket_loss_kg"],
        "fixed_loss_kg": fixed.totals()["blanket_loss_kg"],
        "alarm_day": loop.raised.get("SBR1.CycleDoesNotFit", math.inf),
        "first_loss_day": min(losing, default=math.inf),
        "mlss": computed.truth()["mlss"],
    }


if __name__ == "__main__":
    for target_d in (10, 15, 25, 35):
        first, *later = (age / target_d - 1 for age in weekly_ages(target_d, 13))
        print(
            f"target {target_d} d: week 1 {first:+.1%}, weeks 2 to 13 {min(later):+.1%} to "
            f"{max(later):+.1%}",
            flush=True,
        )
    for longest_min, seed in ((300, 0), (300, 1), (300, 2), (180, 0)):
        season = {key: round(v, 1) for key, v in cold_season(120, longest_min, seed).items()}
        print(f"at most {longest_min} min, seed {seed}: {season}", flush=True)
