"""A small plant's history, written without threads or waiting."""

import math
import secrets
from datetime import UTC, datetime

from drivers.reading import Reading
from supervisor.config.history import HistoryConfig
from supervisor.config.model import Config
from supervisor.model.catalog import PLANT, Catalog, DataType, Group, Point
from supervisor.model.plant_state import Event, EventKind, PlantState
from supervisor.reports.reporter import Reporter
from supervisor.store.archive import Archive
from supervisor.store.database import HISTORY, STATE, Database
from supervisor.store.history.recorder import Recorder
from supervisor.store.state.journal import Journal
from supervisor.store.store import Store
from supervisor.store.upkeep.jobs import Upkeep

T0 = datetime(2026, 4, 1, tzinfo=UTC).timestamp()
DAY = 86400
EVER = (-math.inf, math.inf)
CATALOG = Catalog(
    "Riverside",
    {},
    {
        "DO": Point("DO", PLANT, Group.MEASUREMENTS, "Oxygen", units="mg/L", tag=True),
        "NH4": Point("NH4", PLANT, Group.MEASUREMENTS, "Ammonium", units="mg/L", tag=True),
        "Mode": Point("Mode", PLANT, Group.SETTINGS, "", DataType.CHOICE),
        "Busy": Point("Busy", PLANT, Group.DIAGNOSTICS, "", recorded=False),
    },
    {},
)


def plant_state(utc_s, **values):
    readings = {k: v if isinstance(v, Reading) else Reading(v, utc_s) for k, v in values.items()}
    return PlantState(utc_s, readings, {}, {})


def event(utc_s, message, kind=EventKind.AUDIT, owner=PLANT, source="Mode", **rest):
    return Event(utc_s, kind, owner, source, message, **rest)


def store_in(folder, catalog=CATALOG, **config):
    return Store(HistoryConfig(**config), folder, catalog, UTC)


async def values_of(store, point="DO"):
    return [sample.value for sample in (await store.history.samples(point, *EVER, 10**6))[0]]


async def messages_of(store):
    return [one.message for one in (await store.history.events(*EVER, 10**6))[0]]


class Bench:
    def __init__(self, folder, catalog=CATALOG):
        folder.mkdir(exist_ok=True)
        self.folder, self.catalog, run = folder, catalog, secrets.randbits(63)
        self.state, self.history = Database(folder, STATE), Database(folder, HISTORY)
        self.journal = Journal(self.state, run, folder / "backups")
        self.recorder = Recorder(self.history, catalog, run, folder / "backups")
        self.archive = Archive(self.state, self.history, recorder=self.recorder)

    def __enter__(self):
        self.journal.open()
        self.recorder.ensure_open()
        return self

    def __exit__(self, *_):
        self.log()
        self.journal.close(30)
        self.history.close()

    def record(self, utc_s, **values):
        self.recorder.record(plant_state(utc_s, **values))

    def note(self, *events):
        self.journal.commit({}, events).result()

    def log(self):
        self.recorder.gather()
        self.recorder.write_log()

    def pack(self):
        self.log()
        self.recorder.pack()
        self.recorder.trim_log(None)

    def run(self, job, utc_s, zone=UTC, **history):
        plant = {"name": "Riverside", "timezone": str(zone), "data_dir": self.folder}
        config = Config(plant=plant, history=history)
        report = Reporter(self.archive, config, self.catalog, None).keep_daily
        upkeep = Upkeep(config.history, (self.state, self.history), self.archive, zone, report)
        upkeep.jobs[job](datetime.fromtimestamp(utc_s, zone))

    def samples(self, point="DO", start_s=-math.inf, end_s=math.inf):
        return list(self.archive.every_sample(point, start_s, end_s))
