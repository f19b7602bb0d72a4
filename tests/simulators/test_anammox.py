import math

import pytest

from benchmarks.simulator import nitrogen_held_kg
from simulators.anammox.config import AnammoxConfig
from simulators.anammox.unit import AnammoxLine
from simulators.sensors import Fault

HOUR, DAY = 3600, 86400


def write(unit, commit=1, **setpoints):
    for name, value in setpoints.items():
        unit.write(f"PNA1.{name}Setpoint", value)
    unit.write("PNA1.SplitCommit", commit)


def line(days=0, setpoints=None, **config):
    unit = AnammoxLine(AnammoxConfig(**config), compiled=True)
    write(unit, **setpoints or {})
    unit.run_fixed(days * DAY)
    return unit


def shown(unit, name):
    return unit.read()[f"PNA1.{name}"]


@pytest.mark.parametrize("affinity", ["aob", "nob"])
def test_at_the_design_load_it_gives_the_guidelines_worked_example(affinity):
    unit = line(30, design_nh4=360, oxygen_affinity=affinity, influent={"nh4": 360})
    truth = unit.truth()
    assert truth["nitritation"] == pytest.approx(0.9, abs=0.03)
    assert 1.15 < truth["nitrite_ratio"] < 1.45
    assert truth["treated_tn"] == pytest.approx(72, rel=0.1)
    assert shown(unit, "AdjustmentDO") < 0.3
    assert shown(unit, "AnammoxPH") < 8


def test_the_ratio_follows_the_balance_and_lags_the_split_by_hours():
    unit = line(10, {"DilutionFlow": 0}, influent={"nh4": 300})
    before = unit.truth()["nitrite_ratio"]
    write(unit, BypassFlow=50, NitritationFeed=50)
    unit.run_fixed(HOUR / 2)
    soon = unit.truth()["nitrite_ratio"]
    unit.run_fixed(3 * DAY)
    truth = unit.truth()
    n, s = truth["nitritation"], truth["nitrate_yield"]
    assert truth["nitrite_ratio"] == pytest.approx(0.5 * n / (1 - 0.5 * (n + s)), rel=0.01)
    assert 0 < before - soon < 0.2 * (before - truth["nitrite_ratio"])


def test_the_split_is_taken_only_with_its_commit():
    unit = line()
    unit.write("PNA1.SplitCommit", 0)
    write(unit, commit=0, BypassFlow=60, NitritationFeed=40)
    unit.run_fixed(60)
    assert unit.truth()["bypass_fraction"] == pytest.approx(0.37)
    unit.write("PNA1.SplitCommit", 1)
    unit.run_fixed(60)
    assert unit.truth()["bypass_fraction"] == pytest.approx(0.6)


def test_a_fallback_takes_the_default_split_and_clears_the_commit():
    unit = line(0.01, {"BypassFlow": 60, "NitritationFeed": 40})
    unit.advance(HOUR)
    assert unit.truth()["bypass_fraction"] == pytest.approx(0.37)
    assert (shown(unit, "SplitCommit"), shown(unit, "BypassFlowSetpoint")) == (0, 37)


@pytest.mark.parametrize(
    ("setpoint", "sensor", "value", "tolerance"),
    [
        ("NitritationDO", "NitritationDO", 0.4, 0.06),
        ("NitritationAir", "NitritationAir", 120, 3),
        ("NitritationPH", "NitritationPH", 7.6, 0.04),
        ("AdjustmentPH", "AdjustmentPH", 7.0, 0.04),
        ("Temperature", "DistributionTemperature", 35, 0.3),
        ("Temperature", "DistributionTemperature", 20, 0.3),
        ("DilutionFlow", "DilutionFlow", 150, 3),
    ],
)
def test_each_fast_loop_reaches_its_setpoint(setpoint, sensor, value, tolerance):
    unit = line(0.25, {setpoint: value})
    for _ in range(30):
        unit.run_fixed(60)
        assert shown(unit, sensor) == pytest.approx(value, abs=tolerance)


