"""The guideline's limits as alarms, and the line's rows in the daily report.

An alarm whose instrument is not bound does not exist.
"""

from collections.abc import Iterator, Mapping

from drivers.frozen import Frozen
from supervisor.control.anammox.air import DO_OUTPUT, FLOW_OUTPUT
from supervisor.control.anammox.config import IDLE_SHARE, LineConfig
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Alarm, Declaration, Limit, Variable
from supervisor.control.filters import Average
from supervisor.engineering.nitrogen_balance import (
    NO2_INHIBITS_MG_L,
    NO2_LIMIT_MG_L,
    STABLE_RATIO,
    USUAL_NITRATE_YIELD,
    USUAL_NITRITATION,
)
from supervisor.engineering.numbers import DAY_S, HOUR_S
from supervisor.model.catalog import Severity, Trend

_LOW, _MEDIUM, _HIGH, _URGENT = Severity.LOW, Severity.MEDIUM, Severity.HIGH, Severity.URGENT

# Each row has a name, what it watches, the side, the limit, the severity and the delay in minutes;
# then what has happened, and what to do. Limits on the treated water are shares of the design NH4.
_Rows = dict[tuple[str, str, str, float, Severity, int], tuple[str, str]]

# These do harm in standing water too.
_ALWAYS: _Rows = {
    ("NitriteHigh", "AdjustmentNO2", ">", NO2_LIMIT_MG_L, _MEDIUM, 30): (
        "NO2 in the adjustment tank is high.",
        "Return more treated water. Check the dilution pump.",
    ),
    ("NitriteInhibits", "AdjustmentNO2", ">", NO2_INHIBITS_MG_L, _URGENT, 15): (
        "NO2 in the adjustment tank is high enough to inhibit anammox.",
        "Check the dilution pump. Unless dilution brings it down at once, stop the feed.",
    ),
    ("NitriteEstimatedHigh", "EstimatedNO2", ">", NO2_INHIBITS_MG_L - 20, _HIGH, 15): (
        "By the nitrogen balance, NO2 in the adjustment tank is near to inhibiting anammox.",
        "Test it by hand, whatever the analyser shows. If it is high, dilute or reduce the feed.",
    ),
    ("NitrateForming", "NitrateYield", ">", USUAL_NITRATE_YIELD[1], _MEDIUM, 180): (
        "The nitritation tanks are making nitrate, which anammox cannot remove.",
        "Reduce the air, and keep the tanks at pH 7.8 and above 30 °C.",
    ),
    ("OxygenCarriedOver", "AdjustmentDO", ">", 0.3, _HIGH, 15): (
        "Oxygen is reaching the anammox tanks, and inhibits them.",
        "Reduce the nitritation air. Check the degassing tank's mixer, and look for air leaks.",
    ),
    ("NitritationDOHigh", "NitritationDO", ">", 2.2, _MEDIUM, 60): (
        "DO in the nitritation tanks is high, which breeds nitrate.",
        "Reduce the air. Check the DO probe and the blower's control.",
    ),
    ("NitritationPHLow", "NitritationPH", "<", 7.55, _MEDIUM, 30): (
        "The nitritation pH is low, which slows nitritation and favours nitrate.",
        "Check the caustic stock, its pump and the pH probe.",
    ),
    ("AnammoxPHHigh", "AnammoxPH", ">", 8.0, _HIGH, 30): (
        "The anammox pH is high enough to slow the culture.",
        "Lower the adjustment tank's pH. Check the acid dosing.",
    ),
    ("AnammoxPHLow", "AnammoxPH", "<", 7.0, _HIGH, 30): (
        "The anammox pH is low, so nitrous acid may inhibit the culture.",
        "Check the acid pump and the pH probes. A slow culture also lets the pH fall.",
    ),
    ("NitritationHot", "NitritationTemperature", ">", 37, _HIGH, 30): (
        "The nitritation tanks are too warm.",
        "Check the heat exchanger, and lower its setpoint.",
    ),
    ("AnammoxCold", "AnammoxTemperature", "<", 27, _MEDIUM, 60): (
        "The anammox tanks are cold, which slows the culture.",
        "Check the heat exchanger. Reduce the feed if NO2 rises in the treated water.",
    ),
    ("AnammoxHot", "AnammoxTemperature", ">", 36, _HIGH, 30): (
        "The anammox tanks are warm enough to harm the culture.",
        "Stop the heating, or cool the feed.",
    ),
    ("FeedHot", "DistributionTemperature", ">", 37.5, _MEDIUM, 30): (
        "The distribution tank is too warm for the cultures.",
        "Check the heat exchanger and its thermometer.",
    ),
    ("LevelHigh", "DistributionLevel", ">", 95, _MEDIUM, 15): (
        "The distribution tank is full, so liquor may overflow untreated.",
        "Check the feed pumps, the inflow meter and the level gauge. If the feed is stopped, hold"
        " the liquor back.",
    ),
    ("PretreatmentDOLow", "PretreatmentDO", "<", 0.5, _LOW, 60): (
        "DO in the pretreatment tank is low, so BOD may reach the carriers.",
        "Increase its air, and check the blower.",
    ),
    ("PretreatmentPHLow", "PretreatmentPH", "<", 6.5, _LOW, 30): (
        "The pretreatment pH is low.",
        "Check the coagulant dose and the pH probe.",
    ),
    ("PretreatmentPHHigh", "PretreatmentPH", ">", 8.5, _LOW, 30): (
        "The pretreatment pH is high, which favours struvite.",
        "Check the pH correction and the pH probe.",
    ),
    ("SolidsHigh", "DistributionSS", ">", 100, _HIGH, 10): (
        "SS in the distribution tank is high enough to clog the carriers.",
        "Stop the feed. Check the dewatering, the pretreatment and the SS probe.",
    ),
    ("TreatedNO2High", "TreatedNO2", ">", 0.15, _HIGH, 60): (
        "NO2 in the treated water is high.",
        "If NH4 is high too, anammox is slowing: reduce the feed. If not, increase the bypass.",
    ),
}
# These mean nothing until the line is fed.
_WHILE_FED: _Rows = {
    ("NoAir", "AirShare", "<", 0.65, _HIGH, 20): (
        "The nitritation tanks get too little air.",
        "Check the blower. If it runs, check the DO probe or air meter, then test the liquor for"
        " BOD, which takes the oxygen.",
    ),
    ("LiquorStrong", "StrengthRise", ">", 1.7, _HIGH, 15): (
        "The liquor has become much stronger.",
        "Test its NH4 by hand. If the analyser is right, hold liquor back, and watch the aerated"
        " tanks for foam.",
    ),
    ("RatioLow", "NitriteRatio", "<", STABLE_RATIO[0], _MEDIUM, 60): (
        "The nitrite ratio is low, so NH4 passes the anammox tanks unused.",
        "Test the adjustment tank by hand before you move the bypass. Check the nitritation"
        " tanks' air, pH and temperature.",
    ),
    ("RatioHigh", "NitriteRatio", ">", STABLE_RATIO[1], _HIGH, 60): (
        "The nitrite ratio is high, so NO2 builds up in the anammox tanks.",
        "Increase the bypass. Check the bypass pump and the analysers.",
    ),
    ("AnammoxSlow", "AnammoxConversion", "<", 80, _HIGH, 60): (
        "The anammox culture has lost activity, or is overloaded: NH4 and NO2 pass it unused.",
        "Suspect polymer from the dewatering: cut its dose, bind it with sludge in the"
        " equalisation tank, and wash the carriers with nitrogen. Check the pH, temperature and"
        " DO. Keep the load low.",
    ),
    ("NitritationLow", "Nitritation", "<", USUAL_NITRITATION[0], _MEDIUM, 180): (
        "The nitritation tanks make too little nitrite.",
        "Check their air, pH and temperature, and whether the load has risen. If those are right,"
        " suspect BOD in the liquor.",
    ),
    ("NitritationHigh", "Nitritation", ">", USUAL_NITRITATION[1], _LOW, 360): (
        "The nitritation tanks leave too little NH4 to check the nitrite oxidisers.",
        "Reduce the air.",
    ),
    ("RemovalLow", "Removal", "<", 80, _LOW, 360): (
        "Nitrogen removal is under the design figure.",
        "Check the nitrite ratio and the nitrate yield, then the anammox pH, DO and temperature.",
    ),
    ("NitritationPHHigh", "NitritationPH", ">", 7.95, _MEDIUM, 30): (
        "The nitritation pH is high: nitritation has stopped for want of air, or caustic is"
        " overdosed.",
        "Check the blower first, then the caustic pump and the pH probe.",
    ),
    ("AdjustmentPHLow", "AdjustmentPH", "<", 7.15, _MEDIUM, 30): (
        "The adjustment tank's pH is low, so nitrous acid may inhibit anammox.",
        "Check the acid pump and the pH probe.",
    ),
    ("AdjustmentPHHigh", "AdjustmentPH", ">", 7.35, _MEDIUM, 30): (
        "The adjustment tank's pH is high.",
        "Check the acid stock, its pump and the pH probe.",
    ),
    ("NitritationCold", "NitritationTemperature", "<", 30, _MEDIUM, 60): (
        "The nitritation tanks are cold, which favours nitrate.",
        "Check the heat exchanger, and raise its setpoint.",
    ),
    ("FeedCold", "DistributionTemperature", "<", 29.5, _LOW, 60): (
        "The distribution tank is too cold for nitritation.",
        "Check the heat exchanger and its heat source.",
    ),
    ("TreatedNH4High", "TreatedNH4", ">", 0.15, _LOW, 120): (
        "NH4 in the treated water is high.",
        "If NO2 is high too, anammox is slowing: reduce the feed. If not, reduce the bypass.",
    ),
    ("TreatedNO3High", "TreatedNO3", ">", 0.25, _LOW, 180): (
        "NO3 in the treated water is higher than anammox alone explains.",
        "Check the nitritation tanks for nitrate, and reduce their air.",
    ),
}
# A line that runs in shifts passes these limits every day. They clear slowly, so as to ring once.
_SLOW = ("NitritationLow", "NitritationHigh", "NitrateForming", "RemovalLow", "AnammoxSlow")
_SLOW_OFF_DELAY_S = 12.0 * HOUR_S

