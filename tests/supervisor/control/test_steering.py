"""The air that test results call for, as tables of days and results."""

import random
import re
from itertools import combinations
from zoneinfo import ZoneInfo

import pytest
from pydantic import TypeAdapter

from drivers.reading import Reading, Status
from supervisor.control.aeration.config import DemandConfig
from supervisor.control.aeration.course import AirMeasure
from supervisor.control.aeration.steering import Steering
from supervisor.control.controller import Snapshot
from supervisor.model import state_json
from supervisor.model.results import Result
from supervisor.translation import translate

DAY_S, STEP_S = 86400, 6 * 3600
MAY_1 = 1_714_489_200  # 2024, in Tokyo
FOUND = 0.5


class Plant:
    """A tank that gets the wanted share at once, or else `forced`."""

    def __init__(self, as_found=None, bound=("LabNH4", "LabNO3"), **options):
        measure = AirMeasure(self._given, as_found, **options)
        self.steering = Steering(DemandConfig(), bound, measure)
        self.state, self.t_s, self.journal = self.steering.start(), 0, []
        self.clock_s = MAY_1
        self.results, self.readings, self.forced = {}, {}, None
        self.settings = {each.name: each.default for each in self.steering.declaration.settings}
        self.share = as_found or FOUND
        self.step(0)

    def _given(self, _):
        return None if self.forced == "unseen" else self.forced or self.share or FOUND

    def step(self, dt_s, gap=False):
        self.t_s += dt_s
        snapshot = Snapshot(self.t_s, dt_s, self.readings, self.settings, gap=gap)
        clock = {"utc_s": self.clock_s + self.t_s, "zone": ZoneInfo("Asia/Tokyo")}
        results = {role: tuple(sorted(each.values())) for role, each in self.results.items()}
        self.outcome = self.steering.step(snapshot._replace(**clock, results=results), self.state)
        self.state, self.share = self.outcome.state, self.outcome.values["WantedShare"] or FOUND
        if self.outcome.record is not None:
            self.journal.append(self.outcome.reason)
        return self

    def restart(self, bound=("LabNH4", "LabNO3"), **options):
        self.steering = Steering(DemandConfig(), bound, AirMeasure(self._given, **options))
        form = TypeAdapter(type(self.state))
        self.state = state_json.load(form, state_json.dump(form, self.state), "Steering")
        return self.step(60, gap=True)

    def set_clock(self, by_days):
        self.clock_s += by_days * DAY_S
        return self

    def days(self, days, **readings):
        self.readings |= {name: Reading(value, 0) for name, value in readings.items()}
        for _ in range(round(days * DAY_S / STEP_S)):
            self.step(STEP_S)
        return self

    def test(self, nh4, no3=2.0, day=None, qualifier="", other="LabNO3"):
        """A second result for a day corrects the first, and None withdraws it."""
        sampled_s = self.clock_s + (self.t_s if day is None else day * DAY_S)
        for role, value, sign in (("LabNH4", nh4, qualifier), (other, no3, "")):
            own = self.results.setdefault(role, {})
            own[sampled_s] = Result(sampled_s, value, sign, entered_utc_s=self.clock_s + self.t_s)
            if nh4 is None:
                del own[sampled_s]
        return self.step(0)


def test_a_change_has_a_reason_that_can_be_checked_in_either_language():
    plant = Plant().days(13.5).test(3.2)
    percent = round(100 * (plant.share / FOUND - 1))
    assert 8 < percent < 20
    assert plant.journal == [f"NH4 was 3.2 on 14 May, so {percent}% more air."]
    japanese = f"5月14日のNH4が3.2だったため、曝気を{percent}%増やします。"
    assert translate(plant.journal[0], "ja") == japanese
    assert len(plant.days(7).journal) == 1


def test_air_is_added_fast_and_removed_slowly():
    assert Plant().days(7).test(30).share > 1.4 * FOUND
    assert 0.85 * FOUND < Plant().days(7).test(0, 20).share < 0.9 * FOUND


def test_with_no_result_nothing_moves():
    assert Plant(0.4).days(60, Temperature=10).share == 0.4
    assert Plant().days(60).outcome.values["WantedShare"] is None


def test_the_first_result_moves_the_air_from_what_the_timer_was_seen_to_give():
    plant = Plant(as_found=None)
    plant.forced = 0.7
    assert plant.days(7).test(0.2, 8).share == pytest.approx(0.7 * 0.88, abs=0.01)


