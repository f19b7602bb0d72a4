"""Freezes the field's readings for a scan and judges their quality."""

import math
from collections.abc import Mapping
from functools import partial
from operator import attrgetter, countOf

from drivers.frozen import Frozen
from drivers.reading import GOOD, Reading, Status
from supervisor.config.model import ManualTag, Tag
from supervisor.control.declare import Output, Role, Variable
from supervisor.control.validation import Timers, Validator
from supervisor.engine.context import Context
from supervisor.engine.devices import Device
from supervisor.engine.lab_correction import PARTS, USUAL_BOUND, LabCorrection
from supervisor.engine.limit_alarms import LimitAlarm, limit_alarms
from supervisor.engine.manual_entry import ManualEntry
from supervisor.guard.link import UNREACHED
from supervisor.model.catalog import PLANT, DataType, Group, Point, Severity, UserRole
from supervisor.model.saved_state import Parameter

_FAULT_DELAY_S = 300.0
_MEND = "Clean, calibrate or mend the sensor, and put it in maintenance meanwhile."
_FAULTS = (
    Status.SENSOR_FAILURE,
    Status.OUT_OF_RANGE,
    Status.STALE,
    Status.SUSPECT,
    Status.CONFIGURATION,
)
_STATUS = attrgetter("status")
_RECURRING_FAULTS = 4
_RECURRING_WITHIN_S = 3 * 3600.0

Bindings = dict[str, tuple[str, Role | Output]]
"""For each bound tag: its unit, and its role there."""


class Tags:
    """Validates every tag before the controllers run, and publishes them all afterwards."""

    def __init__(self, roles: Bindings, devices: Mapping[str, Device], context: Context) -> None:
        tags, units = context.config.tags, context.config.units
        self._context, self._table = context, context.table
        self._validators: dict[str, Validator] = {}
        self._corrections: dict[str, LabCorrection] = {}
        self._still_without: dict[str, str] = {}  # for a tag, the flow that keeps it moving
        self._in_maintenance: set[str] = set()
        self._unsettled = True  # a sensor's alarm may be active, or may remember a fault
        self._entries: list[ManualEntry] = []
        self._sensor_alarms: dict[str, _SensorAlarm] = {}
        for name, tag in tags.items():
            unit, role = roles.get(name, (name.partition(".")[0], None))
            other_owner = PLANT if isinstance(tag, ManualTag) else devices[tag.device].owner.id
            point = _point(name, tag, role, unit if unit in units else other_owner)
            if isinstance(tag, ManualTag):
                self._entries.append(ManualEntry(point, tag, context))
            else:
                self._declare_polled(point, tag, role)
        self._limit_alarms: list[LimitAlarm] = []
        for name, tag in tags.items():
            if tag.limits:
                self._limit_alarms += limit_alarms(self._table.points[name], tag.limits, context)
        self._links = [(each.link, each.bad_tags) for each in devices.values()]

    def _declare_polled(self, point: Point, tag: Tag, role: Role | Output | None) -> None:
        name = self._table.declare(point)
        checks = tag.checks_as(role)
        bound = tag.lab_correction
        if bound is None and isinstance(role, Role) and role.analyser:
            bound = USUAL_BOUND
        # A file may have tags of its own under the names that a correction needs.
        free = bound and not any(f"{name}.{part}" in self._context.config.tags for part in PARTS)
        if bound and free and point.type is DataType.FLOAT and not isinstance(role, Output):
            self._corrections[name] = LabCorrection(point, bound, self._context)
        if checks and isinstance(role, Role) and role.still_without:
            self._still_without[name] = self._table.free_id(f"{point.owner}.{role.still_without}")
        if checks or tag.limits or bound or isinstance(role, Role):
            self._declare_maintenance(point)
        if checks:
            validator = self._validators[name] = Validator(checks)
            if checks.flat_min or checks.hold_min or checks.stale_min:
                saved = self._context.saved
                saved.keep(f"checks:{name}", validator.save, validator.restore, Timers)
        if isinstance(role, Role):
            self._sensor_alarms[name] = _SensorAlarm(point, role.on_fault or _MEND, self._context)

    def _declare_maintenance(self, point: Point) -> None:
        about = "While True, the reading is Bad and control does without it."
        switch = point.parts.point("Maintenance", about, DataType.BOOLEAN, writer=UserRole.operator)
        flag = self._context.saved.setting(switch, 0.0)
        flag.on_change, flag.safer_way = partial(self._maintenance_changed, point.id, flag), 1

    def _maintenance_changed(self, name: str, flag: Parameter) -> None:
        (self._in_maintenance.add if flag.value else self._in_maintenance.discard)(name)
        if name in self._validators:
            # Readings taken with the probe out of the tank must not be compared with later ones.
            self._validators[name].reset()
        if not flag.value and name in self._corrections:
            self._corrections[name].serviced()

    def read(self) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        for link, _ in self._links:
            readings |= link.readings
        t_s = self._table.t_s
        for name, flow in self._still_without.items():
            if self._table.values[flow].value == 0:
                self._validators[name].pause(t_s)
        for name, validator in self._validators.items():
            readings[name] = validator.check(readings[name], t_s)
        for name in self._in_maintenance:
            readings[name] = marked(readings[name], Status.MAINTENANCE, "in maintenance")
        for name, correction in self._corrections.items():
            readings[name] = correction.apply(readings[name])
        for entry in self._entries:
            readings[entry.id] = entry.show()
        return readings

    def publish(self, readings: dict[str, Reading], faulty: Mapping[str, str]) -> None:
        """`faulty`: the tags that controllers have found so, and why."""
        values = self._table.values
        for name in (*faulty, *self._in_maintenance):
            if name in faulty:
                readings[name] = marked(readings[name], Status.SENSOR_FAILURE, faulty[name])
            if readings[name] == values[name]:  # a new object would be published as a change
                readings[name] = values[name]
        values |= readings
        # In most scans every reading is Good and no alarm has anything to forget.
        all_good = countOf(map(_STATUS, readings.values()), GOOD) == len(readings)
        if not all_good or self._unsettled:
            self._unsettled = False
            for name, sensor in self._sensor_alarms.items():
                if sensor.faults or sensor.alarm.active or readings[name].status is not GOOD:
                    sensor.update(readings[name], self._table.t_s)
                    self._unsettled = True
        for limit_alarm in self._limit_alarms:
            limit_alarm.update()
        for link, alarm in self._links:
            if not link.health.connected:
                alarm.freeze()
            elif all_good:
                alarm.update(None)
            else:
                names = link.readings
                bad = [n for n in names if values[n].status is not GOOD and self._is_unalarmed(n)]
                more = f" and {len(bad) - 5} more" if len(bad) > 5 else ""
                alarm.update(", ".join(bad[:5]) + more if bad else None)

    def _is_unalarmed(self, name: str) -> bool:
        """Whether the tag has a fault that no alarm of its own covers."""
        reading = self._table.values[name]
        return reading.status in _FAULTS and (name not in self._sensor_alarms or _unread(reading))


