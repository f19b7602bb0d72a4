"""The pattern loop: measures each react phase and, at its end, picks the next pattern."""

from drivers.frozen import Frozen
from supervisor.control.aeration.meter import is_aerobic
from supervisor.control.aeration.points import AEROBIC, ANOXIC, NOT_COUNTED
from supervisor.control.aeration.react import REACT, ReactPhase, follow
from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.inputs import good_values
from supervisor.control.sbr import vetoes
from supervisor.control.sbr.decision import LastPhase, decide, target_ratio
from supervisor.control.sbr.outputs import OwnTimer, PatternLoop
from supervisor.control.sbr.paper import MORE_AIR
from supervisor.control.sbr.vetoes import CycleEvidence, Veto
from supervisor.engineering.numbers import DAY_S

# A phase signal that is stuck at Idle looks like a tank at rest, so it raises no fault. After this
# long with no measured phase, the loop takes its fallback if that has more air.
_LONGEST_UNMEASURED_S = 3 * DAY_S


class AerationState(Frozen):
    phase: ReactPhase | None = None
    evidence: CycleEvidence = CycleEvidence()
    last: LastPhase = LastPhase()
    measured_s: float | None = None  # when a phase last led to a decision


def aerobic_in_react(snapshot: Snapshot) -> float | None:
    """What test results steer under `trimmed`: its mean is the aerobic fraction."""
    do = snapshot.good("DO")
    if do is None or snapshot.good("Phase") != REACT:
        return None
    return is_aerobic(do, snapshot.settings["DOThreshold"])


class Aeration(PatternLoop[AerationState]):
    """The loop of the `time-ratio` and `trimmed` strategies."""

    def step(self, snapshot: Snapshot, state: AerationState) -> Outcome[AerationState]:
        ladder, t_s, react_s = self._ladder, snapshot.t_s, self._ladder.react_min * 60
        phase, ended = follow(state.phase, snapshot, react_s, snapshot.settings["DOThreshold"])
        in_force = ladder.clamp(snapshot.in_force["Pattern"])
        own = self._own_timer(held) if (held := good_values(snapshot, self._timers)) else None
        evidence, measured_s = state.evidence, t_s if state.measured_s is None else state.measured_s
        decision, rank = Outcome(state.last), self._fallback
        if ended:
            decision = decide(self._config, ladder, snapshot, ended, evidence, state.last, own)
            evidence = CycleEvidence(evidence.seen_s)
            measured_s = t_s if decision.state.usable else measured_s
        elif in_force > rank and t_s - measured_s >= max(_LONGEST_UNMEASURED_S, 4 * react_s):
            reason = f"No react phase has been measured for days: more air, pattern {rank}."
            decision = Outcome(state.last, demand={"Pattern": rank}, reason=reason)

        last, demand, alarms = decision.state, decision.demand, _alarms(decision.state, t_s)
        blind = [role for role in ("DO", "Phase") if snapshot.good(role) is None]
        reason = decision.reason or _reason(snapshot, phase, last, own)
        if last.starved and not blind:
            blind = ["DO"]
        # NH4 counts as at the end of the last phase, with or without DO. While the phase is
        # unknown there is no such end, so the present reading counts.
        nh4 = snapshot.good("NH4") if snapshot.good("Phase") is None else None
        by_nh4 = [*vetoes.of_nh4(snapshot, last.nh4 if nh4 is None else nh4, in_force, rank)]
        if own and not own.plausible:
            demand, blind, alarms["CheckTimers"] = {}, [], f"they read {own.timer}"
            reason = f"The PLC's timers read {own.timer}, which cannot be right. No change."
        elif own and own.air_min > ladder[1].air_min and by_nh4:
            blind = []  # any fallback would be a cut
        # A computed floor moves with its probes. It stops a cut at once, but adds air only with
        # the next decision, so that the PLC is not written to and fro.
        floors = (max(veto.rank, in_force) for veto in vetoes.of_the_floor(snapshot, ladder))
        least_air = ladder.last_with(snapshot.settings["LeastAir"])
        return Outcome(
            AerationState(phase, evidence.plus(snapshot, phase, in_force, own), last, measured_s),
            self._values(snapshot, phase, last),
            demand,
            reason,
            decision.record,
            alarms,
            blind,
            {"Pattern": self._safe_rank(snapshot, last, by_nh4)} if blind else {},
            save_now=phase is not None and state.phase is None,
            bounds={"Pattern": (1, min([least_air, *floors, *(veto.rank for veto in by_nh4)]))},
        )

    def _safe_rank(self, snapshot: Snapshot, last: LastPhase, by_nh4: list[Veto]) -> int:
        wanted = self._fallback
        high_nh4 = last.nh4 is not None and last.nh4 > snapshot.settings["NH4Veto"]
        if high_nh4 and last.ran and snapshot.good("Phase") is not None:
            # In an overloaded tank DO never rises, and a sound probe looks dead.
            wanted = max(1, min(wanted, last.ran - 1))
        return vetoes.allowed(snapshot, self._ladder, wanted, by_nh4).rank

    def _values(
        self, snapshot: Snapshot, phase: ReactPhase | None, last: LastPhase
    ) -> dict[str, float | None]:
        tally, condition = phase.tally if phase else last.tally, NOT_COUNTED
        if phase and phase.do_mg_l is not None and phase.seen_s == snapshot.t_s:
            aerobic = is_aerobic(phase.do_mg_l, snapshot.settings["DOThreshold"])
            condition = AEROBIC if aerobic else ANOXIC
        return {
            "TimeRatio": last.tally.shown_ratio if last.usable else None,
            "AerobicFraction": last.tally.fraction if last.usable else None,
            "TargetInUse": target_ratio(self._config, snapshot, last.trim),
            "EndNH4": last.nh4,
            "AerobicMinutes": tally.aerobic_s / 60,
            "AnoxicMinutes": tally.anoxic_s / 60,
            "UnknownMinutes": tally.unknown_s / 60,
            "Condition": condition,
        }


def _reason(
    snapshot: Snapshot, phase: ReactPhase | None, last: LastPhase, own: OwnTimer | None
) -> str:
    """What to say between decisions. Empty leaves the last decision showing."""
    for role in ("DO", "Phase"):
        if snapshot.good(role) is None:
            return f"No usable {role}: {snapshot.readings[role].reason or 'not Good'}."
    if last.starved or not phase or sum(last.tally):
        return last.starved
    if own:
        return f"Measuring the first react phase, on the PLC's own timer ({own.timer})."
    return "Measuring the first react phase."


def _alarms(last: LastPhase, t_s: float) -> dict[str, str]:
    if last.starved:
        return {"PhaseUnusable": last.starved}
    if last.not_run:
        return {"PatternNotRun": last.not_run}
    if last.pinned or (t_s < last.at_minimum_until_s and last.tally.known_s):
        name = "AirAtMaximum" if last.pinned == MORE_AIR else "AirAtMinimum"
        return {name: f"the time ratio is {last.tally.shown_ratio:.2f}"}
    return {}
