"""Searches around the figures that steer the air by test results, on the plants of aeration-fleet.

    python benchmarks/tune_steering.py DITCH --seed 1

Each figure is moved up and down in turn, and a move that lowers the loss is kept. A round takes
about half an hour on two cores. Tune on one seed, and report another.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean

from supervisor.control.aeration import samples
from supervisor.control.demand import needs, share
from supervisor.studies.fleet import BEST, nh4_allowed
from supervisor.studies.kinds import find_scenario, load_scenario

DO_ONLY = "demand-do-only"
# For each response: its strategy, its plants, and the figures of `demand` that go with it.
CASES = {
    "DITCH": (DO_ONLY, "ditch", ("_AHEAD_S", "_LOAD_GAIN", "_HALF_SATURATION_MG_L")),
    "FILLED_BATCH": (DO_ONLY, "batch fill", ("_LEAN_AFTER_FILL", "_LOAD_GAIN_IN_BATCH")),
    "BATCH_WITH_INFLOW": (DO_ONLY, "continuous fill", ("_LEAN_WITH_INFLOW",)),
    "TIMER": ("timer", "ditch", ()),
}
STEP = 1.25


def home_of(name):
    return needs if hasattr(needs, name) else share


def loss(study, case, figures, baseline):
    """T-N and air over the best timer's, with a penalty for coming near the NH4 bound."""
    figures = dict(figures)
    for name in CASES[case][2]:
        setattr(home_of(name), name, figures.pop(name))
    setattr(samples, case, samples.Response(**figures))
    own, best = study.controlled(baseline, CASES[case][0]).figures, baseline.runs[BEST].figures
    tn, air = (own[key] / best[key] for key in ("effluent_tn", "aeration_minutes"))
    return tn + air / 2 + max(own["nh4_p95"] / nh4_allowed(baseline) - 0.75, 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--days", type=int, default=112)
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    given = {"seed": options.seed, "days": options.days}
    study, (_, layout, names) = (
        load_scenario(find_scenario("aeration-fleet"), given),
        CASES[options.case],
    )
    figures = getattr(samples, options.case)._asdict()
    figures |= {name: getattr(home_of(name), name) for name in names}
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(study.baseline, [p for p in study.plants() if p.layout == layout]))

        def score(tried):
            mean = fmean(pool.map(partial(loss, study, options.case, tried), found))
            print(
                f"{mean:.3f}", {name: round(value, 3) for name, value in tried.items()}, flush=True
            )
            return mean

        least = score(figures)
        for name in [*figures] * options.rounds:
            for factor in (STEP, 1 / STEP):
                if (mean := score(tried := figures | {name: figures[name] * factor})) < least:
                    least, figures = mean, tried
                    break
    print(f"The least loss, {least:.3f}, is with", figures)


if __name__ == "__main__":
    main()
