"""A replay as one HTML page that needs no script, no network and no other file."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from itertools import pairwise

import numpy as np

from supervisor.control.aeration.meter import is_aerobic
from supervisor.control.aeration.timer import time_of_day_s
from supervisor.engineering.numbers import DAY_S
from supervisor.reports import plot
from supervisor.studies.replay import Replay
from supervisor.studies.replay_advice import AirAdvice, mean_in
from supervisor.studies.replay_findings import MOST_DAYS
from supervisor.tables.log import Floats, Span, TimeSeries
from supervisor.translation import Units, translate

MOST_ROWS = 1000
_MOST_DETAILED_S = 3 * DAY_S  # over longer, single periods of air merge into a black band
_SAMPLES_A_COLUMN = 720
# Signals that share a unit and a scale share a chart.
_CHART_LABELS = {
    ("DO",): "Dissolved oxygen, mg/L",
    ("NH4", "NO3"): "Nitrogen, mg/L",
    ("Temperature",): "Temperature, °C",
    ("Uptake",): "Oxygen uptake, mg/L/h",
    ("KLa",): "KLa, 1/h",
}

_Charts = Iterator[plot.DrawnChart]
_Sampler = Callable[[TimeSeries], plot.Columns]


def render(file: str, found: Replay, language: str) -> str:
    do, whole = found.signals["DO"], found.whole
    days, daily = _days(do, whole), whole[1] - whole[0] > _MOST_DETAILED_S
    pages = plot.templates("supervisor.studies", language)
    pages.filters["figure"] = _figure

    def worded(charts: _Charts) -> list[plot.DrawnChart]:
        return [
            replace(each, lines={translate(a, language): b for a, b in each.lines.items()})
            for each in charts
        ]

    return pages.get_template("replay.html").render(
        vars(found),
        file=file,
        when=lambda seconds: do.show(seconds)[:16],
        counts=Counter(cycle.verdict for cycle in found.cycles),
        AirAdvice=AirAdvice,
        draw=lambda span: worded(_detailed(found, span)),
        typical_day=_typical(found, days) if len(days) > 1 else None,
        typical_cycle=_typical(found, _cycle_spans(found)),
        daily=daily,
        currency=translate(Units(found.tariff.currency), language),
        overview=worded(_daily(found) if daily else _detailed(found, whole)),
        days=days if len(days) > 2 else [],
        listed=found.cycles[-MOST_ROWS:],
    )


def _figure(value: float | None, digits: int = 0) -> str:
    return "–" if value is None or value != value else f"{value:,.{digits}f}"


def _midnight(series: TimeSeries, seconds: float) -> float:
    return round(seconds) - time_of_day_s(round(seconds), series.zone or UTC)


def _days(do: TimeSeries, whole: Span) -> list[Span]:
    within = np.arange(whole[1] - 1, whole[0], -DAY_S / 2)[: 2 * MOST_DAYS]
    return [(at_s, at_s + DAY_S) for at_s in sorted({_midnight(do, t_s) for t_s in within})]


def _cycle_spans(found: Replay) -> list[Span]:
    """From one react phase to the next, or else from one start of the air to the next."""
    if "Phase" in found.signals:
        return list(pairwise(cycle.span[0] for cycle in found.cycles[-MOST_ROWS:]))
    has_cycles = found.tank.kind in ("on/off", "never anoxic")
    return list(pairwise(found.tank.starts_s[-MOST_ROWS:])) if has_cycles else []


def _typical(found: Replay, spans: Sequence[Span]) -> Span | None:
    """Of the last week's stretches, that whose times and mean DO are nearest the medians.
    An average of many would smear the curve into one that the tank never draws."""
    first, last = found.whole
    traits = {}
    for span in (s for s in spans if max(first, last - 8 * DAY_S) <= s[0] and s[1] <= last):
        tally, mean = found.tally(span), mean_in(found.signals["DO"], span)
        if mean is not None:
            traits[span] = (tally.aerobic_s, tally.anoxic_s, mean)
    if not traits:
        return None
    table = np.array(list(traits.values()))
    distances = np.abs(table - np.median(table, axis=0)) / (np.abs(table).mean(axis=0) + 1e-9)
    return list(traits)[int(distances.sum(axis=1).argmin())]


def _ticks(do: TimeSeries, span: Span) -> plot.Ticks:
    ticks = plot.time_ticks(*span, do.zone or UTC)
    ticks = [(x, text) for x, text in ticks if x < plot.WIDTH or ":" in text]  # a date is too wide
    scale = (span[1] - span[0]) / plot.WIDTH
    return ticks if do.dated else [(x, do.show(span[0] + x * scale)) for x, _ in ticks]


def _charts(found: Replay, span: Span, columns: _Sampler, shade: plot.Shade | None) -> _Charts:
    """A chart for each kind of signal. Without a `shade`, the columns are daily means."""
    signals = dict(found.signals)
    if found.oxygen and found.oxygen.predicts:
        signals |= {"Uptake": found.oxygen.uptake, "KLa": found.oxygen.kla}
    for roles, title in _CHART_LABELS.items():
        lines = {role: columns(signals[role]) for role in roles if role in signals}
        values = np.array(list(lines.values())).ravel()
        if not (values := values[~np.isnan(values)]).size:
            continue
        # One wild reading must not flatten all the others.
        low = math.floor(values.min()) if "Temperature" in roles else 0
        high = max(min(values.max(), 2 * np.quantile(values, 0.99)), low + 1)
        shades = [shade] if shade and "DO" in roles else []
        threshold = [(found.threshold, found.threshold)] * plot.WIDTH
        yield plot.chart(
            title,
            lines,
            _ticks(signals["DO"], span),
            band={"Aerobic above this": threshold} if shades else None,
            shades=shades,
            span=(low, float(high)),
            stepped=shade is None,
        )


def _detailed(found: Replay, span: Span) -> _Charts:
    edges = np.linspace(*span, plot.WIDTH + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    if "Blower" in found.signals:
        running = found.signals["Blower"].at(middles) > 0
        shade = plot.shade("The blower runs", "air", running.tolist())
    else:
        do = found.signals["DO"].at(middles)
        shade = plot.shade("Aerobic", "air", [is_aerobic(each, found.threshold) for each in do])
    return _charts(found, span, lambda series: _extremes(series, edges), shade)


def _extremes(series: TimeSeries, edges: Floats) -> plot.Columns:
    """The lowest and the highest value in each column, so that no peak is lost."""
    places = np.searchsorted(series.seconds, edges)
    held = series.at((edges[:-1] + edges[1:]) / 2)
    values = np.append(series.values[places[0] : places[-1]], np.nan)
    filled, starts = np.diff(places) > 0, places - places[0]
    lows, highs = (
        pick(held, np.where(filled, pick.reduceat(values, starts)[:-1], np.nan)).tolist()
        for pick in (np.fmin, np.fmax)
    )
    return list(zip(lows, highs, strict=True))


def _daily(found: Replay) -> _Charts:
    """Each day's hours of air and of oxygen, and each signal's daily mean."""
    do, (first, last) = found.signals["DO"], found.whole
    start_s = _midnight(do, first)
    days = math.ceil((last - start_s) / DAY_S)
    span, count = (start_s, start_s + days * DAY_S), min(days, plot.WIDTH)
    seconds = np.linspace(*span, count * _SAMPLES_A_COLUMN, endpoint=False)

    def means(series: TimeSeries, above: float | None = None) -> plot.Columns:
        values = np.where(seconds > last, np.nan, series.at(seconds)).reshape(count, -1)
        known = (~np.isnan(values)).sum(axis=1)
        sums = np.nansum(values, axis=1) if above is None else 24 * (values > above).sum(axis=1)
        enough = np.where(4 * known > _SAMPLES_A_COLUMN, known, np.nan)
        # Each day fills its own width, so that it stands over its date.
        wide = (sums / enough)[np.arange(plot.WIDTH) * count // plot.WIDTH].tolist()
        return list(zip(wide, wide, strict=True))

    hours = {"Aerobic": means(do, found.threshold + 1e-6)}
    if "Blower" in found.signals:
        hours["Blower"] = means(found.signals["Blower"], 0)
    yield plot.chart("Hours a day", hours, _ticks(do, span), span=(0, 24), stepped=True)
    yield from _charts(found, span, means, None)
