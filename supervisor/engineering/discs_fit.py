"""Estimates K1, K2 and t* from BOD measured along a disc contactor.

The bend at t* gives the sum of squares corners and several minima, so t* is searched on a grid and
the intervals come from that profile. The influent is fitted too, as its sample is no more exact
than the others. Errors are taken to be relative.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from supervisor.engineering.discs import Decay
from supervisor.engineering.estimates import LEAST_VARIANCE, Array, Estimate, Undetermined

LEAST_SAMPLES = 6
LEAST_TIMES = 5
_GRID = 201


class DiscsFit(NamedTuple):
    estimates: tuple[Estimate, ...]  # of K1, K2 and t*
    decay: Decay
    influent: float
    scatter: float  # the relative error of a sample


class _Profile(NamedTuple):
    """For each t*: log of the influent's excess, K1 and K2; their unit variances; the misfit."""

    t_star: Array
    parameters: Array
    variances: Array
    squares: Array


def _profile(hours: Array, bod: Array, equilibrium: float, t_star: Array) -> _Profile:
    """Gauss-Newton at every t* at once, from the straight lines of log excess BOD."""
    early = np.minimum(hours, t_star[:, None])
    design = np.stack([np.ones_like(early), -early, early - hours], axis=2)
    excess = np.broadcast_to(np.maximum(bod - equilibrium, 0.02 * bod), early.shape)
    for _ in range(12):
        share = excess / (excess + equilibrium)
        slopes = design * share[..., None]
        working = np.log(bod / (excess + equilibrium)) + share * np.log(excess)
        inverse = np.linalg.inv(slopes.mT @ slopes + 1e-12 * np.eye(3))
        parameters = inverse @ slopes.mT @ working[..., None]
        excess = np.exp(np.clip((design @ parameters)[..., 0], -30, 30))
    squares = (np.log(bod / (excess + equilibrium)) ** 2).sum(axis=1)
    return _Profile(t_star, parameters[..., 0], np.abs(inverse.diagonal(axis1=1, axis2=2)), squares)


def fit(hours: Array, bod: Array, equilibrium: float, confidence: float = 0.95) -> DiscsFit:
    """BOD is positive, and no time is negative."""
    times = np.unique(hours)
    usable = len(np.unique(hours[bod > equilibrium]))
    if len(hours) < LEAST_SAMPLES or usable < LEAST_TIMES:
        raise Undetermined(
            f"there are {len(hours)} sample(s), above the equilibrium at {usable} time(s). It "
            f"takes at least {LEAST_SAMPLES} samples at {LEAST_TIMES} times."
        )
    grid = np.linspace(times[1], times[-2], _GRID)
    rough = int(_profile(hours, bod, equilibrium, grid).squares.argmin())
    close = np.linspace(grid[max(rough - 1, 0)], grid[min(rough + 1, _GRID - 1)], _GRID // 3)
    profile = _profile(hours, bod, equilibrium, np.union1d(grid, close))
    best, freedom = int(profile.squares.argmin()), len(hours) - 4
    variance = max(float(profile.squares[best]) / freedom, LEAST_VARIANCE)
    cut = profile.squares[best] + variance * stdtrit(freedom, (1 + confidence) / 2) ** 2
    slack = cut - profile.squares
    inside = slack >= 0
    reach = np.sqrt(slack[inside, None] * profile.variances[inside])
    lows = (profile.parameters[inside] - reach).min(axis=0)
    highs = (profile.parameters[inside] + reach).max(axis=0)
    values = profile.parameters[best]
    k1, k2 = (Estimate(float(values[i]), float(lows[i]), float(highs[i])) for i in (1, 2))

    if not k1.low > 0:
        raise Undetermined("BOD is not seen to fall with time. Check the columns.")
    single = _profile(hours, bod, equilibrium, times[-1:]).squares[0]
    if single <= cut or (inside[0] and inside[-1]):
        raise Undetermined("one rate fits as well as two, so K2 and t* are open. Add samples.")
    if inside[0]:
        raise Undetermined(f"the bend may come before {times[1]:g} h. Add samples before that.")
    if inside[-1]:
        raise Undetermined(f"the bend may come after {times[-2]:g} h. Add samples about then.")
    if not k2.low > 0:
        raise Undetermined("K2 may be zero. Add late samples, and check --equilibrium.")
    bends = profile.t_star[inside]
    t_star = Estimate(float(profile.t_star[best]), float(bends[0]), float(bends[-1]))
    influent = equilibrium + float(np.exp(min(values[0], 30)))
    decay = Decay(k1.value, k2.value, t_star.value, equilibrium)
    return DiscsFit((k1, k2, t_star), decay, influent, variance**0.5)
