"""The `timer` strategy under the real engine, on PLCs that hold their timers in several ways."""

import math
from pathlib import Path

import pytest

from supervisor.config.load import config_from
from supervisor.control.aeration.timer import pins_of, runs
from supervisor.errors import InputError
from supervisor.model.action import Action, Refused
from supervisor.model.catalog import UserRole
from supervisor.model.plant_state import EventKind
from supervisor.studies.rig import Rig
from tests.supervisor.control.lab_plant import LabPlant

FOUND = [f"{hour:02}:00-{hour + 1:02}:30" for hour in range(0, 24, 3)]
DIAL, KNOBS = {"slot_min": 15, "on": FOUND}, {"on_min": 45, "off_min": 45}
LAB = {"LabNH4": "NH4", "LabNO3": "NO3"}
PERIOD_S = 300


def table_of(on):
    return sum(pin << slot for slot, pin in enumerate(pins_of(on, 15)))


class Plc:
    """Pins in tags of so many bits. `do` gives DO from the day and whether the air is on."""

    name, time_s, by_hand = "OD", 0.0, False

    def __init__(self, bits=16, on=FOUND, do=None):
        self.bits, self.do, self.slots = bits, do, [f"W{n}" for n in range(96 // bits)]
        self.table, self.tables = table_of(on), []

    def advance(self, seconds):
        self.time_s += seconds

    def read(self):
        air = self.by_hand or self.table >> int(self.time_s // 900 % 96) & 1
        words = {
            w: self.table >> n * self.bits & 2**self.bits - 1 for n, w in enumerate(self.slots)
        }
        return {**words, "Blower": air, "DO": self.do(self.time_s / 86400, air) if self.do else 0}

    def write(self, name, value):
        if name in self.slots:
            shift = self.bits * self.slots.index(name)
            self.table = self.table & ~(2**self.bits - 1 << shift) | int(value) << shift
            self.tables.append(self.table)

    @property
    def hours(self):
        return self.table.bit_count() / 4


class Knobs(Plc):
    def __init__(self, on, off):
        self.held, self.seen = {"On": on, "Off": off}, []

    def read(self):
        return self.held

    def write(self, name, value):
        if name in self.held:
            self.held[name] = value
            self.seen.append(tuple(self.held.values()))


def rig_on(plc, *more, timer=DIAL, units=(), **keys):
    roles = LAB | {role: role for role in more}
    roles |= {"OnMinutes": "On", "OffMinutes": "Off"} if "on_min" in timer else {"Slots": plc.slots}
    aeration = {"strategy": "timer", "timer": timer, "longest_off_min": 180}
    table = {"kind": "intermittent", "mode": "Auto", "roles": roles, "aeration": aeration}
    rig = Rig(plc, table | keys, PERIOD_S, dict(units))
    rig.run(1)
    return rig


def sample(rig, nh4, days=1):
    rig.lab("LabNH4", nh4)
    rig.lab("LabNO3", 4)
    rig.run(days)


def act(rig, point, value):
    rig.engine.act(Action(f"OD.{point}", value, "hanako", UserRole.engineer))
    rig.run(0.05)


def writes(rig):
    return [each.data["DailyAir"] for each in rig.events if each.kind is EventKind.WRITE]


@pytest.mark.parametrize("bits", [16, 1])
def test_results_move_the_pins_an_hour_at_a_time_and_nothing_else_does(bits):
    rig = rig_on(plc := Plc(bits), "Blower")
    assert plc.tables == []
    sample(rig, 0.1, days=3)
    assert writes(rig) == [11, plc.hours] == [11, 10.75]
    assert len(plc.tables) <= 5
    sample(rig, 30, days=0.25)
    assert writes(rig)[2:5] == [11.75, 12.75, 13.75]
    assert plc.hours > 14
    assert not rig.raised


def test_a_timer_that_differs_from_the_file_stays_until_there_is_a_result():
    longer = [f"{hour:02}:30-{hour + 3:02}:00" for hour in range(0, 24, 4)]
    rig = rig_on(plc := Plc(on=longer))
    rig.run(1)
    assert plc.tables == []
    sample(rig, 0.1, days=0.1)
    assert (plc.hours, plc.table & ~table_of(longer)) == (14, 0)


@pytest.mark.parametrize("bits", [16, 1])
def test_every_write_leaves_all_the_air_of_the_old_table_or_of_the_new(bits):
    rig = rig_on(plc := Plc(bits))
    sample(rig, 0.1, days=2)
    ours, plc.tables = plc.table, []
    plc.table = theirs = table_of([f"{hour:02}:00-{hour + 1:02}:45" for hour in range(1, 24, 3)])
    rig.run(0.05)
    assert plc.table == ours
    assert len(plc.tables) >= 12
    assert all(each & ours == ours or each & theirs == theirs for each in plc.tables)


def test_a_change_at_the_panel_can_have_the_last_word():
    rig = rig_on(plc := Plc(), on_local_change="yield")
    sample(rig, 0.1, days=2)
    plc.table = theirs = plc.table << 1
    rig.run(1)
    assert (plc.table, rig.engine.values["OD.Mode"].value) == (theirs, 0)


def test_a_plc_that_has_lost_its_pins_gets_them_back():
    rig = rig_on(plc := Plc(), on_local_change="yield")
    sample(rig, 0.1, days=2)
    ours, plc.table = plc.table, 0
    rig.run(0.05)
    assert plc.table == ours


def test_the_safe_band_holds_in_auto_and_in_manual():
    rig = rig_on(plc := Plc(), safe_band={"DailyAir": [11.5, 13]})
    sample(rig, 0.1, days=2)
    assert plc.hours == 11.5
    sample(rig, 30)
    assert plc.hours == 13
    assert "call for more, but that is the upper limit" in rig.engine.texts["OD.Reason"]
    act(rig, "Mode", "Manual")
    act(rig, "DailyAir.Manual", 12.25)
    assert plc.hours == 12.25
    with pytest.raises(Refused, match="its limits are"):
        act(rig, "DailyAir.Manual", 5)


def test_with_no_result_auto_undoes_manual_and_the_panel():
    rig = rig_on(plc := Plc())
    plc.table &= plc.table << 1
    rig.run(0.1)
    assert plc.table == table_of(FOUND)
    act(rig, "Mode", "Manual")
    act(rig, "DailyAir.Manual", 10)
    assert plc.hours == 10
    act(rig, "Mode", "Auto")
    rig.run(0.1)
    assert plc.hours == 12


def test_a_model_with_no_outputs_gets_advice_through_the_rig():
    rig = rig_on(plc := Plc(), roles=LAB, mode="Advisory")
    sample(rig, 30)
    assert [each.data["air_wanted"] > 15 for each in rig.events if each.source == "OD"] == [True]
    assert plc.tables == []


def test_auto_with_no_outputs_is_refused_with_both_mends():
    with pytest.raises(InputError, match='bind Slots, or set mode = "Advisory"'):
        rig_on(Plc(), roles=LAB)


def test_advice_is_written_only_once_it_is_accepted():
    rig = rig_on(plc := Plc(), mode="Advisory")
    sample(rig, 0.1)
    assert plc.tables == []
    advised = rig.engine.texts["OD.Timer.Recommended"]
    act(rig, "Accept", True)
    assert plc.table == table_of(advised.split(",")) != table_of(FOUND)


def test_timers_in_seconds_gain_air_before_they_lose_any():
    rig = rig_on(plc := Knobs(2700, 2700), timer=KNOBS, units={"On": "s", "Off": "s"})
    sample(rig, 0.1, days=2)
    assert plc.held == pytest.approx({"On": 2400, "Off": 3000})
    assert rig.engine.texts["OD.Timer"] == "40/50"
    assert len(plc.seen) <= 4


def test_a_batch_tank_with_no_do_has_its_plain_timers_moved():
    timer = {"on_min": 30, "off_min": 30}
    rig = rig_on(plc := Knobs(30, 30), timer=timer, kind="sbr", react_min=210)
    assert (rig.engine.values["OD.ReactAir"].value, plc.seen) == (120, [])
    sample(rig, 30)
    assert rig.engine.values["OD.ReactAir"].value > 150
    assert plc.held["On"] > 30 > plc.held["Off"]
    assert not rig.raised


def test_clean_effluent_from_a_rotor_left_on_by_hand_does_not_cut_the_timer():
    rig = rig_on(plc := Plc(), "Blower")
    plc.by_hand = True
    rig.run(4)
    sample(rig, 0.1)
    assert 12 <= plc.hours <= 13
    assert "OD.AirNotFollowing" in rig.raised


@pytest.mark.parametrize(("runs_min", "rings"), [(16, False), (31, True), (1, True)])
def test_runs_that_a_slow_scan_rounds_up_are_no_mismatch(runs_min, rings):
    plc = Knobs(16, 44)
    plc.read = lambda: plc.held | {"Blower": plc.time_s / 60 % 60 < runs_min}
    rig = rig_on(plc, "Blower", timer={"on_min": 16, "off_min": 44})
    rig.run(0.3)
    assert ("OD.AirNotFollowing" in rig.raised) == rings


class Garbled(Plc):
    """`shown` changes what is read, and `tables` still records every write."""

    shown = staticmethod(dict)

    def read(self):
        return self.shown(super().read())


@pytest.mark.parametrize(
    ("bits", "shown"),
    [
        (16, lambda tags: tags | {"W2": math.nan}),
        (1, lambda tags: {name: 50 * value for name, value in tags.items()}),
    ],
    ids=["a bad word", "a speed in each slot"],
)
@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_table_that_cannot_be_read_is_not_written(bits, shown, from_the_start):
    plc = Garbled(bits, on=["00:00-10:00", "11:00-23:00"])
    plc.shown = shown if from_the_start else dict
    rig = rig_on(plc)
    plc.shown = shown
    sample(rig, 0.1, days=0.2)
    assert plc.tables == []
    assert "cannot be read" in rig.engine.texts["OD.Reason"]


class Signed(Plc):
    def read(self):
        return {name: (value + 2**15) % 2**16 - 2**15 for name, value in super().read().items()}

    def write(self, name, value):
        assert -(2**15) <= value < 2**15 or name not in self.slots
        super().write(name, value % 2**16)


def test_words_that_a_plc_shows_as_signed_move_like_any_others():
    signed, plain = Signed(), Plc()
    for plc in (signed, plain):
        sample(rig := rig_on(plc, on_local_change="yield"), 30, days=0.3)
        assert not rig.raised
    assert signed.tables == plain.tables != []


def test_a_table_that_is_lost_in_advisory_rings_and_can_be_put_back():
    rig = rig_on(plc := Plc(), mode="Advisory")
    plc.table = 0
    rig.run(0.05)
    assert list(rig.raised) == ["OD.TimerEmpty"]
    assert "gives 0.0 h of air a day. It should give 12.0 h" in rig.engine.texts["OD.Reason"]
    act(rig, "Accept", True)
    assert plc.table == table_of(FOUND)
    assert not rig.engine.plant_state().alarms["OD.TimerEmpty"].active


def by_load(load):
    """DO that ripples, so that it is never taken for a frozen reading."""
    return lambda day, air: air * (1 + 0.1 * math.sin(300 * day)) / load(day)


def test_do_adds_air_for_a_heavy_day_and_gives_it_back():
    rig = rig_on(plc := Plc(do=by_load(lambda day: 4 if 4 < day < 6 else 1)), "DO", "Blower")
    rig.run(5)
    assert 13 < plc.hours <= 15
    rig.run(4)
    assert 12 <= plc.hours <= 12.25


def test_do_leans_the_air_toward_the_hours_of_the_load():
    rig = rig_on(plc := Plc(do=by_load(lambda day: 3 if day % 1 < 0.5 else 0.7)), "DO", "Blower")
    rig.run(3)
    sample(rig, 0.1, days=2)
    morning = (plc.table % 2**48).bit_count()
    assert morning - (plc.table.bit_count() - morning) >= 6


@pytest.mark.parametrize("lie", [lambda air: 8.0, lambda air: 0.0, lambda air: 2.9 * air])
def test_a_lying_probe_takes_at_most_a_tenth_of_the_air(lie):
    honest = by_load(lambda day: 3)
    rig = rig_on(plc := Plc(do=lambda day, air: honest(day, air) if day < 5 else lie(air)), "DO")
    sample(rig, 0.1, days=8)
    assert min(table.bit_count() for table in plc.tables) >= 0.9 * 42
    assert plc.hours < 12


def office(**aeration):
    unit = {"kind": "intermittent", "aeration": {"strategy": "timer", "timer": DIAL, **aeration}}
    return LabPlant(unit, {}, LabNH4=None, LabNO3=None)


def a_week_later(made, nh4):
    """The PC has been off."""
    made.t_s += 7 * 86400
    made.restart()
    made.run(0.2)
    made.enter("LabNO3", 4)
    made.enter("LabNH4", nh4)
    made.run(0.2)
    return made["DailyAir.Recommended"]


def test_with_no_device_only_the_timer_that_was_recorded_counts():
    made = office()
    first = a_week_later(made, 30)
    assert a_week_later(made, 30) == first > 15
    made.enter("U.Accept", True)
    made.run(0.2)
    assert made.plant_state.texts["U.Timer"] == made.plant_state.texts["U.Timer.Recommended"]
    assert any("records the timer as 0" in each.message for each in made.events)
    assert a_week_later(made, 30) > first


def test_advice_starts_from_whatever_the_operator_really_set():
    made = office()
    a_week_later(made, 0.1)
    theirs = [f"{hour:02}:00-{hour + 2:02}:00" for hour in range(1, 23, 4)]
    made.enter("U.Timer", "、".join(theirs).replace("-", "ー"))
    made.run(0.2)
    a_week_later(made, 0.1)
    texts = made.plant_state.texts
    assert texts["U.Timer"] == ", ".join(theirs)
    advised = table_of(texts["U.Timer.Recommended"].split(","))
    assert advised & table_of(theirs) == advised != table_of(theirs)


@pytest.mark.parametrize("text", ["", "soon", "00:00-00:15", "00:00-02:00, 01:00-03:00"])
def test_a_timer_that_cannot_be_right_is_not_recorded(text):
    with pytest.raises(Refused):
        office().enter("U.Timer", text)


@pytest.mark.parametrize(
    ("roles", "aeration", "words"),
    [
        ({"Slots": ["A", "B"]}, {}, "6 words of 16 pins, or 96 tags"),
        ({"Slots": ["A", "Run"]}, {"timer": {"slot_min": 60, "on": ["00:00-12:00"]}}, "uint16"),
        ({"Slots": ["A", "B"]}, {"timer": KNOBS}, "needs a timer with pins"),
        ({"OnMinutes": "A", "OffMinutes": "B"}, {}, "bind Slots"),
        ({"OnMinutes": "A"}, {"timer": KNOBS}, "OffMinutes is bound to no tag"),
        ({"AirRequest": "A"}, {}, 'needs strategy = "demand"'),
        ({"AirRequest": "Run", "DO": "A"}, {"strategy": "demand"}, 'unsafe.*strategy = "timer"'),
    ],
)
def test_outputs_that_do_not_suit_the_timer_are_refused(roles, aeration, words):
    places = {"A": ("holding", 0), "B": ("holding", 1), "Run": ("coil", 0)}
    aeration = {"strategy": "timer", "timer": DIAL, **aeration}
    data = {
        "plant": {"name": "Ditch"},
        "devices": {"plc": {"protocol": "modbus-tcp", "host": "127.0.0.1"}},
        "tags": {n: {"device": "plc", "table": t, "address": a} for n, (t, a) in places.items()},
        "units": {"OD": {"kind": "intermittent", "roles": roles, "aeration": aeration}},
    }
    with pytest.raises(InputError, match=words):
        config_from(data, Path("plant.toml"))


@pytest.mark.parametrize(("nh4", "hours"), [(3.3, 9), (1.3, 7)])
def test_results_that_are_each_too_mild_to_move_a_coarse_pin_add_up(nh4, hours):
    on = [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(0, 24, 3)]
    made = office(timer={"slot_min": 60, "on": on}, longest_off_min=360)
    advised = [a_week_later(made, nh4) for _ in range(3)]
    assert (advised[0], advised[-1]) == (8, hours)


def test_one_long_pause_in_the_night_lets_no_other_grow_as_long():
    made = office(timer={"slot_min": 15, "on": ["06:00-11:00", "12:00-18:00", "19:00-24:00"]})
    for _ in range(6):
        a_week_later(made, 0.1)
        made.enter("U.Accept", True)
        made.run(0.2)
    pins = pins_of(made.plant_state.texts["U.Timer"].split(","), 15)
    *others, night = sorted(length / 4 for _, length in runs(pins, False))
    assert sum(pins) / 4 < 9
    assert (max(others), night) == (2, 6)


def test_a_lost_timer_is_restored_although_an_edit_has_put_it_out_of_range():
    def plant(minutes):
        aeration = {"strategy": "timer", "timer": {"on_min": minutes, "off_min": minutes}}
        unit = {"kind": "intermittent", "mode": "Auto", "aeration": aeration}
        return LabPlant(unit, {"OnMinutes": minutes, "OffMinutes": minutes}, LabNH4=0.1)

    made = plant(100)
    made.run(13)
    hours = made["DailyAir"]
    made.config = plant(30).config
    made.restart()
    made.run(0.3, OnMinutes=0, OffMinutes=0)
    on, off = made.registers["OnMinutes"], made.registers["OffMinutes"]
    assert (on + off, 24 * on / 60) == pytest.approx((60, hours), rel=0.03)
    assert hours < 12


@pytest.mark.parametrize(("at_rest", "rings"), [(0, False), (2, True)])
def test_do_that_levels_off_in_a_long_run_is_no_fault_unless_it_never_rose(at_rest, rings):
    on = ["01:00-07:00", "09:00-15:00", "17:00-23:00"]
    plc = Plc(on=on, do=lambda day, air: (2 if air else at_rest) + 0.01 * math.sin(300 * day))
    rig = rig_on(plc, "DO", "Blower", do_probe={"skip": ["zero-drift", "fall"]})
    assert ("OD.DONoResponse" in rig.raised) == rings


@pytest.mark.parametrize("running", [-1, 50])
def test_a_running_signal_that_is_neither_0_nor_1_counts_as_on(running):
    plc = Knobs(30, 30)
    plc.read = lambda: plc.held | {"Blower": running * (plc.time_s / 60 % 60 < 30)}
    rig = rig_on(plc, "Blower", timer={"on_min": 30, "off_min": 30})
    rig.run(0.3)
    assert rig.engine.values["OD.AirOverTimer"].value == 1
    assert not rig.raised
