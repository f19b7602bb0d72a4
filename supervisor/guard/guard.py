"""The guard of setpoints: the state machine between a controller or an operator, and a PLC.

A setpoint is in force only once the PLC has been seen to hold it, and the next move starts from
there. So no backlog builds up while a PLC is away, and only the current value follows its return.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from supervisor.engineering.numbers import clamp
from supervisor.guard.demands import within
from supervisor.guard.in_force import NO_FINDING, Finding, LoopSetup
from supervisor.guard.setpoints import Setpoints, Write
from supervisor.guard.states import OURS, TRANSITIONS, State, Trigger
from supervisor.guard.writer import Step, Values, Writer

# A value that the PLC lost less than this long ago is restored in one move, because the process
# has not yet moved away from it.
BRIEF_S = 15 * 60.0
# A value that the PLC has not held for this long is dropped, even if the PLC holds no other.
STALE_S = 24 * 3600.0


@dataclass
class Sightings:
    """What has been seen of the PLC's outputs. It tells our writes from those of others."""

    seen: Values = field(default_factory=dict)  # the outputs, when they were last accounted for
    sent: bool = False  # we have written since anyone else has
    as_found: Values = field(default_factory=dict)  # the last outputs that someone else set
    unheld_s: float = 0.0  # since the PLC was last seen to hold the setpoints in force


@dataclass
class SavedGuard(Sightings):
    in_force: Values = field(default_factory=dict)
    outputs: Values = field(default_factory=dict)
    attempt: Values = field(default_factory=dict)
    attempt_outputs: Values = field(default_factory=dict)
    allowance: dict[str, tuple[float, float]] = field(default_factory=dict)
    driven: bool = False  # the state was one of `OURS`