class _Faults(Frozen):
    present: bool = False
    reason: str = ""
    began_s: tuple[float, ...] = ()  # the latest few


class _SensorAlarm:
    """Rings for a fault that lasts, or that keeps coming back, but not for a single spike."""

    def __init__(self, point: Point, action: str, context: Context) -> None:
        happened = f"{point.id} cannot be trusted."
        alarm = point.parts.alarm("SensorFault", happened, action, Severity.MEDIUM, _FAULT_DELAY_S)
        self.alarm = context.alarms.add(alarm)
        self.faults: _Faults | None = None
        context.saved.keep_attribute(f"faults:{point.id}", self, "faults", _Faults)

    def update(self, reading: Reading, t_s: float) -> None:
        if _unread(reading):
            self.alarm.freeze()
            return
        faults, faulty = self.faults or _Faults(), reading.status in _FAULTS
        if faulty:
            began_s = faults.began_s if faults.present else (*faults.began_s, t_s)
            faults = _Faults(True, reading.reason, began_s[-_RECURRING_FAULTS:])
        recent = sum(t_s - then_s < _RECURRING_WITHIN_S for then_s in faults.began_s)
        self.faults = faults._replace(present=faulty) if faulty or recent else None
        recurring = recent == _RECURRING_FAULTS and reading.status is not Status.MAINTENANCE
        self.alarm.update(faults.reason if faulty or recurring else None)


def marked(reading: Reading, status: Status, reason: str) -> Reading:
    """The reading as a Bad one, unless it is already Bad for a lost device or for maintenance."""
    if reading.status in UNREACHED or reading.status is Status.MAINTENANCE:
        return reading
    return reading._replace(status=status, reason=reason)


def _unread(reading: Reading) -> bool:
    """The fault is the device's or its link's, and says nothing of the sensor."""
    late = reading.status is Status.STALE and math.isnan(reading.value)
    return late or reading.status in UNREACHED


def _point(name: str, tag: Tag | ManualTag, role: Variable | None, owner: str) -> Point:
    role = role or Variable(name, "")
    data_type, choices = role.data_type, role.choices
    if isinstance(tag, Tag) and tag.choices:
        data_type, choices = DataType.CHOICE, tag.choices
    elif isinstance(tag, Tag) and tag.raw_type == "bool":
        data_type, choices = DataType.BOOLEAN, ()
    return Point(
        name,
        owner,
        Group.SETPOINTS if isinstance(role, Output) else Group.MEASUREMENTS,
        tag.description or role.description,
        data_type,
        tag.units or role.units,
        tag.span or role.span,
        choices,
        writer=UserRole.operator if isinstance(tag, ManualTag) else None,
        tag=True,
    )
