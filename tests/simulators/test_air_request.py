import itertools

import pytest

from benchmarks.simulator import nitrogen_held_kg
from simulators.ditch import Ditch, DitchConfig
from simulators.sbr.config import Pattern, SbrConfig
from simulators.sbr.unit import Sbr

LIMITS = {"least_on_min": 4, "least_off_min": 10}
BEATS = itertools.count(1)


def minutes(tank, request, count, heartbeat=True):
    """The blower in each minute, as a string."""
    shown = ""
    for _ in range(count):
        if heartbeat:
            tank.write("T.HeartbeatSetpoint", next(BEATS))
        if request is not None:
            tank.write("T.AirRequest", request)
        tank.advance(60)
        shown += "#" if tank.read()["T.Blower"] else "."
    return shown


def test_the_plc_keeps_the_blowers_least_times():
    ditch = Ditch(DitchConfig(**LIMITS), "T")
    assert minutes(ditch, 2, 1) + minutes(ditch, 1, 5) + minutes(ditch, 2, 10) == (
        "####" + "." * 10 + "##"
    )
    assert ditch.totals()["blower_starts"] == 2


@pytest.mark.parametrize("request_", [0, 3, 1.5, float("nan")])
def test_anything_but_1_or_2_is_the_timer(request_):
    ditch = Ditch(DitchConfig(on_min=5, off_min=10, **LIMITS), "T")
    assert minutes(ditch, request_, 20) == "#####" + "." * 10 + "#####"


def test_the_timer_takes_over_when_the_heartbeat_stops():
    ditch = Ditch(DitchConfig(on_min=20, off_min=10, heartbeat_timeout_s=300), "T")
    assert minutes(ditch, 1, 1) + minutes(ditch, None, 7, heartbeat=False) == ".....###"
    assert ditch.read()["T.AirRequest"] == 0


def test_air_is_given_in_react_only():
    timer = Pattern(on_min=5, off_min=10, repeats=2, delay_min=3)
    phases = {"fill_min": 5, "react_min": 30, "settle_min": 5, "draw_min": 5, "cycle_min": 45}
    tank = Sbr(SbrConfig(**phases, **LIMITS, patterns=(timer,), default_pattern=1), "T")
    assert minutes(tank, 2, 45) == "." * 5 + "#" * 30 + "." * 10
    assert minutes(tank, 0, 30) == "." * 8 + "#####" + "." * 10 + "#####.."


def test_a_ditch_keeps_its_volume_and_its_nitrogen_balance():
    ditch = Ditch(DitchConfig(), "T")
    held = nitrogen_held_kg(ditch)
    ditch.run_fixed(6 * 3600)
    sums = ditch.totals()
    assert ditch.truth()["volume_m3"] == pytest.approx(300)
    assert sums["effluent_m3"] + sums["waste_m3"] == pytest.approx(60)
    assert sums["n_gas_kg"] > 0
    gained = nitrogen_held_kg(ditch) - held
    assert sums["n_in_kg"] - sums["n_out_kg"] - sums["n_gas_kg"] == pytest.approx(gained, abs=1e-6)


@pytest.mark.slow
def test_a_trial_of_timers_agrees_with_real_runs():
    timers = [Pattern(on_min=on, off_min=60, repeats=1) for on in (15, 40)]
    trials = map(Ditch(DitchConfig(), "T", compiled=True).trial(10), timers)
    for timer, trial in zip(timers, trials, strict=True):
        ditch = Ditch(DitchConfig(on_min=timer.on_min), "T", compiled=True)
        ditch.run_fixed(10 * 86400)
        assert trial == pytest.approx(ditch.totals(), rel=0.07)
