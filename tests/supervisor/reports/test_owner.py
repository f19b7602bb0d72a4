"""Effluent, load and benefit, from a plant whose true figures can be worked out by hand."""

import csv
import io
import math
import shutil
import subprocess
from datetime import date, datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from drivers.memory import MemoryDriver
from drivers.reading import Reading
from supervisor.config.load import load_config
from supervisor.engine.engine import Engine
from supervisor.model.action import Action
from supervisor.model.catalog import UserRole
from supervisor.reports.benefit import rises
from supervisor.reports.period import Records
from supervisor.reports.reporter import Reporter, make_report
from supervisor.translation import translate
from tests.supervisor.reports.test_daily import Page
from tests.supervisor.store.bench import T0, Bench
from tests.support import need

FORMULA = '=HYPERLINK("http://127.0.0.1/","x")'
PLANT = f"""
[plant]
name = '=1+1 <b>川辺</b>'
timezone = "Asia/Tokyo"
period_s = 300

[devices.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"

[tags]
DO = {{ device = "plc", register = 40001 }}
Step = {{ device = "plc", register = 40002 }}
Air = {{ device = "plc", register = 40003 }}
Flow = {{ device = "plc", register = 40004, units = "m3/h", description = '{FORMULA}' }}
"+Level" = {{ device = "plc", register = 40006, units = "@m", description = "<r><t>x</r>" }}

[tags.TN]
device = "plc"
register = 40005
units = "mg/L"
limits = {{ high = 20, seasons = [{{ from = "12-01", to = "03-30", high = 30 }}], discharge = true, flow = "Flow" }}

[tags.LabTN]
manual = true
units = "mg/L"
limits = {{ high = 20, discharge = true, flow = 1000 }}

[units.T1]
kind = "sbr"
react_min = 240
phases = {{ react = [20], settle = [30] }}
aeration = {{ timer = {{ on_min = 30, off_min = 30 }} }}
roles = {{ DO = "DO", Phase = "Step", Blower = "Air" }}

[reports]
blower_kw = {{ T1 = 7.5 }}
price_per_kwh = 20
currency = "JPY"
"""  # noqa: E501
TOKYO = ZoneInfo("Asia/Tokyo")
START_S = datetime(2026, 3, 30, tzinfo=TOKYO).timestamp()
DAY = date(2026, 3, 31)


def readings(minute):
    """Four cycles a day. Each reacts for 4 h with 20 min of air an hour, then draws for 1 h."""
    hour = minute // 60
    reacts, draws = hour % 6 < 4, hour % 6 == 5
    air = reacts and minute % 60 < 20
    tn = 25 if hour % 24 == 11 else 10 if draws else 2 + minute % 15 / 5
    step = 20 if reacts else 30
    return {"DO": 2 * air, "Step": step, "Air": air, "Flow": 60 * draws, "TN": tn, "+Level": hour}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """30 and 31 March. A result of 35, sampled on the 30th, is entered a day later."""
    path = tmp_path_factory.mktemp("owner") / "plant.toml"
    path.write_text(PLANT)
    config = load_config(path)
    driver = MemoryDriver(config.polled_tags)
    engine = Engine(config, {"plc": driver})
    entries = {24 * 60 + 600: 350, 24 * 60 + 605: 35}  # a slip, then its correction
    with Bench(config.plant.data_dir, engine.catalog) as bench:
        for minute in range(0, 2 * 24 * 60, 5):
            utc_s = START_S + minute * 60
            driver.update({name: float(x) for name, x in readings(minute).items()}, utc_s)
            engine.step(minute * 60.0, utc_s)
            if minute in entries:
                sampled_s = START_S + 9 * 3600
                action = Action("LabTN", entries[minute], FORMULA, UserRole.operator, "", sampled_s)
                prepared = engine.prepare(action)
                bench.journal.commit({}, [], prepared.plan.entries).result()
                engine.apply(prepared)
            if minute == 24 * 60 + 610:
                engine.act(Action("LabTN.AboveLimit.Acknowledge", True, FORMULA, UserRole.operator))
            bench.state_now = engine.plant_state()
            bench.recorder.record(bench.state_now)
            if bench.state_now.events:
                bench.note(*bench.state_now.events)
        bench.pack()
        bench.config, bench.path = config, path
        yield bench


