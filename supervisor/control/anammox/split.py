"""The main loop: how much the line is fed, and how much of that bypasses nitritation."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

from drivers.frozen import Frozen
from supervisor.control.anammox.analysers import Source, lacking, why_not_measured
from supervisor.control.anammox.config import LineConfig, SplitConfig
from supervisor.control.anammox.feed import TankState, feed_gain, feed_points, total_feed
from supervisor.control.anammox.feed_limit import WHY, Cause
from supervisor.control.anammox.roles import BYPASS, COMMIT, FEED, MEASURED, WEIR, instruments
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Alarm, Declaration, Loop, Mode, Output, Rate, Setpoint
from supervisor.control.single import Easing
from supervisor.engineering.numbers import HOUR_S
from supervisor.model.catalog import Severity, Trend

_CUT_ALARM_LASTS_S = 2 * HOUR_S  # so that a cut that comes and goes is one alarm
_RATIO_OF_SHORT_PUMP = 1.7  # with no meters, such a ratio is the first sign of a weak bypass pump
_MOVE = 0.03  # of the bypass fraction: a smaller one is not journalled
_NOTEWORTHY_S = 1 * HOUR_S
_AT_LIMIT = Alarm(
    "BypassAtLimit",
    "The bypass is at its limit, and cannot bring the nitrite ratio to its target.",
    "Check the nitritation tanks' air, pH and temperature. If they are right, reduce the feed.",
    Severity.MEDIUM,
    2 * HOUR_S,
    causes=("NoAir", "PumpFlowWrong", "LiquorStrong", "NitritationLow", "NitritationPHLow"),
)
_LIMITED = Alarm(
    "FeedLimited",
    "Nitrite threatens the anammox culture, so the line cannot take all its liquor.",
    "In Auto the feed is cut by itself; otherwise reduce it to FeedLimit. Hold the liquor back."
    " Check the bypass and dilution pumps, and the anammox tanks' pH, temperature and DO.",
    Severity.HIGH,
    600,
)


class SplitState(Frozen):
    bypass: Easing = Easing()
    feed: Easing = Easing()
    inflow_m3_d: float | None = None
    source: int = Source.Unknown
    source_since_s: float = 0.0
    noted_source: int = Source.Unknown
    noted_bypass: float = -1.0
    tank: TankState = TankState()
    cut_cause: int = Cause.Nothing  # of the latest cut of the feed
    cut_at_s: float = 0.0


class Split(Controller[SplitState]):
    """Sets the total feed and the bypass fraction, from which both pumps' flows follow."""

    def __init__(
        self, config: SplitConfig, line: LineConfig, mode: Mode, roles: Collection[str]
    ) -> None:
        self._config, self._line, self._roles = config, line, roles
        self.declaration = _declaration(config, line, mode, roles)

    def encode(self, setpoints: Mapping[str, float]) -> Mapping[str, float]:
        if WEIR in self._roles:
            return {WEIR: setpoints["BypassFraction"]}
        bypass = setpoints["TotalFeed"] * setpoints["BypassFraction"]
        commit = {COMMIT: 1.0} if COMMIT in self._roles else {}
        return {BYPASS: bypass, FEED: setpoints["TotalFeed"] - bypass, **commit}

    def decode(self, outputs: Mapping[str, float]) -> Mapping[str, float] | None:
        if WEIR in self._roles:
            return {"BypassFraction": outputs[WEIR]}
        # The commit says nothing here: a PLC on its defaults holds them with the commit cleared.
        if min(outputs[BYPASS], outputs[FEED]) < 0:
            return None
        total = outputs[BYPASS] + outputs[FEED]
        fraction = outputs[BYPASS] / total if total else self._config.fallback_bypass
        return {"BypassFraction": fraction, "TotalFeed": total}

    def step(self, snapshot: Snapshot, state: SplitState) -> Outcome[SplitState]:
        feed, cause = Outcome(state), Cause.Nothing
        if WEIR not in self._roles:
            feed, cause = self._feed(snapshot, state)
        demand, alarms = dict(feed.demand), dict(feed.alarms)
        source = Source(int(snapshot.good("RatioSource") or 0))
        ratio = snapshot.good("NitriteRatio" if source is Source.Measured else "EstimatedRatio")
        balanced, easing = snapshot.good("BalancedBypass"), Easing()
        low, high = snapshot.limits["BypassFraction"]
        blind: tuple[str, ...] = ()
        if cause in (Cause.BypassPump, Cause.Ratio) and _lacks_ammonium(snapshot):
            # This makes the least NO2, and brings NH4 for the NO2 that has gathered.
            demand["BypassFraction"], reason = high, "The bypass is opened to its limit."
        elif cause is Cause.FeedPump:
            demand["BypassFraction"], reason = low, "The bypass is shut as far as it may be."
        elif snapshot.good("FeedFlow") == 0:
            reason = "The line is not being fed, so the bypass stays as it is."
        elif balanced is None:
            blind = lacking(snapshot)
            reason = f"The nitrite ratio is unknown: no usable {', '.join(blind)}."
        else:
            easing, eased = state.bypass.toward(snapshot, "BypassFraction", balanced)
            demand["BypassFraction"], reason = eased, _reason(snapshot, source, ratio, eased)
            if not low <= balanced <= high:
                need = f"it needs a bypass of {balanced:.0%}"
                need = need if balanced >= 0 else "it needs more nitritation"
                alarms["BypassAtLimit"] = need
                reason += f" The target is out of reach: {need}."
        if cause:
            reason = f"{WHY[cause]} {reason}"

        # A sizeable move is a decision for the journal, and so is a lasting change of source.
        since_s = state.source_since_s if source == state.source else snapshot.t_s
        state = feed.state._replace(bypass=easing, source=int(source), source_since_s=since_s)
        lasting = snapshot.t_s - since_s >= _NOTEWORTHY_S or state.noted_bypass < 0
        wanted, changed = demand.get("BypassFraction"), lasting and source != state.noted_source
        record: dict[str, float | str | None] | None = None
        if wanted is not None and (changed or abs(wanted - state.noted_bypass) >= _MOVE):
            noted = int(source) if lasting else state.noted_source
            state = state._replace(noted_source=noted, noted_bypass=wanted)
            record = {
                "source": source.name,
                "ratio": ratio,
                "nitritation": snapshot.good("Nitritation"),
                "bypass_fraction": wanted,
                "total_feed_m3_d": demand.get("TotalFeed"),
            }
        values, bounds = feed.values, feed.bounds
        return Outcome(state, values, demand, reason, record, alarms, blind, bounds=bounds)

    def _feed(self, snapshot: Snapshot, state: SplitState) -> tuple[Outcome[SplitState], Cause]:
        """What concerns the total feed, and what holds that down."""
        limited_by, design = Cause(int(snapshot.good("FeedLimitCause") or 0)), self._line.flow_m3_d
        limit = snapshot.readings["FeedLimit"].value if limited_by else math.inf
        # A level that rises because a pump is short must not push more through the other.
        held_back = limit < max(state.inflow_m3_d or 0, snapshot.in_force["TotalFeed"])
        held_back |= (snapshot.good("NitriteRatio") or 0) > _RATIO_OF_SHORT_PUMP
        total, inflow, tank = total_feed(snapshot, design, state.inflow_m3_d, state.tank, held_back)
        values, demand, alarms = {"TankVolume": tank.volume_d * design}, {}, {}
        easing, cause = Easing(), Cause.Nothing
        if total is not None:
            easing, eased = state.feed.toward(snapshot, "TotalFeed", total / feed_gain(snapshot))
            demand["TotalFeed"], cause = min(eased, limit), limited_by if limit < eased else cause
            if snapshot.mode is Mode.Auto and BYPASS in self._roles:
                values["NextFeed"] = demand["TotalFeed"]
        state = state._replace(feed=easing, inflow_m3_d=inflow, tank=tank)
        if cause not in (Cause.Nothing, Cause.StartUp):
            state = state._replace(cut_cause=int(cause), cut_at_s=snapshot.t_s)
        if state.cut_cause and snapshot.t_s - state.cut_at_s < _CUT_ALARM_LASTS_S:
            alarms["FeedLimited"] = WHY[Cause(state.cut_cause)]
        bounds = {"TotalFeed": (0.0, limit)} if limited_by else {}
        return Outcome(state, values, demand, alarms=alarms, bounds=bounds), cause


