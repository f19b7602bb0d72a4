"""`nitropilot propose`, on the logs of PLC programs that it knows nothing about."""

import json
import math
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from supervisor.config.load import load_config
from supervisor.engine.engine import catalog_of
from supervisor.store import files
from tests.supervisor.store.bench import Bench

PLANT = """
[plant]
name = "Retrofit"
[devices.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"
[tags]
DO = {device = "plc", table = "input", address = 0}
Step = {device = "plc", table = "input", address = 1}
Air = {device = "plc", table = "coil", address = 0}
"""
PROGRAM = ((10, 30), (20, 150), (25, 60), (30, 60), (40, 45), (50, 15))  # step, minutes
PHASES = {"fill": [10], "react": [20, 25], "settle": [30], "draw": [40]}
ALL = ("--do", "DO", "--phase", "Step", "--blower", "Air")


def tank(program=PROGRAM, aired=(20, 25), timer=(18, 22), shared=False, step_s=60, days=3):
    """Rows of time, DO, step and blower. The log starts in mid-cycle, and has a gap."""
    steps = [step for step, minutes in program for _ in range(minutes)]
    first, rng, do = steps.index(aired[0]), random.Random(1), 0.0
    for second in range(6007, days * 86400, step_s):
        minute = second / 60 % len(steps)
        step = steps[int(minute)]
        air = step in aired and (minute - first) % sum(timer) < timer[0]
        do = 2.5 + (do - 2.5) * math.exp(-step_s / 300) if air else max(0, do - step_s / 200)
        running = air or (shared and step not in aired and minute % 30 < 15)
        if not 90_000 < second < 97_000:
            moment = datetime.fromisoformat("2025-06-02") + timedelta(seconds=second)
            yield moment, round(do + rng.gauss(0, 0.02), 2), step, int(running)


@pytest.fixture
def propose(cli, tmp_path):
    def run(rows, *options):
        lines = ("Time,DO,Step,Air", *(",".join(map(str, row)) for row in rows))
        (tmp_path / "log.csv").write_text("\n".join(lines))
        finished = cli("propose", tmp_path / "log.csv", *options, "--json")
        return finished.err if finished.status else json.loads(finished.out)

    return run


@pytest.fixture
def checked(cli, tmp_path):
    def run(text, plant=PLANT):
        (path := tmp_path / "plant.toml").write_text(plant + text)
        finished = cli("check", path)
        assert finished.status == 0, finished.err
        return load_config(path).units["T1"]

    return run


@pytest.mark.parametrize("changes", [{}, {"shared": True}, {"step_s": 300}, {"aired": (20,)}])
def test_the_steps_the_timer_and_a_ladder_around_it(propose, checked, changes):
    found = propose(tank(**changes), *ALL)
    assert (found["cycle_min"], found["react_min"], found["phases"]) == (360, 210, PHASES)
    slack = 2 if "step_s" in changes else 0  # 40 min is a multiple of that logger's interval
    assert found["timer"] == pytest.approx({"on_min": 18, "off_min": 22}, abs=slack)
    assert set(found["guesses"]) == {"phases", "ladder", "fallback_rank"}
    assert found["toml"].count("# guess:") == 3
    unit = checked(found["toml"])
    assert unit.ladder()[unit.aeration.fallback_rank].on_min == found["timer"]["on_min"]
    assert 1 < unit.aeration.fallback_rank < len(unit.ladder())


def test_one_period_of_air_a_cycle_is_a_timer_too(propose):
    assert propose(tank(timer=(120, 200)), *ALL)["timer"] == {"on_min": 120, "off_min": 90}


def test_steps_that_take_turns_are_one_react_phase(propose):
    program = ((1, 20), *((7, 25), (3, 15)) * 5, (7, 25), (9, 50), (4, 40), (0, 25))
    found = propose(tank(program, aired=(7,), timer=(25, 15)), *ALL)
    assert found["phases"] == {"fill": [1], "react": [3, 7], "settle": [9], "draw": [4]}
    assert (found["cycle_min"], found["react_min"]) == (360, 225)
    assert found["timer"] == {"on_min": 25, "off_min": 15}


