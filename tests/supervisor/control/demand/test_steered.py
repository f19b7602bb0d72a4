"""Test results steering the air in closed loop, through `Rig.lab`, on tanks of the tests' own."""

from itertools import pairwise

import pytest

from drivers.reading import Reading, Status
from supervisor.control.aeration.config import DemandConfig
from supervisor.control.controller import Snapshot
from supervisor.control.declare import Mode
from supervisor.control.demand.loop import Demand
from supervisor.studies.rig import Rig
from tests.supervisor.control.demand.small_tank import REACT_MIN, SmallTank, table

PERIOD_S = 120
KIT = {"LabNH4": "KitNH4", "LabNO3": "KitNO3"}


class FoundTank(SmallTank):
    """Its PLC has a timer that can be set, and its probe may be far from the aerator."""

    def __init__(self, batch=False, on_min=18, off_min=54, far_mg_l=0.0):
        super().__init__(batch)
        self.timer = {"T.On": on_min, "T.Off": off_min}
        self.registers |= self.timer
        self.shown["DO"] = lambda do: max(do - far_mg_l, 0.0)

    def advance(self, seconds):
        held = self.registers
        for _ in range(round(seconds / 60)):
            request, minute = held["T.AirRequest"], self.time_s / 60 % (300 if self.batch else 1440)
            if not request:
                held["T.AirRequest"] = 1 + (minute % (held["T.On"] + held["T.Off"]) < held["T.On"])
            super().advance(60)
            held["T.AirRequest"] = request


class UnmixedTank(FoundTank):
    """Without air the sludge sinks, and DO lingers in the clear water at the probe."""

    clear_do = 0.0

    def advance(self, seconds):
        super().advance(seconds)
        self.clear_do = self.do if self.blower else max(0.97 * self.clear_do, 0.6)
        self.shown["DO"] = lambda _: self.clear_do + self.dice.gauss(0, 0.005)


def rig_for(tank, sensors=(), without=(), **keys):
    timer = {"on_min": tank.timer["T.On"], "off_min": tank.timer["T.Off"]}
    unit = table(tank, sensors, timer=timer, **keys)
    roles = unit["roles"] | KIT
    if keys.get("strategy") == "trimmed":
        roles |= {"OnMinutes": "T.On", "OffMinutes": "T.Off"}
        without = ("AirRequest", "Temperature")
    roles = {role: tag for role, tag in roles.items() if role not in without}
    return Rig(tank, unit | {"roles": roles}, PERIOD_S)


def with_result(rig, nh4, no3):
    rig.lab("LabNH4", nh4)
    rig.lab("LabNO3", no3)
    return rig


def air(rig, days=1.0):
    """Run on, and give the share of that time with air."""
    rig.run(days)
    return rig.unit.mean("blower", round(24 * days))


def starts(rig):
    blower = [minute[0] for minute in rig.unit.minutes[-1440:]]
    return sum(now > before for before, now in pairwise(blower))


@pytest.mark.parametrize(
    ("tank", "keys"),
    [
        pytest.param(FoundTank, {}, id="ditch"),
        pytest.param(lambda: FoundTank(True, 20, 20), {}, id="batch"),
        pytest.param(UnmixedTank, {"mixer": False}, id="no mixer"),
        # This probe sees so little aerobic time that the usual floor would decide.
        pytest.param(lambda: FoundTank(far_mg_l=4), {"least_aerobic_h": 1}, id="far probe"),
    ],
)
def test_demand_starts_from_the_timer_and_moves_the_way_that_the_result_says(tank, keys):
    rig = rig_for(tank(), **keys)
    found = air(rig, 1.05)
    assert rig.unit.registers["T.AirRequest"] == 0
    cut = air(with_result(rig, 0.1, 8))
    assert 0.7 * found < cut < 0.97 * found
    rig.lab("LabNH4", 9, day=1.05)  # a correction
    assert air(rig) > max(found, 1.15 * cut)
    assert not rig.raised


@pytest.mark.parametrize("sensors", [(), ("NH4", "NO3")])
def test_a_high_result_gives_trimmed_more_air_with_or_without_analysers(sensors):
    tank = FoundTank(True, 8, 32)
    tank.shown["NH4"] = lambda nh4: nh4 / 2
    rig = rig_for(tank, sensors, strategy="trimmed")
    rig.run(1.1)
    before = air(rig)
    with_result(rig, 9, 0.5).run(0.5)
    assert air(rig) > 1.15 * before
    assert ("T.NH4ReadsLow" in rig.raised) == bool(sensors)
    assert rig.unit.mean("blower", 24) < REACT_MIN / 300


