"""The tables as they are now. Change one only together with a migration.

Times are milliseconds since 1970, UTC. A `run` is a random number drawn at each start of the
service: with a row's id, it names the row for good, even after a backup has been restored.
"""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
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
    Column("run", BigInteger, nullable=False),
    Column("time_ms", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("owner", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("severity", Integer, nullable=False),
    Column("user", Text, nullable=False),
    Column("data", Text, nullable=False),
    Index("events_by_time", "time_ms"),
)

HISTORY = MetaData()

points = Table(
    "points",
    HISTORY,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("type", Text, nullable=False),
    Column("units", Text, nullable=False),
    Column("description", Text, nullable=False),
)

# A few seconds of all points' samples to a row: cheap to write.
log = Table(
    "log",
    HISTORY,
    Column("id", Integer, primary_key=True),
    Column("run", BigInteger, nullable=False),
    Column("last_ms", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

# One row: the log up to this id has been packed into chunks.
packed = Table("packed", HISTORY, Column("log_id", Integer, nullable=False))

# One point's samples (step_s = 0) or roll-ups to a row, within one UTC day: cheap to read.
chunks = Table(
    "chunks",
    HISTORY,
    Column("id", Integer, primary_key=True),
    Column("point", Integer, nullable=False),
    Column("step_s", Integer, nullable=False),
    Column("first_ms", BigInteger, nullable=False),
    Column("last_ms", BigInteger, nullable=False),
    Column("good", Integer, nullable=False),
    Column("other", Integer, nullable=False),
    Column("mean", Double),
    Column("low", Double),
    Column("high", Double),
    Column("data", LargeBinary, nullable=False),
    Index("chunks_by_point", "point", "first_ms", "last_ms"),
    Index("chunks_by_age", "step_s", "first_ms"),
)
