"""The thread that writes history.db."""

import time
from collections.abc import Callable
from contextlib import closing, suppress

from supervisor.store import files
from supervisor.store.database import STATE
from supervisor.store.history import recorder as recording
from supervisor.store.history.ageing import Cap
from supervisor.store.history.recorder import Recorder
from supervisor.store.worker import Failure, Worker

_STUCK_S = 60.0  # no healthy round takes so long


class Historian(Worker):
    def __init__(
        self, recorder: Recorder, max_bytes: int, forwarded_up_to: Callable[[], int] | None
    ) -> None:
        super().__init__()
        self.set_aside = ""  # looked up here, so that the cycle never waits for the disk
        self._recorder, self._forwarded_up_to = recorder, forwarded_up_to
        self._cap = Cap(recorder.database, max_bytes)
        self._failure = Failure("Cannot record")
        self._round_at = time.monotonic()

    @property
    def trouble(self) -> str:
        stuck = time.monotonic() - self._round_at > _STUCK_S
        busy = self._recorder.database.damage or "the disk does not answer"
        why = self._failure.why or (busy if stuck else "")
        return why and f"Samples are not being recorded: {why}."

    def open(self) -> None:
        """Control goes on without history, so only a format that is too new stops the start."""
        try:
            self._recorder.ensure_open(hurried=True)
        except OSError as error:
            self._failure.note(error)
        self._look_for_damaged_files()
        self._round_at = time.monotonic()
        self.start()

    def run(self) -> None:
        last = False
        with closing(self._recorder.database):
            while not last:
                last = self.stopping.wait(self._round_at + recording.LOG_EVERY_S - time.monotonic())
                self._round_at = time.monotonic()
                with self._failure:
                    self._write(last)
                self._look_for_damaged_files()
                # Even making room needs disk space. The next round reports a full disk.
                with self._failure, suppress(OSError):
                    self._make_room()

    def _make_room(self) -> None:
        while not (self.stopping.is_set() or self._recorder.log_due) and self._cap.step():
            pass

    def _write(self, last: bool) -> None:
        recorder = self._recorder
        recorder.gather()
        recorder.ensure_open()
        self._cap.require_room()
        recorder.write_log()
        if packing := recorder.pack_due and not last:
            recorder.pack()
        if packing or self._forwarded_up_to:
            recorder.trim_log(self._forwarded_up_to() if self._forwarded_up_to else None)
        self._failure.end(f"Recording again. Samples lost since the start: {recorder.lost}.")

    def _look_for_damaged_files(self) -> None:
        data_dir = self._recorder.database.path.parent
        with suppress(OSError):
            names = files.set_aside(data_dir)
            said = f"{data_dir / files.DAMAGED} holds {', '.join(names[-10:])}." if names else ""
            if any(name.startswith(STATE) for name in names):
                said += " Settings that could not be read are back at the configured values."
            self.set_aside = said
