"""The lengths of time and the arithmetic that every floor needs."""

HOUR_S = 3600
DAY_S = 24 * HOUR_S
DAY_MIN = 24 * 60
SECONDS = {"s": 1, "min": 60, "h": HOUR_S, "d": DAY_S}  # in each unit


def clamp(value: float, low: float, high: float) -> float:
    """The nearest number to `value` from `low` to `high`."""
    return low if value < low else high if value > high else value