@pytest.mark.parametrize(("aired", "settle"), [((1,), 2), ((1, 2), 3)])
def test_small_numbers_are_the_contracts_only_if_the_air_agrees(propose, aired, settle):
    found = propose(tank(((1, 120), (2, 120), (3, 60), (4, 60)), aired), *ALL)
    assert (found["phases"]["react"], found["phases"]["settle"]) == ([settle - 1], [settle])


def test_steps_may_be_words_or_a_coil(propose):
    words = (("流入", 30), ("曝気", 200), ("沈殿", 60), ("排出", 70))
    assert propose(tank(words, aired=("曝気",)), *ALL)["phases"]["settle"] == ["沈殿"]
    coil = propose(tank((("FALSE", 160), ("TRUE", 200)), aired=("TRUE",)), *ALL)
    assert (coil["phases"]["react"], coil["react_min"]) == ([1], 200)


def test_without_a_blower_the_timer_is_a_guess_from_do(propose):
    found = propose(tank(), "--do", "DO", "--phase", "Step")
    assert found["phases"] == PHASES
    assert found["timer"] == pytest.approx({"on_min": 18, "off_min": 22}, abs=1)
    assert "DO" in found["guesses"]["timer"]


def test_without_a_step_a_plc_on_the_clock_gets_a_timetable(propose, checked):
    found = propose(tank(), "--do", "DO", "--blower", "Air")
    assert found["timetable"]["react"] == ["00:30", "06:30", "12:30", "18:30"]
    assert checked(found["toml"]).react_min == 210
    drifting = tank((*PROGRAM, (60, 17)))
    assert "name it with --phase" in propose(drifting, "--do", "DO", "--blower", "Air")


def test_a_tank_that_never_settles_is_intermittent(propose, checked):
    found = propose(tank(((1, 100),), aired=(1,), timer=(40, 60)), "--do", "DO", "--blower", "Air")
    assert (found["kind"], found["timer"]) == ("intermittent", {"on_min": 40, "off_min": 60})
    assert checked(found["toml"]).kind == "intermittent"


def test_a_blower_that_is_named_twice_is_bound_once(propose):
    found = propose(tank(), *ALL, "--blower", "Air")
    assert found["roles"]["Blower"] == "Air"


def test_a_batch_tank_may_be_proposed_for_its_timer(propose, checked):
    found = propose(tank(), *ALL[2:], "--strategy", "timer")
    assert checked(found["toml"]).aeration.strategy == "timer"


def test_a_batch_tank_may_be_proposed_for_demand(propose, checked):
    found = propose(tank(), *ALL, "--strategy", "demand")
    assert "ladder" not in found
    assert checked(found["toml"]).aeration.strategy == "demand"


def by_minute(air, days=2, step=lambda minute: 1, every_min=1):
    """Rows from a function of the minutes since midnight. The log starts in the morning."""
    for minute in range(437, 437 + days * 1440, every_min):
        moment = datetime.fromisoformat("2025-06-02") + timedelta(minutes=minute)
        yield moment, 1.5 * air(minute), step(minute), int(air(minute))


@pytest.mark.parametrize(
    ("bursts", "said"),
    [
        (((0, 5), (25, 35)), "5 on, 20 off, 10 on, 15 off"),
        (((0, 4), (14, 18), (28, 50)), "4 on, 10 off, 4 on, 10 off, 22 on"),
        (((10, 15), (30, 48)), "10 off, 5 on, 15 off, 18 on, 2 off"),
    ],
)
def test_a_fallback_keeps_the_air_of_an_uneven_timer(propose, checked, bursts, said):
    def air(minute):
        return any(start <= minute % 120 - 10 < end for start, end in bursts)

    def step(minute):
        return 1 + sum(minute % 120 >= start for start in (10, 60, 100))

    found = propose(by_minute(air, 1, step), *ALL)
    unit, found_min = checked(found["toml"]), sum(end - start for start, end in bursts)
    assert found_min <= unit.ladder()[unit.aeration.fallback_rank].air_min <= found_min + 2
    assert f"these minutes: {said}." in found["toml"]
    assert "in 100%" not in found["toml"]


