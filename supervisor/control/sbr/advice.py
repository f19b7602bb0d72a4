"""The paper's judgement of one react phase: more air, less air, or no change."""

from typing import NamedTuple

from supervisor.control.sbr.meter import Tally, fraction_of

TARGET_RATIO = 1.0
DEADBAND = 0.03  # of aerobic fraction: at a target of 1, ratios from 0.89 to 1.13
LEAST_COVERAGE = 0.75


class Advice(NamedTuple):
    step: int | None  # -1 toward rank 1 (more air), +1 less air, 0 on target; None: too little data
    reason: str


def advise(
    tally: Tally,
    target_ratio: float = TARGET_RATIO,
    expected_s: float = 0.0,
    deadband: float = DEADBAND,
    least_coverage: float = LEAST_COVERAGE,
) -> Advice:
    fraction, coverage = tally.fraction, tally.coverage(expected_s)
    if fraction is None or coverage < least_coverage:
        return Advice(
            None,
            f"Too little good DO data: {int(coverage * 100)}% of the react phase,"
            f" and {least_coverage:.0%} is needed",
        )
    seen = (
        "With no anoxic time, the ratio" if tally.ratio is None else f"Time ratio {tally.ratio:.2f}"
    )
    error = fraction - fraction_of(target_ratio)
    if abs(error) <= deadband:
        return Advice(0, f"{seen} is near the target {target_ratio:.2f}")
    side, step = ("above", 1) if error > 0 else ("below", -1)
    return Advice(step, f"{seen} is {side} the target {target_ratio:.2f}")
