"""The nitrogen balance of a two-stage partial nitritation and anammox line.

Concentrations are mg/L as N. `nitritation` is the NO2 made, and `nitrate_yield` the NO3 made, per
NH4 fed to the nitritation tanks. The bypass fraction is bypass flow over total flow.
"""

NO2_PER_NH4 = 1.32  # used by anammox
NO3_PER_NH4 = 0.26  # made by anammox
BEST_REMOVAL = 1 - NO3_PER_NH4 / (1 + NO2_PER_NH4)

STABLE_RATIO = (1.15, 1.45)  # NO2/NH4 into the anammox tanks
USUAL_NITRITATION = (0.80, 0.95)
USUAL_NITRATE_YIELD = (0.0, 0.05)
NO2_LIMIT_MG_L = 200.0  # dilute above this
NO2_TARGET_MG_L = 180.0  # what control aims at, so that noise and lag stay under the limit
NO2_INHIBITS_MG_L = 250.0


def bypass_fraction(ratio: float, nitritation: float, nitrate_yield: float) -> float:
    """The bypass that gives this NO2/NH4. Negative if even no bypass leaves too much NH4.

    The ratio and the nitritation must not both be zero.
    """
    return 1 - ratio / (nitritation + ratio * (nitritation + nitrate_yield))


def dilution_ratio(no2: float, limit: float, treated_no2: float = 0.0) -> float:
    """Treated water per feed that brings `no2` down to `limit`, which is above `treated_no2`."""
    return max(0.0, (no2 - limit) / (limit - treated_no2))
