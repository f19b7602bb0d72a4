"""The decision at the end of a react phase: measure, ask the strategy, then apply the vetoes."""

import math

from drivers.frozen import Frozen
from drivers.reading import Status
from supervisor.control.aeration.meter import LEAST_COVERAGE, Tally, fraction_of
from supervisor.control.aeration.react import ReactPhase
from supervisor.control.aeration.roles import NH4_AT_REST_MG_L
from supervisor.control.aeration.steering import NH4_OFFSET, WANTED_SHARE
from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import Mode
from supervisor.control.sbr import trimmed, vetoes
from supervisor.control.sbr.config import DEADBAND, AerationConfig
from supervisor.control.sbr.ladder import Ladder
from supervisor.control.sbr.outputs import OwnTimer
from supervisor.control.sbr.paper import LESS_AIR, MORE_AIR, NO_CHANGE, TARGET_RATIO, rank_step
from supervisor.control.sbr.trimmed import History
from supervisor.control.sbr.vetoes import CycleEvidence, Veto
from supervisor.engineering.numbers import DAY_S

_RELAPSE_S = 8 * DAY_S  # a little over a week, since the load is low on every weekend


def advise(
    tally: Tally,
    target_ratio: float = TARGET_RATIO,
    expected_s: float = 0.0,
    deadband: float = DEADBAND,
    least_coverage: float = LEAST_COVERAGE,
) -> tuple[int | None, str]:
    """The step of the paper's rule, with a deadband, and why. None if there is too little data."""
    fraction, ratio, coverage = tally.fraction, tally.ratio, tally.coverage(expected_s)
    if fraction is None or coverage < least_coverage:
        return None, (
            f"Too little good DO data: {int(coverage * 100)}% of the react phase,"
            f" and {least_coverage:.0%} is needed"
        )
    near = abs(fraction - fraction_of(target_ratio)) <= deadband
    step = NO_CHANGE if near else rank_step(tally.aerobic_s, tally.anoxic_s, target_ratio)
    if ratio is None:
        side = "near" if near else "above"
        return step, f"With no anoxic time, the ratio is {side} the target {target_ratio:.2f}"
    where = "near" if step == NO_CHANGE else "below" if step == MORE_AIR else "above"
    return step, f"Time ratio {ratio:.2f} is {where} the target {target_ratio:.2f}"


class LastPhase(Frozen):
    """What the last finished react phase left behind. It is saved by these names."""

    tally: Tally = Tally()
    usable: bool = True
    starved: str = ""  # why it was unusable, if for lack of good readings and not a late start
    nh4: float | None = None
    trim: trimmed.Trim = trimmed.Trim()
    history: History = ()
    pinned: int = 0  # the step that the ladder or its limits did not allow
    ran: int | None = None  # the rank that it ran on
    short: bool = False  # it had too little air
    zeroed_air_min: float = 0.0  # of the last cycle in which DO was seen to reach zero
    at_minimum_s: float | None = None  # when it last wanted less air than it may have
    at_minimum_until_s: float = 0.0  # the alarm stays until then
    not_run: str = ""  # how the blower contradicted the pattern


def target_ratio(config: AerationConfig, snapshot: Snapshot, trim: trimmed.Trim) -> float:
    target = _untrimmed_ratio(snapshot)
    if trim.total and config.strategy == "trimmed":
        return trimmed.trimmed_ratio(target, trim.total)
    return target


