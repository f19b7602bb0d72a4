"""The state of an anammox line, its instruments and its PLC."""

from typing import Annotated

from simulators.kernel import Record
from simulators.sensors import Sensor
from simulators.signals import LINE_SIGNALS, instruments

MOST_TRAINS = 4
SENSORS = len(instruments(LINE_SIGNALS))
# The machines that can fail, and the field of `Line` that holds each.
DRIVES = {"BypassPump": "bypass", "FeedPump": "feed", "DilutionPump": "dilution", "Blower": "air"}
DRIVES |= {"CausticPump": "caustic", "AcidPump": "acid", "Heater": "heating"}


class Tank(Record):
    volume_m3: float
    # What the water carries: mg/L, except carbon and alkalinity in mmol/L.
    nh4: float
    no2: float
    no3: float
    sloughed_n: float
    ss: float
    do: float
    carbon: float
    alkalinity: float
    celsius: float
    ph: float
    # On the carriers, per m3 of tank: active biomass in g COD, and trapped solids in g.
    aob: float
    nob: float
    anammox: float
    deposit: float
    vigour: float  # the share of the anammox activity that nitrite has left


class Culture(Record):
    aob_oxygen_half: float
    nob_oxygen_half: float
    aob_activity: float
    anammox_activity: float
    nob_ammonia_limit: float
    nitrifier_room: float  # the most active biomass that the carriers hold, g COD/m3
    anammox_room: float


class Drive(Record):
    """A pump, blower or heat exchanger, with the PLC's PI loop for it if there is one."""

    setpoint: float  # a flow, or the value that the loop is to hold
    gain: float
    reset_s: float
    integral: float
    delivery: float  # over what it is asked for, while it is sound
    lost: float  # the share of that which a failure takes away
    stuck: int
    delivered: float  # which it keeps to while it is stuck
    output: float  # after the interlocks: m3/d, or in a loop a share of its capacity


class Totals(Record):
    n_in_kg: float
    n_fed_kg: float  # what the two pumps took from the distribution tank
    overflow_n_kg: float  # what overflowed from it, untreated
    effluent_m3: float
    effluent_tn_kg: float  # NH4 + NO2 + NO3
    n_out_kg: float  # in effluent and overflow, sloughed biomass included
    n_gas_kg: float


class Line(Record):
    distribution_top_m3: float
    blower_m3_h: float
    caustic_mol_d: float
    acid_mol_d: float
    heating_kw: float
    nitritation_trains: int
    anammox_trains: int
    culture: Culture
    low_level_stop: int
    air_by_flow: int

    time_s: float
    inflow_m3_d: float
    influent: Tank
    distribution: Tank
    nitritation: Annotated[list[Tank], MOST_TRAINS]
    mixing: Tank
    degassing: Tank
    adjustment: Tank
    anammox: Annotated[list[Tank], MOST_TRAINS]
    treated: Tank

    bypass: Drive
    feed: Drive
    dilution: Drive
    air: Drive
    caustic: Drive
    acid: Drive
    heating: Drive
    air_share: float  # the air setpoint, over the blower's capacity
    feed_enabled: int
    level_low: int
    backwash_asked: int
    backwash_timed: int  # the train for which `backwash_s` counts
    backwash_s: float
    backwashing: int

    totals: Totals
    sensors: Annotated[list[Sensor], SENSORS]


def tanks_of(line: Line) -> list[Tank]:
    """Those that are in use, in the order of flow."""
    first = [line.distribution, *line.nitritation[: line.nitritation_trains]]
    between = [line.mixing, line.degassing, line.adjustment]
    return [*first, *between, *line.anammox[: line.anammox_trains], line.treated]
