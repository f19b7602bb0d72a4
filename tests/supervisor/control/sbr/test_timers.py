"""A PLC with plain timers, and one whose timers are not on the ladder."""

from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from supervisor.control.declare import Mode
from supervisor.control.sbr.aeration import Aeration
from supervisor.control.sbr.config import AerationConfig

STRATEGIES = ["time-ratio", "trimmed"]


def counted(on_min, off_min=10):
    """Five repeats. The ladder has 130 min of air at rank 8, and 120 at rank 9."""
    return {"OnMinutes": on_min, "OffMinutes": off_min, "Repeats": 5, "Commit": 0}


def air_min(held, react_min=200):
    """Runs a timer minute by minute, as a PLC would."""
    on, period = held["OnMinutes"], held["OnMinutes"] + held["OffMinutes"]
    ends = min(react_min, period * held.get("Repeats", react_min))
    return sum(minute % period < on for minute in range(ends))


TIMERS = st.fixed_dictionaries(
    {
        "OnMinutes": st.integers(1, 90),
        "OffMinutes": st.integers(0, 90),
        "Repeats": st.integers(1, 9),
    }
)


@given(TIMERS, TIMERS, st.booleans())
def test_writes_that_are_cut_short_leave_no_less_air_than_either_pattern(old, new, plain):
    if plain:
        del old["Repeats"], new["Repeats"]
    loop = Aeration(AerationConfig(timer={"on_min": 30, "off_min": 30}), 200, Mode.Auto, new)
    held, order = dict(old), list(loop.write_order(old, new))
    for name in order:
        held[name] = new[name]
        assert air_min(held) >= min(air_min(old), air_min(new))
    assert held == new


@given(st.integers(8, 300), st.integers(0, 300), st.integers(60, 600))
def test_a_timer_alone_gives_a_ladder_of_whole_minutes_with_its_air_as_the_fallback(on, off, react):
    config = AerationConfig(timer={"on_min": on, "off_min": off})
    ladder = config.ladder_for(react)
    for pattern in ladder.patterns:
        held = {"OnMinutes": int(pattern.on_min), "OffMinutes": int(pattern.off_min)}
        assert (*held.values(), air_min(held, react)) == (
            pattern.on_min,
            pattern.off_min,
            pattern.air_min,
        )
    as_found = air_min({"OnMinutes": on, "OffMinutes": off}, react)
    assert ladder[config.fallback_on(ladder)].air_min == as_found


def test_plain_timers_are_measured_as_they_run_whatever_repeats_says(tank):
    patterns = [{"on_min": on, "off_min": 30, "repeats": 2} for on in (30, 20)]
    sbr = tank(outputs={"OnMinutes": 30, "OffMinutes": 30}, ladder=None, patterns=patterns)
    sbr.cycle(100)
    assert sbr.decisions[0].data["aeration_hours"] == 110 / 60


def test_with_no_output_bound_the_advice_starts_from_the_timer_as_found(tank):
    sbr = tank(mode="Advisory", outputs={}, ladder=None, timer={"on_min": 20, "off_min": 30})
    sbr.cycle(150)
    assert "less air" in sbr.reason
    assert "(19 min on, 31 min off)" in sbr.reason


@pytest.mark.parametrize(
    ("on_min", "aerobic", "rank"),
    [(25, 150, 9), (25, 50, 8), (25, 100, 8), (5, 50, 17), (5, 150, 17), (39, 50, 1)],
)
def test_advisory_measures_and_advises_from_timers_that_are_off_the_ladder(
    tank, on_min, aerobic, rank
):
    sbr = tank(mode="Advisory", outputs=counted(on_min, off_min=1), fallback_rank=2)
    sbr.cycle(aerobic)
    assert sbr.engine.values["U.Pattern"].status.name != "WAITING"
    assert (sbr["Pattern.Recommended"], sbr.writes) == (rank, [])
    assert sbr.decisions[0].data["aeration_hours"] == on_min * 5 / 60
    assert ("more air" in sbr.reason) == (aerobic < 100)
    assert f"own timer gave {on_min * 5} min" in sbr.reason


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_auto_leaves_such_timers_alone_until_it_has_measured_them(tank, strategy):
    sbr = tank(outputs=counted(25), fallback_rank=2, strategy=strategy)
    sbr.react(110, 90)
    assert sbr.writes == []
    assert "own timer (25 min on, 10 min off)" in sbr.reason
    sbr.settle()
    assert dict(sbr.writes)["OnMinutes"] == 24