def decide(
    config: AerationConfig,
    ladder: Ladder,
    snapshot: Snapshot,
    phase: ReactPhase,
    evidence: CycleEvidence,
    last: LastPhase,
    own: OwnTimer | None,
) -> Outcome[LastPhase]:
    """Picks the next pattern. `own` is what the PLC holds now, if that is not on the ladder."""
    in_force, react_s = ladder.clamp(snapshot.in_force["Pattern"]), ladder.react_min * 60
    ran = ladder.clamp(evidence.rank or in_force)
    air_min = evidence.own_air_min or ladder[ran].air_min
    nh4, no3 = phase.nh4.at(phase.seen_s), phase.no3.at(phase.seen_s)
    tally, trim = phase.tally, last.trim
    if config.strategy == "trimmed":
        # An analyser that did not even see the sewage come in may be dead.
        alive = evidence.peak_nh4 > NH4_AT_REST_MG_L
        aims = snapshot.settings["NH4Target"], snapshot.settings["NH4Veto"]
        offset = snapshot.good(NH4_OFFSET) or 0.0
        believed = nh4 + offset if alive and nh4 is not None else None
        trim = trimmed.next_trim(trim, believed, no3, *aims)
    target = target_ratio(config, snapshot, trim)
    step, finding = advise(tally, target, react_s, config.deadband, config.least_coverage)
    # Unlike a probe that is lost, one that is found faulty has been misleading for a while.
    do = snapshot.readings["DO"]
    if faulty := do.status is Status.SENSOR_FAILURE and math.isfinite(do.value):
        step, finding = None, f"The react phase ended with a faulty DO probe: {do.reason}"
    elif snapshot.t_s - phase.seen_s > react_s:
        step, finding = None, "The last react phase that was measured is too long ago"
    record: dict[str, float | str | None] = {
        "aerobic_minutes": tally.aerobic_s / 60,
        "anoxic_minutes": tally.anoxic_s / 60,
        "unknown_minutes": tally.unknown_s / 60,
        "aeration_hours": air_min / 60,
        "nh4": nh4,
        "no3": no3,
        "pattern": ran,
    }
    result = last._replace(tally=tally, nh4=nh4, ran=ran, pinned=0, short=False, not_run="")
    if step is None or tally.fraction is None:
        reason = f"{finding}. No change."
        gaps = tally.unknown_s > (1 - config.least_coverage) * react_s
        # One short phase may be a late start, but two in a row show a fault in its timing.
        starved = reason if faulty or gaps or not last.usable else ""
        result = result._replace(usable=False, starved=starved)
        return Outcome(result, reason=reason, record=record)

    latest = trimmed.Past(snapshot.t_s, air_min, tally.fraction, trim.total)
    history = trimmed.remember(last.history, latest)
    # From timers that are off the ladder, the nearest rank may itself be the step.
    wanted, aside = ran if (air_min - ladder[ran].air_min) * step > 1e-6 else ran + step, ""
    if config.strategy == "trimmed" and air_min <= ladder[1].air_min:
        need_min = trimmed.next_air_min(history, _untrimmed_ratio(snapshot))
        wanted, aside = _sized(ladder, need_min, last, ran, step, one_step=wanted)
    present = min(ran, in_force)
    holds = [*vetoes.of_nh4(snapshot, nh4, present, config.fallback_on(ladder))]
    if other := evidence.other_pattern(air_min):
        holds.append(Veto(present, other))
        result = result._replace(not_run="" if evidence.missed else other)
    else:
        result = result._replace(trim=trim, history=history)
    low, high = snapshot.limits.get("Pattern", (1, len(ladder)))
    if evidence.do_zeroed:
        result = result._replace(zeroed_air_min=air_min)
    elif last.zeroed_air_min:
        # A probe that is lifted out, or whose zero has risen, asks for less air for ever.
        high = min(high, least := max(present, ladder.last_with(last.zeroed_air_min)))
        holds.append(Veto(least, "DO has not read zero for a whole cycle"))
    rank, why = vetoes.allowed(snapshot, ladder, wanted, holds)
    change_min = ladder[rank].air_min - air_min
    short = step == MORE_AIR
    at_the_end = ran == rank == (low if short else high)
    pinned = step if at_the_end and change_min * step >= 0 else 0
    result = result._replace(usable=True, starved="", pinned=pinned, short=short)
    if pinned == LESS_AIR:
        result = _at_minimum(result, last, snapshot.t_s)
    record |= {"time_ratio": tally.shown_ratio, "target_ratio": target}

    if own and own.air_min > ladder[1].air_min:
        # Every pattern is a cut, even rank 1, so it takes a clear call for less air.
        against = next((veto.why for veto in holds if veto.rank == 1), "")
        if against or step != LESS_AIR:
            why = against or "every pattern has less air"
            reason = f"{finding}, but {why}: stay on the PLC's own timer ({own.timer})."
            return Outcome(result, reason=reason, record=record)
    changed = abs(change_min) > 1e-6 and snapshot.mode is Mode.Auto
    record |= {"next_pattern": rank, "pattern_changes": int(changed)}
    judged = f"{finding}, but {why}" if why else finding + aside
    reason = f"{judged}: {_move(ladder, rank, change_min, rank == ran and not short)}."
    if evidence.own_air_min:
        reason += f" The PLC's own timer gave {air_min:.0f} min of air."
    return Outcome(result, demand={"Pattern": rank}, reason=reason, record=record)


def _sized(
    ladder: Ladder, air_min: float, last: LastPhase, ran: int, step: int, one_step: int
) -> tuple[int, str]:
    """The rank for `air_min`, and why, if the last phase alone does not point that way."""
    rank = ladder.nearest(air_min)
    if step == MORE_AIR:
        # Never cut after a phase that was short of air. After two such phases on one pattern,
        # step up even if the ladder is so coarse that the same rank is still the nearest.
        rank = min(rank, one_step if last.short and last.ran == ran else ran)
    if rank == one_step or (rank - ran) * step > 0:
        return rank, ""
    if rank == ran and one_step not in ladder.ranks:
        return one_step, ""
    return rank, f"; the last day's cycles call for {air_min:.0f} min of air"


def _move(ladder: Ladder, rank: int, change_min: float, rounded_up: bool) -> str:
    """`rounded_up` says that any gain in air comes only from getting onto the ladder."""
    if abs(change_min) <= 1e-6:
        return f"stay at pattern {rank} ({ladder[rank]})"
    if change_min > 0 and rounded_up:
        return f"the nearest is pattern {rank} ({ladder[rank]})"
    return f"{'more' if change_min > 0 else 'less'} air, pattern {rank} ({ladder[rank]})"


def _at_minimum(result: LastPhase, last: LastPhase, t_s: float) -> LastPhase:
    """The lowest pattern may be reached on each weekend or wet day. That is one lasting alarm."""
    lately = last.at_minimum_s is not None and t_s - last.at_minimum_s < _RELAPSE_S
    again = t_s < last.at_minimum_until_s or (lately and last.pinned != LESS_AIR)
    return result._replace(at_minimum_s=t_s, at_minimum_until_s=t_s + _RELAPSE_S if again else 0.0)


def _untrimmed_ratio(snapshot: Snapshot) -> float:
    """The operator's target stands until test results have shown what the tank needs."""
    fraction = snapshot.good(WANTED_SHARE)
    return snapshot.settings["TargetRatio"] if fraction is None else trimmed.ratio_for(fraction)
