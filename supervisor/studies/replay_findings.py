"""What a logged record shows of its tank, what can be concluded from that, and what to do next."""

from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from supervisor.commissioning import sequence
from supervisor.engineering.numbers import DAY_MIN, DAY_S
from supervisor.studies.replay_advice import NH4_HIGH_MG_L, AirAdvice, Cycle
from supervisor.tables.log import Floats, Signals, TimeSeries

Kind = Literal["unknown", "continuous", "never anoxic", "never aerobic", "batch", "on/off"]

MOST_DAYS = 31  # an older timer says nothing of the air that the tank gets now
_NEARLY_ALWAYS = 0.97  # of the time. The rest may be a probe's cleaning, or a trip
_LONGEST_INTERVAL_MIN = 15
_LEAST_RISES_A_DAY = 3  # a day's load alone makes DO rise once or twice
_MOST_AEROBIC_SHARE = 0.8  # a tank that is aerobic for more of the time may well have steady air
_LEAST_FALL = 0.4  # DO loses this share of its range in an hour without air; load alone is slower
_LEAST_SETTLE_AND_DRAW_MIN = 60
_CHANGED = 0.15  # it is reported if the last week's air differs from the month's by this share
_AMPLE_DO_MG_L = 2.0  # more oxygen than this hardly speeds nitrification

_KINDS: dict[Kind, str] = {
    "unknown": "The record has less than a day of good DO, too little to show how the tank is run.",
    "continuous": "The air never stops: this is no on/off tank."
    " Its time ratio says nothing of how much air it needs.",
    "never anoxic": "DO rises and falls but never runs out: this is no on/off tank."
    " Any pauses in its air are too short to remove nitrate, or else the probe's zero is too high.",
    "never aerobic": "DO hardly ever rises."
    " Either the tank is short of air, or the probe is fouled or hangs far from the aerator.",
    "batch": "This is a batch tank, and only its react phases are judged.",
    "on/off": "This is an on/off tank: DO runs out between its periods of air.",
}
_NEXT_STEPS: dict[Kind, str] = {
    "unknown": "Log DO and the blower every minute for a week, and replay that.",
    "continuous": "Test the effluent's NH4 and NO3 with a kit. If NH4 is low and NO3 is high,"
    " ask the plant's engineer whether the tank may have pauses in its air.",
    "never anoxic": "Check the probe's zero, then test the effluent's NH4 and NO3 with a kit.",
    "never aerobic": "Clean and check the probe, then test the effluent's NH4 with a kit.",
}


class TankFindings(NamedTuple):
    """Measured over the record's last month. Shares are of the time with good readings."""

    kind: Kind
    air_is_logged: bool  # or else it is read from the rise of DO
    nh4: float | None  # the cycles' median, in mg/L
    air_h: float | None = None  # a day
    last_week_h: float | None = None
    machine_h: float | None = None  # a day, with each blower that runs counted
    ample_share: float = 0.0  # of the time with air, that in which DO is ample already
    aerobic_share: float = 0.0  # of the whole day
    may_settle: bool = False  # no phase is given, but the air rests as it does in a batch tank
    starts_s: Sequence[float] = ()  # of the air

    @property
    def has_time_ratio(self) -> bool:
        """The rule of the time ratio is for tanks in which DO runs out."""
        return self.kind not in ("continuous", "never anoxic")

    @property
    def nh4_is_high(self) -> bool:
        return self.nh4 is not None and self.nh4 > NH4_HIGH_MG_L


def is_too_seldom(do: TimeSeries) -> bool:
    """Whether a period of air may fall between two readings."""
    return do.usual_s > 60 * _LONGEST_INTERVAL_MIN and not do.on_change


