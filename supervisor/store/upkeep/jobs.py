"""The nightly jobs and their schedule. Each job can be repeated or cut short without harm."""

import math
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo

from sqlalchemy import ColumnElement, func, select, true

from drivers.atomic_files import replacing
from supervisor.config.history import HistoryConfig
from supervisor.model.plant_state import EventKind
from supervisor.store import files
from supervisor.store.archive import Archive
from supervisor.store.database import Damaged, Database
from supervisor.store.history import ageing
from supervisor.store.history.recorder import PACK_EVERY_S
from supervisor.store.history.series import DAY_MS, day_start, to_ms
from supervisor.store.tables import chunks, events, points
from supervisor.store.upkeep.backup import back_up
from supervisor.store.worker import Setback, Worker

FIRST_RUN_S = 120.0  # after a start, to make up for a night when the PC was off
RETRY_S = 900.0
MOST_EVENTS = 1_000_000
_STEP_EVENTS = 2000
_CATCH_UP_DAYS = 7
_PAUSE_S = 0.01  # between steps, so that the threads that record and save can use the file
_LAST_PACKING_S = PACK_EVERY_S + 60  # by then, all of the day before is in chunks

Job = Callable[[datetime], None]


class Upkeep(Worker):
    """`jobs` holds them in the order in which they run. The report is made on a higher floor."""

    def __init__(
        self,
        config: HistoryConfig,
        databases: tuple[Database, Database],
        archive: Archive,
        zone: tzinfo,
        report: Job | None = None,
    ) -> None:
        super().__init__()
        self._config, self._archive, self._zone = config, archive, zone
        self._state, self._history = databases
        self._data_dir = self._state.path.parent
        self.jobs: dict[str, Job] = {
            "check of the databases": self._check,
            **({"daily report": report} if report else {}),
            "backup": self._back_up,
            "roll-up": self._roll_up,
            "merging of chunks": self._merge,
            "expiry of events": self._expire_events,
        }
        self._failures = {job: Setback(f"The {job} has failed") for job in self.jobs}

    @property
    def trouble(self) -> str:
        failures = self._failures.values()
        return " ".join(f"{each.heading}: {why}." for each in failures if (why := each.why))

    def run(self) -> None:
        """Waking every `RETRY_S` also lets the schedule follow a clock that has been set."""
        night_s, wait_s, all_due = math.inf, FIRST_RUN_S, True
        while True:
            night_s = min(night_s, self._next_night_s())
            if self.stopping.wait(min(wait_s, night_s - time.time())):
                return
            if time.time() >= night_s:
                night_s, all_due = self._next_night_s(), True
            self.run_jobs(all_due)
            wait_s, all_due = RETRY_S, False

    def _now(self) -> datetime:
        return datetime.fromtimestamp(time.time(), self._zone)

    def _next_night_s(self) -> float:
        """A time that summer time skips comes an hour later, and one that it repeats comes once."""
        now = self._now()
        night = datetime.combine(now.date(), self._config.upkeep_time, self._zone)
        return (night + timedelta(days=night.timestamp() <= now.timestamp())).timestamp()

    def run_jobs(self, all_due: bool) -> None:
        """Unless all are due, only those that failed last time are run."""
        for name, failure in self._failures.items():
            if (all_due or failure.why) and not self.stopping.is_set():
                with failure:
                    self.jobs[name](self._now())
                    failure.end()

    def _repeat(self, step: Callable[[], object]) -> None:
        while step() and not self.stopping.wait(_PAUSE_S):
            pass

    def _check(self, _: datetime) -> None:
        for database in (self._state, self._history):
            with suppress(Damaged):  # its owner sets it aside, under an alarm of its own
                database.check()

    def _back_up(self, now: datetime) -> None:
        if not self._config.backup_days:
            return
        folder = self._config.backup_dir or self._data_dir / files.BACKUPS
        for path in folder.glob(f".nightly-{files.DATE}.partial"):
            shutil.rmtree(path)
        target = folder / f"nightly-{now.date()}"
        if not target.exists():
            back_up(self._data_dir, target, history=self._config.backup_history)
        nightly = folder.glob(f"nightly-{files.DATE}")
        surplus = files.surplus(nightly, self._config.backup_days, now.date())
        # Until someone has seen to a damaged database, one backup from before it must stay.
        for path in surplus[1:] if files.set_aside(self._data_dir) else surplus:
            shutil.rmtree(path)

    def _roll_up(self, now: datetime) -> None:
        now_ms, raw_days = to_ms(now.timestamp()), self._config.raw_days
        raw_ms = self._roll_up_tier(ageing.RAW, raw_days, now_ms)
        minutes_end_ms = now_ms - (raw_days + 1) * DAY_MS
        self._roll_up_tier(ageing.MINUTES, self._config.minute_days - 1, minutes_end_ms)
        self._repeat(lambda: ageing.drop_oldest_unsent(self._history, raw_ms))

    def _merge(self, now: datetime) -> None:
        """Merge each finished day only once: to check it again would read all its chunks."""
        record = self._data_dir / files.MERGED
        over_ms = day_start(to_ms(now.timestamp() - _LAST_PACKING_S))
        recent = range(over_ms - _CATCH_UP_DAYS * DAY_MS, over_ms, DAY_MS)
        listed = record.read_text("ascii", "replace").split() if record.exists() else []
        merged = [day_ms for day_ms in recent if str(day_ms) in listed]
        for day_ms in recent:
            span_s = day_ms / 1000, (day_ms + DAY_MS) / 1000
            if day_ms in merged or not self._archive.has_samples(*span_s):
                continue
            with self._history.read() as connection:
                ids = connection.scalars(select(points.c.id).order_by(points.c.id)).all()
            for at in range(0, len(ids), ageing.STEP_POINTS):
                ageing.merge_day(self._history, ids[at : at + ageing.STEP_POINTS], day_ms)
                if self.stopping.wait(_PAUSE_S):
                    return
            merged.append(day_ms)
            with replacing(record) as draft:
                draft.write_text(" ".join(map(str, merged)), "ascii")

    def _roll_up_tier(self, step_s: int, days: int, now_ms: int) -> int:
        tier = chunks.c.step_s == step_s
        before_ms = ageing.cutoff_ms(self._history, chunks.c.first_ms, days, now_ms, tier)
        self._repeat(lambda: ageing.roll_up_oldest(self._history, step_s, before_ms))
        return before_ms

    def _expire_events(self, now: datetime) -> None:
        days, now_ms = self._config.event_days, to_ms(now.timestamp())
        before_ms = ageing.cutoff_ms(self._state, events.c.time_ms, days, now_ms)
        self._delete_events(events.c.time_ms < before_ms, sys.maxsize)
        # Routine writes to the PLCs go first, so that they do not push out the audit trail.
        for which in (events.c.kind == EventKind.WRITE.value, true()):
            with self._state.read() as connection:
                count = connection.execute(select(func.count()).select_from(events)).scalar_one()
            self._delete_events(which, count - MOST_EVENTS)

    def _delete_events(self, which: ColumnElement[bool], most: int) -> None:
        oldest = select(events.c.id).where(which).order_by(events.c.time_ms)
        for left in range(most, 0, -_STEP_EVENTS):
            some = events.c.id.in_(oldest.limit(min(left, _STEP_EVENTS)))
            if not self._state.delete(events, some) or self.stopping.wait(_PAUSE_S):
                return