def test_a_high_result_adds_air_although_neither_a_far_probe_nor_a_contact_shows_any():
    rig = rig_for(FoundTank(far_mg_l=9), without=("Blower",), least_aerobic_h=0)
    found = air(rig, 1.05)
    assert air(with_result(rig, 9, 0.5), 0.5) > 1.2 * found


def test_an_unmixed_tanks_timer_is_measured_although_its_blower_also_serves_another():
    config = DemandConfig(timer={"on_min": 30, "off_min": 30}, mixer=False)
    steering = Demand(config, Mode.Auto, ("DO", "Blower", "LabNH4")).with_steering("DO")[0]
    settings = {"NH4Target": 1.0, "DOThreshold": 0.2}
    state, blower = steering.start(), (Reading(0, 0), Reading(1, 0, Status.SUSPECT))
    for hour in range(24):
        readings = {"DO": Reading(2.1, 0), "Blower": blower[hour % 2]}
        state = steering.step(Snapshot(3600 * hour, 3600, readings, settings), state).state
    assert state.diary[0].given == pytest.approx(0.5)


@pytest.mark.slow
def test_a_zero_that_has_risen_under_a_high_threshold_takes_no_air_away():
    rig = rig_for(FoundTank(on_min=15, off_min=75), do_threshold=0.8)
    rig.run(1.05)
    sound = air(with_result(rig, 1.7, 2))
    rig.unit.shown["DO"] = lambda do: do + 0.5
    assert air(rig) > 0.9 * sound


@pytest.mark.slow
def test_an_analyser_that_drifts_down_is_caught_and_nh4_comes_back_under_its_limit():
    tank = FoundTank()
    tank.shown["NH4"] = lambda nh4: max(nh4 - 2 * min(tank.time_s / 86400, 2.5), 0.0) + 0.05
    rig = rig_for(tank, ("NH4", "NO3"))
    rig.run(3.2)
    high = tank.mean("nh4", 12)
    assert high > 5
    with_result(rig, high, tank.no3).run(1.5)
    assert "T.NH4ReadsLow" in rig.raised
    assert tank.mean("nh4", 12) < 4


@pytest.mark.slow
@pytest.mark.parametrize("sensors", [(), ("NH4", "NO3")])
def test_a_higher_floor_lowers_nh4_without_many_more_starts(sensors):
    seen = []
    for hours in (3, 10):
        rig = rig_for(FoundTank(on_min=12, off_min=68), sensors, least_aerobic_h=hours)
        rig.run(1.05)
        with_result(rig, 0.5, 8).run(1)
        seen.append((rig.unit.mean("nh4", 18), starts(rig)))
    (nh4, few), (less_nh4, more) = seen
    assert less_nh4 < 0.8 * nh4
    assert more < 1.15 * few


def test_a_timer_that_raises_no_do_is_an_alarm_before_the_first_result():
    tank = FoundTank(on_min=20, off_min=40)
    tank.kla = 0.8
    rig = rig_for(tank)
    rig.run(1.6)
    assert "T.DOStaysLow" in rig.raised


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tank", "keys", "stuck_at"), [(UnmixedTank, {"mixer": False}, 1), (FoundTank, {}, 0)]
)
def test_a_blower_contact_that_sticks_takes_no_air_away(tank, keys, stuck_at):
    rig = rig_for(tank(), **keys)
    rig.run(1.05)
    sound = air(with_result(rig, 1.7, 2))
    rig.unit.shown["Blower"] = lambda _: stuck_at
    assert air(rig) > 0.93 * sound
    assert "T.AirNotFollowing" in rig.raised


@pytest.mark.parametrize("running", [lambda _: -1, lambda t_s: 50 + t_s % 7 / 10])
def test_a_blower_shown_as_minus_one_or_a_speed_counts_as_a_contact(running):
    def outcome(shown):
        rig = rig_for(FoundTank())
        rig.unit.shown["Blower"] = lambda on: on and shown(rig.unit.time_s)
        rig.unit.kla = 1.5  # DO stays so low that the air itself is what counts
        rig.run(1.05)
        with_result(rig, 3, 0.2).run(0.01)
        return rig.engine.values["T.WantedShare"].value

    assert outcome(running) == outcome(lambda _: 1)
