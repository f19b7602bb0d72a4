"""Checks a user's write, and words it for the audit trail."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

from supervisor.model.action import LONGEST_COMMENT, Action, Refusal, Refused
from supervisor.model.catalog import PLANT, DataType, Point, Severity
from supervisor.model.plant_state import Event, EventKind
from supervisor.model.point_table import PointTable, in_words
from supervisor.model.saved_state import Plan, SavedState

_MOST_QUOTED = 200
# Of what a laboratory measures, only temperatures and redox potentials go below zero.
_SIGNED_UNITS = re.compile(r"(°|deg ?)?[CF]|℃|m?V", re.IGNORECASE)


class Prepared(NamedTuple):
    """An action that has passed every check and has had no effect yet."""

    plan: Plan
    audit: Event

    @property
    def changes(self) -> dict[str, str | None]:
        return {each.key: each.as_saved(new) for each, new in self.plan.values.items()}


def prepare(action: Action, saved: SavedState) -> Prepared:
    point = saved.table.points.get(action.point)
    if point is None:
        raise Refused(Refusal.UNKNOWN_POINT, "there is no such point")
    if point.writer is None:
        raise Refused(Refusal.NOT_WRITABLE, "it is read-only")
    if action.user_role < point.writer:
        raise Refused(Refusal.DENIED, f"it takes the {point.writer.name} role")
    if point.type is DataType.TEXT:
        return _prepare_text(point, action, saved)
    withdraws = point.tag and action.value is None and action.lab.replaces_utc_s is not None
    value = math.nan if withdraws else _number(point, action.value)
    if point.button and not value:
        # A momentary button on a SCADA screen writes False when it is let go.
        plan = Plan(said="released")
    else:
        plan = saved.planners[point.id](value, action)
    old = _present(saved.table, point)
    was = "nothing" if old is None else in_words(point, old)
    said = plan.said or f"changed from {was} to {in_words(point, value)}"
    data: dict[str, float | str | None] = {"old": old, "new": None if withdraws else value}
    message = f"{point.id} {said}"
    if action.comment:
        data["comment"] = action.comment[:LONGEST_COMMENT]
        message += f" ({data['comment']})"
    if action.utc_s is not None:
        data["sampled_utc_s"] = action.utc_s
    if action.lab.qualifier:
        data["qualifier"] = action.lab.qualifier
    return Prepared(plan, _audit(action, saved.table, message, **data))


def _prepare_text(point: Point, action: Action, saved: SavedState) -> Prepared:
    if not isinstance(action.value, str):
        raise Refused(Refusal.WRONG_TYPE, "it takes text")
    words, table = action.value[:LONGEST_COMMENT], saved.table
    plan = saved.planners[point.id](0.0, action._replace(comment=words))
    message = f"{point.id} {plan.said}" if plan.said else f'{point.id} set to "{words}"'
    return Prepared(plan, _audit(action, table, message, old=table.texts[point.id], new=words))


def audit_refusal(action: Action, refused: Refused, table: PointTable) -> Event:
    point = table.points.get(action.point)
    name, wanted = action.point[:_MOST_QUOTED], repr(action.value)[:_MOST_QUOTED]
    old = _present(table, point) if point else None
    message = f"{name} = {wanted} was refused: {refused}"
    audit = _audit(action, table, message, old=old, new=wanted, refused=refused.refusal.name)
    return replace(audit, source=name, severity=Severity.LOW)


def _audit(action: Action, table: PointTable, message: str, **data: float | str | None) -> Event:
    if action.audit_entry:
        data["audit_entry"] = action.audit_entry
    name = action.point
    owner = table.points[name].owner if name in table.points else PLANT
    return Event(table.utc_s, EventKind.AUDIT, owner, name, message, user=action.user, data=data)


def _present(table: PointTable, point: Point) -> float | None:
    reading = table.values.get(point.id)
    return reading.value if reading and math.isfinite(reading.value) else None


def _number(point: Point, value: object) -> float:
    if point.type is DataType.CHOICE and isinstance(value, str):
        if value not in point.choices:
            raise Refused(Refusal.OUT_OF_RANGE, f"it is one of {', '.join(point.choices)}")
        return float(point.choices.index(value))
    boolean = point.type is DataType.BOOLEAN
    if not isinstance(value, int | float) or (isinstance(value, bool) and not boolean):
        raise Refused(Refusal.WRONG_TYPE, f"it takes {'a Boolean' if boolean else 'a number'}")
    if not math.isfinite(value):
        raise Refused(Refusal.NOT_FINITE, "it takes a finite number")
    if point.type is not DataType.FLOAT and value != int(value):
        raise Refused(Refusal.WRONG_TYPE, "it takes a whole number")
    low, high = range_of(point)
    if not low <= value <= high:
        if math.isinf(high):
            raise Refused(Refusal.OUT_OF_RANGE, f"it takes {low:g} or more")
        raise Refused(Refusal.OUT_OF_RANGE, f"it takes {low:g} to {high:g}")
    return float(value)


def range_of(point: Point) -> tuple[float, float]:
    """What may be written to a point."""
    if point.type is DataType.BOOLEAN:
        return 0, 1
    if point.type is DataType.CHOICE:
        return 0, len(point.choices) - 1
    is_amount = point.tag and not _SIGNED_UNITS.fullmatch(point.units)
    return point.span or (0 if is_amount else -math.inf, math.inf)
