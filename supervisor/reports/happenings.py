"""One pass over a period's events, in bounded memory."""

import math
from bisect import bisect_right
from collections import defaultdict, deque
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from supervisor.model.plant_state import Event, EventKind
from supervisor.reports.period import Records, ReportPeriod

T = TypeVar("T")
Number = int | float

MOST_ROWS = 200
_LOOK_BACK_EVENTS = 10_000
_MOST_REASONS = 5000


class Listing(Generic[T]):
    """The first rows of a table, and a count of the others."""

    def __init__(self) -> None:
        self.rows: list[T] = []
        self.more = 0

    def add(self, row: T) -> None:
        if len(self.rows) < MOST_ROWS:
            self.rows.append(row)
        else:
            self.more += 1

    @property
    def total(self) -> int:
        return len(self.rows) + self.more


@dataclass
class Episode:
    """One occurrence of an alarm."""

    raised: Event
    acknowledged: Event | None = None
    cleared: Event | None = None


class Happenings:
    """A period's alarms, actions and decisions."""

    def __init__(self, records: Records, period: ReportPeriod) -> None:
        self._catalog, self._rows_s = records.catalog, period.row_edges_s
        self.alarms: Listing[Episode] = Listing()
        self.actions: Listing[Event] = Listing()
        self.notes: Listing[Event] = Listing()
        self.reasons: dict[str, deque[tuple[float, str]]] = defaultdict(
            lambda: deque(maxlen=_MOST_REASONS)
        )
        # By unit and key of its report, for each row: records, their sum, and a divisor's sum.
        self.tallies: dict[tuple[str, str], list[list[float]]] = defaultdict(
            lambda: [[0, 0.0, 0.0] for _ in period.rows]
        )
        self._latest: dict[str, Episode] = {}
        self._carry_over(records, period.span[0])
        for event in records.archive.every_event(*period.span, set(EventKind) - {EventKind.WRITE}):
            if event.kind is EventKind.ALARM:
                self._alarm(event)
            elif event.kind is EventKind.DECISION:
                self._decision(event)
            elif event.kind is EventKind.AUDIT:
                self.actions.add(event)
            elif event.kind is EventKind.SYSTEM:
                self.notes.add(event)

    def withhold_users(self) -> None:
        """Actions and service events are only counted: their words may name a user."""
        for listing in (self.actions, self.notes):
            listing.rows, listing.more = [], listing.total
        for episode in self.alarms.rows:
            episode.acknowledged = episode.acknowledged and replace(episode.acknowledged, user="")

    def _carry_over(self, records: Records, start_s: float) -> None:
        """List the alarms that were already active, since they have no event in the period."""
        backward = start_s - 0.001, -math.inf
        earlier, _ = records.archive.events(*backward, _LOOK_BACK_EVENTS, kinds=[EventKind.ALARM])
        for event in reversed(earlier):
            self._alarm(event)
        self.alarms = Listing()
        for episode in sorted(self._latest.values(), key=lambda one: one.raised.utc_s):
            if not episode.cleared and episode.raised.source in self._catalog.alarms:
                self.alarms.add(episode)

    def _alarm(self, event: Event) -> None:
        change, episode = event.data.get("change"), self._latest.get(event.source)
        if change == "raised":
            self._latest[event.source] = Episode(event)
            self.alarms.add(self._latest[event.source])
        elif episode and change == "cleared":
            episode.cleared = event
        elif episode and change == "acknowledged":
            episode.acknowledged = event

    def _decision(self, event: Event) -> None:
        self.reasons[event.source].append((event.utc_s, event.message))
        owner = self._catalog.owners.get(event.owner)
        for key, how in owner.report.items() if owner else ():
            names = how.split("/") if "/" in how else [key, key]
            above, below = map(event.data.get, names)
            if key in event.data and isinstance(above, Number) and isinstance(below, Number):
                tally = self.tallies[event.owner, key][bisect_right(self._rows_s, event.utc_s) - 1]
                tally[:] = tally[0] + 1, tally[1] + above, tally[2] + below
