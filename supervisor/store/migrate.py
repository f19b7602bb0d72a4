"""Schema versions. Each database has a folder of numbered Alembic revisions."""

import threading
from pathlib import Path

from sqlalchemy import Connection, insert, inspect, select

from supervisor.store import tables

MIGRATIONS = Path(__file__).with_name("migrations")
_one_at_a_time = threading.Lock()  # Alembic keeps its context in globals


def revisions(kind: str) -> list[str]:
    """Oldest first."""
    return sorted(file.name[:4] for file in (MIGRATIONS / kind).glob("[0-9]*.py"))


def create(kind: str, connection: Connection) -> None:
    """What all the revisions together would make, without loading Alembic. A test compares them."""
    {"state": tables.STATE, "history": tables.HISTORY}[kind].create_all(connection)
    if kind == "history":
        connection.execute(insert(tables.packed).values(log_id=0))
    tables.versions.create(connection)
    connection.execute(insert(tables.versions).values(version_num=revisions(kind)[-1]))


def version_of(connection: Connection) -> str | None:
    numbered = inspect(connection).has_table(tables.versions.name)
    return connection.scalar(select(tables.versions)) if numbered else None


def upgrade(kind: str, connection: Connection) -> None:
    # Imported late: Alembic takes 11 MB that an up-to-date service has no use for.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    config.set_main_option("path_separator", "newline")
    config.set_main_option("version_locations", str(MIGRATIONS / kind).replace("%", "%%"))
    with _one_at_a_time:
        command.upgrade(config, "head")
