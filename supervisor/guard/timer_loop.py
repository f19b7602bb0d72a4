"""The guard of a plant's own timer, in which many settings give the same amount of air."""

from dataclasses import replace
from itertools import chain
from typing import Any

from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import Mode
from supervisor.control.timer.forms import TimerForm
from supervisor.guard.guard import Guard, SavedGuard
from supervisor.guard.in_force import LoopSetup
from supervisor.guard.setpoint_loop import SavedLoop, SetpointLoop
from supervisor.guard.setpoints import Write
from supervisor.guard.writer import Step, Values, Writer
from supervisor.model.action import Action, Refusal, Refused
from supervisor.model.catalog import DataType, Family, Group, UserRole
from supervisor.model.saved_state import Plan


class TimerGuard(Guard):
    """Keeps the timer itself beside its setpoint, so that a move changes little of it."""

    def __init__(self, setup: LoopSetup, form: TimerForm) -> None:
        super().__init__(setup)
        self.form, (self._air,) = form, self.loop.setpoints
        self.timer = form.as_found
        self.profile: tuple[float, ...] = ()
        self._in_one_move = [self._air.name]
        self._amended: tuple[object, Write] | None = None

    @property
    def _outputs(self) -> Values:
        return self.timer

    def write_for(self, setpoints: Values) -> Write:
        """The last answer is kept, because each scan asks again for a move that cannot be made."""
        start = self.timer if self.held or self._may_write(self.timer) else self.form.as_found
        basis = setpoints, start, self.profile
        if not self._amended or self._amended[0] != basis:
            share = setpoints[self._air.name] / self._air.span[1]
            timer = self.form.amended(start, share, self.profile)
            self._amended = basis, self._write_of(timer)
        return self._amended[1]

    def _may_write(self, timer: Values) -> bool:
        """A timer from the panel, or from before the file was edited, may be out of range."""
        fits = all(each.span[0] <= timer[each.name] <= each.span[1] for each in self.loop.outputs)
        return fits or not self.writer or timer == self.plc.as_found

    def _write_of(self, timer: Values) -> Write:
        air = self._air.nearest(self._air.span[1] * self.form.share(timer))
        return Write({self._air.name: air}, timer)

    def record(self, timer: Values) -> None:
        """With no outputs: the operator has set this by hand."""
        self._take(self._write_of(timer))

    def _adopt(self, outputs: Values) -> None:
        super()._adopt(outputs)
        self.timer = outputs if self.held else self._controller.encode(self.in_force)

    def _take(self, write: Write) -> None:
        super()._take(write)
        self.timer = write.outputs

    def _send(self, writer: Writer, write: Write) -> None:
        """A timer that cannot be read may well be sound, and a blind write could take its air."""
        if (held := writer.read()) and self.form.legible(held):
            super()._send(writer, write)

    def _on_the_way(self, held: Values, outputs: Values) -> Values:
        return self.form.on_the_way(held, outputs) if held else outputs

    def _order(self, held: Values, outputs: Values) -> list[Step]:
        """All the air that is added, then all that is taken away, and only what changes.

        So wherever the writes are cut short, the PLC has all the air of one of the two timers.
        """
        both = self._on_the_way(held, outputs)
        added = [(name, both[name]) for name in outputs if both[name] != held.get(name)]
        return [*added, *(name for name in outputs if outputs[name] != both[name])] or [*outputs]

    def claim_unsaved_write(self, writer: Writer) -> bool:
        """The service can die between a write and its saving. So after a restart, outputs on the
        way to the as-found timer, or to one that Auto could choose next, are taken for a write of
        ours that was cut short. Returns True if that was the as-found timer."""
        held, found = writer.read(), self.plc.as_found
        # The whole as-found timer is just what a person at the panel would set.
        if held != found and self._changed_by_others(writer, held):
            old = self._attempt.outputs if self._attempt else self.plc.seen
            for new in chain([found or old], self.form.next_moves(old, self.profile)):
                if writer.holds(old, self.form.on_the_way(old, new), new):
                    self.plc.seen, self.plc.sent, self._attempt = old, True, self._write_of(new)
                    return new is found
        return False

    def restore(self, saved: SavedGuard) -> bool:
        fits, names = super().restore(saved), self.timer.keys()
        if saved.outputs.keys() == names:
            self.timer = saved.outputs
        self._attempt = None
        if saved.attempt_outputs.keys() == names:
            self._attempt = self._write_of(saved.attempt_outputs)
        return fits or saved.outputs.keys() == names


class TimerLoop(SetpointLoop):
    """Shows the timer and the advised one as texts. With no outputs, an operator records it."""

    guard: TimerGuard

    def __init__(self, guard: TimerGuard) -> None:
        super().__init__(guard)
        self._shown: object = None
        self._was_writing = False  # the last run may have ended in the middle of a write
        own = Family(self.id, self.unit, Group.SETPOINTS)
        about = "The timer in force: its periods with air, or its minutes on and off."
        timer = own.point("Timer", about, DataType.TEXT)
        self._id = timer.id
        if guard.writer:
            self._table.declare(timer)
        else:
            self._saved.action(replace(timer, writer=UserRole.operator), self._plan_record)
        about = "The timer that the controller asks for."
        self._table.declare(own.point("Timer.Recommended", about, DataType.TEXT, parent=timer.id))

    def _resume(self, saved: SavedLoop) -> None:
        super()._resume(saved)
        self._was_writing = saved.guard.driven or saved.putting_back

    def observe(self, dt_s: float, local: bool | None) -> None:
        if self._was_writing and (writer := self.guard.writer) and writer.read():
            self._was_writing = False
            self.demands.putting_back |= self.guard.claim_unsaved_write(writer)
        super().observe(dt_s, local)

    def advice(self) -> dict[str, float]:
        """The air of the nearest timer that can really be set."""
        wanted = super().advice()
        return wanted and dict(self.guard.write_for(wanted).setpoints)

    def _advised(self) -> Values:
        return self.guard.write_for(super().advice() or self.guard.in_force).outputs

    def _write(self, mode: Mode, snapshot: Snapshot, outcome: Outcome[Any]) -> None:
        guard, texts = self.guard, self._table.texts
        guard.profile = outcome.profile
        super()._write(mode, snapshot, outcome)
        known = guard.held or not guard.writer
        if (shown := (known, guard.timer, self._advised())) != self._shown:
            self._shown = shown
            texts[self._id] = guard.form.spelt(guard.timer) if known else ""
            texts[f"{self._id}.Recommended"] = guard.form.spelt(shown[2]) if known else ""

    def plan_accept(self, value: float, action: Action) -> Plan:
        if self.guard.writer or not self.advice():
            return super().plan_accept(value, action)
        return self._recording(self._advised())

    def _plan_record(self, _: float, action: Action) -> Plan:
        try:
            timer = self.guard.form.parsed(str(action.value))
        except ValueError as error:
            raise Refused(Refusal.OUT_OF_RANGE, str(error)) from None
        air = self.guard.loop.setpoints[0]
        if not air.spans(air.span[1] * self.guard.form.share(timer)):
            least = self.in_words({air.name: air.span[0]})
            raise Refused(Refusal.OUT_OF_RANGE, f"that is less than {least}")
        return self._recording(timer)

    def _recording(self, timer: Values) -> Plan:
        def record() -> None:
            self.guard.record(timer)
            self._saved.urgent = True

        return Plan(then=record, said=f"records the timer as {self.guard.form.spelt(timer)}")