def examine(signals: Signals, cycles: Sequence[Cycle], threshold: float) -> TankFindings:
    """`signals` may hold `Running`, the number of blowers that run."""
    series, end_s = signals["DO"], signals["DO"].seconds[-1]
    start_s = max(series.seconds[0], end_s - MOST_DAYS * DAY_S)
    seconds = np.arange(start_s, end_s, sequence.STEP_MIN * 60) + 1e-3
    cycles = [cycle for cycle in cycles if cycle.span[1] > start_s]
    do = series.at(seconds)
    known = ~np.isnan(do)
    measured = [cycle.nh4 for cycle in cycles if cycle.nh4 is not None]
    nh4 = median(measured) if measured else None
    logged = "Running" in signals
    running = signals["Running"].at(seconds) if logged else do
    days = np.count_nonzero(~np.isnan(do + running)) * sequence.STEP_MIN / DAY_MIN
    if days < _NEARLY_ALWAYS or not any(cycle.tally.known_s for cycle in cycles):
        return TankFindings("unknown", logged, nh4)

    aerobic_share = float(np.mean(do[known] > threshold + 1e-6))
    rising = sequence.air_from_do(series, seconds)
    if logged and np.nanmin(running) == np.nanmax(running) == 1:
        # If DO runs out again and again, the signal is stuck, or valves share out the air.
        rises_a_day = np.count_nonzero(np.diff(rising) == 1) / days
        logged = bool(aerobic_share > _MOST_AEROBIC_SHARE or rises_a_day < _LEAST_RISES_A_DAY)
    running = running if logged else rising
    air = np.sign(running)
    starts_s = seconds[1:][np.diff(air) == 1]
    kind: Kind = "batch" if "Phase" in signals else "on/off"
    if logged and np.nanmean(air) > _NEARLY_ALWAYS:
        kind = "continuous"
    elif aerobic_share < 1 - _NEARLY_ALWAYS:
        kind = "never aerobic"
    elif not logged and _is_steady(do, aerobic_share, len(starts_s) / days):
        kind = "continuous"
        air = running = np.where(known, 1.0, np.nan)
    elif aerobic_share > _NEARLY_ALWAYS:
        kind = "never anoxic"
    week = air[-round(7 * DAY_MIN / sequence.STEP_MIN) :]

    def hours(values: Floats) -> float | None:
        rises_show = kind in ("on/off", "batch") and not is_too_seldom(series)
        can_tell = logged or rises_show or kind == "continuous"
        return 24 * float(np.nanmean(values)) if can_tell and not np.isnan(values).all() else None

    ample = np.count_nonzero((do > _AMPLE_DO_MG_L) & (air == 1))
    return TankFindings(
        kind,
        logged,
        nh4,
        air_h=hours(air),
        last_week_h=hours(week),
        machine_h=hours(running),
        ample_share=ample / max(np.nansum(air[known]), 1),
        aerobic_share=aerobic_share,
        may_settle=kind == "on/off" and _rests_to_settle(week),
        starts_s=starts_s.tolist(),
    )


def _is_steady(do: Floats, aerobic_share: float, rises_a_day: float) -> bool:
    """Whether DO moves as it does under air that never stops, when only the load moves it."""
    low, high = np.nanquantile(do, (0.02, 0.98))
    if aerobic_share > _NEARLY_ALWAYS:  # a pause of any length takes DO well down
        return bool(2 * low > high or rises_a_day < _LEAST_RISES_A_DAY)
    hour = round(60 / sequence.STEP_MIN)
    fall = np.nanquantile(do[:-hour] - do[hour:], 0.99)
    is_daily = 0.4 < rises_a_day < _LEAST_RISES_A_DAY  # a probe with no rise at all may be dead
    return bool(is_daily and fall < _LEAST_FALL * (high - low))


def _rests_to_settle(air: Floats) -> bool:
    reacting = sequence.between_long_pauses(air, sequence.timer_of(air, sequence.DO_SLACK_MIN))
    rests = [] if reacting is None else [run for run in sequence.periods(reacting) if not run.value]
    return bool(rests) and min(run.minutes for run in rests) >= _LEAST_SETTLE_AND_DRAW_MIN


def conclusions(tank: TankFindings, cycles: Sequence[Cycle]) -> list[str]:
    """The weightiest first."""
    said = [_KINDS[tank.kind]]
    if tank.nh4_is_high:
        said.insert(0, f"NH4 is high, at about {tank.nh4:.1f} mg/L: do not cut the air.")
    elif tank.kind == "unknown" and {cycle.tally.fraction for cycle in cycles} - {None} == {1}:
        said.append("DO never runs out in it, so the air may never stop.")
    elif tank.kind in ("unknown", "batch", "on/off") and cycles:
        said.append(_verdict(Counter(cycle.verdict for cycle in cycles)))
    if tank.air_h and tank.last_week_h and abs(tank.last_week_h / tank.air_h - 1) > _CHANGED:
        said.append(
            f"The air averaged {tank.air_h:.1f} h a day, but {tank.last_week_h:.1f} h in the last"
            " week. Replay only the time since it changed."
        )
    if tank.may_settle:
        said.append(
            "The air also rests for long, as while a batch settles."
            " If this is a batch tank, replay it with its phase, or the time ratio is too low."
        )
    if tank.nh4 is None:
        said.append("DO alone cannot show whether the ammonium is removed. Test it before any cut.")
    return said


def _verdict(counts: Counter[AirAdvice]) -> str:
    more, same, less = counts[AirAdvice.MORE], counts[AirAdvice.SAME], counts[AirAdvice.LESS]
    judged = more + same + less + counts[AirAdvice.HELD]
    if not judged:
        return "No cycle has enough good DO readings for advice."
    if 2 * less > judged > 10 * more:
        return "In most cycles the tank could have done with less air."
    if 2 * more > judged > 10 * less:
        return "In most cycles the tank needed more air."
    if 2 * same > judged:
        return "In most cycles the air was about right."
    return "The need for air changed from cycle to cycle, which a fixed timer cannot follow."


def next_step(tank: TankFindings) -> str:
    if tank.nh4_is_high:
        mend = "If it is high, give more air, and look at the sludge age."
        if tank.kind == "continuous" and tank.ample_share > 0.5:
            mend = "DO is ample, so look at the sludge age, the pH and the load."
        return "Confirm the NH4 with a test kit. " + mend
    return _NEXT_STEPS.get(
        tank.kind,
        "Test the effluent's NH4 and NO3 with a kit each week, and let nitropilot advise the timer"
        " from the results. That needs no wiring.",
    )
