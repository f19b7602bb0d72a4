"""How much aerobic time the tank needs: by the analysers, by the test results, and by the floor."""

from drivers.frozen import Frozen
from drivers.reading import MAINTENANCE
from supervisor.control.aeration.config import DemandConfig
from supervisor.control.aeration.oxygen import USUAL_CELSIUS
from supervisor.control.aeration.react import DRAW
from supervisor.control.aeration.steering import NH4_OFFSET, WANTED_SHARE
from supervisor.control.aeration.targets import Targets, targets_of
from supervisor.control.aeration.timer import PinTimer, time_of_day_s
from supervisor.control.controller import Snapshot
from supervisor.control.declare import AUTO
from supervisor.control.demand import rules
from supervisor.control.demand.analysers import NH4Check, NO3Check
from supervisor.control.demand.rules import Moment, Situation
from supervisor.control.demand.share import Load, TimerCopy
from supervisor.control.demand.sludge import Sludge
from supervisor.control.filters import Average
from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp

# The aerobic time that is owed stays within these limits; it is negative when the tank is ahead.
# A shortfall against the share is soon written off, but one against the floor is kept for hours.
_SHARE_DUE_S, _FLOOR_DUE_S = (-HOUR_S, 1500.0), (-HOUR_S / 2, 3 * HOUR_S)
# A burst ends this far ahead of its share. Longer bursts spare the blower, and shorter ones air.
_AHEAD_S = 330.0
# With a floor above these hours, a ditch gets longer bursts of air and not more of them.
_USUAL_FLOOR_H, _MOST_AHEAD_S = 3.0, 1500.0
# The share rises through React by this fraction of its mean. A filled batch holds all its NH4 at
# the start, so it gets its air early. One that fills all the time gets it late, to end with little.
_LEAN_AFTER_FILL, _LEAN_WITH_INFLOW = -0.5, 0.9
# The share follows the load to this power. It is lower in a batch, whose cycle also moves the air.
_LOAD_GAIN, _LOAD_GAIN_IN_BATCH = 1.1, 0.5
# The load factor is at least this while inhibition is suspected or the NH4 analyser is in doubt.
_WARY_FACTOR = 1.15

_FLOOR_PER_DEGREE = 1.072  # the nitrifiers' growth halves in ten degrees
_FLOOR_WEIGHT_OF_AIR = 0.5  # air that raises no DO at the probe still reaches some of the sludge
_LEAST_REACTING = 0.25  # the floor's hours are spread over at least this share of the day
_REACTING_MEMORY_S = 3 * DAY_S  # several cycles, however long they are
_USUAL_REACTING = Average(0.6, DAY_S / 2)  # a common SBR's share of the day, until it is measured
_LEAST_LIMIT_MG_L = 1.5  # however much NH4 flows in after React, its end aims no lower
_DRAWS_MEMORY_S = 3 * HOUR_S  # of drawing, which is the last few cycles

_USUAL_LOAD, _NO_TIMER = Load(), TimerCopy()


class Needs(Frozen):
    """How much aerobic time the tank is owed, and whether its analysers are believed."""

    nitrifying: bool = False
    due_s: float = 0.0
    nh4: NH4Check = NH4Check()
    no3: NO3Check = NO3Check()
    reacting: Average = _USUAL_REACTING  # the share of the day
    added_nh4: Average = Average()  # between the end of React and the draw
    load: Load = Load()
    timer: TimerCopy = TimerCopy()
    timer_too_short: bool = False  # the plant's own timer has failed to keep the floor


def analysers_in_use(needs: Needs, snapshot: Snapshot) -> tuple[float | None, float | None]:
    nh4 = None if needs.nh4.doubt else snapshot.good("NH4")
    if nh4 is None:
        return None, None
    no3 = snapshot.good("NO3") if needs.no3.usable else None
    return nh4 + (snapshot.good(NH4_OFFSET) or 0.0), no3


def awaits_result(needs: Needs, snapshot: Snapshot, mixer: bool) -> bool:
    """Whether to leave the air to the PLC, so that the first result judges its real timer."""
    if "LabNH4" not in snapshot.results or needs.timer_too_short:
        return False
    # Without a mixer, the timer's aerobic time can be measured only with the blower's signal.
    return (mixer or "Blower" in snapshot.readings) and snapshot.good(WANTED_SHARE) is None


def between_phases(needs: Needs, snapshot: Snapshot, end_nh4: float | None, idle: bool) -> Needs:
    added, dt_s = needs.added_nh4, snapshot.known_s
    nh4 = None if needs.nh4.doubt else snapshot.good("NH4")
    if snapshot.good("Phase") == DRAW and nh4 is not None and end_nh4 is not None:
        added = added.plus(max(nh4 - end_nh4, 0.0), dt_s, _DRAWS_MEMORY_S)
    # A tank that stands idle has no load, so that time calls for no more air afterward.
    reacting = needs.reacting.plus(0.0, 0.0 if idle else dt_s, _REACTING_MEMORY_S)
    no3 = needs.no3.interrupted()
    return needs._replace(
        nitrifying=False, no3=no3, reacting=reacting, added_nh4=added, timer=_NO_TIMER
    )


