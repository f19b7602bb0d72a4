import json

import pytest

from supervisor.studies.kinds import find_scenario, load_scenario

# The shipped month's upsets, pressed into a week.
SHORT = """
extends = "anammox-upsets"
days = 7
period_s = 300
oxygen_affinities = ["nob"]
[plant]
nitritation_activity = { points = [[2, 1.0], [7, 0.75]] }
influent.temperature = { points = [[3, 25], [4, 10], [5, 10], [6, 25]] }
"""


def test_a_short_study_meets_the_targets(cli, tmp_path):
    (tmp_path / "short.toml").write_text(SHORT)
    done = cli("study", tmp_path / "short.toml", "--json", "--seed", 7, "--out", tmp_path)
    figures = json.loads(done.out)["strategies"]
    fixed, measured, estimated, ideal = (
        figures[name] for name in ("fixed-split", "measured", "estimated", "ideal")
    )
    assert measured["in_band_fraction"] >= 0.9
    # Its first day goes to learning what the nitritation tanks held.
    assert estimated["in_band_fraction"] >= 0.7
    assert fixed["in_band_fraction"] < 0.6
    assert measured["tn_removal_fraction"] >= max(0.8, ideal["tn_removal_fraction"] - 0.015)
    assert max(measured["peak_no2"], estimated["peak_no2"]) < 250
    assert (tmp_path / "nob.png").stat().st_size


def test_the_simulated_line_recovers_from_a_week_without_feed(tmp_path):
    stop = "influent.ss = { points = [[1, 30], [1.1, 300], [8, 300], [8.1, 30]] }"
    (tmp_path / "stop.toml").write_text(SHORT + stop)
    study = load_scenario(tmp_path / "stop.toml", {"days": 12})
    run = study.simulate("measured")
    held = [
        do for day, do in zip(run.days, run.series["nitritation_do"], strict=True) if 2 < day < 8
    ]
    assert max(held) < 0.2
    assert run.figures["nitrate_yield"] < 0.05
    assert run.figures["peak_no2"] < 250
    assert 1.15 <= run.series["nitrite_ratio"][-1] <= 1.45


def test_a_record_shapes_the_liquor(tmp_path):
    (tmp_path / "lab.csv").write_text("time (d),NH4\n0,10\n1,30\n2,10\n3,30\n")
    (tmp_path / "own.toml").write_text(SHORT + '[influent_file]\npath = "lab.csv"\nnh4 = "NH4"')
    nh4 = load_scenario(tmp_path / "own.toml", {}).shaped()[0].plant.influent.nh4
    assert nh4.at(1) == pytest.approx(3 * nh4.at(2))
    assert 500 < nh4.at(0.5) < 600


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('AdjustmentNO2 = "PNA1.AdjustmentNO2"', "", "the study needs AdjustmentNO2"),
        ('"PNA1.Inflow"', '"PNA1.Inflo"', 'no signal "PNA1.Inflo"'),
        ("[plant]", '[plant]\noxygen_affinity = "nob"', "list it in oxygen_affinities"),
        ('mode = "Auto"', 'mode = "Advisory"', '"Auto"'),
        (
            "mean = 600, waves = [{ amplitude = 300",
            "mean = 0, waves = [{ amplitude = 0",
            "no nitrogen",
        ),
    ],
)
def test_a_mistake_gets_one_message(cli, tmp_path, old, new, message):
    text = find_scenario("anammox-upsets").read_text(encoding="utf-8")
    assert old in text
    (tmp_path / "mine.toml").write_text(text.replace(old, new), encoding="utf-8")
    done = cli("study", tmp_path / "mine.toml", "--out", tmp_path)
    assert done.status == 2
    assert message in done.err
