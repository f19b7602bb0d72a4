"""What Auto aims for: the controller's standing demands, or the fallback, within its bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from supervisor.control.controller import Outcome
from supervisor.control.declare import Loop
from supervisor.engineering.numbers import clamp
from supervisor.guard.writer import Values


@dataclass
class Demands:
    """A loop's memory of what its controller has asked for."""

    recommended: dict[str, float] = field(default_factory=dict)
    demanded: dict[str, float] = field(default_factory=dict)  # since the mode last changed
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    blind_since_s: float | None = None
    paused: list[str] = field(default_factory=list)  # demands from before the loop went blind
    fallen_back: bool = False
    host: str = ""  # of the PLC that these demands were made for

    def take(
        self, outcome: Outcome[Any], loop: Loop, in_force: Values, t_s: float | None, failed: bool
    ) -> Values | None:
        """Returns the safe values, if they apply. With no `t_s`, a hold does not begin to count."""
        demand, safe = outcome.demand, None
        if not failed and outcome.bounds != self.bounds:
            self.bounds = {
                name: (max(low, -1e300), min(high, 1e300))  # JSON has no infinity
                for name, (low, high) in outcome.bounds.items()
            }
        if not outcome.blind:
            self.blind_since_s, self.fallen_back, self.paused = None, False, []
        else:
            if self.blind_since_s is None:
                # A failing sensor may have caused the last demand, so stop ramping toward it.
                self.blind_since_s, self.paused = t_s, list(self.demanded)
            if t_s is not None and t_s - (self.blind_since_s or 0.0) >= loop.hold_s:
                self.fallen_back = True
                safe = within(self.bounds, _safe(outcome, loop, in_force, failed))
            demand = {**(safe or {}), **demand}
        if demand:
            self.recommended.update(demand)
            self.demanded.update(demand)
            self.paused = self.paused and [name for name in self.paused if name not in demand]
        return safe

    def targets(self, in_force: Values) -> Values:
        targets = {name: value for name, value in self.demanded.items() if name not in self.paused}
        for name, (low, high) in self.bounds.items():
            if not low <= (value := targets.get(name, in_force[name])) <= high:
                targets[name] = clamp(value, low, high)
        return targets


def within(bounds: Mapping[str, tuple[float, float]], values: Values) -> dict[str, float]:
    return {name: clamp(v, *bounds.get(name, (v, v))) for name, v in values.items()}


def _safe(outcome: Outcome[Any], loop: Loop, in_force: Values, failed: bool) -> Values:
    safe = {}
    for each in loop.setpoints:
        if (value := outcome.safe.get(each.name, each.safe)) is None:
            continue
        # A failed controller cannot veto a move, so allow only the direction that is safe
        # enough to have no rate limit.
        free = value < in_force[each.name] if each.rise else value > in_force[each.name]
        if free or not failed or bool(each.rise) == bool(each.fall):
            safe[each.name] = value
    return safe
