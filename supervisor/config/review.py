"""What a valid configuration will do, and what in it deserves a second look."""

import re
from collections.abc import Iterator

from drivers.devices import OpcUaDevice
from supervisor.config.model import Config, host_of
from supervisor.config.toml import suggestion
from supervisor.config.wiring import aerator_warnings
from supervisor.control.air_meter import metered_timer
from supervisor.control.declare import Loop
from supervisor.control.sbr.unit import SbrConfig
from supervisor.errors import InputError
from supervisor.model.catalog import Catalog
from supervisor.model.names import matches


def _loops(config: Config) -> Iterator[tuple[str, Loop, list[str]]]:
    for name, unit in config.units.items():
        for controller in unit.controllers():
            if loop := controller.declaration.loop:
                tags = [unit.roles[each.name] for each in loop.outputs if each.name in unit.roles]
                yield name if loop.main else f"{name}.{controller.declaration.name}", loop, tags


def summary(config: Config) -> Iterator[str]:
    yield (
        f"{config.plant.name}: devices {len(config.devices)}, tags {len(config.tags)},"
        f" units {len(config.units)}."
    )
    if config.plant.read_only:
        yield "The plant is read-only: nothing is written, not even a heartbeat."
    for name, loop, tags in _loops(config):
        yield f"  {name}: starts in {loop.mode.name}; outputs: {', '.join(tags) or 'none'}"
        if isinstance(unit := config.units.get(name), SbrConfig):
            yield from _patterns(unit, loop)


def _patterns(unit: SbrConfig, loop: Loop) -> Iterator[str]:
    """List the main patterns in full, since the file gives only the range of the ladder."""
    for setpoint in (each for each in loop.setpoints if each.name == "Pattern"):
        ladder, band = unit.ladder(), unit.safe_band.get("Pattern", ())
        marks = {
            "most air": 1,
            **dict(zip(("safe band from", "safe band to"), band, strict=False)),
            "fallback": setpoint.safe or 1,
            "least air": len(ladder),
        }
        for mark, rank in sorted(marks.items(), key=lambda each: each[1]):
            yield f"    {mark}, pattern {rank:g}: {ladder[round(rank)]}"


def check_patterns(config: Config, catalog: Catalog) -> None:
    """Refuse a pattern that matches nothing: such a typo could keep an alarm from being sent."""
    recorded = [name for name, point in catalog.points.items() if point.recorded]
    lists = [("reports.columns", config.reports.columns or (), recorded)]
    places = config.reports.sampling_places.values()
    lists += [("reports.sampling_places", tags, list(config.tags)) for tags in places]
    if callout := config.callout:
        alarms = list(catalog.alarms)
        lists += [("callout.also", callout.also, alarms), ("callout.never", callout.never, alarms)]
    for key, patterns, names in lists:
        for pattern in patterns:
            if not any(matches(name, pattern) for name in names):
                hint = suggestion(pattern, names)
                raise InputError(f'{key}: nothing is named "{pattern}"; {hint}')


def check_simulated(config: Config) -> None:
    """Refuse `--speed` on a real PLC, since it multiplies every rate limit."""
    tags = config.polled_tags
    written = {tags[tag].device for _, _, outputs in _loops(config) for tag in outputs}
    for name in [] if config.plant.read_only else sorted(written):
        host = host_of(config.devices[name])
        if not re.fullmatch(r"localhost|::1|127(\.\d+){3}", host):
            raise InputError(
                f"--speed is for a simulator on this computer, but devices.{name} takes setpoints"
                f" at {host}; leave it out, or set plant.read_only"
            )


def certificate_warnings(config: Config) -> Iterator[str]:
    for name, device in config.devices.items():
        if isinstance(device, OpcUaDevice) and device.certificate:
            from drivers.opcua.credentials import credential_warnings

            yield from (f"devices.{name}: {warning}" for warning in credential_warnings(device))


def warnings(config: Config) -> Iterator[str]:
    yield from certificate_warnings(config)
    for name, unit in config.units.items():
        for warning in (*unit.warnings(), *aerator_warnings(config, name)):
            yield f"units.{name}: {warning}"
    for name in config.reports.blower_kw:
        if not metered_timer(config.units[name]):
            yield (
                f"reports.blower_kw names {name}, whose air cannot be compared until it has an"
                " `aeration.timer` and a `Blower` role."
            )
    tags = config.polled_tags
    for name, loop, outputs in _loops(config):
        device = tags[outputs[0]].device if outputs else ""
        band = config.units[name.partition(".")[0]].safe_band
        if loop.air and any(each.name in band for each in loop.setpoints):
            yield f"units.{name}: safe_band has no effect on an air request. Leave it out."
        if not device or config.plant.read_only or config.devices[device].heartbeat:
            continue
        if loop.air and not loop.air.kept_by_plc:
            yield (
                f"devices.{device} has no `heartbeat`, so {name} stays in Advisory. Add one, or"
                " have the PLC limit the off time and set `aeration.plc_limits_off_time`."
            )
        elif not loop.air and any(each.name not in band for each in loop.setpoints):
            yield (
                f"devices.{device} takes the setpoints of {name} but has no `heartbeat`, so it"
                " would keep them for ever if this computer failed. Add one, or name the unit's"
                " `safe_band`."
            )
