"""Corrects the model by the analysers downstream of the lag, and infers what none of them shows."""

import math

from drivers.frozen import Frozen
from supervisor.control.anammox.analysers import Analysers, usable
from supervisor.control.anammox.config import LineConfig
from supervisor.control.anammox.model import Flows, Model
from supervisor.control.controller import Snapshot
from supervisor.control.filters import lag
from supervisor.engineering.liquor import LEAST_MG_L, MOST_MG_L
from supervisor.engineering.nitrogen_balance import NO2_PER_NH4
from supervisor.engineering.numbers import DAY_S, clamp

# Time constants, in retentions of the lag.
_LEADING = 0.1
_LEARNING = 0.6
_WEIGHING = 1.0
_LEARNING_NITRATE = 2.0
_LEARNING_FROM_TREATED = 3.0
_AGREEING = 3.0

# With no feed-forward, feedback is bold: it learns sooner, and undoes the lag of a stirred tank.
# That makes a line near plug flow oscillate, so each swing takes a share of the boldness away.
_LEARNING_BOLDLY, _LEAD_GAIN = 0.4, 2.5
_BOLD_WITH_FEED_FORWARD = 0.25
_SWING, _CALMING, _SWING_MEMORY, _RECOVERING = 0.02, 0.4, 2.0, 100.0
_LARGE_CHANGE = 0.03  # in NO2's share of NH4 + NO2
_MOST_ERROR = 0.15  # a wild reading counts as no more than this
_LEARNT_SPAN = (0.3, 1.4)  # of a nitritation known from downstream alone
_CORRECTION_SPAN = (0.6, 1.6)
# With only two sets of analysers, neither can be outvoted, so the correction is bounded.
_MOST_WITHOUT_TREATED, _MOST_WITHOUT_ADJUSTMENT = 0.12, 0.08
_ANALYSER_ERROR = 0.03  # so much nitrogen may go missing between two sound analysers
_PUMP_ERROR = 0.07
_MISSING = 0.8  # of the liquor's NH4: a sound line at rest has more left as NH4 and NO2
_MEASURING_ERROR = 1.15  # of the analysers and flows together, as a factor
_DOUBT = 0.1  # in the nitrate yield that one sign shows by itself


class Votes(Frozen):
    """The correction that each set of analysers calls for. 1 is what those upstream say."""

    adjusted: float = 1.0
    treated: float = 1.0
    agreed: float = 1.0  # the lasting error upstream that both the others bear out, like a pump's
    found: float = 1.0  # the nitrogen in the adjustment tank, over that expected
    lead: float = 0.0  # more correction, for as long as the model has not caught up
    boldness: float = 1.0
    swing: float = 0.0  # the sign of the last large error, fading

    def bold(self, seen: Analysers) -> float:
        """Bold feedback would magnify a false reading, so it needs the treated water as a check."""
        if not (seen.adjusted and seen.treated):
            return 0.0
        return self.boldness * (_BOLD_WITH_FEED_FORWARD if seen.upstream else 1.0)


def afresh(model: Model, line: LineConfig, seen: Analysers, flows: Flows, unseen_s: float) -> Model:
    """Bring the model up to date at the first start, or after an outage."""
    measured = seen.adjusted and seen.adjusted.undiluted(flows.dilution, model.unused)
    feed_nh4 = seen.feed or (measured.total if measured else model.feed_nh4)
    # The liquor is taken to have changed evenly while so many volumes passed the nitritation tanks.
    m3_d = (flows.total_m3_d or line.flow_m3_d) * (1 - flows.bypass)
    turnovers = m3_d * unseen_s / DAY_S / line.nitritation_m3
    arrived = 1 + math.expm1(-turnovers) / turnovers if turnovers else 0.0
    tank_n = max(model.tank_n + arrived * (feed_nh4 - model.feed_nh4), LEAST_MG_L)
    unseen = lag(model.unseen, 1.0, turnovers)
    model = model._replace(feed_nh4=feed_nh4, tank_n=tank_n, unseen=unseen).reading(seen, math.inf)
    if measured and not seen.upstream:
        # After a short outage, what was learnt is worth more than the guess of a line at rest.
        at_rest = measured.share / max(1 - flows.bypass, 0.1) / model.correction
        made = lag(model.nitritation, at_rest, unseen_s / (4 * line.lag_min * 60))
        model = model._replace(nitritation=clamp(made, *_LEARNT_SPAN))
    if measured and seen.upstream and measured.total < _MISSING * feed_nh4:
        measured = None  # an analyser that reads low from the start would end the dilution
    # With no history to go by, all the tanks after the split are taken to hold the same water.
    water = measured or model.mix(flows.bypass)
    return model._replace(
        mixed=water, degassed=water, treated_surplus=water.surplus, treated_feed_n=model.feed_nh4
    )


