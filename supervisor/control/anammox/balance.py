"""Reconciles the instruments, keeps the line's model in step, and tells the loops what it finds."""

import math
from collections.abc import Collection, Mapping

from drivers.frozen import Frozen
from supervisor.control.anammox import analysers, feedback, trust
from supervisor.control.anammox.analysers import Analysers, Source
from supervisor.control.anammox.audit import Ledger, line_balances, pump_balances, without_bias
from supervisor.control.anammox.config import LineConfig
from supervisor.control.anammox.feedback import Votes
from supervisor.control.anammox.flows import PUMP_OF, RETURN_METER, Pump, Pumping, read_pumps
from supervisor.control.anammox.model import ANALYSER_FILTER_S, Flows, Model
from supervisor.control.anammox.roles import DROPPABLE, MEASURED, PUMPS, TREATED, instruments
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Alarm, Declaration, Setting, Variable
from supervisor.control.filters import lag
from supervisor.control.reconcile import Jumps, Verdict, reconcile
from supervisor.engineering.nitrogen_balance import STABLE_RATIO
from supervisor.engineering.numbers import DAY_S, HOUR_S
from supervisor.model.catalog import Severity, Trend

_SETTLING_S = 1.5 * HOUR_S  # after a stop, before the line's readings are its usual ones
_UPSET_MG_L = 60.0  # with so much spare NO2 the trouble is real, and no analyser is blamed
_OUTVOTED = "it disagrees with the line's water and nitrogen balances"
_REASONS = {
    Source.Measured: "The ratio is measured in the adjustment tank.",
    Source.Estimated: "The ratio is estimated from the nitrogen balance.",
    Source.Unknown: "The ratio can be neither measured nor estimated.",
}
_ALARMS = (
    Alarm(
        "RatioEstimated",
        "The nitrite ratio cannot be measured, so the line runs on an estimate.",
        "Check the adjustment tank's analysers. Until then, test its NH4 and NO2 by hand daily.",
        Severity.LOW,
        2 * HOUR_S,
    ),
    Alarm(
        "AnalysersDisagree",
        "The instruments do not agree with the water and nitrogen balances.",
        "Compare each suspect with a grab sample or by eye. Put a faulty one in maintenance.",
        Severity.MEDIUM,
        600,
        causes=("NoAir", "AnammoxSlow", "LiquorStrong", "PumpFlowWrong"),
    ),
    Alarm(
        "PumpFlowWrong",
        "A pump does not deliver its setpoint.",
        "Check the pump, its flow meter and the level in the distribution tank. If the pump is"
        " sound, check its running signal, or put the meter in maintenance.",
        Severity.HIGH,
        300,
    ),
)


class BalanceState(Frozen):
    model: Model = Model()
    evidence: Votes = Votes()
    unseen_s: float = 365 * DAY_S  # since an analyser last showed the liquor's strength
    flow_m3_d: float = 0.0
    spare_no2: float = 0.0
    fed_s: float = _SETTLING_S  # since the last stop
    meters: Mapping[str, Pump] = {}
    ledgers: tuple[Ledger, ...] = ()  # by the setpoints, then by any meters
    jumps: Jumps = Jumps()
    verdict: Verdict = Verdict()
    left_out: tuple[str, ...] = ()