_OF_NITRITATION = ("NoAir", "LiquorStrong", "NitritationPHLow", "NitritationDOHigh", "FeedCold")
_OF_RATIO = ("PumpFlowWrong", *_OF_NITRITATION, "FeedLimited", "NitritationLow", "BypassAtLimit")
_OF_EFFLUENT = ("AnammoxSlow", *_OF_RATIO, "RatioLow", "RatioHigh", "NitrateForming")
# The alarms under which each is listed, in place of being raised, with the root cause first.
_CAUSES = {
    **dict.fromkeys(("NitritationLow", "NitritationHigh"), ("PumpFlowWrong", *_OF_NITRITATION)),
    **dict.fromkeys(("RatioLow", "RatioHigh", "AdjustmentPHLow", "AdjustmentPHHigh"), _OF_RATIO),
    **dict.fromkeys(("TreatedNH4High", "TreatedNO2High", "TreatedNO3High"), _OF_EFFLUENT),
    **dict.fromkeys(("RemovalLow", "NitriteHigh"), _OF_EFFLUENT),
    # With no sound analyser this is the only word of inhibition, so nothing milder may hide it.
    "NitriteEstimatedHigh": ("FeedLimited",),
    **dict.fromkeys(("NitritationCold", "AnammoxCold"), ("FeedCold", "NoAir", "FeedLimited")),
    "NitritationPHHigh": ("NoAir", "PumpFlowWrong"),
    "LevelHigh": ("PumpFlowWrong", "FeedLimited"),
}
# The deadband and the span of a limit, by how its source's name ends. The rest are in mg/L.
_SCALES = {
    "PH": (0.03, (4, 11)),
    "Temperature": (0.3, (10, 50)),
    "DO": (0.05, (0, 10)),
    "Level": (5, (0, 110)),
    "Ratio": (0.03, (0, 5)),
    "Rise": (0.2, (1, 10)),
    "Share": (0.15, (0, 1)),
    "Nitritation": (0.01, (0, 1)),
    "Yield": (0.005, (0, 1)),
    "Conversion": (5, (0, 100)),
    "Removal": (1, (0, 100)),
}

