import re
from datetime import UTC, date
from html.parser import HTMLParser
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from drivers.reading import Reading, Status
from supervisor.config.model import Config
from supervisor.control.declare import Mode
from supervisor.model.catalog import (
    AlarmPoint,
    Catalog,
    DataType,
    Group,
    LoopPoints,
    Owner,
    Point,
    Severity,
    Trend,
)
from supervisor.model.plant_state import EventKind
from supervisor.reports import plot
from supervisor.reports.period import Records, day_span
from supervisor.reports.reporter import make_report
from tests.supervisor.store.bench import DAY, T0, Bench, event

NASTY = '"><script>alert(1)</script>'
UNIT = Owner(
    "U",
    "any",
    NASTY,
    (LoopPoints("U", "", ("U.Pattern", "U.Air")),),
    trends=(Trend(NASTY, ("U.DO",)), Trend("Pattern", ("U.Pattern",)), Trend("Idle", ("U.NH4",))),
    report={"time_ratio": "aerobic/anoxic", "aeration_hours": "sum", "age": "mean", "nh4": "mean"},
)
POINTS = [
    Point("U.DO", "U", Group.MEASUREMENTS, NASTY, units=NASTY, tag=True),
    Point("U.NH4", "U", Group.MEASUREMENTS, ""),
    Point("U.Pattern", "U", Group.SETPOINTS, "", DataType.INTEGER),
    Point("U.Air", "U", Group.SETPOINTS, "", DataType.CHOICE),
    Point("U.Mode", "U", Group.SETTINGS, "", DataType.CHOICE),
]
ALARMS = {
    name: AlarmPoint(name, "U", "", "Mend it.", Severity.HIGH)
    for name in ("U.Old", "U.Gone", "U.New")
}
CATALOG = Catalog(NASTY, {"U": UNIT}, {point.id: point for point in POINTS}, ALARMS)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.lines = set(), "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if ("class", "line0") in attributes:
            self.lines.append(dict(attributes)["d"])

    def handle_data(self, text):
        self.text = " ".join([self.text, *text.split()])


def report_of(bench):
    config = Config(plant={"name": "Riverside"})
    made = make_report(Records(bench.archive, config, CATALOG), "daily", date(2026, 4, 1), "html")
    return Page(made.content.decode())


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    def alarm(at_s, source, change, **rest):
        data = {"change": change}
        return event(
            T0 + at_s, "why Mend it.", EventKind.ALARM, "U", source, severity=700, data=data, **rest
        )

    def decision(at_s, message, **data):
        return event(T0 + at_s, message, EventKind.DECISION, "U", "U", data=data)

    folder = tmp_path_factory.mktemp("report")
    with Bench(folder, CATALOG) as bench:
        for minute in range(100):
            utc_s, lost = T0 + 60 * minute, 40 <= minute < 65
            oxygen = Reading(99, utc_s, Status.STALE) if lost else 1 + minute % 2
            mode = Mode.Manual if minute >= 70 else Mode.Auto
            pattern = 4 - (minute >= 30) - (minute >= 80)
            values = {"U.DO": oxygen, "U.Pattern": pattern, "U.Air": 1 + minute % 2, "U.Mode": mode}
            bench.record(utc_s, **values)
        bench.note(
            decision(-5, "yesterday", time_ratio=9, aeration_hours=9),
            decision(
                1790,
                "Too little air",
                time_ratio=100,
                aerobic=240,
                anoxic=0,
                aeration_hours=1.5,
                age=9,
            ),
            decision(
                4000, "On target", time_ratio=0.5, aerobic=80, anoxic=160, aeration_hours=2, age=12
            ),
            decision(5000, "No data", aerobic=9, anoxic=0, age=None),
            alarm(-3 * DAY, "U.Old", "raised"),
            alarm(-DAY, "U.Gone", "raised"),
            alarm(-9, "U.Gone", "cleared"),
            alarm(60, "U.New", "raised"),
            alarm(120, "U.New", "acknowledged", user="aiko"),
            alarm(180, "U.New", "cleared"),
            event(T0 + 4200, NASTY, user="ben"),
            *(event(T0 + 9000, "again", EventKind.SYSTEM) for _ in range(230)),
        )
        return report_of(bench)


