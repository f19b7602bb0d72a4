"""Draws up the line's water and nitrogen balances from the raw readings, and says how each is out.

Each balance that depends on the flows is drawn up twice: by the meters, and by the setpoints. No
feedback touches these ledgers, so control cannot hide a false reading by following it.
"""

from collections.abc import Iterator

from drivers.frozen import Frozen
from supervisor.control.anammox.analysers import Analysers
from supervisor.control.anammox.config import LineConfig
from supervisor.control.anammox.flows import PUMP_OF, RETURN_METER, Pumping
from supervisor.control.anammox.model import Flows, Model
from supervisor.control.anammox.roles import DEAD_GAUGE, GAUGES, MEASURED, METERED
from supervisor.control.controller import Snapshot
from supervisor.control.filters import lag
from supervisor.control.reconcile import Imbalance, Verdict
from supervisor.engineering.liquor import LEAST_MG_L, Water
from supervisor.engineering.nitrogen_balance import NO2_PER_NH4
from supervisor.engineering.numbers import DAY_S, clamp

_FEED, _LEFT, _NITRATE = "DistributionNH4", "NitritationNH4", "NitritationNO3"
_TREATED = ("TreatedNH4", "TreatedNO2")
# How far a balance may stray from its usual error. Analysers repeat to about 2%.
_PUMP_TOLERANCE = 0.12  # of the pump's flow
_TANK_TOLERANCE = 0.08  # of the flow through the line
_SPECIES_TOLERANCE, _TOTAL_TOLERANCE = 0.04, 0.06  # of the NH4 and NO2 in the adjustment tank
_LIQUOR_TOLERANCE = 0.03  # of the liquor's NH4
# How real tanks mix is not known, so this share of a change that is passing through is allowed.
_PASSING = 0.4
_GAIN_ERROR = 0.07  # between two analysers, which counts when a slow culture leaves much of both
_MOST_RATIO_BIAS = 1.1  # in tolerances: two analysers that are 5% off in opposite ways
_MARGIN = 0.02  # how far the treated water alone may correct the surplus, over the total
_ADJUSTMENT_SHARE = 0.1  # of the lag's volume, with room for the analysers' own delay
_UNSEEN_S = DAY_S / 4  # after so long without the liquor's analyser, the tanks are a guess
_LEVEL_FILTER_S = 900.0
_LEVEL_SLACK = 24.0  # % a day: a slower move of the level may be noise
_LEAST_TANK_D, _MOST_TANK_D = 40 / 1440, 7.0  # at the design flow
_FREE_LEVELS = (20.0, 85.0)  # beyond these, the pumps may run short or the tank overflow


class Ledger(Frozen):
    """What the line should hold, by the analysers upstream and one version of the flows."""

    model: Model = Model()
    fresh: float = 1.0  # the share of the adjustment tank's water that is not returned water
    surplus: float = 0.0  # the treated water's, as the adjustment tank's analysers foretell it
    level: float | None = None  # of the distribution tank: filtered, like the next two
    rise_per_d: float = 0.0
    net_m3_d: float = 0.0

    def advanced(
        self, snapshot: Snapshot, line: LineConfig, seen: Analysers, flows: Flows, known: Model
    ) -> "Ledger":
        """The ledger a scan later. What no analyser shows is taken from control's `known` model."""
        dt_s, model = snapshot.known_s, self.model
        model = model._replace(
            feed_nh4=model.feed_nh4 if seen.feed else known.feed_nh4,
            nitritation=model.nitritation if seen.upstream else known.nitritation,
            nitrate_yield=known.nitrate_yield if seen.nitrate is None else model.nitrate_yield,
            unused=known.unused,
            unseen=model.unseen if seen.feed else min(model.unseen + dt_s / _UNSEEN_S, 1.0),
        )
        model = model.reading(seen, dt_s).advanced(line, flows, dt_s)
        passed_d = (flows.total_m3_d + flows.returned_m3_d) / line.flow_m3_d * dt_s / DAY_S
        turnovers = passed_d / (_ADJUSTMENT_SHARE * line.lag_min / 1440)
        fresh = lag(self.fresh, 1 / (1 + flows.dilution), turnovers)
        surplus = seen.treated.surplus if seen.treated else self.surplus
        if seen.adjusted:
            surplus = lag(self.surplus, seen.adjusted.surplus, passed_d / line.anammox_d)
        inflow, level = map(snapshot.good, GAUGES)
        if inflow is None or level is None or self.level is None or not dt_s:
            return Ledger(model, fresh, surplus, level)
        taus = dt_s / _LEVEL_FILTER_S
        level, net = lag(self.level, level, taus), inflow - flows.total_m3_d
        rise = (level - self.level) * DAY_S / dt_s
        return Ledger(model, fresh, surplus, level, rise, lag(self.net_m3_d, net, taus))


