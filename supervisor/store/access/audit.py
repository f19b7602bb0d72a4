"""Logins and refusals in the audit trail, rationed because a client may repeat them endlessly."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from supervisor.model.action import Action, Refused
from supervisor.model.catalog import PLANT, Severity
from supervisor.model.plant_state import Event, EventKind

SESSION = "Session"  # the source of audit events that concern no point
PERIOD_S = 600.0
MOST_ALIKE, MOST_IN_ALL = 10, 100  # records of an allowance in one period

_MOST_IN_SUMMARY = 10


class Allowance(NamedTuple):
    """A quota of audit records. Each user has their own, so that one's flood hides no other's."""

    what: str
    user: str = ""
    most_alike: int = MOST_ALIKE


def refusals_of(user: str) -> Allowance:
    return Allowance("refusals", user)


FAILED_LOGINS = Allowance("failed logins")
STRANGERS = Allowance("refused clients", most_alike=1)

_LOGINS = "logins and logouts"


class _Tally(NamedTuple):
    began_s: float
    recorded: Counter[str]
    counted: Counter[str]


class AuditTrail:
    """Records a limited number of logins and refusals in each period. `sum_up` counts the rest."""

    def __init__(self, note: Callable[[Event], None]) -> None:
        self._note = note
        self._tallies: dict[Allowance, _Tally] = {}

    def _is_spent(self, allowance: Allowance, subject: str) -> bool:
        tally = self._tallies.get(allowance)
        return tally is not None and (
            tally.recorded[subject] >= allowance.most_alike or tally.recorded.total() >= MOST_IN_ALL
        )

    def _count(self, allowance: Allowance, subject: str, recorded: bool) -> None:
        tally = self._tallies.setdefault(allowance, _Tally(time.monotonic(), Counter(), Counter()))
        if recorded:
            tally.recorded[subject] += 1
        elif subject in tally.counted or len(tally.counted) < _MOST_IN_SUMMARY:
            tally.counted[subject] += 1
        else:
            tally.counted["others"] += 1

    def _admits(self, allowance: Allowance, subject: str) -> bool:
        recorded = not self._is_spent(allowance, subject)
        self._count(allowance, subject, recorded)
        return recorded

    @contextmanager
    def rationing(self, action: Action) -> Iterator[bool]:
        """Counts the action if the plant refuses it. Yields whether it is to be `quiet`."""
        allowance, subject = refusals_of(action.user), f"A write to {action.point} was refused"
        quiet = self._is_spent(allowance, subject)
        try:
            yield quiet
        except Refused:
            self._count(allowance, subject, recorded=not quiet)
            raise

    def record(self, message: str, user: str) -> None:
        """A login or a logout."""
        if self._admits(Allowance(_LOGINS, user), message):
            self._write(message, user, {})

    def record_refusal(
        self, allowance: Allowance, refusal: str, message: str, user: str, source: str = SESSION
    ) -> None:
        """`refusal` names its kind, as a status code or a `Refusal` does."""
        subject = message if user == allowance.user else f"{message} ({user})"
        if self._admits(allowance, subject):
            self._write(message, user, {"refused": refusal}, source)

    def sum_up(self, closing: bool = False) -> None:
        """Call this every few seconds, and on closing."""
        for allowance, (began_s, _, counted) in list(self._tallies.items()):
            if not closing and time.monotonic() - began_s < PERIOD_S:
                continue
            del self._tallies[allowance]
            if listed := "; ".join(f"{what}: {times}" for what, times in counted.most_common()):
                text = f"Further {allowance.what}, counted and not recorded one by one. {listed}"
                refused = {} if allowance.what == _LOGINS else {"refused": "REPEATEDLY"}
                self._write(text, allowance.user, {"count": counted.total(), **refused})

    def _write(self, text: str, user: str, data: dict[str, Any], source: str = SESSION) -> None:
        severity = Severity.LOW if "refused" in data else Severity.INFO
        self._note(Event(time.time(), EventKind.AUDIT, PLANT, source, text, severity, user, data))