def learnt(
    model: Model, votes: Votes, seen: Analysers, flows: Flows, lags: float
) -> tuple[Model, Votes]:
    """Correct the model, after `lags` retentions of the lag."""
    expected = model.adjusted(flows.dilution)
    if not lags or min(expected.no2, model.degassed.no2) < 0.1:
        return model, votes
    votes, bold = _voted(votes, model, seen, flows, lags), votes.bold(seen)
    if seen.adjusted is None:
        return _by_treated_water(model, votes, seen, lags), _led(votes, 0.0, bold, lags)

    on_its_way = (model.mix(flows.bypass).share - model.degassed.share) / _LARGE_CHANGE
    error = clamp(seen.adjusted.share / expected.share - 1, -_MOST_ERROR, _MOST_ERROR)
    learning = _LEARNING + bold * (_LEARNING_BOLDLY - _LEARNING)
    weight = lag(0.0, 1.0, lags / learning) / (1 + (1 - bold) * on_its_way**2)
    surplus = model.treated_surplus
    if seen.upstream:
        wanted, most = model.correction * (1 + weight * error), _MOST_WITHOUT_TREATED
        bounded = clamp(wanted, *(_CORRECTION_SPAN if seen.treated else (1 - most, 1 + most)))
        # Bounds close in gradually, so that an analyser's return or loss makes no bump.
        model = model.converting(model.nitritation, lag(wanted, bounded, 10 * lags))
    else:
        model = _with_nitritation(model, 1 + weight * error)
    if seen.feed is None:
        # Only the adjustment tank can then show how strong the liquor is.
        found = clamp(seen.adjusted.total / expected.total, 0.5, 2.0)
        strength = clamp(model.feed_nh4 * (1 + weight * (found - 1)), LEAST_MG_L, MOST_MG_L)
        by = strength / model.feed_nh4
        model = model.scaled(by)._replace(feed_nh4=model.feed_nh4 * by, tank_n=model.tank_n * by)
    if seen.treated:
        # What comes back with the dilution lies between the model's view and what is going in.
        surplus = clamp(seen.treated.surplus, *sorted((surplus, seen.adjusted.surplus)))
        model = model._replace(treated_surplus=surplus)
    return model, _led(votes, error, bold, lags)


def with_nitrate(
    model: Model, votes: Votes, seen: Analysers, flows: Flows, lags: float
) -> tuple[Model, Votes] | None:
    """Learn the nitrate yield. None if no analyser shows it, and it cannot be inferred."""
    if seen.feed and seen.nitrate is not None:
        return model, votes
    if (nitrate := _inferred_yield(model, votes, seen, flows)) is None:
        return None
    # Feedback has already made up for this nitrate. Take it out of that, so the split stays put.
    nitrate = lag(model.nitrate_yield, clamp(nitrate, 0.0, 0.9), lags / _LEARNING_NITRATE)
    kept = (1 - (1 - flows.bypass) * nitrate) / (1 - (1 - flows.bypass) * model.nitrate_yield)
    made = kept * model.nitritation
    if seen.upstream:
        made = max(model.nitritation + model.nitrate_yield - nitrate, 0.05)
    factor = kept * model.nitritation / made
    correction = model.correction * factor
    model = model._replace(nitrate_yield=nitrate, nitritation=made, correction=correction)
    scaled = {key: factor * getattr(votes, key) for key in ("adjusted", "treated", "agreed")}
    return model.scaled(kept), votes._replace(found=votes.found / kept, **scaled)


def _voted(old: Votes, model: Model, seen: Analysers, flows: Flows, lags: float) -> Votes:
    adjusted = treated = agreed = old.agreed
    found = 1.0
    if seen.adjusted:
        expected = model.adjusted(flows.dilution)
        error = seen.adjusted.share / expected.share - 1
        adjusted = model.correction * (1 + error / model.leverage(flows.dilution))
        found = clamp(seen.adjusted.total / expected.total, 0.5, 2.0) if seen.feed else 1.0
    if seen.treated:
        # Anammox leaves the surplus as it is. Each NO2 more is also an NH4 less.
        unforeseen = (model.treated_surplus - seen.treated.surplus) / (1 + 1 / NO2_PER_NH4)
        treated = model.correction * (1 + unforeseen / max(model.degassed.no2, LEAST_MG_L))
    # How real tanks mix is not known, so a large change on its way through them is waited for.
    passing = (model.degassed.surplus - model.treated_surplus) / model.degassed.total
    taus = lags / _WEIGHING / (1 + (passing / (2 * _LARGE_CHANGE)) ** 2)
    adjusted = lag(old.adjusted, clamp(adjusted, *_CORRECTION_SPAN), taus)
    treated = lag(old.treated, clamp(treated, *_CORRECTION_SPAN), taus)
    if seen.upstream and seen.adjusted and seen.treated:
        agreed = lag(agreed, clamp(agreed, *sorted((adjusted, treated))), lags / _AGREEING)
    found = lag(old.found, found, taus)
    return old._replace(adjusted=adjusted, treated=treated, agreed=agreed, found=found)


def _led(old: Votes, error: float, bold: float, lags: float) -> Votes:
    wanted = bold * clamp(_LEAD_GAIN * error, -_MOST_ERROR, _MOST_ERROR)
    lead = lag(old.lead, wanted, lags / _LEADING)
    boldness = lag(old.boldness, 1.0, lags / _RECOVERING)
    swing = lag(old.swing, 0.0, lags / _SWING_MEMORY)
    if abs(lead) > _LEAD_GAIN * _SWING * bold > 0:
        boldness *= _CALMING if swing * math.copysign(1, lead) < -0.5 else 1.0
        swing = math.copysign(1, lead)
    return old._replace(lead=lead, boldness=boldness, swing=swing)


