"""Keeps the line's model in step with the analysers, and publishes what the loops need of it."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from supervisor.control.anammox import balance_points
from supervisor.control.anammox.balance_points import Source
from supervisor.control.anammox.config import LineConfig
from supervisor.control.anammox.model import LEAST_MG_L, LEAST_NITRITATION, Flows, Model, Water
from supervisor.control.anammox.roles import ESTIMATED, MEASURED, METERED, TREATED
from supervisor.control.anammox.smoothing import HOUR_S, clamp, known_s, lag
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.engineering.nitrogen_balance import bypass_fraction

IDLE_SHARE = 0.05  # of the design flow: under this, the line is not being fed

_ANALYSER_FILTER_S = 0.3 * HOUR_S
_LEARNING_LAGS = 0.6
_FORGETTING_S = 24 * HOUR_S
_MOST_ERROR = 0.15
# With two sets of analysers, neither may overrule the other by more than this.
_MOST_CORRECTION = 0.12
_DISAGREEMENT = 0.15
_AGREEMENT_FILTER_S = 2 * HOUR_S


@dataclass(frozen=True)
class BalanceState:
    model: Model = field(default_factory=Model)
    settled: bool = False
    found: float = 1.0  # nitrogen measured in the adjustment tank, over that expected


class Balance(Controller[BalanceState]):
    def __init__(self, line: LineConfig, roles: Collection[str], writes_split: bool) -> None:
        self._line = line
        self._has_analysers = all(role in roles for role in MEASURED)
        self._writes_split = writes_split
        self._writes_dilution = "DilutionFlowSetpoint" in roles
        self._usual_bypass = bypass_fraction(
            line.target_ratio, line.nitritation, line.nitrate_yield
        )
        self.declaration = balance_points.declaration(line)

    def start(self) -> BalanceState:
        line = self._line
        return BalanceState(Model(line.nh4, line.nh4, line.nitritation, line.nitrate_yield))

    def step(self, snapshot: Snapshot, state: BalanceState) -> Outcome[BalanceState]:
        dt_s, flows = known_s(snapshot), self._flows(snapshot)
        nh4, no2 = map(snapshot.good, MEASURED)
        measured = None
        if nh4 is not None and no2 is not None and nh4 >= LEAST_MG_L:
            measured = Water(nh4, max(0.0, no2))
        feed = snapshot.good("DistributionNH4")
        feed = feed if feed is not None and feed >= LEAST_MG_L else None
        estimated = feed is not None and snapshot.good("NitritationNH4") is not None
        source = Source.Measured if measured else Source.Estimated if estimated else Source.Unknown

        outage = snapshot.gap and snapshot.dt_s > self._line.lag_min * 60 / 2
        settled, found = state.settled and not outage, state.found
        if not settled:
            model = self._read(snapshot, state.model, feed, math.inf).settled(flows, measured)
            model = self._read(snapshot, model, feed, math.inf).settled(flows, measured)
            settled = source is not Source.Unknown
        else:
            model = self._read(snapshot, state.model, feed, dt_s / _ANALYSER_FILTER_S)
            model = model.advanced(self._line, flows, dt_s)
            expected = model.adjusted(flows.dilution)
            if measured and min(expected) > 0.1:
                # A still line tells nothing new, so learning keeps pace with the water.
                lags = dt_s * flows.total_m3_d / (self._line.flow_m3_d * self._line.lag_min * 60)
                model = self._learn(model, measured, expected, lags, feed is not None, estimated)
                share = clamp(measured.total / expected.total, 0.0, 2.0)
                found = lag(found, share if feed else 1.0, dt_s / _AGREEMENT_FILTER_S)
            elif estimated:
                model = replace(model, correction=lag(model.correction, 1, dt_s / _FORGETTING_S))

        values = self._values(snapshot, model, flows, measured, source)
        alarms = {}
        if self._has_analysers and source is Source.Estimated:
            alarms["RatioEstimated"] = why_not_measured(snapshot)
        if measured and flows.total_m3_d and (doubt := _doubt(model, found, estimated)):
            alarms["AnalysersDisagree"] = doubt
        return Outcome(
            BalanceState(model, settled, found), values, reason=_REASONS[source], alarms=alarms
        )

    def _flows(self, snapshot: Snapshot) -> Flows:
        """Setpoints go before meters, so that feedback also makes up for a pump's error."""
        in_force, inflow = snapshot.in_force, snapshot.good("Inflow")
        total = in_force.get("TotalFeed") if self._writes_split else None
        bypass = in_force.get("BypassFraction", self._usual_bypass)
        past, through = map(snapshot.good, METERED)
        if past is not None and through is not None:
            past, through = max(0.0, past), max(0.0, through)
            total = past + through if total is None else total
            if not self._writes_split and past + through > 0:
                bypass = past / (past + through)
        if total is None:
            total = in_force.get("TotalFeed", self._line.flow_m3_d) if inflow is None else inflow
        stopped = in_force.get("FeedEnable") == 0 or snapshot.good("FeedRunning") == 0
        if stopped or total < IDLE_SHARE * self._line.flow_m3_d:
            return Flows(0.0, bypass, 0.0)
        returned = None if self._writes_dilution else snapshot.good("DilutionFlow")
        if returned is None:
            returned = in_force.get("ReturnFlow", 0.0)
        total = min(total, 10 * self._line.flow_m3_d)
        return Flows(total, bypass, clamp(returned / total, 0.0, 10.0))

    def _read(self, snapshot: Snapshot, model: Model, feed: float | None, taus: float) -> Model:
        """Take in the analysers upstream of the lag. What is not Good stays as it was."""
        feed_nh4, made, nitrate = model.feed_nh4, model.nitritation, model.nitrate_yield
        if feed is not None:
            feed_nh4 = lag(feed_nh4, min(feed, 10 * self._line.nh4), taus)
            if (no3 := snapshot.good("NitritationNO3")) is not None:
                nitrate = lag(nitrate, clamp(no3 / model.tank_n, 0.0, 0.9), taus)
            if (left := snapshot.good("NitritationNH4")) is not None:
                made = lag(made, clamp(1 - left / model.tank_n - nitrate, 0.01, 1.0), taus)
        return replace(model, feed_nh4=feed_nh4, nitritation=made, nitrate_yield=nitrate)

    def _learn(
        self, model: Model, seen: Water, expected: Water, lags: float, fed: bool, estimated: bool
    ) -> Model:
        weight = 1 - math.exp(-lags / _LEARNING_LAGS)
        error = (seen.no2 / seen.total) / (expected.no2 / expected.total) - 1
        factor = 1 + weight * clamp(error, -_MOST_ERROR, _MOST_ERROR)
        if factor > 1 and model.corrected >= 1 - model.nitrate_yield:
            factor = 1.0
        if estimated:
            most = _MOST_CORRECTION
            correction = clamp(model.correction * factor, 1 - most, 1 + most)
            model = model.converting(model.nitritation, correction)
        else:
            made = max(model.nitritation * factor, min(model.nitritation, LEAST_NITRITATION))
            model = model.converting(made, model.correction)
        if fed:
            return model
        factor = 1 + weight * clamp(seen.total / expected.total - 1, -0.5, 0.5)
        strength = clamp(model.feed_nh4 * factor, LEAST_MG_L, 10 * self._line.nh4)
        return model.stronger(strength / model.feed_nh4)

    def _values(
        self, snapshot: Snapshot, model: Model, flows: Flows, measured: Water | None, source: Source
    ) -> dict[str, float | None]:
        values: dict[str, float | None] = {"RatioSource": source, "FeedFlow": flows.total_m3_d}
        if snapshot.good("DistributionNH4") is not None or measured:
            values["Load"] = flows.total_m3_d * model.feed_nh4 / 1000
        if source is Source.Unknown:
            return values
        estimate = model.adjusted(flows.dilution).ratio
        values |= {
            "NitriteRatio": measured.ratio if measured else None,
            "EstimatedRatio": estimate,
            "Nitritation": model.corrected,
            "UndilutedNO2": model.degassed.no2,
            "BalancedBypass": model.bypass_for(snapshot.settings["TargetRatio"], flows.dilution),
        }
        if not self._has_analysers:
            values["NitriteRatio"] = estimate
        if snapshot.good("NitritationNO3") is not None:
            values["NitrateYield"] = model.nitrate_yield
        treated = [value for value in map(snapshot.good, TREATED) if value is not None]
        if len(treated) == len(TREATED) and flows.total_m3_d and model.treated_feed_n > LEAST_MG_L:
            values["Removal"] = clamp(100 * (1 - sum(treated) / model.treated_feed_n), 0.0, 100.0)
        return values


