"""The forms that a plant files (日報, 月報, 年報), laid out once for the workbook and the page."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import Literal, NamedTuple

from supervisor.reports.columns import ReportColumn, known, mean, percent, qualifier_of
from supervisor.reports.effluent import Bands, Compliance
from supervisor.reports.figures import ReportFigures
from supervisor.reports.period import LEAST_COVERAGE
from supervisor.reports.wording import ReportWording

_COLUMNS_A_PAGE, _MOST_PAGES = 12, 2  # more columns than this make the print too small on A4


class Cell(NamedTuple):
    value: str | float | datetime = ""
    style: Literal["plain", "heading", "beyond", "text"] = "plain"
    shown_as: str = ""  # a format specification, as in ",.2f" or "%H:%M"
    across: int = 1  # the columns that it spans

    def __str__(self) -> str:
        if isinstance(self.value, float) and not math.isfinite(self.value):
            return ""
        return qualifier_of(self.value) + format(self.value, self.shown_as)


class Form(NamedTuple):
    """One sheet. Its `head` is repeated if the rows run on to another page."""

    title: str
    head: list[list[Cell]]
    rows: list[list[Cell]]
    widths: list[float]  # in characters
    notes: list[str]
    one_page: bool = True  # upright; any other lies on its side and takes the pages that it needs


def headings(*texts: str) -> list[Cell]:
    return [Cell(text, "heading") for text in texts]


def limit_text(bands: Bands, words: ReportWording) -> str:
    """The limit once, or each season's from its first day."""
    said = []
    for first, low, high in bands:
        limit = f"{low:g}–{high:g}" if low is not None and high is not None else ""
        limit = limit or words.t(f"{high:g} or less" if low is None else f"{low:g} or more")
        said.append(f"{first.month}/{first.day}– {limit}" if len(bands) > 1 else limit)
    return "\n".join(said)


def number_format(values: Sequence[float], counts: bool = False) -> str:
    largest = max(map(abs, known(values)), default=0)
    if largest >= 1000 or (counts and all(each % 1 == 0 for each in known(values))):
        return ",.0f"
    return ",.1f" if largest >= 100 else ",.3f" if 0 < largest < 1 else ",.2f"


def cells_of(column: ReportColumn) -> list[Cell]:
    """Its rows, then its closing rows."""
    shown_as = number_format(column.cells, counts=not (column.units or column.point))
    beyond = column.beyond or [False] * len(column.cells)
    rows = zip(column.cells, beyond, strict=True)
    return [
        *(Cell(value, "beyond" if over else "plain", shown_as) for value, over in rows),
        *(Cell(n, "heading", ",.0f" if abs(n) >= 1000 else shown_as) for n in column.closing),
    ]


def period_forms(figures: ReportFigures, words: ReportWording) -> list[Form]:
    """The effluent comes first, then the other tests, the aeration, and the measurements."""
    room = _COLUMNS_A_PAGE * _MOST_PAGES
    leading = [each for each in figures.leading if each.on_form]
    listed = sorted(figures.listed_points(), key=lambda point: not figures.by_hand(point.id))
    further = len(leading) + len(listed) > room
    loads = [each for each in figures.effluent.columns if each.on_form and not each.point]
    while len(leading) > room and loads:  # a limit and its verdict matter more than a load
        leading.remove(loads.pop())
    measured = [figures.measured(point) for point in listed[: max(0, room - len(leading))]]
    tests = sum(figures.by_hand(each.name) for each in measured)
    split = sum(each.name in figures.effluent.compliance for each in leading)
    shown = [*leading[:split], *measured[:tests], *leading[split:], *measured[tests:]][:room]
    groups = [_group(figures, words, each) for each in shown]
    shown.sort(key=lambda each: groups.index(_group(figures, words, each)))
    pages = [shown[at : at + _COLUMNS_A_PAGE] for at in range(0, len(shown) or 1, _COLUMNS_A_PAGE)]
    forms = [_Page(figures, words, page).form() for page in pages]
    if further:
        forms[-1].notes.append(words.t("The workbook's full table has further columns."))
    return forms


def _group(figures: ReportFigures, words: ReportWording, column: ReportColumn) -> str:
    """The heading that spans neighbouring columns."""
    t = words.t
    if column.name in figures.effluent.compliance:
        return t("Effluent")
    owner = column.point.owner if column.point else column.name
    if owner in figures.config.units or not column.point:
        return words.unit(owner)
    return t("Laboratory tests") if figures.by_hand(column.name) else t("Other measurements")


