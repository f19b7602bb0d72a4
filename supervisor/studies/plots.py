"""Draws a study's plots."""

from pathlib import Path

from matplotlib import font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from supervisor.studies.study import Panel, Plot

_JAPANESE_FONTS = ("Noto Sans CJK JP", "IPAexGothic", "IPAGothic", "Hiragino Sans", "Yu Gothic")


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
    if panel.y_span:
        axes.set_ylim(*panel.y_span)
    axes.set_ylabel(panel.y_label)
    axes.grid(alpha=0.3)
    if len(panel.lines) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _plain_ticks(axis: Axis) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())
