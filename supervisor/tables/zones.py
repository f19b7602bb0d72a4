"""Time zones, and summer time in a record that was logged by the wall clock."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import groupby, pairwise
from statistics import median_low
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from supervisor.engineering.numbers import HOUR_S
from supervisor.errors import InputError
from supervisor.tables.sheet import Sheet

_QUARTER_S = 900  # every zone changes its offset on a quarter of an hour
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)


def zone_named(name: str) -> tzinfo:
    if offset := _OFFSET.fullmatch(name.strip()):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"{name!r} is not a time zone. Give one such as Europe/Berlin, UTC or +09:00."
        ) from None


def moment_of(seconds: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)


def show_time(seconds: float, zone: tzinfo | None) -> str:
    """Without a zone, `seconds` count the file's own clock, which is shown as it was written."""
    moment = moment_of(round(seconds))
    return str(moment.astimezone(zone) if zone else moment.replace(tzinfo=None))


def to_utc(sheet: Sheet, wall: list[float], rows: list[int], zone: tzinfo) -> list[float]:
    """The order of logging tells the two passes of a repeated hour apart."""

    @cache
    def offsets(quarter: float) -> tuple[float, ...]:
        """Before and after the change, if there is one at this time."""
        moment = moment_of(quarter * _QUARTER_S).replace(tzinfo=zone)
        both = (moment.utcoffset(), moment.replace(fold=1).utcoffset())
        return tuple((offset or timedelta()).total_seconds() for offset in both)

    utc: list[float] = []
    for (before, after), run in groupby(wall, lambda seconds: offsets(seconds // _QUARTER_S)):
        if before == after:
            utc += [seconds - before for seconds in run]
        elif before < after:
            raise InputError(
                f"{sheet.where(rows[len(utc)])}: {zone} skips this time when summer time starts. "
                "If the logger's clock never changes, give its offset, as in --timezone +01:00."
            )
        else:
            times = list(run)
            later = _second_pass(times)
            if not any(later):
                sheet.note(
                    f"Row {sheet.row_numbers[rows[len(utc)]]} is in the hour that {zone} repeats, "
                    "and the file has that hour once: read as the first pass."
                )
            utc += [t - (after if late else before) for t, late in zip(times, later, strict=True)]
    return utc


def _second_pass(times: list[float]) -> list[bool]:
    for index, (a, b) in enumerate(pairwise(times)):
        if b < a:
            return [i > index for i in range(len(times))]
    # In a sorted file, each time of the second pass follows the same time of the first.
    return [False, *(a == b for a, b in pairwise(times))]


def check_summer_time(sheet: Sheet, wall: list[float], rows: list[int]) -> None:
    """Without a zone, refuse a repeated hour and point out a skipped one."""
    steps = [b - a for a, b in pairwise(wall)]
    usual = median_low([step for step in steps if step > 0] or [0])
    for index, step in enumerate(steps):
        if step == usual:
            continue
        moment, row = moment_of(wall[index + 1]), rows[index + 1]
        by_night = moment.hour <= 4 or moment.hour == 23  # some zones change at midnight
        sunday_night = moment.hour <= 4 and moment.weekday() == 6
        change_night = sunday_night and moment.month in (3, 4, 9, 10, 11)
        hour_back = step < 0 and abs(step + HOUR_S - usual) <= usual / 2 and by_night
        repeat = change_night and -HOUR_S <= step <= 0 and moment.hour in (1, 2, 3)
        if hour_back or (repeat and sheet.rows[row] != sheet.rows[rows[index]]):
            raise InputError(
                f"{sheet.where(row)}: the hour at {moment:%Y-%m-%d %H:%M} comes twice, as when "
                "summer time ends. Name the clock's zone, as in --timezone Europe/Berlin."
            )
        if change_night and step == usual + HOUR_S:
            sheet.note(
                f"An hour is missing before row {sheet.row_numbers[row]}. If summer time began "
                "there, give --timezone."
            )
