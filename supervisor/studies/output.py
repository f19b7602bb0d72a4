"""A study's report as plots, and as tables for people or one JSON object."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib import font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from rich import box
from rich.console import Console
from rich.table import Table

from supervisor.studies.study import Panel, Plot, Report, Scenario

_JAPANESE_FONTS = ("Noto Sans CJK JP", "IPAexGothic", "IPAGothic", "Hiragino Sans", "Yu Gothic")


def as_json(name: str, scenario: Scenario, report: Report, plots: Sequence[Path]) -> str:
    whole = {
        "study": name,
        "seed": scenario.seed,
        "days": scenario.days,
        "strategies": report.strategies,
        **report.tables,
        "notes": report.notes,
        "plots": [str(path) for path in plots],
    }
    # JSON has no NaN or infinity, so reading it back turns those into null.
    return json.dumps(json.loads(json.dumps(whole), parse_constant=lambda _: None), indent=2)


def show(name: str, scenario: Scenario, report: Report, plots: Sequence[Path]) -> None:
    # Wide enough that no figure is ever cut short.
    console = Console(markup=False, emoji=False, highlight=False, width=240)
    console.print(f"{name}: {scenario.days:g} simulated days, seed {scenario.seed}")
    for key, rows in {**report.tables, "strategies": report.strategies}.items():
        table = Table(box=box.SIMPLE_HEAD)
        table.add_column(key)
        columns = dict.fromkeys(column for figures in rows.values() for column in figures)
        for column in columns:
            text = any(isinstance(figures.get(column), str) for figures in rows.values())
            table.add_column(column.replace("_", "\n"), justify="left" if text else "right")
        for row, figures in rows.items():
            table.add_row(row, *(_cell(figures.get(column)) for column in columns))
        console.print(table)
    for line in (*report.notes, *(f"Wrote {path}" for path in plots)):
        console.print(line, soft_wrap=True)


def _cell(value: float | str | None) -> str:
    if isinstance(value, str | int):
        return str(value)
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:.{3 if abs(value) < 1 else 2 if abs(value) < 100 else 1}f}"


def draw(plot: Plot, folder: Path) -> Path:
    path = folder / f"{plot.name}.png"
    # A scenario may have a Japanese name, and matplotlib's own font has no such glyphs.
    installed = [name for name in _JAPANESE_FONTS if name in font_manager.get_font_names()]
    with rc_context({"font.family": ["DejaVu Sans", *installed]}):
        figure = Figure(figsize=(10, 2.2 + 2.1 * len(plot.panels)), layout="constrained")
        column = figure.subplots(len(plot.panels), 1, sharex=True, squeeze=False)[:, 0]
        colours: dict[str, str] = {}  # a label keeps its colour from panel to panel
        for axes, panel in zip(column, plot.panels, strict=True):
            _draw_panel(axes, panel, colours)
        bottom = column[-1]
        if plot.log_x:
            bottom.set_xscale("log")
            _plain_ticks(bottom.xaxis)
        if plot.x_names:
            bottom.set_xticks(range(len(plot.x_names)), plot.x_names, rotation=45, ha="right")
        bottom.set_xlabel(plot.x_label)
        figure.suptitle(f"{plot.title} (simulated)")
        figure.savefig(path, dpi=110)
    return path


def _draw_panel(axes: Axes, panel: Panel, colours: dict[str, str]) -> None:
    if panel.band:
        axes.axhspan(*panel.band, color="0.9")
    mark = "o" if panel.style == "dots" else "-"
    joined = "steps-post" if panel.style == "steps" else "default"
    for label, line in panel.lines.items():
        colour = colours.setdefault(label, f"C{len(colours)}")
        axes.plot(*line, mark, drawstyle=joined, color=colour, label=label, lw=1.1, markersize=5)
    if panel.log_y:
        axes.set_yscale("log")
        _plain_ticks(axes.yaxis)
    axes.set(ylabel=panel.y_label, ylim=panel.y_span)
    axes.grid(alpha=0.3)
    if len(panel.lines) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _plain_ticks(axis: Axis) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())
