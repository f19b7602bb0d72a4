"""Which values a loop's setpoints may take next, and which outputs stand for them."""

import math
from typing import Any

from drivers.frozen import Frozen
from supervisor.control.controller import Controller
from supervisor.control.declare import Loop
from supervisor.guard.demands import within
from supervisor.guard.in_force import InForce
from supervisor.guard.limiter import Limiter
from supervisor.guard.writer import Values, Writer


class Write(Frozen):
    setpoints: Values
    outputs: Values


class Setpoints(InForce):
    """The arithmetic of the setpoint guard. Nothing here reads or writes a PLC."""

    def __init__(self, controller: Controller[Any], loop: Loop, writer: Writer | None) -> None:
        super().__init__(loop, writer)
        self._controller, self.loop = controller, loop
        self._limiters = {each.name: Limiter(each) for each in loop.setpoints}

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
