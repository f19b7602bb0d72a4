"""One SQLite file: opening, migrating, copying, and setting it aside when it is damaged."""

import errno
import logging
import os
import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import ColumnElement, Connection, Engine, NullPool, Table, create_engine, event
from sqlalchemy.exc import DBAPIError

from drivers.atomic_files import sync
from supervisor.errors import RunError
from supervisor.store import files, migrate

logger = logging.getLogger(__name__)

STATE = "state"
HISTORY = "history"
_CHECKED_AT_START_BYTES = 50_000_000
_SIGNS_OF_DAMAGE = ("Could not decode", "unsupported file format")
_WRONG_SCHEMA = ("no such table", "no such column")
# A kind of file, an older format, and the newest format whose readers still understand that one.
_READ_AS_IT_IS = {(STATE, "0001", "0002")}

Salvage = Callable[[Path, Connection], None]  # copies what it can read into the new file


class Damaged(OSError):
    """The file is corrupt: trying again will not help."""


class ReadOnly(OSError):
    """The file or its folder cannot be written, as an SD card may be after a power cut."""


def connect_to_read(path: Path) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode=ro"
    if os.access(path.parent, os.W_OK) or Path(f"{path}-shm").exists():
        return sqlite3.connect(uri, uri=True, isolation_level=None)
    # The folder is read-only, and even a reader would make a -shm file there. It needs none if
    # there is no -wal file, or if it declares that nobody else uses the database.
    uri += "&vfs=unix-none" if Path(f"{path}-wal").exists() else "&immutable=1"
    connection = sqlite3.connect(uri, uri=True, isolation_level=None)
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return connection


def _connect_to_write(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    try:
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
            "PRAGMA wal_autocheckpoint = 250; PRAGMA journal_size_limit = 4000000;"
            "PRAGMA cache_size = -500;"  # kB; what is written is seldom read again
        )
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _engine(connect: Callable[[], sqlite3.Connection], begin: str) -> Engine:
    engine = create_engine("sqlite://", creator=connect, poolclass=NullPool)
    # The driver by itself would leave reads and schema changes outside the transaction.
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
    return engine


def _parts(path: Path) -> list[Path]:
    """Those of a database's files that exist, the main one last."""
    named = (Path(f"{path}{end}") for end in ("-wal", "-shm", "-journal", ""))
    return list(filter(Path.exists, named))


