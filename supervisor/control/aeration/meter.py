"""The time ratio: time with DO present over time with DO gone. Shared by control and `replay`."""

from drivers.frozen import Frozen
from supervisor.engineering.numbers import clamp

THRESHOLD_MG_L = 0.2
HIGHEST_RATIO = 100.0  # shown for a time with no anoxic minute
LEAST_COVERAGE = 0.75  # of a period needs good DO before it is judged
# A 32-bit float or a scaled integer turns a reading of 0.2 into a hair more.
_ROUNDING_MG_L = 1e-6


def is_aerobic(do_mg_l: float, threshold_mg_l: float) -> bool:
    return do_mg_l > threshold_mg_l + _ROUNDING_MG_L


def fraction_of(ratio: float) -> float:
    return ratio / (1 + ratio)


class Tally(Frozen):
    """Time with DO present, with DO gone, and without a usable DO."""

    aerobic_s: float = 0.0
    anoxic_s: float = 0.0
    unknown_s: float = 0.0

    @property
    def known_s(self) -> float:
        return self.aerobic_s + self.anoxic_s

    @property
    def total_s(self) -> float:
        return self.aerobic_s + self.anoxic_s + self.unknown_s

    @property
    def ratio(self) -> float | None:
        """None without any anoxic time."""
        return self.aerobic_s / self.anoxic_s if self.anoxic_s else None

    @property
    def shown_ratio(self) -> float | None:
        """The ratio, up to `HIGHEST_RATIO`. None without any known time."""
        if not self.anoxic_s:
            return HIGHEST_RATIO if self.aerobic_s else None
        return clamp(self.aerobic_s / self.anoxic_s, 0.0, HIGHEST_RATIO)

    @property
    def fraction(self) -> float | None:
        """The aerobic share of the known time. Unlike the ratio, it is bounded."""
        known_s = self.aerobic_s + self.anoxic_s
        return self.aerobic_s / known_s if known_s else None

    def coverage(self, expected_s: float = 0.0) -> float:
        """The known share of a phase. What falls short of `expected_s` counts as unknown."""
        known_s = self.aerobic_s + self.anoxic_s
        total_s = known_s + self.unknown_s
        return known_s / (total_s if total_s > expected_s else expected_s) if known_s else 0.0

    def __add__(self, other: "Tally") -> "Tally":
        aerobic_s, anoxic_s = self.aerobic_s + other.aerobic_s, self.anoxic_s + other.anoxic_s
        return Tally(aerobic_s, anoxic_s, self.unknown_s + other.unknown_s)

    def after(self, do_mg_l: float | None, seconds: float, threshold_mg_l: float) -> "Tally":
        """Add the time for which one reading held. A DO of None or NaN is unknown."""
        if do_mg_l is None or do_mg_l != do_mg_l:
            return Tally(self.aerobic_s, self.anoxic_s, self.unknown_s + seconds)
        if is_aerobic(do_mg_l, threshold_mg_l):
            return Tally(self.aerobic_s + seconds, self.anoxic_s, self.unknown_s)
        return Tally(self.aerobic_s, self.anoxic_s + seconds, self.unknown_s)
