"""The alarms on uptake and KLa, and the checks of the analysers."""

import math

import pytest

from supervisor.control.demand.points import BY_DO, BY_NH4, BY_NH4_AND_NO3
from supervisor.control.demand.uptake import Fouling, Inhibition
from supervisor.engineering.numbers import DAY_S
from tests.supervisor.control.demand.small_tank import Bench


def test_a_daily_swing_in_uptake_is_no_inhibition_but_a_fall_below_it_is():
    watch, hours = Inhibition(), iter(range(0, 1000, 4))
    for _ in range(5):
        for uptake in (20, 30, 24, 15, 10, 14):
            watch = watch.after(next(hours) * 3600, math.log(uptake))
            assert watch.fell_from is None
    watch = watch.after(next(hours) * 3600, math.log(6))
    assert watch.share == pytest.approx(0.6)
    assert watch.after(next(hours) * 3600, math.log(12)).fell_from is None


@pytest.mark.parametrize(
    ("klas", "clean", "fouled"),
    [
        ([8] * 5 + [4] + [8] * 2, 0, False),
        ([8] * 5 + [5] * 5, 0, True),
        ([8 * 0.997**day for day in range(300)], 0, True),
        ([5] * 5, 8, True),
        ([8] * 5 + [5] * 5 + [8] * 4, 0, False),
    ],
    ids=["one bad day", "a step", "a slow fall", "fouled from the start", "cleaned"],
)
def test_only_a_lasting_fall_in_kla_is_fouling(klas, clean, fouled):
    watch = Fouling()
    for kla in klas:
        for _ in range(6):
            watch = watch.after(kla, DAY_S / 6, clean)
    assert watch.fouled is fouled


def test_an_inhibitor_raises_the_alarm_and_does_not_cut_the_air():
    bench = Bench(sensors=()).hours(48)
    before = bench["AerobicHours"]
    bench.unit.activity = 0.4
    assert bench.hours(9).alarms == {"UptakeFell"}
    aerobic = [do > 0.2 for _, do, *_ in bench.hours(12).unit.minutes[-720:]]
    assert 24 * sum(aerobic) / 720 > 0.9 * before


@pytest.mark.parametrize(
    "shown",
    [lambda nh4: nh4 + 6, lambda nh4: max(nh4 - 20, 0), lambda nh4: 1.2 + nh4 / 1000],
    ids=["high", "zero", "stuck"],
)
def test_a_lying_nh4_analyser_is_left_out_until_it_is_mended(shown):
    bench = Bench().hours(16)
    bench.unit.shown["NH4"] = shown
    assert "NH4Doubted" in bench.hours(20).alarms
    assert bench["DecidedBy"] == BY_DO
    assert bench.hours(24).unit.mean("nh4", 6) < 3
    bench.unit.shown["NH4"] = float
    bench.unit.load = 1.5
    assert bench.hours(8)["DecidedBy"] == BY_NH4_AND_NO3


def test_a_true_overload_is_believed():
    bench = Bench().hours(16)
    bench.unit.load = 5
    assert bench.hours(12).alarms == {"AmmoniaHigh"}
    assert bench.unit.mean("blower", 6) > 0.8


def test_a_nitrate_reading_that_never_falls_is_left_out():
    bench = Bench()
    bench.unit.shown["NO3"] = lambda no3: 9 + no3 / 1000
    assert bench.hours(24).alarms == {"NO3Doubted"}
    assert bench["DecidedBy"] == BY_NH4


def test_a_nitrate_reading_that_stays_at_zero_is_left_out():
    bench = Bench()
    bench.unit.shown["NO3"] = lambda _: 0.0
    assert bench.hours(24)["DecidedBy"] == BY_NH4


@pytest.mark.slow
def test_fouled_diffusers_are_found_from_the_do_curve():
    bench = Bench().hours(72)
    bench.unit.kla = 3.6
    assert not bench.hours(12).alarms
    assert bench.hours(96).alarms == {"KLaFell"}


def test_a_plc_that_keeps_to_its_own_timer_is_one_alarm():
    bench = Bench(sensors=(), timer={"on_min": 10, "off_min": 40}).hours(1)
    tank = bench.unit
    advance = tank.advance

    def on_its_timer(seconds):
        request, tank.registers["T.AirRequest"] = bench.request, 0
        advance(seconds)
        tank.registers["T.AirRequest"] = request

    tank.advance = on_its_timer
    events = [event for event in bench.hours(8).events if event.source == "T.AirNotFollowing"]
    assert [event.data["change"] for event in events] == ["raised"]
    tank.advance = advance
    assert "AirNotFollowing" not in bench.hours(3).alarms


def test_air_that_raises_no_do_is_an_alarm():
    bench = Bench(sensors=())
    bench.unit.kla = 0.8
    assert "DOStaysLow" in bench.hours(21).alarms
    bench.unit.kla = 6
    assert "DOStaysLow" not in bench.hours(4).alarms
