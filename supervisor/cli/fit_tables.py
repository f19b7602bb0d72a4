"""The tables that the fits read, checked and brought to their units."""

from collections.abc import Mapping, Sequence

import numpy as np

from supervisor.engineering.estimates import Array
from supervisor.engineering.kinetics_fit import Runs
from supervisor.errors import InputError
from supervisor.tables.cells import bound, is_number, is_summary, key
from supervisor.tables.quality import usable_texts
from supervisor.tables.sheet import JOINT, Sheet
from supervisor.tables.sources import ask_which, names_a_source, open_columns

MOST_ROWS = 2000

_HOURS = {"h": 1.0, "hr": 1.0, "hour": 1.0, "hours": 1.0, "min": 1 / 60, "minutes": 1 / 60}
_HOURS |= {"d": 24.0, "day": 24.0, "days": 24.0, "時間": 1.0, "分": 1 / 60, "日": 24.0}
_DAYS = {name: hours / 24 for name, hours in _HOURS.items()}
_MG_L = {"mg/l": 1.0, "g/m3": 1.0, "ppm": 1.0, "mgO2/l": 1.0, "g/l": 1000.0, "kg/m3": 1000.0}
_M3 = {"m3": 1.0, "l": 0.001}
_M3_D = {"m3/d": 1.0, "m3/day": 1.0, "m3/h": 24.0, "l/d": 0.001, "l/day": 0.001, "l/h": 0.024}

# The names that a column may have, and its units; the first of these is assumed.
Quantity = tuple[Sequence[str], Mapping[str, float]]
_AGE: Quantity = (("age", "sludge age", "SRT", "CRT", "MCRT", "theta", "theta c", "θ", "θc"), _DAYS)
_INFLUENT: Quantity = (("influent", "S0", "influent BOD", "influent COD"), _MG_L)
_EFFLUENT: Quantity = (("effluent", "S", "Se", "effluent BOD", "effluent COD"), _MG_L)
_SLUDGE: Quantity = (("sludge", "X", "MLVSS", "MLSS", "VSS"), _MG_L)
_RETENTION: Quantity = (("retention", "HRT"), _DAYS)
_FLOW: Quantity = (("flow", "Q"), _M3_D)
_VOLUME: Quantity = (("volume", "V"), _M3)
_TIME: Quantity = (("time", "t", "retention", "HRT", "hours"), _HOURS)
_BOD: Quantity = (("BOD", "BOD5", "C"), _MG_L)

RUN_NAMES = [name for names, _ in (_AGE, _INFLUENT, _EFFLUENT, _SLUDGE) for name in names]
PROFILE_NAMES = [*_TIME[0], *_BOD[0]]


def _find(sheet: Sheet, quantity: Quantity) -> tuple[int, float] | None:
    """The column, and the factor for the unit that it states, as `HRT (h)` and `hrt_h` do."""
    names, factors = quantity
    for ending in ("", *factors):
        if (column := sheet.find(*(f"{name} {ending}".strip() for name in names))) is not None:
            break
    if column is None:
        return None
    given = key(sheet.units(column) or ending)
    known = {key(units): factor for units, factor in factors.items()}
    if given and given not in known:
        raise InputError(
            f"{sheet.name}: {sheet.columns[column]!r} is in {sheet.units(column)}. "
            f"Use one of {', '.join(factors)}."
        )
    if not given and quantity in (_RETENTION, _TIME):
        unit = "days" if factors is _DAYS else "hours"
        sheet.note(f"{sheet.columns[column]!r} names no unit: read as {unit}.")
    return column, known.get(given, 1.0)


def _values(sheet: Sheet, quantity: Quantity, least: float = 1e-6) -> Array:
    """NaN where a row has no exact value."""
    if len(sheet) > MOST_ROWS:
        raise InputError(f"{sheet.name} has over {MOST_ROWS:,} rows, the limit for a fit.")
    column, factor = _find(sheet, quantity) or (sheet.column(*quantity[0]), 1.0)
    cells = zip(usable_texts(sheet, column), sheet.rows, strict=True)
    texts = ["" if _is_remark(row) else text for text, row in cells]
    values = np.array(sheet.amounts(column, texts))
    for row, text in enumerate(texts):
        if bound(text):
            values[row] = np.nan
        elif values[row] < least or values[row] > 1e8:
            raise InputError(
                f"{sheet.where(row)}: {sheet.columns[column]!r} cannot be {text}. Correct the cell."
            )
    return np.asarray(values * factor, dtype=float)


def _is_remark(row: str) -> bool:
    """A row of means, or a line of words."""
    first, *rest = [cell for cell in row.split(JOINT) if cell.strip()]
    return is_summary(first) or not (rest or is_number(first))


def _check_one_series(sheet: Sheet, along: Array) -> None:
    """Ask which is meant if several reactors each have a series. One run each is one series."""
    for column in open_columns(sheet):
        if names_a_source(sheet.columns[column]):
            series: dict[str, set[float]] = {}
            for label, value in zip(sheet.texts(column), along, strict=True):
                if label and not np.isnan(value):
                    series.setdefault(label, set()).add(value)
            if sum(len(values) > 2 for values in series.values()) > 1:
                raise ask_which(sheet, "the fit", column, list(series))


def _complete(sheet: Sheet, columns: Sequence[Array]) -> list[Array]:
    whole = ~np.isnan(columns).any(axis=0)
    if not whole.all():
        rows = ", ".join(str(sheet.row_numbers[row]) for row in np.flatnonzero(~whole)[:20])
        sheet.note(f"Left out for an empty cell or a bound such as <1: row(s) {rows}.")
    return [column[whole] for column in columns]


def read_runs(sheet: Sheet) -> Runs:
    age, influent, effluent, sludge = (
        _values(sheet, quantity) for quantity in (_AGE, _INFLUENT, _EFFLUENT, _SLUDGE)
    )
    _check_one_series(sheet, age)
    if _find(sheet, _RETENTION):
        retention = _values(sheet, _RETENTION)
    elif _find(sheet, _FLOW) and _find(sheet, _VOLUME):
        retention = _values(sheet, _VOLUME) / _values(sheet, _FLOW)
    else:
        raise InputError(
            f"{sheet.name} needs a column 'retention (d)', or 'flow' and 'volume'. "
            "In a tank with no sludge return, the retention is the sludge age."
        )
    faults = {
        "the effluent is not below the influent. Leave out a washed-out run": effluent >= influent,
        "the retention exceeds the sludge age. Check its unit": retention > 1.2 * age,
    }
    for problem, faulty in faults.items():
        if faulty.any():
            raise InputError(f"{sheet.where(int(faulty.argmax()))}: {problem}.")
    return Runs(*_complete(sheet, (age, retention, influent, effluent, sludge)))


def read_profile(sheet: Sheet) -> list[Array]:
    """Hours and BOD."""
    hours = _values(sheet, _TIME, least=0)
    _check_one_series(sheet, hours)
    return _complete(sheet, (hours, _values(sheet, _BOD)))
