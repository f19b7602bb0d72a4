"""Two ditches and a laboratory, whose history a test writes in a few lines."""

import io
from datetime import datetime
from unittest.mock import patch
from zoneinfo import ZoneInfo

import openpyxl

from supervisor.config.load import load_config
from supervisor.engine.engine import catalog_of
from supervisor.model.results import Entry, Result
from supervisor.reports.period import Records
from supervisor.reports.reporter import make_report
from supervisor.store.state import lab_record
from tests.supervisor.reports.test_daily import Page
from tests.supervisor.store.bench import Bench

TOKYO = ZoneInfo("Asia/Tokyo")
PLANT = """
[plant]
name = "川辺町浄化センター"
timezone = "Asia/Tokyo"

[devices.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"

[units.OD1]
kind = "intermittent"
description = "1系"
aeration = { timer = { on_min = 30, off_min = 30 } }
roles = { DO = "DO1", Blower = ["R1", "R2"] }

[units.OD2]
kind = "intermittent"
aeration = { timer = { on_min = 30, off_min = 30 } }
roles = { DO = "DO2", Blower = "R3", Energy = "Meter" }

[tags]
DO1 = { device = "plc", register = 40001 }
DO2 = { device = "plc", register = 40002 }
R1 = { device = "plc", register = 40003, description = "No.1ロータ" }
R2 = { device = "plc", register = 40004 }
R3 = { device = "plc", register = 40005 }
Meter = { device = "plc", register = 40006 }
SS = { device = "plc", register = 40007, units = "mg/L", description = "SS", limits = { high = 40, discharge = true } }
TN = { manual = true, units = "mg/L", description = "T-N", limits = { high = 20, discharge = true, flow = 1000 } }
PH = { manual = true, description = "pH", limits = { low = 5.8, high = 8.6, discharge = true } }
MLSS = { manual = true, units = "mg/L" }
MORE

[reports]
blower_kw = { OD1 = [10, 6], OD2 = 99 }
price_per_kwh = 20
currency = "JPY"
"""  # noqa: E501


def at(when):
    return datetime.fromisoformat(when).replace(tzinfo=TOKYO).timestamp()


def entry(tag, when, value, qualifier="", **rest):
    day_only = len(when) == 10
    result = Result(at(f"{when} 12:00" if day_only else when), value, qualifier, day_only)
    return Entry(tag, result, "aiko", **rest)


class Ditches(Bench):
    def __init__(self, folder, tags="", reports=""):
        folder.mkdir(exist_ok=True)
        self.path = folder / "plant.toml"
        self.path.write_text(PLANT.replace("MORE", tags) + reports, encoding="utf-8")
        self.config = load_config(self.path)
        super().__init__(self.config.plant.data_dir, catalog_of(self.config))
        self.totals = {}

    def enter(self, *entries):
        with self.state.write() as connection:
            lab_record.append(connection, entries, 1)

    def hours(self, first, count, lost=False, ss=10.0):
        """Air for a quarter of each hour, or none if it is lost, against the timer's half."""
        air = 0 if lost else 1
        each = {"AirHours": air / 4, "TimerAirHours": 0.5, "WatchedHours": 1, "AirStarts": 2 * air}
        each |= {"TimerAirStarts": 1, "LostAirHours": 0.5 * lost}
        rises = {f"{unit}.{name}": rise for unit in ("OD1", "OD2") for name, rise in each.items()}
        # R1 runs whenever there is air, and R2 for half of that. OD2 draws 9 kW, or 1 to mix.
        rises |= {"OD1.AirHours1": air / 4, "OD1.AirHours2": air / 8}
        rises |= {"OD1.AirStarts1": 2 * air, "OD1.AirStarts2": air}
        rises |= {"OD2.MeteredEnergy": 1 + 2 * air, "OD2.MeteredAirEnergy": 2.25 * air}
        self.totals = dict.fromkeys(rises, 0.0) | self.totals
        self.record(at(first), **self.totals)
        for hour in range(count):
            self.totals = {name: self.totals[name] + rise for name, rise in rises.items()}
            self.record(at(first) + hour * 3600 + 3500, **self.totals, SS=ss, DO1=1.2, DO2=0.8)
        self.pack()

    def made(self, period, day, form, **options):
        day = datetime.fromisoformat(day).date()
        with patch("time.time", lambda: at("2027-06-01")):
            return make_report(
                Records(self.archive, self.config, self.catalog), period, day, form, **options
            )

    def text(self, period="monthly", day="2026-06-01", **options):
        return Page(self.made(period, day, "html", **options).content.decode()).text

    def book(self, period="monthly", day="2026-06-01", **options):
        return openpyxl.load_workbook(io.BytesIO(self.made(period, day, "xlsx", **options).content))