def _reason(snapshot: Snapshot, source: Source, ratio: float | None, bypass: float) -> str:
    said = "undefined" if ratio is None else f"{ratio:.2f}"
    if source is Source.Estimated:
        has_analysers = all(role in snapshot.readings for role in MEASURED)
        why = f" ({why_not_measured(snapshot)})" if has_analysers else ""
        said += f" by estimate{why}"
    return (
        f"NO2/NH4 is {said}. At {snapshot.good('Nitritation') or 0:.0%} nitritation,"
        f" bypass {bypass:.1%} heads for {snapshot.settings['TargetRatio']:.2f}."
    )


def _lacks_ammonium(snapshot: Snapshot) -> bool:
    """False once the cause of a cut is over, although the feed has still to recover."""
    spare, strength = snapshot.good("SpareNO2") or 0.0, snapshot.good("FeedNH4") or 0.0
    return bool(snapshot.good("BypassTripped")) or spare > 0.05 * strength


def _declaration(
    config: SplitConfig, line: LineConfig, mode: Mode, roles: Collection[str]
) -> Declaration:
    rate = Rate(step=0.2, per_h=0.2)
    fraction = Setpoint(
        "BypassFraction",
        "The flow past the nitritation tanks, over the total flow.",
        span=(config.min_bypass, config.max_bypass),
        resolution=0.002,
        initial=config.fallback_bypass,
        safe=config.fallback_bypass,
        rise=rate,
        fall=rate,
    )
    weir = Output(WEIR, "The share that the weir sends past.", span=fraction.span)
    loop = Loop((fraction,), (weir,), mode, config.hold_min * 60, main=True)
    probes = instruments(line, *MEASURED, "DistributionNH4", "NitritationNH4")
    bypass = Trend("Bypass", ("BypassFraction", "Nitritation", "NitrateYield"))
    text = "The split between the nitritation tanks and their bypass."
    declare = partial(Declaration, "Split", text, probes)
    if WEIR in roles:
        return declare(alarms=(_AT_LIMIT,), trends=(bypass,), loop=loop)

    total, calculations = feed_points(line.flow_m3_d, config.most_m3_d(line))
    outputs = [
        Output(BYPASS, "The flow for the bypass pump.", "m3/d", span=total.span),
        Output(FEED, "The flow for the nitritation feed pump.", "m3/d", span=total.span),
    ]
    if COMMIT in roles:
        text = "0 while the two flows are being written, then 1."
        outputs.append(Output(COMMIT, text, span=(0, 1), integer=True, commit=True))
    loop = replace(loop, setpoints=(fraction, total), outputs=tuple(outputs))
    flows = Trend("Flows", ("Inflow", "TotalFeed", FEED, BYPASS, "ReturnFlow"))
    return declare(calculations, alarms=(_AT_LIMIT, _LIMITED), trends=(bypass, flows), loop=loop)
