"""Limits the feed to what the anammox culture can bear: the last defence against nitrite."""

import math
from collections.abc import Collection
from enum import IntEnum

from drivers.frozen import Frozen
from supervisor.control.anammox.analysers import trusted, usable
from supervisor.control.anammox.config import LineConfig, SplitConfig
from supervisor.control.anammox.flows import asked_return_m3_d
from supervisor.control.anammox.roles import PUMPS
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Declaration, Setting, Variable
from supervisor.control.filters import lag
from supervisor.engineering.nitrogen_balance import NO2_INHIBITS_MG_L
from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp

# Shares of the design flow. A trickle goes on, since only fresh water can show a recovery.
_TRICKLE = 0.06
_PUMP_TEST = 0.1
_NO2_HELD_MG_L = 210.0
_NO2_SPAN_MG_L = 35.0  # so far above that, only the trickle is left
# NO2 that has no NH4 to react with, over the liquor's NH4, at which the cut starts and is whole.
_SPARE_SPAN = (0.15, 0.28)
_STRONGEST_MG_L = 600.0  # a liquor stronger than this is allowed no more spare NO2
_FILTER_S = 0.4 * HOUR_S
_RECOVERY_S = 0.5 * HOUR_S
_LONGEST_STOP_S = DAY_S  # when only one analyser calls for it
_START_UP_RISE_PER_D = 0.3  # while the culture leaves no NO2 at all
_MOST_RATIO = 15.0  # of return flow to feed; more only multiplies the analysers' noise
# However low the analyser reads, this much of the NO2 by the balance is taken to be there.
_TRUST_IN_BALANCE = 0.9


class Cause(IntEnum):
    """What limits the feed."""

    Nothing = 0
    Nitrite = 1
    Ratio = 2
    BypassPump = 3
    StartUp = 4
    FeedPump = 5
    DilutionPump = 6


WHY = {
    Cause.Nitrite: "The feed is cut because dilution cannot keep NO2 down.",
    Cause.Ratio: "The feed is cut because far too little NH4 comes with the NO2.",
    Cause.BypassPump: "The feed is cut because the bypass pump stands still.",
    Cause.FeedPump: "The feed is cut because the nitritation feed pump stands still.",
    Cause.DilutionPump: "The feed is stopped because the dilution pump does not deliver.",
    Cause.StartUp: "The feed is held to what the new culture has proved that it can treat.",
}


def _returned_m3_d(snapshot: Snapshot) -> float | None:
    asked = asked_return_m3_d(snapshot)
    return asked and asked * (snapshot.good("DilutionPumpGain") or 1.0)


def arriving_no2(snapshot: Snapshot) -> float | None:
    """The NO2 before dilution, by the analyser or by the balance, whichever is more.

    The analyser's reading is traced back through the return flow. So whatever is computed from it
    is integral action on that reading, even if the pump delivers less than is thought.
    """
    measured, balance = trusted(snapshot, "AdjustmentNO2"), snapshot.good("UndilutedNO2")
    feed = snapshot.good("FeedFlow")
    if measured is None or not feed:
        return balance
    dilution = min((_returned_m3_d(snapshot) or 0.0) / feed, _MOST_RATIO)
    added = max(0.0, measured - (snapshot.good("ReturnedNO2") or 0.0))
    return max(measured + dilution * added, _TRUST_IN_BALANCE * (balance or 0.0))


class FeedLimitState(Frozen):
    limit_m3_d: float | None = None
    cause: int = Cause.Nothing
    no2: float | None = None  # what the adjustment tank would hold with no dilution
    start_up_load: float | None = None  # over the design load
    stopped_s: float = 0.0  # for how long the want of dilution has called for a stop


