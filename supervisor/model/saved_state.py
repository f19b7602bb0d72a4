"""Everything that outlasts a restart, as JSON under stable keys."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter

from supervisor.model import state_json
from supervisor.model.action import Action, Refusal, Refused
from supervisor.model.catalog import PLANT, Point, Severity
from supervisor.model.point_table import PointTable
from supervisor.model.results import Entry

T = TypeVar("T")

_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


@dataclass(eq=False, slots=True)
class Parameter:
    """A number that users set. A restart keeps it, unless its value in the file was edited."""

    id: str
    default: float
    value: float
    span: tuple[float, float] = (-math.inf, math.inf)
    changed: bool = False  # by a user, ever
    follows_file: bool = True  # editing its value in the file discards the user's value
    safer_way: int = 0  # 1 if raising it is a step toward safety, -1 if lowering it is
    on_change: Callable[[], None] | None = None

    @property
    def key(self) -> str:
        return f"setting:{self.id}"

    def as_saved(self, value: float) -> str:
        return json.dumps({"value": value, "default": self.default})

    def dump(self) -> str | None:
        return self.as_saved(self.value) if self.changed else None


@dataclass(frozen=True)
class Plan:
    """What an accepted action is to do, once it has been saved."""

    values: Mapping[Parameter, float] = field(default_factory=dict)
    then: Callable[[], object] | None = None
    said: str = ""  # for the audit trail, where "changed from ... to ..." would not do
    toward_safety: bool = False  # it takes effect even if it cannot be saved
    entries: Sequence[Entry] = ()  # what it adds to the laboratory record, or withdraws from it


Planner = Callable[[float, Action], Plan]


class _Kept(NamedTuple):
    adapter: TypeAdapter[Any]
    get: Callable[[], Any]
    put: Callable[[Any], None]

    def dump(self) -> str | None:
        state = self.get()
        return None if state is None else state_json.dump(self.adapter, state)


class SavedState:
    """Lists what is saved: each part's own state, and the parameters that users set."""

    def __init__(self, table: PointTable) -> None:
        self.table = table
        self.planners: dict[str, Planner] = {}  # for each writable point
        self.urgent = False  # a change should not wait for the next checkpoint
        self._kept: dict[str, _Kept | Parameter] = {}
        self._stored: dict[str, str | None] = {}
        self._shown: dict[str, Parameter] = {}
        self._ordered: list[tuple[Parameter, Parameter]] = []

    def keep(
        self, key: str, get: Callable[[], T | None], put: Callable[[T], None], form: Any = None
    ) -> None:
        """Save what `get` returns, unless it is None. Give its type as `form` if it may vary."""
        self._kept[key] = _Kept(_adapter(form or type(get())), get, put)

    def keep_attribute(self, key: str, owner: object, name: str, form: Any = None) -> None:
        self.keep(key, partial(getattr, owner, name), partial(setattr, owner, name), form)

    def hidden(self, parameter_id: str, default: float = 0.0) -> Parameter:
        """A parameter that has no point of its own."""
        new = Parameter(parameter_id, default, default)
        self._kept[new.key] = new
        return new

    def setting(self, point: Point, default: float, planner: Planner | None = None) -> Parameter:
        """A parameter that is published, and written, as `point`."""
        parameter = self.hidden(point.id, default)
        parameter.span = point.span or parameter.span
        self._shown[point.id] = parameter
        self.action(point, planner or self._plan)
        return parameter

    def action(self, point: Point, planner: Planner) -> None:
        """A writable point whose value is not simply what was written."""
        self.planners[self.table.declare(point)] = planner

    def keep_ordered(self, low: Parameter, high: Parameter) -> None:
        self._ordered.append((low, high))

    def _plan(self, value: float, action: Action) -> Plan:
        parameter = self._shown[action.point]
        for low, high in self._ordered:
            if parameter is low and value > high.value:
                raise Refused(Refusal.CONFLICT, f"it may not be above {high.id}, {high.value:g}")
            if parameter is high and value < low.value:
                raise Refused(Refusal.CONFLICT, f"it may not be below {low.id}, {low.value:g}")
        safer = (value - parameter.value) * parameter.safer_way > 0
        return Plan({parameter: value}, toward_safety=safer)

    def set(self, parameter: Parameter, value: float, changed: bool = True) -> None:
        moved = value != parameter.value
        parameter.value, parameter.changed = value, changed
        if parameter.id in self._shown:
            self.table.show(parameter.id, value)
        if moved and parameter.on_change:
            parameter.on_change()

    def show_all(self) -> None:
        for parameter in self._shown.values():
            self.table.show(parameter.id, parameter.value)
        for point_id in self.planners:
            if self.table.points[point_id].button:
                self.table.show(point_id, 0.0)

    def doubt(self, keys: Mapping[str, object]) -> None:
        """The store may hold anything under these keys, so they are to be saved again."""
        self._stored |= dict.fromkeys(keys, "")

    def take_unsaved(self) -> dict[str, str | None]:
        """What has changed since the last call. None deletes a key."""
        changes, self.urgent = {}, False
        for key, kept in self._kept.items():
            try:
                text = kept.dump()
            except ValueError as error:
                # One controller's malformed state must not cost the others theirs.
                text = "null"
                if self._stored.get(key) != text:
                    self._report(key, f"The state of {key} cannot be saved", error)
            if self._stored.get(key) != text:
                changes[key] = self._stored[key] = text
        return changes

    def restore(self, stored: Mapping[str, str]) -> None:
        self.doubt(stored)
        for key, kept in self._kept.items():
            if text := stored.get(key):
                try:
                    if isinstance(kept, Parameter):
                        self._load(kept, text)
                    else:
                        kept.put(state_json.load(kept.adapter, text, key.rpartition(".")[2]))
                except ValueError as error:
                    words = f"The state of {key} cannot be read, so it starts afresh"
                    self._report(key, words, error)
        for low, high in self._ordered:
            if low.value > high.value:
                for parameter in (low, high):
                    self._drop(parameter, f"{low.id} would be above {high.id}")

    def _load(self, parameter: Parameter, text: str) -> None:
        try:
            entry = json.loads(text)
            value, default = float(entry["value"]), float(entry["default"])
        except (ValueError, KeyError, TypeError):
            self._drop(parameter, "the saved value cannot be read")
            return
        if parameter.follows_file and default != parameter.default:
            self._drop(parameter, f"the file has been edited since it was set to {value:g}")
        elif not parameter.span[0] <= value <= parameter.span[1]:
            self._drop(parameter, f"the saved {value:g} is outside the present range")
        else:
            self.set(parameter, value)

    def _drop(self, parameter: Parameter, why: str) -> None:
        self.set(parameter, parameter.default, changed=False)
        point = self.table.points.get(parameter.id)
        message = f"{parameter.id} follows the configuration file again: {why}"
        owner = point.owner if point else PLANT
        self.table.tell(owner, parameter.id, message, Severity.LOW)

    def _report(self, key: str, what: str, error: ValueError) -> None:
        message = f"{what}: {' '.join(str(error).split())[:300]}"
        self.table.tell(PLANT, key, message, Severity.MEDIUM)
