"""What the store's threads share: how they stop, and how they report a failure."""

import logging
import threading
from contextlib import AbstractContextManager
from dataclasses import dataclass

from supervisor.errors import InputError
from supervisor.store.database import cause

logger = logging.getLogger(__name__)


class Worker(threading.Thread):
    """It is a daemon, so that a disk or a server that hangs cannot keep the process alive."""

    def __init__(self) -> None:
        super().__init__(name=type(self).__name__.lower(), daemon=True)
        self.stopping = threading.Event()

    def close(self, timeout_s: float) -> None:
        self.stopping.set()
        if self.is_alive():
            self.join(timeout_s)


@dataclass
class Setback(AbstractContextManager["Setback", bool]):
    """Catches any error in its `with` block, since none may stop control. It keeps the cause for
    an alarm, and logs only the first error of a series."""

    heading: str
    why: str = ""

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> bool:
        if isinstance(error, Exception):
            self.note(error)
        return isinstance(error, Exception)

    def note(self, error: Exception) -> None:
        if not self.why:
            unforeseen = not isinstance(error, OSError | InputError)
            logger.error("%s: %s", self.heading, cause(error), exc_info=unforeseen)
        self.why = cause(error)

    def end(self, said: str = "") -> None:
        if self.why and said:
            logger.warning("%s", said)
        self.why = ""
