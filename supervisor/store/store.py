"""Everything that the service keeps, behind one object that never holds up the cycle."""

import asyncio
import logging
import secrets
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from datetime import tzinfo
from pathlib import Path
from typing import Self

from supervisor.config.history import HistoryConfig
from supervisor.errors import RunError
from supervisor.model.catalog import Catalog
from supervisor.model.plant_state import Event
from supervisor.model.results import Entry
from supervisor.store import files
from supervisor.store.archive import Archive, ThreadedHistory
from supervisor.store.central import Central
from supervisor.store.database import HISTORY, STATE, Database, cause
from supervisor.store.history.recorder import Recorder
from supervisor.store.state.journal import Changes, Journal
from supervisor.store.upkeep.jobs import Job, Upkeep

logger = logging.getLogger(__name__)

COMMIT_WAIT_S = 10.0
_URGENT_WAIT_S = 2.0
_STALLED = "the disk does not answer"
_STOP_WAIT_S = 20.0
_INTERRUPT_WAIT_S = 2.0  # for work that can be cut short without harm


class Store:
    """Entering it locks the data folder, opens the files and starts the threads that write."""

    def __init__(
        self,
        config: HistoryConfig,
        data_dir: Path,
        catalog: Catalog,
        zone: tzinfo,
        nightly_report: Job | None = None,
    ) -> None:
        self.saved: Mapping[str, str] = {}
        self.lab_record: list[Entry] = []  # as it was at the start
        self._data_dir = data_dir
        run = secrets.randbits(63)
        backup_dir = config.backup_dir or data_dir / files.BACKUPS
        state, history = Database(data_dir, STATE), Database(data_dir, HISTORY)
        self._journal = Journal(state, run, backup_dir)
        central = config.central
        self._central = Central(central, catalog.plant_name, state, history) if central else None
        forwarded = self._central.forwarded_up_to if self._central else None
        max_bytes = config.max_size_mb * 10**6
        self._recorder = Recorder(history, catalog, run, backup_dir, max_bytes, forwarded)
        self.archive = Archive(state, history, catalog, self._recorder, self._journal.unwritten)
        self.history = ThreadedHistory(self.archive)
        self._upkeep = Upkeep(config, (state, history), self.archive, zone, nightly_report)
        self.record, self.save = self._recorder.record, self._journal.save

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.enter_context(files.holding(self._data_dir))
            stack.push_async_callback(asyncio.to_thread, self._close)
            opening = asyncio.ensure_future(asyncio.to_thread(self._open))
            try:
                await asyncio.shield(opening)
            finally:  # if cancelled, keep the lock until the thread has let go of the files
                await asyncio.wait([opening])
            self._exit = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._exit.aclose()

    def _open(self) -> None:
        try:
            self.saved = self._journal.open()
        except OSError as error:
            raise RunError(
                f"cannot open the saved settings in {self._data_dir} ({cause(error)}). "
                "Check the folder's owner and the free space on its disk."
            ) from error
        try:
            self.lab_record = self.archive.results()
        except OSError as error:  # on a read-only disk; the alarm for that is raised already
            logger.error("Control starts without the laboratory record: %s", cause(error))
        for worker in filter(None, (self._recorder, self._upkeep, self._central)):
            worker.start()

    def _close(self) -> None:
        for worker in filter(None, (self._upkeep, self._central)):
            worker.close(_INTERRUPT_WAIT_S)
        self._journal.close(_STOP_WAIT_S)
        self._recorder.close(_STOP_WAIT_S)
        self.history.close()

    async def commit(
        self,
        changes: Changes,
        events: Sequence[Event],
        urgent: bool = False,
        entries: Sequence[Entry] = (),
    ) -> None:
        """Return once it is on the disk. After an OSError it is not, unless the disk had stalled
        in the middle of this very write. An `urgent` caller waits less long."""
        wait_s = min(COMMIT_WAIT_S, _URGENT_WAIT_S) if urgent else COMMIT_WAIT_S
        if self._journal.stalled_s < wait_s:
            outcome = self._journal.commit(changes, events, entries)
            with suppress(TimeoutError):  # which withdraws the write, if it has not begun
                return await asyncio.wait_for(asyncio.wrap_future(outcome), wait_s)
            outcome.cancel()
        raise OSError(_STALLED)

    def troubles(self) -> Mapping[str, str]:
        stalled = self._journal.stalled_s > 3 * COMMIT_WAIT_S
        unsaved = self._journal.failure.why or (_STALLED if stalled else "")
        saving = unsaved and f"Settings and events are not being saved: {unsaved}."
        found = {
            "Recording": f"{saving} {self._recorder.trouble}".strip(),
            "DatabaseSetAside": self._recorder.set_aside,
            "CentralHistory": self._central.trouble if self._central else "",
            "Upkeep": self._upkeep.trouble,
        }
        return {name: text for name, text in found.items() if text}
