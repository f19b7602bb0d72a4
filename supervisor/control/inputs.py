"""Slow inputs, which may come from a probe or from the laboratory."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from drivers.reading import Status
from supervisor.control.checks import Checks
from supervisor.control.controller import Snapshot
from supervisor.control.declare import Role

# A value typed by hand passes no checks. Beyond these it is a slip, such as g/L for mg/L.
_PLAUSIBLE = {
    "MLSS": (200.0, 20_000.0),
    "WasteSS": (200.0, 100_000.0),
    "EffluentSS": (0.0, 20_000.0),
    "InfluentBOD": (0.0, 50_000.0),
    "Temperature": (0.0, 45.0),
    "Inflow": (0.0, 1e7),
    "WasteFlow": (0.0, 1e7),
}

# A span is also the most that can be entered by hand, so these are wide.
MLSS = Role("MLSS", "Mixed liquor solids at the top water level.", "mg/L", (0, 10_000))
BOD = Role("InfluentBOD", "BOD of the influent.", "mg/L", (0, 2000), required=False)
INFLOW = Role("Inflow", "The flow to this unit.", "m3/d", required=False)
TEMPERATURE = Role(
    "Temperature",
    "Water temperature.",
    "°C",
    (0, 45),
    required=False,
    checks=Checks(min=0, max=45, spike=3),
)


def _plausible(name: str, value: float | None) -> float | None:
    low, high = _PLAUSIBLE[name]
    if value is None or value > high:
        return None
    # A meter at rest reads a little either side of zero.
    return max(value, 0.0) if value >= low or (low == 0 and value > -2) else None


def fresh(snapshot: Snapshot, name: str) -> float | None:
    return _plausible(name, snapshot.good(name))


def last_known(snapshot: Snapshot, name: str) -> float | None:
    """The value even if it is out of date. Use it only to err on the safe side."""
    reading = snapshot.readings.get(name)
    if reading and reading.status is Status.HELD:
        return _plausible(name, reading.value)
    return fresh(snapshot, name)


def lacking(snapshot: Snapshot, names: Iterable[str]) -> list[str]:
    """Those that are bound and have no fresh value."""
    return [name for name in names if name in snapshot.readings and fresh(snapshot, name) is None]


def explain(snapshot: Snapshot, name: str) -> str:
    reading = snapshot.readings[name]
    if last_known(snapshot, name) is not None:
        return f"{name} is out of date ({reading.reason or 'held'})."
    if reading.status in (Status.GOOD, Status.HELD):
        low, high = _PLAUSIBLE[name]
        return f"{name} is not between {low:,.0f} and {high:,.0f}: check its units."
    return f"No usable {name}: {reading.reason or 'not Good'}."


class Mean(NamedTuple):
    """A running mean that forgets with a time constant, and is unbiased while it is young."""

    value: float = 0.0
    weight_s: float = 0.0

    def plus(self, value: float | None, snapshot: Snapshot, memory_s: float) -> "Mean":
        if value is None:
            return self
        # Time that went unseen makes the past fade, and lends the new value no weight.
        seen_s = 1.0 if snapshot.gap else max(snapshot.dt_s, 1e-3)
        weight_s = self.weight_s * math.exp(-max(snapshot.dt_s, 0.0) / memory_s) + seen_s
        return Mean(self.value + (value - self.value) * seen_s / weight_s, weight_s)

    @property
    def known(self) -> float | None:
        return self.value if self.weight_s else None
