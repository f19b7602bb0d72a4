import pytest

from simulators.influent import Curve, Storms
from simulators.sbr.config import SbrConfig
from simulators.sbr.unit import Sbr


def test_points_are_joined_and_held_at_the_ends():
    curve = Curve(points=[[1, 10], [3, 30], [4, 0]])
    assert [curve.at(day) for day in (-5, 1, 2, 3.5, 9)] == [10, 10, 20, 15, 0]


def test_points_can_repeat_even_before_day_zero():
    curve = Curve(points=[[0, 0], [2, 20]], repeat_d=2)
    assert [curve.at(day) for day in (-0.5, 1.5, 5.5)] == [15, 15, 15]


def test_waves_add_up_and_stop_at_zero():
    waves = [{"amplitude": 3, "period_d": 8, "peak_d": 2}, {"amplitude": 2, "period_d": 1}]
    curve = Curve(mean=4, waves=waves)
    assert [curve.at(day) for day in (2, 4, 6)] == pytest.approx([9, 6, 3])
    assert (curve.at(6.5), curve.ceiling) == (0, 9)


def test_storms_come_as_often_as_asked_and_follow_the_seed():
    def year(seed):
        storms = Storms(every_d=5, hours=12, flow_factor=3)
        return [storms.flow_over_dry(hour / 24, seed) for hour in range(365 * 24)]

    factors = year(1)
    assert sum(factor > 1 for factor in factors) == pytest.approx(365 / 5 * 12, rel=0.25)
    assert factors == year(1) != year(2)


def test_rain_brings_water_and_no_nitrogen():
    dry, wet = (
        Sbr(SbrConfig(influent={"storms": storms}), compiled=True)
        for storms in (None, {"every_d": 1})
    )
    for unit in (dry, wet):
        unit.run_fixed(5 * 86400)
    assert wet.totals()["effluent_m3"] > 1.1 * dry.totals()["effluent_m3"]
    assert wet.totals()["n_in_kg"] == pytest.approx(dry.totals()["n_in_kg"])