def test_the_air_loop_believes_a_lying_probe_and_holds_on_a_lost_one():
    lying, lost = line(1), line(1)
    lying.inject(Fault(sensor="NitritationDO", kind="step", size=2))
    lost.inject(Fault(sensor="NitritationDO", kind="lost"))
    for unit in (lying, lost):
        unit.run_fixed(6 * HOUR)
    assert lying.truth()["nitritation_do"] < 0.01
    assert lost.truth()["nitritation_do"] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    "upset",
    [
        {"setpoints": {"NitritationDO": 0.2}},
        {"setpoints": {"NitritationPH": 7.0}},
        {"influent": {"temperature": 5}},
        {"influent": {"ss": 1500}},
        {"nitritation_activity": 0.6},
    ],
)
def test_what_costs_nitritation(upset):
    assert line(5, **upset).truth()["nitritation"] < 0.75


def test_excess_air_breeds_nitrate():
    light = {"days": 60, "oxygen_affinity": "nob", "influent": {"nh4": 200}}
    assert line(setpoints={"NitritationDO": 3}, **light).truth()["nitrate_yield"] > 0.1
    assert line(setpoints={"NitritationDO": 0.2}, **light).truth()["nitrate_yield"] < 0.01


def test_undiluted_nitrite_harms_the_anammox_culture_for_days():
    unit = line(3, design_nh4=900, influent={"nh4": 900})
    healthy, dilution = unit.truth()["treated_tn"], shown(unit, "DilutionFlowSetpoint")
    write(unit, DilutionFlow=0)
    unit.run_fixed(DAY)
    assert unit.truth()["treated_tn"] > 2 * healthy
    write(unit, DilutionFlow=dilution, BypassFlow=18.5, NitritationFeed=31.5)
    unit.run_fixed(5 * DAY)
    assert unit.truth()["treated_tn"] < 1.3 * healthy


def test_a_two_week_feed_stop_recovers():
    unit = line(2)
    fed_kg = unit.totals()["n_fed_kg"]
    write(unit, FeedEnable=0, NitritationDO=0)
    unit.run_fixed(14 * DAY)
    assert unit.totals()["n_fed_kg"] == fed_kg
    assert unit.totals()["overflow_n_kg"] == pytest.approx(14 * 60, rel=0.01)
    assert (shown(unit, "FeedRunning"), shown(unit, "NitritationAir")) == (0, 0)
    write(unit, FeedEnable=1, NitritationDO=1)
    unit.run_fixed(DAY)
    assert unit.truth()["nitritation"] < 0.8
    unit.run_fixed(10 * DAY)
    assert unit.truth()["nitritation"] > 0.85


def test_backwash_clears_clogged_carriers_and_stops_by_itself():
    washed = line(4, influent={"ss": {"points": [[3, 2000], [3.1, 30]]}})
    left = washed.copy()
    for train in (1, 2, 3, 4):
        write(washed, BackwashTrain=train)
        washed.run_fixed(HOUR / 2)
        assert shown(washed, "BackwashTrain") == train
    washed.run_fixed(2 * DAY)
    left.run_fixed(2 * DAY + 2 * HOUR)
    assert shown(washed, "BackwashTrain") == 0
    assert washed.truth()["nitritation"] > left.truth()["nitritation"] + 0.2


def test_the_pumps_cannot_take_more_than_arrives():
    unit = line(0.25, {"BypassFlow": 100, "NitritationFeed": 100})
    assert shown(unit, "BypassFlow") == pytest.approx(50, rel=0.03)
    assert shown(unit, "NitritationFeed") == pytest.approx(50, rel=0.03)


