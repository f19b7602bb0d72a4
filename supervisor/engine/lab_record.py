"""The laboratory results that stand, and the checks on every change to them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import tzinfo
from functools import partial
from itertools import product

from drivers.reading import Reading, Status
from supervisor.engineering.numbers import DAY_S
from supervisor.model.action import LONGEST_COMMENT, Action, Refusal, Refused
from supervisor.model.catalog import Point
from supervisor.model.results import CLOCK_SLACK_S, Entry, Result, Withdrawal, between, noon_of
from supervisor.model.saved_state import Plan, SavedState

_FARTHEST_AHEAD_S = 100 * 365 * DAY_S  # results that a wrong clock dated ahead can be withdrawn


class LabRecord:
    """The standing results of every point that takes them. The store keeps the whole record."""

    def __init__(self, saved: SavedState, zone: tzinfo) -> None:
        self.saved, self.zone = saved, zone
        self.of: dict[str, TagResults] = {}
        self.changes = 0  # a reader compares this count to see whether anything is new
        self.judged_utc_s: float | None = None  # when the last result to be judged was entered
        saved.keep_attribute("laboratory:judged", self, "judged_utc_s", float)

    def restore(self, entries: Iterable[Entry]) -> None:
        """Call after the saved state is restored. Entries come oldest sample first."""
        standing: dict[str, list[Result]] = {tag: [] for tag in self.of}
        for entry in entries:
            if entry.tag in standing and not entry.withdrawal:
                standing[entry.tag].append(entry.result)
        # A result is saved before its alarm is. One that a crash caught in between rings now.
        judged_s = math.inf if self.judged_utc_s is None else self.judged_utc_s
        for tag, results in standing.items():
            self.of[tag].standing = tuple(results)
            self.of[tag].changed([each for each in results if each.entered_utc_s > judged_s])
            self.note_change(results)

    def note_change(self, judged: Iterable[Result]) -> None:
        self.changes += 1
        times_s = (result.entered_utc_s for result in judged)
        self.judged_utc_s = max([self.judged_utc_s or 0.0, *times_s])


class TagResults:
    """One point's standing results, oldest sample first. The tuple is replaced on each change."""

    def __init__(self, point: Point, record: LabRecord) -> None:
        self.standing: tuple[Result, ...] = ()
        self.judges: list[Callable[[Result], None]] = []  # each is shown every new result once
        self._point, self._zone, self._record = point, record.zone, record
        self._table = record.saved.table
        record.saved.action(point, self._plan)
        record.of[point.id] = self

    def refresh(self) -> None:
        """Work out again whatever follows from the results that stand."""

    def changed(self, news: Sequence[Result]) -> None:
        """The results that stand have changed. `news` are those that have not been judged yet."""
        self.refresh()
        for judge, result in product(self.judges, news):
            judge(result)

    def _review(self, result: Result, action: Action) -> tuple[Result, str]:
        """A chance to add to a new result, to refuse it, or to remark on it in the audit trail."""
        return result, ""

    def in_force(self) -> Result | None:
        """The latest sample, leaving out any that a wrong clock once dated ahead."""
        due = (result for result in reversed(self.standing) if not self._is_ahead(result))
        return next(due, self.standing[-1]) if self.standing else None

    def _publish(self, fresh_s: float = math.inf) -> Reading:
        """Publish the value in force. It is Uncertain once its sample is older than `fresh_s`."""
        table, name, result = self._table, self._point.id, self.in_force()
        if result is None:
            table.results.pop(name, None)
            return table.show_missing(name, Status.WAITING, "no value has been entered")
        table.results[name], utc_s = result, result.sampled_utc_s
        if result.day_only:  # its noon may still be to come
            utc_s = min(utc_s, result.entered_utc_s)
        reading = Reading(result.value, utc_s)
        if table.utc_s - utc_s > fresh_s:
            reading = Reading(result.value, utc_s, Status.HELD, f"older than {fresh_s / 3600:g} h")
        if table.values[name] != reading:
            table.values[name] = reading
        return table.values[name]

    def _is_ahead(self, result: Result) -> bool:
        earliest_s = result.sampled_utc_s - result.day_only * DAY_S / 2
        return earliest_s > self._table.utc_s + CLOCK_SLACK_S

    def _same_sample(self, sampled_s: float, or_day: bool) -> Result | None:
        """The result of this very time or else, with `or_day`, the one that has only this day."""
        if exact := between(self.standing, sampled_s, math.nextafter(sampled_s, math.inf)):
            return exact[0]
        noon_s = noon_of(sampled_s, self._zone)  # a stored noon may be an earlier time zone's
        near = between(self.standing, noon_s - DAY_S / 2, noon_s + DAY_S / 2)
        return next((each for each in near if each.day_only and or_day), None)

    def _plan(self, value: float, action: Action) -> Plan:
        old = None
        if (replaced_s := action.lab.replaces_utc_s) is not None:
            if 0 <= replaced_s < self._table.utc_s + _FARTHEST_AHEAD_S:
                old = self._same_sample(round(replaced_s * 1000) / 1000, or_day=True)
            if old is None:
                raise Refused(Refusal.WRONG_STATE, "no result stands for that sample")
        if action.value is None:
            return self._change(old, None, action)
        new = self._result(value, action)
        same_sample = self._same_sample(new.sampled_utc_s, or_day=new.day_only)
        if old and same_sample and same_sample is not old:
            raise Refused(Refusal.CONFLICT, "another result stands for that sampling time")
        if same_sample and not old and _same_finding(same_sample, new):
            return Plan(said=f"already has the result {new.amount(self._point.units)}.")
        return self._change(old or same_sample, new, action)

    def _result(self, value: float, action: Action) -> Result:
        now_s, lab = self._table.utc_s, action.lab
        sampled_s = now_s if action.utc_s is None else action.utc_s
        if sampled_s < 0:
            raise Refused(Refusal.OUT_OF_RANGE, "its sample is dated before 1970")
        if sampled_s < now_s + DAY_S:  # this also keeps out a time that is infinite or NaN
            sampled_s = noon_of(sampled_s, self._zone) if lab.day_only else sampled_s
            stored_s = round(sampled_s * 1000) / 1000  # the record counts in milliseconds
            result = Result(stored_s, value, lab.qualifier, lab.day_only, round(now_s, 3))
            if not self._is_ahead(result):
                return result
        raise Refused(Refusal.OUT_OF_RANGE, "its sample is dated in the future")

    def _change(self, old: Result | None, new: Result | None, action: Action) -> Plan:
        entry = partial(Entry, self._point.id, user=action.user, units=self._point.units)
        lab, entries, remark = action.lab, [], ""
        reason = action.comment[:LONGEST_COMMENT]
        if old:
            withdrawal = Withdrawal(self._table.utc_s, action.user, reason, new is not None)
            entries.append(entry(old, withdrawal=withdrawal))
        if new:
            new, remark = self._review(new, action)
            note = lab.note or ("" if old else reason)
            entries.append(entry(new, sampler=lab.sampler, analyst=lab.analyst, note=note))
        said = ". ".join(filter(None, (*self._in_words(old, new), remark))) + "."
        return Plan(then=partial(self._apply, old, new), said=said, entries=entries)

    def _in_words(self, old: Result | None, new: Result | None) -> Iterator[str]:
        was, now = (result and result.amount(self._point.units) for result in (old, new))
        if was and now:
            yield f"is corrected from {was} to {now}"
        else:
            yield f"has the new result {now}" if now else f"no longer has the result {was}"
        times = [result.sampled(self._zone) for result in (old, new) if result]
        yield f"The sample was taken on {times[-1]}"
        if times[0] != times[-1]:
            yield f"It was first dated {times[0]}"

    def _apply(self, old: Result | None, new: Result | None) -> None:
        # Two results of one transaction may be for the same sample, and then the later stands.
        for result in filter(None, (old, new)):
            before = between(self.standing, -math.inf, result.sampled_utc_s)
            after = between(self.standing, math.nextafter(result.sampled_utc_s, math.inf), math.inf)
            self.standing = (*before, result, *after) if result is new else (*before, *after)
        # A correction of only the note or a name says nothing new about the water.
        self.changed([new] if new and not (old and _same_finding(old, new)) else [])
        self._record.note_change([new] if new else [])


def _same_finding(one: Result, other: Result) -> bool:
    return one[:4] == other[:4]