_REASONS = {
    Source.Measured: "The ratio is measured in the adjustment tank.",
    Source.Estimated: "The ratio is estimated from the nitrogen balance.",
    Source.Unknown: "The ratio can be neither measured nor estimated.",
}


def lacking(snapshot: Snapshot) -> tuple[str, ...]:
    """The analysers for want of which the ratio is unknown."""
    bound = [role for role in (*MEASURED, *ESTIMATED) if role in snapshot.readings]
    return tuple(role for role in bound if _unusable(snapshot, role)) or tuple(bound)


def _unusable(snapshot: Snapshot, role: str) -> bool:
    value = snapshot.good(role)
    return value is None or (role in ("AdjustmentNH4", "DistributionNH4") and value < LEAST_MG_L)


def why_not_measured(snapshot: Snapshot) -> str:
    bad = [role for role in MEASURED if snapshot.good(role) is None]
    return f"no good {' or '.join(bad)}" if bad else "NH4 in the adjustment tank is near zero"


def _doubt(model: Model, found: float, estimated: bool) -> str:
    if abs(found - 1) > _DISAGREEMENT:
        return f"the adjustment tank shows {found:.0%} of the nitrogen that was fed"
    if estimated and abs(model.correction - 1) > 0.8 * _MOST_CORRECTION:
        return f"the adjustment tank shows {model.correction:.0%} of the estimated nitritation"
    return ""
