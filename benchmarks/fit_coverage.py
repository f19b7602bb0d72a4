"""How often the fits' 95% intervals cover the truth: python benchmarks/fit_coverage.py [TRIALS]

The data come from the textbook formulas, written out again here, with seeded relative noise.
"""

import sys

import numpy as np

from supervisor.engineering import discs_fit, kinetics_fit
from supervisor.engineering.estimates import Undetermined

KINETICS = {"Y": 0.5, "kd": 0.06, "k": 4.0, "Ks": 60.0}
DISCS = {"K1": 2.02, "K2": 0.73, "t*": 1.0}


def noisy_runs(rng, ages, effluent_noise, sludge_noise):
    y, kd, k, ks = KINETICS.values()
    age = np.array(ages, dtype=float)
    retention, influent = np.full_like(age, 0.25), np.full_like(age, 400)
    effluent = ks * (1 + kd * age) / (age * (y * k - kd) - 1)
    sludge = age * y * (influent - effluent) / (retention * (1 + kd * age))
    effluent *= rng.normal(1, effluent_noise, len(age))
    sludge *= rng.normal(1, sludge_noise, len(age))
    return kinetics_fit.Runs(age, retention, influent, effluent, sludge)


def noisy_profile(rng, times, noise):
    k1, k2, t_star = DISCS.values()
    hours = np.array(times, dtype=float)
    decays = np.where(hours < t_star, k1 * hours, k1 * t_star + k2 * (hours - t_star))
    return hours, (10 + 130 * np.exp(-decays)) * rng.normal(1, noise, len(hours))


def kinetics_trial(ages, effluent_noise, sludge_noise):
    return lambda rng: kinetics_fit.fit(noisy_runs(rng, ages, effluent_noise, sludge_noise))


def discs_trial(times, noise):
    return lambda rng: discs_fit.fit(*noisy_profile(rng, times, noise), 10.0)


def coverage(trial, truth, trials):
    """The share refused; and by parameter, of the rest, the share covered and the median error."""
    rng, found = np.random.default_rng(1), []
    for _ in range(trials):
        try:
            found.append(trial(rng).estimates)
        except Undetermined:
            continue
    value, low, high = np.moveaxis(np.array(found), 2, 0)
    true = np.array(list(truth.values()))
    covered = ((low <= true) & (true <= high)).mean(axis=0)
    return 1 - len(found) / trials, covered, np.median(abs(value / true - 1), axis=0)


EIGHT_AGES = (1, 1.5, 2, 3, 5, 8, 12, 20)
THIRTEEN_TIMES = np.arange(13) / 4
CASES = (
    ("8 runs, S 5%, X 3%", kinetics_trial(EIGHT_AGES, 0.05, 0.03), KINETICS),
    ("8 runs, S 15%, X 5%", kinetics_trial(EIGHT_AGES, 0.15, 0.05), KINETICS),
    ("5 runs, S 5%, X 5%", kinetics_trial((1, 2, 3, 4, 5), 0.05, 0.05), KINETICS),
    ("13 samples, 5%", discs_trial(THIRTEEN_TIMES, 0.05), DISCS),
    ("13 samples, 10%", discs_trial(THIRTEEN_TIMES, 0.10), DISCS),
    ("4 stages x 3, 5%", discs_trial(np.repeat(np.arange(5) * 0.63, 3), 0.05), DISCS),
)

if __name__ == "__main__":
    for name, trial, truth in CASES:
        refused, covered, error = coverage(trial, truth, int(sys.argv[1]) if sys.argv[1:] else 1000)
        parts = (
            f"{n} {c:.1%} (error {e:.1%})" for n, c, e in zip(truth, covered, error, strict=True)
        )
        print(f"{name:20} refused {refused:5.1%}  covered: {', '.join(parts)}", flush=True)
