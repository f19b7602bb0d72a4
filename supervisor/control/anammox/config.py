"""The tables of an `anammox` unit."""

from datetime import time
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from supervisor.control.controller import LoopConfig
from supervisor.engineering.nitrogen_balance import (
    NO2_LIMIT_MG_L,
    NO2_TARGET_MG_L,
    STABLE_RATIO,
    bypass_fraction,
)
from supervisor.schema import Table

IDLE_SHARE = 0.04  # of the design flow: under this, the line is not being fed
NITRITATION_SPAN = (0.7, 0.95)
NO2_TARGET_SPAN = (50.0, NO2_LIMIT_MG_L)
SS_LIMIT_SPAN = (10.0, 1000.0)

Fraction = Annotated[float, Field(ge=0, le=1)]
Ph = Annotated[float, Field(ge=6.5, le=8.5)]
Celsius = Annotated[float, Field(ge=20, le=40)]
Oxygen = Annotated[float, Field(ge=0, le=4)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def _require_within(table: Table, low: str, high: str, key: str = "") -> None:
    least, most, value = (getattr(table, each) for each in (low, high, key or low))
    if least >= most:
        raise ValueError(f"{low} ({least:g}) must be below {high} ({most:g})")
    if not least <= value <= most:
        raise ValueError(
            f"{key} ({value:g}) must be between {low} ({least:g}) and {high} ({most:g})"
        )


class LineConfig(Table):
    flow_m3_d: float = Field(ge=0.01, le=100_000)
    """The design flow."""
    nh4: float = Field(ge=50, le=5000)
    """The design NH4-N of the liquor, in mg/L."""
    nitritation_m3: float = Field(ge=0.001)
    """The water in all the nitritation tanks together."""
    lag_min: float = Field(default=200, ge=10, le=1440)
    """The retention of the mixing, degassing and adjustment tanks together, at the design flow."""
    nitritation: float = Field(default=0.88, ge=NITRITATION_SPAN[0], le=NITRITATION_SPAN[1])
    """The usual NO2 made per NH4 fed to the nitritation tanks, and the air loop's target."""
    nitrate_yield: float = Field(default=0.02, ge=0, le=0.05)
    """The usual NO3 made per NH4 fed to them, for a line that does not measure it."""
    target_ratio: float = Field(default=1.3, ge=STABLE_RATIO[0], le=STABLE_RATIO[1])
    """The wanted NO2/NH4 in the adjustment tank."""

    @property
    def load_kg_d(self) -> float:
        return self.flow_m3_d * self.nh4 / 1000

    @property
    def usual_bypass(self) -> float:
        return max(0.0, bypass_fraction(self.target_ratio, self.nitritation, self.nitrate_yield))

    @property
    def anammox_d(self) -> float:
        """The retention of the anammox and treated-water tanks, as the guideline sizes them."""
        return self.nh4 / 4000 + 0.07


class SplitConfig(LoopConfig):
    min_bypass: Fraction = 0.0
    """The least bypass flow over total flow."""
    max_bypass: Fraction = 0.7
    """The most."""
    fallback_bypass: Fraction = 0.37
    """The safe value, taken when the ratio can be neither measured nor estimated."""
    max_feed_m3_d: Annotated[float, Field(ge=0.01)] | None = None
    """The most that the two pumps may carry together. The default is twice the design flow."""
    start_up: bool = False
    """Start with a low load, and raise it as the culture proves itself. It needs TreatedNO2."""
    start_up_load: float = Field(default=0.15, ge=0.03, le=1)
    """The share of the design load with which a start-up begins."""

    def most_m3_d(self, line: LineConfig) -> float:
        return self.max_feed_m3_d or 2 * line.flow_m3_d

    def check_keys(self) -> None:
        _require_within(self, "min_bypass", "max_bypass", "fallback_bypass")


class AirConfig(LoopConfig):
    min_do: Annotated[float, Field(ge=0.05, le=4)] = 0.2
    """The lowest DO setpoint in Auto while the line is fed, in mg/L."""
    max_do: Oxygen = 2.0
    """The highest DO setpoint."""
    fallback_do: Oxygen = 1.0
    """The safe value: a DO that suits the usual load."""
    holding_do: Oxygen = 0.1
    """The DO while the feed is stopped. Any more than is needed for mixing breeds nitrate."""
    max_m3_h: Annotated[float, Field(ge=0.001)] | None = None
    """The blower's most. If it is given, the loop sets the air flow in place of the DO."""
    min_m3_h: PositiveFloat | None = None
    """The least air in Auto while the line is fed. The default is 10% of the most."""
    fallback_m3_h: PositiveFloat | None = None
    """The safe value: an air flow that suits the usual load. The default is 40% of the most."""
    holding_m3_h: NonNegativeFloat | None = None
    """The air while the feed is stopped, for mixing. The default is 3% of the most."""

    def flows_m3_h(self, most: float) -> tuple[float, float, float]:
        """The holding, least and fallback air flows."""
        holding = 0.03 * most if self.holding_m3_h is None else self.holding_m3_h
        return holding, self.min_m3_h or 0.1 * most, self.fallback_m3_h or 0.4 * most

    def check_keys(self) -> None:
        _require_within(self, "min_do", "max_do", "fallback_do")
        _require_within(self, "holding_do", "max_do")
        if self.max_m3_h is None:
            if any(key.endswith("_m3_h") for key in self.model_dump(exclude_none=True)):
                raise ValueError("to set the air flow in place of the DO, give max_m3_h too")
            return
        holding, least, fallback = self.flows_m3_h(self.max_m3_h)
        if not (holding <= self.max_m3_h and least <= fallback <= self.max_m3_h):
            raise ValueError(
                f"fallback_m3_h ({fallback:g}) must be between min_m3_h ({least:g}) and max_m3_h"
                f" ({self.max_m3_h:g}), and holding_m3_h ({holding:g}) not above max_m3_h"
            )


class CascadeConfig(LoopConfig):
    target: float
    min: float
    max: float

    def check_keys(self) -> None:
        _require_within(self, "min", "max", "target")


class CausticConfig(CascadeConfig):
    target: Ph = 7.8
    """The nitritation pH, before any trim. It is also the safe value."""
    min: Ph = 7.6
    """The lowest setpoint."""
    max: Ph = 7.9
    """The highest setpoint."""


class AcidConfig(CascadeConfig):
    target: Ph = 7.25
    """The adjustment tank's pH, before any trim. It is also the safe value."""
    min: Ph = 7.2
    """The lowest setpoint."""
    max: Ph = 7.3
    """The highest setpoint."""


class HeatingConfig(CascadeConfig):
    target: Celsius = 33.0
    """The distribution tank's temperature in °C, before any trim. It is also the safe value."""
    min: Celsius = 30.0
    """The lowest setpoint."""
    max: Celsius = 37.0
    """The highest setpoint."""


class DilutionConfig(LoopConfig):
    target_no2: float = Field(default=NO2_TARGET_MG_L, ge=NO2_TARGET_SPAN[0], le=NO2_TARGET_SPAN[1])
    """The NO2-N above which the adjustment tank is diluted, in mg/L."""
    max_m3_d: Annotated[float, Field(ge=0.01)] | None = None
    """The most that the pump may carry. The default is three times the design flow."""
    fallback_m3_d: NonNegativeFloat | None = None
    """The safe value. The default suits one and a half times the design NH4."""

    def most_m3_d(self, line: LineConfig) -> float:
        return self.max_m3_d or 3 * line.flow_m3_d


class FeedStopConfig(LoopConfig):
    ss_limit: float = Field(default=100, ge=SS_LIMIT_SPAN[0], le=SS_LIMIT_SPAN[1])
    """The SS in the distribution tank above which the feed stops, in mg/L."""
    stop_after_min: NonNegativeFloat = 10
    """How long SS must stay above the limit."""
    restart_after_min: NonNegativeFloat = 60
    """How long SS must stay under 80% of the limit before the feed starts again."""
    ramp_h: float = Field(default=12, ge=0.1, le=336)
    """The longest ramp back to the full feed. After a shorter stop it lasts as long as the stop."""
    fallback: Literal["hold", "stop", "run"] = "hold"
    """What becomes of the feed when SS has been unknown for `hold_min`."""


class BackwashConfig(LoopConfig):
    trains: int = Field(ge=1, le=32)
    """How many there are, nitritation and anammox together. The PLC numbers them from 1."""
    days: tuple[Weekday, ...] = Field(default=("mon",), min_length=1)
    """The days on which all trains are washed, one after another."""
    at: time = time(9)
    """When the first train starts, by the plant's clock."""
    wash_min: PositiveFloat = 10
    """How long each train gets coarse bubbles."""
    pause_min: float = Field(default=60, ge=1)
    """The rest between two trains."""
    hold_min: NonNegativeFloat = 0
    """How long a wash goes on if this controller fails."""

    def check_keys(self) -> None:
        if self.at.tzinfo:
            raise ValueError('write `at` like "09:00", with no offset: plant.timezone applies')
        if (hours := self.trains * (self.wash_min + self.pause_min) / 60) > 24:
            raise ValueError(
                f"washing {self.trains} trains takes {hours:.1f} h, which is more than a day;"
                " shorten wash_min or pause_min"
            )
