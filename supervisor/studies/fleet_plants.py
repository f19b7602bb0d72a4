"""A seeded fleet of unlike plants: SBRs that fill all the time or in turn, and ditches."""

import math
import random
from typing import Annotated, Any, NamedTuple, get_args

from pydantic import AfterValidator, Field, PositiveFloat

from simulators.ditch import Ditch, DitchConfig
from simulators.sbr.config import Pattern, RateName, SbrConfig
from simulators.sbr.unit import Sbr
from supervisor.schema import Table
from supervisor.studies.study import Figures, Row

Tank = Sbr | Ditch

NAME = "T1"
LAYOUTS = ("continuous fill", "ditch", "batch fill", "ditch")
# Each is a loop of eight tanks. The fleet's ditches take these forms in turn.
DITCHES: dict[str, dict[str, Any]] = {
    "two rotors": {"aerators": (1, 5), "probe": 3},
    "probe beside the rotor": {"aerators": (2,), "probe": 2},
    "no mixer": {"aerators": (2,), "probe": 4, "mixer": False},
    "probe before the rotor": {"aerators": (2,), "probe": 1},
    "throttled": {"aerators": (1, 5), "probe": 3, "do_setpoint": 1.5},
    "probe half a lap on": {"aerators": (3,), "probe": 7},
}

_CYCLES_MIN = ((240, 45, 30), (360, 60, 45), (480, 60, 45), (720, 60, 60))  # whole, settle, draw
_VOLUME_M3, _DEPTH_M = 400.0, 4.0
# The design rules by which a plant's flow is fitted to its tank and its blower.
_OXYGEN_PER_BOD = 1.6  # nitrification included
_OXYGEN_DEFICIT_MG_L = 8.0
_MOST_AIR_SHARE = 0.7
_MOST_EXCHANGE = 0.3  # of the volume, in a cycle at the design flow
_SLUDGE_PER_BOD = 0.75


def _rising(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError("give the lower figure first")
    return span


Span = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_rising)]


class Fleet(Table):
    """The ranges from which the plants are drawn. Each range is covered evenly."""

    plants: int = Field(default=12, ge=1, le=200)
    tkn: Span = (20, 50)
    bod_per_tkn: Span = (3.5, 6)
    load: Span = (0.4, 1)
    """The mean load, as a share of the design load."""
    kla_per_h: Span = (3, 10)
    sludge_age_d: Span = (20, 30)
    temperature: Span = (12, 25)
    """The season starts at the higher, and is at the lower halfway through."""
    season_d: float = Field(default=224, ge=10, le=366)
    kinetics: float = Field(default=0.25, ge=0, le=0.6)
    """Each rate and half-saturation is up to this share off the benchmark's."""
    day_to_day: float = Field(default=0.15, ge=0, le=0.4)
    """The standard deviation of a day's load, as a share of the mean."""
    analyser_gain: float = Field(default=0.1, ge=0, le=0.5)
    analyser_offset: float = Field(default=0.3, ge=0, le=3)
    """NH4 and NO3 read up to this share, and this many mg/L, too high or too low."""
    least_on_min: float = Field(default=4, ge=1, le=30)
    least_off_min: float = Field(default=10, ge=1, le=30)
    """The blower's limits, for every strategy."""


class FleetPlant(NamedTuple):
    """One plant, without its timer."""

    layout: str
    seed: int
    config: SbrConfig | DitchConfig
    figures: Row  # what it was drawn with
    needed_air_share: float  # a rough figure, as a share of the time in which air can be given

    @property
    def react_min(self) -> float | None:
        return self.config.react_min if isinstance(self.config, SbrConfig) else None

    def tank(self, timer: Pattern, like: Tank | None = None, pins: str = "") -> Tank:
        """A tank on this timer or these pins, which may take its water and sludge from another."""
        if isinstance(self.config, DitchConfig):
            keys = {"on_min": timer.on_min, "off_min": timer.off_min, "pins": pins}
            tank: Tank = Ditch(self.config.model_copy(update=keys), NAME, self.seed, compiled=True)
        else:
            config = self.config.model_copy(update={"patterns": (timer,)})
            tank = Sbr(config, NAME, self.seed, compiled=True)
        if like:
            tank.seed_from(like)
        return tank


def draw(fleet: Fleet, seed: int, days: float) -> list[FleetPlant]:
    """A Latin hypercube, so that even a dozen plants span every range."""
    dice, count = random.Random(f"fleet {seed}"), fleet.plants
    drawn: list[dict[str, float]] = [{} for _ in range(count)]
    for key in ("tkn", "bod_per_tkn", "load", "kla_per_h", "sludge_age_d"):
        low, high = getattr(fleet, key)
        for plant, slot in zip(drawn, dice.sample(range(count), count), strict=True):
            plant[key] = low + (high - low) * (slot + dice.random()) / count
    return [_plant(fleet, n, 1000 * seed + n, days, each) for n, each in enumerate(drawn)]