def while_reacting(
    needs: Needs, snapshot: Snapshot, config: DemandConfig, sludge: Sludge, now: Moment
) -> tuple[Needs, Situation]:
    """The analyser decides if it can, else the share from test results, else the plant's timer."""
    progress, nh4, dt_s = now.progress, now.nh4, snapshot.known_s
    floor_h, reacting = snapshot.settings["LeastAerobicHours"], needs.reacting
    floor = floor_h / 24
    if sludge.celsius < USUAL_CELSIUS:
        floor *= _FLOOR_PER_DEGREE ** (USUAL_CELSIUS - sludge.celsius)
    if progress:
        reacting = reacting.plus(1.0, dt_s, _REACTING_MEMORY_S)
        floor = max(floor / max(reacting.value, _LEAST_REACTING), progress.least_share)

    band, share, nitrifying, timer_on = None, None, False, None
    load, timer = _USUAL_LOAD, _NO_TIMER
    if nh4 is not None:
        band = _band(now, targets_of(snapshot, config), needs.added_nh4.value)
        nitrifying = rules.is_nitrifying(needs.nitrifying, nh4, now.do, band)
    elif (share := snapshot.good(WANTED_SHARE)) is not None:
        load = _load(needs, snapshot, sludge, now)
        share = max(share * load.factor, floor)
    elif own := config.timer:
        clock_s = progress.gone_s if progress else snapshot.t_s
        if isinstance(own, PinTimer):
            clock_s = time_of_day_s(snapshot.utc_s, snapshot.zone)
        timer = needs.timer if snapshot.mode is AUTO else timer
        timer = timer.after(own, clock_s, now.do, now.air, dt_s)
        timer_on = timer.wants_air

    if share is None:
        given = 1.0 if now.aerobic else max(now.weight, _FLOOR_WEIGHT_OF_AIR * now.air)
        due_s = clamp(needs.due_s + (floor - given) * dt_s, *_FLOOR_DUE_S)
    else:
        lean = _LEAN_AFTER_FILL if sludge.fills else _LEAN_WITH_INFLOW
        wanted = share * (1 + lean * (progress.done - 0.5)) if progress else share
        due_s = clamp(needs.due_s + (wanted - now.weight) * dt_s, *_SHARE_DUE_S)
        share = min(share, 1.0)
    ahead_s = _AHEAD_S
    if floor_h > _USUAL_FLOOR_H and not progress and (share is None or share <= floor):
        ahead_s = min(_AHEAD_S * floor_h / _USUAL_FLOOR_H, _MOST_AHEAD_S)
    most_due_s = _FLOOR_DUE_S[0] if needs.timer_too_short else HOUR_S
    needs = needs._replace(
        nitrifying=nitrifying,
        due_s=due_s,
        reacting=reacting,
        load=load,
        timer=timer,
        timer_too_short=timer_on is not None and due_s > most_due_s,
    )
    return needs, Situation(now, band, nitrifying, share, timer_on, due_s, ahead_s)


def _load(needs: Needs, snapshot: Snapshot, sludge: Sludge, now: Moment) -> Load:
    load, gain = _USUAL_LOAD, _LOAD_GAIN_IN_BATCH if now.progress else _LOAD_GAIN
    if snapshot.mode is AUTO:
        load = needs.load.after(now.air, now.weight, snapshot.known_s, gain)
    if needs.nh4.doubt or sludge.inhibition.fell_from is not None:
        return load._replace(factor=max(load.factor, _WARY_FACTOR))
    return load


def _band(now: Moment, targets: Targets, added_nh4: float) -> rules.Band:
    if added_nh4:
        limit = max(targets.nh4_limit - added_nh4, min(targets.nh4_limit, _LEAST_LIMIT_MG_L))
        targets = Targets(min(targets.nh4_target, limit), limit, targets.air_saving)
    left_s = max(now.progress.left_s, 0.0) if now.progress else None
    return rules.nh4_band(rules.ASSUMED_NO3_MG_L if now.no3 is None else now.no3, targets, left_s)


def checked(
    needs: Needs, snapshot: Snapshot, sludge: Sludge, anoxic: bool, active_s: float
) -> Needs:
    """Judges the analysers. `active_s` is the step's time in which the sludge had oxygen to use."""
    nh4_check, no3_check, readings, dt_s = needs.nh4, needs.no3, snapshot.readings, snapshot.known_s
    if "NH4" in readings:
        # The check runs only in Auto: a generous timer may truly keep NH4 at zero all day.
        if snapshot.mode is not AUTO or readings["NH4"].status is MAINTENANCE:
            nh4_check = NH4Check()
        elif (nh4 := snapshot.good("NH4")) is not None:
            over_usual = sludge.uptake.over_usual(snapshot.t_s)
            nh4_check = nh4_check.after(nh4, over_usual, snapshot.t_s, dt_s, active_s)
    if "NO3" in readings:
        if readings["NO3"].status is MAINTENANCE:
            no3_check = NO3Check()
        elif (no3 := snapshot.good("NO3")) is not None:
            no3_check = no3_check.after(no3, anoxic, dt_s)
    return needs._replace(nh4=nh4_check, no3=no3_check)