@pytest.mark.parametrize("nh4", [0.1, 8])
def test_advice_that_nobody_follows_does_not_pile_up(nh4):
    plant = Plant()
    plant.forced = FOUND
    for _ in range(3):
        early = plant.days(7).test(nh4).share
    for _ in range(12):
        plant.days(7).test(nh4)
    assert plant.share == pytest.approx(early, rel=0.01) != FOUND
    assert 0.75 * FOUND < plant.share < 1.45 * FOUND


@pytest.mark.parametrize("as_found", [FOUND, None])
def test_a_result_from_days_without_air_cuts_nothing(as_found):
    plant = Plant(as_found).days(7)
    plant.forced = 0.05
    assert plant.days(4).test(20).share == FOUND


def test_a_low_result_from_days_that_were_not_seen_cuts_nothing():
    plant = Plant().days(3)
    plant.forced = "unseen"
    assert plant.days(10).test(0.1, 9).share == FOUND
    assert plant.days(1).test(9).share > FOUND


def test_results_that_come_late_do_not_answer_the_same_shortage_twice():
    late = Plant().days(21).test(5, day=7).test(5, day=14)
    assert late.share == pytest.approx(Plant().days(7).test(5).share)


def test_daily_results_cut_no_faster_than_weekly_ones():
    daily, weekly = Plant().days(6), Plant()
    for _ in range(15):
        daily.days(1).test(0.1, 9)
    for _ in range(3):
        weekly.days(7).test(0.1, 9)
    assert 0.97 * weekly.share < daily.share < 0.8 * FOUND


@pytest.mark.parametrize("wrong", [12, 0.12])
def test_a_correction_or_a_withdrawal_leaves_no_trace(wrong):
    right = Plant().days(7).test(1.2).share
    plant = Plant().days(7).test(wrong).days(2)
    assert plant.share != pytest.approx(right, rel=0.03)
    assert plant.test(1.2, day=7).share == pytest.approx(right)
    assert plant.test(None, day=7).share == FOUND
    assert len(plant.journal) == 3


def test_when_results_stop_it_goes_back_to_the_timer_and_sooner_as_the_water_cools():
    def after_cuts():
        plant = Plant()
        for _ in range(3):
            plant.days(7, Temperature=24).test(0.1, 9)
        return plant

    warm, cooling = after_cuts(), after_cuts()
    cut = warm.share
    for day in range(20):
        cooling.days(1, Temperature=24 - day / 2)
    assert warm.days(20).share == cut < cooling.share / 1.1
    assert "The water has cooled, so" in cooling.journal[-1]
    assert cut < warm.days(10).share < FOUND
    assert "no test result for" in warm.journal[-1]
    assert warm.days(60).share == cooling.days(70).share == FOUND


def test_air_that_was_added_to_a_short_timer_stays_when_results_stop():
    plant = Plant().days(7).test(9)
    raised = plant.share
    assert plant.days(120).share == raised > FOUND


def test_a_timer_that_is_not_set_as_the_file_says_is_moved_from_where_it_is():
    plant = Plant(FOUND)
    plant.forced = 0.8
    assert plant.days(0.25).test(6).share > 0.85


def test_total_nitrogen_can_stand_in_for_nitrate():
    by_tn = Plant(bound=("LabNH4", "LabTN")).days(7).test(1.5, 6.5, other="LabTN")
    assert by_tn.share == Plant().days(7).test(1.5, 4).share < Plant().days(7).test(1.5, 0).share


@pytest.mark.parametrize(
    ("qualifier", "bound", "way"), [("<", 1, -1), ("<", 5, 0), (">", 10, 1), (">", 0.5, 0)]
)
def test_a_bound_moves_the_air_only_the_way_that_it_proves(qualifier, bound, way):
    share = Plant().days(7).test(bound, qualifier=qualifier).share
    assert (share > FOUND) - (share < FOUND) == way


def test_a_pc_that_is_mostly_off_still_knows_what_the_timer_gave():
    plant = Plant(FOUND, through_gaps=True)
    for _ in range(4):
        plant.step(7 * DAY_S, gap=True).test(0.1, 9)
    assert plant.share < 0.6 * FOUND


