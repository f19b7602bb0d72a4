"""Returns treated water to the adjustment tank, so that its NO2 does not inhibit anammox."""

from drivers.frozen import Frozen
from supervisor.control.anammox.analysers import lacking, trusted
from supervisor.control.anammox.config import NO2_TARGET_SPAN, DilutionConfig, LineConfig
from supervisor.control.anammox.feed_limit import Cause, arriving_no2
from supervisor.control.anammox.flows import RETURN, RETURN_OUTPUT
from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import Mode, Rate, Setpoint, Setting, Variable
from supervisor.control.filters import lag
from supervisor.control.single import Easing, SingleLoop
from supervisor.engineering.nitrogen_balance import dilution_ratio
from supervisor.engineering.numbers import HOUR_S, clamp
from supervisor.model.catalog import Trend

_LEAST_GAP_MG_L = 5.0
_UPSET = (Cause.Ratio, Cause.BypassPump, Cause.DilutionPump)
_FILTER_S = 0.5 * HOUR_S
_FALLBACK_STRENGTH = 1.5
_NOTEWORTHY_RATIO = 0.3


class DilutionState(Frozen):
    no2: float | None = None  # what the analyser would show with no dilution
    noted_ratio: float = 0.0
    easing: Easing = Easing()


class Dilution(SingleLoop[DilutionState]):
    """Sets the return flow, allowing for the NO2 that comes back with it."""

    def __init__(self, config: DilutionConfig, line: LineConfig, mode: Mode) -> None:
        flow = line.flow_m3_d
        span, rate = (0.0, config.most_m3_d(line)), Rate(step=flow, per_h=flow)
        safe = config.fallback_m3_d
        if safe is None:
            no2 = _FALLBACK_STRENGTH * line.nh4 * line.target_ratio / (1 + line.target_ratio)
            safe = min(flow * dilution_ratio(no2, config.target_no2), span[1])
        self._safe = safe
        setpoint = Setpoint(
            RETURN,
            "Treated water returned to dilute the adjustment tank.",
            "m3/d",
            span=span,
            resolution=span[1] / 150,
            initial=0.0,
            safe=safe,
            rise=None,
            fall=rate,
        )
        text = "The NO2-N above which the adjustment tank is diluted."
        target = Setting("TargetNO2", text, "mg/L", span=NO2_TARGET_SPAN, default=config.target_no2)
        capacity = Variable("ReturnCapacity", "The most that Auto may return.", "m3/d", span)
        super().__init__(
            "Dilution",
            "The dilution of the adjustment tank.",
            *(setpoint, (RETURN_OUTPUT, "The flow for the return pump."), config, mode),
            calculations=(capacity,),
            settings=(target,),
            trends=(Trend("Nitrite", ("AdjustmentNO2", "UndilutedNO2", "TargetNO2")),),
        )

    def step(self, snapshot: Snapshot, state: DilutionState) -> Outcome[DilutionState]:
        feed, in_force = snapshot.good("FeedFlow"), snapshot.in_force[RETURN]
        # The return flow must be there when the feed rises, not a cycle later.
        planned = snapshot.good("NextFeed") or 0.0
        low, high = snapshot.limits[RETURN]
        gain = snapshot.good("DilutionPumpGain") or 1.0
        values = {"ReturnCapacity": gain * high if snapshot.mode is Mode.Auto else None}
        if feed == 0 and (state.no2 is None or not planned):
            # The pump stays set for the restart, whose first water is as strong as the last.
            return Outcome(state, values, reason="The line is not being fed.")
        no2 = arriving_no2(snapshot) if feed else state.no2
        if feed is None or no2 is None:
            blind = lacking(snapshot)
            reason = f"NO2 is unknown: no usable {', '.join(blind)}."
            # Too much dilution costs a little; too little poisons the culture.
            state, safe = DilutionState(None, state.noted_ratio), max(self._safe, in_force)
            return Outcome(state, reason=reason, blind=blind, safe={RETURN: safe})

        if state.no2 is not None:
            no2 = lag(state.no2, no2, snapshot.dt_s / _FILTER_S)
        target, feed = snapshot.settings["TargetNO2"], max(feed, planned)
        measured = trusted(snapshot, "AdjustmentNO2")
        back = min(snapshot.good("ReturnedNO2") or 0.0, measured or target)
        ratio = dilution_ratio(no2, target, min(back, target - _LEAST_GAP_MG_L))
        easing, eased = state.easing.toward(snapshot, RETURN, ratio * feed / gain)
        # More dilution cannot wait for a smooth transfer.
        flow = max(ratio * feed / gain, eased)
        if snapshot.good("FeedLimitCause") in _UPSET:
            flow = max(flow, self._safe)  # the balance cannot be trusted then
        flow = clamp(flow, low, high)
        reason = f"NO2 is {no2:.0f} mg/L, under {target:g}: no dilution is needed."
        if ratio:
            reason = f"NO2 would be {no2:.0f} mg/L: {flow:.3g} m3/d dilutes it toward {target:g}."
        ratio = flow / feed
        noteworthy = abs(ratio - state.noted_ratio) >= _NOTEWORTHY_RATIO * max(1.0, ratio)
        record = {"undiluted_no2": no2, "return_m3_d": flow} if noteworthy else None
        state = DilutionState(no2, ratio if noteworthy else state.noted_ratio, easing)
        return Outcome(state, values, {RETURN: flow}, reason, record)
