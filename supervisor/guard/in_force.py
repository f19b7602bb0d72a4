"""What both guards are built from, and what they know of a PLC."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import IntFlag, auto
from typing import Any, NamedTuple

from supervisor.control.controller import Controller, UnitConfig
from supervisor.control.declare import Loop
from supervisor.guard.writer import Values, Writer
from supervisor.model.saved_state import SavedState


class LoopSetup(NamedTuple):
    id: str
    unit: str
    config: UnitConfig
    controller: Controller[Any]
    loop: Loop
    writer: Writer | None  # None for a loop that has no outputs
    saved: SavedState


class Finding(IntFlag):
    """What read-back has just shown."""

    TAKEN = auto()  # the PLC has taken a write
    CHANGED = auto()  # someone else has set its outputs
    FORGOTTEN = auto()  # it has reset them
    STALE = auto()  # it has been out of sight for too long


NO_FINDING = Finding(0)


class InForce(ABC):
    """A loop's setpoints, as the PLC last showed them."""

    def __init__(self, setup: LoopSetup) -> None:
        loop = self.loop = setup.loop
        self.setup, self.writer = setup, setup.writer
        self.limits: Mapping[str, tuple[float, float]] = {s.name: s.span for s in loop.setpoints}
        self.in_force: Values = {each.name: each.initial for each in loop.setpoints}
        self.held = False  # the PLC holds `in_force` now, or at least something near it
        self._initial = self.in_force

    @property
    def known(self) -> bool:
        """Whether `in_force` is more than the loop's initial guess."""
        return self.in_force is not self._initial

    @property
    def linked(self) -> bool:
        return self.held

    @property
    def exact(self) -> bool:
        """Whether `in_force` is a value of ours or the PLC's very own, and not just near it."""
        return self.held

    def reached(self, targets: Values) -> bool:
        return targets.items() <= self.in_force.items()

    @abstractmethod
    def observe(self, dt_s: float) -> Finding:
        """Bring what is in force up to date with the PLC."""
