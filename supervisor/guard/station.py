"""A loop's auto/manual station: its mode, its manual values and its limits, as users set them."""

import math
from collections.abc import Callable
from functools import partial

from supervisor.control.declare import ADVISORY, AUTO, MANUAL, Mode, Setpoint, Variable
from supervisor.engineering.numbers import clamp
from supervisor.guard.in_force import InForce
from supervisor.model.action import Action, Refusal, Refused
from supervisor.model.catalog import Family, Group, Point, UserRole
from supervisor.model.plant_state import EventKind
from supervisor.model.saved_state import Parameter, Plan

LONGEST_MANUAL_MIN = 30 * 24 * 60


class Station:
    """Declares the points through which users run one loop, and checks what they write."""

    def __init__(self, guard: InForce) -> None:
        loop_id, unit, loop, saved = guard.setup.id, guard.setup.unit, guard.loop, guard.setup.saved
        self.obstacle = ""  # why nothing can be written
        self.mode = loop.mode  # the one that applies, which is Advisory while there is an obstacle
        self.on_mode_change: Callable[[], None] = lambda: None
        self._unit, self._guard, self._table, self._saved = unit, guard, saved.table, saved
        own, operator = Family(loop_id, unit, Group.SETTINGS), UserRole.operator
        about = (
            f"For {', '.join(setpoint.name for setpoint in loop.setpoints)}: Advisory only"
            " recommends, Manual writes the operator's value, Auto writes the controller's."
        )
        mode = Variable("Mode", about, span=(0, 2), choices=tuple(each.name for each in Mode))
        point = mode.point(own, writer=operator)
        self._chosen = saved.setting(point, float(loop.mode), self._plan_mode)
        self._chosen.on_change = self._settle_mode
        in_minutes = partial(own.point, units="min", span=(0, LONGEST_MANUAL_MIN))
        about = (
            "How long Manual lasts after the last change to it, before the loop returns to its"
            " previous mode. With 0 it lasts until it is changed."
        )
        point = in_minutes("ManualMinutes", about, writer=operator)
        self._minutes = saved.setting(point, 0.0, self._plan_minutes)
        about = "Until Manual ends; 0 if it will not."
        self._left = self._table.declare(in_minutes("ManualMinutesLeft", about))
        self._mode_before = saved.hidden(f"{loop_id}.ModeBeforeManual")
        self._ends_s = saved.hidden(f"{loop_id}.ManualEnds")
        self.yielded = saved.hidden(f"{loop_id}.Yielded")  # until a user next sets the mode
        self._manual = {s.name: self._declare(s) for s in loop.setpoints}
        self._earlier = {name: saved.hidden(f"{unit}.{name}.BeforeManual") for name in self._manual}

    def _declare(self, setpoint: Setpoint) -> Parameter:
        name, saved = setpoint.name, self._saved
        own = Family(f"{self._unit}.{name}", self._unit, Group.SETPOINTS)

        def part(suffix: str, words: str, writer: UserRole = UserRole.engineer) -> Point:
            return setpoint.point(own, suffix, words, writer=writer, parent=own.id)

        low = part("Low", f"{name} never goes below this.")
        self._declare_limits(name, low, part("High", f"{name} never goes above this."))
        words = f"The operator's {name}. Writable in Manual only."
        manual = part("Manual", words, UserRole.operator)
        saved.action(manual, partial(self._plan_manual, name))
        parameter = saved.hidden(manual.id)
        parameter.span = setpoint.span
        return parameter

    def _declare_limits(self, name: str, low: Point, high: Point) -> None:
        def limit() -> None:
            band = self._guard.setup.config.safe_band.get(name, span)
            limits = clamp(least.value, *band), clamp(most.value, *band)
            self._guard.limits = {**self._guard.limits, name: limits}

        saved, span = self._saved, self._guard.limits[name]
        least, most = saved.setting(low, span[0]), saved.setting(high, span[1])
        saved.keep_ordered(least, most)
        # A wider span in the file is no reason to drop a limit that an engineer has narrowed.
        least.follows_file = most.follows_file = False
        least.on_change = most.on_change = limit
        least.safer_way, most.safer_way = 1, -1
        limit()

    @property
    def held_back(self) -> bool:
        """Whether an obstacle keeps the loop from the mode that was chosen."""
        return self.mode != self._chosen.value

    def obstruct(self, obstacle: str) -> None:
        """Say why nothing can be written, if so."""
        self.obstacle = obstacle
        self._settle_mode()

    def _settle_mode(self) -> None:
        mode = ADVISORY if self.obstacle else Mode(int(self._chosen.value))
        if mode is not self.mode:
            self.mode = mode
            self.restored()
            self.on_mode_change()

    def manual_values(self) -> dict[str, float]:
        return _given(self._manual)

    def forget_manual_values(self) -> None:
        for parameter in (*self._manual.values(), *self._earlier.values()):
            self._saved.set(parameter, parameter.default, changed=False)

    def restored(self) -> None:
        if self.mode is not MANUAL:
            self.forget_manual_values()

    def start_over(self, why: str) -> None:
        """Go back to Advisory, because what users chose was meant for another PLC."""
        self.forget_manual_values()
        if self._chosen.changed and self._chosen.value != ADVISORY:
            self._go_to(ADVISORY, why)

    def give_way(self) -> None:
        self._saved.set(self.yielded, 1.0)
        self._go_to(ADVISORY, "its setpoints were changed at the PLC")

    def expire(self) -> None:
        if not self._ends_s.value or self._table.t_s < self._ends_s.value:
            return
        if self.mode is MANUAL and self._undoing():
            return
        self._saved.set(self._ends_s, 0.0)
        if self._chosen.value == MANUAL:
            self._go_to(Mode(int(self._mode_before.value)), "Manual has expired")

    def _go_to(self, mode: Mode, why: str) -> None:
        point, data = self._chosen.id, {"old": self._chosen.value, "new": float(mode)}
        self._saved.set(self._chosen, float(mode))
        message = f"{point} went back to {mode.name}: {why}"
        self._table.emit(EventKind.AUDIT, self._unit, point, message, data=data)

    def _undoing(self) -> bool:
        """Advisory would leave Manual's values in the PLC, so the earlier ones go back first."""
        earlier = _given(self._earlier)
        if self._mode_before.value != ADVISORY or not earlier:
            return False
        for name, value in earlier.items():
            self._saved.set(self._manual[name], value)
        return not (self._guard.held and self._guard.reached(earlier))

    @property
    def basis(self) -> object:
        """What `show` depends on, apart from users' actions and the setpoints in force."""
        return self.mode, self.obstacle, self._chosen.value, self._ends_s.value and self._table.t_s

    def show(self) -> None:
        table, mode, ends_s = self._table, self.mode, self._ends_s.value
        left_min = max(0, math.ceil((ends_s - table.t_s) / 60)) if ends_s else 0
        table.show(self._chosen.id, float(mode))
        table.show(self._left, float(left_min))
        for name, parameter in self._manual.items():
            own = parameter.changed and mode is MANUAL
            table.show(parameter.id, parameter.value if own else self._guard.in_force[name])

    def _countdown(self, minutes: float, entering: bool = False) -> dict[Parameter, float]:
        timed = minutes and (entering or self.mode is MANUAL)
        return {self._ends_s: self._table.t_s + minutes * 60 if timed else 0.0}

    def _plan_minutes(self, minutes: float, _: Action) -> Plan:
        return Plan({self._minutes: minutes, **self._countdown(minutes)})

    def _plan_mode(self, mode: float, _: Action) -> Plan:
        if mode != ADVISORY and self.obstacle:
            raise Refused(Refusal.WRONG_STATE, self.obstacle)
        values = {self._chosen: mode}
        if self.yielded.value:
            values[self.yielded] = 0.0
        if mode != MANUAL:
            values[self._ends_s] = 0.0
        elif self._chosen.value != MANUAL:
            values |= self._entering_manual()
            values[self._mode_before] = self._chosen.value
            values |= self._countdown(self._minutes.value, entering=True)
        return Plan(values, toward_safety=mode != AUTO)

    def _entering_manual(self) -> dict[Parameter, float]:
        """Manual starts from what is in force, so the change of mode alone moves nothing."""
        guard, values = self._guard, {}
        for name, value in guard.in_force.items():
            if guard.exact or guard.held:
                values[self._earlier[name]] = value
            if guard.exact:
                values[self._manual[name]] = value
        return values

    def _plan_manual(self, name: str, value: float, _: Action) -> Plan:
        if self.mode is not MANUAL:
            raise Refused(Refusal.WRONG_STATE, f"set {self._chosen.id} to Manual first")
        low, high = self._guard.limits[name]
        if not low <= value <= high:
            raise Refused(Refusal.OUT_OF_RANGE, f"its limits are {low:g} to {high:g}")
        values = {self._manual[name]: value, **self._countdown(self._minutes.value)}
        return Plan(values, toward_safety=True)


def _given(parameters: dict[str, Parameter]) -> dict[str, float]:
    return {name: each.value for name, each in parameters.items() if each.changed}
