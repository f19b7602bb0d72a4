"""The `sbr` kind of unit."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from supervisor.control.controller import Controller, UnitConfig
from supervisor.control.sbr.aeration import Aeration
from supervisor.control.sbr.config import AerationConfig, DoProbeConfig
from supervisor.control.sbr.points import TIMER_ROLES
from supervisor.control.sbr.probe import DoProbe


class SbrConfig(UnitConfig):
    title: ClassVar[str] = "Sequencing batch reactor"

    kind: Literal["sbr"]
    react_min: float = Field(ge=10, le=2880)
    """The length of the PLC's react phase."""
    aeration: AerationConfig
    """The choice of aeration pattern."""
    do_probe: DoProbeConfig = DoProbeConfig()
    """The checks of the DO probe's zero and response."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.aeration.ladder_for(self.react_min)
        unbound = [role for role in TIMER_ROLES if role not in self.roles]
        if len(unbound) < len(TIMER_ROLES):
            if "PatternNumber" in self.roles:
                raise ValueError(f"bind either PatternNumber or {', '.join(TIMER_ROLES)}, not both")
            if unbound:
                raise ValueError(
                    f"bind {' and '.join(unbound)} too: a pattern is written as"
                    f" {', '.join(TIMER_ROLES)}, so that the PLC never runs half of one"
                )
        return self

    def controllers(self) -> Sequence[Controller[Any]]:
        return [
            DoProbe(self.do_probe, self.react_min),
            Aeration(self.aeration, self.react_min, self.mode_of(self.aeration), self.roles),
        ]
