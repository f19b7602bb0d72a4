"""Carries one loop's outputs to its PLC: handshake, time-out and the pace of retries."""

import math
from collections import deque
from collections.abc import Iterable, Mapping

from drivers.driver import Command
from drivers.reading import GOOD, Status
from supervisor.control.declare import Output
from supervisor.guard.link import UNREACHED, Link
from supervisor.model.point_table import PointTable, in_words

EXPIRES_REAL_S = 15.0
_QUICK_TRIES = 3
_WORD = 2**16
_PAUSE_REAL_S = 10.0
_SETTLING_REAL_S = 1.5
_OVERWRITTEN = "the PLC no longer holds what it was given"
_OFTEN_WITHIN_S = 3 * 3600.0
OUT_OF_REACH = (*UNREACHED, Status.STALE)

Values = Mapping[str, float]
OutputTag = tuple[Output, str]
Step = str | tuple[str, float]  # an output, perhaps with a value that it only passes through


class Writer:
    """Sends one write at a time, and counts the failures."""

    def __init__(self, key: str, tags: list[OutputTag], link: Link, table: PointTable) -> None:
        self.link, self._key, self._table = link, key, table
        self._tags = {output.name: tag for output, tag in tags}
        self._commits = [output.name for output, _ in tags if output.commit]
        self._words = {output.name for output, _ in tags if output.bits}
        self._signed = False  # the PLC has shown one of those words as a negative number
        self.pending: Command | None = None  # the write that is under way
        self._sent_s = self._not_before_s = -math.inf
        self._errors: deque[str] = deque(maxlen=_QUICK_TRIES)  # of the latest tries, in a row
        self._sound_since_s = math.inf
        self._overwritten_s: deque[float] = deque(maxlen=_QUICK_TRIES)
        self._expires_s = table.plant_s(EXPIRES_REAL_S)
        self._timeout_s = table.plant_s(2 * EXPIRES_REAL_S, least_scans=3)
        self._settling_s = table.plant_s(_SETTLING_REAL_S)
        self._pause_s = table.plant_s(_PAUSE_REAL_S, least_scans=3)

    @property
    def linked(self) -> bool:
        readings = self.link.readings
        for tag in self._tags.values():
            if readings[tag].status in OUT_OF_REACH:
                return False
        return self.link.health.connected

    @property
    def may_still_land(self) -> bool:
        return self._table.t_s - self._sent_s <= self._expires_s

    @property
    def settling(self) -> bool:
        """A subscription may still be delivering values from before the last write."""
        return self._table.t_s - self._sent_s < self._settling_s

    @property
    def trouble(self) -> str | None:
        if len(self._errors) == _QUICK_TRIES:
            return self._errors[-1]
        times_s = self._overwritten_s
        often = len(times_s) == _QUICK_TRIES and self._table.t_s - times_s[0] < _OFTEN_WITHIN_S
        return _OVERWRITTEN if often else None

    def read(self) -> dict[str, float]:
        """The PLC's outputs; none unless all are Good."""
        values = {}
        for name, tag in self._tags.items():
            if (reading := self.link.readings[tag]).status is not GOOD:
                return {}
            values[name] = reading.value
            if reading.value < 0 and name in self._words:
                values[name], self._signed = reading.value + _WORD, True
        return values

    def _as_kept(self, name: str, value: float) -> float:
        wraps = self._signed and name in self._words and value >= _WORD / 2
        return value - _WORD if wraps else value

    def holds(self, *either: Values, committed: bool = True) -> bool:
        """Whether each output has its value from one of these sets."""
        same, readings = self.link.same, self.link.readings
        return all(
            any(same(tag, readings[tag], self._as_kept(name, outputs[name])) for outputs in either)
            for name, tag in self._tags.items()
            if committed or name not in self._commits
        )

    def held_in_words(self) -> str:
        points, readings = self._table.points, self.link.readings
        tags = self._tags.values()
        return ", ".join(f"{tag} {in_words(points[tag], readings[tag].value)}" for tag in tags)

    def send(self, outputs: Values, order: Iterable[Step]) -> bool:
        """With a commit output the PLC sees 0, then the values, and only then the commit."""
        if self._table.t_s < self._not_before_s:
            return False
        given = (each if isinstance(each, tuple) else (each, outputs[each]) for each in order)
        others = [each for each in given if each[0] in self._tags and each[0] not in self._commits]
        steps = [(self._tags[name], 0.0) for name in self._commits]
        steps += [(self._tags[name], self._as_kept(name, value)) for name, value in others]
        steps += [(self._tags[name], outputs[name]) for name in self._commits]
        self.pending = self.link.send(self._key, steps, EXPIRES_REAL_S)
        self._sent_s = self._table.t_s
        return True

    def collect(self) -> bool | None:
        """Whether the write has succeeded; None while it is under way."""
        receipt = self.link.receipts.get(self._key)
        if receipt and receipt.command is self.pending:
            self.pending, error = None, receipt.error
        elif self._table.t_s - self._sent_s > self._timeout_s:
            self._withdraw()
            error = "the write got no answer"
        else:
            return None
        if error:
            self._fail(error)
        return not error

    def note_overwritten(self) -> None:
        """A single loss may be a PLC's restart. Repeated ones show another writer."""
        self._overwritten_s.append(self._table.t_s)
        self._fail(_OVERWRITTEN)

    def note_sound(self) -> None:
        """The PLC holds what it should. Once that has lasted, past failures are forgotten."""
        if self._errors:
            self._sound_since_s = min(self._sound_since_s, self._table.t_s)
            if self._table.t_s - self._sound_since_s >= self._pause_s:
                self._errors.clear()

    def stand_down(self) -> None:
        """Withdraw any write and forget the failures: the loop rests, or the PLC is away."""
        if len(self._errors) == _QUICK_TRIES:
            self._not_before_s = -math.inf
        self._errors.clear()
        self._overwritten_s.clear()
        if self.pending and self.link.health.connected:
            # The write may have begun. Hold the next one back until it is clear whether it landed.
            self._not_before_s = self._sent_s + self._expires_s
        self._withdraw()

    def _fail(self, error: str) -> None:
        """A few quick tries, then slow ones, so as not to fight a PLC or wear out its memory."""
        self._errors.append(error)
        self._sound_since_s = math.inf
        if len(self._errors) == _QUICK_TRIES:
            self._not_before_s = self._table.t_s + self._pause_s

    def _withdraw(self) -> None:
        if self.pending:
            self.link.withdraw(self._key)
            self.pending = None
