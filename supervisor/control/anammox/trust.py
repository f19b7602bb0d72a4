"""What control does without, given the suspects, and what the operator is told of them.

Doing without an instrument costs little, but a false alarm costs the operator a visit. So a suspect
is left out at once, and is named only when the balances have stayed out for longer than a real
change takes to pass through the line.
"""

from collections.abc import Collection

from supervisor.control.anammox.analysers import Analysers
from supervisor.control.anammox.flows import PUMP_OF, RETURN_METER, Pumping
from supervisor.control.anammox.roles import GAUGES, MEASURED, METERED, UPSTREAM
from supervisor.control.reconcile import Verdict

# How long before one suspect is named, or several, or a flow's, in retentions of the lag.
_NAMING_LAGS, _NAMING_SEVERAL_LAGS, _NAMING_FLOW_LAGS = 1.75, 3.0, 0.75
# A pump that stands this long has tripped. Without dilution, NO2 poisons the culture in minutes.
_TRIP_S = {**dict.fromkeys(METERED, 330.0), RETURN_METER: 45.0}
PUMP_AGREES = 0.07  # a meter agrees with its pump to within this share of the flow
_SHORT = 0.2  # of a pump's flow: more than a sound pump strays
_PLAINLY_WRONG = 0.4  # of a pump's flow: more than any tolerance, even of an on/off pump
_WEAK = {
    "BypassPump": "the bypass pump gives a wrong flow",
    "FeedPump": "the nitritation feed pump gives a wrong flow",
    "DilutionPump": "the dilution pump gives a wrong flow",
}


def upheld(old: Verdict, new: Verdict) -> Verdict:
    """A faulty instrument stays named while another pump is wrong: two faults may mimic a third."""
    named = culprit(old)
    if named and any(abs(new.strayed(meter)) > _SHORT for meter in PUMP_OF if meter != named):
        return new._replace(suspects=old.suspects, out_lags=old.out_lags)
    return new


def left_out(verdict: Verdict, shown: Analysers, before: tuple[str, ...]) -> tuple[str, ...]:
    """The analysers and gauges that control does without."""
    suspects = verdict.suspects
    if set(GAUGES) <= set(suspects):
        # Too much feed only empties the tank, but too little spills. So go by the higher gauge.
        return GAUGES[:1] if verdict.strayed("tank") < 0 else GAUGES[1:]
    if named := culprit(verdict):
        return (named,)
    if not (shown.adjusted and shown.treated):
        # With fewer than three sets of analysers none is outvoted, but one that was stays so.
        return tuple(name for name in before if name in suspects and name in MEASURED)
    if any(name in _WEAK for name in suspects):
        return ()
    # Feedback mends an error upstream, so in a tie the adjustment tank is believed.
    others = tuple(name for name in suspects if name not in (*MEASURED, *PUMP_OF))
    return others or tuple(name for name in reversed(MEASURED) if name in suspects)


def pump_suspected(verdict: Verdict, meter: str) -> bool:
    """Whether the pump behind this meter may be at fault.

    A second fault fits no single suspect, but a meter far from its setpoint is plain by itself.
    """
    unexplained = abs(verdict.strayed(meter)) > _PLAINLY_WRONG and meter not in verdict.suspects
    return unexplained or PUMP_OF[meter] in verdict.suspects


def believed_meters(verdict: Verdict, pumping: Pumping, shown: Analysers, gauged: bool) -> set[str]:
    """The meters that control goes by. For the other pumps it goes by the setpoint."""
    believed, lasting = set(), verdict.out_lags > _NAMING_LAGS
    for meter, pump in pumping.pumps.items():
        meter_lies, pump_fails = meter in verdict.suspects, pump_suspected(verdict, meter)
        # In a tie, the meter is believed if nothing else would show a true fault in time.
        unseen_stop = pump.stopped() and (lasting or not gauged)
        urgent = meter == RETURN_METER or unseen_stop or not shown.adjusted
        if (pump_fails and urgent) if meter_lies else (pump_fails or pump.stopped() or urgent):
            believed.add(meter)
    return believed


def tripped_pump(verdict: Verdict, pumping: Pumping, believed: Collection[str]) -> str:
    for meter in pumping.commanded:
        # If both feed pumps stand, the PLC has stopped the feed, and neither has tripped.
        strays = meter == RETURN_METER or verdict.strayed(meter) < -_SHORT
        if meter in believed and strays and pumping.pumps[meter].stopped(_TRIP_S[meter]):
            return PUMP_OF[meter]
    return ""


def pump_finding(verdict: Verdict, pumping: Pumping, tripped: str) -> str:
    """The particulars of `PumpFlowWrong`, or nothing."""
    for meter, name in PUMP_OF.items():
        pump, suspects = pumping.pumps[meter], verdict.suspects
        strays = pump_suspected(verdict, meter) and abs(verdict.strayed(meter)) > PUMP_AGREES
        unasked = pumping.said_to_stand and meter in METERED and pumping.expected[meter]
        if pump.metered is None:
            if suspects == (name,) and verdict.out_lags >= _NAMING_FLOW_LAGS:
                return _WEAK[name]
        elif unasked and not pump.standing_s and pump.metered > 0.15 * pumping.design_m3_d:
            return f"{meter} is {pump.metered:.3g} m3/d, not 0, so FeedRunning is not believed"
        elif name == tripped or strays:
            said = f"{meter} is {round(pump.metered, 3):.3g} m3/d, not {pump.asked or 0:.3g}"
            if meter in suspects or name not in (*suspects, tripped):
                return f"{said}: {_WEAK[name]}, or that meter is wrong"
            return f"{said}: {_WEAK[name]}"
    return ""


def culprit(verdict: Verdict) -> str:
    """The one instrument that has been outvoted for long enough to be called faulty."""
    name, *others = verdict.suspects or ("",)
    wait = _NAMING_FLOW_LAGS if name in PUMP_OF else _NAMING_LAGS
    return name if not others and name not in _WEAK and verdict.out_lags >= wait else ""


def instrument_finding(verdict: Verdict, bound: Collection[str]) -> str:
    """The particulars of `AnalysersDisagree`, or nothing."""
    suspects, named = verdict.suspects, culprit(verdict)
    gauges = set(GAUGES) <= set(suspects)
    if any(name in PUMP_OF or (len(suspects) == 1 and name not in bound) for name in suspects):
        return ""  # a meter, a pump or true nitrate, each of which has its own alarm
    if not named and verdict.out_lags < (_NAMING_FLOW_LAGS if gauges else _NAMING_SEVERAL_LAGS):
        return ""
    names = ", ".join(suspects)
    if named in MEASURED:
        return f"suspect the adjustment tank's analyser {named}"
    if suspects and all(name in (*UPSTREAM, *_WEAK) for name in suspects):
        return f"suspect those upstream ({names})"
    if suspects and all(name.startswith("Treated") for name in suspects):
        return f"the treated water shows what nothing else bears out ({names})"
    return f"it cannot tell which is wrong ({names})" if names else "no one fault explains it"
