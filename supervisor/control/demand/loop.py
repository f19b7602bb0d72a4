"""The `demand` loop: in every step, whether the air should be on."""

from collections.abc import Collection
from math import floor, inf
from typing import Any

from drivers.frozen import Frozen
from drivers.reading import MAINTENANCE, Status
from supervisor.control.aeration.blower import Blower, Switch
from supervisor.control.aeration.config import DemandConfig
from supervisor.control.aeration.course import AirMeasure
from supervisor.control.aeration.meter import is_aerobic
from supervisor.control.aeration.points import AEROBIC, ANOXIC, NOT_COUNTED
from supervisor.control.aeration.react import REACT
from supervisor.control.aeration.request import AIR_OFF, AIR_ON, OWN_TIMER, air_requested
from supervisor.control.aeration.steering import WANTED_SHARE, Steering
from supervisor.control.aeration.targets import targets_of
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import AUTO, Mode
from supervisor.control.demand import messages, points, rules, times
from supervisor.control.demand import needs as need
from supervisor.control.demand.messages import AirUsed
from supervisor.control.demand.needs import Needs
from supervisor.control.demand.share import MOST_SHARE, Load, Progress, aerobic_weight
from supervisor.control.demand.sludge import Sludge
from supervisor.control.demand.times import Times
from supervisor.control.demand.uptake import Inhibition
from supervisor.control.filters import Average
from supervisor.control.inputs import air_on
from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp

# A jump in DO is confirmed or rejected within this time. Until then the air stays as it is.
_DO_GRACE_S = 300.0
# Between react phases the request is "off", or the PLC's timer would start the air as the next one
# begins. After this long the timer gets the air back, in case the phase signal is stuck.
_LONGEST_BETWEEN_S = 6 * HOUR_S
# Even an overloaded tank pauses, since the fall of DO shows the uptake and that the probe works. A
# burst lasts at most this many least pauses, each counted as at least this many minutes.
_BURST_OVER_PAUSE, _USUAL_PAUSE_MIN = 8, 10
# A react phase of a length between these shares of `react_min` was shortened by the PLC. One that
# is shorter still was broken off, or first seen late.
_SHORTENED = (1 / 3, 0.95)
# Beside its aerator, a ditch's probe reads high within minutes of every start. So DO may pause the
# air only until the journal's four hours have had this many starts.
_STARTS_WITH_PAUSES = 4
# Above sludge that has sunk, the instruments no longer show what the tank holds.
_LONGEST_UNMIXED_S = 45 * 60.0


class DemandState(Frozen):
    """All that the loop has measured and learned, and what it last asked for."""

    times: Times = Times()
    sludge: Sludge = Sludge()
    needs: Needs = Needs()
    blower: Blower = Blower()
    usage: AirUsed = AirUsed()
    aerobic: Average = Average()  # the share of the day
    wish: Switch = Switch()
    request: int = OWN_TIMER
    in_auto: bool = False
    decided_by: int = points.BY_TIMER
    do_seen_s: float = -DAY_S
    reacted_s: float | None = None