def _by_treated_water(model: Model, votes: Votes, seen: Analysers, lags: float) -> Model:
    """The slow correction of a line whose adjustment tank cannot be measured."""
    taus = lags / _LEARNING_FROM_TREATED
    if not seen.upstream:
        wanted = votes.treated / model.correction if seen.treated and seen.feed else 1.0
        return _with_nitritation(model, lag(1.0, wanted, taus))
    # An error in what the tanks held at the start washes out, and so must its correction.
    most = _MOST_WITHOUT_ADJUSTMENT
    more = clamp(votes.treated - votes.agreed, -most, most) / (1 + (model.unseen > 0.03))
    correction = lag(model.correction, votes.agreed + more, taus if seen.treated else taus / 3)
    return model.converting(model.nitritation, correction)


def _with_nitritation(model: Model, factor: float) -> Model:
    least, most = _LEARNT_SPAN
    made = clamp(model.nitritation * factor, min(model.nitritation, least), most)
    return model.converting(made, model.correction)


def _inferred_yield(model: Model, votes: Votes, seen: Analysers, flows: Flows) -> float | None:
    """The nitrate yield that the other analysers imply now, or None if they cannot tell.

    Nitrate shows as nitrogen that is missing, as a want of nitrite, and in the treated water. A
    wrong analyser gives the first sign too, and a wrong pump the second, so those count together.
    """
    through = (1 - flows.bypass) * model.tank_n
    if seen.feed is None or through < 10 * LEAST_MG_L:
        return None
    signs, known = [], model.nitrate_yield
    if seen.left is not None and seen.nitrite is not None:
        signs.append(1 - (seen.left + seen.nitrite) / model.tank_n - _ANALYSER_ERROR)
    if seen.adjusted and seen.treated:
        mixed = model.adjusted(flows.dilution).total * (1 + flows.dilution)
        error = _ANALYSER_ERROR + _PUMP_ERROR * flows.dilution / (1 + flows.dilution)
        signs.append(known + (1 - votes.found - error) * mixed / through)
    if seen.treated and seen.upstream:
        signs.append(known + (1 - votes.treated) * model.nitritation * (1 + NO2_PER_NH4))
    if (shown := model.yield_in_treated(seen, flows.bypass)) is not None:
        return min(shown, max(signs, default=1.0) + _DOUBT)
    if len(signs) > 1:
        return sorted(signs)[-2]
    return signs[0] - _DOUBT if signs and seen.adjusted and not seen.upstream else None


def with_unused(
    model: Model, snapshot: Snapshot, seen: Analysers, flows: Flows, taus: float
) -> Model:
    """Learn what anammox left: the lesser of treated NH4 and NO2, which no one drift can raise."""
    nh4, no2 = usable(snapshot, "TreatedNH4"), usable(snapshot, "TreatedNO2")
    if nh4 is not None and no2 is not None:
        unused = min(nh4, no2 / NO2_PER_NH4)
    elif no2 is not None:
        unused = no2 / NO2_PER_NH4 + min(0.0, model.treated_surplus)
    elif nh4 is not None:
        unused = nh4 - max(0.0, model.treated_surplus)
    elif seen.adjusted and seen.feed and "TreatedNO2" not in snapshot.readings:
        # What the adjustment tank holds beyond what arrives has come back with the dilution.
        held, arriving = seen.adjusted.scaled(1 + flows.dilution), model.degassed
        more_nh4 = held.nh4 - _MEASURING_ERROR * arriving.nh4
        more_no2 = held.no2 - _MEASURING_ERROR * arriving.no2
        unused, taus = min(more_nh4, more_no2 / NO2_PER_NH4) / max(flows.dilution, 0.5), taus / 3
    else:
        return model
    return model._replace(unused=lag(model.unused, max(0.0, unused), taus))


def spare_no2(model: Model, seen: Analysers, flows: Flows, has_adjustment: bool) -> float:
    """The NO2 in the adjustment tank, or arriving there, that has no NH4 to react with."""
    treated = -NO2_PER_NH4 * seen.treated.surplus if seen.treated else None
    if seen.adjusted is None:
        expected = -NO2_PER_NH4 * model.degassed.surplus
        # True spare NO2 leaves no NH4 in the treated water, which tells it from a high analyser.
        # It arrives there hours late, so a line with no earlier analyser expects twice as much.
        times = 1 if has_adjustment else 2
        borne_out = seen.treated and seen.treated.nh4 < 2 * LEAST_MG_L
        return max(expected, times * treated) if treated and borne_out else expected
    here = -NO2_PER_NH4 * seen.adjusted.surplus
    if treated is None:
        return here
    arriving = here + min(flows.dilution, 3.0) * (here - max(treated, 0.0))
    # The treated water must have begun to show it, so that one wrong analyser cannot cut the feed.
    return min(max(here, arriving), 60 + 5 * treated)