class Guard(Setpoints):
    """Moves one loop's setpoints within their limits and rates, and reads them back.

    Each scan calls `observe`, then `move`, `put_back` or `let_go`. Without a writer, the loop has
    no outputs, and stays OFFLINE.
    """

    def __init__(self, setup: LoopSetup) -> None:
        super().__init__(setup)
        self.state = State.OFFLINE
        self.plc = Sightings()
        self._attempt: Write | None = None  # sent, and not yet seen to land
        # Restore a pattern in one move: unlike a flow, a jump in it does not shock the culture.
        self._in_one_move = [each.name for each in self.loop.setpoints if each.whole]

    @property
    def linked(self) -> bool:
        return self.state not in (State.OFFLINE, State.LOST)

    @property
    def exact(self) -> bool:
        if self.state in OURS:
            return self.known
        return bool(self.held and self.writer and self.writer.holds(self._outputs, committed=False))

    def _go(self, trigger: Trigger) -> None:
        self.state = TRANSITIONS[self.state][trigger]

    def observe(self, dt_s: float) -> Finding:
        writer, found = self.writer, NO_FINDING
        if writer is None:
            return found
        self.plc.unheld_s += dt_s
        # While the heartbeat is stopped the PLC runs on its defaults, whatever its registers hold.
        if not writer.linked or writer.link.silenced:
            writer.stand_down()
            self._go(Trigger.LINK_DOWN)
            self.held = False
        elif self.plc.unheld_s > STALE_S:
            self.let_go()
            found = Finding.STALE | self._read_back(writer)
        else:
            found = self._read_back(writer)
        # Refill after the read-back, so that a move is paid from the allowance it was sent with.
        for limiter in self._limiters.values():
            limiter.refill(dt_s)
        return found

    def _read_back(self, writer: Writer) -> Finding:
        succeeded = writer.collect() if self.state is State.WRITING else False
        if succeeded is None:
            return NO_FINDING
        # A write can land although it was withdrawn, or its answer was lost.
        if self._attempt and (succeeded or writer.holds(self._attempt.outputs)):
            self._take(self._attempt)
            self._confirm(writer)
            return Finding.TAKEN
        outputs, found = writer.read(), NO_FINDING
        if outputs and not writer.settling:
            if self._changed_by_others(writer, outputs):
                found, self.plc.sent = self._cause(writer, outputs), False
            self.plc.seen = outputs
        if self.state not in OURS:
            self._follow(writer, outputs)
        elif self.known and writer.holds(self._outputs):
            self._confirm(writer)
        else:
            self._miss(writer, outputs, found)
        return found

    def _miss(self, writer: Writer, outputs: Values, found: Finding) -> None:
        """The PLC does not hold our value. After long enough, moves start from what it holds."""
        if self.state is State.HOLDING:
            writer.note_overwritten()
        self._go(Trigger.UNCONFIRMED)
        self.held = False
        resumes = found is Finding.FORGOTTEN and len(self._in_one_move) == len(self.in_force)
        late = self.plc.unheld_s > BRIEF_S and not resumes
        if self._decode(outputs) is not None and (late or not self.known):
            self._go(Trigger.LET_GO)
            self._follow(writer, outputs)

    def _changed_by_others(self, writer: Writer, outputs: Values) -> bool:
        """Whether an output has changed, and not by a write of ours that was cut short."""
        if not (outputs and self.plc.seen) or outputs == self.plc.seen:
            return False
        if self._attempt:
            new = self._attempt.outputs
            halfway = self._on_the_way(self.plc.seen, new)
            return not writer.holds(self.plc.seen, halfway, new, committed=False)
        return not writer.holds(self.plc.seen)

    def _cause(self, writer: Writer, outputs: Values) -> Finding:
        """A PLC that restarts, or misses the heartbeat, resets its outputs and any commit."""
        if commits := [each.name for each in self.loop.outputs if each.commit]:
            reset = not outputs.get(commits[0])
        else:
            blank = not (any(outputs.values()) or self._decode(outputs))
            reset = blank or (writer.link.watchdog and not self.linked)
        return Finding.FORGOTTEN if reset else Finding.CHANGED

    def _confirm(self, writer: Writer) -> None:
        self._go(Trigger.CONFIRMED)
        self.held, self.plc.unheld_s = True, 0.0
        if not self._attempt:
            writer.note_sound()

    def _follow(self, writer: Writer, outputs: Values) -> None:
        if not writer.may_still_land:
            self._attempt = None
        self._adopt(outputs)
        if not self.plc.sent and (self.known or any(outputs.values())):
            self.plc.as_found = outputs
        self._go(Trigger.READ if self.known else Trigger.UNREADABLE)
        self.plc.unheld_s = 0.0

    def let_go(self) -> None:
        """Withdraw any write. From the next scan on, what the PLC holds is in force."""
        if self.writer:
            self.writer.stand_down()
        if self.state in OURS:
            self._go(Trigger.LET_GO)

    def move(self, targets: Values, by_hand: bool = False) -> None:
        """Write the next step toward the targets, if there is one.

        Where the PLC holds no setpoint, Auto starts from the loop's initial values. A move
        `by_hand` waits for a value for every setpoint, and goes straight there.
        """
        if not self.writer or Trigger.SEND not in TRANSITIONS[self.state]:
            return
        wanted = self.next_step(targets)
        if self.state is State.HOLDING and wanted == self.in_force and not self._attempt:
            return
        if by_hand and not self.known:
            if targets.keys() != wanted.keys():
                return
            wanted = within(self.limits, targets)
        write = self.write_for(wanted)
        if self.held and write.setpoints == self.in_force:
            if self.writer.holds(self._outputs):
                self._attempt = None
                self._confirm(self.writer)
                return
            if not (targets or self.exact):  # nobody asks for a change to the PLC's own value
                return
        for each in self.loop.outputs:
            value, as_found = write.outputs[each.name], self.plc.as_found.get(each.name)
            if not each.span[0] <= value <= each.span[1] and value != as_found:
                raise ValueError(f"{each.name} = {value} is outside {each.span}")
        self._send(self.writer, write)

    def _on_the_way(self, held: Values, outputs: Values) -> Values:
        """What a write gives the outputs before their final values."""
        return outputs

    def _order(self, held: Values, outputs: Values) -> Iterable[Step]:
        return self._controller.write_order(held, outputs)

    def put_back(self, bounds: Mapping[str, tuple[float, float]]) -> bool:
        """Write the outputs as they were found. True once there is nothing more to write.

        If limits, `bounds` or the rate of a flow forbid those, it is one move toward them.
        """
        writer = self.writer
        if not (writer and self.plc.as_found):
            return True
        found = self._decode(self.plc.as_found) or self.in_force
        targets = within(bounds, found)
        wanted = self.next_step(targets)
        # A pattern goes back in one move, as it would if the PLC had a watchdog.
        wanted |= {name: clamp(targets[name], *self.limits[name]) for name in self._in_one_move}
        there = self._are_near(found, wanted)
        write = Write(wanted, self.plc.as_found) if there else self.write_for(wanted)
        if not self.linked:
            return there and not self._attempt and self.plc.seen in ({}, write.outputs)
        if not self._attempt and writer.holds(write.outputs):
            self.let_go()
            return True
        if Trigger.SEND in TRANSITIONS[self.state]:
            self._send(writer, write)
        return False

    def assume(self, targets: Values) -> None:
        """For a loop with no outputs: the operator has made this change by hand."""
        self._take(self.write_for({**self.in_force, **targets}))

    def _send(self, writer: Writer, write: Write) -> None:
        held = writer.read()
        if self._changed_by_others(writer, held):
            return  # the outputs have changed, and `observe` has yet to judge by whom
        if writer.send(write.outputs, self._order(held, write.outputs)):
            self._go(Trigger.SEND)
            self._attempt, self.plc.seen, self.plc.sent = write, held or self.plc.seen, True

    def _take(self, write: Write) -> None:
        for name, value in write.setpoints.items():
            self._limiters[name].moved(self.in_force[name], value)
        self.in_force, self.plc.seen, self._attempt = write.setpoints, write.outputs, None

    def save(self) -> SavedGuard:
        saved = SavedGuard(**vars(self.plc), driven=self.state in OURS)
        saved.allowance = {name: limiter.allowance for name, limiter in self._limiters.items()}
        if self.known:
            saved.in_force, saved.outputs = self.in_force, self._outputs
        if self._attempt:
            saved.attempt, saved.attempt_outputs = self._attempt
        return saved

    def restore(self, saved: SavedGuard) -> bool:
        """False if the saved setpoints mean something else now, as when a ladder was edited."""
        encode, names = self._controller.encode, self._outputs.keys()
        for name in saved.allowance.keys() & self._limiters.keys():
            self._limiters[name].resume(*saved.allowance[name])
        if saved.seen.keys() == names:
            self.plc = Sightings(saved.seen, saved.sent, saved.as_found)
        self.plc.unheld_s = saved.unheld_s
        same = self._fits(saved.in_force) and encode(saved.in_force) == saved.outputs
        if same:
            self.in_force = saved.in_force
        elif saved.outputs.keys() == names:
            self._adopt(saved.outputs)
        if self._fits(saved.attempt) and (same or not saved.in_force):
            self._attempt = Write(saved.attempt, encode(saved.attempt))
        if saved.driven and self.writer and (same or self.held):
            self.state = State.LOST
        self.held = False
        return same or not saved.in_force
