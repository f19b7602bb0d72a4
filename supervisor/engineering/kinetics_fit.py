"""Estimates Y, kd, k and Ks from steady runs at several sludge ages.

The paper's two straight lines have measured values on both axes, which biases them. The nonlinear
fit takes age, retention and influent as set, and effluent and sludge as measured, each with a
relative error of its own size.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from supervisor.engineering.estimates import LEAST_VARIANCE, Array, Estimate, Undetermined
from supervisor.engineering.sludge_age import Kinetics

LEAST_RUNS = 4
LEAST_AGES = 3
WIDEST_FACTOR = 10.0  # an interval that reaches further from its estimate determines nothing

_MORE_RUNS = "Add runs at shorter and at longer sludge ages, and look for a wrong entry."


class Runs(NamedTuple):
    age_d: Array
    retention_d: Array
    influent: Array
    effluent: Array
    sludge: Array

    @property
    def uptake_per_d(self) -> Array:
        return (self.influent - self.effluent) / (self.retention_d * self.sludge)


class KineticsFit(NamedTuple):
    estimates: tuple[Estimate, ...]  # of Y, kd, k and Ks
    scatter: list[float]  # the relative errors of effluent and of sludge

    @property
    def kinetics(self) -> Kinetics:
        return Kinetics(*(estimate.value for estimate in self.estimates))


def _line(x: Array, y: Array) -> tuple[float, float]:
    spread = float(np.var(x))
    if spread <= (1e-9 * float(np.mean(x))) ** 2:
        raise Undetermined(f"every run has the same effluent or uptake. {_MORE_RUNS}")
    slope = float(np.mean((x - x.mean()) * y)) / spread
    return slope, float(y.mean()) - slope * float(x.mean())


def straight_lines(runs: Runs) -> Kinetics:
    """1/θ against U gives Y and kd; 1/U against 1/S gives k and Ks. Any may come out negative."""
    y, intercept = _line(runs.uptake_per_d, 1 / runs.age_d)
    slope, inverse_k = _line(1 / runs.effluent, 1 / runs.uptake_per_d)
    k = 1 / inverse_k if inverse_k else math.inf
    return Kinetics(y, -intercept, k, slope * k)


def _residuals(parameters: Array, runs: Runs, weights: Array) -> Array:
    log_y, kd, log_k, log_ks = np.clip(parameters, -30, 30)
    growth = np.maximum(1 / runs.age_d + kd, 1e-9)
    # Trial values beyond washout get a steep but finite penalty.
    headroom = np.maximum(math.exp(log_y + log_k) / growth - 1, 1e-6)
    effluent = math.exp(log_ks) / headroom
    used = np.maximum(runs.influent - effluent, 1e-3 * runs.influent)
    sludge = math.exp(log_y) * used / (runs.retention_d * growth)
    misfit: Array = np.log(np.concatenate([effluent / runs.effluent, sludge / runs.sludge]))
    return misfit * weights


def _start(runs: Runs) -> Array:
    lines = straight_lines(runs)
    if not lines.y > 0:
        raise Undetermined(f"uptake does not fall as the sludge age rises. {_MORE_RUNS}")
    kd = max(lines.kd_per_d, 0.0)
    uptake = (1 / runs.age_d + kd) / lines.y
    k = 1.5 * float(uptake.max())
    ks = float(np.median(runs.effluent * (k / uptake - 1)))
    return np.array([math.log(lines.y), kd, math.log(k), math.log(ks)])


def fit(runs: Runs, confidence: float = 0.95) -> KineticsFit:
    """Every value in `runs` is positive, and each effluent is below its influent."""
    count, ages = len(runs.age_d), len(set(runs.age_d.tolist()))
    if count < LEAST_RUNS or ages < LEAST_AGES:
        raise Undetermined(
            f"there are {count} run(s) at {ages} sludge age(s), and four parameters take at least "
            f"{LEAST_RUNS} runs at {LEAST_AGES} ages."
        )
    parameters, variances = _start(runs), np.ones(2)
    for _ in range(5):
        weights = np.repeat(variances**-0.5, count)
        solved = least_squares(_residuals, parameters, method="lm", args=(runs, weights))
        parameters = solved.x
        left, singular, right = np.linalg.svd(solved.jac, full_matrices=False)
        if not singular[-1] > 1e-10 * singular[0]:
            raise Undetermined(
                f"the effluent does not level off as Monod's curve does. {_MORE_RUNS}"
            )
        # Each kind of measurement loses the degrees of freedom that its own leverage takes.
        freedom = np.maximum(count - (left**2).reshape(2, -1).sum(axis=1), 1.0)
        squares = ((solved.fun / weights) ** 2).reshape(2, -1).sum(axis=1)
        variances = np.maximum(squares / freedom, LEAST_VARIANCE)

    response = (right.T / singular) @ left.T * weights
    shares = (response**2).reshape(4, 2, count).sum(axis=2) * variances
    total = shares.sum(axis=1)
    # Satterthwaite: a parameter rests on two variances, each estimated from few runs.
    effective = total**2 / (shares**2 / freedom).sum(axis=1)
    # Meier: weights that are themselves estimated make the plain variance too small.
    parts = shares / total[:, None]
    total *= 1 + 4 * (parts * (1 - parts) / freedom).sum(axis=1)
    reach = stdtrit(effective, (1 + confidence) / 2) * np.sqrt(total)
    return _checked(parameters.tolist(), reach.tolist(), np.sqrt(variances).tolist())


def _checked(values: list[float], reach: list[float], scatter: list[float]) -> KineticsFit:
    logs = {"Y": 0, "k": 2, "Ks": 3}
    if loose := [name for name, i in logs.items() if not reach[i] < math.log(WIDEST_FACTOR)]:
        raise Undetermined(
            f"{' and '.join(loose)} could be over {WIDEST_FACTOR:g} times off. {_MORE_RUNS}"
        )
    kd, kd_reach = values[1], reach[1]
    if kd + kd_reach < 0:
        raise Undetermined(f"kd comes out negative, at {kd:.2g} a day. {_MORE_RUNS}")
    y, k, ks = (
        Estimate(*(math.exp(values[i] + side * reach[i]) for side in (0, -1, 1)))
        for i in logs.values()
    )
    decay = Estimate(max(kd, 0.0), max(kd - kd_reach, 0.0), kd + kd_reach)
    return KineticsFit((y, decay, k, ks), scatter)