def made(plant, period, form, day=DAY, **options):
    return make_report(
        Records(plant.archive, plant.config, plant.catalog), period, day, form, **options
    )


def columns_of(rows):
    """By name and label: the cells, then the maximum, minimum, mean and total."""
    top = next(n for n, row in enumerate(rows) if row[0] in ("Time", "Date"))
    end = next(n for n, row in enumerate(rows) if row[0] == "Total") + 1
    columns = list(zip(*rows[top:end], strict=True))[1:]
    return {(name, label or ""): list(cells) for name, label, _, *cells in columns}


def sheet_of(report):
    return list(openpyxl.load_workbook(io.BytesIO(report.content))["Full table"].values)


@pytest.mark.parametrize(
    "said",
    [
        "Beyond the limit in 1 of 24 hours. The limit is 20 or less.",
        "The load was 3.3 kg.",  # (3 × 10 + 25) mg/L × 60 m3; the day's means would give 1.1
        "35 mg/L The last result was beyond the limit. The limit is 20 or less.",
        "The last result was 35, sampled at 2026-03-30 09:00. The load was 35 kg.",
        "Used 5.33 39.98 799.5 As-found timer 8 60 1,200",
        "Saved against the timer (33%) 2.67 20.02 400.5",
        "a comparison with a stated baseline",
        "as-found timer (30 min on, 30 min off)",
        "Time ratio 0.5 ",
    ],
)
def test_the_daily_report_leads_with(plant, said):
    assert said in Page(made(plant, "daily", "html").content.decode()).text.partition("Raised")[0]


def test_a_month_follows_the_season_and_dates_a_result_by_its_sample(plant):
    text = Page(made(plant, "monthly", "html").content.decode()).text
    assert "Beyond the limit in 1 of 48 hours." in text
    assert "2026-03-01– The limit is 30 or less. 2026-03-31– The limit is 20 or less." in text
    assert "Beyond the limit in 1 of 1 results." in text
    month = columns_of(sheet_of(made(plant, "monthly", "xlsx")))
    assert month["TN", "Upper discharge limit"][29:31] == [30, 20]
    assert month["LabTN", ""][28:31] == [None, 35, None]


def test_a_months_row_is_its_days_total(plant):
    day, month = (columns_of(sheet_of(made(plant, each, "xlsx"))) for each in ("daily", "monthly"))
    amounts = [key for key, cells in day.items() if cells[-1] is not None]
    assert len(day["TN", ""]) == 24 + 4 and len(month["TN", ""]) == 31 + 4 and len(amounts) >= 9
    assert [month[key][30] for key in amounts] == pytest.approx([day[key][-1] for key in amounts])


def exported(cli, plant, first, *options):
    status, out, err = cli("export", plant.path, "--from", first, "--to", DAY, *options)
    assert status == 0, err
    return list(csv.DictReader(io.StringIO(out.lstrip("\ufeff"))))


