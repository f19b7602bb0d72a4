"""Plots of the fits, over their data."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from supervisor.engineering.discs_fit import DiscsFit
from supervisor.engineering.estimates import Array
from supervisor.engineering.kinetics_fit import Runs
from supervisor.engineering.sludge_age import Kinetics
from supervisor.errors import InputError

_FORMATS = (".png", ".svg", ".pdf")


def _save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot {path}: end the name in {', '.join(_FORMATS)}.")
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise InputError(f"--plot {path} cannot be written: {error.strerror}.") from None


def plot_kinetics(runs: Runs, fitted: Kinetics, lines: Kinetics, path: Path) -> None:
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    growth, monod, quality = (figure.add_subplot(1, 3, place) for place in (1, 2, 3))
    growth.plot(runs.uptake_per_d, 1 / runs.age_d, "ko", label="Runs")
    monod.plot(runs.effluent, runs.uptake_per_d, "ko")
    quality.plot(runs.age_d, runs.effluent, "ko")
    uptake = np.array([0, 1.1 * runs.uptake_per_d.max()])
    substrate = np.linspace(0, 1.1 * runs.effluent.max(), 200)
    ages = np.linspace(0.9 * runs.age_d.min(), 1.1 * runs.age_d.max(), 200)
    influent = float(runs.influent.max())
    for kinetics, style, label in ((fitted, "C0-", "Nonlinear"), (lines, "C1--", "Straight lines")):
        growth.plot(uptake, kinetics.y * uptake - kinetics.kd_per_d, style, label=label)
        if 0 < kinetics.k_per_d < np.inf and kinetics.ks > 0:
            monod.plot(substrate, kinetics.k_per_d * substrate / (kinetics.ks + substrate), style)
            quality.plot(ages, [kinetics.effluent(age, influent) for age in ages], style)
    growth.set(title="Y and kd", xlabel="Uptake U, 1/d", ylabel="1 / sludge age, 1/d")
    monod.set(title="k and Ks", xlabel="Effluent S, mg/L", ylabel="Uptake U, 1/d")
    quality.set(title="Effluent", xlabel="Sludge age, d", ylabel="S, mg/L")
    quality.set_ylim(0, 1.3 * runs.effluent.max())
    growth.legend()
    _save(figure, path)


def plot_discs(hours: Array, bod: Array, fitted: DiscsFit, path: Path) -> None:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes, curve = figure.add_subplot(), np.linspace(0, hours.max(), 300)
    axes.plot(hours, bod, "ko", label="Samples")
    axes.plot(curve, [fitted.decay.bod_after(fitted.influent, at) for at in curve], label="Fit")
    *_, t_star = fitted.estimates
    axes.axvspan(t_star.low, t_star.high, color="0.9", label="Interval of t*")
    axes.axhline(fitted.decay.equilibrium, color="0.5", linestyle=":", label="Equilibrium")
    axes.set(xlabel="Retention, h", ylabel="BOD, mg/L", yscale="log")
    axes.legend()
    _save(figure, path)