class FeedLimit(Controller[FeedLimitState]):
    """Publishes the most feed that is safe. The split keeps to it."""

    def __init__(self, config: SplitConfig, line: LineConfig, roles: Collection[str]) -> None:
        self._config, self._line = config, line
        self._most = config.most_m3_d(line)
        start_up = Setting(
            "StartUp",
            "While True, the load starts low and rises as the treated water stays free of NO2.",
            span=(0, 1),
            boolean=True,
            default=config.start_up,
        )
        calculations = (
            Variable("FeedLimit", "The most feed that is safe.", "m3/d", (0, self._most)),
            Variable("FeedLimitCause", "What limits the feed.", choices=(*Cause.__members__,)),
        )
        text = "The most feed that the anammox culture can bear."
        settings = (start_up,) if "TreatedNO2" in roles else ()
        self.declaration = Declaration("FeedLimits", text, (), calculations, settings)

    def step(self, snapshot: Snapshot, state: FeedLimitState) -> Outcome[FeedLimitState]:
        design, most = self._line.flow_m3_d, self._most
        no2 = arriving_no2(snapshot)
        if no2 is not None and state.no2 is not None:
            no2 = lag(state.no2, no2, snapshot.dt_s / _FILTER_S)
        last = most if state.limit_m3_d is None else state.limit_m3_d
        cut_m3_d = last if state.cause == Cause.Nitrite else math.inf
        limits = {Cause.Nitrite: self._for_nitrite(snapshot, no2, cut_m3_d)}
        limits[Cause.Ratio] = self._for_ratio(snapshot)
        tripped = PUMPS[int(snapshot.good("TrippedPump") or 0)]
        if tripped in ("BypassPump", "FeedPump"):
            limits[Cause[tripped]] = _PUMP_TEST * design
        cause = min(limits, key=limits.__getitem__)
        limit = clamp(limits[cause], min(_TRICKLE * design, most), most)
        if cause is Cause.Nitrite and math.isfinite(limits[Cause.Ratio]):
            cause = Cause.Ratio  # so that the split opens the bypass, which brings NH4
        if limit == most:
            cause = Cause(state.cause)
        if limit > last and state.cause != Cause.DilutionPump:
            # It falls at once, and recovers by a factor of e in `_RECOVERY_S`.
            limit = min(limit, last * math.exp(min(snapshot.known_s / _RECOVERY_S, 10)))
        cause = cause if limit < most else Cause.Nothing
        undiluted = self._without_dilution(snapshot, tripped == "DilutionPump")
        stopped_s = 0.0 if undiluted else state.stopped_s + snapshot.known_s
        if stopped_s > _LONGEST_STOP_S and tripped != "DilutionPump":
            # A stuck analyser cannot be found while the line stands, so let a trickle through.
            undiluted = _TRICKLE * design
        if undiluted < limit:
            limit, cause = undiluted, Cause.DilutionPump
        load, start_up_m3_d = self._for_start_up(snapshot, state.start_up_load)
        state = FeedLimitState(limit, int(cause), no2, load, stopped_s)
        if start_up_m3_d < limit:
            limit, cause = start_up_m3_d, Cause.StartUp
        reason = WHY.get(cause, "Nothing limits the feed.")
        return Outcome(state, {"FeedLimit": limit, "FeedLimitCause": cause}, reason=reason)

    def _without_dilution(self, snapshot: Snapshot, tripped: bool) -> float:
        """With no return flow, the feed fills the adjustment tank with NO2 in minutes."""
        no2 = trusted(snapshot, "AdjustmentNO2", held_too=tripped)
        if tripped and (snapshot.good("UndilutedNO2") or no2 or math.inf) > _NO2_HELD_MG_L:
            # A trickle shows whether it is only the meter: a sound pump then flushes the tank.
            return _TRICKLE * self._line.flow_m3_d if no2 and no2 < _NO2_HELD_MG_L else 0.0
        # With no meter, the sign is NO2 that stays high although clean water is called for.
        clean = (snapshot.good("ReturnedNO2") or 0.0) < NO2_INHIBITS_MG_L / 2
        inhibits = (no2 or 0.0) > NO2_INHIBITS_MG_L
        return 0.0 if inhibits and clean and snapshot.good("ReturnCapacity") else math.inf

    def _for_nitrite(self, snapshot: Snapshot, arriving: float | None, cut_m3_d: float) -> float:
        """The feed that the return flow can dilute. `cut_m3_d` is its last cut, or infinite."""
        returned_m3_d, no2 = _returned_m3_d(snapshot), trusted(snapshot, "AdjustmentNO2")
        if no2 is None and returned_m3_d is not None:
            no2 = snapshot.good("EstimatedNO2")
        if no2 is None:
            return cut_m3_d  # a cut outlasts the loss of the analysers that called for it
        design = self._line.flow_m3_d
        if not returned_m3_d or arriving is None:
            # Less feed dilutes nothing then, but less of what inhibits reaches the culture.
            over = (no2 - NO2_INHIBITS_MG_L) / _NO2_SPAN_MG_L
            return design * (1 - over) if over > 0 else math.inf
        held = max(_NO2_HELD_MG_L, snapshot.settings.get("TargetNO2", 0) + 20)
        if arriving <= held or no2 < held - (22 if cut_m3_d < math.inf else 10):
            return design * (1 - (no2 - held) / _NO2_SPAN_MG_L) if no2 > held + 10 else math.inf
        back = min(snapshot.good("ReturnedNO2") or 0.0, no2)
        # The dilution loop runs later, so this is what it said a scan ago.
        returned_m3_d = max(returned_m3_d, snapshot.good("ReturnCapacity") or 0.0)
        dilutable = returned_m3_d * max(0.0, held - back) / (arriving - held)
        return dilutable * clamp(1 - (no2 - held) / _NO2_SPAN_MG_L, 0.0, 1.0)

    def _for_ratio(self, snapshot: Snapshot) -> float:
        """NO2 without NH4 passes the anammox tanks, and comes back with the dilution."""
        strength = min(snapshot.good("FeedNH4") or self._line.nh4, _STRONGEST_MG_L)
        low, high = _SPARE_SPAN
        over = ((snapshot.good("SpareNO2") or 0.0) / strength - low) / (high - low)
        return self._line.flow_m3_d * max(1 - over, _PUMP_TEST) if over > 0 else math.inf

    def _for_start_up(self, snapshot: Snapshot, load: float | None) -> tuple[float | None, float]:
        """The share of the design load that the culture has earned, and that as a flow."""
        if not snapshot.settings.get("StartUp"):
            return None, math.inf
        line, left = self._line, usable(snapshot, "TreatedNO2")
        load = self._config.start_up_load if load is None else load
        allowed_m3_d = 1000 * load * line.load_kg_d / (snapshot.good("FeedNH4") or line.nh4)
        if left is not None:
            rise = clamp(1 - left / min(0.1 * line.nh4, 50), -3.0, 1.0)
            # A culture proves nothing of a load that it is not given.
            if rise < 0 or (snapshot.good("FeedFlow") or 0.0) > 0.8 * allowed_m3_d:
                load *= math.exp(rise * _START_UP_RISE_PER_D * snapshot.known_s / DAY_S)
        return clamp(load, 0.03, 3.0), max(allowed_m3_d, _TRICKLE * line.flow_m3_d)
