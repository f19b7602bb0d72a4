"""Setpoints for the PLC's fast pH and temperature loops.

Each rests at its target, and leaves it only as far as needed to keep a slower quantity downstream
on the right side of a bound. The trim is PI with external reset, so it cannot wind up.
"""

import math

from drivers.frozen import Frozen
from drivers.reading import Status
from supervisor.control.anammox.config import CascadeConfig
from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import Mode, Rate, Setpoint, Setting
from supervisor.control.filters import lag
from supervisor.control.single import Easing, SingleLoop
from supervisor.engineering.numbers import HOUR_S
from supervisor.model.catalog import Trend

_RESET_S = 6 * HOUR_S
_FILTER_S = 0.5 * HOUR_S


class Bound(Frozen):
    """A value that a quantity downstream is not to pass."""

    source: str  # a role or a calculation
    value: float
    high: bool  # whether the source is to stay under the value
    gain: float  # the move of the setpoint, per unit that the source is beyond the value


class CascadeState(Frozen):
    reset: float = 0.0  # how far the setpoint in force has been from the target of late
    trim: float = 0.0
    easing: Easing = Easing()
    trimmed: bool = False


class Cascade(SingleLoop[CascadeState]):
    """Gives one of the PLC's fast loops its setpoint. Each subclass is a duty, by its name."""

    quantity: str
    setpoint: str
    output: str
    probe: str  # the role that the PLC's loop controls
    bounds: tuple[Bound, ...]
    units, resolution = "pH", 0.01
    most_move = 0.3  # at once, and in each further hour

    def __init__(self, config: CascadeConfig, mode: Mode) -> None:
        name, self._target = type(self).__name__, f"Target{self.setpoint}"
        span, rate = (config.min, config.max), Rate(step=self.most_move, per_h=self.most_move)
        setpoint = Setpoint(
            self.setpoint,
            f"What the PLC holds {self.quantity} at.",
            self.units,
            span=span,
            resolution=self.resolution,
            initial=config.target,
            safe=config.target,
            rise=rate,
            fall=rate,
        )
        output = self.output, f"The PLC's setpoint for {self.quantity}."
        text = f"The wanted value of {self.quantity}, before any trim."
        watched = dict.fromkeys(b.source for b in self.bounds if b.source != "NitrateYield")
        super().__init__(
            name,
            f"The setpoint for {self.quantity}.",
            *(setpoint, output, config, mode),
            settings=(Setting(self._target, text, self.units, span=span, default=config.target),),
            trends=(Trend(name, (self.probe, self.setpoint, *watched)),),
        )

    def step(self, snapshot: Snapshot, state: CascadeState) -> Outcome[CascadeState]:
        target = snapshot.settings[self._target]
        if snapshot.good("FeedFlow") == 0:
            # Nothing reaches the tanks downstream, so a trim could only drift to its limit.
            reason = f"The line is not being fed: {self.quantity} stays at its target."
            return Outcome(CascadeState(), demand={self.setpoint: target}, reason=reason)

        seen = [(bound, snapshot.good(bound.source)) for bound in self.bounds]
        lost = [b.source for b, value in seen if value is None and b.source in snapshot.readings]
        if state.trimmed and all(value is None for _, value in seen) and lost:
            blind, safe = tuple(dict.fromkeys(lost)), {self.setpoint: target}
            reason = f"The trim cannot be judged: no usable {', '.join(blind)}."
            return Outcome(state._replace(easing=Easing()), reason=reason, blind=blind, safe=safe)

        dt_s = snapshot.known_s
        reset = lag(state.reset, snapshot.in_force[self.setpoint] - target, dt_s / _RESET_S)
        up = down = 0.0
        why = {True: "", False: ""}
        for bound, value in seen:
            if value is not None:
                move = reset + bound.gain * (value - bound.value) * (1 if bound.high else -1)
                if (bound.gain > 0 and move > up) or (bound.gain < 0 and move < down):
                    up, down = max(up, move), min(down, move)
                    side = "under" if bound.high else "above"
                    why[move > 0] = f"keep {bound.source} {side} {bound.value:g}"
        low, high = snapshot.limits[self.setpoint]
        trim = lag(state.trim, min(up, high - low) + max(down, low - high), dt_s / _FILTER_S)
        easing, wanted = state.easing.toward(snapshot, self.setpoint, target + trim)

        trimmed = abs(trim) >= self.resolution * (1 if state.trimmed else 3)
        reason = f"At its target, {target:g}."
        if trimmed:
            reason = f"{wanted:.3g}, on its way back to the target, {target:g}."
            if aim := why[trim > 0]:
                reason = f"{wanted:.3g} in place of the target, {target:g}, to {aim}."
        record = {"setpoint": wanted} if trimmed != state.trimmed else None
        state = CascadeState(reset, trim, easing, trimmed)
        return Outcome(state, demand={self.setpoint: wanted}, reason=reason, record=record)


class Caustic(Cascade):
    quantity, setpoint = "the nitritation pH", "CausticPH"
    probe, output = "NitritationPH", "NitritationPHSetpoint"
    # More free ammonia checks the nitrite oxidisers.
    bounds = (Bound("NitrateYield", 0.04, high=True, gain=3),)

    def step(self, snapshot: Snapshot, state: CascadeState) -> Outcome[CascadeState]:
        ph = snapshot.readings.get(self.probe)
        if not (ph and ph.status is Status.SENSOR_FAILURE and math.isfinite(ph.value)):
            return super().step(snapshot, state)
        # The failed probe still sends a number that the PLC believes. If that is under the
        # setpoint, the PLC doses without end, whereas too little caustic only slows nitritation.
        low = snapshot.limits[self.setpoint][0]
        reason = "The pH probe has failed: the setpoint is at its lowest, against an overdose."
        record = None if state.trimmed else {"setpoint": low}
        return Outcome(CascadeState(trimmed=True), {}, {self.setpoint: low}, reason, record)


class Acid(Cascade):
    quantity, setpoint = "the adjustment tank's pH", "AcidPH"
    probe, output = "AdjustmentPH", "AdjustmentPHSetpoint"
    bounds = (Bound("AnammoxPH", 7.9, high=True, gain=-0.5),)


class Heating(Cascade):
    quantity, setpoint = "the distribution tank's temperature", "HeatingTemperature"
    probe, output = "DistributionTemperature", "TemperatureSetpoint"
    units, resolution, most_move = "°C", 0.1, 3.0
    bounds = (
        Bound("NitritationTemperature", 31, high=False, gain=1),
        Bound("AnammoxTemperature", 28, high=False, gain=1),
        Bound("NitritationTemperature", 36, high=True, gain=-1),
        Bound("AnammoxTemperature", 35, high=True, gain=-1),
    )
