"""What each pump was asked for and what its meter shows, and the flows that follow from either."""

from collections.abc import Collection, Mapping

from drivers.frozen import Frozen
from supervisor.control.anammox.config import IDLE_SHARE, LineConfig
from supervisor.control.anammox.model import Flows
from supervisor.control.anammox.roles import BYPASS, FEED, METERED, PUMPS, WEIR
from supervisor.control.controller import Snapshot
from supervisor.control.filters import lag
from supervisor.engineering.numbers import HOUR_S, clamp

RETURN, RETURN_OUTPUT, RETURN_METER = "ReturnFlow", "DilutionFlowSetpoint", "DilutionFlow"
PUMP_OF = dict(zip((*METERED, RETURN_METER), PUMPS[1:], strict=True))
_JUDGED_SHARE = 0.015  # of the design flow: a smaller setpoint is too little for a meter to judge
_STANDING = 0.2  # a pump stands still while its meter shows less than this share of its setpoint
_THROTTLED = 0.85  # when both feed pumps give less than this share, the PLC is holding them back
_MOST_DILUTION = 50.0
_GAIN_SPAN = (0.3, 2.0)
_MEAN_S = 60.0
# An on/off pump is averaged over several of its pauses. A longer stop is no pause.
_PAUSES_IN_MEAN, _LONGEST_PAUSE_S, _PAUSE_MEMORY_S = 6, 0.75 * HOUR_S, 6 * HOUR_S


class Pump(Frozen):
    """The mean flows of one pump, in m3/d. Each is None while it is unknown."""

    asked: float | None = None
    metered: float | None = None
    standing_s: float = 0.0  # for how long its meter has shown no flow
    pause_s: float = 0.0  # the longest stop of late from which it came back by itself

    @property
    def gain(self) -> float | None:
        """What it delivers now, over its setpoint, within what a setpoint can make up for."""
        if self.metered is None or not self.asked or self.stopped():
            return None
        return clamp(self.metered / self.asked, *_GAIN_SPAN)

    def stopped(self, after_s: float = 0.0) -> bool:
        """Whether it has stood still for this long, and for longer than it usually pauses."""
        return self.standing_s > max(after_s, 1.5 * self.pause_s)

    def followed(
        self, asked: float | None, metered: float | None, least_m3_d: float, dt_s: float
    ) -> "Pump":
        if metered is None:
            return Pump(asked, None, 0.0, self.pause_s)
        standing_s, pause_s = self.standing_s, lag(self.pause_s, 0.0, dt_s / _PAUSE_MEMORY_S)
        if metered > _STANDING * max(asked or 0.0, least_m3_d):
            standing_s, pause_s = 0.0, max(pause_s, standing_s * (standing_s <= _LONGEST_PAUSE_S))
        elif asked is not None:
            standing_s = standing_s + dt_s if asked > least_m3_d else 0.0
        pump = Pump(asked, metered, standing_s, pause_s)
        if asked is None or self.asked is None or self.metered is None:
            return pump
        on_off = not pump.stopped() and self.standing_s <= _LONGEST_PAUSE_S
        taus = dt_s / max(_MEAN_S, on_off * _PAUSES_IN_MEAN * pump.pause_s)
        asked, metered = lag(self.asked, asked, taus), lag(self.metered, metered, taus)
        return Pump(asked, metered, standing_s, pause_s)


class Pumping(Frozen):
    """The three pumps at one instant, each under the name of its meter."""

    pumps: dict[str, Pump]
    expected: dict[str, float]  # by its setpoint and what it usually delivers
    commanded: tuple[str, ...]  # those whose setpoints are known
    bypass: float  # the fraction that is asked for
    design_m3_d: float
    said_to_stand: bool  # the PLC says that the feed is stopped

    def flows(self, believed: Collection[str]) -> Flows:
        """By the `believed` meters, and by the setpoints of the other pumps."""
        past, through, returned = (
            pump.metered
            if pump.metered is not None and (meter in believed or meter not in self.commanded)
            else self.expected[meter]
            for meter, pump in self.pumps.items()
        )
        total = past + through
        dilution = min(returned / max(total, 0.01 * self.design_m3_d), _MOST_DILUTION)
        bypass = past / total if total > 1e-6 else self.bypass
        return Flows(total, bypass, dilution, returned, fed=total >= IDLE_SHARE * self.design_m3_d)


