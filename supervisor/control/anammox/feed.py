"""The total feed: as even as the distribution tank allows, and no less than keeps it from spilling.

The tank's volume is learnt from its level. A small one leaves no slack, so the feed follows the
inflow. A large one takes up batches, and the feed stays near their mean.
"""

from drivers.frozen import Frozen
from supervisor.control.anammox.analysers import trusted
from supervisor.control.anammox.config import IDLE_SHARE
from supervisor.control.anammox.roles import DEAD_GAUGE
from supervisor.control.controller import Snapshot
from supervisor.control.declare import Rate, Setpoint, Variable
from supervisor.control.filters import lag
from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp

_INFLOW_FILTER_S = 0.1 * HOUR_S
_LEVEL_FILTER_S = 600.0
_MEAN_S = 3 * DAY_S
_LEVEL_RESET_S = 3 * HOUR_S
# Levels are in %. Within the band the level floats, so the feed does not chase every ripple.
_LEVEL_BAND = (30.0, 60.0)
_LEVEL_GAIN = 0.0125  # design flows for each % beyond it
# Feeding too little spills liquor untreated, so a gauge that reads low has little say.
_MOST_LEVEL_CUT = 0.1
_BLIND_MARGIN = 1.05  # while the gauge is out, in case the inflow meter reads low
_EMPTY, _FULL = 15.0, 85.0
_EMPTYING_D = 5 / 24  # the tank is never allowed to empty sooner than this
_LEAST_FILLING_S = 2 * HOUR_S  # nor to fill sooner than this, or before the batch should end
_SHIFT_S = 9 * HOUR_S  # how long a batch is taken to last, until one has been seen
_BATCH = 1.5  # an inflow of this many times its mean is a batch
_SMALL_TANK_D = 2 / 24  # at the design flow
_FIRST_GUESS_D = 1.0  # a small tank soon shows itself, but a large one only if it is used
_DRAW_DOWN_S = 3 * HOUR_S
_TELLING_MOVE = 4.0  # a move of the level that is large enough to show the volume
_RAMP_YIELDS = (70.0, 90.0)  # between these levels, a restart's ramp gives way to the full feed


class TankState(Frozen):
    """What is known of the distribution tank."""

    volume_d: float = _FIRST_GUESS_D  # at the design flow
    mean_inflow_m3_d: float | None = None
    level: float | None = None  # filtered, like `net_m3_d`
    net_m3_d: float = 0.0
    from_level: float = 0.0
    gained_m3: float = 0.0  # since it stood at `from_level`
    batch_s: float = 0.0  # for how long this batch has been arriving
    usual_batch_s: float = _SHIFT_S
    dry_s: float = 0.0  # since liquor last arrived


def feed_points(design_m3_d: float, most_m3_d: float) -> tuple[Setpoint, tuple[Variable, ...]]:
    """The setpoint of the total feed, and the calculations that go with it."""
    span, usual = (0.0, most_m3_d), min(design_m3_d, most_m3_d)
    setpoint = Setpoint(
        "TotalFeed",
        "The bypass and the nitritation feed together.",
        "m3/d",
        span=span,
        resolution=usual / 200,
        initial=usual,
        safe=None,
        rise=Rate(step=usual / 2, per_h=usual),
        fall=None,
    )
    planned = Variable("NextFeed", "The total feed that Auto is moving to.", "m3/d", span)
    text = "The distribution tank's volume, as its level has shown it."
    return setpoint, (planned, Variable("TankVolume", text, "m3", (0, design_m3_d)))


def feed_gain(snapshot: Snapshot) -> float:
    """What the two feed pumps deliver together, over their setpoints."""
    bypass = snapshot.in_force["BypassFraction"]
    past, through = (snapshot.good(f"{pump}Gain") or 1.0 for pump in ("BypassPump", "FeedPump"))
    return bypass * past + (1 - bypass) * through