class _Page:
    def __init__(
        self, figures: ReportFigures, words: ReportWording, columns: list[ReportColumn]
    ) -> None:
        self._figures, self._words, self._columns = figures, words, columns
        limited = figures.effluent.compliance
        self._judged = [limited.get(each.name) if each.point else None for each in columns]

    def form(self) -> Form:
        figures, words, t = self._figures, self._words, self._words.t
        stubs = [*map(self._stub, figures.period.row_starts), *map(_label, words.closing_labels)]
        said = (" / ".join(self._remarks(row)) for row in range(len(figures.period.rows)))
        remarks = [Cell(each, "text") for each in said]
        remarks += [Cell(style="heading")] * len(words.closing_labels)
        table = zip(stubs, *map(cells_of, self._columns), remarks, strict=True)
        rows = [[*stub, *cells] for stub, *cells in table]
        labels = t("Single highest"), t("Coverage"), t("Verdict"), t("Before nitropilot")
        findings = map(self._findings, self._columns, self._judged)
        for label, *cells in zip(labels, *findings, strict=True):
            if any(map(str, cells)):
                rows.append([*_label(label), *cells, Cell(style="heading")])
        stub = {"daily": t("Time"), "monthly": t("Day")}.get(figures.period.kind, t("Month"))
        groups = groupby(_group(figures, words, each) for each in self._columns)
        limits = [limit_text(each.bands, words) if each else "" for each in self._judged]
        head = [
            [*_label(""), *(Cell(name, "heading", across=len(list(run))) for name, run in groups)],
            [*_label(stub), *headings(*map(self._heading, self._columns))],
            [*_label(t("Units")), *headings(*(words.units(each.units) for each in self._columns))],
            [*_label(t("Limit")), *headings(*limits)],
        ][: 4 if any(limits) else 3]
        for row, text in zip(head, ("", t("Remarks"), "", ""), strict=False):
            row.append(Cell(text, "heading"))
        # A page of few columns gives the rest of its width to the remarks.
        widths = [6, 7, *[8.0] * len(self._columns), max(16, 80 - 8 * len(self._columns))]
        return Form(words.title, head, rows, widths, list(self._notes()))

    def _stub(self, start: datetime) -> list[Cell]:
        kind = self._figures.period.kind
        if kind == "monthly":
            weekdays = self._words.t("Mon Tue Wed Thu Fri Sat Sun").split()
            return [Cell(start, shown_as="%d"), Cell(weekdays[start.weekday()])]
        return [Cell(start, shown_as="%H:%M" if kind == "daily" else "%Y-%m", across=2)]

    def _heading(self, column: ReportColumn) -> str:
        words, limited = self._words, self._figures.effluent.compliance
        if column.point:
            return words.heading(column.point)
        if column.name in limited and column.units == "kg":
            return words.t(f"Load of {words.heading(limited[column.name].point)}")
        return words.t(column.label)

    def _remarks(self, row: int) -> Iterator[str]:
        """In words, since a form is often printed without colour."""
        if any(each.beyond and each.beyond[row] for each in self._columns):
            yield self._words.t("Exceeded")
        units = {each.name for each in self._columns}
        said = (text for air in self._figures.air if air.unit in units for text in air.remarks(row))
        yield from map(self._words.t, dict.fromkeys(said))

    def _findings(self, column: ReportColumn, judged: Compliance | None) -> list[Cell]:
        """The cells under a column's total: what is known of its limit, and how it was before."""
        t, earlier = self._words.t, self._figures.before.get(column.name, [])
        mean_before = mean(earlier if column.point else [])
        before = Cell(mean_before, shown_as=number_format([mean_before]))
        if not judged:
            return [Cell(), Cell(), Cell(), before]
        highest = Cell(max(judged.values, default=math.nan), shown_as=number_format(column.cells))
        verdict = Cell(t("Complies") if judged.values and judged.covered else t("No verdict"))
        verdict = Cell(t("Exceeded"), "beyond") if False in judged.verdicts else verdict
        return [highest, Cell(f"{percent(judged.coverage)}%"), verdict, before]

    def _notes(self) -> Iterator[str]:
        words, t = self._words, self._words.t
        names = {each.name for each in self._columns}
        benefits = (each for each in self._figures.benefits if each.unit in names)
        yield from (" ".join(words.benefit(each)) for each in benefits)
        for judged in filter(None, self._judged):
            name = words.heading(judged.point)
            yield from (f"{name}: {each}" for each in words.partial_load(judged))
        if any(self._judged):
            yield t(
                "Each row is a mean, so a single value may be higher than the rows' maximum. Red"
                " marks a row in which the limit was passed. A verdict needs values for"
                f" {percent(LEAST_COVERAGE):d}% of the period."
            )
        if names & self._figures.before.keys():
            yield t("The mean before nitropilot is of the same months in the three years before.")
        if any(qualifier_of(each.mean) for each in self._columns):
            yield words.non_detects()


def _label(text: str) -> list[Cell]:
    return [Cell(text, "heading", across=2)]
