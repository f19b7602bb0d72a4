"""The effluent's test results, and what one of them says about the air."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from supervisor.control.aeration.targets import Targets
from supervisor.control.declare import Role
from supervisor.engineering.numbers import DAY_S
from supervisor.model.results import Result

LAB_ROLES = tuple(
    Role(name, description, "mg/L", required=False)
    for name, description in (
        ("LabNH4", "Test results for the effluent's ammonium nitrogen."),
        ("LabNO3", "Test results for the effluent's nitrate nitrogen."),
        ("LabTN", "Test results for the effluent's T-N, where nitrate is not tested."),
    )
)


class Response(NamedTuple):
    """How a kind of tank answers its air. benchmarks/tune_steering.py searches for these figures.

    More air turns NH4 into NO3, so the more NO3 there is, the more NH4 is worth leaving.
    """

    aim_mg_l: float  # the NH4 to aim for when there is no NO3
    aim_per_no3: float
    share_of_limit: float  # the aim stays under this share of nh4_limit, for days of high load
    gain: float  # on the logarithm of NH4 over its aim
    per_degree: float  # the logarithm of the air that each degree of cooling adds


# NH4 goes about as the inverse fourth power of the aerobic time. Correcting a little less than
# that keeps one day's load, or a kit's error, from moving the air too far.
DITCH = Response(0.55, 0.55, 0.58, 0.2, 0.03)
# A filled batch discharges no NH4 at all until its air falls short, and then much.
FILLED_BATCH = Response(0.4, 0.25, 0.45, 0.2, 0.04)
# Sewage that flows in after React leaves NH4 that no air can remove. High NO3 beside it shows so.
BATCH_WITH_INFLOW = Response(0.25, 1.05, 0.85, 0.2, 0.025)
# Minutes added to a timer's runs come when DO is already high, so it needs only half the gain.
TIMER = Response(0.6, 0.38, 0.52, 0.1, 0.01)

_KIT_NOISE_MG_L = 0.3  # added to both sides of a ratio, so that noise near zero counts for little
_ORGANIC_N_MG_L = 1.0  # the part of a clear effluent's T-N that is neither NH4 nor NO3
_ASSUMED_NO3_MG_L = 1.0  # used without a result; it is low, which errs toward more air
_NO3_STANDS_S = 15 * DAY_S  # some plants test it only every other time
_LOW_BOUND_MG_L = 1.0  # a result such as "<1" counts as half its bound; "<5" says less


class EffluentSample(NamedTuple):
    """An NH4 result, with the NO3 that goes with it."""

    nh4: Result
    no3_mg_l: float
    newest: Result  # whichever of the two was entered last
    newest_name: str = "NH4"

    def step(self, targets: Targets, response: Response) -> float:
        """The natural logarithm of the factor by which the air should have been greater."""
        value, qualifier = self.nh4.value, self.nh4.qualifier
        if qualifier == "<" and value <= _LOW_BOUND_MG_L:
            value /= 2
        aim = targets.aim(
            response.aim_mg_l + response.aim_per_no3 * self.no3_mg_l, response.share_of_limit
        )
        over_aim = (max(value, 0.0) + _KIT_NOISE_MG_L) / (aim + _KIT_NOISE_MG_L)
        step = response.gain * math.log(over_aim)
        return min(step, 0.0) if qualifier == "<" else max(step, 0.0) if qualifier else step


def sample_of(nh4: Result, results: Mapping[str, Sequence[Result]]) -> EffluentSample:
    """Pairs an NH4 result with the NO3 or T-N result that was sampled nearest to it."""
    near = [
        (abs(apart_s), each.value - other_mg_l, each, name)
        for role, name, other_mg_l in (
            ("LabNO3", "NO3", 0.0),
            ("LabTN", "T-N", nh4.value + _ORGANIC_N_MG_L),
        )
        for each in results.get(role, ())
        if -DAY_S < (apart_s := nh4.sampled_utc_s - each.sampled_utc_s) < _NO3_STANDS_S
    ]
    if not near:
        return EffluentSample(nh4, _ASSUMED_NO3_MG_L, nh4)
    _, no3_mg_l, result, name = min(near, key=lambda each: each[0])
    no3_mg_l = max(no3_mg_l, 0.0) / (2 if result.qualifier == "<" else 1)
    if result.entered_utc_s > nh4.entered_utc_s:
        return EffluentSample(nh4, no3_mg_l, result, name)
    return EffluentSample(nh4, no3_mg_l, nh4)