def asked_return_m3_d(snapshot: Snapshot) -> float | None:
    """By the PLC's register, which after a fallback holds its own default; else by the meter."""
    for role in (RETURN_OUTPUT, RETURN_METER):
        if (flow := snapshot.good(role)) is not None:
            return clamp(flow, 0.0, 1e7)
    # A loop with no register only advises: the PLC may be diluting by itself.
    return snapshot.in_force.get(RETURN) if RETURN_OUTPUT in snapshot.readings else None


def read_pumps(
    snapshot: Snapshot,
    line: LineConfig,
    old: Mapping[str, Pump],
    gains: dict[str, float],
    last: float,
    outvoted: Collection[str],
) -> Pumping:
    """`gains` are what the pumps usually deliver, over their setpoints; `last` is the last feed."""
    design, readings = line.flow_m3_d, snapshot.readings
    least = _JUDGED_SHARE * design
    good = {role: snapshot.good(role) for role in (*PUMP_OF, BYPASS, FEED, "Inflow")}
    flow = {role: clamp(each, 0.0, 30 * design) for role, each in good.items() if each is not None}
    bypass = snapshot.in_force.get("BypassFraction", line.usual_bypass)
    commanded: tuple[str, ...] = ()
    if BYPASS in readings:
        commanded, total = METERED, snapshot.in_force["TotalFeed"]
        if BYPASS in flow and FEED in flow:
            total = flow[BYPASS] + flow[FEED]  # a PLC that has fallen back holds its own
            bypass = flow[BYPASS] / total if total else bypass
    elif all(meter in flow for meter in METERED):
        total = sum(flow[meter] for meter in METERED)
    else:
        total = flow.get("Inflow", last or design)
    if (weir := snapshot.good(WEIR)) is not None:
        commanded, bypass = METERED[:1], clamp(weir, 0.0, 1.0)

    def followed(meter: str, asked: float | None) -> Pump:
        return old.get(meter, Pump()).followed(asked, flow.get(meter), least, snapshot.known_s)

    asked = dict(zip(METERED, (total * bypass, total * (1 - bypass)), strict=True))
    pumps = {meter: followed(meter, asked[meter]) for meter in METERED}
    # An outvoted meter has no say, or a trip of the other pump would pass for a stop of the line.
    shares = [
        pump.metered / pump.asked / gains[meter]
        for meter, pump in pumps.items()
        if pump.metered is not None and pump.asked and pump.asked > least and meter not in outvoted
    ]
    said_to_stand = snapshot.in_force.get("FeedEnable") == 0 or snapshot.good("FeedRunning") == 0
    throttle = 1.0
    if said_to_stand and min(shares, default=0.0) < _STANDING:
        throttle = 0.0  # the PLC is believed unless every meter shows flow
    elif len(shares) == len(METERED) and max(shares) < _THROTTLED:
        throttle = max(shares)
    expected = {meter: asked[meter] * gains[meter] * throttle for meter in METERED}

    # The PLC may stop the dilution with the feed, so a stop that begins then is no trip.
    halted = not total * throttle or (said_to_stand and any(p.standing_s for p in pumps.values()))
    returned = asked_return_m3_d(snapshot)
    if halted and not old.get(RETURN_METER, Pump()).standing_s:
        returned = None
    elif RETURN_OUTPUT in readings:
        commanded += (RETURN_METER,)
    pumps[RETURN_METER] = followed(RETURN_METER, returned)
    expected[RETURN_METER] = (returned or 0.0) * gains[RETURN_METER]
    return Pumping(pumps, expected, commanded, bypass, design, said_to_stand)
