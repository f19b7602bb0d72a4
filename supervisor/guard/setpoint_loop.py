"""What the setpoint guard aims for in each mode."""

from dataclasses import dataclass, field
from typing import Any

from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import ADVISORY, AUTO, MANUAL, Mode
from supervisor.guard.demands import Demands
from supervisor.guard.guard import Guard, SavedGuard
from supervisor.guard.in_force import Finding
from supervisor.guard.loop import GuardedLoop
from supervisor.guard.states import HOLDING, OURS, WRITING
from supervisor.guard.station import Station
from supervisor.guard.writer import EXPIRES_REAL_S, Values
from supervisor.model.action import Action, Refusal, Refused
from supervisor.model.saved_state import Plan


@dataclass
class SavedLoop(Demands):
    guard: SavedGuard = field(default_factory=SavedGuard)
    putting_back: bool = False  # Auto has ended, and the as-found outputs are yet to go back


class SetpointLoop(GuardedLoop):
    """Auto moves toward the demands and Manual toward the operator's values. Advisory writes
    only an accepted recommendation, and the as-found values if Auto has left them changed."""

    guard: Guard
    demands: SavedLoop

    def __init__(self, guard: Guard) -> None:
        super().__init__(guard, Station(guard), SavedLoop())
        self._banded = guard.in_force.keys() <= guard.setup.config.safe_band.keys()
        self.unprotected = self.unwatched and not self._banded
        self._sent_in = ADVISORY
        self._accepted: Values | None = None  # the recommendation that is yet to be written
        self._accepted_until_s = 0.0
        self.station.on_mode_change = self._mode_changed

    def _save(self) -> SavedLoop:
        self.demands.guard = self.guard.save()
        return self.demands

    def _resume(self, saved: SavedLoop) -> None:
        self.demands = saved
        known = {*saved.recommended, *saved.bounds} <= self.guard.in_force.keys()
        if not (self.guard.restore(saved.guard) and known):
            self.demands = SavedLoop(host=saved.host)
            self.station.forget_manual_values()
            names = ", ".join(f"{self.unit}.{name}" for name in self.guard.in_force)
            self._tell(f"The edited file changes the meaning of {names}. Check .Low and .High.")

    def _mode_changed(self) -> None:
        self.demands.demanded, self._accepted, self.demands.putting_back = {}, None, False
        if self.station.mode is ADVISORY:
            self.guard.let_go()
            self.demands.putting_back = self._mode is AUTO and self.unwatched and self._banded

    def observe(self, dt_s: float, local: bool | None) -> None:
        super().observe(dt_s, local)
        if self._accepted and (self._table.t_s > self._accepted_until_s or not self.guard.linked):
            self._accepted = None
            self._tell("The accepted recommendation expired before the PLC took it")

    def _report(self, found: Finding) -> None:
        guard, demands = self.guard, self.demands
        if Finding.STALE in found:
            demands.recommended, demands.demanded = {}, {}
        if Finding.TAKEN in found:
            self._accepted = None
            self._report_taken(self._sent_in)
            if self._sent_in is ADVISORY:
                self._end_putting_back()
        elif guard.writer and found is not Finding.STALE:
            self._report_change(guard.writer, Finding.FORGOTTEN in found)
            if Finding.CHANGED in found:
                # What someone has set at the PLC is not replaced by what was found there before.
                demands.putting_back &= self.station.mode is not ADVISORY
                if guard.state not in OURS:
                    demands.demanded = {}  # they were made for other values than the PLC now holds

    def _write(self, mode: Mode, snapshot: Snapshot, outcome: Outcome[Any]) -> None:
        guard, demands = self.guard, self.demands
        idle = guard.state is not WRITING
        demands.putting_back &= mode is ADVISORY  # after a restart in Auto
        if mode is not ADVISORY and not self.switch_known:
            return
        if mode is AUTO:
            guard.move(demands.targets(guard.in_force))
        elif mode is MANUAL:
            guard.move(self.station.manual_values(), by_hand=True)
        elif self._accepted and self.switch_known:
            guard.move(self._accepted)
            if guard.state is HOLDING and guard.next_step(self._accepted) == guard.in_force:
                self._accepted = None
        else:
            self._put_back_or_let_go()
        if idle and guard.state is WRITING:
            self._sent_in = mode
            # Unless the write is saved, a restart takes it for a change made at the PLC.
            self._saved.urgent |= self._yields or bool(guard.loop.timer)

    def stop(self) -> bool:
        if self.station.mode is AUTO and self.unwatched:
            self.demands.putting_back = True
        if not self.demands.putting_back:
            return True
        if found := self.guard.observe(0.0):
            self._report(found)
        return self._put_back_or_let_go()

    def _put_back_or_let_go(self) -> bool:
        """True once there is nothing more to write."""
        if not (self.demands.putting_back and self.switch_known and not self.station.obstacle):
            self.guard.let_go()
            return True
        if self.guard.state is not WRITING:
            self._sent_in = ADVISORY
        if done := self.guard.put_back(self.demands.bounds):
            self._end_putting_back()
        return done

    def _end_putting_back(self) -> None:
        writer, as_found = self.guard.writer, self.guard.plc.as_found
        owed = self.demands.putting_back
        if owed and writer and writer.read() and not (as_found and writer.holds(as_found)):
            held = writer.held_in_words()
            self._tell(f"The as-found values could not be put back, so the PLC keeps {held}.")
        self.demands.putting_back = False

    @property
    def can_accept(self) -> bool:
        guard, station = self.guard, self.station
        writable = guard.linked and not station.obstacle
        return station.mode is ADVISORY and (writable or guard.writer is None)

    def plan_accept(self, _: float, __: Action) -> Plan:
        guard, advice = self.guard, self.advice()
        said = f"pressed for {self.in_words(advice)}"
        if self.station.mode is not ADVISORY:
            why = "the loop is not in Advisory"
        elif not advice:
            why = "there is no recommendation yet"
        elif guard.writer is None:
            return Plan(then=lambda: guard.assume(advice), said=said)
        elif not self.can_accept:
            why = self.station.obstacle or "the PLC is lost"
        elif not guard.reached(advice) and guard.next_step(advice) == guard.in_force:
            why = "the rate limit allows no further move yet"
        else:
            return Plan(then=lambda: self._accept(advice), said=said)
        raise Refused(Refusal.WRONG_STATE, why)

    def _accept(self, advice: Values) -> None:
        self._accepted = advice
        self._accepted_until_s = self._table.t_s + self._table.plant_s(EXPIRES_REAL_S, 3)
