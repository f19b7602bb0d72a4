"""What the fits have in common."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Exact figures, as from a textbook, would otherwise get an infinite weight.
LEAST_VARIANCE = 1e-12


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


class Undetermined(Exception):
    """The data cannot determine the parameters. The message says what data would."""
