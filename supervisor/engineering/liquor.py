"""A mixture of ammonium and nitrite."""

from drivers.frozen import Frozen
from supervisor.engineering.nitrogen_balance import NO2_PER_NH4

LEAST_MG_L, MOST_MG_L = 5.0, 20_000.0


class Water(Frozen):
    """NH4 and NO2, in mg/L as N."""

    nh4: float = 0.0
    no2: float = 0.0

    @property
    def total(self) -> float:
        return self.nh4 + self.no2

    @property
    def share(self) -> float:
        """NO2's share of the total. Unlike the ratio, it is linear in the bypass, and finite."""
        return self.no2 / self.total

    @property
    def surplus(self) -> float:
        """The NH4 that anammox cannot use; negative if NO2 is left over instead."""
        return self.nh4 - self.no2 / NO2_PER_NH4

    @property
    def ratio(self) -> float | None:
        return max(0.0, self.no2) / self.nh4 if self.nh4 >= LEAST_MG_L else None

    def blended(self, other: "Water", share: float) -> "Water":
        """With this share of the other water in it."""
        nh4, no2 = other.nh4 - self.nh4, other.no2 - self.no2
        return Water(self.nh4 + share * nh4, self.no2 + share * no2)

    def undiluted(self, dilution: float, unused: float) -> "Water":
        """Before treated water was added, which has the same surplus and `unused` NH4."""
        no2 = self.no2 + dilution * max(0.0, self.no2 - NO2_PER_NH4 * unused)
        return Water(max(0.0, self.surplus + no2 / NO2_PER_NH4), no2)

    def scaled(self, factor: float) -> "Water":
        return Water(self.nh4 * factor, self.no2 * factor)

    def converted(self, factor: float) -> "Water":
        """With `factor` times the NO2, at the expense of the NH4."""
        no2 = min(self.no2 * factor, self.total)
        return Water(self.total - no2, no2)
