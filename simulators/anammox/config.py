"""A simulated anammox line. The tanks follow from the design flow and ammonium."""

from typing import Annotated, Literal

from pydantic import Field

from simulators.anammox.state import MOST_TRAINS
from simulators.influent import Activity, Curve, Flow, Varying, up_to
from simulators.schema import Table
from simulators.signals import LINE_SIGNALS
from simulators.unit import UnitConfig


class Liquor(Table):
    """Pretreated dewatering liquor; concentrations are mg/L."""

    flow_m3_d: Flow = Curve(mean=100)
    nh4: Annotated[Varying, up_to(5000)] = Curve(mean=600)
    ss: Annotated[Varying, up_to(20_000)] = Curve(mean=30)
    temperature: Annotated[Varying, up_to(55)] = Curve(mean=25)
    """°C, of the liquor and of the air around the tanks."""
    alkalinity_ratio: float = Field(default=1.1, ge=0.5, le=3)
    """Moles of bicarbonate for each mole of ammonium."""


class Pumps(Table):
    """What each pump delivers, over its setpoint. A curve that falls to 0 is a trip."""

    bypass: Annotated[Varying, up_to(2)] = Curve(mean=1)
    feed: Annotated[Varying, up_to(2)] = Curve(mean=1)
    dilution: Annotated[Varying, up_to(2)] = Curve(mean=1)


class AnammoxConfig(UnitConfig):
    signals = LINE_SIGNALS
    design_flow_m3_d: float = Field(default=100, ge=0.01, le=1e5)
    design_nh4: float = Field(default=600, ge=100, le=3000)
    nitritation_trains: int = Field(default=2, ge=1, le=MOST_TRAINS)
    anammox_trains: int = Field(default=2, ge=1, le=MOST_TRAINS)
    heating_kw: float | None = Field(default=None, ge=0)
    """Unless given, enough to warm the design flow by 20 K. It can cool by half as much."""
    oxygen_affinity: Literal["aob", "nob"] = "aob"
    """Whether ammonia or nitrite oxidisers have the lower half-saturation for oxygen."""
    nitritation_activity: Activity = Curve(mean=1)
    """A factor on the ammonia oxidisers' rate, as from an inhibitor in the liquor."""
    anammox_activity: Activity = Curve(mean=1)
    """The same for the anammox bacteria."""
    anammox_culture: float = Field(default=1, ge=0.01, le=1)
    """The share of the design's anammox biomass that is there at the start."""
    nitrite_oxidisers: float = Field(default=0, ge=0, le=0.5)
    """Their share of the nitritation carriers at the start."""
    nob_ammonia_limit: float = Field(default=0.2, gt=0)
    """The free ammonia that halves their growth, mg/L. An adapted strain bears far more."""
    distribution_min: float = Field(default=60, ge=10, le=20_160)
    """The distribution tank's retention at the design flow."""
    pumps: Pumps = Pumps()
    low_level_stop: bool = False
    """The PLC stops the feed at 10% of level and starts it at 20%, in place of throttling it.
    `FeedRunning` is then 0 whenever both pumps stand."""
    air_control: Literal["do", "flow"] = "do"
    """With "flow" there is no DO loop, and the blower delivers the air setpoint."""

    bypass_fraction: float = Field(default=0.37, ge=0, le=1)
    """The PLC's default split of the design flow."""
    dilution_m3_d: float | None = Field(default=None, ge=0)
    """The PLC's default. Unless given, what keeps nitrite to 200 mg/L at the design load."""
    do: float = Field(default=1, ge=0, le=6)
    """The PLC's default for the nitritation tanks, mg/L."""
    influent: Liquor = Liquor()
