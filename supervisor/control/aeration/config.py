"""The keys of `aeration` that the `demand` strategy reads."""

from collections.abc import Collection, Iterator
from typing import Annotated

from pydantic import Field

from supervisor.control.aeration.meter import THRESHOLD_MG_L
from supervisor.control.aeration.timer import AnyTimer
from supervisor.control.controller import LoopConfig
from supervisor.schema import MonthAndDay, Table

THRESHOLD_SPAN = (0.05, 2.0)
NH4_SPAN = (0.1, 50.0)
AEROBIC_SPAN = (0.0, 20.0)

NH4 = Annotated[float, Field(ge=NH4_SPAN[0], le=NH4_SPAN[1])]
Saving = Annotated[float, Field(ge=0, le=1)]


class Season(Table):
    """Targets that replace the live settings for a part of each year."""

    start: MonthAndDay
    """Its first day, such as "11-01"."""
    end: MonthAndDay
    """Its last day, which may be in the next year."""
    nh4_target: NH4 | None = None
    nh4_limit: NH4 | None = None
    air_saving: Saving | None = None


class DemandConfig(LoopConfig):
    """What the `aeration` tables of batch and continuous-flow tanks share."""

    timer: AnyTimer | None = None
    """The plant's own timer, as found: `on_min` and `off_min`, or `slot_min` and `on`."""
    do_threshold: float = Field(default=THRESHOLD_MG_L, ge=THRESHOLD_SPAN[0], le=THRESHOLD_SPAN[1])
    """The tank is aerobic while DO is above this, in mg/L."""
    nh4_target: NH4 = 1.0
    """The NH4 to aim for, in mg/L. With a NO3 probe, more is allowed while there is nitrate."""
    nh4_limit: NH4 = 4.0
    """`demand` nitrifies all it can rather than let the effluent pass this NH4, in mg/L."""
    air_saving: Saving = 0.5
    """`demand` aims for the least T-N at 0, and saves air at some cost in T-N toward 1."""
    seasons: tuple[Season, ...] = ()
    """Other targets for parts of the year. Where two overlap, the first holds."""
    least_on_min: float = Field(default=4, ge=0, le=120)
    """`demand` runs the blower for at least this long."""
    least_off_min: float = Field(default=10, ge=0, le=120)
    """`demand` rests the blower for at least this long."""
    most_starts_per_h: float = Field(default=6, ge=0.25, le=30)
    """`demand` keeps the blower's starts at least an hour over this apart."""
    longest_off_min: float = Field(default=120, ge=10, le=720)
    """`demand`, and "Air off" in Manual, leave a reacting tank without air for no longer than
    this. `NoAir` rings eight minutes later, unless the tank's own timer has longer pauses."""
    plc_limits_off_time: bool = False
    """The PLC itself ends an "air off" that lasts too long. Only then may `demand` leave Advisory
    on a device with no `heartbeat`."""
    least_aerobic_h: float = Field(default=3, ge=AEROBIC_SPAN[0], le=AEROBIC_SPAN[1])
    """The floor on aerobic hours a day under `demand`, at 20 °C. It doubles by 10 °C."""
    mixer: bool = True
    """False where the aerator is the only mixer, so that the sludge sinks while the air is off."""
    shared_blower: str = ""
    """A name for the blower. `demand` tanks that name the same one, or bind the same `Blower`
    tag, have the air one at a time."""
    turn_min: float = Field(default=15, ge=1, le=120)
    """How long a tank keeps a shared blower while another is waiting for it."""

    def check_keys(self) -> None:
        if self.longest_off_min < max(self.least_off_min, 60 / self.most_starts_per_h):
            raise ValueError(
                "longest_off_min is shorter than least_off_min or most_starts_per_h allows:"
                " raise it"
            )

    def check_demand(self) -> None:
        if self.timer is None:
            raise ValueError(
                "this strategy needs the plant's own timer, as found: add, for example,"
                " timer = { on_min = 30, off_min = 30 }"
            )
        self.check_targets()

    def demand_warnings(self, bound: Collection[str]) -> Iterator[str]:
        if not {"NH4", "LabNH4"} & set(bound):
            yield (
                "with neither NH4 nor LabNH4, nothing shows how much air the tank needs. The air"
                " stays near the plant's own timer, and nh4_target and nh4_limit have no effect."
                " Bind a test kit's results."
            )

    def check_targets(self) -> None:
        if self.nh4_target > self.nh4_limit:
            raise ValueError("nh4_target is above nh4_limit: lower the one or raise the other")
        for season in self.seasons:
            if (season.nh4_target or 0) > (season.nh4_limit or self.nh4_limit):
                raise ValueError(
                    f"the season from {season.start} has its nh4_target above nh4_limit:"
                    " give it an nh4_limit too"
                )
