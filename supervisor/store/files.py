"""The data folder: its layout, its lock, and the room on its disk."""

import fcntl
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from itertools import count
from pathlib import Path

from supervisor.errors import InputError, RunError

BACKUPS = "backups"
CACHE = "cache"
CALLOUT = "callout.json"
DAMAGED = "damaged"
LOCK = "lock"
MERGED = "merged-days"
REPORTS = "reports"
RESERVE = "reserve"
DATE = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"  # as a glob
RESERVE_BYTES = 8_000_000
_SLICE_BYTES = 65_536  # of the reserve: if more were freed at once, other programs would take it
_KEEP_FREE_BYTES = 200_000_000


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Create the folder and lock it for one service. The system lets go if the process dies."""
    file = _open_lock(folder)
    try:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            holder = "unknown"
            with suppress(OSError):
                holder = os.read(file, 20).decode(errors="replace").strip() or holder
            raise RunError(
                f"another nitropilot (process {holder}) is already running on the data folder "
                f"{folder}. Stop it, or give this one a data_dir of its own."
            ) from error
        with suppress(OSError):  # a full disk: the number only serves the message above
            os.write(file, b"%-19d\n" % os.getpid())
        yield
    finally:
        os.close(file)


def _open_lock(folder: Path) -> int:
    path = folder / LOCK
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            return os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        # A read-only folder can be locked too, so that control starts on a failed disk.
        return os.open(path if path.exists() else folder, os.O_RDONLY)
    except OSError as error:
        raise RunError(
            f"cannot use the data folder {folder}: {error.strerror}. "
            "Let this user write there, or change data_dir."
        ) from error


def spare_bytes(folder: Path) -> int:
    """Free space beyond what is left for the system: 200 MB, or a twentieth of a small disk."""
    disk = shutil.disk_usage(folder)
    return disk.free - min(_KEEP_FREE_BYTES, disk.total // 20)


def fill_reserve(data_dir: Path) -> None:
    """The reserve is a file that holds space for settings and events, against a full disk."""
    path = data_dir / RESERVE
    with suppress(OSError):  # tried again after the next save
        missing = RESERVE_BYTES - (path.stat().st_size if path.exists() else 0)
        if 0 < missing < spare_bytes(data_dir):
            with path.open("ab") as file:
                file.write(os.urandom(missing))  # zeros take no room on some file systems
                os.fsync(file.fileno())


def release_reserve(data_dir: Path, *, urgent: bool) -> bool:
    """Free a slice if the disk is full. The last half is for urgent writes only."""
    path, floor = data_dir / RESERVE, 0 if urgent else RESERVE_BYTES // 2
    with suppress(OSError):
        size = path.stat().st_size
        if size > floor and shutil.disk_usage(data_dir).free <= RESERVE_BYTES:
            os.truncate(path, max(floor, size - _SLICE_BYTES))
            return True
    return False


def set_aside(data_dir: Path) -> list[str]:
    """The names of the databases in damaged/."""
    return sorted(path.name for path in (data_dir / DAMAGED).glob("*.db"))


def surplus(dated: Iterable[Path], kept: int, today: date) -> list[Path]:
    """All but the newest `kept`. Files that a wrong clock dated ahead are not counted."""
    return sorted(path for path in dated if path.stem[-10:] <= str(today))[:-kept]


def stamped(folder: Path, stem: str, suffix: str = "") -> Path:
    """An unused name that tells the time, whatever the clock has done."""
    stamp = f"{stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (folder / f"{stamp}{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
    return next(name for name in names if not name.exists())


def check_output(output: Path, config: Path, data_dir: Path) -> None:
    """A slip of the hand must not replace the plant's own files with an export or a report."""
    path, folder = output.resolve(), data_dir.resolve()
    if not path.parent.is_dir():
        raise InputError(f"--output {output}: the folder {output.parent} does not exist.")
    if output.exists() and not output.is_file():
        raise InputError(f"--output {output}: give the name of a file.")
    ours = path.is_relative_to(folder) and path.suffix.lower() not in (".csv", ".html", ".xlsx")
    if path == config.resolve() or (ours and path.exists()):
        raise InputError(f"--output {output} is one of the plant's own files. Choose another name.")
