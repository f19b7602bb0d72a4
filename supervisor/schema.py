"""Building blocks for the tables of a configuration or scenario file."""

from datetime import date
from typing import Annotated

from pydantic import AfterValidator

from drivers.devices import Keys
from supervisor.translation import Verbatim

LEAP_YEAR = 2024


class Table(Keys):
    """A TOML table, read by the same rules as the drivers' own tables."""


UserText = Annotated[str, AfterValidator(Verbatim)]
"""Words of the user's own for operators to read, which are never translated."""


def _month_and_day(text: str) -> str:
    try:
        month, day = map(int, text.split("-"))
        return f"{date(LEAP_YEAR, month, day):%m-%d}"
    except (ValueError, OverflowError):
        raise ValueError(
            f'"{text}" is no day of the year; write the month, then the day, as in "11-01"'
        ) from None


MonthAndDay = Annotated[str, AfterValidator(_month_and_day)]


def in_season(day: date, first: str, last: str) -> bool:
    now = f"{day:%m-%d}"
    return first <= now <= last if first <= last else not last < now < first