def _check(connection: sqlite3.Connection, name: str) -> None:
    # SQLite's quick check would not notice an index that disagrees with its table.
    (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise Damaged(f"{name} is damaged: {verdict.splitlines()[-1]}")


class Database:
    """Any thread may read or write. Every failure is an OSError that names the file."""

    def __init__(self, data_dir: Path, kind: str) -> None:
        self.path = data_dir / f"{kind}.db"
        self.damage = ""  # set by whoever finds it; the next `open` then replaces the file
        self._kind = kind
        self._readers = _engine(lambda: connect_to_read(self.path), "BEGIN")
        self._writers = _engine(lambda: _connect_to_write(self.path), "BEGIN IMMEDIATE")
        self._writer: Connection | None = None
        self._inode = self._renewals = 0
        self._outdated = False  # in an older format, a missing table is no sign of damage
        self._lock = threading.RLock()

    @property
    def is_large(self) -> bool:
        """Whether going through all of it at a start would delay control."""
        return self.path.exists() and self.path.stat().st_size >= _CHECKED_AT_START_BYTES

    def open(self, backup_dir: Path, salvage: Salvage | None = None) -> None:
        """Create, migrate or replace the file if need be. Only for the holder of the lock."""
        with self._lock, self._errors():
            if self.damage:
                self._renew(salvage)
            if self._writer is not None:
                return
            for path in filter(Path.exists, (self.path.parent, self.path)):
                if not os.access(path, os.W_OK):
                    raise ReadOnly(f"{path} is read-only")
            if not self.path.exists():
                self._renew(None)
            self.is_current()
            if not self.is_large:
                self.check()
            if self._outdated:
                self._migrate(backup_dir)
                self._outdated = False
            self._inode = self.path.stat().st_ino
            self._writer = self._writers.connect()

    def close(self) -> None:
        with self._lock:
            writer, self._writer = self._writer, None
            if writer is not None:
                writer.close()

    def is_current(self, to_read: bool = False) -> bool:
        """False for an older format. A newer one is refused."""
        with self.read() as connection:
            version, known = migrate.version_of(connection), migrate.revisions(self._kind)
            if not str(version).isdecimal():
                raise Damaged(f"{self.path.name} is damaged: it has no format number")
        if version not in known:
            raise RunError(
                f"{self.path} was written by a newer nitropilot: its format is {version}, and this "
                f"release reads up to {known[-1]}. It has not been changed. Install the newer "
                "release, or restore the backup made before the upgrade."
            )
        if to_read and (self._kind, version, known[-1]) in _READ_AS_IT_IS:
            return True
        self._outdated = version != known[-1]
        return not self._outdated

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Everything read within sees the file as it was at the first statement."""
        with self._errors(), self._readers.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction, on the disk once it has ended."""
        with self._lock, self._errors():
            if self._writer is None:
                raise OSError(f"{self.path.name} is not open")
            if not self.path.exists() or self.path.stat().st_ino != self._inode:
                raise Damaged(f"{self.path.name} was removed or replaced while in use")
            with self._writer.begin():
                yield self._writer

    def delete(self, table: Table, where: ColumnElement[bool]) -> int:
        with self.write() as connection:
            return connection.execute(table.delete().where(where)).rowcount

    def check(self) -> None:
        with self._errors(), closing(connect_to_read(self.path)) as connection:
            _check(connection, self.path.name)

    def copy_to(self, folder: Path) -> None:
        """Copy the file as it is at one instant, and check it. The service may go on writing."""
        size = self.path.stat().st_size
        # Copies of the history must not fill the disk, which would cost the history its detail.
        free = shutil.disk_usage(folder).free
        if (files.spare_bytes(folder) if self._kind == HISTORY else free) < 1.1 * size:
            why = f"no room in {folder.parent} for {self.path.name} ({size / 1e6:.0f} MB)"
            raise OSError(errno.ENOSPC, why)
        with (
            self._errors(),
            closing(connect_to_read(self.path)) as source,
            closing(sqlite3.connect(folder / self.path.name)) as copy,
        ):
            source.backup(copy)
            _check(copy, self.path.name)

    def _renew(self, salvage: Salvage | None) -> None:
        """Build a new file apart, so that the real name always holds a whole database. Any old
        file then moves to damaged/."""
        self.close()
        draft = Path(f"{self.path}.new")
        for part in _parts(draft):
            part.unlink()
        engine = _engine(lambda: sqlite3.connect(draft, isolation_level=None), "BEGIN")
        with engine.begin() as connection:
            connection.exec_driver_sql("PRAGMA auto_vacuum = INCREMENTAL")
            migrate.create(self._kind, connection)
            if salvage:
                salvage(self.path, connection)
        _connect_to_write(draft).close()
        if parts := _parts(self.path):
            folder = self.path.with_name(files.DAMAGED)
            folder.mkdir(exist_ok=True)
            aside = files.stamped(folder, self._kind, ".db")
            for part in parts:
                part.rename(f"{aside}{part.name.removeprefix(self.path.name)}")
            sync(folder)
            logger.error("%s. It is kept as %s.", self.damage or self.path.name, aside)
        draft.rename(self.path)
        sync(self.path.parent)
        self._renewals += 1
        self.damage = ""

    def _migrate(self, backup_dir: Path) -> None:
        folder = files.stamped(backup_dir, "before-migration")
        try:
            folder.mkdir(parents=True, mode=0o700)
            self.copy_to(folder)
            sync(folder)
            with self._writers.begin() as connection:
                migrate.upgrade(self._kind, connection)
        except Exception as error:
            # The database is unchanged, and each new try would leave another copy.
            shutil.rmtree(folder, ignore_errors=True)
            if isinstance(error, OSError) and error.errno == errno.ENOSPC:
                raise ReadOnly(cause(error)) from error  # until there is room
            raise
        logger.info("Migrated %s. The old format is kept in %s.", self.path.name, folder)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        renewals = self._renewals
        try:
            try:
                yield
            except (DBAPIError, sqlite3.Error, UnicodeDecodeError) as error:
                raise self._explain(getattr(error, "orig", None) or error) from error
        except Damaged as error:
            if renewals == self._renewals:  # a slow reader may still have had the old file
                self.damage = str(error)
            raise

    def _explain(self, error: BaseException) -> OSError:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if (
            code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
            or isinstance(error, UnicodeDecodeError)
            or str(error).startswith(_SIGNS_OF_DAMAGE)
            or (str(error).startswith(_WRONG_SCHEMA) and not self._outdated)
        ):
            return Damaged(f"{self.path.name} is damaged: {error}")
        if code == sqlite3.SQLITE_FULL:
            return OSError(errno.ENOSPC, f"{self.path.name}: the disk is full")
        return OSError(errno.EIO, f"{self.path.name}: {error}")


def cause(error: BaseException) -> str:
    """An error in words, without Python's number before it."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__
