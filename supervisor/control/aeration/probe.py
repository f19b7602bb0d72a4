"""The checks of a DO probe that need the sequence and the blower: its zero, rise and fall."""

from typing import Literal

from pydantic import Field

from drivers.frozen import Frozen
from drivers.reading import MAINTENANCE, Status
from supervisor.control.aeration.fall import Fall
from supervisor.control.aeration.meter import THRESHOLD_MG_L
from supervisor.control.aeration.react import REACT
from supervisor.control.aeration.request import air_requested
from supervisor.control.aeration.roles import BLOWER, DO, phase_role
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Alarm, Declaration, Variable
from supervisor.model.catalog import Severity
from supervisor.schema import Table

# Live sludge uses several mg/L of oxygen an hour, so DO that stays in this band is not falling.
REST_BAND_MG_L = 0.1
# With a zero above this share of the threshold, noise starts to count anoxic time as aerobic.
ZERO_SHARE = 0.75
# Without a blower signal, a level DO above this is taken for the top of an on-period.
HIGHEST_ZERO_MG_L = 2.0
HIGH_RESTS_TO_ALARM = 2
RESPONSE_MG_L = 0.09  # under one count of a probe that resolves 0.1
SMOOTHING_S = 120.0
_LONGEST_AEROBIC_MIN = 360.0
# By day, a ditch may use all its oxygen before the water reaches the probe. So its DO may stay at
# zero through this much air, which reaches into the night, when the load is low.
_FAR_RESPONSE_MIN = 720.0


class DoProbeConfig(Table):
    """The checks of the DO probe's zero and response."""

    rest_min: float = Field(default=10, ge=2)
    """DO that stays level for this long, with the air off, shows the probe's zero."""
    response_min: float = Field(default=90, ge=5)
    """DO must move within this many minutes of air. A ditch's may stay at zero for 720, unless
    this is given."""
    skip: tuple[Literal["zero-drift", "response", "fall"], ...] = ()
    """Checks to leave out. `mixer = false` leaves out `zero-drift`."""


class Zero(Frozen):
    """Follows the level stretches of DO, in which the probe shows its zero."""

    anchor: float = 0.0  # where the present level stretch began
    level_s: float = 0.0
    area: float = 0.0  # mg/L × s over that stretch
    found: float | None = None  # the mean of the last rest
    high_rests: int = 0  # in a row
    aerobic_s: float = 0.0  # since DO was last low


class Stillness(Frozen):
    """Times the air that has gone in since DO last moved."""

    smooth: float | None = None
    low: float = 0.0
    high: float = 0.0
    air_s: float = 0.0  # since DO last moved
    risen: bool = False  # in the run of air that is going on


class ProbeState(Frozen):
    zero: Zero = Zero()
    response: Stillness = Stillness()
    fall: Fall = Fall()


