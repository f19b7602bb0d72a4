"""Which values a loop's setpoints may take next, and which outputs stand for them."""

import math

from drivers.frozen import Frozen
from supervisor.control.declare import Rate, Setpoint
from supervisor.engineering.numbers import clamp
from supervisor.guard.demands import within
from supervisor.guard.in_force import InForce, LoopSetup
from supervisor.guard.writer import Values

_SLACK = 1e-9
_UNLIMITED = Rate(step=1e12, per_h=math.inf)


class Limiter:
    """Keeps one setpoint within its limits and its rate. Each direction has an allowance, which
    moves use up and time refills."""

    def __init__(self, setpoint: Setpoint) -> None:
        self._resolution = setpoint.resolution
        rise, fall = setpoint.rise or _UNLIMITED, setpoint.fall or _UNLIMITED
        self._per_s = rise.per_h / 3600, fall.per_h / 3600
        self._most = max(rise.step, setpoint.resolution), max(fall.step, setpoint.resolution)
        self.allowance = self._most  # up, and down

    def resume(self, rise: float, fall: float) -> None:
        """Set the allowance. It is saved, so that a restart allows no extra move."""
        self.allowance = clamp(rise, 0.0, self._most[0]), clamp(fall, 0.0, self._most[1])

    def refill(self, dt_s: float) -> None:
        if dt_s and self.allowance != self._most:
            rise, fall = self.allowance
            self.resume(rise + self._per_s[0] * dt_s, fall + self._per_s[1] * dt_s)

    def moved(self, before: float, after: float) -> None:
        rise, fall = self.allowance
        self.resume(rise - max(after - before, 0), fall - max(before - after, 0))

    def near(self, value: float, other: float) -> bool:
        return abs(value - other) < self._resolution * 0.999

    def toward(self, present: float, target: float, low: float, high: float) -> float:
        """The next value. A value outside the limits jumps to them, whatever the rate."""
        resolution = self._resolution
        present, target = clamp(present, low, high), clamp(target, low, high)
        if low < target < high:
            if self.near(target, present):
                return present
            target = clamp(round(round(target / resolution) * resolution, 9), low, high)
        left = self.allowance[target < present]
        if abs(target - present) <= left + _SLACK:
            return target
        stride = math.floor(left / resolution + _SLACK) * resolution
        if not stride:
            return present
        return clamp(round(present + math.copysign(stride, target - present), 9), low, high)


class Write(Frozen):
    setpoints: Values
    outputs: Values


class Setpoints(InForce):
    """The arithmetic of the setpoint guard. Nothing here reads or writes a PLC."""

    def __init__(self, setup: LoopSetup) -> None:
        super().__init__(setup)
        self._controller = setup.controller
        self._limiters = {each.name: Limiter(each) for each in self.loop.setpoints}

    @property
    def _outputs(self) -> Values:
        return self._controller.encode(self.in_force)

    def write_for(self, setpoints: Values) -> Write:
        return Write(setpoints, self._controller.encode(setpoints))

    def _adopt(self, outputs: Values) -> None:
        """Take the setpoints nearest to these outputs as those in force."""
        decoded = self._decode(outputs)
        nearest = decoded and {s.name: s.nearest(decoded[s.name]) for s in self.loop.setpoints}
        if nearest != self.in_force or not self.known:
            self.in_force = nearest or self._initial
        setpoints = self.loop.setpoints
        self.held = decoded is not None and all(s.spans(decoded[s.name]) for s in setpoints)

    def _decode(self, outputs: Values) -> Values | None:
        decoded = self._controller.decode(outputs) if outputs else None
        if decoded is None:
            return None
        for each in self.loop.setpoints:
            value = decoded[each.name]
            # A zero outside the span is a register that nobody has set.
            if not math.isfinite(value) or (value == 0 and not each.spans(0)):
                return None
        return decoded

    def _fits(self, values: Values) -> bool:
        return values.keys() == self._limiters.keys() and all(
            each.span[0] <= values[each.name] <= each.span[1] for each in self.loop.setpoints
        )

    def next_step(self, targets: Values) -> dict[str, float]:
        """As far toward the targets as limits and rates allow now."""
        return {
            name: self._limiters[name].toward(value, targets.get(name, value), *self.limits[name])
            for name, value in self.in_force.items()
        }

    def reached(self, targets: Values) -> bool:
        return self._are_near(within(self.limits, targets), self.in_force)

    def _are_near(self, some: Values, others: Values) -> bool:
        return all(self._limiters[name].near(some[name], others[name]) for name in some)