def without_bias(seen: Analysers, verdict: Verdict) -> Analysers:
    """Correct the adjustment tank's ratio by the treated water, which errors of gain hardly touch.

    The usual error is always corrected. A new one counts as far as the analysers upstream bear
    it out, and a little further.
    """
    if seen.adjusted is None:
        return seen
    nh4, no2, total = seen.adjusted.nh4, seen.adjusted.no2, seen.adjusted.total
    share, by_treated, by_upstream = verdict.bias("treated"), verdict.strayed("treated"), 0.0
    if seen.upstream and seen.feed:
        by_upstream = by_treated - verdict.strayed("line") * seen.feed / total
    low, high = sorted((0.0, by_upstream))
    share += clamp(by_treated, low - _MARGIN, high + _MARGIN) if seen.treated else 0.0
    moved = clamp(share * total / (1 + 1 / NO2_PER_NH4), -nh4 / 2, no2 / 2)
    return seen._replace(adjusted=Water(nh4 + moved, no2 - moved))


def pump_balances(pumping: Pumping, verdict: Verdict) -> Iterator[Imbalance]:
    """Each meter against its pump's setpoint. The usual error of this is the pump's gain."""
    for meter in pumping.commanded:
        pump, expected = pumping.pumps[meter], pumping.expected[meter]
        if pump.metered is not None:
            bias = verdict.bias(meter)
            scale = max(expected / (1 + bias), 0.15 * pumping.design_m3_d)
            gap = (pump.metered - expected) / scale + bias
            ripple = 2 * _PUMP_TOLERANCE * min(pump.pause_s / 120, 1.0)
            yield Imbalance(meter, gap, _PUMP_TOLERANCE, ripple, (meter, PUMP_OF[meter]))


def line_balances(
    snapshot: Snapshot, ledger: Ledger, seen: Analysers, pumping: Pumping, by_meters: bool
) -> Iterator[Imbalance]:
    """The balances of one ledger."""
    flows = pumping.flows(PUMP_OF if by_meters else ())
    # A flow is only as right as its meter or, if it is taken from the setpoint, as its pump.
    metered = [meter for meter, pump in pumping.pumps.items() if pump.metered is not None]
    rests_on = {
        meter: meter if meter in metered and (by_meters or meter not in pumping.commanded) else pump
        for meter, pump in PUMP_OF.items()
    }
    split = tuple(rests_on[meter] for meter in METERED)
    unmetered = tuple(pump for meter, pump in PUMP_OF.items() if meter not in metered)
    if flows.fed or RETURN_METER in pumping.commanded:
        yield from _nitrogen(ledger, seen, flows, [*rests_on.values()], unmetered)
    pumps = [pumping.pumps[meter] for meter in METERED]
    # The level of a tank with on/off pumps swings too much to be judged.
    gauged = snapshot.good("Inflow") is not None and all(pump.pause_s < 60 for pump in pumps)
    if gauged and (ledger.level or 0) >= DEAD_GAUGE:
        scale = max(flows.total_m3_d, pumping.design_m3_d / 2)
        gap = _unexplained_m3_d(snapshot, ledger, pumping.design_m3_d) / scale
        doubt = _TANK_TOLERANCE * sum(meter not in metered for meter in METERED)
        may = (*split, "FeedRunning") if pumping.said_to_stand and doubt else split
        yield Imbalance("tank", gap, _TANK_TOLERANCE, doubt, GAUGES, may)
    elif gauged and ledger.level is not None and all((pump.gain or 0) > 0.8 for pump in pumps):
        yield Imbalance("pumps draw on an empty tank", 1, _TANK_TOLERANCE, 0, GAUGES[1:])


def _unexplained_m3_d(snapshot: Snapshot, ledger: Ledger, design_m3_d: float) -> float:
    """The net flow into the distribution tank that the move of its level cannot account for."""
    learnt_m3 = snapshot.good("TankVolume") or _MOST_TANK_D * design_m3_d
    gains = [
        volume_m3 * (ledger.rise_per_d + slack) / 100
        for volume_m3 in (_LEAST_TANK_D * design_m3_d, 3 * max(learnt_m3, design_m3_d / 12))
        for slack in (-_LEVEL_SLACK, _LEVEL_SLACK)
    ]
    level, (empty, full), net = ledger.level or 0.0, _FREE_LEVELS, ledger.net_m3_d
    return max(net - max(gains), 0.0) * (level < full) + min(net - min(gains), 0) * (level > empty)


