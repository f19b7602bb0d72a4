import pytest

from benchmarks.simulator import nitrogen_held_kg
from simulators.sbr.config import SbrConfig
from simulators.sbr.unit import Sbr

HOUR, DAY = 3600, 86400
CYCLE = 12 * HOUR


def sbr(**config):
    return Sbr(SbrConfig(**config), compiled=True)


def write(unit, **registers):
    for name, value in registers.items():
        unit.write(f"SBR1.{name}", value)


def running(unit):
    shown = unit.read()
    return tuple(shown[f"SBR1.Running{part}"] for part in ("Pattern", "On", "Off", "Repeats"))


def each_minute(unit, minutes, name):
    seen = []
    for _ in range(minutes):
        unit.run_fixed(60)
        seen.append(unit.read()[f"SBR1.{name}"])
    return seen


def time_ratio(unit):
    return unit.totals()["aerobic_min"] / unit.totals()["anoxic_min"]


def steady(on_min, **config):
    unit = sbr(**config)
    write(unit, OnSetpoint=on_min, OffSetpoint=(450 - 11 * on_min) / 10, PatternCommit=1)
    unit.warm_up(60)
    unit.run_fixed(2 * DAY)
    return unit


def effluent(unit, what):
    totals = unit.totals()
    return 1000 * totals[f"effluent_{what}_kg"] / totals["effluent_m3"]


def test_the_phases_follow_in_order_for_their_times():
    unit = sbr(fill_min=60, settle_min=90)
    assert each_minute(unit, 721, "Phase") == [1] * 60 + [2] * 450 + [3] * 90 + [4] * 90 + [
        0
    ] * 30 + [1]


def test_the_blower_follows_the_pattern():
    unit = sbr()
    expected = ([1] * 20 + [0] * 23) * 10 + [1] * 20 + [0] * 270
    assert each_minute(unit, 720, "Blower") == expected
    assert unit.totals()["aeration_min"] == pytest.approx(220)


def test_a_pattern_waits_for_the_next_cycle():
    unit = sbr()
    unit.run_fixed(HOUR)
    write(unit, PatternCommit=0, OnSetpoint=10, OffSetpoint=30, RepeatsSetpoint=5)
    write(unit, PatternCommit=7)
    unit.run_fixed(11 * HOUR)
    assert running(unit) == (2, 20, 23, 11)
    unit.run_fixed(CYCLE)
    assert running(unit) == (7, 10, 30, 5)
    assert unit.totals()["aeration_min"] == pytest.approx(220 + 50)


def test_half_a_handshake_is_never_run():
    unit = sbr()
    unit.run_fixed(HOUR)
    write(unit, OnSetpoint=10, OffSetpoint=34, PatternCommit=7)
    write(unit, PatternCommit=0, OnSetpoint=40)
    unit.run_fixed(CYCLE)
    assert running(unit) == (7, 10, 34, 11)


@pytest.mark.parametrize(("number", "expected"), [(4, 4), (1, 1), (0, 1), (900, 4)])
def test_a_pattern_number_picks_from_the_table(number, expected):
    unit = sbr()
    write(unit, PatternNumberSetpoint=number)
    unit.run_fixed(60)
    assert running(unit)[:2] == (expected, 22 - expected)


def test_wild_setpoints_are_clamped():
    unit = sbr()
    write(unit, OnSetpoint=-5, OffSetpoint=float("nan"), RepeatsSetpoint=0, PatternCommit=1)
    write(unit, WasteSetpoint=float("inf"), SettleSetpoint=-1)
    unit.run_fixed(3 * DAY)
    assert running(unit) == (1, 1, 23, 1)
    assert unit.read()["SBR1.RunningSettle"] == 5
    assert unit.truth()["volume_m3"] > 0


def test_effluent_nitrogen_is_lowest_between_too_little_and_too_much_air():
    starved, right, excess = (steady(on_min) for on_min in (7, 10, 20))
    assert effluent(starved, "nh4") > 2 * effluent(right, "nh4")
    assert effluent(excess, "no3") > 2 > effluent(right, "no3")
    assert effluent(right, "tn") < min(effluent(starved, "tn"), effluent(excess, "tn"))
    assert time_ratio(starved) < 0.7 < time_ratio(right) < 2


def test_nitrate_in_the_clear_water_is_out_of_the_sludges_reach():
    unit = steady(20)
    unit.run_fixed(450 * 60)
    after_react = unit.truth()["no3"]
    unit.run_fixed(180 * 60)
    assert 0.8 * after_react < unit.truth()["no3"] < after_react


def test_cold_washes_nitrifiers_out_of_a_young_sludge():
    warm, cold = (steady(20, waste_m3_d=30, influent={"temperature": t}) for t in (20, 8))
    assert effluent(warm, "nh4") < 3 < 10 < effluent(cold, "nh4")


def test_the_default_wasting_holds_the_papers_mlss():
    assert steady(20).truth()["mlss"] == pytest.approx(1000, rel=0.05)


def test_wasting_sets_the_sludge_age():
    unit = steady(20, waste_m3_d=25)
    # The tank holds about 244 m3 when the pump runs.
    sums = unit.totals()
    age_d = sums["sludge_kg_d"] / (sums["waste_ss_kg"] + sums["effluent_ss_kg"])
    assert age_d == pytest.approx(244 / 25, rel=0.05)
    assert unit.totals()["waste_m3"] == pytest.approx(50)


@pytest.mark.parametrize(
    ("celsius", "settle_min", "loses"), [(25, 70, False), (10, 70, True), (10, 180, False)]
)
def test_a_draw_that_starts_too_early_loses_solids(celsius, settle_min, loses):
    unit = sbr(
        mlss=3000, fill_min=1, settle_min=60, influent={"temperature": celsius, "flow_m3_d": 338}
    )
    write(unit, SettleSetpoint=settle_min)
    unit.run_fixed(CYCLE + HOUR)
    assert (unit.totals()["blanket_loss_kg"] > 0) == loses
    assert (unit.read()["SBR1.EffluentSS"] > 30) == loses


@pytest.mark.parametrize("fill_min", [0, 90])
def test_nitrogen_balances_over_a_stormy_week(fill_min):
    storms = {"every_d": 1, "hours": 12, "flow_factor": 4}
    load = {"mean": 1, "waves": [{"amplitude": 0.5, "period_d": 3}]}
    influent = {"storms": storms, "load": load, "organic_n": 8}
    unit = sbr(fill_min=fill_min, settle_min=20, influent=influent)
    held = nitrogen_held_kg(unit)
    unit.run_fixed(7 * DAY)
    totals = unit.totals()
    accounted = totals["n_out_kg"] + totals["n_gas_kg"] + nitrogen_held_kg(unit) - held
    assert totals["n_gas_kg"] > 0.05 * totals["n_in_kg"]
    assert totals["effluent_m3"] > 1.5 * 7 * 240
    assert accounted == pytest.approx(totals["n_in_kg"], rel=1e-9)


def test_the_nitrogen_counted_in_is_what_the_sewage_brings():
    unit = sbr(influent={"bod": 0, "nh4": 20, "organic_n": 5})
    unit.run_fixed(DAY)
    totals = unit.totals()
    assert totals["n_in_kg"] == pytest.approx(240 * 0.025)
    assert totals["effluent_m3"] + totals["waste_m3"] == pytest.approx(240)


def test_a_warm_up_ends_where_a_cycle_starts():
    unit = sbr(cycle_min=800)
    unit.warm_up(3)
    assert unit.time_s == 0
    assert not any(unit.totals().values())
    assert each_minute(unit, 451, "Phase") == [2] * 450 + [3]
