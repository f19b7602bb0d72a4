import json

import pytest

from supervisor.studies.anammox_plc import FIXED
from supervisor.studies.kinds import load_scenario

SHORT = 'extends = "anammox-mismatch"\nseeds = 1\n'
INHIBITING, SPILT = "inhibiting_hours", "spilt_fraction"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "days", "least", "most"),
    [
        ("wrong-pumps-estimated", 2, {"in_band_fraction": 0.85}, {}),
        ("nitrite-oxidisers", 10, {"tn_removal_fraction": 0.8}, {}),
        ("pump-trip", 5, {}, {INHIBITING: 2}),
        ("pump-trip-no-meters", 5, {}, {INHIBITING: 2}),
        ("weak-start", 3, {}, {INHIBITING: 6}),
        ("lost-activity", 5, {}, {INHIBITING: 2}),
        ("shifts", 6, {}, {SPILT: 0.02, "alarms_a_day": 2}),
        ("buffer-tank", 2, {"tn_removal_fraction": 0.8}, {SPILT: 0}),
        ("calibration", 2, {"in_band_fraction": 0.95}, {"alarms_a_day": 2}),
        ("standard-line", 2, {"in_band_fraction": 0.85, "tn_removal_fraction": 0.8}, {}),
    ],
)
def test_each_trouble_is_met(tmp_path, case, days, least, most):
    (tmp_path / "short.toml").write_text(SHORT)
    figures = load_scenario(tmp_path / "short.toml", {"days": days}).simulate(case, 6).figures
    for key, bound in least.items():
        assert figures[key] >= bound
    for key, bound in (most | {"unalarmed_hours": 0, "urgent_alarms": 0}).items():
        assert figures[key] <= bound


def test_a_weak_culture_is_poisoned_under_the_plc_alone(tmp_path):
    (tmp_path / "short.toml").write_text(SHORT)
    study = load_scenario(tmp_path / "short.toml", {"days": 3})
    assert study.simulate("weak-start", 6, FIXED).figures[INHIBITING] > 24


@pytest.mark.slow
def test_the_command_compares_three_strategies(cli, tmp_path):
    (tmp_path / "short.toml").write_text(SHORT + 'only = ["ordinary"]')
    done = cli("study", tmp_path / "short.toml", "--json", "--days", 3, "--out", tmp_path)
    band = {
        row: each["in_band_fraction"] for row, each in json.loads(done.out)["strategies"].items()
    }
    assert band["ordinary, nitropilot"] >= 0.95
    assert band["ordinary, tuned-pi"] > band["ordinary, fixed-split"]
    assert (tmp_path / "ordinary.png").stat().st_size


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('only = ["shift"]', 'no case "shift"'),
        ('cases.mine.unbind = ["Inflo"]', "unbind: list roles"),
        ("cases.mine.plant.pumps.bypass = 3", "cases.mine.plant.pumps"),
        ("cases.mine = 3", "cases.mine"),
        ('cases."../mine" = {}', "letters, digits and hyphens"),
        ("mismatch.pumps = [0, 2]", "pumps[2]: should be less than or equal to 0.5"),
    ],
)
def test_a_mistake_gets_one_message(cli, tmp_path, line, message):
    (tmp_path / "mine.toml").write_text(SHORT + line)
    done = cli("study", tmp_path / "mine.toml", "--out", tmp_path)
    assert done.status == 2
    assert message in done.err
