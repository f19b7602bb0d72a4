"""What the air guard is asked for in each mode, and how long "air off" may last."""

from dataclasses import dataclass
from typing import Any

from drivers.reading import Status
from supervisor.control.aeration.no_air import REACTING
from supervisor.control.aeration.request import AIR_DEMAND, AIR_OFF, OWN_TIMER
from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import ADVISORY, AUTO, MANUAL, AirLimits, Mode
from supervisor.engineering.numbers import HOUR_S
from supervisor.guard.air import AirGuard
from supervisor.guard.demands import Demands
from supervisor.guard.in_force import Finding, LoopSetup
from supervisor.guard.loop import GuardedLoop
from supervisor.guard.station import Station
from supervisor.guard.writer import Values
from supervisor.model.action import Action, Refusal, Refused
from supervisor.model.catalog import Point
from supervisor.model.saved_state import Parameter, Plan

NO_HEARTBEAT = "without a heartbeat, the air could stay off if this computer failed"

# The controller should end a pause itself. It gets this much longer to do so, since it may have to
# wait for the next scan, or for the shortest run of a tank that shares its blower.
_OVERRUN_S = 300.0
# Cleaning and calibrating a probe takes less than this. After it, the flag has been forgotten.
_LONGEST_SERVICE_S = 3 * HOUR_S


@dataclass
class SavedAirLoop(Demands):
    off_s: float = 0.0  # for how long "air off" may have stood while the tank reacted
    between_s: float = 0.0  # since a batch tank's last react phase ended
    last_between_s: float = 0.0  # the whole time between its last two


class AirStation(Station):
    """A request has no range. Manual starts on the PLC's own timer, and its "Air off" expires."""

    def limit_air_off(self, longest_s: float | None) -> None:
        """Have Manual end within this time if it holds "Air off". None lifts that limit."""
        if self._manual[AIR_DEMAND.name].value != AIR_OFF:
            return
        if longest_s is None:
            if not self._minutes.value:
                self._saved.set(self._ends_s, 0.0)
        elif not 0 < self._ends_s.value <= self._table.t_s + longest_s:
            self._saved.set(self._ends_s, self._table.t_s + longest_s)

    def _entering_manual(self) -> dict[Parameter, float]:
        return {self._manual[AIR_DEMAND.name]: OWN_TIMER}

    def _declare_limits(self, name: str, low: Point, high: Point) -> None:
        """A limit would turn "on" into "off". The points stay, for clients that browse for them."""
        for point, end in zip((low, high), AIR_DEMAND.span, strict=True):
            self._saved.action(point, self._plan_limit)
            self._table.show(point.id, float(end))

    def _plan_limit(self, value: float, action: Action) -> Plan:
        if value != self._table.values[action.point].value:
            raise Refused(Refusal.WRONG_STATE, "an air request has no limits; use Manual instead")
        return Plan()


class AirLoop(GuardedLoop):
    """Each scan must ask for the request again, or it is taken back."""

    guard: AirGuard
    station: AirStation
    demands: SavedAirLoop

    def __init__(self, setup: LoopSetup, limits: AirLimits) -> None:
        guard = AirGuard(setup, limits.longest_off_s + _OVERRUN_S)
        super().__init__(guard, AirStation(guard), SavedAirLoop())
        self._longest_off_s = limits.longest_off_s
        self.unprotected = self.unwatched and not limits.kept_by_plc
        if self.unprotected and not self.station.obstacle:
            self.station.obstruct(NO_HEARTBEAT)

    def _report(self, found: Finding) -> None:
        if found is Finding.TAKEN:
            if self._mode is not AUTO:  # Auto switches often, and journals a summary instead
                self._report_taken(self._mode or ADVISORY)
        elif (writer := self.guard.writer) and not writer.link.silenced:
            self._report_change(writer, found is Finding.FORGOTTEN)

    def _write(self, mode: Mode, snapshot: Snapshot, outcome: Outcome[Any]) -> None:
        guard, in_service = self.guard, not snapshot.out_of_service
        if not in_service:
            guard.claim.stray_since_s = None  # whoever wrote it, the operator wants no air
        request: float = OWN_TIMER
        if mode is AUTO and not outcome.blind:
            request = outcome.demand.get(AIR_DEMAND.name, OWN_TIMER)
        elif mode is MANUAL:
            self.station.limit_air_off(self._longest_off_s if in_service else None)
            request = self.station.manual_values().get(AIR_DEMAND.name, OWN_TIMER)
        if self._has_expired(request, mode, snapshot):
            request = OWN_TIMER
        # Without the heartbeat the PLC may be in fallback, and would obey the request only later.
        heard = guard.writer is not None and not guard.writer.link.unheard
        if mode is not ADVISORY and self.switch_known and heard:
            self._saved.urgent |= guard.ask(int(request))
        else:
            guard.take_back()

    def _has_expired(self, request: float, mode: Mode, snapshot: Snapshot) -> bool:
        """Count how long "off" has stood. In Auto it expires, until something else is asked for."""
        saved, most_s, reacting = self.demands, self.guard.most_off_s, snapshot.good(REACTING)
        if reacting == 0:
            saved.between_s += snapshot.dt_s
        elif reacting and saved.between_s:
            saved.last_between_s, saved.between_s = saved.between_s, 0.0
        stands, wanted = AIR_OFF in self.guard.claim.requests, request == AIR_OFF
        if reacting == 0 or not (stands or wanted):
            saved.off_s = 0.0
        elif stands:
            saved.off_s += snapshot.dt_s
            if wanted and saved.off_s - snapshot.dt_s <= most_s < saved.off_s and mode is AUTO:
                self._tell("The air has been asked off for too long. The PLC's own timer has it.")
        # When a react phase is late, the phase signal may be stuck while the tank reacts.
        late_s = saved.between_s - saved.last_between_s
        return wanted and (saved.off_s > most_s or late_s > most_s) and mode is AUTO

    def stop(self) -> bool:
        if found := self.guard.observe(0.0):
            self._report(found)
        self._mode = ADVISORY
        return self.guard.take_back()

    def _fallback_note(self, safe: Values | None) -> str:
        return "" if safe is None else "The PLC's own timer has the air."

    def is_serviced(self, snapshot: Snapshot, outcome: Outcome[Any]) -> bool:
        since_s = self.demands.blind_since_s
        if since_s is not None and snapshot.t_s - since_s > _LONGEST_SERVICE_S:
            return False
        readings = [snapshot.readings.get(role) for role in outcome.blind]
        return bool(readings) and all(r and r.status is Status.MAINTENANCE for r in readings)

    @property
    def trouble(self) -> str | None:
        guard, writer = self.guard, self.guard.writer
        # While the heartbeat is stopped, the device's alarm says this.
        unreadable = guard.unreadable and writer and not writer.link.silenced
        if unreadable and self.station.mode is not ADVISORY:
            return "its air request cannot be read"
        return writer.trouble if writer else None
