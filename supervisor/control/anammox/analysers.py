"""What the nitrogen analysers can tell at one instant."""

from collections.abc import Collection, Mapping
from enum import IntEnum

from drivers.frozen import Frozen
from drivers.reading import GOOD, Status
from supervisor.control.anammox.roles import DROPPABLE, ESTIMATED, MEASURED, NITROGEN, UPSTREAM
from supervisor.control.controller import Snapshot
from supervisor.engineering.liquor import LEAST_MG_L, MOST_MG_L, Water
from supervisor.engineering.numbers import clamp


class Source(IntEnum):
    """How the ratio in the adjustment tank is known."""

    Unknown = 0
    Measured = 1
    Estimated = 2


def usable(snapshot: Snapshot, role: str, held_too: bool = False) -> float | None:
    """The instrument's reading, if it is Good and could be true."""
    reading = snapshot.readings.get(role)
    if not (reading and (reading.status is GOOD or (held_too and reading.status is Status.HELD))):
        return None
    # Several analysers send 0 while they are not measuring. Believed, a 0 for NO2 would shut the
    # bypass and stop the dilution; the other two are divisors.
    if reading.value < LEAST_MG_L and role in (*MEASURED, "DistributionNH4"):
        return None
    return clamp(reading.value, 0.0, MOST_MG_L)


def trusted(snapshot: Snapshot, role: str, held_too: bool = False) -> float | None:
    """The same, unless the balances have outvoted it."""
    outvoted = DROPPABLE[int(snapshot.good("Outvoted") or 0)]
    return None if role == outvoted else usable(snapshot, role, held_too)


def nitrogen_shown(snapshot: Snapshot, held_too: Collection[str]) -> dict[str, float]:
    values = ((role, usable(snapshot, role, role in held_too)) for role in NITROGEN)
    return {role: value for role, value in values if value is not None}


class Analysers(Frozen):
    """The usable readings, in mg/L as N; None for the others."""

    feed: float | None  # NH4 in the distribution tank
    left: float | None  # NH4 in the nitritation tanks
    nitrite: float | None  # their NO2
    nitrate: float | None  # and NO3
    adjusted: Water | None
    treated: Water | None
    treated_nitrate: float | None

    @classmethod
    def of(cls, shown: Mapping[str, float]) -> "Analysers":
        adjusted, treated = (
            Water(shown[nh4], shown[no2]) if nh4 in shown and no2 in shown else None
            for nh4, no2 in (MEASURED, ("TreatedNH4", "TreatedNO2"))
        )
        feed, left, nitrite, nitrate = map(shown.get, UPSTREAM)
        return cls(feed, left, nitrite, nitrate, adjusted, treated, shown.get("TreatedNO3"))

    @property
    def upstream(self) -> bool:
        """Whether the nitritation can be had without the adjustment tank."""
        return self.feed is not None and self.left is not None

    @property
    def source(self) -> Source:
        if self.adjusted:
            return Source.Measured
        return Source.Estimated if self.upstream or (self.feed and self.treated) else Source.Unknown


def lacking(snapshot: Snapshot) -> tuple[str, ...]:
    """The analysers for want of which the ratio is unknown."""
    if snapshot.good("FeedFlow") is None:
        return ("FeedFlow",)  # the balance itself has failed
    bound = [role for role in (*MEASURED, *ESTIMATED) if role in snapshot.readings]
    return tuple(role for role in bound if usable(snapshot, role) is None) or tuple(bound)


def why_not_measured(snapshot: Snapshot) -> str:
    if bad := [role for role in MEASURED if snapshot.good(role) is None]:
        return f"no good {' or '.join(bad)}"
    return " and ".join(f"{role} is near zero" for role in MEASURED if not usable(snapshot, role))