@pytest.mark.parametrize(
    ("period", "first", "interval"), [("daily", DAY, "1h"), ("monthly", "2026-03-01", "1d")]
)
@pytest.mark.parametrize("opened", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_workbook_matches_the_export(plant, cli, tmp_path, period, first, interval, opened):
    path = tmp_path / "report.xlsx"
    assert (
        cli(
            "report", plant.path, "--date", str(DAY)[: 10 if period == "daily" else 7], "-o", path
        ).status
        == 0
    )
    if opened:  # LibreOffice reads it, and saves what it understood
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        command = [need(shutil.which("soffice"), "LibreOffice"), profile, "--headless"]
        command += ["--convert-to", "xlsx", "--outdir", tmp_path / "saved", path]
        subprocess.run(command, check=True, capture_output=True, timeout=200)
        path = tmp_path / "saved/report.xlsx"
    book = openpyxl.load_workbook(path)
    columns = columns_of(list(book["Full table"].values))

    means = exported(cli, plant, first, "--interval", interval)
    for key, heading in {("TN", ""): "TN (mg/L)", ("Flow", FORMULA): "Flow (m3/h)"}.items():
        rows = [float(row[heading]) if row[heading] else None for row in means]
        some = [value for value in rows if value is not None]
        closing = [max(some), min(some), sum(some) / len(some), None]
        assert columns[key] == pytest.approx(rows + closing)
    hours = [row for row in exported(cli, plant, first, "--interval", "1h") if row["TN (mg/L)"]]
    load_kg = sum(float(row["TN (mg/L)"]) * float(row["Flow (m3/h)"]) / 1000 for row in hours)
    assert columns["TN", "Load (concentration × flow)"][-1] == pytest.approx(load_kg)
    air = [float(row["Value"]) for row in exported(cli, plant, first, "--point", "T1.AirHours")]
    assert columns["T1", "Air given"][-1] == pytest.approx(air[-1] - air[0])

    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.value]
    assert not [cell for cell in cells if cell.data_type in "fe" or cell.hyperlink]
    texts = {cell.value.strip() for cell in cells if cell.data_type == "s"}
    assert {FORMULA, "+Level", "@m", "<r><t>x</r>"} <= texts
    assert book.worksheets[0]["A1"].value.startswith("=1+1 <b>川辺</b>")
    assert FORMULA in [row[-1] for row in book["Alarms"].values]


async def test_the_page_is_given_the_latest_values_and_a_report_without_names(plant):
    reporter = Reporter(plant.archive, plant.config, plant.catalog, lambda: plant.state_now)
    overview = await reporter.overview()
    assert [(each.point, each.value, each.high, each.within) for each in overview.effluent] == [
        ("TN", 10, 20, True),
        ("LabTN", 35, 20, False),
    ]
    (benefit,) = overview.benefits
    assert benefit.timer == pytest.approx((16, 120, 2400))
    assert benefit.saved_percent == pytest.approx(100 / 3, abs=0.1)
    private = Page(made(plant, "monthly", "html").content.decode()).text
    assert "HYPERLINK" in private.partition("Raised")[2]
    public = await reporter.report("monthly", DAY, "html", "ja")
    text = Page(public.content.decode()).text
    assert text.count("HYPERLINK") == 1  # as the heading of Flow, and not as the user
    assert translate("Monthly report", "ja") in text
    assert await reporter.report("daily", date(2026, 1, 1), "xlsx") is None


def test_a_running_total_that_begins_again_loses_and_invents_nothing(tmp_path):
    with Bench(tmp_path) as bench:
        totals = {-0.5: 99, 0.2: 100, 0.9: 101, 1.1: 102, 1.3: 0, 1.9: 3, 3.5: 3, 3.6: 4}
        for hour, total in totals.items():
            bench.record(T0 + hour * 3600, DO=Reading(total, T0 + hour * 3600))
        edges_s = [T0 + hour * 3600 for hour in range(5)]
        found = rises(Records(bench.archive, None, None), "DO", edges_s)
    assert found == pytest.approx([2, 4, math.nan, 1], nan_ok=True)


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
def test_a_day_on_which_the_clocks_change_has_a_row_for_each_hour(cli, config, bench, day, hours):
    bench.record(datetime(day.year, day.month, day.day, 12, tzinfo=TOKYO).timestamp(), DO=1.0)
    bench.log()
    assert cli("report", config, "--date", day, "-o", config.with_name("r.XLSX")).status == 0
    with config.with_name("r.XLSX").open("rb") as file:
        rows = openpyxl.load_workbook(file).worksheets[0].values
    assert sum(isinstance(row[0], datetime) for row in rows) == hours
