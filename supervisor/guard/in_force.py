"""What both guards know of a PLC, and tell the station and the displays."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import IntFlag, auto

from supervisor.control.declare import Loop
from supervisor.guard.writer import Values, Writer


class Finding(IntFlag):
    """What read-back has just shown."""

    NONE = 0
    TAKEN = auto()  # the PLC has taken a write
    CHANGED = auto()  # someone else has set its outputs
    FORGOTTEN = auto()  # it has reset them
    STALE = auto()  # it has been out of sight for too long


class InForce(ABC):
    """A loop's setpoints, as the PLC last showed them. Without a writer, it has no outputs."""

    def __init__(self, loop: Loop, writer: Writer | None) -> None:
        self.writer = writer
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
        """Whether `in_force` is ours, or is just what the PLC holds."""
        return self.held

    def reached(self, targets: Values) -> bool:
        return targets.items() <= self.in_force.items()

    @abstractmethod
    def observe(self, dt_s: float) -> Finding:
        """Bring what is in force up to date with the PLC."""