_SUMMARY_S = 4 * HOUR_S
_USUAL_NH4_S = 2 * DAY_S
_DO_ERROR = 0.1  # in mg/L: a probe may read so much too little near zero
_LONG_STOP_S = 7 * DAY_S
_RESTORED_S = 2 * HOUR_S  # a shorter run of the pumps does not end a stop
_LONG_STOP = Alarm(
    "LongFeedStop",
    "The line has had no fresh liquor for a week, and its feed is stopped.",
    "Restore it soon: the cultures are known to recover from one to two weeks, no more. Beware of"
    " hydrogen sulphide at the anammox tanks, and of foam at the restart.",
    Severity.HIGH,
)
# A calculation, its key in the report, and its words in the journal.
_MEANS = (
    ("NitriteRatio", "nitrite_ratio", "NO2/NH4 {:.2f}"),
    ("Nitritation", "mean_nitritation", "nitritation {:.0%}"),
    ("Load", "load_kg_d", "load {:.3g} kg/d"),
    ("Removal", "removal_percent", "removal {:.1f}%"),
)


def _limit_alarms(line: LineConfig, stops_feed: bool) -> Iterator[Alarm]:
    """A line with a feed stop has that loop's alarm on SS, at that loop's limit."""
    for rows, gate in ((_ALWAYS, ""), (_WHILE_FED, "LineRunning")):
        for (name, source, side, value, severity, delay_min), texts in rows.items():
            if source.startswith("Treated"):
                value = min(round(value * line.nh4), 100 if source == "TreatedNO2" else 5000)
            scales = (scale for end, scale in _SCALES.items() if source.endswith(end))
            deadband, span = next(scales, (0.05 * value, (0, 5000)))
            off_delay_s = _SLOW_OFF_DELAY_S * (name in _SLOW)
            limit = Limit(source, value, side == ">", deadband, span, gate, off_delay_s)
            if not (stops_feed and name == "SolidsHigh"):
                yield Alarm(name, *texts, severity, delay_min * 60, limit, _CAUSES.get(name, ()))


