"""No text that an operator reads lacks its Japanese. `python -m tools.catalogue` lists the gaps."""

import random
import re
import warnings
from contextlib import suppress

import pytest

from drivers.memory import MemoryDriver
from drivers.reading import Status
from simulators.plant import Plant, PlantConfig
from supervisor.cli.demo_plant import CONFIG
from supervisor.config.load import load_config
from supervisor.config.toml import load_toml
from supervisor.engine.engine import Engine, catalog_of
from supervisor.model.action import Action, Refused
from supervisor.model.catalog import UserRole
from supervisor.opcua.exports.alarm_list import example_config
from supervisor.shipped import SHIPPED
from supervisor.studies.output import draw
from supervisor.studies.study import Panel, Plot
from supervisor.translation import Units, Verbatim, entries, translate
from supervisor.translation.phrasebook import HOLE
from supervisor.web.present import STATUS_WORDS
from tests.support import need
from tools import catalogue
from tools.extraction import in_python

# What a Japanese text keeps in Latin letters: ids, keys, commands, formulas and units.
NOT_WORDS = re.compile(
    r"`[^`]*`|\w*[._/]\w[\w./]*|\b(pH|True|False|min|kg|kWh|nan|inf|ms|Low|High|damaged/)(?!\w)",
    re.ASCII,
)


def left_in_english(texts, names=()):
    left = {}
    for text in texts:
        if not isinstance(text, Verbatim):
            japanese = translate(text, "ja")
            words = re.findall(r"[A-Za-z]*[a-z]{2}[A-Za-z0-9]*", NOT_WORDS.sub("", japanese))
            if unknown := tuple(word for word in words if word not in names):
                left[unknown] = japanese
    return sorted(left.values())


def test_the_check_finds_english():
    assert left_in_english(["Dissolved oxygen", "Cleared: The moon has set."]) == [
        "復旧：「The moon has set」は解消しました。"
    ]


def test_what_became_of_an_import_is_translated():
    fates = "3 entered, 1 refused, 2 already in force, 4 older than the value in force"
    assert left_in_english([f"Laboratory results from lab.csv: {fates}"]) == []


# Words that mislead a plant's operator, or name one thing twice, and what to write instead.
AVOIDED = {
    "フォールバック": "代替運転",
    "日齢": "SRT",
    "曝気要求": "曝気指令",
    "限度": "基準値",
    "接続中": "通信正常",
    "導入前のタイマ": "従来タイマ",
    "既定値で運転しています": "運転状態は確認できません",
}


def test_the_japanese_keeps_to_the_words_of_a_plant():
    texts = [*entries("ja").values(), *entries("ja", "page").values()]
    found = [(text, AVOIDED[word]) for text in texts for word in AVOIDED if word in text]
    assert found == []


@pytest.mark.parametrize(
    ("english", "japanese"),
    [
        ("21.5 mg/L, against a limit of 20", "21.5 mg/L（基準値20 mg/L）"),
        (">50 mg/L, against a limit of 20", ">50 mg/L（基準値20 mg/L）"),
        ("310 m3/d, against a limit of 300", "310 m³/日（基準値300 m³/日）"),
        ("9.1, against a limit of 8.6", "9.1（基準値8.6）"),
        ("U.Settle changed from 30 min to 40 min", "U.Settle を30 分から40 分に変更しました"),
        (Units("JPY"), "円"),
        (Units("m3/min"), "m³/分"),
        (Units("mg/L"), "mg/L"),
    ],
)
def test_units_and_limits_are_written_as_a_japanese_plant_writes_them(english, japanese):
    assert translate(english, "ja") == japanese


def test_texts_are_found_however_the_source_spells_them():
    source = '''
def step(do, why):
    """Not for operators."""
    log.info("Nor is this.")
    side = "above" if do > 1 else "below"
    t("Mean"), Role("FeedFlow", ""), {"key": "Value"}
    return f"{why} The DO is {do:.1f} mg/L, {side} the limit. " "Check it.", f", but {why} is odd"
'''
    assert set(in_python(source)) == {
        "Mean",
        "Feed flow",
        "The DO is {0:n} mg/L, above the limit",
        "The DO is {0:n} mg/L, below the limit",
        "Check it",
        "but {0} is odd",
    }


def test_every_text_in_the_source_has_a_translation():
    japanese = catalogue.read("ja")
    needed = catalogue.wanted()
    assert len(needed) > 1000
    assert [key for key in needed if catalogue.problem(japanese.get(key[1], key[0]))] == []


