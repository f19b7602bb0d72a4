"""Short versions of the shipped studies."""

import pytest

from supervisor.errors import InputError
from supervisor.studies.kinds import load_scenario

FAULTS = """
extends = "sensor-faults"
days = 1.5
lead_in_days = 0.5
recovery_days = 1
faults = ["lost"]
[[trials]]
scenario = "sbr-season"
start_day = 60
period_s = 120
sensors = ["DO"]
more_faults = { DO = ["zero-drift"], NO3 = ["drift"] }
"""


@pytest.fixture
def study(tmp_path):
    def run(text):
        (tmp_path / "short.toml").write_text(text)
        return load_scenario(tmp_path / "short.toml", {}).run()

    return run


def test_tn_is_least_near_a_ratio_of_one_and_repeats_lengthen_the_aerobic_time(study):
    report = study("""
        extends = "sbr-paper"
        days = 2
        warm_up_days = 40
        period_s = 300
        sweep = { air_min = [70, 100, 210], repeats = [11] }
        repeat_effect = { air_min = [210], repeats = [2, 11] }
    """)
    starved, best, flooded = report.tables["sweep"].values()
    assert best["effluent_tn"] < 0.5 * min(starved["effluent_tn"], flooded["effluent_tn"])
    assert 0.5 < best["time_ratio"] < 2
    few, many = report.tables["repeat_effect"].values()
    assert many["aerobic_minutes"] > 1.1 * few["aerobic_minutes"]
    fixed, method = report.strategies["fixed-2"], report.strategies["time-ratio"]
    assert method["effluent_tn"] < fixed["effluent_tn"]


def test_trimmed_beats_the_best_fixed_pattern_over_two_cold_weeks(study):
    figures = study("""
        extends = "sbr-season"
        days = 14
        seed = 11
        warm_up_days = 40
        period_s = 150
        plant.influent.temperature = 14
        unit.aeration = { ladder = { longest_on_min = 13, shortest_on_min = 6 }, fallback_rank = 1 }
    """).strategies
    assert figures["trimmed"]["effluent_tn"] < 0.95 * figures["best-fixed"]["effluent_tn"]
    assert figures["trimmed"]["aeration_minutes"] <= figures["best-fixed"]["aeration_minutes"]


def test_a_fault_is_flagged_or_listed_and_costs_little(study):
    report = study(FAULTS)
    rows = report.tables["faults"]
    assert {name: row["detection"] for name, row in rows.items()} == {
        "SBR1.DO lost": "flagged",
        "SBR1.DO zero-drift": "flagged",
        "SBR1.NO3 lost": "flagged",
        "SBR1.NO3 drift": "undetectable",
    }
    assert "SBR1: undetectable: NO3 drift." in report.notes
    assert "SBR1: sensor alarms without a fault: none." in report.notes
    assert max(row["tn_excess_fraction"] for row in rows.values()) <= 0.1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["DO"]', '["D0"]', 'no sensor "D0"'),
        ('"sbr-season"', '"sensor-faults"', "no plant of its own"),
    ],
)
def test_a_mistaken_trial_is_named(study, old, new, message):
    with pytest.raises(InputError, match=message):
        study(FAULTS.replace(old, new))
