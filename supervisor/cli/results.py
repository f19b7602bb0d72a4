"""Prints the result of a calculation, for people or as JSON."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated

import typer

from supervisor.engineering.result import Answer, Cell, Rows

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def show(result: Answer, as_json: bool, notes: Sequence[str] = ()) -> None:
    """`notes` say how a file was read."""
    if as_json:
        print(json.dumps(_as_object(result, notes), allow_nan=False))
        return
    for table in (table for table in result.tables if table.cells):
        print("\n".join(_table_lines(table)), end="\n\n")
    figures = [(f.label, _text(f.value), f.units) for f in result.figures]
    print(*_aligned(figures, (False, True, False)), sep="\n")
    sys.stdout.flush()
    tell("Note", notes)
    tell("Warning", result.warnings)


def tell(kind: str, lines: Iterable[str]) -> None:
    for line in lines:
        print(f"{kind}: {printable(line)}", file=sys.stderr)


def printable(text: str) -> str:
    """Text from a file or a device must not steer the terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _as_object(result: Answer, notes: Sequence[str]) -> dict[str, object]:
    units = {figure.key: figure.units for figure in result.figures if figure.units}
    whole: dict[str, object] = {figure.key: figure.value for figure in result.figures}
    for table in result.tables:
        keys = [column.key for column in table.columns]
        whole[table.key] = [dict(zip(keys, row, strict=True)) for row in table.cells]
        units |= {f"{table.key}.{c.key}": c.units for c in table.columns if c.units}
    return whole | {"units": units, "warnings": list(result.warnings), "notes": list(notes)}


def _text(value: Cell) -> str:
    if isinstance(value, str):
        return printable(value)
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _table_lines(table: Rows) -> list[str]:
    head = [[column.label for column in table.columns]]
    if any(column.units for column in table.columns):
        head.append([column.units for column in table.columns])
    columns = zip(*table.cells, strict=True)
    numeric = [not any(isinstance(cell, str) for cell in column) for column in columns]
    return _aligned([*head, *(list(map(_text, row)) for row in table.cells)], numeric)


def _aligned(rows: Sequence[Sequence[str]], right: Sequence[bool]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (f"{{:{'>' if flush else '<'}{w}}}" for w, flush in zip(widths, right, strict=True))
    line = "  ".join(cells)
    return [line.format(*row).rstrip() for row in rows]
