"""Sludge age and the kinetics of a mixed tank, after Matsushima. Concentrations are mg/L."""

import math
from typing import NamedTuple

# The nitrifiers' rates at 15 °C in the IWA's benchmark model. At 10 °C both are 0.6 times these.
NITRIFIER_GROWTH_PER_D = 0.5
NITRIFIER_DECAY_PER_D = 0.05
REFERENCE_C = 15.0
_PER_DEGREE = (1 / 0.6) ** (1 / 5)


class Solids(NamedTuple):
    """What a tank holds, and the two ways by which solids leave it."""

    volume_m3: float
    mlss: float
    waste_ss: float
    flow_m3_d: float = 0.0
    effluent_ss: float = 0.0

    def age_d(self, waste_m3_d: float) -> float:
        """Infinite if no solids leave."""
        effluent_m3_d = max(0.0, self.flow_m3_d - waste_m3_d)
        leaving = waste_m3_d * self.waste_ss + effluent_m3_d * self.effluent_ss
        return self.volume_m3 * self.mlss / leaving if leaving > 0 else math.inf

    def waste_m3_d(self, age_d: float) -> float:
        """The wasting for this age. Negative if the effluent alone carries off too much."""
        surplus = self.volume_m3 * self.mlss / age_d - self.flow_m3_d * self.effluent_ss
        if self.waste_ss <= self.effluent_ss:
            return 0  # waste that is no thicker than the effluent takes nothing more out
        return surplus / (self.waste_ss - self.effluent_ss)


def washout_age_d(growth_per_d: float, decay_per_d: float) -> float:
    """At or below this age a culture is lost. Infinite if it cannot outgrow its decay."""
    return 1 / (growth_per_d - decay_per_d) if growth_per_d > decay_per_d else math.inf


def rate_at(rate_per_d: float, temperature_c: float) -> float:
    return rate_per_d * float(_PER_DEGREE ** (temperature_c - REFERENCE_C))


class Kinetics(NamedTuple):
    y: float  # sludge made per substrate used
    kd_per_d: float
    k_per_d: float
    ks: float

    @property
    def washout_age_d(self) -> float:
        return washout_age_d(self.y * self.k_per_d, self.kd_per_d)

    def effluent(self, age_d: float, influent: float) -> float:
        """Steady substrate. A tank that has washed out passes its influent."""
        divisor = age_d * (self.y * self.k_per_d - self.kd_per_d) - 1
        if divisor <= 0:
            return influent
        return min(influent, self.ks * (1 + self.kd_per_d * age_d) / divisor)
