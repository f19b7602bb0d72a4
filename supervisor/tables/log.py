"""A logged record as series of values in time, whether it has a column or a row for each tag."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from supervisor.engineering.numbers import DAY_S, HOUR_S
from supervisor.errors import InputError
from supervisor.tables.cells import bound, is_number, number, switch_as_number
from supervisor.tables.dates import is_date
from supervisor.tables.dialect import Dialect
from supervisor.tables.grid import MAX_BYTES, check_size, read_rows
from supervisor.tables.long_form import VALUE_NAMES, LongTable, long_columns
from supervisor.tables.quality import is_quality, usable_texts
from supervisor.tables.reader import fill, open_table
from supervisor.tables.sheet import JOINT, NOT_GOOD, Sheet
from supervisor.tables.sources import check_one_source
from supervisor.tables.times import Timeline, read_times
from supervisor.tables.zones import show_time

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Span = tuple[float, float]  # from and to, in seconds
Signals = dict[str, "TimeSeries"]  # by role, such as DO or Blower
Kind = Literal["amount", "switch", "step"]

MAX_LONG_BYTES = 3_000_000_000
# What loggers write while a sensor is off. Others are declared with --no-value.
_MARKERS = [-99999, -32768, -32767, -9999.9, -9999, -999.99, -999.9, -999, -888.88]
_MARKERS += [9999, 32767, 65535, 99999]
_LEAST_OVERFLOW = 99_999_999  # recorders mark "over range" with nines, or with a huge exponent
_LEAST_HOLD_S = 300.0
_TOGETHER_S = 10.0  # readings this close were taken at the same time
_MOST_STATES = 40
_YEAR_S = 365 * DAY_S
_RESET_BEFORE_S = 31.1 * _YEAR_S  # a clock that is reset starts in 2001 or earlier


@dataclass(frozen=True)
class TimeSeries:
    """One quantity's readings, oldest first."""

    name: str
    seconds: Floats
    values: Floats  # NaN where there is none
    units: str = ""
    dated: bool = True
    zone: tzinfo | None = None
    on_change: bool = False  # each value holds until the next, however late that is
    states: tuple[str, ...] = ()  # of a step. Its values are then indexes into these
    bounds: Mapping[int, str] = field(default_factory=dict)  # the cells such as `<0.1`, by place

    @cached_property
    def usual_s(self) -> float:
        """The median interval between readings."""
        steps = np.diff(self.seconds)
        return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if steps.any() else 0.0

    @property
    def hold_s(self) -> float:
        """How long a reading stands for the time after it. A longer interval is a gap."""
        return math.inf if self.on_change else max(_LEAST_HOLD_S, 3 * self.usual_s)

    @property
    def median(self) -> float | None:
        return None if np.isnan(self.values).all() else float(np.nanmedian(self.values))

    def before_gap(self) -> Flags:
        return np.diff(self.seconds, append=self.seconds[-1]) > self.hold_s + 1e-3

    def at(self, seconds: Floats, hold_s: float | None = None) -> Floats:
        """The reading in force at each time. NaN if it is older than `hold_s`."""
        last = np.searchsorted(self.seconds, seconds, "right") - 1
        fresh = self.on_change | (seconds - self.seconds[last] <= (hold_s or self.hold_s) + 1e-3)
        return np.where((last >= 0) & fresh, self.values[last], np.nan)

    def show(self, seconds: float) -> str:
        return show_time(seconds, self.zone) if self.dated else f"{seconds / HOUR_S:.2f} h"


class Log:
    """A file from which the named columns or tags can be taken."""

    def __init__(
        self, path: Path, dialect: Dialect, names: Sequence[str], time: str | None = None
    ) -> None:
        sheet = self._sheet = Sheet(str(path), dialect)
        self.name, self.notes, self.note, self._time = sheet.name, sheet.notes, sheet.note, time
        expect = [*names, *VALUE_NAMES[:3], *filter(None, [time])]
        rows = open_table(sheet, read_rows(path, sheet, MAX_LONG_BYTES), expect, timed=True)
        self._full_names = {name: sheet.full_name(name) for name in names}
        names = list(self._full_names.values())
        long = long_columns(sheet, names)
        self._long = LongTable(sheet, rows, names, *long) if long else None
        if not long:
            for name in names:
                sheet.column(name)  # a wrong name is refused before the whole file is read
            check_size(path, MAX_BYTES)
            fill(sheet, rows)

    @cached_property
    def _timeline(self) -> Timeline:
        return read_times(self._sheet, self._time)

    def series(self, name: str, kind: Kind = "amount") -> TimeSeries:
        """A `switch` is a blower or a valve. The `step` of a sequence may be a number or a word."""
        name, whole = self._full_names[name], self._sheet
        sheet, column = self._long.sheet_of(name) if self._long else (whole, whole.column(name))
        if sheet is whole and self._time is None and _has_own_times(sheet, column):
            sheet, column = _pair(sheet, column), 1
        timeline = self._timeline if sheet is whole else read_times(sheet, self._time)
        texts, title = usable_texts(sheet, column, logged=True), sheet.columns[column]
        if kind == "step":
            values, states = _steps(sheet, texts)
        else:
            values, states = _amounts(sheet, column, texts, kind), ()

        seconds, rows = np.array(timeline.seconds, float), np.array(timeline.rows)
        read = ~np.isnan(values[rows])
        if not read.any():
            raise InputError(f"{sheet.name}: {title!r} holds no readings.")
        together = (np.diff(seconds[read]) <= _TOGETHER_S).tolist()
        skip = {column, *timeline.columns, *map(sheet.find, self._full_names.values())}
        check_one_source(sheet, title, rows[read].tolist(), together, skip)
        on_change = sheet.dialect.on_change
        if kind != "amount" and not on_change and (on_change := _only_changes(values[rows[read]])):
            sheet.note(f"{title} was logged on change: each holds until the next.")
        empty = np.array([not text for text in texts])[rows]
        keep = ~(empty if on_change else _between_readings(seconds, empty))
        if timeline.dated and (astray := _astray(seconds)).any():
            first = int(astray.argmax())
            sheet.note(
                f"{astray.sum():,} row(s) lie over a year from the others, as after a reset of the "
                f"logger's clock, first row {sheet.row_numbers[rows[first]]} "
                f"({show_time(seconds[first], timeline.zone)}): left out."
            )
            keep &= ~astray
        seconds, rows = seconds[keep], rows[keep]
        if (repeats := np.diff(seconds) == 0).any():
            sheet.note(
                f"{repeats.sum():,} row(s) repeat a time, first row "
                f"{sheet.row_numbers[rows[repeats.argmax() + 1]]}: the later reading holds."
            )
        signs = set(filter(bound, set(texts)))
        bounds = {i: texts[r] for i, r in enumerate(rows) if texts[r] in signs} if signs else {}
        units, dated, zone = sheet.units(column), timeline.dated, timeline.zone
        return TimeSeries(
            title, seconds, values[rows], units, dated, zone, on_change, states, bounds
        )


