"""The guard of an air request.

A PLC obeys "air off" for as long as the heartbeat moves. So this guard keeps a record (a claim) of
each request that it may have left in the register. The heartbeat goes on only while each scan
still wants that request and reads it back.
"""

import math
from dataclasses import dataclass, field

from supervisor.control.aeration.request import AIR_DEMAND, AIR_OFF, AIR_ON, AIR_REQUEST, OWN_TIMER
from supervisor.guard.in_force import NO_FINDING, Finding, InForce, LoopSetup
from supervisor.guard.writer import EXPIRES_REAL_S, Writer

# Long enough for one slow write, and for a second try.
_LEASE_REAL_S = 2 * EXPIRES_REAL_S
# A register that cannot be read for this long has a fault, and not just a lost poll or two.
_LONGEST_UNREAD_S = 300.0


@dataclass
class Claim:
    """What we may have left in one register. It is saved, and outlasts the loop that made it."""

    unit: str = ""
    device: str = ""
    address: str = ""  # of the device
    host: str = ""
    register: str = ""
    requests: list[int] = field(default_factory=list)  # those of ours that may stand; never 0
    seen: int | None = None  # what the register held when it was last read
    sent: int = OWN_TIMER  # what we last wrote to it
    driving: bool = False  # a newer request than those that were saved may have gone out
    lapsed: bool = False  # the register cannot be read, but the PLC must have reset it
    stray_since_s: float | None = None  # when an "off" was found that nobody was seen to write


class AirGuard(InForce):
    """Each scan calls `observe`, then `ask` or `take_back`."""

    def __init__(self, setup: LoopSetup, most_off_s: float) -> None:
        super().__init__(setup)
        self.claim, self.most_off_s, self._table = Claim(), most_off_s, setup.saved.table
        self._lease_s = self._table.plant_s(_LEASE_REAL_S, least_scans=2)
        self._attempt: int | None = None  # sent, and not yet seen to land
        self._renewed_s = -math.inf  # when the register last held nothing of ours but what we want
        self._unread_since_s = math.inf  # since when its device answers, but not for it

    @property
    def in_doubt(self) -> bool:
        """Whether the heartbeat could be keeping alive a request that nobody wants."""
        claim, t_s = self.claim, self._table.t_s
        if claim.requests:
            return t_s - self._renewed_s > self._lease_s
        # A stray "off" may be ours from before the data folder was lost, so it expires too. It may
        # also be someone else's, so it is left to the PLC's fallback to clear.
        return claim.stray_since_s is not None and t_s - claim.stray_since_s > self.most_off_s

    @property
    def unreadable(self) -> bool:
        return self._table.t_s - self._unread_since_s > _LONGEST_UNREAD_S

    def observe(self, dt_s: float) -> Finding:
        writer, claim, was_held = self.writer, self.claim, self.held
        if writer is None:
            return NO_FINDING
        now = _read(writer)
        self.held = now is not None
        unread = now is None and writer.link.health.connected
        self._unread_since_s = min(self._unread_since_s, self._table.t_s) if unread else math.inf
        if now is None:
            writer.stand_down()
            if writer.link.silenced or claim.lapsed:  # the PLC may have dropped the last request
                self.in_force = self._initial
            return NO_FINDING
        succeeded = writer.collect() if writer.pending else False
        if succeeded is None:
            return NO_FINDING
        # A write can land although its answer was lost.
        if self._attempt is not None and (succeeded or now == self._attempt != claim.seen):
            taken, self._attempt = self._attempt, None
            claim.sent = taken if succeeded else claim.sent
            self._see(taken)
            return Finding.TAKEN
        if writer.settling:
            return NO_FINDING
        if self._attempt is not None and not writer.may_still_land:
            self._attempt = None
        by_others = claim.seen not in (None, now) and now not in claim.requests
        if now == AIR_OFF and claim.seen != AIR_OFF and not self.known:
            claim.stray_since_s = self._table.t_s
        self._see(now)
        if not by_others:
            return NO_FINDING
        if was_held and claim.driving:
            writer.note_overwritten()
        return Finding.CHANGED if now else Finding.FORGOTTEN

    def _see(self, request: int) -> None:
        claim = self.claim
        # A tag that reads 0 may be lying, so a request counts as gone only once we have written 0.
        if claim.requests != [request] and (request != OWN_TIMER or claim.sent == OWN_TIMER):
            claim.requests = [each for each in claim.requests if each in (request, self._attempt)]
        if request != AIR_OFF or AIR_OFF in claim.requests:
            claim.stray_since_s = None
        if request != claim.seen or not self.known:
            claim.seen, self.in_force = request, {AIR_DEMAND.name: float(request)}

    def ask(self, request: int) -> bool:
        """Make the register hold this, whoever wrote it last. True if the claim must be saved."""
        writer, claim = self.writer, self.claim
        if not (writer and self.held):
            return False
        first, claim.driving = not claim.driving, True
        clear = claim.seen not in claim.requests
        if clear or claim.seen == request:
            self._renewed_s = self._table.t_s
        if claim.seen != request or claim.sent != request:  # a tag may be stuck on that value
            unsaved = first and request == AIR_OFF  # it waits one scan, for its claim to be saved
            # A PLC that is already in fallback would not reset the register again.
            unwatched = clear and request != OWN_TIMER and not writer.link.beating
            waits = unsaved or unwatched or writer.pending
            return (not waits and self._send(writer, request)) or first
        self._claim(request)
        writer.note_sound()
        return first

    def take_back(self) -> bool:
        """Clear a request of ours, but not another's. True once there is no more to write."""
        writer, claim = self.writer, self.claim
        claim.driving = False
        if writer is None or writer.link.read_only:
            return True
        if self.held and claim.seen not in claim.requests:
            self._renewed_s = self._table.t_s
        if writer.pending and self._attempt == OWN_TIMER:
            return False
        if not claim.requests:
            writer.stand_down()
        # A request that is still on its way is replaced.
        elif self.held and (writer.pending or claim.seen in (OWN_TIMER, *claim.requests)):
            self._send(writer, OWN_TIMER)
        return not claim.requests

    def _send(self, writer: Writer, request: int) -> bool:
        if _read(writer) not in (self.claim.seen, self._attempt):
            return False  # the register has changed, and `observe` has yet to judge by whom
        if not writer.send({AIR_REQUEST.name: float(request)}, (AIR_REQUEST.name,)):
            return False
        self._attempt = request
        # A 0 that replaces a request counts as sent only once the PLC has answered.
        if request != OWN_TIMER or self.claim.seen == OWN_TIMER:
            self.claim.sent = request
        self._claim(request)
        return True

    def _claim(self, request: int) -> None:
        if request != OWN_TIMER and request not in self.claim.requests:
            self.claim.requests.append(request)


def _read(writer: Writer) -> int | None:
    """None unless the register reads Good. A PLC takes any unknown value for 0."""
    value = writer.read().get(AIR_REQUEST.name) if writer.linked else None
    if value is None:
        return None
    return int(value) if value in (AIR_OFF, AIR_ON) else OWN_TIMER
