"""`nitropilot fit`: estimates a plant's own constants."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from supervisor.cli import table_options as table
from supervisor.cli.options import group
from supervisor.cli.results import AsJson, show
from supervisor.engineering.discs import PAPER
from supervisor.engineering.result import Answer, Column, Figure, Rows, require
from supervisor.errors import InputError
from supervisor.tables.dialect import Dialect
from supervisor.tables.reader import read_table

Confidence = Annotated[float, Option(help="The level of the intervals.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Write a plot: .png, .svg or .pdf.")]

_USUAL_SCATTER = 0.25
_LIKELY_YIELD = (0.02, 2.0)  # wide enough for nitrifiers, and for solids that the sewage brings
_COLUMNS = (
    Column("name", "Parameter"),
    Column("units", "Units"),
    Column("value", "Fit"),
    Column("low", "From"),
    Column("high", "To"),
)


@contextmanager
def _refusing(file: Path, parameters: str, confidence: float) -> Iterator[None]:
    from supervisor.engineering.estimates import Undetermined

    require("--confidence", confidence, 0.5, 0.999)
    try:
        yield
    except Undetermined as error:
        raise InputError(f"{file} cannot determine {parameters}: {error}") from None


def _scatter_warnings(*scatter: float) -> list[str]:
    warning = f"The data scatter by {max(scatter):.0%} about the fit: the model may not hold."
    return [] if max(scatter) <= _USUAL_SCATTER else [warning]


@table.reads(table.MEASURED)
def kinetics(
    file: Annotated[Path, Argument(help="Runs: age, influent, effluent, sludge, retention.")],
    *,
    confidence: Confidence = 0.95,
    plot: Plot = None,
    as_json: AsJson = False,
    dialect: Dialect,
) -> None:
    """Estimate Y, kd, k and Ks from steady runs at several sludge ages."""
    from supervisor.cli.fit_tables import RUN_NAMES, read_runs
    from supervisor.engineering import kinetics_fit

    rows = read_table(file, dialect, RUN_NAMES, timed=False)
    runs = read_runs(rows)
    with _refusing(file, "Y, kd, k and Ks", confidence):
        fitted, lines = kinetics_fit.fit(runs, confidence), kinetics_fit.straight_lines(runs)
    if plot:
        from supervisor.cli.fit_plots import plot_kinetics

        plot_kinetics(runs, fitted.kinetics, lines, plot)
    names = (("Y", "kg/kg"), ("kd", "1/d"), ("k", "1/d"), ("Ks", "mg/L"))
    cells = [
        (*name, *estimate, line if math.isfinite(line) else None)
        for name, estimate, line in zip(names, fitted.estimates, lines, strict=True)
    ]
    washout_d = fitted.kinetics.washout_age_d
    figures = [
        Figure("confidence", "Confidence of the intervals", confidence),
        Figure("runs", "Runs", len(runs.age_d)),
        Figure("shortest_age_days", "Measured from a sludge age of", float(runs.age_d.min()), "d"),
        Figure("longest_age_days", "Measured to", float(runs.age_d.max()), "d"),
        Figure("washout_age_days", "Washout at", washout_d if washout_d < math.inf else None, "d"),
        Figure("effluent_scatter", "Relative scatter of effluent", fitted.scatter[0]),
        Figure("sludge_scatter", "Relative scatter of sludge", fitted.scatter[1]),
    ]
    warnings = _scatter_warnings(*fitted.scatter)
    y, kd, _, _ = fitted.estimates
    if not _LIKELY_YIELD[0] <= y.value <= _LIKELY_YIELD[1]:
        warnings.append(f"No sludge yields {y.value:.2g}: check the columns' units.")
    if not kd.low:
        warnings.append("kd cannot be told from zero: add runs at longer sludge ages.")
    if min(lines) < 0:
        warnings.append("A straight line gives a negative constant, which means nothing.")
    estimates = Rows("parameters", (*_COLUMNS, Column("straight_line", "Straight line")), cells)
    show(Answer(figures, warnings, [estimates]), as_json, rows.notes)


@table.reads(table.MEASURED)
def rbc(
    file: Annotated[Path, Argument(help="Samples: time (retention so far) and BOD.")],
    *,
    equilibrium: Annotated[float, Option(help="BOD that stays, mg/L.")] = PAPER.equilibrium,
    confidence: Confidence = 0.95,
    plot: Plot = None,
    as_json: AsJson = False,
    dialect: Dialect,
) -> None:
    """Estimate K1, K2 and t* from BOD measured along a disc contactor."""
    from supervisor.cli.fit_tables import PROFILE_NAMES, read_profile
    from supervisor.engineering import discs_fit

    require("--equilibrium", equilibrium, 0, 1000, "mg/L")
    rows = read_table(file, dialect, PROFILE_NAMES, timed=False)
    hours, bod = read_profile(rows)
    with _refusing(file, "K1, K2 and t*", confidence):
        fitted = discs_fit.fit(hours, bod, equilibrium, confidence)
    if plot:
        from supervisor.cli.fit_plots import plot_discs

        plot_discs(hours, bod, fitted, plot)
    names = (("K1", "1/h"), ("K2", "1/h"), ("t*", "h"))
    cells = [(*name, *estimate) for name, estimate in zip(names, fitted.estimates, strict=True)]
    figures = [
        Figure("confidence", "Confidence of the intervals", confidence),
        Figure("samples", "Samples", len(hours)),
        Figure("longest_hours", "Measured to a retention of", float(hours.max()), "h"),
        Figure("influent_bod", "Fitted influent BOD", fitted.influent, "mg/L"),
        Figure("scatter", "Relative scatter", fitted.scatter),
    ]
    warnings = _scatter_warnings(fitted.scatter)
    if fitted.decay.k2_per_h > fitted.decay.k1_per_h:
        warnings.append("K2 is above K1. On the paper's machines, removal always slowed.")
    show(Answer(figures, warnings, [Rows("parameters", _COLUMNS, cells)]), as_json, rows.notes)


fit = group("Estimate a plant's own constants.", kinetics, rbc)
