import json

import pytest

SHORT = """
extends = "sbr-season"
warm_up_days = 10
period_s = 120
days = 1
[unit.aeration]
ladder = { longest_on_min = 13, shortest_on_min = 9, step_min = 2 }
fallback_rank = 1
"""


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_without_a_name_it_lists_the_studies(cli):
    listed = [line.split()[0] for line in cli("study").out.splitlines()]
    assert {"anammox-upsets", "sbr-paper", "sbr-season", "sensor-faults"} <= set(listed)
    for name in listed:
        assert "description" in cli("study", name, "--show").out


def test_a_users_file_gives_json_a_table_and_plots_and_repeats_with_its_seed(cli, tmp_path):
    (tmp_path / "mine.toml").write_text(SHORT, encoding="utf-16")
    first, second = (cli("study", "mine.toml", "--json", "--seed", 3) for _ in range(2))
    assert first.status == 0
    assert first.out == second.out
    assert "3 of 3 runs" in first.err
    report = json.loads(first.out)
    assert (report["seed"], report["days"]) == (3, 1)
    for strategy in ("best-fixed", "time-ratio", "trimmed"):
        assert report["strategies"][strategy]["effluent_tn"] > 0
        assert 99 <= report["strategies"][strategy]["aeration_minutes"] <= 143
    assert (tmp_path / "study-results/mine/season.png").read_bytes().startswith(b"\x89PNG")
    table = cli("study", "mine.toml", "--seed", 3, "--out", "plots").out
    assert f"{report['strategies']['trimmed']['effluent_tn']:.2f}" in table


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('kind = "sbr"', "kind: should be one of"),
        ('extends = "sbr-seasons"', 'did you mean "sbr-season"'),
        (SHORT + "[plant]\nkla = 3", "plant.kla: unknown key"),
        (SHORT + "[plant]\nreact_min = 400", "make them the same"),
        (SHORT + "[plant]\ndefault_pattern = 2", "the study takes it from unit.aeration"),
        (SHORT + "[plant.influent]\nflow_m3_d = 0\n[plant]\nwaste_m3_d = 0", "no nitrogen leaves"),
        (SHORT + '[unit]\nmode = "Advisory"', 'in "Auto"'),
        (SHORT + '[unit.roles]\nDO = "SBR1.D0"', 'no signal "SBR1.D0"'),
        (SHORT + '[unit.roles]\nOxygen = "SBR1.DO"', "no such role"),
        (SHORT + '[influent_file]\npath = "gone.csv"\nnh4 = "N"', "gone.csv"),
        (SHORT.replace("days = 1\n", "days = 1e9\n"), "days: should be less than"),
    ],
)
def test_a_mistake_gets_one_message(cli, tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    finished = cli("study", "mine.toml", "--json")
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err.splitlines()[-1]


def test_a_wrong_name_or_folder_is_refused_before_any_work(cli, tmp_path):
    assert 'did you mean "sbr-paper"' in cli("study", "sbr-papers").err
    (tmp_path / "file").touch()
    finished = cli("study", "sbr-paper", "--out", "file/plots")
    assert (finished.status, len(finished.err.splitlines())) == (2, 1)