@pytest.mark.parametrize("options", [ALL, ALL[2:]])
def test_a_step_with_air_is_no_settle(propose, options):
    program = ((10, 30), (20, 120), (60, 90), (70, 60), (80, 45), (90, 15))
    found = propose(tank(program, aired=(20, 60), days=2), *options, "--react", 20)
    assert (found["phases"]["settle"], found["phases"]["draw"]) == ([70], [80])
    assert "runs in step 60, so it is no Settle" in found["toml"]


def test_without_a_blower_a_fill_that_stirs_up_do_is_no_react(propose):
    def stirred(rows):
        since = 0
        for t, do, step, air in rows:
            since = since + 1 if step == 10 else 0
            yield t, 2.5 if 0 < since <= 6 else do, step, air

    program = ((10, 40), (20, 120), (30, 60), (40, 40), (50, 15))
    rows = stirred(tank(program, aired=(20,), timer=(120, 0), days=2))
    assert propose(rows, "--do", "DO", "--phase", "Step")["phases"]["react"] == [20]


def test_a_step_with_air_that_raises_no_do_is_no_settle_either(propose):
    rows = tank(((1, 30), (2, 180), (3, 20), (4, 60), (5, 40)), aired=(2,), days=2)
    found = propose(((t, do, step, int(air or step == 3)) for t, do, step, air in rows), *ALL)
    assert found["phases"] == {"fill": [1], "react": [2], "settle": [4], "draw": [5]}


def test_a_step_with_air_is_no_settle_whatever_its_name(propose):
    program = (("Fill", 30), ("React", 180), ("Settle 1", 30), ("Settle 2", 50), ("Draw", 30))
    found = propose(tank(program, aired=("React", "Settle 1"), days=2), *ALL[2:])
    assert found["phases"]["settle"] == ["Settle 2"]


def pinned(periods, late_min=0):
    times = [[int(t[:2]) * 60 + int(t[3:]) for t in period.split("-")] for period in periods]
    return lambda minute: any((minute - late_min - a) % 1440 < (b - a) % 1440 for a, b in times)


DITCH = ["03:00-04:15", "07:00-09:30", "12:00-13:00", "18:00-20:45", "23:00-01:00"]
NEARLY_EVEN = [f"{h:02}:00-{h + 1:02}:{30 * (h == 8):02}" for h in range(0, 24, 2)]
NIGHT_OFF = [f"{h:02}:00-{h:02}:30" for h in range(6, 22)]


@pytest.mark.parametrize(
    ("periods", "slot_min", "late_min", "every_min"),
    [
        (DITCH, 15, 0, 1),
        (DITCH, 15, -4, 1),
        (DITCH, 15, 2, 5),
        (NEARLY_EVEN, 30, 0, 1),
        (NIGHT_OFF, 30, 0, 1),
        (["01:10-02:00", "09:00-12:20"], 10, 0, 1),
    ],
)
def test_a_24_hour_programme_is_proposed_pin_for_pin(
    propose, periods, slot_min, late_min, every_min
):
    found = propose(by_minute(pinned(periods, late_min), 4, every_min=every_min), "--blower", "Air")
    assert (found["kind"], found["strategy"]) == ("intermittent", "timer")
    assert found["timer"] == {"slot_min": slot_min, "on": periods}


@pytest.mark.parametrize("options", [("--do", "DO", "--strategy", "demand"), ()])
def test_a_proposed_programme_loads(propose, checked, options):
    found = propose(by_minute(pinned(DITCH)), "--blower", "Air", *options)
    assert checked(found["toml"]).aeration.timer.share == pytest.approx(9.5 / 24)


