"""Lists of alarms in Markdown: a plant's own, or every alarm that there is."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from supervisor.config.model import Config
from supervisor.config.toml import validate
from supervisor.control.declare import Limit
from supervisor.engine.engine import catalog_of
from supervisor.model.catalog import AlarmPoint

_DUTIES = ("split", "air", "caustic", "acid", "heating", "dilution", "feed_stop")
# Each unit has only the roles without which it is invalid. `example_config` binds all the others.
_EXAMPLE_UNITS: dict[str, dict[str, Any]] = {
    "SBR1": {
        "kind": "sbr",
        "roles": {"WasteSS": ""},
        "react_min": 240,
        "aeration": {
            "ladder": {"repeats": 6, "longest_on_min": 20, "shortest_on_min": 4, "step_min": 2}
        },
        "cycle": {"cycle_min": 360, "draw_min": 60, "depth_m": 4, "draw_ratio": 0.5},
        "sludge": {"volume_m3": 300},
    },
    "Ditch1": {
        "kind": "intermittent",
        "roles": {},
        "aeration": {
            "timer": {"on_min": 30, "off_min": 30},
            "least_on_min": 4,
            "least_off_min": 10,
        },
    },
    "PNA1": {
        "kind": "anammox",
        "roles": {"AdjustmentNH4": "", "AdjustmentNO2": ""},
        "line": {"flow_m3_d": 100, "nh4": 360, "nitritation_m3": 14},
        "backwash": {"trains": 4},
        **{duty: {} for duty in _DUTIES},
    },
    "RBC1": {"kind": "rbc", "roles": {}, "disc_area_m2": 2000, "g_l_m2": 5},
}
_REPEATED = ("SensorFault", "Overdue", "ControllerFailed", "Fallback", "WriteFailed")

_INTRODUCTION = """\
Each alarm is a Boolean variable with the name below, and an OPC UA condition. A limit alarm's
limit is the variable `<alarm>.Limit`, which an engineer can change; the list gives its default.
An alarm is raised once its cause has lasted for the delay, and clears once the value is back
beyond the limit by the deadband.
"""
_OF_ALL = """\
# Alarms

This list is for a plant with one unit of each kind, with every duty and every instrument. A plant
has only the alarms of what it has, and some limits follow from its design figures.
`nitropilot alarms CONFIG` lists those of your plant.
"""
_HEADER = """\
| Alarm | Severity | Limit | Deadband | Delay | What happened | What to do |
|---|---|---|---|---|---|---|"""


def example_config() -> Config:
    """A plant with everything. Nothing connects to its device."""
    data: dict[str, Any] = {
        "plant": {"name": "Example"},
        "devices": {"plc": {"protocol": "modbus-tcp", "host": "127.0.0.1", "heartbeat": "Beat"}},
        "tags": {"Beat": {"device": "plc", "register": 40001}, "LabValue": {"manual": True}},
    }
    units = {}
    for name, unit in validate(data | {"units": _EXAMPLE_UNITS}, Config, Path()).units.items():
        roles: dict[str, str] = {}
        for declaration in (controller.declaration for controller in unit.controllers()):
            outputs = declaration.loop.outputs if declaration.loop else ()
            roles |= {each.name: f"{name}.{each.name}" for each in (*declaration.roles, *outputs)}
        units[name] = _EXAMPLE_UNITS[name] | {"roles": roles}
        for tag in roles.values():
            data["tags"][tag] = {"device": "plc", "table": "holding", "address": len(data["tags"])}
    return validate(data | {"units": units}, Config, Path())


def alarm_list(config: Config | None) -> str:
    plant = config or example_config()
    catalog = catalog_of(plant)
    limits = {
        catalog.own_id(f"{name}.{alarm.name}"): alarm.limit
        for name, unit in plant.units.items()
        for controller in unit.controllers()
        for alarm in controller.declaration.alarms
    }
    for name, tag in plant.tags.items():
        for high, alarm_id in ((False, f"{name}.BelowLimit"), (True, f"{name}.AboveLimit")):
            if (own := tag.limits) and (value := own.high if high else own.low) is not None:
                limits[alarm_id] = Limit(name, value, high, own.deadband, span=None)

    def row(alarm: AlarmPoint) -> str:
        when = deadband = ""
        if limit := limits.get(alarm.id):
            units = catalog.points[alarm.source].units
            side = "above" if limit.high else "below"
            when = f"{alarm.source} {side} {limit.value:g} {units}".rstrip()
            deadband = f"{limit.deadband:.3g}"
        severity = f"{alarm.severity.name.capitalize()} ({alarm.severity.value})"
        cells = (alarm.id, severity, when, deadband, _duration(alarm.delay_s))
        return f"| {' | '.join(map(_as_text, (*cells, alarm.happened, alarm.action)))} |"

    sections: dict[str, list[str]] = defaultdict(list)
    repeated: dict[str, str] = {}
    for alarm in catalog.alarms.values():
        if not config and (name := alarm.id.rpartition(".")[2]) in _REPEATED:
            repeated.setdefault(name, row(alarm))
        else:
            title = f"{alarm.owner}: {catalog.owners[alarm.owner].description}"
            sections[title.removesuffix(f": {catalog.plant_name}")].append(row(alarm))
    if repeated:
        title = "One for each sensor, laboratory value, controller or loop, shown by an example"
        sections[title] = list(repeated.values())
    heading = f"# Alarms of {_as_text(catalog.plant_name)}\n" if config else _OF_ALL
    lines = [heading, _INTRODUCTION]
    for title, rows in sections.items():
        lines += [f"## {_as_text(title)}\n", _HEADER, *rows, ""]
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    for unit, length_s in (("h", 3600), ("min", 60)):
        if seconds and seconds % length_s == 0:
            return f"{seconds / length_s:g} {unit}"
    return f"{seconds:g} s" if seconds else ""


def _as_text(words: str) -> str:
    return re.sub(r"[\\|*<\[]", r"\\\g<0>", " ".join(words.split()))
