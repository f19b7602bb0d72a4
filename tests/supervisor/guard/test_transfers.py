"""Changes of mode, restarts and outages never send a value that nobody has asked for."""

import math

import pytest

from drivers.driver import Health
from supervisor.control.declare import Mode
from supervisor.model.action import Refused
from tests.toy_plant import QUIET, Bench

DAY_S = 86400


def holding(bench, pump, valve=None):
    bench.plc.registers |= {"A.Pump": pump, "A.Valve": 100 - pump if valve is None else valve}
    return bench


def pumped(bench):
    return [value for tag, value in bench.plc.writes if tag == "A.Pump"]


@pytest.mark.parametrize(("mode", "first"), [("Manual", 90), ("Auto", 80)])
def test_a_value_beyond_the_span_is_met_at_the_nearest_limit(mode, first):
    bench = holding(Bench("Advisory"), 95)
    bench.step(50)
    bench.write("A.Mode", mode)
    assert bench.step() == first


@pytest.mark.parametrize("registers", [(20, 20), (0, 100), (math.nan, 50)])
def test_manual_waits_for_a_value_when_the_plcs_means_nothing(registers):
    bench = Bench("Advisory")
    bench.step(50)
    holding(bench, *registers).step()
    bench.write("A.Mode", Mode.Manual)
    bench.step(cycles=3)
    assert pumped(bench) == []
    assert "set A.Flow.Manual" in bench.plant_state.texts["A.Reason"]
    bench.write("A.Flow.Manual", 75)
    bench.step(cycles=3)
    assert pumped(bench) == [75]


@pytest.mark.parametrize("mode", ["Manual", "Auto"])
def test_a_mode_chosen_while_the_plc_is_away_starts_from_what_it_holds_on_return(mode):
    bench = Bench("Advisory")
    bench.step(50)
    bench.plc.online = False
    bench.step()
    bench.write("A.Mode", mode)
    holding(bench, 20).plc.online = True
    bench.step(20, cycles=3)
    assert pumped(bench) == []


def test_auto_after_a_restart_in_advisory_starts_from_the_plc():
    bench = Bench("Advisory")
    bench.step(50)
    assert holding(bench.restart(mode="Auto"), 20).step(80) == 25


@pytest.mark.parametrize(("stop_s", "pump"), [(600, 52), (3600, 20), (2 * DAY_S, 20)])
def test_only_after_a_brief_stop_does_the_saved_value_go_back_in_one_move(stop_s, pump):
    bench = Bench()
    bench.step(52, cycles=3)
    assert holding(bench.restart(after_s=stop_s), 20).step(math.nan) == pump


def test_a_manual_value_outlasts_a_long_stop():
    bench = Bench()
    bench.step(52, cycles=3)
    bench.write("A.Mode", Mode.Manual)
    assert holding(bench.restart(after_s=2 * DAY_S), 20).step(cycles=40) == 52


def test_an_old_manual_value_does_not_come_back():
    bench = Bench()
    bench.step(50)
    bench.write("A.Mode", Mode.Manual)
    bench.write("A.Flow.Manual", 45)
    bench.step(cycles=2)
    bench.write("A.Mode", Mode.Auto)
    bench.step(53, cycles=6)
    assert bench.restart(mode="Manual").step(cycles=5) == 53


def test_writing_the_same_mode_again_leaves_a_ramp_going():
    bench = Bench()
    bench.step(80)
    bench.write("A.Mode", Mode.Auto)
    assert bench.step(QUIET, cycles=3) == 58


def test_the_last_decisions_reason_returns_after_a_blind_spell():
    bench, reasons = Bench(), []
    for level in (52, math.nan, QUIET):
        bench.step(level)
        reasons.append(bench.plant_state.texts["A.Reason"])
    assert reasons == ["The level is 52.", "Blind. Holding.", "The level is 52."]


def test_an_expired_manual_value_is_undone_before_advisory():
    bench = Bench("Advisory")
    bench.step(70)
    bench.write("A.ManualMinutes", 10)
    bench.write("A.Mode", Mode.Manual)
    bench.write("A.Flow.Manual", 40)
    assert bench.step(cycles=9) == 40
    bench = bench.restart(mode="Advisory")
    assert (bench.step(cycles=10), bench["A.Mode"]) == (50, Mode.Advisory)


def test_accept_is_refused_while_the_rate_allows_no_move():
    bench = Bench("Advisory")
    bench.step(70)
    bench.write("A.Accept", True)
    bench.step(cycles=2, dt_s=1)
    with pytest.raises(Refused, match="rate limit"):
        bench.write("A.Accept", True)


def test_a_narrowed_limit_outlasts_a_wider_span():
    bench = Bench()
    bench.step(50)
    bench.write("A.Flow.High", 52)
    assert bench.restart(most=95).step(80, cycles=5) == 52


def test_auto_chosen_for_one_plc_does_not_carry_over_to_another():
    bench = Bench("Advisory")
    bench.step(50)
    bench.write("A.Mode", Mode.Auto)
    bench.step(52, cycles=2)
    moved = holding(bench.restart(mode="Advisory", host="localhost"), 20)
    assert (moved.step(cycles=3), moved["A.Mode"]) == (20, Mode.Advisory)
    assert any("another device" in event.message for event in moved.events)


def test_waiting_for_the_first_reading_is_no_blindness():
    bench = Bench(hold_s=0)
    bench.step(52, cycles=2)
    again = bench.restart(hold_s=0)
    again.plc.health = lambda: Health(False, "connecting", starting=True)
    again.engine.step(again.t_s, again.utc_s)
    assert not [event for event in again.engine.plant_state().events if "Fallback" in event.message]
    del again.plc.health
    again.step(math.nan)
    assert [event for event in again.events if "Fallback" in event.message]


def test_another_writer_every_few_minutes_alarms():
    bench = Bench()
    for _ in range(3):
        bench.step(52, cycles=20)
        holding(bench, 11).step(cycles=2)
    assert "A.WriteFailed" in bench.active
    bench.step(cycles=180)
    assert not bench.active


def test_a_manual_that_expires_before_the_next_scan_leaves_no_time_showing():
    bench = Bench()
    bench.write("A.ManualMinutes", 0.5)
    bench.step(50, cycles=3)
    bench.write("A.Mode", Mode.Manual)
    assert bench["A.ManualMinutesLeft"] == 1
    bench.step()
    assert (bench["A.Mode"], bench["A.ManualMinutesLeft"]) == (Mode.Auto, 0)