def test_an_analyser_that_reads_low_is_caught_and_then_trusted_once_it_is_serviced():
    plant = Plant(None, ("LabNH4", "NH4"), by_analyser=lambda _: True).days(7, NH4=1.0)
    standing = plant.test(1.6).share
    assert not plant.outcome.alarms
    assert list(plant.days(7).test(6).outcome.distrust) == ["NH4"]
    assert list(plant.outcome.alarms) == ["NH4ReadsLow"]
    assert plant.share > 1.15 * standing
    plant.readings["NH4"] = Reading(1.0, 0, Status.MAINTENANCE)
    assert not plant.days(0.25).days(1, NH4=1.0).outcome.distrust


def test_two_results_move_an_analyser_that_is_a_little_off_and_one_does_not():
    plant = Plant(None, ("LabNH4", "NH4"), by_analyser=lambda _: True).days(7, NH4=0.8)
    assert plant.test(1.8).outcome.values["NH4Offset"] == 0
    assert plant.days(7).test(1.7).outcome.values["NH4Offset"] == pytest.approx(0.6)


@pytest.mark.parametrize("seed", range(6))
def test_no_run_of_results_cuts_faster_than_a_fifth_a_week(seed):
    dice, plant, shares = random.Random(seed), Plant(), []
    for day in range(100):
        if dice.random() < 0.3:
            plant.test(
                dice.choice([0, 0.1, 0.3]), dice.uniform(0, 30), day - dice.choice([0, 0, 3])
            )
        shares.append(plant.days(1).share)
    for (day, earlier), (later_day, later) in combinations(enumerate(shares), 2):
        # A sample may be three days old, and may end a week without a cut.
        assert later > earlier * 0.8 ** (1 + (later_day - day + 3) / 7)
    assert len(plant.state.diary) < 45


def test_it_finds_the_air_that_a_tank_needs_and_follows_it():
    plant, nh4 = Plant(), []
    for week in range(30):
        need = 0.25 if week < 15 else 0.4
        nh4.append((need / plant.share) ** 4)
        plant.days(7).test(nh4[-1], 1.0)
    assert all(0.7 < each < 1.6 for each in nh4[8:15] + nh4[19:])


@pytest.mark.parametrize("by_days", [-9000, -30, -3, -0.4, 0.4, 3, 15])
def test_a_clock_that_is_set_neither_loses_the_share_nor_winds_it_up(by_days):
    plant = Plant().days(20).test(3).days(0.5)
    raised = plant.share
    assert plant.set_clock(by_days).days(0.25).share == pytest.approx(raised)
    assert plant.days(2).share == pytest.approx(raised)
    assert plant.days(35).share == pytest.approx(raised)
    before = plant.share
    assert plant.test(8).share > 1.25 * before
    assert plant.journal[-1].startswith("NH4 was 8 on")


def test_a_clock_that_was_wrong_for_days_does_not_bring_old_results_back():
    plant = Plant().days(7).test(30)
    for _ in range(8):
        plant.days(7).test(1.6)
    steady = plant.share
    plant.set_clock(-9000).days(3).restart().set_clock(9000).days(3)
    assert plant.share == pytest.approx(steady, rel=0.02)


def test_a_clock_that_leaps_months_ahead_is_taken_for_months_without_results():
    plant = Plant().days(7).test(0.1, 9)
    assert plant.set_clock(100).days(2).outcome.values["WantedShare"] is None


def test_the_share_never_passes_what_can_be_given_so_a_cut_takes_effect_at_once():
    plant = Plant(0.8)
    for _ in range(6):
        plant.days(7).test(20)
    assert plant.share == 1
    assert plant.journal[-1].endswith("the tank has all the air that it can have.")
    assert plant.days(7).test(0.1, 9).share < 0.9


def test_a_first_result_after_a_long_trip_does_not_take_the_trip_for_the_timer():
    plant = Plant().days(2)
    plant.forced = 0.05
    assert plant.days(5).test(20).share == FOUND
    assert "but the tank had less air then" in plant.journal[-1]


def test_days_out_of_service_are_no_measure_of_the_air():
    plant = Plant().days(7).test(1.6)
    plant.forced, plant.settings["OutOfService"] = 0.99, 1
    plant.days(10)
    plant.forced, plant.settings["OutOfService"] = None, 0
    assert FOUND < plant.days(1).test(3).share < 1.15 * FOUND


def test_a_result_in_the_first_hours_is_acknowledged_and_can_only_add_air():
    low, high = Plant().days(0.25).test(0.1), Plant().days(0.25).test(9)
    assert low.outcome.reason.startswith("NH4 was 0.1 on 1 May, but")
    assert low.days(2).outcome.values["WantedShare"] is None
    assert high.days(1).share > 1.3 * FOUND


