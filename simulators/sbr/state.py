"""The state of a batch reactor, its instruments and its PLC."""

from typing import Annotated

from simulators.kernel import Record
from simulators.sbr.asm1 import COMPONENTS, Rates
from simulators.sensors import Sensor
from simulators.signals import PINS, SBR_SIGNALS, instruments

IDLE, FILL, REACT, SETTLE, DRAW = range(5)
OWN_TIMER, AIR_OFF, AIR_ON = range(3)
MOST_TANKS, DITCH_DEPTH_M = 12, 3.0  # of a ditch's loop
PIN_WORDS, PIN_S = len(PINS), 900.0


class Layer(Record):
    m3: float
    c: Annotated[list[float], COMPONENTS]


class Basin(Record):
    """A batch reactor's tank, or one tank of a ditch's loop."""

    sludge: Layer
    clear: Layer  # the water above sludge that has sunk
    aerated: float  # its KLa over that of the whole reactor


class Surroundings(Record):
    """The present values of the configuration's curves."""

    inflow_m3_d: float
    bod: float
    nh4: float
    organic_n: float
    alkalinity: float
    celsius: float
    activity: float
    diffusers: float


class Program(Record):
    """What the supervisor may choose about a cycle."""

    rank: int
    delay_s: float
    on_s: float
    off_s: float
    repeats: int
    settle_s: float
    waste_m3_d: float

    def set_timer(self, on_min: float, off_min: float, delay_min: float = 0) -> None:
        self.on_s, self.off_s, self.delay_s = 60 * on_min, 60 * off_min, 60 * delay_min


class Blower(Record):
    request: int
    on: int
    since_s: float  # since it last switched
    least_on_s: float
    least_off_s: float


class Totals(Record):
    effluent_m3: float
    effluent_nh4_kg: float
    effluent_no3_kg: float
    effluent_tn_kg: float  # NH4 + NO3
    effluent_ss_kg: float
    blanket_loss_kg: float  # the part of it that a draw took from the blanket
    waste_m3: float
    waste_ss_kg: float
    sludge_kg_d: float  # divided by the solids that left, this is the sludge age
    aeration_min: float
    blower_starts: float
    aerobic_min: float  # in React, with true DO above 0.2 mg/L
    anoxic_min: float
    n_in_kg: float
    n_out_kg: float  # in effluent and waste sludge, in every form
    n_gas_kg: float


class Reactor(Record):
    """A batch reactor, or a ditch, which stays in React for ever."""

    step_s: float
    area_m2: float
    top_m3: float
    bottom_m3: float
    clearance_m: float
    compacted_ss: float
    kla_20_per_d: float
    fill_s: float
    react_s: float
    draw_s: float
    cycle_s: float

    outside: Surroundings
    sewage: Layer
    rates: Rates
    kinetics: Rates  # factors on the rates

    time_s: float
    tanks: int
    basins: Annotated[list[Basin], MOST_TANKS]
    probe: int  # the tank in which the instruments hang
    settling_m_s: float

    pending: Program
    running: Program
    phase: int
    phase_s: float
    phase_length_s: float
    cycles: int
    blower: Blower

    # A ditch's alone. Sewage enters its first tank, and the last leads to the clarifier.
    clarifier: Layer
    lap_s: float  # 0 marks a batch reactor
    mixer: int
    do_setpoint: float  # 0 if the PLC does not throttle the air
    throttle: float
    pinned: int  # the timer is the table of pins
    pins: Annotated[list[int], PIN_WORDS]

    drawn_m3: float  # in the draw that is in progress
    drawn_ss_g: float
    waste_ss: float
    effluent_ss: float
    totals: Totals
    sensor_count: int  # those in use
    sensors: Annotated[list[Sensor], len(instruments(SBR_SIGNALS))]