def _amounts(sheet: Sheet, column: int, texts: list[str], kind: Kind) -> Floats:
    """`ON` and `OFF` count as 1 and 0. Among measurements, they tell of a channel switched off."""
    spelt = {text: switch_as_number(text) for text in set(texts)}
    if kind == "amount" and any(map(is_number, spelt)):
        words = {text for text, figure in spelt.items() if figure != text}
        sheet.note_cells(texts, words, sheet.columns[column], "no value")
        spelt |= dict.fromkeys(words, NOT_GOOD)
    values = np.array(sheet.amounts(column, [spelt[text] for text in texts]))
    marked = np.isin(values, _MARKERS) | (np.abs(values) >= _LEAST_OVERFLOW)
    marks = {texts[row] for row in np.flatnonzero(marked)}
    sheet.note_cells(texts, marks, sheet.columns[column], "no value")
    values[marked] = np.nan
    return values


def _steps(sheet: Sheet, texts: list[str]) -> tuple[Floats, tuple[str, ...]]:
    """Each row's place among the states, and those states."""
    named = {text: state_name(text) for text in dict.fromkeys(texts) if not sheet.no_value(text)}
    places = {state: place for place, state in enumerate(dict.fromkeys(named.values()))}
    return np.array([places[named[t]] if t in named else math.nan for t in texts]), tuple(places)


def state_name(text: str) -> str:
    """One spelling for a step: `20.0` is `20`, and `TRUE` is `1`."""
    text = {"true": "1", "false": "0"}.get(text.casefold(), text)
    value = number(text)
    return text if value is None else f"{value:.10g}"


def _has_own_times(sheet: Sheet, column: int) -> bool:
    """A trend's export may be pairs of columns, each a time and a value."""
    dated = [i for i in sheet.holding(is_date) if i + 1 < len(sheet.columns)]
    paired = all(sheet.looks(i + 1, is_number) or i + 1 == column for i in dated)
    return len(dated) > 1 and column - 1 in dated and paired


def _pair(sheet: Sheet, column: int) -> Sheet:
    """A value with its own times, and any quality after it, as a table by itself."""
    after = sheet.columns[column + 1 : column + 2]
    part = slice(column - 1, column + 1 + any(map(is_quality, after)))
    kept = [row for row, time in enumerate(sheet.texts(column - 1)) if time]
    return replace(
        sheet,
        columns=sheet.columns[part],
        units_row=sheet.units_row[part],
        rows=[JOINT.join(sheet.rows[row].split(JOINT)[part]) for row in kept],
        row_numbers=[sheet.row_numbers[row] for row in kept],
        dialect=sheet.dialect.model_copy(update={"where": {}}),
        breaks=(),
    )


def _between_readings(seconds: Floats, empty: Flags) -> Flags:
    """The empty cells where no reading was due, in rows that were written for another column."""
    filled = seconds[~empty]
    if len(filled) < 3:
        return np.zeros_like(empty)
    before = np.searchsorted(filled, seconds, "right") - 1
    return empty & (before >= 0) & (seconds - filled[before] < 0.99 * np.median(np.diff(filled)))


def _only_changes(values: Floats) -> bool:
    """A step or a switch that is logged at fixed intervals mostly repeats its last value."""
    few = len(np.unique(values)) <= min(_MOST_STATES, len(values) / 2)
    return bool(few and np.mean(np.diff(values) == 0) < 0.05)


def _astray(seconds: Floats) -> Flags:
    """Rows from a clock that was reset, or a few that are years from all others."""
    part = np.concatenate(([0], np.cumsum(np.diff(seconds) > _YEAR_S)))
    sizes = np.bincount(part)
    main = len(sizes) - 1 if seconds[0] < DAY_S * 366 < seconds[-1] else sizes.argmax()
    few = sizes[part] <= max(1, len(seconds) // 100)
    return np.asarray((part != main) & (few | (seconds < _RESET_BEFORE_S)))
