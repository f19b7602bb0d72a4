"""A report as tables for people, or as one JSON object."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from supervisor.studies.study import Report, Scenario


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
