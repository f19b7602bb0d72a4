"""What the `demand` loop declares."""

from collections.abc import Collection

from supervisor.control.aeration import points as shared
from supervisor.control.aeration.config import AEROBIC_SPAN, NH4_SPAN, DemandConfig
from supervisor.control.aeration.request import AIR_DEMAND, AIR_REQUEST
from supervisor.control.aeration.roles import BLOWER, DO, NH4, NO3, do_threshold, phase_role
from supervisor.control.declare import AirLimits, Alarm, Declaration, Loop, Mode, Setting, Variable
from supervisor.control.inputs import TEMPERATURE
from supervisor.engineering.numbers import HOUR_S, clamp
from supervisor.model.catalog import Severity, Trend, UserRole

BY_TIMER, BY_DO, BY_NH4, BY_NH4_AND_NO3 = range(4)

_CALCULATIONS = (
    Variable(
        "DecidedBy",
        "What the air is decided by at present.",
        choices=("PLC's timer", "DO alone", "NH4 alone", "NH4 and NO3"),
    ),
    shared.CONDITION,
    Variable("LoadFactor", "By DO alone, the factor on the aerobic share for the present load."),
    Variable("OxygenUptake", "The oxygen that the sludge uses at DO 2.", "mg/L/h", (0, 60)),
    Variable("KLa", "Oxygen transfer with the air on, at 20 °C.", "1/h", (0, 15)),
    Variable("AerobicHours", "Aerobic time a day, as a running mean.", "h", (0, 24)),
)

_ALARMS = (
    Alarm(
        "UptakeFell",
        "The sludge's oxygen uptake has fallen suddenly.",
        "Look for an inhibitor or a loss of sludge, unless the inflow has stopped. Test NH4.",
        Severity.HIGH,
    ),
    Alarm(
        "KLaFell",
        "Oxygen transfer has been low for days.",
        "Check the diffusers for fouling, and the blower for wear, leaks or throttling.",
        Severity.LOW,
    ),
    Alarm(
        "NH4Doubted",
        "The NH4 analyser does not agree with the oxygen uptake, so DO alone decides the air.",
        "Test NH4. If the analyser is wrong, clean and calibrate it; if not, suspect inhibition.",
    ),
    Alarm(
        "NO3Doubted",
        "NO3 does not fall while the air is off, so it is not used to decide the air.",
        "Test NO3, and clean and calibrate the analyser. If it is right, check the mixer.",
        Severity.LOW,
    ),
    Alarm(
        "DOStaysLow",
        "The air runs, but the tank hardly becomes aerobic.",
        "Check the blower, the diffusers, the load and the DO probe. Test NH4.",
        delay_s=12.0 * HOUR_S,
    ),
    Alarm(
        "AirNotFollowing",
        "The blower does not follow the air request.",
        "Check the blower and its signal, and that the PLC is in remote.",
        Severity.HIGH,
    ),
)

_OF_WINDOW = (
    Variable("TimeRatio", "Aerobic over anoxic time in the rolling window.", span=(0, 5)),
    Variable("AerobicFraction", "The aerobic share of the rolling window.", span=(0, 1)),
    Variable("MeanNH4", "NH4 over the last hours.", "mg/L", (0, 15)),
    Variable("AerobicMinutes", "Aerobic time in the rolling window.", "min"),
    Variable("AnoxicMinutes", "Anoxic time in the rolling window.", "min"),
    Variable("UnknownMinutes", "Time without good DO in the rolling window.", "min"),
)

_OUT_OF_SEASON = Variable(
    "ExcessNH4", "The effluent's NH4, less the extra that a season allows.", "mg/L"
)


def declare(
    config: DemandConfig, react_min: float | None, mode: Mode, bound: Collection[str]
) -> Declaration:
    times: tuple[Variable, ...] = _OF_WINDOW
    if react_min:
        ratio = "Aerobic over anoxic time in the last react phase."
        air = "Time with the air on in the last react phase."
        times = (
            Variable("TimeRatio", ratio, span=(0, 5)),
            *shared.of_react_phases(react_min),
            Variable("AirMinutes", air, "min", (0, react_min)),
        )
    phase = (phase_role(react_min),) if react_min else ()
    nh4 = _OUT_OF_SEASON.name if config.seasons else "EndNH4" if react_min else "MeanNH4"
    high_mg_l = clamp(config.nh4_limit + 1, shared.HIGH_NH4_MG_L, NH4_SPAN[1])
    limits = AirLimits(60 * config.longest_off_min, config.plc_limits_off_time)
    return Declaration(
        "Demand",
        "Switches the air by the tank's demand.",
        roles=(DO, *phase, BLOWER, TEMPERATURE, NH4, NO3),
        calculations=(*times, *_CALCULATIONS, *([_OUT_OF_SEASON] if config.seasons else [])),
        settings=(
            Setting(
                "LeastAerobicHours",
                "The floor on aerobic time a day at 20 °C. It doubles by 10 °C.",
                "h",
                span=AEROBIC_SPAN,
                default=config.least_aerobic_h,
                rank=UserRole.engineer,
            ),
            Setting(
                "CleanKLa",
                "KLa with clean diffusers. With 0, the best that has been measured stands for it.",
                "1/h",
                span=(0, 100),
                default=0,
                rank=UserRole.engineer,
            ),
            do_threshold(config.do_threshold),
        ),
        alarms=(shared.ammonia_high(nh4, high_mg_l, batch=bool(react_min)), *_ALARMS),
        trends=(
            shared.DO_TREND,
            *shared.nitrogen_trends(bound),
            Trend("Oxygen uptake", ("OxygenUptake",)),
            Trend("Time ratio", ("TimeRatio",), stepped=True),
        ),
        loop=Loop((AIR_DEMAND,), (AIR_REQUEST,), mode, hold_s=0, main=True, air=limits),
        report={**shared.REPORT, "blower_starts": "sum"},
    )