def test_every_entry_is_found_again_with_its_holes_filled():
    """So none is hidden by another, and none puts a figure in another's place."""

    def filled(text):
        return HOLE.sub(lambda hole: f"{int(hole[1]) + 1}1.5", text)

    wrong = [
        (english, translate(filled(english), "ja"))
        for english, japanese in entries("ja").items()
        if re.search("[a-z]{2}", HOLE.sub("", english))
        and translate(filled(english), "ja") != filled(japanese)
    ]
    assert wrong == []


def test_a_comment_stays_as_it_was_written_even_in_the_products_own_words():
    chance, known = random.Random(1), [each for each in entries("ja") if not HOLE.search(each)]
    for _ in range(200):
        joints = chance.choices([", ", ". ", ": ", " and ", "; ", " (a) ", ' "b" '], k=3)
        comment = "".join(chance.choice(known)[:45] + joint for joint in joints).strip()
        changed = translate(f"T1.Mode changed from Auto to Manual ({comment})", "ja")
        assert changed == f"T1.Mode を自動から手動に変更しました（{comment}）"
        noted = translate(f'T1.Low.Comment set to "{comment}"', "ja")
        assert noted == f"T1.Low.Comment を「{comment}」にしました"


def declared_texts(catalog):
    for point in catalog.points.values():
        yield from (point.description, *point.choices)
    for alarm in catalog.alarms.values():
        yield from (alarm.happened, alarm.action)
    for owner in catalog.owners.values():
        yield owner.description
        yield from (loop.description for loop in owner.loops)
        yield from (trend.title for trend in owner.trends)


def test_all_that_a_unit_of_each_kind_declares_is_translated():
    config = example_config()
    names = {*config.devices, *config.units, *config.tags}
    assert left_in_english(declared_texts(catalog_of(config)), names) == []
    assert left_in_english(STATUS_WORDS[status] for status in Status) == []


def troubled_demo(days, seed):
    """All that the demo plant says while sensors fail, links drop and a user tries everything."""
    chance, config = random.Random(seed), load_config(CONFIG)
    plant = Plant(load_toml(SHIPPED / "simulators" / "demo.toml", PlantConfig))
    drivers = {
        name: MemoryDriver(
            [tag for tag, polled in config.polled_tags.items() if polled.device == name],
            plant.write,
        )
        for name in config.devices
    }
    engine, step_s = Engine(config, drivers, speed=2400), 120
    writable = [each for each in engine.catalog.points.values() if each.writer is not None]
    modes = [each.id for each in writable if each.id.endswith(".Mode")]
    said, faults, lost = set(declared_texts(engine.catalog)), {}, None
    for step in range(days * 86400 // step_s):
        t_s, utc_s, shown = step * step_s, 1.7e9 + step * step_s, plant.read()
        if step % 180 == 0:
            tags = chance.sample(sorted(set(config.polled_tags) & set(shown)), 6)
            faults = {tag: chance.choice([float("nan"), -1e6, 0, 0.5, 2, 1e6]) for tag in tags}
            lost = chance.choice([*drivers, *[None] * 8])
        for name, driver in drivers.items():
            driver.update(shown | {tag: shown[tag] * by for tag, by in faults.items()}, utc_s)
            if name == lost:
                driver.disconnect(utc_s)
        engine.step(t_s, utc_s)
        point = chance.choice(writable)
        value = chance.choice([0, 1, 1, 2, 0.5, 1e9, float("nan"), "確認"])
        actions = [(point.id, value)] if point.writer <= UserRole.operator else [(point.id, -1e9)]
        if step % 90 == 0:
            actions += [(mode, chance.choice([0, 1, 2, 2, 2])) for mode in modes]
            actions += [(each.id, 0) for each in writable if each.id.endswith(".Maintenance")]
        for name, value in actions:
            with suppress(Refused):
                engine.act(Action(name, value, "花子", chance.choice([*UserRole, 2, 2])))
        state = engine.plant_state()
        said.update(event.message for event in state.events)
        said.update(state.texts.values(), (each.reason for each in state.values.values()))
        plant.advance(step_s)
    return said, {*config.devices, *config.units}


@pytest.mark.slow
def test_all_that_the_demo_plant_says_in_trouble_is_translated():
    said, names = troubled_demo(days=4, seed=1)
    assert len(said) > 2000
    assert left_in_english(said, names) == []


@pytest.mark.slow
def test_a_plot_has_the_glyphs_for_a_japanese_name(tmp_path):
    from matplotlib import font_manager

    need("Noto Sans CJK JP" in font_manager.get_font_names(), "fonts-noto-cjk")
    plot = Plot("冬", "冬の曝気", "Day", [Panel("亜硝酸化率", {"a": ([0, 1], [0, 1])})])
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each missing glyph
        assert draw(plot, tmp_path).exists()
