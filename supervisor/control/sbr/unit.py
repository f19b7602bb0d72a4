"""The `sbr` kind of unit."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from supervisor.control.controller import Controller, UnitConfig
from supervisor.control.sbr.aeration import Aeration
from supervisor.control.sbr.config import AerationConfig, DoProbeConfig
from supervisor.control.sbr.cycle import CyclePlanner
from supervisor.control.sbr.cycle_points import CycleConfig
from supervisor.control.sbr.points import TIMER_ROLES
from supervisor.control.sbr.probe import DoProbe
from supervisor.control.sludge import Wasting
from supervisor.control.sludge_points import SludgeConfig


class SbrConfig(UnitConfig):
    title: ClassVar[str] = "Sequencing batch reactor"

    kind: Literal["sbr"]
    react_min: float = Field(ge=10, le=2880)
    """The length of the PLC's react phase."""
    aeration: AerationConfig
    """The choice of aeration pattern."""
    do_probe: DoProbeConfig = DoProbeConfig()
    """The checks of the DO probe's zero and response."""
    cycle: CycleConfig | None = None
    """The settling time and the minimum aeration."""
    sludge: SludgeConfig | None = None
    """Wasting to a sludge age."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.aeration.ladder_for(self.react_min)
        if self.cycle:
            self.cycle.check_against(self.react_min)
        if self.sludge:
            self.sludge.check_against(self.roles)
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

    def warnings(self) -> Iterator[str]:
        if 1 < len(self.aeration.ladder_for(self.react_min)) == self.aeration.fallback_rank:
            yield (
                "fallback_rank is the pattern with the least air. Rank 1 has the most; choose one"
                " that nitrifies in any season."
            )

    def controllers(self) -> Sequence[Controller[Any]]:
        made: list[Controller[Any]] = [DoProbe(self.do_probe, self.react_min)]
        if self.cycle:
            ladder = self.aeration.ladder_for(self.react_min)
            made.append(CyclePlanner(self.cycle, ladder, self.react_min, self.mode_of(self.cycle)))
        made.append(
            Aeration(self.aeration, self.react_min, self.mode_of(self.aeration), self.roles)
        )
        if self.sludge:
            made.append(Wasting(self.sludge, self.mode_of(self.sludge), self.roles))
        return made