class Demand(Controller[DemandState]):
    """Asks for air on or off, by the best sensors that work. Without DO, the PLC's timer has it."""

    def __init__(
        self,
        config: DemandConfig,
        mode: Mode,
        bound: Collection[str],
        react_min: float | None = None,
        least_air_min: float = 0.0,
        window_h: int = 24,
    ) -> None:
        """A tank with no `react_min` has no phases, and measures its times over `window_h`."""
        self.config, self._window_h, self._least_air_min = config, window_h, least_air_min
        self._batch, self.react_s = react_min is not None, 60 * (react_min or 0.0)
        self._bound, self._mixer = bound, config.mixer
        self._has_analyser = "NH4" in bound or "NO3" in bound
        self._longest_burst_s = _BURST_OVER_PAUSE * 60 * max(config.least_off_min, _USUAL_PAUSE_MIN)
        self.declaration = points.declare(config, react_min, mode, bound)

    def with_steering(self, do_tag: str) -> list[Controller[Any]]:
        """The loop, after the controller that tells it what aerobic share the results call for."""
        measure = AirMeasure(
            self._given,
            batch=self._batch,
            by_analyser=_is_by_analyser,
            most=MOST_SHARE,
            measured_by=f"{do_tag}, mixer={self._mixer}",
        )
        return [Steering(self.config, self._bound, measure), self]

    def _given(self, snapshot: Snapshot) -> float | None:
        """How aerobic the tank is now, without the part that the load factor has added."""
        if (self._batch and snapshot.good("Phase") != REACT) or (do := snapshot.good("DO")) is None:
            return None
        air: float | None = air_on(snapshot)
        if air is None:
            air = air_requested(snapshot)
        shown = snapshot.readings.get("Blower") if air is None else None
        if shown and shown.status is Status.SUSPECT:
            air = bool(shown.value)  # A shared blower runs, perhaps for this tank.
        if not (self._mixer or air):
            return None if air is None else 0.0
        if air is None:  # Nothing shows when the PLC's timer has the air on.
            air = self.config.timer.share if self.config.timer else 0.0
        return self._weight(snapshot, do, air) / (snapshot.good("LoadFactor") or 1.0)

    def _weight(self, snapshot: Snapshot, do: float, air: float) -> float:
        """Takes off the probe's zero, whose drift would otherwise count as aerobic time."""
        zero = (snapshot.good("DOZero") if self._mixer else None) or 0.0
        threshold = snapshot.settings["DOThreshold"]
        return aerobic_weight(do, air, zero if zero < threshold else threshold)

    def step(self, snapshot: Snapshot, state: DemandState) -> Outcome[DemandState]:
        t_s, dt_s, batch = snapshot.t_s, snapshot.known_s, self._batch
        if batch:
            measured, ended = times.in_phases(state.times, snapshot, self.react_s)
        else:
            measured, ended = times.in_window(state.times, snapshot, self._window_h)
        phase, read_do = snapshot.good("Phase") if batch else REACT, snapshot.good("DO")
        reacting, requested = phase == REACT, air_requested(snapshot)
        blower = state.blower.after(snapshot, requested, reacting, self.config)
        air, do = blower.switch.on, read_do if reacting else None
        air_is_known = blower.signal is not None or requested is not None
        # A contact that is stuck on must not earn the tank aerobic time that it has not had.
        sure_of_air = air and not (blower.disobeys and requested is False)
        # DO lingers in the clear water above sludge that has sunk, where it is of no use.
        settled = not (self._mixer or sure_of_air)
        measurable = do if air_is_known and not settled else None
        do = 0.0 if settled and do else do
        weight = 0.0 if do is None else self._weight(snapshot, do, air and not blower.disobeys)
        aerobic = do is not None and is_aerobic(do, snapshot.settings["DOThreshold"])
        active_s = dt_s * weight if weight < 1 else dt_s
        sludge = state.sludge.after(snapshot, measurable, air, active_s)
        usage = state.usage.plus(t_s, dt_s * (air and reacting), air > state.blower.switch.on)
        do_seen_s = state.do_seen_s if read_do is None else t_s
        blind = _lacking(snapshot, t_s - do_seen_s, phase)
        reacted_s = t_s if reacting or state.reacted_s is None else state.reacted_s
        idle = not reacting and t_s - reacted_s > max(_LONGEST_BETWEEN_S, self.react_s)

        in_auto, needs, reason = snapshot.mode is AUTO, state.needs, ""
        if in_auto != state.in_auto:  # Uptakes on the timer and in Auto cannot be compared.
            sludge = sludge._replace(inhibition=Inhibition())
        if blower.disobeys or snapshot.readings["DO"].status is MAINTENANCE:
            # A contact that is stuck, or a probe that has been cleaned, would pass for less load.
            needs = needs._replace(load=Load())
        # On taking over, the blower first finishes the least on or off time that it has begun.
        taking_over = state.request == OWN_TIMER or snapshot.gap or in_auto > state.in_auto
        wish = blower.switch if taking_over else state.wish
        if do is not None and self._has_analyser:
            anoxic = self._mixer and not (aerobic or air)
            needs = need.checked(needs, snapshot, sludge, anoxic, active_s)
        nh4, no3 = need.analysers_in_use(needs, snapshot)
        if not reacting:
            needs = need.between_phases(needs, snapshot, measured.nh4, idle)
            wish = wish.to(False, t_s)
        elif do is not None:
            progress = self._progress(measured, snapshot) if batch else None
            moment = rules.Moment(do, nh4, no3, air, aerobic, weight, progress)
            needs, now = need.while_reacting(needs, snapshot, self.config, sludge, moment)
            if reason := self._why_switch(snapshot, now, wish, blower.switch, usage.starts):
                wish = wish.to(not wish.on, t_s)
        if waiting := nh4 is None and need.awaits_result(needs, snapshot, self._mixer):
            reason = (
                "The PLC's own timer has the air, until a test result shows what the tank needs."
            )
        request = OWN_TIMER if blind or idle or waiting else AIR_ON if wish.on else AIR_OFF
        decided_by = _decided_by(request, nh4, no3)

        record = None
        if ended is not None:
            sludge = sludge.period_ended(snapshot, t_s - (usage.from_s or 0.0))
            reason, record = messages.summary(ended, usage, sludge, measured.nh4, batch)
            on_timer = nh4 is None and snapshot.good(WANTED_SHARE) is None
            usage = usage.period_ended(t_s, ended, on_timer)
        elif blind:
            reason = f"No usable {blind[0]}: {snapshot.readings[blind[0]].reason or 'not Good'}."
        elif idle and state.request != OWN_TIMER:
            reason, record = "No react phase for hours. The PLC's own timer has the air.", {}
        elif decided_by != state.decided_by and not reason:
            reason = messages.CHANGES[decided_by]
        share = state.aerobic.plus(aerobic, dt_s, DAY_S) if dt_s and not blind else state.aerobic
        values = times.values_of(measured, batch) | {
            "DecidedBy": decided_by,
            "Condition": NOT_COUNTED if do is None else AEROBIC if aerobic else ANOXIC,
            "LoadFactor": _rounded(needs.load.factor, 100),
            "OxygenUptake": _rounded(sludge.oxygen.uptake(), 10),
            "KLa": _rounded(sludge.oxygen.kla20_per_h, 100),
            "AerobicHours": _rounded(24 * share.value, 10) if share.weight_s >= DAY_S / 2 else None,
            "AirMinutes": None if usage.last_air_s is None else usage.last_air_s / 60,
        }
        if self.config.seasons and measured.nh4 is not None:
            limit = targets_of(snapshot, self.config).nh4_limit
            values["ExcessNH4"] = measured.nh4 - max(limit - snapshot.settings["NH4Limit"], 0.0)
        after = state._replace(
            times=measured,
            sludge=sludge,
            needs=needs,
            blower=blower,
            usage=usage,
            aerobic=share,
            wish=wish,
            request=request,
            in_auto=in_auto,
            decided_by=decided_by,
            do_seen_s=do_seen_s,
            reacted_s=reacted_s,
        )
        alarms, switched = messages.alarms(sludge, needs, blower, usage), request != state.request
        demand = {"AirDemand": request}
        return Outcome(after, values, demand, reason, record, alarms, blind, save_now=switched)

    def _progress(self, measured: Times, snapshot: Snapshot) -> Progress | None:
        if measured.phase is None:
            return None
        gone_s = snapshot.t_s - measured.phase.started_s
        # If the PLC has shortened React, NH4 must be gone by its new end.
        length_s = measured.period.total_s
        if not _SHORTENED[0] < length_s / self.react_s < _SHORTENED[1]:
            length_s = self.react_s
        least_min = clamp(snapshot.good("MinimumAeration") or 0.0, self._least_air_min, inf)
        done = gone_s / length_s if gone_s < length_s else 1.0
        return Progress(done, length_s - gone_s, gone_s, 60 * least_min / self.react_s)

    def _why_switch(
        self, snapshot: Snapshot, now: rules.Situation, wish: Switch, blower: Switch, starts: int
    ) -> str:
        """The reason to turn `wish` the other way now, or nothing if it is to stay as it is."""
        config, t_s, progress = self.config, snapshot.t_s, now.tank.progress
        # The blower may have followed late, as when tanks take turns.
        held = snapshot.mode is AUTO and blower.on == wish.on
        if not wish.may_change(t_s, config) or (held and not blower.may_change(t_s, config)):
            return ""
        if wish.on:
            may_pause = self._batch or starts <= _STARTS_WITH_PAUSES
            reason = rules.why_stop(now) or (rules.why_pause(now) if may_pause else "")
            burst_s = t_s - max(blower.since_s, wish.since_s) if blower.on else 0.0
            if burst_s >= self._longest_burst_s and not (reason or now.timer_on):
                return "Air off: a short pause, to measure the oxygen uptake."
            return reason
        off_s, longest_s = t_s - wish.since_s, 60 * config.longest_off_min
        if progress:
            off_s = min(off_s, progress.gone_s)
            # The end of the phase would cut the burst short, unless the phase is overrunning.
            if -_DO_GRACE_S < progress.left_s < 60 * config.least_on_min + 2 * snapshot.known_s:
                return ""
        if not config.mixer and now.tank.nh4 is not None:
            longest_s = min(longest_s, _LONGEST_UNMIXED_S)
        if reason := rules.why_start(now):
            return reason
        if off_s >= longest_s:
            return "Air on: the tank has been without air for as long as it may."
        return ""


def _lacking(snapshot: Snapshot, without_do_s: float, phase: float | None) -> tuple[str, ...]:
    if without_do_s:
        jumped = snapshot.readings["DO"].status is Status.SUSPECT
        if not jumped or without_do_s > _DO_GRACE_S:
            return ("DO",)
    return ("Phase",) if phase is None else ()


def _is_by_analyser(snapshot: Snapshot) -> bool:
    """Whether the analyser decides the real air. In Advisory it decides only the advice."""
    deciding = snapshot.good("DecidedBy") in (points.BY_NH4, points.BY_NH4_AND_NO3)
    return deciding and air_requested(snapshot) is not None


def _decided_by(request: int, nh4: float | None, no3: float | None) -> int:
    if request == OWN_TIMER:
        return points.BY_TIMER
    if nh4 is None:
        return points.BY_DO
    return points.BY_NH4 if no3 is None else points.BY_NH4_AND_NO3


def _rounded(value: float | None, steps_in_one: int) -> float | None:
    try:
        return None if value is None else floor(value * steps_in_one + 0.5) / steps_in_one
    except (ValueError, OverflowError):
        return value  # NaN or infinite, which is published as undefined
