"""The air for the nitritation tanks: it follows the load, trimmed by the NH4 that is left.

A fall in NO2 does not raise the air: nitrite oxidisers may be taking it, and air would feed them.
The trim is a PI controller whose integral is a lag of the setpoint in force (external reset), so
it cannot wind up at a limit, in Manual or in Advisory.
"""

import math
from functools import partial

from drivers.frozen import Frozen
from supervisor.control.anammox.analysers import lacking, trusted
from supervisor.control.anammox.config import NITRITATION_SPAN, AirConfig, LineConfig
from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import Mode, Rate, Setpoint, Setting
from supervisor.control.filters import lag
from supervisor.control.single import Easing, SingleLoop
from supervisor.engineering.numbers import HOUR_S, clamp
from supervisor.model.catalog import Trend, UserRole

DO_OUTPUT, FLOW_OUTPUT = "NitritationDOSetpoint", "NitritationAirSetpoint"
_LOAD_FILTER_S = 0.5 * HOUR_S
_NOTEWORTHY = 0.15  # of the most air
_HARMLESS_NITRATE_YIELD = 0.04
_DOSING_FLAT_OUT_PH = 6.5  # a true pH stays above this, because nitritation stops first
_MOST_LEFT = 0.3  # any more, and the bypass would have to shut
# Inferred from downstream, the NH4 left may seem this much more than it is.
_INFERENCE_ERROR = 0.05
_MOST_LATE_GAIN = 2.0  # it is also known hours late, so a higher gain would overshoot
# The trim's gain (relative change of the air, per share of NH4 left) and its reset time.
# Conversion is in proportion to the air flow, but flattens as DO rises, so a flow needs less gain.
_DO_TUNING, _FLOW_TUNING = (5.0, 8 * HOUR_S), (1.5, 12 * HOUR_S)


class AirState(Frozen):
    load: float | None = None  # over the design load
    reset: float | None = None  # the air that the design load has needed of late
    easing: Easing = Easing()
    noted_do: float = -1.0  # or flow
    by_flow: bool = False


class Air(SingleLoop[AirState]):
    """Sets the nitritation tanks' DO, or on a line with no DO loop their air flow."""

    def __init__(self, config: AirConfig, line: LineConfig, mode: Mode) -> None:
        self._line, self._is_flow = line, config.max_m3_h is not None
        if most := config.max_m3_h:
            self._holding, self._least, usual = config.flows_m3_h(most)
            names = "AerationFlow", "The air that the PLC sends to the nitritation tanks.", "m3/h"
            air = partial(Setpoint, *names, resolution=most / 200, rise=Rate(most / 2, most / 2))
            probe, output = "NitritationAir", (FLOW_OUTPUT, "The air flow for the blower.")
        else:
            self._holding, self._least = config.holding_do, config.min_do
            usual, most = config.fallback_do, config.max_do
            names = "AerationDO", "The DO that the PLC holds in the nitritation tanks.", "mg/L"
            air = partial(Setpoint, *names, resolution=0.02, rise=Rate(step=1, per_h=1))
            probe, output = "NitritationDO", (DO_OUTPUT, "The setpoint of the PLC's DO loop.")
        self._usual, self._most = usual, most
        setpoint = air(span=(0.0, most), initial=usual, safe=usual, fall=None)
        target = Setting(
            "TargetNitritation",
            "The wanted NO2 made per NH4 fed to the nitritation tanks. Higher gives more air.",
            span=NITRITATION_SPAN,
            default=line.nitritation,
            rank=UserRole.engineer,
        )
        super().__init__(
            "Air",
            "The air for the nitritation tanks.",
            *(setpoint, output, config, mode),
            settings=(target,),
            trends=(Trend("Nitritation air", (probe, setpoint.name)),),
        )

    def step(self, snapshot: Snapshot, state: AirState) -> Outcome[AirState]:
        name, is_flow = self._setpoint, self._is_flow
        gain, reset_s = _FLOW_TUNING if is_flow else _DO_TUNING
        state = state if state.by_flow == is_flow else AirState(by_flow=is_flow)
        in_force, key = snapshot.in_force[name], "air_m3_h" if is_flow else "do"
        if snapshot.good("FeedFlow") == 0:
            reason = "The line is not being fed: the air is held low, so that no nitrate forms."
            # No easing afterwards: air must come back with the feed.
            held = state._replace(load=None, easing=Easing(0.0), noted_do=self._holding)
            record = None if state.noted_do == self._holding else {key: self._holding}
            return Outcome(held, demand={name: self._holding}, reason=reason, record=record)

        load_kg_d = snapshot.good("NitritationLoad" if is_flow else "Load")
        left = snapshot.good("AmmoniumLeft")
        if load_kg_d is None or left is None:
            blind = lacking(snapshot)
            # Whatever else is unknown, a line that is fed again needs its air back.
            starved = {name: self._usual} if in_force < self._least else {}
            state = state._replace(load=None, easing=Easing())
            reason = f"The nitritation is unknown: no usable {', '.join(blind)}."
            return Outcome(state, demand=starved, reason=reason, blind=blind)

        dt_s = snapshot.known_s
        load = clamp(load_kg_d / self._line.load_kg_d, 0.1, 5.0)
        if state.load is not None:
            load = lag(state.load, load, dt_s / _LOAD_FILTER_S)
        target, for_nitrate = self._target(snapshot)
        error, needed = left - target, max(in_force, self._least) / load
        if trusted(snapshot, "NitritationNH4") is None:
            # Too much air does the lasting harm, so an error that may be none is not integrated.
            needed /= math.exp(gain * clamp(error, 0.0, _INFERENCE_ERROR))
            error *= min(_MOST_LATE_GAIN / gain, 1.0)
        reset = needed if state.reset is None else lag(state.reset, needed, dt_s / reset_s)
        wanted = load * reset * math.exp(gain * clamp(error, -0.2, 0.2))
        ph = snapshot.readings.get("NitritationPH")
        if ph and ph.value < _DOSING_FLAT_OUT_PH:
            # The probe must be wrong, so the PLC is overdosing caustic. At a high pH, any NH4
            # that is left poisons the culture.
            wanted = max(wanted, self._usual)
        easing, value = state.easing.toward(snapshot, name, max(wanted, self._least))

        reason = (
            f"Load {load_kg_d:.3g} kg/d, and {left:.0%} of the NH4 is left, against a target of"
            f" {target:.0%}."
        )
        reason += f" Air {value:.3g} m3/h." if is_flow else f" DO {value:.2f} mg/L."
        if for_nitrate:
            reason += " More is left because nitrate is forming."
        noteworthy = abs(value - state.noted_do) >= _NOTEWORTHY * self._most
        figures = {key: value, "nitritation": snapshot.good("Nitritation"), "nh4_left": left}
        state = AirState(load, reset, easing, value if noteworthy else state.noted_do, is_flow)
        return Outcome(state, {}, {name: value}, reason, figures if noteworthy else None)

    def _target(self, snapshot: Snapshot) -> tuple[float, bool]:
        """The share of NH4 to leave, and whether nitrate has raised it.

        Less air and more free ammonia both check the nitrite oxidisers.
        """
        usual, nitrate = self._line.nitrate_yield, snapshot.good("NitrateYield")
        nitrate = usual if nitrate is None else nitrate
        target = max(1 - snapshot.settings["TargetNitritation"] - min(nitrate, usual), 0.03)
        excess = nitrate - max(_HARMLESS_NITRATE_YIELD, usual)
        return min(target + 2 * max(0.0, excess), _MOST_LEFT), excess > 0
