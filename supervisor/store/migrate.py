"""Schema versions. Each database has a folder of numbered Alembic revisions."""

import threading
from pathlib import Path

from sqlalchemy import Connection, inspect, text

from supervisor.errors import RunError

MIGRATIONS = Path(__file__).with_name("migrations")
_one_at_a_time = threading.Lock()  # Alembic keeps its context in globals


def version_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    version: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return version


def is_current(kind: str, version: str | None, name: object) -> bool:
    """False for an older format. A newer one is refused."""
    known = sorted(file.name[:4] for file in (MIGRATIONS / kind).glob("[0-9]*.py"))
    if version is not None and version not in known:
        raise RunError(
            f"{name} was written by a newer nitropilot: its format is {version}, and this release "
            f"reads up to {known[-1]}. It has not been changed. Install the newer release, or "
            "restore the backup made before the upgrade."
        )
    return version == known[-1]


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
