"""Follows the PLC's sequence, and measures each react phase."""

import math

from drivers.frozen import Frozen
from supervisor.control.aeration.meter import Tally
from supervisor.control.controller import Snapshot
from supervisor.control.filters import lag
from supervisor.engineering.numbers import HOUR_S

IDLE, FILL, REACT, SETTLE, DRAW = range(5)
PHASES = ("Idle", "Fill", "React", "Settle", "Draw")

# NH4 and NO3 saw up and down with the air, so they are smoothed over about one on-off period.
SMOOTHING_S = 1200.0
# A reading that is older than this does not count as the value at the end of the phase.
FRESH_S = HOUR_S


class Smoothed(Frozen):
    """An analyser's readings through a `lag`, and the time of the last one."""

    value: float = 0.0
    t_s: float | None = None

    def plus(self, value: float | None, t_s: float) -> "Smoothed":
        if value is None:
            return self
        since_s = math.inf if self.t_s is None else t_s - self.t_s if t_s > self.t_s else 0.0
        return Smoothed(lag(self.value, value, since_s / SMOOTHING_S), t_s)

    def at(self, t_s: float) -> float | None:
        return self.value if self.t_s is not None and t_s - self.t_s <= FRESH_S else None


class ReactPhase(Frozen):
    """The measurements of one react phase so far."""

    started_s: float = 0.0
    seen_s: float = 0.0  # when the PLC last reported React
    tally: Tally = Tally()
    do_mg_l: float | None = None  # holds until the next step
    nh4: Smoothed = Smoothed()
    no3: Smoothed = Smoothed()


def follow(
    phase: ReactPhase | None, snapshot: Snapshot, react_s: float, threshold_mg_l: float
) -> tuple[ReactPhase | None, ReactPhase | None]:
    """The react phase in progress after this step, and the one that has just ended."""
    t_s, code = snapshot.t_s, snapshot.good("Phase")
    if code is None:
        return phase, None

    ended = None
    if phase is not None:
        # Time that went unseen is unknown, and the phase cannot have run for longer than it lasts.
        since_s = t_s - phase.seen_s
        unseen = snapshot.gap or since_s > snapshot.dt_s + 1e-3
        over = unseen and t_s - phase.started_s > react_s
        if unseen and (over or code != REACT):
            since_s = max(0.0, min(since_s, phase.started_s + react_s - phase.seen_s))
        tally = phase.tally.after(None if unseen else phase.do_mg_l, since_s, threshold_mg_l)
        # After a brief outage a phase that overruns is still the same phase.
        if code != REACT or (over and t_s - phase.seen_s > react_s / 4):
            ended = phase._replace(tally=tally)
            phase = None
    if code != REACT:
        return None, ended
    if phase is None:
        phase, tally = ReactPhase(t_s), Tally()
    nh4, no3 = phase.nh4.plus(snapshot.good("NH4"), t_s), phase.no3.plus(snapshot.good("NO3"), t_s)
    return ReactPhase(phase.started_s, t_s, tally, snapshot.good("DO"), nh4, no3), ended
