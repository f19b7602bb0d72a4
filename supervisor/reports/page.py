"""A report as one HTML file that needs nothing else. A day's has a section for each unit."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

from drivers.reading import Status
from supervisor.control.declare import Mode
from supervisor.model.catalog import DataType, Group, Owner, Trend
from supervisor.model.history import Bucket
from supervisor.reports import plot
from supervisor.reports.columns import number
from supervisor.reports.figures import ReportFigures
from supervisor.reports.forms import Form
from supervisor.reports.happenings import MOST_ROWS, Listing
from supervisor.reports.wording import ReportWording

_HOLD_S = 120  # the historian repeats an unchanged value within this time
_TABULATED = (Group.MEASUREMENTS, Group.CALCULATIONS, Group.SETPOINTS)


def render(forms: Sequence[Form], words: ReportWording, figures: ReportFigures | None) -> bytes:
    """Without figures, only the forms."""
    pages, sections = plot.templates("supervisor.reports", words.language), []
    pages.filters["number"] = number
    if figures and words.period.daily:
        plotted, owners = _recorded_span(figures), figures.catalog.owners.values()
        units_first = sorted(owners, key=lambda one: one.kind in ("plant", "device"))
        sections = [_Section(figures, owner, plotted) for owner in units_first]
    page = pages.get_template("report.html" if figures else "tests.html")
    return page.render(forms=forms, words=words, figures=figures, sections=sections).encode()


def _recorded_span(figures: ReportFigures) -> tuple[float, float]:
    """The day or, if the service ran for less than half of it, that stretch."""
    start_s, end_s = figures.period.span
    times = [
        sample.utc_s
        for name in {t.series[0] for owner in figures.catalog.owners.values() for t in owner.trends}
        for ends in ((start_s, end_s), (end_s - 0.001, start_s))
        for sample in figures.archive.samples(name, *ends, 1)[0]
    ]
    if not times or max(times) - min(times) > (end_s - start_s) / 2:
        return start_s, end_s
    return min(times), max(max(times), min(times) + 10) + 0.001


class _Section:
    """The plots, setpoint steps and extremes of one unit, of the plant or of a device."""

    def __init__(self, figures: ReportFigures, owner: Owner, plotted: tuple[float, float]) -> None:
        self.owner, self._archive, self._points = owner, figures.archive, figures.catalog.points
        self._period, self._plotted = figures.period, plotted
        self._hold_s = max(_HOLD_S, 2 * figures.config.plant.period_s)
        self.plots = [self._plot(trend) for trend in owner.trends]
        self.changes: Listing[tuple[float, str, float, float, str]] = Listing()
        for loop in owner.loops:
            reasons = sorted(figures.happenings.reasons[loop.id])
            for name in loop.setpoints:
                for utc_s, old, new in self._steps(name):
                    self.changes.add((utc_s, name, old, new, self._why(loop.id, utc_s, reasons)))
        bound = set(owner.roles.values())
        listed = [
            point
            for point in self._points.values()
            if (point.owner == owner.id or point.id in bound)
            and point.recorded
            and point.group in _TABULATED
            and point.type in (DataType.FLOAT, DataType.INTEGER)
            and not point.parent
        ]
        self.statistics = [
            (point, self._archive.buckets(point.id, *self._period.span, math.inf)[0])
            for point in listed[:MOST_ROWS]
        ]
        self.untabulated = max(0, len(listed) - MOST_ROWS)

    def _buckets(self, name: str) -> list[Bucket]:
        """One for each column of a plot. A value is held until its next sample is due."""
        start_s, end_s = self._plotted
        buckets = self._archive.buckets(name, start_s, end_s, (end_s - start_s) / plot.WIDTH)
        for at in range(1, len(buckets)):
            before, bucket = buckets[at - 1], buckets[at]
            if not (bucket.good or bucket.other) and bucket.utc_s - before.utc_s < self._hold_s:
                buckets[at] = self._held(name, before, bucket.utc_s)
        return buckets

    def _held(self, name: str, before: Bucket, utc_s: float) -> Bucket:
        """The state in which `before` ended."""
        if not before.good or (before.min == before.max and not before.other):
            return before
        (last,), _ = self._archive.samples(name, utc_s - 0.001, -math.inf, 1)
        good = last.status is Status.GOOD
        value = last.value if good else math.nan
        return Bucket(before.utc_s, value, value, value, good, not good)

    def _label(self, name: str) -> str:
        units = self._points[name].units if name in self._points else ""
        return f"{name} ({units})" if units else name

    def _columns(self, name: str, stepped: bool) -> plot.Columns:
        """An interval that holds a step shows one of its values, not one between them."""
        levels = (each.max if stepped else each.mean for each in self._buckets(name))
        return [(level, level) for level in levels]

    def _shades(self, name: str) -> Iterator[plot.Shade]:
        if point := self._points.get(name):
            states = [each.max for each in self._buckets(name)]
            for code, choice in enumerate(point.choices):
                yield plot.shade(choice, f"shade{code % 4}", [each == code for each in states])

    def _plot(self, trend: Trend) -> plot.DrawnChart:
        types = {self._points[name].type for name in trend.series if name in self._points}
        whole = DataType.FLOAT not in types
        stepped = trend.stepped or whole
        # The band's two lines share one entry in the key.
        band = zip(("Normal band", ""), trend.band or (), strict=False)
        return plot.chart(
            trend.title,
            {self._label(name): self._columns(name, stepped) for name in trend.series},
            plot.time_ticks(*self._plotted, self._period.zone),
            band={label: self._columns(name, True) for label, name in band},
            shades=list(self._shades(trend.shade)),
            stepped=stepped,
            whole=whole,
        )

    def _steps(self, name: str) -> Iterator[tuple[float, float, float]]:
        """The time, and the old and new value, of each step of a setpoint such as a pattern."""
        # A choice is the air's on and off, which no recorded decision explains.
        if self._points[name].type in (DataType.FLOAT, DataType.CHOICE):
            return
        start_s, end_s = self._period.span
        samples = self._archive.every_sample(name, start_s - 60, end_s)
        for old, new in pairwise(sample for sample in samples if sample.status is Status.GOOD):
            if new.value != old.value and new.utc_s >= start_s:
                yield new.utc_s, old.value, new.value

    def _why(self, loop: str, utc_s: float, reasons: list[tuple[float, str]]) -> str:
        modes, _ = self._archive.samples(f"{loop}.Mode", utc_s, utc_s - 3600, 1)
        if modes and modes[0].value == Mode.Manual:
            return "In Manual"
        before = bisect_right(reasons, utc_s, key=lambda reason: reason[0])
        return reasons[before - 1][1] if before else ""
