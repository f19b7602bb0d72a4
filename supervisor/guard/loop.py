"""What every loop does around its guard: modes, local control, the fallback and the journal."""

from abc import ABC, abstractmethod
from typing import Any

from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import ADVISORY, LOCAL, REMOTE, Mode
from supervisor.engineering.numbers import clamp
from supervisor.guard.demands import Demands, within
from supervisor.guard.in_force import Finding, InForce
from supervisor.guard.station import Station
from supervisor.guard.writer import Values, Writer
from supervisor.model.action import Action, Refusal, Refused
from supervisor.model.catalog import Severity
from supervisor.model.plant_state import EventKind
from supervisor.model.point_table import in_words
from supervisor.model.saved_state import Plan

IN_LOCAL = "the PLC is in local control"


class GuardedLoop(ABC):
    """Each scan calls `observe`, runs the controller, and gives its outcome to `act`."""

    unprotected: bool  # if this computer failed, the PLC could be left on an unsafe value

    def __init__(self, guard: InForce, station: Station, demands: Demands) -> None:
        self.guard, self.station, self.demands = guard, station, demands
        self.id, self.unit = guard.setup.id, guard.setup.unit
        config, writer, saved = guard.setup.config, guard.writer, guard.setup.saved
        self.switch_known = True  # it is known whether the PLC is in local or remote
        self.unwatched = writer is not None and not writer.link.watchdog
        self._saved, self._table = saved, saved.table
        self._yields = config.on_local_change == "yield"
        has_switch = REMOTE.name in config.roles or LOCAL.name in config.roles
        self.can_be_taken_over = writer is not None and (has_switch or self._yields)
        self._mode: Mode | None = None  # at the last scan
        self.demands.host = writer.link.host if writer else ""
        if writer is None:
            self.station.obstruct("the loop has no output")
        elif writer.link.read_only:
            self.station.obstruct("the plant is read-only")
        saved.keep(f"loop:{self.id}", self._save, self._restore)

    def _save(self) -> Demands:
        return self.demands

    def _restore(self, saved: Any) -> None:
        if saved.host != self.demands.host:
            # Above all, a rehearsal against the simulator must not leave a real plant in Auto.
            self.station.start_over("its outputs now go to another device")
        else:
            self._resume(saved)

    def _resume(self, saved: Any) -> None:
        self.demands = saved

    def observe(self, dt_s: float, local: bool | None) -> None:
        """Bring the mode, and what is in force, up to date for the controller to see."""
        station, found = self.station, self.guard.observe(dt_s)
        self.switch_known = local is not None
        if self.switch_known and station.obstacle == ("" if local else IN_LOCAL):
            station.obstruct(IN_LOCAL if local else "")
        if found:
            self._report(found)
        station.expire()

    def act(self, snapshot: Snapshot, outcome: Outcome[Any], failed: bool, starting: bool) -> str:
        """Write what the mode calls for. `starting`: a device has yet to give its first answer.

        Returns what a blind loop is doing, in words.
        """
        demands = self.demands
        mode = self._mode = self.station.mode
        fallen, t_s = demands.fallen_back, None if starting else self._table.t_s
        safe = demands.take(outcome, self.guard.loop, self.guard.in_force, t_s, failed)
        note = self._fallback_note(safe) if outcome.blind else ""
        if demands.fallen_back and not fallen:
            roles = ", ".join(outcome.blind)
            if self.is_serviced(snapshot, outcome):
                message = f"{roles} is in maintenance, so the PLC's own timer has the air."
            else:
                message = f"No usable {roles} for too long. {note}"
            data = {"loop": self.id, "mode": mode.name}
            self._table.emit(EventKind.DECISION, self.unit, self.id, message, data=data)
        self._write(mode, snapshot, outcome)
        return note

    @abstractmethod
    def _write(self, mode: Mode, snapshot: Snapshot, outcome: Outcome[Any]) -> None: ...

    @abstractmethod
    def _report(self, found: Finding) -> None: ...

    @abstractmethod
    def stop(self) -> bool:
        """At an orderly stop: call until it is True, while the loop hands control back."""

    def _report_taken(self, sent_in: Mode) -> None:
        # After a crash, a flow that was saved seconds earlier is near enough, but the previous
        # pattern is not. So whole-numbered setpoints are saved at once.
        self._saved.urgent |= any(each.whole for each in self.guard.loop.setpoints)
        message = f"The PLC took {self.in_words(self.guard.in_force)}"
        data: dict[str, float | str] = {**self.guard.in_force, "mode": sent_in.name}
        self._table.emit(EventKind.WRITE, self.unit, self.id, message, data=data)

    def _report_change(self, writer: Writer, forgotten: bool) -> None:
        if ADVISORY in (self._mode, self.station.mode):
            return
        held = writer.held_in_words()
        if self._yields and not forgotten:
            self._tell(f"The PLC's setpoints were changed there, to {held}. The loop yields.")
            self.station.give_way()
        elif writer.trouble:
            pass  # a fault that keeps coming back has an alarm, and is not journalled each time
        elif forgotten:
            self._tell("The PLC has forgotten its setpoints. They are written again.")
        else:
            self._tell(f"The PLC's setpoints were changed there, to {held}. The loop goes on.")

    def is_serviced(self, snapshot: Snapshot, outcome: Outcome[Any]) -> bool:
        """Whether the loop is blind only for routine work on a probe, which needs no alarm."""
        return False

    @property
    def trouble(self) -> str | None:
        """Why the PLC does not get what the loop writes, if it does not."""
        return self.guard.writer.trouble if self.guard.writer else None

    def _fallback_note(self, safe: Values | None) -> str:
        return "Holding." if safe is None else f"Fallback: {self.in_words(safe) or 'holding'}."

    def advice(self) -> dict[str, float]:
        wanted, limits = within(self.demands.bounds, self.demands.recommended), self.guard.limits
        return {name: clamp(wanted[name], *limits[name]) for name in wanted if name in limits}

    @property
    def can_accept(self) -> bool:
        """Whether a recommendation could be carried out now, if there is one."""
        return False

    def plan_accept(self, _: float, __: Action) -> Plan:
        why = "this loop decides from minute to minute, so put it in Auto instead"
        raise Refused(Refusal.WRONG_STATE, why)

    def in_words(self, setpoints: Values) -> str:
        points = self._table.points
        return ", ".join(
            f"{name} {in_words(points[f'{self.unit}.{name}'], value)}"
            for name, value in setpoints.items()
        )

    def _tell(self, message: str) -> None:
        self._table.tell(self.unit, self.id, message, Severity.MEDIUM)
