"""Charts over time, for pages that need no script, no network and no other file.

This is their geometry. `drawing.html` draws it, so that all text is escaped there.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from functools import partial
from itertools import groupby
from typing import NamedTuple

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp
from supervisor.translation import translate

WIDTH, HEIGHT = 720, 130
_MOST_TIME_TICKS = 9
_TICKS_S = (10, 30, 60, 120, 300, 900, 1800, *(hours * HOUR_S for hours in (1, 2, 3, 6, 12)))
_LARGEST = 1e100  # past this a value is drawn at the edge, and the arithmetic stays finite

Columns = Sequence[tuple[float, float]]
"""The lowest and the highest value in each of a chart's equal columns. NaN leaves a gap."""
Ticks = list[tuple[float, str]]


class Shade(NamedTuple):
    label: str
    style: str  # a class in the page's style sheet
    stretches: list[tuple[float, float]]  # left edge, width


@dataclass(frozen=True)
class DrawnChart:
    """One chart, in the units of its SVG. Without any value it has no lines."""

    title: str
    lines: dict[str, str]  # each line's path, by its label
    band: dict[str, str]
    shades: Sequence[Shade]
    x_ticks: Ticks
    y_ticks: Ticks


def templates(package: str, language: str) -> Environment:
    """A package's templates, which may extend `base.html` and import `drawing.html`."""
    pages = Environment(
        loader=ChoiceLoader([PackageLoader(each, ".") for each in (package, "supervisor.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    t = partial(translate, language=language)
    pages.globals.update(t=t, language=language, width=WIDTH, height=HEIGHT)
    return pages


def chart(
    title: str,
    series: Mapping[str, Columns],
    x_ticks: Ticks,
    *,
    band: Mapping[str, Columns] | None = None,
    shades: Sequence[Shade] = (),
    span: tuple[float, float] | None = None,
    stepped: bool = False,
    whole: bool = False,
) -> DrawnChart:
    """`band` is drawn dotted. The scale holds every value, or else `span`, and clips the rest."""
    band = band or {}

    def values(some: Mapping[str, Columns]) -> list[float]:
        ends = (end for columns in some.values() for column in columns for end in column)
        return [clamp(end, -_LARGEST, _LARGEST) for end in ends if not math.isnan(end)]

    if not (shown := values(series)):
        return DrawnChart(title, {}, {}, [], [], [])
    ticks = _round_values(span or shown + values(band), whole)

    def y(value: float) -> float:
        return round(HEIGHT * clamp((ticks[-1] - value) / (ticks[-1] - ticks[0]), 0, 1), 1)

    return DrawnChart(
        title,
        {label: _path(columns, y, stepped) for label, columns in series.items()},
        {label: _path(columns, y, True) for label, columns in band.items()},
        shades,
        x_ticks,
        [(y(tick), f"{tick:.7g}") for tick in ticks],
    )


def _round_values(values: Sequence[float], whole: bool) -> list[float]:
    low, high = min(values), max(values)
    if high - low <= 1e-5 * max(abs(low), abs(high), 1e-6):
        margin = 1 if whole else abs(low) / 10 or 1
        low, high = low - margin, high + margin
    rough = (high - low) / 5
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
    step = max(step, 1) if whole else step
    return [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _path(columns: Columns, y: Callable[[float], float], stepped: bool) -> str:
    """Each column is entered at its nearer end and left at the other, so that no peak is lost."""
    pitch, moves = WIDTH / len(columns), []
    last: float | None = None
    for place, (low, high) in enumerate(columns):
        if math.isnan(high):
            last = None
            continue
        if place and low == high and list(columns[place - 1 : place + 2]) == [(low, high)] * 3:
            continue  # the middle of a level stretch needs no point
        x, near, far = (place + 0.5) * pitch, y(low), y(high)
        if last is None:
            moves.append(f"M{x:.1f} {near:.1f}h0")
        else:
            near, far = (near, far) if abs(near - last) <= abs(far - last) else (far, near)
            moves.append(f"H{x:.1f}V{near:.1f}" if stepped else f"L{x:.1f} {near:.1f}")
        moves.append(f"V{far:.1f}" * (far != near))
        last = far
    return "".join(moves)


def shade(label: str, style: str, flags: Sequence[bool]) -> Shade:
    """Covers the columns whose flag is set."""
    pitch, place, stretches = WIDTH / len(flags), 0, []
    for flag, run in groupby(flags):
        length = len(list(run))
        if flag:
            stretches.append((round(place * pitch, 1), round(length * pitch, 1)))
        place += length
    return Shade(label, style, stretches)


def time_ticks(start_s: float, end_s: float, zone: tzinfo) -> Ticks:
    """By the clock on the wall, also on a day of 23 or 25 hours. Long spans are marked by date."""
    length_s = end_s - start_s
    every_s = next((each for each in _TICKS_S if length_s / each <= _MOST_TIME_TICKS), None)
    if every_s is None:
        first, days = datetime.fromtimestamp(start_s, zone), math.ceil(length_s / DAY_S)
        dates = range(0, days + 1, math.ceil(days / _MOST_TIME_TICKS))
        marks = [datetime.combine(first + timedelta(days=n), time(), zone) for n in dates]
        shown_as = "%Y-%m-%d"
    else:
        step_s = int(min(every_s, 900))  # every zone is a whole number of these from UTC
        steps = range(math.ceil(start_s / step_s) * step_s, math.floor(end_s) + 1, step_s)
        times = (datetime.fromtimestamp(utc_s, zone) for utc_s in steps)
        marks = [at for at in times if (at.hour * 3600 + at.minute * 60 + at.second) % every_s == 0]
        shown_as = (
            "%H:%M:%S" if every_s < 60 else "%H:%M" if every_s <= 3 * HOUR_S else "%m-%d %H:%M"
        )
    return [
        (round((at.timestamp() - start_s) / length_s * WIDTH, 1), at.strftime(shown_as))
        for at in marks
        if start_s <= at.timestamp() <= end_s
    ]