def short_ladder(tank, **keys):
    """The PLC gives 150 min of air, and rank 1 only 120."""
    ladder = {"repeats": 5, "longest_on_min": 24, "shortest_on_min": 8, "step_min": 2}
    return tank(outputs=counted(30), ladder=ladder, **keys)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("aerobic", "nh4"), [(50, 1), (100, 1), (190, 8)])
def test_more_air_than_the_ladder_has_is_kept_unless_the_tank_calls_for_less(
    tank, strategy, aerobic, nh4
):
    sbr = short_ladder(tank, strategy=strategy)
    sbr.cycle(aerobic, NH4=nh4)
    assert "stay on the PLC's own timer (30 min on, 10 min off)" in sbr.reason
    assert sbr.writes == []
    sbr.cycle(190, NH4=0.5)
    assert dict(sbr.writes)["OnMinutes"] == 24


def test_high_nh4_keeps_the_fallback_from_cutting_such_air(tank):
    sbr = short_ladder(tank, hold_min=10)
    sbr.cycle(100, NH4=8)
    sbr.minutes(30, DO=nan)
    assert sbr.writes == []


def test_seconds_that_are_taken_for_minutes_are_left_alone(tank):
    sbr = tank(outputs={"OnMinutes": 1800, "OffMinutes": 1800}, hold_min=10)
    sbr.cycle(190)
    sbr.minutes(20, DO=nan)
    assert "U.CheckTimers" in sbr.alarms
    assert sbr.writes == []


def test_a_failed_controller_does_not_cut_such_air(tank, monkeypatch):
    sbr = short_ladder(tank, hold_min=10)
    sbr.cycle(100, NH4=8)
    monkeypatch.setattr(Aeration, "step", lambda *_: 1 / 0)
    sbr.minutes(30, DO=1)
    assert sbr.writes == []


def test_an_old_demand_does_not_cut_air_that_was_added_while_the_service_was_stopped(tank):
    sbr = tank(outputs=counted(24))
    sbr.cycle(190)
    sbr.restart(after_min=60)
    sbr.driver.update(counted(39, off_min=1) | {"Commit": 1}, sbr.t_s)
    sbr.writes.clear()
    sbr.settle()
    assert sbr.writes == []


def test_advice_for_a_strategy_that_the_file_no_longer_has_is_dropped(tank):
    keys = {"mode": "Advisory", "outputs": {}, "roles": ("Blower",), "ladder": None}
    sbr = tank(timer={"on_min": 20, "off_min": 30}, **keys)
    sbr.cycle(150)
    sbr.config = tank(timer={"on_min": 20, "off_min": 30}, strategy="demand", **keys).config
    sbr.restart(after_min=1)
    sbr.react(5, 5, Blower=1)
    assert sbr["AirDemand.Recommended"] in (1, 2)


def test_a_demand_is_dropped_when_the_ladder_is_edited_while_the_plc_holds_what_was_found(tank):
    sbr = tank(outputs=counted(24) | {"Commit": 9}, patterns=patterns(30, 24, 20), ladder=None)
    sbr.cycle(190)
    sbr.minutes(2)
    assert sbr["Pattern.Recommended"] == 3
    sbr.write("U.Mode", "Advisory")
    sbr.driver.update(counted(24) | {"Commit": 2}, sbr.t_s)
    sbr.minutes(2)
    sbr.config = tank(outputs=counted(24), patterns=patterns(24, 20, 5), ladder=None).config
    sbr.restart(after_min=1)
    sbr.minutes(2)
    assert not sbr.engine.values["U.Pattern.Recommended"].good


@pytest.mark.parametrize(("band", "warned"), [((1, 8), False), ((9, 12), True)])
def test_a_band_that_leaves_out_the_timer_as_found_is_warned_of(tank, band, warned):
    unit = tank(ladder=None, timer={"on_min": 30, "off_min": 20}).config.units["U"]
    warnings = unit.model_copy(update={"safe_band": {"Pattern": band}}).warnings()
    assert any("leaves out the timer as found, pattern 8" in each for each in warnings) == warned


def patterns(*on_times):
    return [{"on_min": on_min, "off_min": 10, "repeats": 5} for on_min in on_times]
