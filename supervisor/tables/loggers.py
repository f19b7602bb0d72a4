"""What data loggers state above their table: their channels' names, and the start."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from supervisor.tables import dates
from supervisor.tables.cells import is_number, key, number, split_units, squeezed
from supervisor.tables.sheet import Row, Rows, Sheet

TRIGGER = re.compile(r"triggertime|トリガー?(時刻|時間|日時)")  # Hioki
_CHANNEL = re.compile(r"ch\d*")
_LONGEST_RECORD_S = 1e9


def with_signal_names(rows: list[Row], expect: Sequence[str]) -> list[Row]:
    """A Graphtec lists its channels' settings above the table, as `CH1,DO,DC,...`. Those rows are
    dropped, and a channel that is asked for by its signal's name is given that name."""
    wanted, kept = set(map(key, expect)), list[Row]()
    signals: dict[str, str] = {}
    for index, (place, cells) in enumerate(rows):
        if len(cells) > 2 and _CHANNEL.fullmatch(key(cells[0])):
            signals[cells[0]] = cells[1] if key(cells[1]) in wanted else cells[0]
        elif signals.keys() & cells[1:]:
            return [*kept, (place, [signals.get(c, c) for c in cells]), *rows[index + 1 :]]
        else:
            kept.append((place, cells))
    return rows


def since_trigger(sheet: Sheet, rows: Rows) -> Rows | None:
    """The rows with dates, if their only time is the seconds since a trigger, in the first cell."""
    stated = next((cells[1:] for cells in sheet.heading if TRIGGER.fullmatch(key(cells[0]))), ())
    day, time = dates.split_stamp(" ".join(squeezed(stated)).strip())
    days, clock, first = dates.days(day, "ymd"), dates.clock(time), sheet.cells(0)
    in_seconds = is_number(first[0]) and key(split_units(sheet.columns[0])[1]) in ("", "s", "sec")
    if days is None or clock is None or not in_seconds or any(map(dates.is_date, first)):
        return None
    start = datetime.fromisoformat("1970-01-01") + timedelta(days, clock[0])
    sheet.note(f"The times are seconds from the trigger, at {start}.")

    def dated(cells: list[str]) -> list[str]:
        seconds = number(cells[0])
        if seconds is None or abs(seconds) >= _LONGEST_RECORD_S:
            return cells
        return [str(start + timedelta(seconds=seconds)), *cells[1:]]

    return ((place, dated(cells)) for place, cells in rows)