@pytest.mark.parametrize("edit", [{"bound": ()}, {"measured_by": "another probe"}])
def test_a_cut_does_not_outlast_the_roles_or_the_probe_that_it_rested_on(edit):
    plant = Plant()
    for _ in range(7):
        cut = plant.days(7).test(0.1, 9).share
    assert plant.restart().share == cut < FOUND / 2
    plant.results.clear()
    assert plant.restart(**edit).outcome.values["WantedShare"] is None


@pytest.mark.parametrize(("days", "stands_in"), [(1, False), (4, True)])
def test_an_analyser_must_have_decided_for_days_before_its_air_is_copied(days, stands_in):
    deciding = [True]
    plant = Plant(None, ("LabNH4", "NH4"), by_analyser=lambda _: deciding[0])
    plant.forced = 0.2
    plant.days(days, NH4=1.0)
    deciding[0] = False
    assert (plant.days(2).outcome.values["WantedShare"] is not None) == stands_in
    assert ("what the NH4 analyser last gave" in plant.outcome.reason) == stands_in


def test_days_on_which_an_analyser_got_no_air_at_all_set_no_share():
    plant = Plant(None, ("LabNH4", "NH4"), by_analyser=lambda _: True)
    plant.forced = 1e-9
    assert plant.days(6, NH4=1.0).outcome.values["WantedShare"] is None


def test_an_analyser_that_has_sunk_to_zero_stays_out_although_the_effluent_recovers():
    plant = Plant(None, ("LabNH4", "NH4")).days(7, NH4=0.0).test(6)
    for _ in range(4):
        assert plant.days(7).test(1.1).outcome.distrust
    assert not plant.days(7, NH4=1.0).test(1.1).outcome.distrust


@pytest.mark.parametrize("after_react", [4, 0])
def test_a_batch_tanks_analyser_is_checked_whether_or_not_the_plc_shows_the_draw(after_react):
    plant = Plant(None, ("LabNH4", "NH4"), batch=True)
    for _ in range(4):
        plant.days(0.5, Phase=2, NH4=9.0).days(0.25, Phase=after_react, NH4=0.5)
        plant.days(0.25, Phase=0, NH4=20.0)
    assert not plant.test(0.7).outcome.alarms
    assert plant.test(6).outcome.alarms


def test_nitrate_that_is_entered_afterwards_is_named_as_the_reason():
    plant = Plant().days(7).test(1.5, 0.5).days(0.25)
    entered_s = MAY_1 + plant.t_s
    plant.results["LabNO3"] = {0: Result(MAY_1 + 7 * DAY_S, 6, entered_utc_s=entered_s)}
    assert plant.step(0).journal[-1].startswith("NO3 was 6 on 8 May, so")


def test_a_results_percentage_leaves_out_what_the_cold_had_already_added():
    plant = Plant().days(7, Temperature=20).test(0.1, 9).days(2).days(5, Temperature=19.2)
    before = plant.share
    assert f"so {100 * (plant.test(4).share / before - 1):.0f}% more air" in plant.journal[-1]


@pytest.mark.parametrize("seed", range(3))
def test_whatever_happens_the_reasons_are_in_japanese_and_blame_no_cold_that_was_not_seen(seed):
    dice, plant, reasons = random.Random(seed), Plant(), set()
    for _ in range(60):
        plant.forced = dice.choice([None, None, 0.2, 0.9, "unseen"])
        plant.days(dice.choice([0.25, 1, 3, 9]))
        day = plant.t_s / DAY_S - dice.choice([0.02, 0.02, 5])
        plant.test(dice.choice([0.1, 1, 9]), dice.choice([0.5, 9]), day, dice.choice(["", "", "<"]))
        reasons.add(plant.outcome.reason)
    for reason in reasons.union(plant.journal):
        assert "cooled" not in reason
        assert "withdrawn" not in reason
        assert not re.search("[a-z]{2}", translate(reason, "ja"))


def test_a_months_outage_moves_the_air_toward_the_timer_and_its_results_cut_nothing():
    plant = Plant()
    for _ in range(3):
        cut = plant.days(7).test(0.1, 9).share
    back = plant.restart().step(30 * DAY_S, gap=True).share
    assert cut < back < FOUND
    assert plant.test(0.1, 9).share == back
