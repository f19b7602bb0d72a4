from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest

from supervisor.control.declare import Mode

TRAIN = "BackwashTrainSetpoint"
ROUND = [(1, 10), (2, 10), (3, 10)]


def calendar(line, start="2026-01-05 08:00", zone="UTC", roles=(), **table):
    plant = line(roles, zone=zone, backwash={"trains": 3, "pause_min": 30, **table})
    plant.utc_s = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).timestamp()
    return plant


def washes(plant, hours, **shown):
    """Each wash's train and minutes."""
    trains = plant.hours(hours, lambda: plant.plc[TRAIN], **shown)
    return [(train, 5 * len(list(cycles))) for train, cycles in groupby(trains) if train]


def test_trains_take_turns_on_the_listed_days_only(line):
    plant = calendar(line, zone="Asia/Tokyo", days=["mon", "wed"])
    assert washes(plant, 0.9) == []
    assert "Monday 2026-01-05 at 09:00" in plant.reason("Backwash")
    assert washes(plant, 3) == ROUND
    assert [value for _, value in plant.writes] == [1, 0, 2, 0, 3, 0]
    assert washes(plant, 44) == []
    assert washes(plant, 5) == ROUND
    assert sum(each.data["backwashes"] for each in plant.decisions("U.Backwash")) == 6


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_an_hour_that_summer_time_skips_or_repeats_has_one_round(line, day):
    plant = calendar(line, f"{day} 00:00", "Europe/Berlin", days=["sun"], at="02:30", pause_min=5)
    assert washes(plant, 12) == ROUND


@pytest.mark.parametrize("step_h", [-4, -24 * 7 - 4, 24 * 7 - 4])
def test_a_clock_step_does_not_repeat_a_round(line, step_h):
    plant = calendar(line)
    assert washes(plant, 4) == ROUND
    plant.utc_s += step_h * 3600
    assert washes(plant, 6) == []


def test_a_clock_step_does_not_stretch_a_wash(line):
    plant = calendar(line, wash_min=20)
    assert washes(plant, 1) == [(1, 5)]
    plant.utc_s -= 7200
    assert washes(plant, 8) == [(1, 15), (2, 20), (3, 20)]


def test_a_clock_that_was_years_ahead_does_not_block_the_calendar(line):
    plant = calendar(line, "2037-01-05 08:00")
    right = calendar(line).utc_s
    assert washes(plant, 16) == ROUND
    plant.utc_s = right
    assert washes(plant, 4) == ROUND


@pytest.mark.parametrize(("away_min", "rest"), [(30, ROUND[1:]), (24 * 60, [])])
def test_a_restart_in_mid_wash_ends_that_wash_and_repeats_none(line, away_min, rest):
    plant = calendar(line)
    assert washes(plant, 1) == [(1, 5)]
    plant.restart(away_min)
    assert washes(plant, 4) == rest


@pytest.mark.parametrize(("stopped_h", "rest"), [(4, ROUND), (8, [])])
def test_a_round_waits_for_the_feed_but_not_all_day(line, stopped_h, rest):
    plant = calendar(line, roles=("FeedRunning",))
    assert washes(plant, stopped_h, FeedRunning=0) == []
    assert washes(plant, 4, FeedRunning=1) == rest


def test_a_wash_left_on_by_hand_is_alarmed(line):
    plant = calendar(line, "2026-01-06 08:00")
    plant.hours(0.25)
    plant.write("Backwash.Mode", Mode.Manual)
    plant.write("WashTrain.Manual", 2)
    plant.hours(0.25)
    assert not plant.alarms
    plant.hours(0.25)
    assert "train 2" in plant.alarms["BackwashOverdue"]