class Balance(Controller[BalanceState]):
    """Runs first, and tells the loops what flows where."""

    def __init__(self, line: LineConfig, roles: Collection[str]) -> None:
        self._line, self._roles = line, roles
        self._has_analysers = all(role in roles for role in MEASURED)
        self._versions = ((), PUMP_OF) if any(meter in roles for meter in PUMP_OF) else ((),)
        self.declaration = _declaration(line, roles)

    def start(self) -> BalanceState:
        line = self._line
        return BalanceState(Model(line.nh4, line.nh4, line.nitritation, line.nitrate_yield))

    def step(self, snapshot: Snapshot, state: BalanceState) -> Outcome[BalanceState]:
        line, before = self._line, state.left_out
        gains = {meter: 1 + state.verdict.bias(meter) for meter in PUMP_OF}
        pumping = read_pumps(snapshot, line, state.meters, gains, state.flow_m3_d, before)
        # When the dilution stops or starts, the adjustment tank really does jump.
        jumpy = MEASURED if pumping.pumps[RETURN_METER].standing_s else ()
        readings = analysers.nitrogen_shown(snapshot, held_too=jumpy)
        shown, state = Analysers.of(readings), state._replace(meters=pumping.pumps)
        if snapshot.known_s and len(state.ledgers) == len(self._versions):
            state = self._reconciled(snapshot, state, pumping, readings)
        verdict = state.verdict
        gauged = None not in (snapshot.good("Inflow"), snapshot.good("DistributionLevel"))
        believed = trust.believed_meters(verdict, pumping, shown, gauged)
        flows, tripped = pumping.flows(believed), trust.tripped_pump(verdict, pumping, believed)
        heeded = {role: value for role, value in readings.items() if role not in state.left_out}
        seen = without_bias(Analysers.of(heeded) if state.left_out else shown, verdict)
        if state.left_out != before:
            state = state._replace(model=_recanted(state))
        state, nitrate = self._modelled(snapshot, state, seen, flows, bool(tripped))

        model, fed = state.model, flows.fed
        alarms = {
            "PumpFlowWrong": trust.pump_finding(verdict, pumping, tripped),
            "AnalysersDisagree": trust.instrument_finding(verdict, self._roles),
        }
        if self._has_analysers and fed and not shown.adjusted and seen.source is Source.Estimated:
            alarms["RatioEstimated"] = analysers.why_not_measured(snapshot)
        failing = (meter for meter in believed if trust.pump_suspected(verdict, meter))
        gains |= {meter: pumping.pumps[meter].gain or gains[meter] for meter in failing}
        outvoted = next((role for role in state.left_out if role in self._roles), DROPPABLE[0])
        values = self._nitrogen(snapshot, state, flows, seen) | {
            "RatioSource": seen.source,
            "FeedFlow": flows.total_m3_d if fed else 0.0,
            "LineRunning": state.fed_s >= _SETTLING_S,
            "BypassTripped": tripped == "BypassPump",
            "TrippedPump": PUMPS.index(tripped) if tripped else 0,
            "Outvoted": DROPPABLE.index(outvoted),
            "NitrateYield": model.nitrate_yield if nitrate else None,
            **{f"{PUMP_OF[meter]}Gain": gain for meter, gain in gains.items()},
        }
        if (bypass := values.get("BalancedBypass") or 0) > 0:
            # The setpoint must make up for what each of the two pumps truly delivers.
            past, through = gains["BypassFlow"], gains["NitritationFeed"]
            values["BalancedBypass"] = bypass / (bypass + (1 - bypass) * past / through)
        if seen.feed or seen.adjusted:
            values |= model.performance(seen, flows)
        culprit = trust.culprit(verdict)
        alarms = {name: words for name, words in alarms.items() if words}
        distrust = {culprit: _OUTVOTED} if culprit in self._roles else {}
        reason = _REASONS[seen.source]
        return Outcome(state, values, reason=reason, alarms=alarms, distrust=distrust)

    def _reconciled(
        self, snapshot: Snapshot, state: BalanceState, pumping: Pumping, readings: dict[str, float]
    ) -> BalanceState:
        line, dt_s, shown = self._line, snapshot.known_s, Analysers.of(readings)
        balances, ledgers = list(pump_balances(pumping, state.verdict)), []
        for ledger, meters in zip(state.ledgers, self._versions, strict=True):
            flows = pumping.flows(meters)
            ledgers.append(ledger.advanced(snapshot, line, shown, flows, state.model))
            for each in line_balances(snapshot, ledgers[-1], shown, pumping, bool(meters)):
                balances.append(each._replace(name=f"{each.name} by meters") if meters else each)
        # Time is counted in water passed, but at half pace or more, so a standing line alarms too.
        lags = dt_s / (line.lag_min * 60) * max(state.flow_m3_d / line.flow_m3_d, 0.5)
        jumps = state.jumps.followed(readings, state.model.feed_nh4, dt_s, lags)
        jumps = jumps if state.fed_s >= _SETTLING_S else Jumps()
        lags *= state.spare_no2 < _UPSET_MG_L
        old = state.verdict
        verdict = reconcile(old, balances, jumps.alone, dt_s, lags, state.model.unseen)
        verdict = trust.upheld(old, verdict)
        if old.out_lags and jumps.alone in old.suspects and not state.jumps.left_lags:
            # A suspect whose reading jumps has been mended or calibrated: the ledgers start afresh.
            ledgers, verdict = [], Verdict(biases=verdict.biases)
        for meter, pump in PUMP_OF.items():
            agree = meter in verdict.gaps and abs(verdict.strayed(meter)) < trust.PUMP_AGREES
            if agree and ledgers and old.suspects in ((meter,), (pump,)):
                # Meter and pump agree again. The wrong ledger would stay wrong for hours: drop it.
                ledgers = [ledgers[pump in old.suspects]] * len(ledgers)
                verdict = Verdict(biases=verdict.biases)
        out = trust.left_out(verdict, shown, state.left_out)
        return state._replace(ledgers=tuple(ledgers), jumps=jumps, verdict=verdict, left_out=out)

    def _modelled(
        self, snapshot: Snapshot, state: BalanceState, seen: Analysers, flows: Flows, tripped: bool
    ) -> tuple[BalanceState, bool]:
        """Move the model on. Also says whether the nitrate yield is known."""
        line, dt_s, model, votes = self._line, snapshot.known_s, state.model, state.evidence
        fed, sighted = flows.fed, bool(seen.feed or seen.adjusted)
        unseen_s = state.unseen_s + (snapshot.dt_s if snapshot.gap or not sighted else 0.0)
        stale = unseen_s > line.lag_min * 60 / 2
        taus = math.inf if stale else dt_s / ANALYSER_FILTER_S
        model = (model if stale else model.reading(seen, dt_s)).advanced(line, flows, snapshot.dt_s)
        if seen.treated or (fed and not stale):
            model = feedback.with_unused(model, snapshot, seen, flows, taus)
        ledgers = state.ledgers
        if stale and sighted:
            model, ledgers = feedback.afresh(model, line, seen, flows, unseen_s), ()
        if len(ledgers) != len(self._versions):
            raw, fresh = model._replace(correction=1.0), 1 / (1 + flows.dilution)
            ledgers = (Ledger(raw, fresh, model.treated_surplus),) * len(self._versions)
        # Standing water tells nothing new, so learning keeps pace with the flow.
        lags = dt_s * flows.total_m3_d / (line.flow_m3_d * line.lag_min * 60)
        lags *= fed and not (tripped or stale)
        model, votes = feedback.learnt(model, votes, seen, flows, lags)
        with_nitrate = feedback.with_nitrate(model, votes, seen, flows, lags)
        model, votes = with_nitrate or (model, votes)
        spare = feedback.spare_no2(model, seen, flows, self._has_analysers)
        return state._replace(
            model=model,
            evidence=votes,
            ledgers=ledgers,
            unseen_s=0.0 if sighted else unseen_s,
            flow_m3_d=flows.total_m3_d,
            spare_no2=lag(state.spare_no2, spare, taus),
            fed_s=min(state.fed_s + dt_s, _SETTLING_S) if fed else 0.0,
        ), with_nitrate is not None

    def _nitrogen(
        self, snapshot: Snapshot, state: BalanceState, flows: Flows, seen: Analysers
    ) -> dict[str, float | None]:
        model = state.model
        back = None if "TreatedNO2" in state.left_out else analysers.usable(snapshot, "TreatedNO2")
        if seen.source is Source.Unknown:
            return {"ReturnedNO2": back}
        expected = model.adjusted(flows.dilution)
        ratio = expected.ratio
        if self._has_analysers and not any(role in MEASURED for role in state.left_out):
            ratio = seen.adjusted.ratio if seen.adjusted else None
        target, votes = snapshot.settings["TargetRatio"], state.evidence
        bypass = model.bypass_for(target, flows.dilution, votes.lead, votes.bold(seen))
        # These two leave out feedback's correction, which covers errors of pumps and analysers.
        made = min(model.nitritation, 1 - model.nitrate_yield)
        left = max(0.0, 1 - made - model.nitrate_yield)
        if seen.left is not None and not seen.upstream:
            left = min(seen.left / model.tank_n, 1.0)
        return {
            "NitriteRatio": ratio,
            "EstimatedRatio": expected.ratio,
            "Nitritation": made,
            "AmmoniumLeft": left,
            "UndilutedNO2": model.degassed.no2,
            "EstimatedNO2": expected.no2 if state.fed_s else None,
            "ReturnedNO2": model.returned.no2 if back is None else back,
            "SpareNO2": max(0.0, state.spare_no2),
            "BalancedBypass": bypass,
        }


