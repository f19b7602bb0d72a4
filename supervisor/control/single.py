"""A loop with one setpoint on one output, and a transfer into Auto without a bump."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from drivers.frozen import Frozen
from supervisor.control.controller import Controller, LoopConfig, Snapshot, State
from supervisor.control.declare import Declaration, Loop, Mode, Output, Setpoint
from supervisor.control.filters import lag
from supervisor.engineering.numbers import clamp

_EASING_S = 1800.0
# A setpoint that picks one of a few states, so that a limit on its rate would mean nothing.
selector = partial(Setpoint, resolution=1, rise=None, fall=None)


class SingleLoop(Controller[State]):
    """A controller whose one setpoint goes to its one output unchanged."""

    def __init__(
        self,
        name: str,
        text: str,
        setpoint: Setpoint,
        output: tuple[str, str],
        config: LoopConfig,
        mode: Mode,
        **declared: Any,
    ) -> None:
        """`output` is a role and its description. The rest of the `Declaration` is by keyword."""
        carrier = Output(*output, setpoint.units, span=setpoint.span)
        carrier = replace(carrier, integer=setpoint.integer, boolean=setpoint.boolean)
        loop = Loop((setpoint,), (carrier,), mode, config.hold_min * 60)
        self.declaration = Declaration(name, text, loop=loop, **declared)
        self._setpoint, self._output = setpoint.name, carrier.name

    def encode(self, setpoints: Mapping[str, float]) -> Mapping[str, float]:
        return {self._output: setpoints[self._setpoint]}

    def decode(self, outputs: Mapping[str, float]) -> Mapping[str, float]:
        return {self._setpoint: outputs[self._output]}


class Easing(Frozen):
    """Takes a loop from the setpoint in force to its own without a jump."""

    offset: float | None = None  # None while the loop is not in command

    def toward(self, snapshot: Snapshot, setpoint: str, wanted: float) -> tuple["Easing", float]:
        """Outside Auto the demand is a recommendation, and is not eased."""
        wanted = clamp(wanted, *snapshot.limits[setpoint])
        if snapshot.mode is not Mode.Auto:
            return Easing(), wanted
        offset = apart = snapshot.in_force[setpoint] - wanted
        if self.offset is not None and not snapshot.gap:
            # The demand stays between the setpoint in force and the wanted one, however that moves.
            offset = clamp(self.offset, min(apart, 0.0), max(apart, 0.0))
            offset = lag(offset, 0.0, snapshot.dt_s / _EASING_S)
        return Easing(offset if abs(offset) > 1e-6 else 0.0), wanted + offset
