"""The `[history]` table."""

import re
from datetime import time
from typing import Annotated
from urllib.parse import parse_qs

from pydantic import AfterValidator, Field, WithJsonSchema, field_validator

from drivers.devices import FilePath, PasswordFile, PasswordVariable, split_url
from supervisor.schema import Table


def _without_zone(value: time) -> time:
    if value.tzinfo:
        raise ValueError('write a time of day such as "22:00", without a zone')
    return value


# JSON Schema's own "time" demands a zone, so an editor would mark every right value.
_CLOCK = WithJsonSchema({"type": "string", "pattern": r"^\d\d:\d\d(:\d\d)?$"})
TimeOfDay = Annotated[time, AfterValidator(_without_zone), _CLOCK]


class CentralConfig(Table):
    """A PostgreSQL database that keeps a copy of many plants' history."""

    url: str
    """As in postgresql://user@host:5432/database?sslmode=verify-full, without the password."""
    password_env: PasswordVariable | None = None
    """The environment variable that holds the password."""
    password_file: PasswordFile | None = None
    """A file that holds the password."""
    plant: str | None = Field(None, min_length=1)
    """This plant's name in the database. By default, the name under [plant]."""

    @field_validator("url")
    @classmethod
    def _postgresql_without_password(cls, url: str) -> str:
        parts = split_url(url, "postgresql", "postgres")
        if not (parts and parts.path.strip("/")):
            raise ValueError("write the URL as postgresql://user@host:5432/database")
        in_query = any("password" in key.lower() for key in parse_qs(parts.query))
        if in_query or re.search(r"//[^/@]*:[^@]*@", url):  # a password may hold a slash
            raise ValueError("take the password out of the URL; use password_env or password_file")
        return url

    def check_keys(self) -> None:
        if self.password_env and self.password_file:
            raise ValueError("give password_env or password_file, not both")


class HistoryConfig(Table):
    """What is kept, for how long, and the nightly upkeep."""

    raw_days: int = Field(35, ge=1, le=36500)
    """Days for which every sample is kept. Older ones are rolled up into minutes."""
    minute_days: int = Field(400, ge=1, le=36500)
    """Days for which minutes are kept after that. Older ones are rolled up into hours."""
    event_days: int = Field(1830, ge=1, le=36500)
    """Days for which decisions, alarms and operators' actions are kept."""
    # A small number is refused: if it was meant as gigabytes, the history would be wiped.
    max_size_mb: int = Field(4000, ge=100)
    """The cap on history.db. At the cap, the oldest samples are rolled up early."""
    upkeep_time: TimeOfDay = time(0, 20)
    """When the report, the roll-ups and the backup are made, in the plant's time zone."""
    report_days: int = Field(400, ge=0)
    """How many daily reports are kept. 0 makes none."""
    backup_days: int = Field(7, ge=0)
    """How many nightly backups are kept. 0 makes none."""
    backup_dir: FilePath | None = None
    """Where backups go, best on another disk. By default, backups/ in the data folder."""
    backup_history: bool = False
    """Whether nightly backups hold the samples too, beside settings, events, users and keys."""
    central: CentralConfig | None = None
    """A PostgreSQL database that gets a copy of samples and events."""