def total_feed(
    snapshot: Snapshot, design_m3_d: float, inflow: float | None, tank: TankState, held_back: bool
) -> tuple[float | None, float | None, TankState]:
    """The wanted feed (None to leave it as it is), and the next filtered inflow and tank state.

    While the feed is `held_back`, what is pumped says nothing of what arrives.
    """
    in_force, dt_s = snapshot.in_force["TotalFeed"] * feed_gain(snapshot), snapshot.known_s
    # Liquor does start and stop in steps, and a small tank cannot wait until a step is confirmed.
    seen, level = trusted(snapshot, "Inflow", held_too=True), trusted(snapshot, "DistributionLevel")
    if (shown := snapshot.good("DistributionLevel") or 0.0) > _LEVEL_BAND[1]:
        level = shown  # a doubted gauge that reads high is still the safe one to go by
    elif seen and shown < DEAD_GAUGE:
        level = None
    ramp = snapshot.good("FeedShare") or 1.0
    free = ramp == 1 and not held_back
    if seen is not None:
        seen = clamp(seen, 0.0, 10 * design_m3_d)
        inflow = seen if inflow is None else lag(inflow, seen, dt_s / _INFLOW_FILTER_S)
    elif level is None and free:
        return inflow, None, tank  # `inflow` keeps the feed to return to after a ramp or a cut
    elif inflow is None:
        inflow = in_force
    elif free:
        # What has been pumped of late stands in for the meter: integral action on the level.
        inflow = lag(inflow, in_force, dt_s / _LEVEL_RESET_S)
    if level is None:
        margin = _BLIND_MARGIN if "DistributionLevel" in snapshot.readings else 1.0
        return ramp * margin * inflow, inflow, tank._replace(level=None)

    level = clamp(level, 0.0, 100.0)
    feed, trim = inflow, (level - clamp(level, *_LEVEL_BAND)) * _LEVEL_GAIN
    if seen is None:
        tank = tank._replace(level=None)
    else:
        tank = _observed(tank, snapshot, design_m3_d, seen, level)
        feed, trim = _evened(tank, design_m3_d, inflow, level), max(trim, -_MOST_LEVEL_CUT)
    # Neither the integral nor a wrong inflow meter may let the tank spill.
    trim += max(0.0, (level - (75 if seen is None else 80)) / 20) ** 2
    if not free:
        trim = clamp(trim, 0.0, _MOST_LEVEL_CUT)
    low, high = _RAMP_YIELDS
    ramp += (1 - ramp) * clamp((level - low) / (high - low), 0.0, 1.0)
    total = ramp * (feed + trim * design_m3_d)
    return total if total >= IDLE_SHARE * design_m3_d else 0.0, inflow, tank


def _evened(tank: TankState, design_m3_d: float, inflow: float, level: float) -> float:
    m3_per_percent = max(0.0, tank.volume_d - _SMALL_TANK_D) * design_m3_d / 100
    filling_d = max(tank.usual_batch_s - tank.batch_s, _LEAST_FILLING_S) / DAY_S
    least = inflow - m3_per_percent * max(0.0, _FULL - level) / filling_d
    if 0 < tank.dry_s < _DRAW_DOWN_S:
        # Even a small tank is drawn down, to have room when the liquor comes back.
        m3_per_percent = max(m3_per_percent, _SMALL_TANK_D * design_m3_d / 100)
    most = inflow + m3_per_percent * max(0.0, level - _EMPTY) / _EMPTYING_D
    return clamp(tank.mean_inflow_m3_d or 0.0, least, most)


def _observed(
    tank: TankState, snapshot: Snapshot, design_m3_d: float, inflow: float, level: float
) -> TankState:
    """Follow the mean inflow, and take the volume from each sizeable move of the level."""
    dt_s, fed = snapshot.known_s, snapshot.good("FeedFlow")
    mean = tank.mean_inflow_m3_d
    if mean is None:
        # The first sight may be of a batch, or of the pause between two.
        usual = 0.25 * design_m3_d <= inflow <= 1.5 * design_m3_d
        mean = inflow if usual else min(snapshot.in_force["TotalFeed"], design_m3_d)
    batch_s, usual_s = tank.batch_s + dt_s, tank.usual_batch_s
    if inflow <= _BATCH * mean:
        if tank.batch_s > HOUR_S:
            usual_s = min(max(tank.batch_s, 0.8 * usual_s), DAY_S)
        batch_s = 0.0
    mean = lag(mean, inflow, dt_s / _MEAN_S)
    dry_s = min(tank.dry_s + dt_s, _DRAW_DOWN_S) if inflow < IDLE_SHARE * design_m3_d else 0.0
    tank = tank._replace(mean_inflow_m3_d=mean, batch_s=batch_s, usual_batch_s=usual_s, dry_s=dry_s)
    if tank.level is None or fed is None or snapshot.gap or not _EMPTY < level < 98:
        # At either end, water may overflow or the pumps run short.
        return tank._replace(level=level, net_m3_d=0.0, from_level=level, gained_m3=0.0)
    level = lag(tank.level, level, dt_s / _LEVEL_FILTER_S)
    net = lag(tank.net_m3_d, inflow - fed, dt_s / _LEVEL_FILTER_S)
    gained, moved = tank.gained_m3 + net * dt_s / DAY_S, level - tank.from_level
    volume = tank.volume_d
    expected = abs(100 * gained / (volume * design_m3_d))
    if abs(moved) >= _TELLING_MOVE:
        shown = 100 * gained / moved / design_m3_d
        if 0 < shown < volume / 3:
            volume = shown  # at once: a tank that is taken to be too large spills
        elif shown > 0:
            volume = (volume + min(shown, 3 * volume)) / 2
    elif expected > (2 + 10 * abs(moved) if volume == _FIRST_GUESS_D else 50):
        volume = min(volume, _SMALL_TANK_D)  # the gauge does not respond
    else:
        return tank._replace(level=level, net_m3_d=net, gained_m3=gained)
    tank = tank._replace(level=level, net_m3_d=net, from_level=level, gained_m3=0.0)
    return tank._replace(volume_d=max(volume, 0.01))
