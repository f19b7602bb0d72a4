"""Between a rank and the PLC's registers: a pattern number, or the timers themselves."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from supervisor.control.aeration.timer import Timer
from supervisor.control.controller import Controller, State
from supervisor.control.declare import Loop, Mode, Output, Rate, Setpoint
from supervisor.control.sbr.config import AerationConfig, declare
from supervisor.control.sbr.ladder import MOST_REPEATS, Ladder

TIMER_ROLES = ("OnMinutes", "OffMinutes", "Repeats", "Commit")


def ladder_as_bound(config: AerationConfig, react_min: float, bound: Collection[str]) -> Ladder:
    """Raises ValueError unless the bound outputs can carry a pattern."""
    if any(role in bound for role in TIMER_ROLES):
        if "PatternNumber" in bound:
            raise ValueError(f"bind either PatternNumber or {', '.join(TIMER_ROLES)}, not both")
        if unbound := [role for role in TIMER_ROLES[:2] if role not in bound]:
            raise ValueError(f"bind {' and '.join(unbound)} too: a pattern sets both of the timers")
    return config.ladder_for(react_min, counted="Repeats" in bound or "OnMinutes" not in bound)


class OwnTimer(NamedTuple):
    """What the PLC runs while that is none of the ladder's patterns."""

    timer: Timer
    air_min: float
    plausible: bool = True


class PatternLoop(Controller[State]):
    """A loop whose one setpoint is a rank, written in the form that the bound roles ask for."""

    def __init__(
        self, config: AerationConfig, react_min: float, mode: Mode, bound: Collection[str]
    ) -> None:
        ladder = self._ladder = ladder_as_bound(config, react_min, bound)
        self._config, self._fallback = config, config.fallback_on(ladder)
        self._timers = [role for role in TIMER_ROLES if role in bound]
        minutes, ranks = (0, react_min), len(ladder)
        most_cut = config.most_cut_ranks or max(3, ranks // 4)
        pattern = Setpoint(
            "Pattern",
            "The rank of the aeration pattern; 1 has the most air. The PLC takes it up at the start"
            " of a cycle.",
            span=(1, ranks),
            integer=True,
            resolution=1,
            initial=config.as_found_on(ladder),
            safe=self._fallback,
            rise=Rate(most_cut, most_cut / (react_min / 60)),
            fall=None,
        )
        number = "The rank, for a PLC that holds the patterns itself."
        commit = "0 while the pattern is being written, then its rank."
        outputs = (
            Output("PatternNumber", number, span=(1, ranks), integer=True),
            Output("OnMinutes", "The length of each on-period.", "min", span=minutes),
            Output("OffMinutes", "The length of each pause.", "min", span=minutes),
            Output("Repeats", "The number of on-periods.", span=(1, MOST_REPEATS), integer=True),
            Output("Commit", commit, span=(0, ranks), integer=True, commit=True),
        )
        outputs_bound = tuple(each for each in outputs if each.name in self._timers) or outputs[:1]
        loop = Loop((pattern,), outputs_bound, mode, config.hold_min * 60, main=True)
        self.declaration = declare(config, ladder, loop, bound)

    def encode(self, setpoints: Mapping[str, float]) -> Mapping[str, float]:
        pattern = self._ladder[rank := self._ladder.clamp(setpoints["Pattern"])]
        values = (pattern.on_min, pattern.off_min, pattern.repeats, rank)
        timers = dict(zip(TIMER_ROLES, values, strict=True))
        return {role: timers[role] for role in self._timers} or {"PatternNumber": rank}

    def decode(self, outputs: Mapping[str, float]) -> Mapping[str, float] | None:
        """Timers that are off the ladder count as the next rank with more air."""
        rank = outputs.get("PatternNumber")
        if self._timers:
            own = self._own_timer(outputs)
            rank = self._ladder.last_with(own.air_min) if own else self._find(outputs)
        return {"Pattern": rank} if rank and rank in self._ladder.ranks else None

    def write_order(self, held: Mapping[str, float], outputs: Mapping[str, float]) -> Iterable[str]:
        """The changes that add air, then those that take it away. So wherever the writes are cut
        short, the PLC is left with no less air than the lesser of the two patterns has."""

        def takes_air_away(name: str) -> bool:
            rise = outputs[name] - held.get(name, outputs[name])
            return rise > 0 if name == "OffMinutes" else rise < 0

        return outputs if "Commit" in outputs else sorted(outputs, key=takes_air_away)

    def _find(self, held: Mapping[str, float]) -> int | None:
        return self._ladder.find(held["OnMinutes"], held["OffMinutes"], held.get("Repeats"))

    def _own_timer(self, held: Mapping[str, float]) -> OwnTimer | None:
        on_min, off_min = held["OnMinutes"], held["OffMinutes"]
        repeats = held.get("Repeats", math.inf)
        # A zero is a register that nobody has set.
        if on_min <= 0 or off_min < 0 or repeats < 1 or self._find(held):
            return None
        timer = Timer(on_min=round(on_min, 2) or on_min, off_min=round(off_min, 2))
        air_min = min(timer.air_within(self._ladder.react_min), timer.on_min * repeats)
        # Seconds that are taken for minutes give a pause that never ends.
        return OwnTimer(timer, air_min, plausible=off_min <= self._ladder.react_min or repeats == 1)