def test_nitrogen_balances_over_a_week_of_upsets():
    influent = {
        "nh4": {"mean": 600, "waves": [{"amplitude": 300, "period_d": 3.5}]},
        "flow_m3_d": {"mean": 100, "waves": [{"amplitude": 30, "period_d": 1}]},
    }
    unit = line(influent=influent, nitritation_trains=3)
    held = nitrogen_held_kg(unit)
    for day in range(7):
        write(unit, BackwashTrain=day, FeedEnable=day != 2, DilutionFlow=40 * day)
        unit.run_fixed(DAY)
    totals = unit.totals()
    accounted = totals["n_out_kg"] + totals["n_gas_kg"] + nitrogen_held_kg(unit) - held
    assert totals["n_in_kg"] == pytest.approx(7 * 60)
    assert totals["n_gas_kg"] > 0.3 * totals["n_in_kg"]
    assert accounted == pytest.approx(totals["n_in_kg"], rel=1e-9)


def test_a_line_with_no_ammonium_has_no_ratio():
    assert math.isnan(line(1, influent={"nh4": 0}).truth()["nitrite_ratio"])


def test_pumps_miss_their_setpoints_and_the_meters_show_it():
    pumps = {"bypass": {"points": [[1, 1.1], [1.01, 0]]}, "feed": 0.9}
    unit = line(0.5, pumps=pumps)
    assert shown(unit, "BypassFlow") == pytest.approx(40.7, rel=0.02)
    assert shown(unit, "NitritationFeed") == pytest.approx(56.7, rel=0.02)
    unit.run_fixed(1.5 * DAY)
    assert shown(unit, "BypassFlow") == 0
    assert unit.truth()["adjustment_no2"] > 250


def test_adapted_nitrite_oxidisers_keep_their_hold():
    start = {"days": 15, "oxygen_affinity": "nob", "nitrite_oxidisers": 0.15, "design_nh4": 800}
    assert line(**start).truth()["nitrate_yield"] < 0.01
    assert line(**start, nob_ammonia_limit=3).truth()["nitrate_yield"] > 0.1


@pytest.mark.parametrize("weak", [{"anammox_culture": 0.25}, {"anammox_activity": 0.25}])
def test_a_weak_culture_leaves_nitrite_that_the_dilution_brings_back(weak):
    truth = line(2, **weak).truth()
    assert truth["treated_no2"] > 200
    assert truth["adjustment_no2"] > 250


def test_the_plc_stops_the_feed_when_a_large_tank_has_run_dry():
    unit = line(0.4, distribution_min=1440, low_level_stop=True, influent={"flow_m3_d": 0})
    assert (shown(unit, "FeedRunning"), shown(unit, "DistributionLevel")) == pytest.approx(
        (1, 20), abs=0.1
    )
    unit.run_fixed(0.2 * DAY)
    assert (shown(unit, "FeedRunning"), shown(unit, "DilutionFlow")) == (0, 0)


def test_without_a_do_loop_the_blower_delivers_its_setpoint():
    unit = line(0.1, {"NitritationAir": 300, "NitritationDO": 0}, air_control="flow")
    assert shown(unit, "NitritationAir") == pytest.approx(300, rel=0.02)


def test_an_analyser_can_be_off_drift_in_gain_and_calibrate_unannounced():
    sensor = {"gain": 1.05, "standard": 100, "noise": 0, "relative_noise": 0, "lag_s": 0}
    unit = line(1, sensors={"DistributionNH4": sensor})
    seen = []
    for _ in range(144):
        unit.run_fixed(600)
        seen.append(shown(unit, "DistributionNH4"))
        assert shown(unit, "DistributionNH4Status") == 0
    assert [seen.count(value) for value in (0, 105, 630)] == [2, 3, 139]
    unit.inject(Fault(sensor="DistributionNH4", kind="gain-drift", start_d=2))
    unit.run_fixed(5 * DAY)
    assert shown(unit, "DistributionNH4") == pytest.approx(0.8 * 630, rel=0.001)
