"""Copies samples, events and laboratory results to a PostgreSQL database that plants share.

The local files are the queue. What the server has received is written down on the server, in
the same transaction as the rows, so each arrives exactly once whichever end fails.
"""

import logging
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, NullPool, Row, Table, create_engine, func, make_url, select, text

from supervisor.config.history import CentralConfig
from supervisor.errors import InputError, RunError
from supervisor.store import migrate, tables
from supervisor.store.database import Database, cause
from supervisor.store.history.series import batch_of
from supervisor.store.pace import in_turns, paced
from supervisor.store.state.events import from_row, storable
from supervisor.store.worker import Worker
from supervisor.tables.text import decode_as

logger = logging.getLogger(__name__)

EVERY_S = 5.0
_SILENT_S = 180.0
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MIGRATION_LOCK = 0x6E6974726F
_LOG_ROWS, _EVENT_ROWS = 10, 1000
_TARGETS = {
    tables.events: "events (plant, time, kind, owner, source, message, severity, user_name, data)",
    tables.results: "results (plant, time, sampled, day_only, tag, change, value, qualifier, units,"
    " user_name, sampler, analyst, note)",
    tables.log: "samples (time, value, point, status)",
}
# Without these, a dead link would hang the thread for hours with no alarm.
_TIME_OUTS = {
    "connect_timeout": "10",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
_REGISTER = text(
    "INSERT INTO points (plant, name, units, description)"
    " VALUES (:plant, :name, :units, :description) ON CONFLICT (plant, name)"
    " DO UPDATE SET units = excluded.units, description = excluded.description RETURNING id"
)
_RECEIVED = text(
    "INSERT INTO received (plant, stream, run, last_id) VALUES (:plant, :stream, :run, :last_id)"
    " ON CONFLICT (plant, stream, run)"
    " DO UPDATE SET last_id = greatest(received.last_id, excluded.last_id) RETURNING last_id"
)


def _password(config: CentralConfig) -> str | None:
    # Neither key's value is quoted: someone may have typed the password itself there.
    if config.password_file:
        try:
            content, _ = decode_as(config.password_file.read_bytes(), "the password_file")
        except OSError as error:
            raise InputError(f"cannot read the password_file: {error.strerror}") from None
        if not content.strip():
            raise InputError("the password_file holds no password")
        return next(filter(str.strip, content.splitlines()))  # the line's spaces may belong to it
    if config.password_env and config.password_env not in os.environ:
        raise InputError("the environment variable that password_env names is not set")
    return os.environ[config.password_env] if config.password_env else None


@lru_cache(maxsize=1024)
def _timestamp(time_ms: int) -> str:
    return (_EPOCH + timedelta(milliseconds=time_ms)).isoformat()


class Central(Worker):
    def __init__(
        self, config: CentralConfig, plant: str, state: Database, history: Database
    ) -> None:
        super().__init__()
        self._failure = ""
        self._heard_at = time.monotonic()
        self._config = config
        self._files = {tables.events: state, tables.results: state, tables.log: history}
        self._plant = storable(config.plant or plant)
        self._sent = {"log": 0, "events": 0, "results": 0}  # the last local id of each
        self._point_ids: dict[Row[Any], int] = {}

    @property
    def trouble(self) -> str:
        silent = time.monotonic() - self._heard_at > _SILENT_S
        why = self._failure or ("it does not answer" if silent else "")
        return why and f"History waits here for the central database: {why}."

    def forwarded_up_to(self) -> int:
        return self._sent["log"]

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                with self._connect() as server:
                    self._prepare(server)
                    self._forward(server)
            except Exception as error:  # the server may fail in any way; control goes on
                why = " ".join(cause(getattr(error, "orig", None) or error).split())
                first, self._failure = not self._failure, why.rstrip(".")[:300]
                if first:
                    logger.warning("The central history is not being written: %s.", self._failure)
                self.stopping.wait(EVERY_S)

    def _connect(self) -> Connection:
        url = make_url(self._config.url).set(drivername="postgresql+psycopg")
        # The password is kept out of the URL, so no message can quote it.
        arguments = {key: value for key, value in _TIME_OUTS.items() if key not in url.query}
        if (password := _password(self._config)) is not None:
            arguments["password"] = password
        try:
            engine = create_engine(url, connect_args=arguments, poolclass=NullPool)
        except ImportError:
            raise RunError(
                "psycopg is missing; install nitropilot with its postgres extra"
            ) from None
        return engine.connect()

    def _prepare(self, server: Connection) -> None:
        self._point_ids = {}
        with server.begin():
            server.execute(text("SET statement_timeout = '120s'"))
            server.execute(text("SET idle_in_transaction_session_timeout = '120s'"))
            server.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            version = migrate.version_of(server) or "0000"
            if not (len(version) == 4 and version.isdecimal()):
                raise RunError("it belongs to another program; give the plants an empty one")
            # We also write to a newer format, because plants are upgraded one by one over months.
            if version < migrate.revisions("central")[-1]:
                migrate.upgrade("central", server)

    def _forward(self, server: Connection) -> None:
        while not self.stopping.is_set():
            more = [self._send(server, table) for table in self._files]
            if self._failure:
                logger.warning("The central history is being written again.")
            self._failure, self._heard_at = "", time.monotonic()
            if not any(more):
                self.stopping.wait(EVERY_S)

    def _send(self, server: Connection, table: Table) -> bool:
        """Send the next rows. True if there may be more."""
        most = _LOG_ROWS if table is tables.log else _EVENT_ROWS
        with self._files[table].read() as local:
            query = select(table).where(table.c.id > self._sent[table.name]).order_by(table.c.id)
            rows = local.execute(query.limit(most)).all()
        if not rows:
            return False
        with server.begin():
            for run in dict.fromkeys(row.run for row in rows):
                key = {"plant": self._plant, "stream": table.name, "run": run}
                # This also locks the row, in case our last connection's transaction is still open.
                received = server.scalar(_RECEIVED, {**key, "last_id": 0})
                if new := [row for row in rows if row.run == run and row.id > received]:
                    self._copy(server, table, new)
                    server.execute(_RECEIVED, {**key, "last_id": new[-1].id})
        self._sent[table.name] = rows[-1].id
        return len(rows) == most

    def _copy(self, server: Connection, table: Table, rows: Sequence[Row[Any]]) -> None:
        """COPY is the driver's own, and several times cheaper than INSERT."""
        ids = self._central_ids(server) if table is tables.log else {}
        driver: Any = server.connection
        with driver.cursor() as cursor, cursor.copy(f"COPY {_TARGETS[table]} FROM STDIN") as copy:
            for row in paced(rows):
                if table is tables.log:
                    for lines in _sample_lines(row, ids):
                        copy.write(lines)
                elif table is tables.results:
                    when = _timestamp(row.time_ms), _timestamp(row.sampled_ms), bool(row.day_only)
                    what = row.tag, row.change, row.value, row.qualifier, row.units
                    who = row.user, row.sampler, row.analyst
                    copy.write_row((self._plant, *when, *what, *who, row.note))
                elif from_row(row._mapping):  # the server would refuse a spoilt event for ever
                    copy.write_row((self._plant, _timestamp(row.time_ms), *row[3:]))

    def _central_ids(self, server: Connection) -> dict[int, int]:
        """For each point's id here, its id on the server."""
        with self._files[tables.log].read() as local:
            points = local.execute(select(tables.points)).all()
        for point in points:
            if point not in self._point_ids:
                row = {key: storable(getattr(point, key)) for key in point._fields if key != "id"}
                self._point_ids[point] = server.scalar(_REGISTER, {"plant": self._plant, **row})
        return {point.id: self._point_ids[point] for point in points}


def _sample_lines(log_row: Row[Any], ids: Mapping[int, int]) -> Iterator[str]:
    null = r"\N"
    for some in in_turns(zip(*batch_of(log_row), strict=True), 500):
        yield "".join(
            f"{_timestamp(ms)}\t{null if math.isnan(x) else x}\t{ids[point]}\t{status}\n"
            for ms, x, status, point in some
        )
