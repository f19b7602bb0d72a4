"""A simulated batch reactor. The defaults are the plant of Furukawa et al."""

from typing import Annotated, Literal

from pydantic import Field

from simulators.influent import Activity, Curve, Flow, Storms, Varying, up_to
from simulators.schema import Table
from simulators.signals import SBR_SIGNALS
from simulators.unit import UnitConfig


class Pattern(Table):
    on_min: float = Field(ge=1)
    off_min: float = Field(ge=0)
    repeats: int = Field(ge=1, le=99)
    delay_min: float = Field(default=0, ge=0)
    """From the start of React to the first air."""

    @property
    def length_min(self) -> float:
        return self.delay_min + self.repeats * self.on_min + (self.repeats - 1) * self.off_min


class Sewage(Table):
    """Concentrations are mg/L in dry weather."""

    flow_m3_d: Flow = Curve(mean=240)
    bod: Annotated[Varying, up_to(5000)] = Curve(mean=100)
    nh4: Annotated[Varying, up_to(500)] = Curve(mean=20)
    organic_n: Annotated[Varying, up_to(500)] = Curve(mean=0)
    """Degradable organic nitrogen. The paper gives none."""
    load: Annotated[Varying, up_to(10)] = Curve(mean=1)
    """A factor on BOD and nitrogen."""
    temperature: Annotated[Varying, up_to(40)] = Curve(mean=20)
    """°C, of the water in the tank."""
    alkalinity: float = Field(default=250, ge=0, le=5000)
    """mg/L as CaCO3."""
    storms: Storms | None = None


_PAPERS_TIMERS = ((21, 21.9), (20, 23), (19, 24.1), (18, 25.2))
_PAPERS_PATTERNS = tuple(Pattern(on_min=on, off_min=off, repeats=11) for on, off in _PAPERS_TIMERS)
RateName = Literal["mu_h", "b_h", "mu_a", "b_a", "k_h", "k_a", "k_nh", "k_oa", "k_oh"]


class TankConfig(UnitConfig):
    """What batch reactors and ditches have in common."""

    kla_per_h: float = Field(default=7, gt=0, le=100)
    """With the air on, at 20 °C."""
    diffusers: Annotated[Varying, up_to(3)] = Curve(mean=1)
    """A factor on KLa, as from fouling."""
    least_on_min: float = Field(default=0, ge=0)
    least_off_min: float = Field(default=0, ge=0)
    """The PLC keeps the blower on, and off, for at least this long."""
    mlss: float = Field(default=1000, ge=100, le=10_000)
    """mg/L at the top level on day 0. From then on, load and wasting decide."""
    kinetics: dict[RateName, Annotated[float, Field(ge=0.2, le=5)]] = Field(default={})
    """Factors on the benchmark's parameters, under ASM1's names. Any left out is 1."""
    activity: Activity = Curve(mean=1)
    """A factor on all growth, as from an inhibitor in the sewage."""
    influent: Sewage = Sewage()


class SbrConfig(TankConfig):
    signals = SBR_SIGNALS
    area_m2: float = Field(default=84.5, ge=0.001, le=1e5)
    depth_m: float = Field(default=4, ge=0.1, le=20)
    """At the top level, above which the tank overflows."""
    draw_ratio: float = Field(default=0.5, ge=0.05, le=0.8)
    """The share of the full tank that lies above the outlet."""
    clearance_m: float = Field(default=0.4, gt=0)
    """The outlet draws sludge from a blanket that is nearer to it than this."""
    svi: float = Field(default=80, ge=30, le=400)
    """Sludge volume index, mL/g: how far the blanket can compact."""

    fill_min: float = Field(default=0, ge=0)
    """A cycle's sewage arrives in this time. With 0 it flows in all the time."""
    react_min: float = Field(default=450, ge=10)
    settle_min: float = Field(default=180, ge=5, le=720)
    draw_min: float = Field(default=90, ge=1)
    cycle_min: float = Field(default=720, gt=0, le=10_080)
    """Idle takes up what the phases leave. A longer settling time stretches the cycle."""
    waste_m3_d: float = Field(default=7.8, ge=0)
    """Mixed liquor, taken at the end of React. The default holds the default MLSS."""
    patterns: tuple[Pattern, ...] = Field(default=_PAPERS_PATTERNS, min_length=1)
    """The PLC's own table, from rank 1."""
    default_pattern: int = Field(default=2, ge=1)

    def check_keys(self) -> None:
        super().check_keys()
        phases_min = self.fill_min + self.react_min + self.settle_min + self.draw_min
        if phases_min > self.cycle_min:
            raise ValueError(f"the phases take {phases_min:g} min; raise `cycle_min` to that")
        if self.default_pattern > len(self.patterns):
            raise ValueError(f"`default_pattern` must be a rank from 1 to {len(self.patterns)}")
        for rank, pattern in enumerate(self.patterns, 1):
            if pattern.length_min > self.react_min + 0.5:
                raise ValueError(
                    f"pattern {rank} takes {pattern.length_min:g} min and `react_min` is "
                    f"{self.react_min:g}; give `patterns` that fit"
                )
