"""A restart clears no verdict on a sensor, and adds nothing to its timers."""

import math
from pathlib import Path

import pytest

from drivers.memory import MemoryDriver
from drivers.reading import Reading, Status
from supervisor.config.load import config_from
from supervisor.control.aeration.probe import DoProbe
from supervisor.control.controller import Outcome
from supervisor.engine.engine import Engine
from supervisor.model.action import Action
from supervisor.model.catalog import UserRole
from tests.toy_plant import Bench, Follower

FROZEN = Reading(52.0, 1.7e9)


@pytest.mark.parametrize(
    ("checks", "status"),
    [
        ({"flat_min": 30}, Status.SENSOR_FAILURE),
        ({"hold_min": 30}, Status.HELD),
        ({"stale_min": 30}, Status.STALE),
    ],
)
@pytest.mark.parametrize("starts_offline", [False, True])
def test_a_timer_runs_on_through_restarts_but_not_during_them(checks, status, starts_offline):
    bench, seen = Bench(checks=checks), []
    for _ in range(3):
        for _ in range(20):
            bench.step(reading=FROZEN)
            seen.append(bench.status("A.Level"))
        bench = bench.restart(after_s=7200, checks=checks)
        if starts_offline:
            bench.plc.online = False
            bench.step()
            bench.plc.online = True
    assert seen[:30] == [Status.GOOD] * 30
    assert seen[32:] == [status] * 28
    bench.step(53)
    assert bench.status("A.Level") is Status.GOOD


def test_a_fault_that_keeps_coming_back_is_counted_through_restarts():
    bench = Bench()
    for _ in range(4):
        bench = bench.restart()
        bench.step(math.nan)
        bench.step(52, cycles=8)
    assert "A.Level.SensorFault" in bench.active


def test_a_value_entered_by_hand_is_good_again_once_no_controller_distrusts_it(monkeypatch):
    def distrusting_for_a_while(self, snapshot, state):
        return Outcome(state, distrust={"DO": "it is odd"} if 60 <= snapshot.t_s <= 120 else {})

    monkeypatch.setattr(DoProbe, "step", distrusting_for_a_while)
    aeration = {"strategy": "timer", "timer": {"on_min": 45, "off_min": 45}}
    unit = {"kind": "intermittent", "aeration": aeration, "roles": {"DO": "DO"}}
    data = {
        "plant": {"name": "Ditch"},
        "devices": {"plc": {"protocol": "modbus-tcp", "host": "127.0.0.1"}},
        "tags": {"DO": {"manual": True}},
        "units": {"OD": unit},
    }
    engine, seen = Engine(config_from(data, Path("plant.toml")), {"plc": MemoryDriver(())}), []
    engine.apply(engine.prepare(Action("DO", 1.5, "ann", UserRole.operator), FROZEN.utc_s))
    for t_s in (0, 60, 120, 180):
        engine.step(t_s, FROZEN.utc_s + t_s)
        seen.append(engine.values["DO"].status)
    assert seen == [Status.GOOD, Status.SENSOR_FAILURE, Status.SENSOR_FAILURE, Status.GOOD]


def test_a_snapshot_cannot_be_changed_and_does_not_change(monkeypatch):
    snapshots, step = [], Follower.step
    monkeypatch.setattr(Follower, "step", lambda *a: snapshots.append(a[1]) or step(*a))
    bench = Bench()
    bench.step(52)
    first = snapshots[0]
    parts = (first.readings, first.settings, first.in_force, first.limits)
    copies = [dict(part) for part in parts]
    bench.write("A.Least", 30)
    bench.write("A.Flow.High", 80)
    bench.step(54, cycles=3)
    assert [dict(part) for part in parts] == copies
    for part in parts:
        with pytest.raises(TypeError):
            part["Level"] = 0
