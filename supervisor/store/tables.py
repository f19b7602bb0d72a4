"""The tables as they are now. Change one only together with a migration.

Times are milliseconds since 1970, UTC. A `run` is a random number drawn at each start of the
service: with a row's id, it names the row for good, even after a backup has been restored.

A sample passes from `log` to `chunks` to roll-ups, and is counted in one of them only. A `data`
cell holds columns as `packing` stores them:

    samples    time (int64), value (float64), status (uint8)
    log        the same, then the point's id (uint32)
    roll-ups   time, mean, lowest, highest (float64), Good and other counts (uint32), status

A new status, kind of event or form of `data` needs a revision under migrations/ too, even an empty
one, so that older releases refuse the file. The tests open the first format from
tests/supervisor/store/first_*, which must never be edited.
"""

from typing import Any

import sqlalchemy as sa
from sqlalchemy import BigInteger, Column, Double, Index, Integer, MetaData, Table, Text


def _required(kind: type[Text | Integer], *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


# The format of a database, as Alembic keeps it.
versions = Table(
    "alembic_version",
    MetaData(),
    Column("version_num", sa.String(32)),
    sa.PrimaryKeyConstraint("version_num", name="alembic_version_pkc"),
)

STATE = MetaData()

state = Table(
    "state",
    STATE,
    Column("key", Text, primary_key=True),
    Column("value", Text, nullable=False),
)

events = Table(
    "events",
    STATE,
    Column("id", Integer, primary_key=True),
    *_required(BigInteger, "run", "time_ms"),
    *_required(Text, "kind", "owner", "source", "message"),
    Column("severity", Integer, nullable=False),
    *_required(Text, "user", "data"),
    Index("events_by_time", "time_ms"),
)

# The laboratory record. Rows are only ever added. One whose `change` is "corrected" or "withdrawn"
# takes back the result that stood for its tag and sampling time, and its `note` says why.
results = Table(
    "results",
    STATE,
    Column("id", Integer, primary_key=True),
    *_required(BigInteger, "run", "time_ms"),
    *_required(Text, "user", "change", "tag"),
    Column("sampled_ms", BigInteger, nullable=False),
    Column("day_only", Integer, nullable=False),
    Column("value", Double, nullable=False),
    *_required(Text, "qualifier", "sampler", "analyst", "note"),
    Column("analyser_read", Double),
    Column("units", Text, nullable=False),
    Index("results_by_sample", "sampled_ms"),
)

HISTORY = MetaData()

points = Table(
    "points",
    HISTORY,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    *_required(Text, "type", "units", "description"),
)

# A few seconds of all points' samples to a row: cheap to write.
log = Table(
    "log",
    HISTORY,
    Column("id", Integer, primary_key=True),
    *_required(BigInteger, "run", "last_ms"),
    Column("data", sa.LargeBinary, nullable=False),
)

# One row: the log up to this id has been packed into chunks.
packed = Table("packed", HISTORY, Column("log_id", Integer, nullable=False))
in_chunks = log.c.id <= sa.select(packed.c.log_id).scalar_subquery()  # of a row of the log

# One point's samples (step_s = 0) or roll-ups to a row, within one UTC day: cheap to read.
chunks = Table(
    "chunks",
    HISTORY,
    Column("id", Integer, primary_key=True),
    *_required(Integer, "point", "step_s"),
    *_required(BigInteger, "first_ms", "last_ms"),
    *_required(Integer, "good", "other"),
    Column("mean", Double),
    Column("low", Double),
    Column("high", Double),
    Column("data", sa.LargeBinary, nullable=False),
    Index("chunks_by_point", "point", "first_ms", "last_ms"),
    Index("chunks_by_age", "step_s", "first_ms"),
)
