"""The pattern loop: measures each react phase and, at its end, picks the next pattern."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from drivers.reading import Status
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Mode
from supervisor.control.sbr import trimmed
from supervisor.control.sbr.advice import Advice, advise
from supervisor.control.sbr.config import AerationConfig
from supervisor.control.sbr.meter import Tally, is_aerobic
from supervisor.control.sbr.points import HIGHEST_RATIO, declare
from supervisor.control.sbr.react import FILL, REACT, ReactPhase, follow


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


@dataclass(frozen=True, slots=True)
class AerationState:
    phase: ReactPhase | None = None
    latched: int | None = None  # the rank in force when this cycle began
    last: Result = Result()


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
        code, latched = snapshot.good("Phase"), state.latched
        in_force = self._ladder.clamp(snapshot.in_force["Pattern"])
        decision = Outcome(state.last)
        if ended is not None:
            ran = self._ladder.clamp(latched or in_force)
            decision, latched = self._decide(snapshot, ended, state.last, ran, in_force), None
        if code is not None:
            latched = (latched or in_force) if code in (FILL, REACT) else None
        last = decision.state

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
            AerationState(phase, latched, last),
            self._values(snapshot, phase, last),
            decision.demand,
            reason,
            decision.record,
            self._alarms(last),
            blind,
            {"Pattern": self._safe_rank(snapshot, last, in_force)} if blind else {},
        )

    def _decide(
        self, snapshot: Snapshot, phase: ReactPhase, last: Result, ran: int, in_force: int
    ) -> Outcome[Result]:
        config, ladder, tally = self._config, self._ladder, phase.tally
        nh4, no3 = phase.nh4.at(phase.seen_s), phase.no3.at(phase.seen_s)
        trim = last.trim
        if config.strategy == "trimmed":
            trim = trimmed.next_trim(trim, nh4, no3, snapshot.settings["NH4Target"])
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
        if advice.step is None or tally.fraction is None:
            reason = f"{advice.reason}. No change."
            starved = convicted or tally.unknown_s > (1 - config.least_coverage) * self._react_s
            result = Result(tally, False, reason if starved else "", nh4, last.trim, last.history)
            return Outcome(result, reason=reason, record=record)

        latest = trimmed.Past(snapshot.t_s, ladder[ran].air_min, tally.fraction, trim.total)
        history = trimmed.remember(last.history, latest)
        wanted, aside = self._wanted(snapshot, history, ran, advice.step)
        rank, why = self._allowed(snapshot, wanted, min(ran, in_force), nh4)
        low, high = snapshot.limits.get("Pattern", (1, len(ladder)))
        pinned = advice.step if ran == (low if advice.step < 0 else high) == rank else 0
        move = "stay at" if rank == ran else "more air," if rank < ran else "less air,"
        record |= {
            "time_ratio": _shown_ratio(tally),
            "target_ratio": target,
            "next_pattern": rank,
            "pattern_changes": int(rank != ran and snapshot.mode is Mode.Auto),
        }
        return Outcome(
            Result(tally, True, "", nh4, trim, history, pinned),
            demand={"Pattern": rank},
            reason=f"{advice.reason}{why or aside}: {move} pattern {rank} ({ladder[rank]}).",
            record=record,
        )

    def _wanted(
        self, snapshot: Snapshot, history: tuple[trimmed.Past, ...], ran: int, step: int
    ) -> tuple[int, str]:
        """The strategy's rank, and why, if the last phase alone does not point that way."""
        if self._config.strategy == "time-ratio":
            return ran + step, ""
        air_min = trimmed.next_air_min(history, snapshot.settings["TargetRatio"])
        rank = self._ladder.nearest(air_min)
        if step < 0:
            rank = min(rank, ran)  # never less air after a phase that was short of it
        if (rank > ran) - (rank < ran) == step:
            return rank, ""
        if rank == ran and ran + step not in self._ladder.ranks:
            return ran + step, ""
        return rank, f"; the last day's cycles call for {air_min:.0f} min of air"

    def _allowed(
        self, snapshot: Snapshot, wanted: int, present: int, nh4: float | None
    ) -> tuple[int, str]:
        """The nearest rank that the vetoes and limits allow, and what bound it."""
        rank, why = wanted, ""
        floor_min = max(snapshot.settings["LeastAir"], snapshot.good("MinimumAeration") or 0.0)
        if floor_min and rank > (floor := self._ladder.last_with(floor_min)):
            rank, why = floor, f", but the tank needs at least {floor_min:.0f} min of air"
        if rank > present and nh4 is not None and nh4 > snapshot.settings["NH4Veto"]:
            rank, why = present, f", but NH4 is high at {nh4:.1f} mg/L"
        low, high = snapshot.limits.get("Pattern", (1, len(self._ladder)))
        if not low <= rank <= high:
            why = f", but no pattern with {'more' if rank < low else 'less'} air is allowed"
            rank = round(min(max(rank, low), high))
        return rank, why

    def _safe_rank(self, snapshot: Snapshot, last: Result, in_force: int) -> int:
        # Without a phase there is no end of one, so the live reading has to serve.
        nh4 = last.nh4 if snapshot.good("Phase") is not None else snapshot.good("NH4")
        return self._allowed(snapshot, self._config.fallback_rank, in_force, nh4)[0]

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
        if last.pinned:
            name = "AirAtMaximum" if last.pinned < 0 else "AirAtMinimum"
            return {name: f"the time ratio is {_shown_ratio(last.tally):.2f}"}
        return {}


def _shown_ratio(tally: Tally) -> float | None:
    if not tally.known_s:
        return None
    return HIGHEST_RATIO if tally.ratio is None else min(tally.ratio, HIGHEST_RATIO)