def test_times_that_fit_no_slot_lose_no_air(propose):
    periods = ["00:04-00:48", "05:17-06:31", "13:00-13:24", "19:36-21:03"]
    proposed = pinned(propose(by_minute(pinned(periods), 3), "--blower", "Air")["timer"]["on"])
    assert 229 <= sum(map(proposed, range(1440))) < 245


@pytest.mark.parametrize("period_min", [120, 103])
def test_an_even_timer_is_no_programme(propose, period_min):
    found = propose(by_minute(lambda minute: minute % period_min < 60), "--blower", "Air")
    assert found["timer"] == {"on_min": 60, "off_min": period_min - 60}


def test_rotors_that_take_turns_are_one_blower(propose):
    rows = by_minute(lambda m: m % 120 < 30, step=lambda m: int(60 <= m % 120 < 90))
    found = propose(rows, "--blower", "Air", "--blower", "Step")
    assert found["timer"] == {"on_min": 30, "off_min": 30}
    assert found["roles"]["Blower"] == ["Air", "Step"]


def test_only_the_timer_of_the_last_days_counts(propose):
    earlier = [row for row in tank(timer=(30, 10), days=6) if row[0].day < 6]
    later = [row for row in tank(days=6) if row[0].day >= 6]
    assert propose(earlier + later, *ALL, "--days", 2)["timer"]["on_min"] == 18
    assert "no single timer" in propose(earlier + later, *ALL)["guesses"]["timer"]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, ("--phase", "Step"), "Give --blower or --do"),
        ({}, ("--phase", "DO", "--blower", "Air"), "too many values"),
        ({}, (*ALL, "--react", 7), "It holds '20', '25'"),
        ({}, (*ALL, "--role", "DO"), "ROLE=TAG"),
        ({"program": ((10, 900), (20, 900))}, ALL, "fewer than three whole cycles"),
        ({"shared": True}, ALL[2:], "may run for another tank"),
        ({"timer": (0, 10)}, ALL, "never shows the blower running"),
    ],
)
def test_a_record_that_cannot_tell_says_why(propose, changes, options, message):
    assert message in propose(tank(**changes), *options)


def test_roles_are_tried_against_the_configuration(propose, tmp_path):
    (path := tmp_path / "plant.toml").write_text(PLANT)
    assert not propose(tank(), *ALL, "--config", path)["warnings"]
    assert "Nope" in propose(tank(), *ALL, "--config", path, "--role", "NH4=Nope")["warnings"][0]


@pytest.mark.parametrize("phase", [("--phase", "bio_1_phase_2"), ()])
def test_the_mines_record(cli, checked, field_data, phase):
    signals = ("--do", "bio_1_do", "--blower", "bio_1_blow_flow", *phase)
    found = json.loads(cli("propose", field_data / "mines-sbr/tank1.csv", *signals, "--json").out)
    assert (found["cycle_min"], found["timer"]) == (121, {"on_min": 15, "off_min": 15})
    assert "timer" in found["guesses"]
    plant = PLANT.replace("DO =", "bio_1_do =").replace("Air =", "bio_1_blow_flow =")
    assert checked(found["toml"], plant).aeration.timer.on_min == 15


@pytest.mark.slow
def test_from_the_services_own_history_into_its_configuration(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "RESERVE_BYTES", 0)
    (path := tmp_path / "plant.toml").write_text(PLANT)
    with Bench(tmp_path / "data", catalog_of(load_config(path))) as bench:
        for moment, do, step, air in tank(days=2):
            bench.record(moment.replace(tzinfo=UTC).timestamp(), DO=do, Step=step, Air=air)
    assert 'did you mean "Air"' in cli("propose", path, "--blower", "Airr").err
    command = [sys.executable, "-m", "supervisor", "propose", path, *ALL]
    for status in (0, 2):  # a second time, the unit is there already
        with path.open("ab") as file:
            assert subprocess.run(command, stdout=file, stderr=subprocess.PIPE).returncode == status
    unit = load_config(path).units["T1"]
    assert (unit.react_min, unit.phases.react) == (210, (20, 25))
    assert str(unit.aeration.timer) == "18 min on, 22 min off"
