"""The log of the commands that keep running: one line an event, on standard error."""

import logging
import os
import queue
import re
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

# These libraries log every lost device and refused client. The service reports each of those once.
_QUIET = {
    "asyncua": logging.CRITICAL,
    "pymodbus": logging.CRITICAL,
    "uvicorn": logging.ERROR,
    "alembic": logging.WARNING,
    "matplotlib": logging.ERROR,
    "numba": logging.WARNING,
}
_PRIORITIES = ((logging.CRITICAL, 2), (logging.ERROR, 3), (logging.WARNING, 4), (0, 6))
_NUMBER = re.compile(r"(?<![\w.])\d+(\.\d+)?")
_LONGEST_LINE = 2000
_BURST = 5  # a message is shown this many times,
_QUIET_S = 600.0  # and from then on only once in this time
_MOST_REMEMBERED = 1000
_MOST_WAITING = 1000
_FLUSH_S = 2.0


def configure() -> None:
    """May be called again: it replaces its own handler."""
    root = logging.getLogger()
    for old in [handler for handler in root.handlers if isinstance(handler, _Writer)]:
        root.removeHandler(old)
        old.close()
    root.addHandler(_Writer())
    root.setLevel(logging.INFO)
    logging.captureWarnings(True)
    for name, level in _QUIET.items():
        logging.getLogger(name).setLevel(level)


def _under_journald() -> bool:
    """JOURNAL_STREAM is inherited, so it counts only if it names our own standard error."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def _one_line(text: str) -> str:
    if len(text) > _LONGEST_LINE:
        text = text[:_LONGEST_LINE] + "..."
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _lines(record: logging.LogRecord, note: str, journald: bool) -> str:
    if journald:
        head = f"<{next(number for level, number in _PRIORITIES if record.levelno >= level)}>"
    else:
        when = datetime.fromtimestamp(record.created).astimezone()
        head = f"{when:%Y-%m-%d %H:%M:%S} {record.levelname:<7} "
    lines = [record.getMessage() + note]
    if record.exc_info:
        # The bar marks what follows as part of this entry, whatever the exception's text.
        trace = logging.Formatter().formatException(record.exc_info)
        lines += [f"| {line}" for line in trace.split("\n")]
    return "".join(f"{head}{_one_line(line)}\n" for line in lines)


@dataclass(slots=True)
class _Seen:
    last_s: float = 0.0
    shown_s: float = 0.0
    shown: int = 0
    held: int = 0


class Repeats:
    """Thins out a message that repeats. Once it has stopped for a while, it starts afresh."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._seen = lru_cache(_MOST_REMEMBERED)(lambda key: _Seen())

    def admit(self, record: logging.LogRecord) -> str | None:
        """None to hold the record back; otherwise what to add to its message."""
        now_s, text = self._clock(), record.getMessage()[:_LONGEST_LINE]
        if record.levelno >= logging.WARNING:
            text = _NUMBER.sub("", text)  # messages that differ only in numbers count as one
        key = hash((record.name, record.levelno, text, record.exc_info and record.exc_info[0]))
        seen = self._seen(key)
        if now_s - seen.last_s >= _QUIET_S:
            seen.shown = 0
        seen.last_s = now_s
        if seen.shown >= _BURST and now_s - seen.shown_s < _QUIET_S:
            seen.held += 1
            return None
        held, seen.held, seen.shown_s = seen.held, 0, now_s
        seen.shown += 1
        if held:
            return f" ({held} more like this were not shown)"
        return f" (now shown once in {_QUIET_S / 60:g} min)" if seen.shown == _BURST else ""


class _Writer(logging.Handler):
    """Writes from a thread: a full pipe or a paused terminal must not stop the control cycle."""

    def __init__(self) -> None:
        super().__init__()
        self._repeats, self._journald = Repeats(), _under_journald()
        self._waiting: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._dropped = 0
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if (note := self._repeats.admit(record)) is None:
                return
            if self._waiting.qsize() >= _MOST_WAITING:
                self._dropped += 1
                return
            if self._dropped:
                note += f" ({self._dropped} earlier lines were lost: the log was not being read)"
                self._dropped = 0
            self._waiting.put(_lines(record, note, self._journald))
        except Exception:
            self.handleError(record)

    def _write(self) -> None:
        while (text := self._waiting.get()) is not None:
            with suppress(OSError, ValueError):
                sys.stderr.write(text)
                sys.stderr.flush()

    def close(self) -> None:
        """The logging module calls this at exit."""
        self._waiting.put(None)
        self._thread.join(_FLUSH_S)
        super().close()
