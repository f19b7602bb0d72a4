import math

import pytest

from drivers.reading import Reading, Status
from simulators.ditch import Ditch, DitchConfig
from simulators.sbr.config import SbrConfig
from simulators.sbr.unit import Sbr
from supervisor.control.aeration.react import IDLE, REACT
from supervisor.control.aeration.timer import Timer
from supervisor.control.air_meter import AirMeter
from supervisor.control.controller import Snapshot
from supervisor.control.demand.loop import _rounded
from supervisor.studies.rig import Rig

ON, OFF = Reading(1, 0), Reading(0, 0)
LOST, PERHAPS_ON = Reading(1, 0, Status.NO_COMMUNICATION), Reading(1, 0, Status.HELD)


def totals(react_min, hours, gap_at=None):
    meter = AirMeter(Timer(on_min=20, off_min=24), react_min)
    state = meter.start()
    for hour, (blower, phase) in enumerate([*hours, (OFF, IDLE)]):
        readings = {"Blower": blower} | ({"Phase": Reading(phase, 0)} if react_min else {})
        outcome = meter.step(Snapshot(hour * 3600, 3600, readings, gap=hour == gap_at), state)
        state = outcome.state
    return outcome.values["AirHours"], outcome.values["TimerAirHours"]


@pytest.mark.parametrize(
    ("react_min", "hours", "gap_at", "expected"),
    [
        (240, [(ON, REACT), *[(OFF, REACT)] * 3], None, (1, 2)),  # six bursts of 20 min
        (240, [(ON, IDLE), (ON, REACT)], None, (1, 0.5)),
        (240, [(LOST, REACT), (OFF, REACT)], None, (0, 0.5)),
        (240, [(PERHAPS_ON, REACT), (OFF, REACT)], None, (1, 1)),
        (240, [(OFF, REACT), (ON, REACT)], 1, (1, 0.5)),
        (None, [(ON, IDLE), *[(OFF, IDLE)] * 10], None, (1, 5)),  # a ditch: 20 min in every 44
    ],
)
def test_air_and_timer_are_counted_over_the_same_hours(react_min, hours, gap_at, expected):
    assert totals(react_min, hours, gap_at) == expected


@pytest.mark.parametrize(
    ("kind", "strategy", "mode"),
    [("sbr", "demand", "Auto"), ("sbr", "trimmed", "Advisory"), ("intermittent", "demand", "Auto")],
)
def test_it_agrees_with_a_simulated_blower_under_any_strategy(kind, strategy, mode):
    batch = kind == "sbr"
    tank = Sbr(SbrConfig(), "T", 0) if batch else Ditch(DitchConfig(), "T", 0)
    roles = ["DO", "Blower", *["Phase"] * batch, *["AirRequest"] * (strategy == "demand")]
    table = {
        "kind": kind,
        "mode": mode,
        "roles": {role: f"T.{role}" for role in roles},
        "aeration": {"strategy": strategy, "timer": {"on_min": 30, "off_min": 60}},
    }
    rig, minutes = Rig(tank, table | ({"react_min": 450} if batch else {})), []
    rig.run(0.5, lambda _: minutes.append(tank.read()))
    counted = [now for now in minutes if not batch or now["T.Phase"] == REACT]
    air_h = sum(now["T.Blower"] for now in counted) / 60
    assert air_h > 0.5
    assert rig.engine.values["T.AirHours"].value == pytest.approx(air_h, abs=0.05)
    assert rig.engine.values["T.TimerAirHours"].value == pytest.approx(len(counted) / 180, abs=0.05)


@pytest.mark.parametrize("spoilt", [math.nan, math.inf])
def test_a_figure_that_is_not_finite_is_undefined_and_fails_no_controller(spoilt):
    meter = AirMeter(Timer(on_min=20, off_min=24), None)
    state = meter.start()._replace(air_s=3600.0, lost_s=spoilt)
    shown = meter.step(Snapshot(0, 1, {"Blower": ON}), state).values
    assert shown["AirHours"] == 1
    assert not math.isfinite(shown["LostAirHours"])
    assert not math.isfinite(_rounded(spoilt, 10))