class WatchState(Frozen):
    seconds: float = 0.0
    sums: Mapping[str, tuple[float, float]] = {}  # value × s, and s
    dry_s: float = 0.0
    fed_s: float = 0.0
    usual_nh4: Average = Average()


class Watch(Controller[WatchState]):
    """Decides nothing: it alarms, and sums up every few hours."""

    def __init__(self, line: LineConfig, stops_feed: bool) -> None:
        self._least_m3_d = IDLE_SHARE * line.flow_m3_d
        self.declaration = Declaration(
            "Watch",
            "The line's performance.",
            calculations=(
                Variable("AirShare", "The DO or the air flow, over its setpoint.", span=(0, 2)),
                Variable("StrengthRise", "The liquor's NH4, over its mean of late.", span=(0, 2)),
            ),
            alarms=(*_limit_alarms(line, stops_feed), _LONG_STOP),
            trends=(Trend("Removal", ("Removal",)), Trend("Solids", ("DistributionSS", "SSLimit"))),
            report={key: "mean" for _, key, _ in _MEANS},
        )

    def step(self, snapshot: Snapshot, state: WatchState) -> Outcome[WatchState]:
        dt_s, sums = snapshot.known_s, dict(state.sums)
        stopped, inflow = snapshot.good("FeedFlow") == 0, snapshot.good("Inflow")
        dry = stopped or (inflow is not None and inflow < self._least_m3_d)
        fed_s = 0.0 if dry else min(state.fed_s + dt_s, _RESTORED_S)
        dry_s = state.dry_s + snapshot.dt_s if dry else state.dry_s * (fed_s < _RESTORED_S)
        alarms = {_LONG_STOP.name: ""} if stopped and dry_s >= _LONG_STOP_S else {}
        for name, _, _ in _MEANS:
            if dt_s and (value := snapshot.good(name)) is not None:
                total, seconds = sums.get(name, (0.0, 0.0))
                sums[name] = total + value * dt_s, seconds + dt_s
        nh4, usual = snapshot.good("DistributionNH4"), state.usual_nh4
        rise = nh4 / usual.value if nh4 and usual.value > 1 else None
        usual = usual.plus(nh4, dt_s, _USUAL_NH4_S) if nh4 else usual
        values = {"AirShare": _air_share(snapshot), "StrengthRise": rise}
        state = WatchState(state.seconds + dt_s, sums, dry_s, fed_s, usual)
        if state.seconds < _SUMMARY_S:
            return Outcome(state, values, alarms=alarms)
        means = [(key, words, sums[n][0] / sums[n][1]) for n, key, words in _MEANS if n in sums]
        said = ", ".join(words.format(mean) for _, words, mean in means) or "nothing is known"
        state = state._replace(seconds=0.0, sums={})
        reason = f"Over the last {_SUMMARY_S / HOUR_S:g} hours: {said}."
        record = {key: mean for key, _, mean in means} or None
        return Outcome(state, values, reason=reason, record=record, alarms=alarms)


def _air_share(snapshot: Snapshot) -> float | None:
    air, asked = snapshot.good("NitritationAir"), snapshot.good(FLOW_OUTPUT)
    if air is not None and asked:
        return air / asked
    do, asked = snapshot.good("NitritationDO"), snapshot.good(DO_OUTPUT)
    return None if do is None or not asked else (do + _DO_ERROR) / (abs(asked) + _DO_ERROR)