def _nitrogen(
    ledger: Ledger, seen: Analysers, flows: Flows, rests_on: list[str], unmetered: tuple[str, ...]
) -> Iterator[Imbalance]:
    shows: tuple[str, ...]  # the parts whose fault must upset a balance
    may: tuple[str, ...]  # and those whose fault may
    *split, dilution = rests_on
    model, fresh, adjusted, treated = ledger.model, ledger.fresh, seen.adjusted, seen.treated
    liquor, arriving = max(model.treated_feed_n, LEAST_MG_L), model.degassed
    expected = arriving.blended(model.returned, 1 - fresh)
    held = max(expected.total, 0.3 * liquor)
    # The tanks' content is a guess at first, and the more NH4 is left, the more its error weighs.
    unseen = 2 * model.unseen * _SPECIES_TOLERANCE + 0.15 * max(0.0, 0.8 - model.nitritation)
    unseen += 0.3 * model.nitrate_yield * (seen.nitrate is None)  # an inferred yield is rough
    unforeseen = treated.surplus - model.treated_surplus if treated else 0.0
    apart, doubt, of_unused = 0.0, unseen, _GAIN_ERROR * model.unused
    if adjusted and treated:
        # Anammox leaves the surplus of NH4 as it is, however well or badly it works.
        # If the tanks are smaller than stated, it may be anywhere between these two values.
        gap = treated.surplus - clamp(treated.surplus, *sorted((ledger.surplus, adjusted.surplus)))
        slack = (_PASSING * abs(adjusted.surplus - ledger.surplus) + of_unused) / held
        shows, apart = (*_TREATED, *MEASURED), gap / held
        yield Imbalance("treated", apart, _SPECIES_TOLERANCE, slack, shows, (), _MOST_RATIO_BIAS)
        # If the treated water agrees with neither end, what comes back with the dilution is unsure.
        doubt += 2 * (1 - fresh) * min(abs(gap), abs(unforeseen)) / held
    if seen.feed is None:
        return
    if adjusted:
        coming = model.mix(flows.bypass)
        doubt += _PASSING * abs(1 / (1 + flows.dilution) - fresh) * arriving.total / held
        # A tank of nearly all returned water has other errors than those that the biases learnt.
        doubt += max(0.0, 0.25 - fresh) / 2
        slack = doubt + _PASSING * fresh * abs(coming.total - arriving.total) / held
        passing = max(abs(coming.nh4 - arriving.nh4), abs(coming.no2 - arriving.no2))
        doubt += _PASSING * fresh * passing / held
        gap = adjusted.total - arriving.blended(treated or model.returned, 1 - fresh).total
        # A wrong NH4 analyser shifts the surplus and the total the same way; a wrong NO2 does not.
        alone = seen.left is None and abs(apart) > _SPECIES_TOLERANCE
        pair = (MEASURED[apart * gap > 0],) if alone else MEASURED
        shows = (_FEED, *pair, *(pump for pump in unmetered if pump == dilution))
        may = (_NITRATE, *_TREATED, *(each for each in rests_on if each not in unmetered))
        yield Imbalance("total", gap / held, _TOTAL_TOLERANCE, slack, shows, may)
        if seen.left is None:
            gap, may = adjusted.total - expected.total, (*shows, _NITRATE, *rests_on)
            yield Imbalance("sent", gap / held, _SPECIES_TOLERANCE, slack, (), may)
        else:
            gap, shows = adjusted.nh4 - expected.nh4, (_FEED, _LEFT, MEASURED[0], *unmetered)
            yield Imbalance("NH4", gap / held, _SPECIES_TOLERANCE, doubt, shows, (*split, dilution))
            gap, shows = adjusted.no2 - expected.no2, (_LEFT, _NITRATE, MEASURED[1], *unmetered)
            may = (_FEED, *split, dilution)
            yield Imbalance("NO2", gap / held, _SPECIES_TOLERANCE, doubt, shows, may)
    if treated and seen.left is not None:
        slack = _PASSING * abs(arriving.surplus - model.treated_surplus) + of_unused
        gap, may = unforeseen / liquor, (_FEED, _LEFT, _NITRATE, *split)
        yield Imbalance("line", gap, _LIQUOR_TOLERANCE, unseen + slack / liquor, _TREATED, may)
    if (shown := model.yield_in_treated(seen, flows.bypass)) is not None:
        gap, may = (shown - model.nitrate_yield) * (1 - flows.bypass), (_FEED, _NITRATE, *_TREATED)
        slack = unseen + 0.2 * _PASSING * abs(model.tank_n / liquor - 1)
        shows = ("TreatedNO3",) if seen.nitrate is None else ("TreatedNO3", _NITRATE)
        yield Imbalance("nitrate", gap, _LIQUOR_TOLERANCE, slack, shows, may)
    if seen.left is not None and seen.nitrite is not None:
        gap = (seen.left + seen.nitrite) / model.tank_n + model.nitrate_yield - 1
        slack = unseen + _PASSING * abs(model.feed_nh4 / model.tank_n - 1)
        shows, may = ("NitritationNO2", _LEFT), (_FEED, _NITRATE)
        yield Imbalance("nitritation", gap, _TOTAL_TOLERANCE, slack, shows, may)
