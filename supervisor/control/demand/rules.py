"""When the air starts and stops. Each rule gives its reason, or "" if it does not apply."""

from drivers.frozen import Frozen
from supervisor.control.aeration.targets import Targets
from supervisor.control.demand.share import Progress
from supervisor.engineering.numbers import HOUR_S, clamp

# NH4 is worth removing only while there is not much nitrate to add it to, so the levels at which
# the air stops and starts both rise with NO3.
_STOP_MG_L, _STOP_PER_NO3 = 0.8, 1.3
_START_MG_L, _START_PER_NO3 = 1.0, 2.5
_STOP_SHARE_OF_LIMIT = 0.65  # the air starts by nh4_limit, and stops by this share of it
ASSUMED_NO3_MG_L = 0.9  # what a well run tank holds
# A batch may hold NH4 until its discharge is near, so both levels shrink to this share at the end
# of React. A continuous tank discharges all the time, so its levels lie between those extremes.
_FINAL_SCALE, _FINAL_S = 0.14, 140 * 60.0
_CONTINUOUS_SCALE = 0.63
_SLOW_NITRIFICATION_MG_L_H = 3.0  # even a cold batch can still remove NH4 this fast
# For each mg/L of DO, the reading of NH4 goes on falling by this much after the air has stopped.
_NH4_PER_DO = 0.12

# Above this DO, air mostly escapes. The more NH4 is left, the higher DO may go before a pause.
_PAUSE_DO_MG_L, _PAUSE_DO_PER_NH4, _HIGHEST_DO_MG_L = 4.0, 0.6, 6.0
_USUAL_SAVING = 0.5  # the `air_saving` that those figures are for
_RESUME_DO_MG_L = 1.5  # the nitrifiers begin to slow down here


class Band(Frozen):
    """Nitrification starts when NH4 is above `start`, and goes on until it is down to `stop`."""

    stop: float
    start: float
    air_saving: float


def nh4_band(no3: float, targets: Targets, left_s: float | None) -> Band:
    """`left_s` is the rest of the react phase, or None in a tank without phases."""
    scale, no3 = _CONTINUOUS_SCALE, no3 if no3 > 0.0 else 0.0
    if left_s is not None:
        scale = _FINAL_SCALE + (1 - _FINAL_SCALE) * clamp(left_s / _FINAL_S, 0.0, 1.0)
        limit = targets.nh4_limit + _SLOW_NITRIFICATION_MG_L_H * left_s / HOUR_S
        targets = Targets(targets.nh4_target, limit, targets.air_saving)
    stop = targets.aim(scale * (_STOP_MG_L + _STOP_PER_NO3 * no3), _STOP_SHARE_OF_LIMIT)
    start = targets.aim(scale * (_START_MG_L + _START_PER_NO3 * no3), 1.0)
    return Band(stop, start, targets.air_saving)


class Moment(Frozen):
    """A reacting tank in one step."""

    do: float
    nh4: float | None  # NH4 and NO3 are None while their analysers are not in use
    no3: float | None
    air: bool
    aerobic: bool
    weight: float  # how much a second of it counts as aerobic time
    progress: Progress | None  # None in a tank without phases


class Situation(Frozen):
    """What the rules go by. The air is decided by the analyser, or the share, or the timer."""

    tank: Moment
    band: Band | None
    nitrifying: bool
    share: float | None  # the aerobic share, while that decides
    timer_on: bool | None  # what the plant's own timer wants, while that decides
    due_s: float  # the aerobic time that is owed, to the share or else to the floor
    ahead_s: float  # a burst goes on until it has given this much more


def is_nitrifying(was: bool, nh4: float, do: float, band: Band) -> bool:
    return nh4 - _NH4_PER_DO * do > (band.stop if was else band.start)


def why_start(now: Situation) -> str:
    if now.timer_on:
        return "Air on: as on the plant's own timer, until a test result shows what the tank needs."
    if now.tank.do >= _RESUME_DO_MG_L:
        return ""
    if now.band and now.nitrifying:
        nh4, stop = now.tank.nh4, now.band.stop
        return f"Air on: NH4 is {nh4:.1f} mg/L, and should come down to {stop:.1f}."
    if now.due_s <= 0:
        return ""
    if now.share is None:
        return "Air on: the nitrifiers need their least aerobic time."
    return f"Air on: the tank should be aerobic for {now.share:.0%} of the time."


def why_stop(now: Situation) -> str:
    if now.timer_on or now.nitrifying or now.due_s > -now.ahead_s:
        return ""
    if now.tank.nh4 is not None:
        return f"Air off: NH4 is down to {now.tank.nh4:.1f} mg/L."
    if now.share is not None:
        return f"Air off: the tank has had its aerobic share of {now.share:.0%}."
    return "Air off: as on the plant's own timer, until a test result shows what the tank needs."


def why_pause(now: Situation) -> str:
    pause_do = _HIGHEST_DO_MG_L
    if now.tank.nh4 is not None and now.band:
        # Oxygen dissolves faster at a low DO, which saves air, but nitrifiers work more slowly.
        behind = max(now.tank.nh4 - _NH4_PER_DO * now.tank.do - now.band.stop, 0.0)
        usual = _PAUSE_DO_MG_L * (1 + _USUAL_SAVING - now.band.air_saving)
        pause_do = min(usual + _PAUSE_DO_PER_NH4 * behind, pause_do)
    if now.tank.do < pause_do or now.timer_on:
        return ""
    return f"Air off: DO is {now.tank.do:.1f} mg/L, which is enough for now."
