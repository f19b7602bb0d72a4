"""The instruments of a line, with their default checks. A line binds those that it has."""

from collections.abc import Collection
from functools import partial

from supervisor.control.anammox.config import LineConfig
from supervisor.control.checks import Checks
from supervisor.control.declare import Role

BYPASS, FEED, COMMIT = "BypassFlowSetpoint", "NitritationFeedSetpoint", "SplitCommit"
WEIR = "BypassFractionSetpoint"
MEASURED = ("AdjustmentNH4", "AdjustmentNO2")
ESTIMATED = ("DistributionNH4", "NitritationNH4")
METERED = ("BypassFlow", "NitritationFeed")
TREATED = ("TreatedNH4", "TreatedNO2", "TreatedNO3")
UPSTREAM = (*ESTIMATED, "NitritationNO2", "NitritationNO3")
NITROGEN = (*UPSTREAM, *MEASURED, *TREATED)
GAUGES = ("Inflow", "DistributionLevel")
DEAD_GAUGE = 1.0  # in %: the pumps stop well above this, so a gauge that shows less has failed
DROPPABLE = ("Nothing", *GAUGES, *NITROGEN, *METERED, "DilutionFlow")
PUMPS = ("Nothing", "BypassPump", "FeedPump", "DilutionPump")

_checks = partial(Checks, spike_min=5, spike_is_hold=True)
_PH = _checks(min=4, max=11, spike=0.5, flat_min=720)
_TEMPERATURE = _checks(min=1, max=55, spike=4, flat_min=1440)
_DO = _checks(min=-0.5, max=15, spike=2, flat_min=720, rest_below=0.3)
_LEVEL = _checks(min=-5, max=110, spike=20, flat_min=1440, rest_below=1)
_SS = _checks(min=-5, max=10_000, spike=50, flat_min=720, rest_below=1)
# The rest of these two kinds of check scales with the line.
_analyser_checks = partial(_checks, min=-5, hold_min=90, flat_min=360, rest_below=1)
_meter_checks = partial(_checks, spike_min=2, flat_min=720)


def instruments(line: LineConfig, *names: str, moving: Collection[str] = ()) -> tuple[Role, ...]:
    """The named roles, or all of them. Their checks scale with the line.

    Any but the `moving` ones may stay the same while the line is not fed.
    """

    def role(name: str, text: str, units: str, span: tuple[float, float], checks: Checks) -> Role:
        probe = partial(Role, name, text, units, span, required=False, checks=checks)
        sampling = checks.hold_min is not None or checks is _SS
        return probe(analyser=sampling, still_without="" if name in moving else "FeedFlow")

    def analyser(name: str, text: str, share: float) -> Role:
        top = share * line.nh4
        spike_min = 35 if share > 0.25 else 45  # near zero, only a calibration's standard shows
        checks = _analyser_checks(max=3 * line.nh4, spike=top / 8, spike_min=spike_min)
        return role(name, text, "mg/L", (0, round(top)), checks)

    def meter(name: str, text: str, most: float = 2) -> Role:
        flow = line.flow_m3_d
        spike = flow / 2 if name == "Inflow" else None  # a pump may switch on and off
        low, high = -0.05 * flow, 5 * most * flow
        checks = _meter_checks(min=low, max=high, spike=spike, rest_below=0.02 * flow)
        return role(name, text, "m3/d", (0, most * flow), checks)

    every = (
        role("PretreatmentDO", "DO in the pretreatment tank.", "mg/L", (0, 8), _DO),
        role("PretreatmentPH", "pH in the pretreatment tank.", "pH", (5, 10), _PH),
        meter("Inflow", "Liquor arriving at the distribution tank."),
        role("DistributionLevel", "The level of the distribution tank.", "%", (0, 100), _LEVEL),
        analyser("DistributionNH4", "NH4-N in the distribution tank.", 2),
        role("DistributionSS", "Solids in the distribution tank.", "mg/L", (0, 200), _SS),
        role("DistributionTemperature", "In the distribution tank.", "°C", (20, 45), _TEMPERATURE),
        meter("BypassFlow", "The flow past the nitritation tanks."),
        meter("NitritationFeed", "The flow to the nitritation tanks."),
        Role("FeedRunning", "True while the PLC feeds the line.", boolean=True, required=False),
        Role("NitritationAir", "The air flow to the nitritation tanks.", "m3/h", required=False),
        role("NitritationDO", "DO in the nitritation tanks.", "mg/L", (0, 4), _DO),
        role("NitritationPH", "pH in the nitritation tanks.", "pH", (6.5, 8.5), _PH),
        role("NitritationTemperature", "In the nitritation tanks.", "°C", (20, 45), _TEMPERATURE),
        analyser("NitritationNH4", "NH4-N in the nitritation tanks.", 0.5),
        analyser("NitritationNO2", "NO2-N in the nitritation tanks.", 1.5),
        analyser("NitritationNO3", "NO3-N in the nitritation tanks.", 0.25),
        analyser("AdjustmentNH4", "NH4-N in the adjustment tank.", 0.6),
        analyser("AdjustmentNO2", "NO2-N in the adjustment tank.", 0.6),
        role("AdjustmentPH", "pH in the adjustment tank.", "pH", (6.5, 8.5), _PH),
        role("AdjustmentDO", "DO in the adjustment tank.", "mg/L", (0, 1), _DO),
        meter("DilutionFlow", "Treated water returned to the adjustment tank.", 3),
        role("AnammoxPH", "pH in the anammox tanks.", "pH", (6.5, 8.5), _PH),
        role("AnammoxTemperature", "In the anammox tanks.", "°C", (20, 45), _TEMPERATURE),
        analyser("TreatedNH4", "NH4-N in the treated water.", 0.25),
        analyser("TreatedNO2", "NO2-N in the treated water.", 0.25),
        analyser("TreatedNO3", "NO3-N in the treated water.", 0.25),
    )
    return tuple(each for each in every if each.name in names or not names)