def _plant(fleet: Fleet, number: int, seed: int, days: float, drawn: Figures) -> FleetPlant:
    dice, layout = random.Random(f"plant {seed}"), LAYOUTS[number % len(LAYOUTS)]
    tkn, age_d, kla = drawn["tkn"], drawn["sludge_age_d"], drawn["kla_per_h"]
    bod = tkn * drawn["bod_per_tkn"]
    cycle_min, settle_min, draw_min = _CYCLES_MIN[(number // 2 + number // 8) % len(_CYCLES_MIN)]
    fill_min = round(cycle_min * dice.uniform(0.1, 0.2)) if layout == "batch fill" else 0
    react_min = cycle_min - fill_min - settle_min - draw_min
    reacting = 1.0 if layout == "ditch" else react_min / cycle_min

    whole_air_h = _OXYGEN_PER_BOD * bod / (kla * _OXYGEN_DEFICIT_MG_L * reacting)
    retention_h = max(dice.uniform(18, 30), whole_air_h / _MOST_AIR_SHARE)
    if layout != "ditch":
        retention_h = max(retention_h, cycle_min / 60 / _MOST_EXCHANGE)
    flow_m3_d = drawn["load"] * _VOLUME_M3 * 24 / retention_h

    rates, gain, offset = fleet.kinetics, fleet.analyser_gain, fleet.analyser_offset
    common = {
        "kla_per_h": kla,
        "least_on_min": fleet.least_on_min,
        "least_off_min": fleet.least_off_min,
        "mlss": min(max(_SLUDGE_PER_BOD * bod * age_d * flow_m3_d / _VOLUME_M3, 300), 6000),
        "kinetics": {name: 1 + dice.uniform(-rates, rates) for name in get_args(RateName)},
        "sensors": {
            name: {"gain": 1 + dice.uniform(-gain, gain), "offset": dice.uniform(-offset, offset)}
            for name in ("NH4", "NO3")
        },
        "influent": _sewage(fleet, dice, days, flow_m3_d, bod, tkn),
    }
    config: SbrConfig | DitchConfig
    form, cycle_h = None, None
    if layout == "ditch":
        form = list(DITCHES)[number // 2 % len(DITCHES)]
        ditch = {"volume_m3": _VOLUME_M3, "clarifier_m3": _VOLUME_M3 / 4, "sludge_age_d": age_d}
        config = DitchConfig.model_validate(common | ditch | {"tanks": 8} | DITCHES[form])
    else:
        # The outlet is set so that the tank is full after a cycle at twice the mean flow.
        draw_ratio = min(max(2 * flow_m3_d * cycle_min / 1440 / _VOLUME_M3, 0.1), 0.55)
        sbr = {
            "area_m2": _VOLUME_M3 / _DEPTH_M,
            "depth_m": _DEPTH_M,
            "draw_ratio": draw_ratio,
            "cycle_min": cycle_min,
            "fill_min": fill_min,
            "react_min": react_min,
            "settle_min": settle_min,
            "draw_min": draw_min,
            "waste_m3_d": _VOLUME_M3 * (1 - draw_ratio / 2) / age_d,
            "patterns": [{"on_min": 1, "off_min": 0, "repeats": 1}],
            "default_pattern": 1,
        }
        config, cycle_h = SbrConfig.model_validate(common | sbr), cycle_min // 60
    figures = {"layout": layout, "form": form, "cycle_h": cycle_h, **drawn}
    return FleetPlant(layout, seed, config, figures, drawn["load"] * whole_air_h / retention_h)


def _sewage(
    fleet: Fleet, dice: random.Random, days: float, flow_m3_d: float, bod: float, tkn: float
) -> dict[str, Any]:
    cold, warm = fleet.temperature
    daily = {"amplitude": flow_m3_d * dice.uniform(0.2, 0.45), "period_d": 1, "peak_d": 0.55}
    weekly = {"amplitude": dice.uniform(0, 0.2), "period_d": 7, "peak_d": dice.uniform(0, 7)}
    season = {"amplitude": (warm - cold) / 2, "period_d": fleet.season_d}
    # Half of one day's departure from the mean carries over to the next.
    loads, departure = [(0.0, 1.0)], 0.0
    for day in range(1, math.ceil(days) + 2):
        departure = departure / 2 + dice.gauss(0, fleet.day_to_day) * math.sqrt(0.75)
        loads.append((day, math.exp(departure)))
    return {
        "flow_m3_d": {"mean": flow_m3_d, "waves": [daily]},
        "bod": bod,
        "nh4": 0.7 * tkn,
        "organic_n": 0.3 * tkn,
        "alkalinity": 100 + 5 * tkn,
        "load": {"points": loads, "waves": [weekly]},
        "temperature": {"mean": (warm + cold) / 2, "waves": [season]},
        "storms": {"every_d": 12, "hours": 8, "flow_factor": 1.8},
    }
