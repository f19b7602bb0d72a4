"""What prevents a cut in air, whatever DO says."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from drivers.reading import Status
from supervisor.control.controller import Snapshot
from supervisor.control.sbr.evidence import Evidence
from supervisor.control.sbr.ladder import Ladder, Pattern

# Allows for a blower that runs on.
_MOST_BLOWER_SHARE = 1.25
_FLAGGED = (Status.HELD, Status.SUSPECT, Status.SENSOR_FAILURE, Status.OUT_OF_RANGE, Status.STALE)


class Veto(NamedTuple):
    rank: int  # no less air than this one's
    why: str


def of_the_process(
    snapshot: Snapshot, ladder: Ladder, present: int, fallback: int, nh4: float | None
) -> Iterator[Veto]:
    if floor_min := max(snapshot.settings["LeastAir"], snapshot.good("MinimumAeration") or 0.0):
        yield Veto(
            ladder.last_with(floor_min), f"the tank needs at least {floor_min:.0f} min of air"
        )
    limit, shown = snapshot.settings["NH4Veto"], snapshot.readings.get("NH4")
    if nh4 is not None and nh4 > limit:
        yield Veto(present, f"NH4 is high at {nh4:.1f} mg/L")
    elif nh4 is None and shown and shown.status in _FLAGGED and shown.value > limit:
        # An analyser at the top of its range looks stuck, just when it matters most.
        yield Veto(max(present, fallback), f"NH4, though in doubt, reads {shown.value:.1f} mg/L")


def other_pattern(evidence: Evidence, pattern: Pattern) -> str:
    """Why the tank may have had more air than this pattern gives, if it may."""
    if evidence.missed:
        return "the cycle began out of sight, perhaps on the PLC's own pattern"
    if (blower_min := evidence.blower_s / 60) > _MOST_BLOWER_SHARE * pattern.air_min:
        return f"the blower ran for {blower_min:.0f} min, not {pattern.air_min:.0f}"
    return ""


def allowed(
    snapshot: Snapshot, ladder: Ladder, wanted: int, vetoes: Iterable[Veto]
) -> tuple[int, str]:
    """The nearest rank that the vetoes and the operator's limits allow, and what bound it."""
    rank, why = wanted, ""
    for veto in vetoes:
        if rank > veto.rank:
            rank, why = veto
    low, high = snapshot.limits.get("Pattern", (1, len(ladder)))
    if not low <= rank <= high:
        why = f"no pattern with {'more' if rank < low else 'less'} air is allowed"
        rank = round(min(max(rank, low), high))
    return rank, why and f", but {why}"
