"""Reads a snapshot: above all its slow inputs, which come from a probe or from the laboratory."""

import math
from collections.abc import Iterable, Mapping
from functools import partial

from drivers.frozen import Frozen
from drivers.reading import Status
from supervisor.control.aeration.react import REACT
from supervisor.control.checks import Checks
from supervisor.control.controller import Snapshot
from supervisor.control.declare import Alarm, Role
from supervisor.control.filters import Average, lag

# A value that is typed by hand passes no sensor checks. Outside these ranges it is taken for a
# slip, such as g/L for mg/L.
_PLAUSIBLE = {
    "MLSS": (200.0, 20_000.0),
    "WasteSS": (200.0, 100_000.0),
    "EffluentSS": (0.0, 20_000.0),
    "InfluentBOD": (0.0, 50_000.0),
    "Temperature": (0.0, 45.0),
    "Inflow": (0.0, 1e7),
    "WasteFlow": (0.0, 1e7),
}
_MEASURED = (Status.GOOD, Status.HELD)

# Sludge does not change by this factor between two samples, but a mistyped value does.
_LARGEST_STEP = {"MLSS": 1.5, "WasteSS": 2.0}
solids_alarm = partial(Alarm, delay_s=120.0)  # a probe confirms its own jump with its next reading

# A span also bounds what can be entered by hand, so these are wide.
MLSS = Role(
    "MLSS", "Mixed liquor solids at the top water level.", "mg/L", (200, 10_000), analyser=True
)
BOD = Role("InfluentBOD", "BOD of the influent.", "mg/L", (0, 2000), required=False, analyser=True)
INFLOW = Role("Inflow", "The flow to this unit.", "m3/d", required=False)
DEAD_CELSIUS = 2.0  # below this, a thermometer is taken to be at the bottom of its range
TEMPERATURE = Role(
    "Temperature",
    "Water temperature.",
    "°C",
    (0, 45),
    required=False,
    checks=Checks(min=0, max=45, spike=3),
)


class SolidsSample(Frozen):
    """The last value that was believed, and one far from it that waits for a second."""

    believed: float
    doubted: float | None = None
    doubted_utc_s: float = 0.0


class SlowInputs:
    """The slow readings of one snapshot, without any that cannot be right."""

    def __init__(self, snapshot: Snapshot, needs_mlss: bool = True) -> None:
        """Outside the react phase an MLSS probe hangs in clear water or in the sludge blanket. So
        its reading is then passed over, unless the caller `needs_mlss` for want of another."""
        self.fresh: dict[str, float] = {}
        self.known: dict[str, float] = {}  # also if out of date, for erring on the safe side
        self.doubts: dict[str, str] = {}  # why a value is taken to be mistyped
        self._bound = {role: each for role in _PLAUSIBLE if (each := snapshot.readings.get(role))}
        settled = snapshot.good("Phase") not in (REACT, None)
        if settled and not needs_mlss and snapshot.good("MLSS") is not None:
            del self._bound["MLSS"]
        for role, reading in self._bound.items():
            # A meter at rest reads a little on either side of zero.
            value, (low, high) = 0.0 if -2 < reading.value < 0 else reading.value, _PLAUSIBLE[role]
            if reading.status in _MEASURED and low <= value <= high:
                self.known[role] = value
                if reading.good:
                    self.fresh[role] = value

    def lacking(self, *roles: str) -> list[str]:
        """Those that are bound and have no fresh value."""
        return [role for role in roles if role in self._bound and role not in self.fresh]

    def explain(self, role: str) -> str:
        reading = self._bound[role]
        if role in self.known:
            return f"{role} is out of date ({reading.reason or 'held'})."
        if reading.status in _MEASURED and role not in self.doubts:
            low, high = _PLAUSIBLE[role]
            return f"{role} is not between {low:,.0f} and {high:,.0f}: check its units."
        return f"No usable {role}: {self.doubts.get(role) or reading.reason or 'not Good'}."

    def doubt(self, role: str, why: str) -> None:
        self.doubts[role] = why
        self.fresh.pop(role, None)
        del self.known[role]

    def vet(self, before: Mapping[str, SolidsSample], *roles: str) -> dict[str, SolidsSample]:
        """Doubt a solids value that has jumped, until a second agrees. Returns the new samples."""
        samples = dict(before)
        for role in filter(self.known.__contains__, roles):
            value, utc_s, factor = self.known[role], self._bound[role].utc_s, _LARGEST_STEP[role]
            last = before.get(role, SolidsSample(value))
            earlier = last.believed, None if utc_s == last.doubted_utc_s else last.doubted
            if any(each and each / factor <= value <= each * factor for each in earlier):
                samples[role] = SolidsSample(value)
            else:
                samples[role] = SolidsSample(last.believed, value, utc_s)
                jump = f"{value:.0f} mg/L is far from the last value, {last.believed:.0f}"
                self.doubt(role, f"{jump}, and needs a second entry")
        return samples


def good_values(snapshot: Snapshot, roles: Iterable[str]) -> dict[str, float]:
    """The values of these roles, or none unless all of them are Good."""
    readings = {role: snapshot.readings[role] for role in roles}
    whole = all(each.good for each in readings.values())
    return {role: each.value for role, each in readings.items()} if whole else {}


def air_on(snapshot: Snapshot) -> bool | None:
    """By the blower's signal, which a PLC may show as -1 or as a speed while it runs."""
    return None if (signal := snapshot.good("Blower")) is None else signal != 0


def averaged(mean: Average, value: float | None, snapshot: Snapshot, memory_s: float) -> Average:
    """The mean with this step's value, if there is one. The past fades with a time constant."""
    if value is None:
        return mean
    # Time that went unseen makes the past fade, and lends the new value no weight.
    seen_s = 1.0 if snapshot.gap else max(snapshot.dt_s, 1e-3)
    faded_s = lag(mean.weight_s, 0.0, max(snapshot.dt_s, 0.0) / memory_s)
    return Average(mean.value, faded_s).plus(value, seen_s, math.inf)
