"""The filters that controllers share. Each is exact for any length of step."""

import math

from drivers.frozen import Frozen


def lag(value: float, toward: float, turnovers: float) -> float:
    """A first-order lag after this many time constants, or a stirred tank after as many volumes."""
    return toward + (value - toward) * math.exp(-turnovers)


class Average(Frozen):
    """A running mean that forgets. While it is young, it is the plain mean of what it has seen."""

    value: float = 0.0
    weight_s: float = 0.0

    def plus(self, value: float, weight_s: float, memory_s: float) -> "Average":
        """Add a value that held for `weight_s`."""
        if not weight_s:
            return self
        mean, total_s = self.value, self.weight_s + weight_s
        if total_s > memory_s:
            total_s = weight_s if weight_s > memory_s else memory_s
        return Average(mean + (value - mean) * weight_s / total_s, total_s)