def _recanted(state: BalanceState) -> Model:
    """The model, without what it has learnt from, or against, an analyser now outvoted."""
    model, usual = state.model, state.evidence.agreed
    if any(role in MEASURED for role in state.left_out):
        return state.ledgers[0].model.converting(state.ledgers[0].model.nitritation, usual)
    if any(role in ("DistributionNH4", "NitritationNH4") for role in state.left_out):
        return model._replace(nitritation=model.corrected / usual, correction=usual)
    return model


def _declaration(line: LineConfig, roles: Collection[str]) -> Declaration:
    # If the feed follows the level alone, a stuck gauge may be why it has stopped.
    moving = () if "Inflow" in roles else ("DistributionLevel",)
    no2, kg_d = ("mg/L", (0, 300)), ("kg/d", (0, 2 * line.load_kg_d))
    ratio, percent = ("", (0.8, 1.8)), ("%", (0, 100))
    about_ratio = (
        "NO2/NH4 in the adjustment tank: measured, or on a line with no analysers there,"
        " estimated. Undefined when NH4 is near zero."
    )
    about_bypass = "The bypass that gives the target ratio; negative if none does."
    numbers = (
        ("NitriteRatio", about_ratio, *ratio),
        ("EstimatedRatio", "NO2/NH4 there by the nitrogen balance.", *ratio),
        ("Nitritation", "NO2 made per NH4 fed to the nitritation tanks.", "", (0.5, 1)),
        ("NitrateYield", "NO3 made per NH4 fed to the nitritation tanks.", "", (0, 0.2)),
        ("BalancedBypass", about_bypass, "", (0, 1)),
        ("UndilutedNO2", "NO2-N before dilution, by the nitrogen balance.", "mg/L", (0, line.nh4)),
        ("EstimatedNO2", "NO2-N in the adjustment tank, by the nitrogen balance.", *no2),
        ("ReturnedNO2", "NO2-N in the water that dilutes it.", *no2),
        ("SpareNO2", "NO2-N reaching the adjustment tank with no NH4 to react with.", *no2),
        ("AmmoniumLeft", "NH4 left per NH4 fed to the nitritation tanks.", "", (0, 0.5)),
        ("AnammoxConversion", "How much anammox uses of the NH4 and NO2 that it could.", *percent),
        ("FeedNH4", "NH4-N of the liquor that is fed.", "mg/L", (0, 2 * line.nh4)),
        ("NitritationLoad", "NH4-N fed to the nitritation tanks.", *kg_d),
        ("FeedFlow", "The flow through the line.", "m3/d", (0, 2 * line.flow_m3_d)),
        ("Load", "NH4-N fed to the line.", *kg_d),
        ("Removal", "The share of the nitrogen fed that is removed.", *percent),
        *((f"{p}Gain", "What it delivers, over its setpoint.", "", (0, 2)) for p in PUMPS[1:]),
    )
    calculations = (
        *(Variable(*row) for row in numbers),
        Variable("RatioSource", "What control goes by at present.", choices=(*Source.__members__,)),
        Variable("LineRunning", "True once the line has been fed for 90 minutes.", boolean=True),
        Variable("BypassTripped", "True while its meter shows no bypass flow.", boolean=True),
        Variable("TrippedPump", "The pump that is found to stand still.", choices=PUMPS),
        Variable("Outvoted", "The instrument that control does without.", choices=DROPPABLE),
    )
    target = Setting(
        "TargetRatio",
        "The wanted NO2/NH4 in the adjustment tank. Anammox uses 1.32; stay a little under.",
        span=STABLE_RATIO,
        default=line.target_ratio,
    )
    series = ("NitriteRatio", "EstimatedRatio", "TargetRatio")
    ratios = Trend("Nitrite ratio", series, band=("RatioLow", "RatioHigh"))
    parts = instruments(line, moving=moving), calculations, (target,), _ALARMS
    trends = ratios, Trend("Treated water", TREATED)
    return Declaration("Balance", "The line's nitrogen balance.", *parts, trends)
