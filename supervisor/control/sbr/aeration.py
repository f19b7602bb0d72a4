"""The pattern loop: measures each react phase and, at its end, picks the next pattern."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from drivers.reading import Status
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Mode
from supervisor.control.sbr import trimmed, vetoes
from supervisor.control.sbr.advice import Advice, advise
from supervisor.control.sbr.config import AerationConfig
from supervisor.control.sbr.evidence import Evidence
from supervisor.control.sbr.meter import Tally, is_aerobic
from supervisor.control.sbr.points import HIGHEST_RATIO, NH4_AT_REST_MG_L, declare
from supervisor.control.sbr.react import ReactPhase, follow
from supervisor.control.sbr.vetoes import Veto

# A phase that is stuck at Idle cannot be told from a tank that is out of service.
_LONGEST_UNMEASURED_S = 3 * 86400.0


@dataclass(frozen=True, slots=True)
class Result:
    """What the last finished react phase left behind."""

    tally: Tally = field(default_factory=Tally)
    usable: bool = True
    starved: str = ""  # why it was unusable, if through bad readings and not a late start
    nh4: float | None = None
    trim: trimmed.Trim = field(default_factory=trimmed.Trim)
    history: tuple[trimmed.Past, ...] = ()
    pinned: int = 0  # the step that the ladder or its limits did not allow
    ran: int | None = None
    short: bool = False  # of air
    zeroed_air_min: float = 0.0  # of the last cycle in which DO was seen to reach zero
    not_run: str = ""  # how the blower contradicted the pattern


@dataclass(frozen=True, slots=True)
class AerationState:
    phase: ReactPhase | None = None
    evidence: Evidence = field(default_factory=Evidence)
    last: Result = Result()
    measured_s: float | None = None  # when a phase last led to a decision


class Aeration(Controller[AerationState]):
    def __init__(
        self, config: AerationConfig, react_min: float, mode: Mode, bound: Collection[str]
    ) -> None:
        self._config, self._react_s = config, react_min * 60
        self._ladder = config.ladder_for(react_min)
        self._by_number = "Commit" not in bound
        self.declaration = declare(config, self._ladder, react_min, mode, bound)

    def start(self) -> AerationState:
        return AerationState()

    def encode(self, setpoints: Mapping[str, float]) -> Mapping[str, float]:
        rank = self._ladder.clamp(setpoints["Pattern"])
        if self._by_number:
            return {"PatternNumber": rank}
        pattern = self._ladder[rank]
        return {
            "OnMinutes": pattern.on_min,
            "OffMinutes": pattern.off_min,
            "Repeats": pattern.repeats,
            "Commit": rank,
        }

    def decode(self, outputs: Mapping[str, float]) -> Mapping[str, float] | None:
        if self._by_number:
            number = outputs["PatternNumber"]
            return {"Pattern": number} if number in self._ladder.ranks else None
        rank = self._ladder.find(outputs["OnMinutes"], outputs["OffMinutes"], outputs["Repeats"])
        return None if rank is None else {"Pattern": rank}

    def step(self, snapshot: Snapshot, state: AerationState) -> Outcome[AerationState]:
        threshold = snapshot.settings["DOThreshold"]
        phase, ended = follow(state.phase, snapshot, self._react_s, threshold)
        in_force = self._ladder.clamp(snapshot.in_force["Pattern"])
        evidence, last = state.evidence, state.last
        measured_s = snapshot.t_s if state.measured_s is None else state.measured_s
        if ended is None:
            decision = self._between_phases(snapshot, last, in_force, snapshot.t_s - measured_s)
        else:
            decision = self._decide(snapshot, ended, evidence, last, in_force)
            evidence, last = Evidence(evidence.seen_s), decision.state
            measured_s = snapshot.t_s if last.usable else measured_s

        blind = [role for role in ("DO", "Phase") if snapshot.good(role) is None]
        reason = decision.reason
        if blind and not reason:
            reason = f"No usable {blind[0]}: {snapshot.readings[blind[0]].reason or 'not Good'}."
        elif not reason and last.starved:
            reason = last.starved
        elif not reason and phase and not sum(last.tally):
            reason = "Measuring the first react phase."
        if last.starved and not blind:
            blind = ["DO"]
        return Outcome(
            AerationState(phase, evidence.plus(snapshot, phase, in_force), last, measured_s),
            self._values(snapshot, phase, last),
            decision.demand,
            reason,
            decision.record,
            self._alarms(last),
            blind,
            {"Pattern": self._safe_rank(snapshot, last, in_force)} if blind else {},
            save_now=phase is not None and state.phase is None,
        )

    def _between_phases(
        self, snapshot: Snapshot, last: Result, in_force: int, unmeasured_s: float
    ) -> Outcome[Result]:
        rank = self._config.fallback_rank
        if in_force <= rank or unmeasured_s < max(_LONGEST_UNMEASURED_S, 4 * self._react_s):
            return Outcome(last)
        reason = f"No react phase has been measured for days: more air, pattern {rank}."
        return Outcome(last, demand={"Pattern": rank}, reason=reason)

    def _decide(
        self, snapshot: Snapshot, phase: ReactPhase, evidence: Evidence, last: Result, in_force: int
    ) -> Outcome[Result]:
        config, ladder, tally = self._config, self._ladder, phase.tally
        ran = ladder.clamp(evidence.rank or in_force)
        nh4, no3 = phase.nh4.at(phase.seen_s), phase.no3.at(phase.seen_s)
        trim = last.trim
        if config.strategy == "trimmed":
            # An analyser that did not even see the sewage come in may be dead.
            alive = evidence.peak_nh4 > NH4_AT_REST_MG_L
            aims = snapshot.settings["NH4Target"], snapshot.settings["NH4Veto"]
            trim = trimmed.next_trim(trim, nh4 if alive else None, no3, *aims)
        target = self._target(snapshot, trim.total)
        advice = advise(tally, target, self._react_s, config.deadband, config.least_coverage)
        # A probe that is caught lying was lying before it was caught, unlike one that is lost.
        do = snapshot.readings["DO"]
        if convicted := do.status is Status.SENSOR_FAILURE and math.isfinite(do.value):
            advice = Advice(None, f"The react phase ended with a faulty DO probe: {do.reason}")
        elif snapshot.t_s - phase.seen_s > self._react_s:
            advice = Advice(None, "The last react phase that was measured is too long ago")
        record: dict[str, float | str | None] = {
            "aerobic_minutes": tally.aerobic_s / 60,
            "anoxic_minutes": tally.anoxic_s / 60,
            "unknown_minutes": tally.unknown_s / 60,
            "aeration_hours": ladder[ran].air_min / 60,
            "nh4": nh4,
            "no3": no3,
            "pattern": ran,
        }
        result = Result(
            tally,
            nh4=nh4,
            trim=last.trim,
            history=last.history,
            ran=ran,
            zeroed_air_min=last.zeroed_air_min,
        )
        if advice.step is None or tally.fraction is None:
            reason = f"{advice.reason}. No change."
            gaps = tally.unknown_s > (1 - config.least_coverage) * self._react_s
            # One short phase is a late start. Two are a wrong react_min or a flickering phase.
            starved = reason if convicted or gaps or not last.usable else ""
            return Outcome(
                replace(result, usable=False, starved=starved), reason=reason, record=record
            )

        latest = trimmed.Past(snapshot.t_s, ladder[ran].air_min, tally.fraction, trim.total)
        history = trimmed.remember(last.history, latest)
        wanted, aside = self._wanted(snapshot, history, last, ran, advice.step)
        present = min(ran, in_force)
        bars = [*vetoes.of_the_process(snapshot, ladder, present, config.fallback_rank, nh4)]
        if other := vetoes.other_pattern(evidence, ladder[ran]):
            bars.append(Veto(present, other))
            result = replace(result, not_run="" if evidence.missed else other)
        else:
            result = replace(result, trim=trim, history=history)
        low, high = snapshot.limits.get("Pattern", (1, len(ladder)))
        if evidence.do_zeroed:
            result = replace(result, zeroed_air_min=ladder[ran].air_min)
        elif last.zeroed_air_min:
            # A probe that is lifted out, or whose zero has risen, asks for less air for ever.
            high = min(high, least := max(present, ladder.last_with(last.zeroed_air_min)))
            bars.append(Veto(least, "DO has not read zero for a whole cycle"))
        rank, why = vetoes.allowed(snapshot, ladder, wanted, bars)
        pinned = advice.step if ran == (low if advice.step < 0 else high) == rank else 0
        move = "stay at" if rank == ran else "more air," if rank < ran else "less air,"
        record |= {
            "time_ratio": _shown_ratio(tally),
            "target_ratio": target,
            "next_pattern": rank,
            "pattern_changes": int(rank != ran and snapshot.mode is Mode.Auto),
        }
        return Outcome(
            replace(result, pinned=pinned, short=advice.step < 0),
            demand={"Pattern": rank},
            reason=f"{advice.reason}{why or aside}: {move} pattern {rank} ({ladder[rank]}).",
            record=record,
        )

    def _wanted(
        self,
        snapshot: Snapshot,
        history: tuple[trimmed.Past, ...],
        last: Result,
        ran: int,
        step: int,
    ) -> tuple[int, str]:
        """The strategy's rank, and why, if the last phase alone does not point that way."""
        if self._config.strategy == "time-ratio":
            return ran + step, ""
        air_min = trimmed.next_air_min(history, snapshot.settings["TargetRatio"])
        rank = self._ladder.nearest(air_min)
        if step < 0:
            # Never less air after a phase that was short of it. After two, more, however coarse
            # the ladder.
            rank = min(rank, ran - 1 if last.short and last.ran == ran else ran)
        if (rank > ran) - (rank < ran) == step:
            return rank, ""
        if rank == ran and ran + step not in self._ladder.ranks:
            return ran + step, ""
        return rank, f"; the last day's cycles call for {air_min:.0f} min of air"

    def _safe_rank(self, snapshot: Snapshot, last: Result, in_force: int) -> int:
        wanted = fallback = self._config.fallback_rank
        nh4 = last.nh4
        if snapshot.good("Phase") is None:
            nh4 = snapshot.good("NH4")  # without a phase there is no end of one
        elif last.ran and nh4 is not None and nh4 > snapshot.settings["NH4Veto"]:
            # In an overloaded tank DO never rises, and a sound probe looks dead.
            wanted = max(1, min(wanted, last.ran - 1))
        bars = vetoes.of_the_process(snapshot, self._ladder, in_force, fallback, nh4)
        return vetoes.allowed(snapshot, self._ladder, wanted, bars)[0]

    def _target(self, snapshot: Snapshot, trim: float) -> float:
        target = snapshot.settings["TargetRatio"]
        if trim and self._config.strategy == "trimmed":
            return trimmed.trimmed_ratio(target, trim)
        return target

    def _values(
        self, snapshot: Snapshot, phase: ReactPhase | None, last: Result
    ) -> dict[str, float | None]:
        tally, condition = phase.tally if phase else last.tally, 0
        if phase and phase.do_mg_l is not None and phase.seen_s == snapshot.t_s:
            condition = 1 if is_aerobic(phase.do_mg_l, snapshot.settings["DOThreshold"]) else 2
        return {
            "TimeRatio": _shown_ratio(last.tally) if last.usable else None,
            "AerobicFraction": last.tally.fraction if last.usable else None,
            "TargetInUse": self._target(snapshot, last.trim.total),
            "EndNH4": last.nh4,
            "AerobicMinutes": tally.aerobic_s / 60,
            "AnoxicMinutes": tally.anoxic_s / 60,
            "UnknownMinutes": tally.unknown_s / 60,
            "Condition": condition,
        }

    def _alarms(self, last: Result) -> dict[str, str]:
        if last.starved:
            return {"PhaseUnusable": last.starved}
        if last.not_run:
            return {"PatternNotRun": last.not_run}
        if last.pinned:
            name = "AirAtMaximum" if last.pinned < 0 else "AirAtMinimum"
            return {name: f"the time ratio is {_shown_ratio(last.tally):.2f}"}
        return {}


def _shown_ratio(tally: Tally) -> float | None:
    if not tally.known_s:
        return None
    return HIGHEST_RATIO if tally.ratio is None else min(tally.ratio, HIGHEST_RATIO)
