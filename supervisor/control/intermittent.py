"""The `intermittent` kind of unit."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Literal

from pydantic import Field

from supervisor.control.aeration.config import DemandConfig
from supervisor.control.aeration.probe import DoProbe, DoProbeConfig
from supervisor.control.controller import Controller, UnitConfig
from supervisor.control.demand.loop import Demand
from supervisor.control.sludge import SludgeConfig, Wasting
from supervisor.control.timer.loop import TimerControl, timer_form, timer_warnings


class IntermittentAeration(DemandConfig):
    """How a continuous-flow tank's air is decided."""

    strategy: Literal["demand", "timer"] = "demand"
    """`demand` switches the air itself. `timer` moves the plant's own timer by test results."""
    window_h: int = Field(default=24, ge=1, le=168)
    """The time ratio is measured over this many whole hours, and the hour in progress."""

    def check_keys(self) -> None:
        super().check_keys()
        self.check_demand()


class IntermittentConfig(UnitConfig):
    """An oxidation ditch, or any mixed tank that flows through while its air goes on and off."""

    title: ClassVar[str] = "Intermittently aerated tank"

    kind: Literal["intermittent"]
    aeration: IntermittentAeration
    do_probe: DoProbeConfig = DoProbeConfig()
    """The checks of the DO probe's zero and response."""
    sludge: SludgeConfig | None = None
    """Wasting to a sludge age."""

    def check_keys(self) -> None:
        if self.aeration.strategy == "timer":
            timer_form(self.aeration, self.roles)
        if self.sludge:
            self.sludge.check_against(self.roles)

    def warnings(self) -> Iterable[str]:
        if self.aeration.strategy == "timer":
            return timer_warnings(self.aeration, self.roles)
        return self.aeration.demand_warnings(self.roles)

    def controllers(self) -> Sequence[Controller[Any]]:
        aeration, mode = self.aeration, self.mode_of(self.aeration)
        made: list[Controller[Any]] = []
        if aeration.strategy == "demand" or "DO" in self.roles:
            made.append(DoProbe(self.do_probe, None, aeration.mixer))
        if aeration.strategy == "timer":
            made += TimerControl(aeration, mode, self.roles, None).with_steering()
        else:
            demand = Demand(aeration, mode, self.roles, window_h=aeration.window_h)
            made += demand.with_steering(self.roles.get("DO", ""))
        if (sludge := self.sludge) and aeration.timer:
            made.append(Wasting(sludge, self.mode_of(sludge), aeration.timer.share))
        return made
