"""What prevents a cut in air, whatever the time ratio says. None of this is in the paper."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from drivers.frozen import Frozen
from drivers.reading import Status
from supervisor.control.aeration.meter import is_aerobic
from supervisor.control.aeration.react import FILL, REACT, ReactPhase
from supervisor.control.controller import Snapshot
from supervisor.control.sbr.ladder import Ladder
from supervisor.control.sbr.outputs import OwnTimer

# A blower may run on after each on-period, so it is allowed this multiple of the pattern's air.
_MOST_BLOWER_SHARE = 1.25
_FLAGGED = (Status.HELD, Status.SUSPECT, Status.SENSOR_FAILURE, Status.OUT_OF_RANGE, Status.STALE)


class CycleEvidence(Frozen):
    """Whether a cycle's time ratio can be believed. It is gathered from the end of one react phase
    to the end of the next."""

    seen_s: float | None = None  # when the phase was last read
    rank: int | None = None  # in force when the cycle began
    missed: bool = False  # it began out of sight, so the PLC may have taken its own default
    blower_on: bool = False
    blower_s: float = 0.0  # the blower has run for at least this long in React
    do_zeroed: bool = False
    peak_nh4: float = 0.0
    own_air_min: float | None = None  # if the cycle began on timers that are not on the ladder

    def plus(
        self, snapshot: Snapshot, phase: ReactPhase | None, in_force: int, own: OwnTimer | None
    ) -> "CycleEvidence":
        code, do, t_s = snapshot.good("Phase"), snapshot.good("DO"), snapshot.t_s
        if code is None:
            return self
        unseen = self.seen_s is not None and (
            snapshot.gap or t_s - self.seen_s > snapshot.dt_s + 1e-3
        )
        rank, own_air_min, missed = None, None, False
        if code in (FILL, REACT):
            rank = self.rank or in_force
            own_air_min = self.own_air_min if self.rank else own.air_min if own else None
            missed = self.missed or (unseen and (phase is None or phase.started_s == t_s))
        on = code == REACT and bool(snapshot.good("Blower"))
        blower_s = self.blower_s + (snapshot.dt_s if on and self.blower_on and not unseen else 0.0)
        anoxic = do is not None and not is_aerobic(do, snapshot.settings["DOThreshold"])
        zeroed, peak_nh4 = self.do_zeroed or anoxic, max(self.peak_nh4, snapshot.good("NH4") or 0.0)
        return CycleEvidence(t_s, rank, missed, on, blower_s, zeroed, peak_nh4, own_air_min)

    def other_pattern(self, air_min: float) -> str:
        """Why the tank may have had more than `air_min` of air, if it may."""
        if self.missed:
            return "the cycle began out of sight, perhaps on the PLC's own pattern"
        if (blower_min := self.blower_s / 60) > _MOST_BLOWER_SHARE * air_min:
            return f"the blower ran for {blower_min:.0f} min, not {air_min:.0f}"
        return ""


class Veto(NamedTuple):
    """Forbids any pattern with less air than `rank`."""

    rank: int
    why: str


def of_the_floor(snapshot: Snapshot, ladder: Ladder) -> Iterator[Veto]:
    if floor_min := max(snapshot.settings["LeastAir"], snapshot.good("MinimumAeration") or 0.0):
        why = f"the tank needs at least {floor_min:.0f} min of air"
        yield Veto(ladder.last_with(floor_min), why)


def of_nh4(snapshot: Snapshot, nh4: float | None, present: int, fallback: int) -> Iterator[Veto]:
    limit, shown = snapshot.settings["NH4Veto"], snapshot.readings.get("NH4")
    if nh4 is not None and nh4 > limit:
        yield Veto(present, f"NH4 is high at {nh4:.1f} mg/L")
    elif nh4 is None and shown and shown.status in _FLAGGED and shown.value > limit:
        # An analyser at the top of its range looks stuck, just when it matters most.
        yield Veto(max(present, fallback), f"NH4, though in doubt, reads {shown.value:.1f} mg/L")


def allowed(snapshot: Snapshot, ladder: Ladder, wanted: int, vetoes: Iterable[Veto]) -> Veto:
    """The nearest rank that the floor, the vetoes and the operator's limits allow, and why."""
    rank, why = wanted, ""
    for veto in (*of_the_floor(snapshot, ladder), *vetoes):
        if rank > veto.rank:
            rank, why = veto
    low, high = snapshot.limits.get("Pattern", (1, len(ladder)))
    if rank < low:
        return Veto(round(low), "no pattern with more air is allowed")
    if rank > high:
        return Veto(round(high), "no pattern with less air is allowed")
    return Veto(rank, why)