class DoProbe(Controller[ProbeState]):
    """Marks DO as faulty, for the controllers after it, when any check fails."""

    def __init__(self, config: DoProbeConfig, react_min: float | None, mixer: bool = True) -> None:
        """Without `react_min`, the tank has no phases."""
        self._config, self._batch = config, react_min is not None
        self._skip = config.skip if mixer else (*config.skip, "zero-drift")
        far = react_min is None and "response_min" not in config.model_fields_set
        self._excused_min = _FAR_RESPONSE_MIN if far else config.response_min
        self._react_s = (react_min or _LONGEST_AEROBIC_MIN) * 60
        zero = Variable("DOZero", "What the DO probe last read at rest.", "mg/L", (-0.5, 1))
        self.declaration = Declaration(
            "DOProbe",
            "Checks the DO probe against the sequence and the blower.",
            roles=(DO, phase_role(react_min), BLOWER) if react_min else (DO, BLOWER),
            calculations=(zero,),
            alarms=(
                Alarm(
                    "DOZeroDrift",
                    "The DO probe no longer reads zero when the oxygen is gone.",
                    "Clean the probe and calibrate its zero.",
                    Severity.HIGH,
                ),
                Alarm(
                    "DONoResponse",
                    "DO does not respond to the blower.",
                    "See whether air reaches the tank. If it does, check the probe and the load.",
                    Severity.HIGH,
                ),
                Alarm(
                    "DOStaysHigh",
                    "DO does not fall while the air is off.",
                    "See whether the DO probe is in the water. If it is, check it and the sludge.",
                    Severity.HIGH,
                ),
            ),
        )

    def step(self, snapshot: Snapshot, state: ProbeState) -> Outcome[ProbeState]:
        do = snapshot.good("DO")
        if snapshot.readings["DO"].status is MAINTENANCE:
            state = ProbeState()  # a probe that has been serviced gets a fresh start
        elif do is not None and not snapshot.gap:
            blower = snapshot.good("Blower")
            shown = snapshot.readings.get("Blower") if blower is None else None
            if blower is None and (requested := air_requested(snapshot)) is not None:
                blower = float(requested)
            # While a shared blower may be running for this tank, neither air nor rest is certain.
            maybe_on = shown is not None and shown.status is Status.SUSPECT and shown.value
            resting = blower == 0 and (not self._batch or snapshot.good("Phase") == REACT)
            mixed = "zero-drift" not in self._skip
            state = ProbeState(
                self._zero(state.zero, snapshot, do, maybe_on or blower),
                _response(state.response, do, bool(blower), snapshot.dt_s),
                state.fall.after(do, resting and not maybe_on, mixed, snapshot.dt_s),
            )
        alarms, distrust, skip = {}, {}, self._skip
        if state.zero.high_rests >= HIGH_RESTS_TO_ALARM and "zero-drift" not in skip:
            alarms["DOZeroDrift"] = f"it rests at {state.zero.found:.2f} mg/L"
            distrust["DO"] = "its zero has drifted"
        # In a long run a ditch's DO levels off, or its PLC holds it at a setpoint.
        excused = state.response.high <= THRESHOLD_MG_L or state.response.risen
        response_min = self._excused_min if excused else self._config.response_min
        if state.response.air_s >= response_min * 60.0 and "response" not in skip:
            alarms["DONoResponse"] = f"no change in {response_min:g} min of air"
            distrust["DO"] = "no response to the blower"
        if state.fall.stuck_mg_l is not None and "fall" not in skip:
            alarms["DOStaysHigh"] = f"it stays at {state.fall.stuck_mg_l:.1f} mg/L"
            distrust["DO"] = "it does not fall without air"
        return Outcome(state, {"DOZero": state.zero.found}, alarms=alarms, distrust=distrust)

    def _zero(self, zero: Zero, snapshot: Snapshot, do: float, blower: float | None) -> Zero:
        anchor, found, high_rests = zero.anchor, zero.found, zero.high_rests
        dt_s, limit = snapshot.dt_s, ZERO_SHARE * snapshot.settings["DOThreshold"]
        aerobic_s = zero.aerobic_s + dt_s if do > limit else 0.0
        if blower or abs(do - anchor) > REST_BAND_MG_L + 1e-6:
            return Zero(do, 0.0, 0.0, found, high_rests, aerobic_s)
        level_s, area = zero.level_s + dt_s, zero.area + do * dt_s
        if level_s < self._config.rest_min * 60:
            return Zero(anchor, level_s, area, found, high_rests, aerobic_s)
        mean = area / level_s
        air_off = blower is not None or (aerobic_s > self._react_s and mean < HIGHEST_ZERO_MG_L)
        if mean <= limit:
            found, high_rests = mean, 0
        # Clear water above settled sludge keeps its oxygen, so only React can show a drift.
        elif air_off and (not self._batch or snapshot.good("Phase") == REACT):
            found, high_rests = mean, min(high_rests + 1, HIGH_RESTS_TO_ALARM)
        return Zero(do, 0.0, 0.0, found, high_rests, aerobic_s)


def _response(response: Stillness, do: float, air_on: bool, dt_s: float) -> Stillness:
    smooth = response.smooth
    if smooth is None:
        return Stillness(do, do, do)
    smooth += (do - smooth) * dt_s / (SMOOTHING_S + dt_s)
    low = smooth if smooth < response.low else response.low
    high = smooth if smooth > response.high else response.high
    if high - low >= RESPONSE_MG_L:
        return Stillness(smooth, smooth, smooth, 0.0, air_on and (response.risen or smooth > low))
    if response.risen and not air_on:
        return Stillness(smooth, low, high)
    return Stillness(smooth, low, high, response.air_s + dt_s * air_on, response.risen)