@pytest.mark.parametrize(
    "said",
    [
        "Alarms 2 Operator actions 1",
        "Time ratio 2 ratio of the period's totals, from 2 records",
        "Aeration hours (h) 3.5 sum of 2 records Age 10.5 mean of 2 records Nh4 – none recorded",
        "00:30:00 U.Pattern 4 3 Too little air 01:20:00 U.Pattern 3 2 In Manual",
        "1 1.507 2 75%",
        "Idle No Good value in this time",
        "2026-03-29 00:00 Active High U.Old why Not acknowledged",
        "00:01:00 00:03:00 High U.New why 00:02:00 aiko",
        f"01:10:00 ben {NASTY}",
        "30 more are not shown",
    ],
)
def test_the_report_says(page, said):
    assert said in page.text


def test_switching_the_air_is_no_setpoint_step(page):
    assert "U.Air" not in page.text


def test_users_text_stays_text(page):
    assert "script" not in page.tags


def test_states_are_shaded_in_the_status_pages_colours():
    package = Path(plot.__file__).parent.parent
    page_css = (package / "web/static/page.css").read_text()
    on_the_page = dict(re.findall(r"\.shade-(\d) \{ background: (#\w+)", page_css))
    on_the_page["0"] = re.search(r"--card: (#\w+)", page_css)[1]
    template = (package / "reports/base.html").read_text()
    assert dict(re.findall(r"\.shade(\d) \{ fill: (#\w+)", template)) == on_the_page


def test_a_plot_breaks_where_the_data_was_bad(page):
    _legend, oxygen, *_ = page.lines
    assert oxygen.count("M") == 2


def test_a_short_run_fills_its_plots_with_unbroken_lines(page):
    assert "00:00 00:15 00:30 00:45 01:00 01:15 01:30 " in page.text
    *_, pattern = page.lines
    assert pattern.count("M") == 1
    assert max(map(float, re.findall(r"H([\d.]+)", pattern))) > 0.95 * plot.WIDTH


def test_a_value_is_held_as_it_ended_and_not_through_an_outage(tmp_path):
    with Bench(tmp_path, CATALOG) as bench:
        for at_s, pattern in [(0, 2), (0.01, 4), (0.02, 3), (60, 3), (3000, 3), (3060, 3)]:
            bench.record(T0 + at_s, **{"U.Pattern": pattern})
        bench.log()
        *_, line = report_of(bench).lines
    assert line.count("M") == 2
    assert set(re.findall(r"V([\d.]+)", line)) == {f"{plot.HEIGHT:.1f}"}  # 3, the lowest drawn


def test_a_whole_day_is_marked_by_the_plants_clock():
    zone = ZoneInfo("Europe/Berlin")
    span = (*day_span(date(2026, 10, 25), zone), zone)
    ticks = plot.time_ticks(*span)
    assert ticks[:2] == [(0, "00:00"), (round(4 / 25 * plot.WIDTH, 1), "03:00")]
    assert len(ticks) == 9


def test_a_long_span_is_marked_by_date():
    ticks = plot.time_ticks(T0 + 60, T0 + 30 * DAY, UTC)
    assert [label for _, label in ticks[:2]] == ["2026-04-05", "2026-04-09"] and len(ticks) == 7


def test_a_peak_within_a_column_is_drawn():
    (path,) = plot.chart("", {"": [(0, 0), (0, 10), (0, 0)]}, []).lines.values()
    assert "V0.0" in path


@pytest.mark.parametrize("values", [[0, 0], [5e-324, 0], [-1e308, 1e308], [1e9, 1e9 + 1], [-3, -3]])
def test_any_values_stay_inside_the_plot(values):
    drawn = plot.chart("", {"": [(value, value) for value in values]}, [])
    heights = [float(y) for y in re.findall(r" ([^hLM]+)", drawn.lines[""])]
    assert len(heights) == 2 and all(0 <= y <= plot.HEIGHT for y in heights)


def test_a_day_follows_the_plants_clock():
    start_s, end_s = day_span(date(2026, 10, 25), ZoneInfo("Europe/Berlin"))
    assert end_s - start_s == 25 * 3600


def test_the_command_writes_a_day_that_is_on_record(cli, config, bench, monkeypatch):
    monkeypatch.chdir(config.parent)
    bench.note(event(T0, "To Auto", user="aiko"))
    assert cli("report", config, "--date", "2026-04-01")[:2] == (0, "report-2026-04-01.html\n")
    assert (
        "02:00:00 aiko To Auto" in Page(config.with_name("report-2026-04-01.html").read_text()).text
    )
    for day, said in (("2026-04-02", "nothing is on record"), ("April", "write it as")):
        status, _, err = cli("report", config, "--date", day)
        assert status == 2 and said in err
