"""Checks that every role is bound to a tag that can serve it."""

import math
from typing import Any

from drivers.config import check_tags
from supervisor.config.model import Config, ManualTag, Tag
from supervisor.config.toml import suggestion
from supervisor.config.wiring import controllers_of, variables_of
from supervisor.control.aeration.aerators import machine_roles
from supervisor.control.aeration.roles import BLOWER
from supervisor.control.controller import Controller
from supervisor.control.declare import LOCAL, REMOTE, Mode, Output, Variable
from supervisor.engineering.units import conversion


def check_bindings(config: Config) -> None:
    """Raise ValueError for the first mistake."""
    writers = {
        device.heartbeat: f"devices.{name}.heartbeat"
        for name, device in config.devices.items()
        if device.heartbeat
    }
    if config.callout and (bit := config.callout.dialler):
        if bit in writers:
            raise ValueError(f'{writers[bit]} and callout.dialler both write "{bit}"')
        writers[bit] = "callout.dialler"
    # No unit can be wired until the names in all of them are right, since they may share a blower.
    for name in config.units:
        _check_names(config, name)
    for name, unit in config.units.items():
        place, controllers = f"units.{name}.roles", controllers_of(config, name)
        for role in (role for each in controllers for role in each.declaration.roles):
            if role.required or role.name in unit.roles:
                _check_range(config, _tag_for(role, place, unit.roles), role)
        _check_band(f"units.{name}.safe_band", unit.safe_band, controllers)
        for controller in controllers:
            _check_outputs(config, name, controller, writers)
        first: dict[str, str] = {}
        for bound, tag in unit.roles.items():
            if (other := first.setdefault(tag, bound)) != bound:
                raise ValueError(
                    f'{place}: {other} and {bound} are both bound to "{tag}"; give each its own tag'
                )
    check_tags(config.devices, config.polled_tags, writers)


def _check_names(config: Config, name: str) -> None:
    place, roles = f"units.{name}.roles", config.units[name].roles
    variables = [REMOTE, LOCAL, *variables_of(config.units[name].controllers())]
    known = {each.name: each for each in variables}
    if BLOWER.name in known:
        known |= {role.name: role for role in machine_roles(roles)}
    for role, tag in roles.items():
        if role not in known and role.endswith("1") and role[:-1] in known:
            raise ValueError(f"{place}.{role[:-1]}: takes one tag, not a list")
        if role not in known:
            raise ValueError(
                f"{place}.{role}: the unit, as configured, has no such role;"
                f" {suggestion(role, known)}"
            )
        if tag not in config.tags:
            raise ValueError(
                f'{place}.{role}: is bound to "{tag}", which is not under [tags];'
                f" {suggestion(tag, config.tags)}"
            )
        given, wanted = config.tags[tag].units, known[role].units
        if conversion(given, wanted) is None:
            raise ValueError(
                f'{place}.{role}: needs {wanted}, but "{tag}" is in {given};'
                f' convert it with `scale` and `offset`, and set units = "{wanted}"'
            )


def _tag_for(role: Variable, place: str, roles: dict[str, str]) -> str:
    if role.name not in roles:
        mend = f'add {role.name} = "<tag>"'
        raise ValueError(f"{place}: the role {role.name} is bound to no tag; {mend}")
    return roles[role.name]


def _check_band(
    place: str, band: dict[str, tuple[float, float]], controllers: list[Controller[Any]]
) -> None:
    loops = filter(None, (each.declaration.loop for each in controllers))
    known = {each.name: each for loop in loops for each in loop.setpoints}
    for name, (low, high) in band.items():
        if name not in known:
            raise ValueError(
                f"{place}.{name}: the unit has no such setpoint; {suggestion(name, known)}"
            )
        least, most = known[name].span
        if not least <= low <= high <= most:
            raise ValueError(
                f"{place}.{name}: give the low end first, and both from {least:g} to {most:g}"
            )
        if known[name].whole and (low % 1 or high % 1):
            raise ValueError(f"{place}.{name}: give whole numbers")


def _check_range(config: Config, name: str, role: Variable) -> None:
    checks = tag.checks_as(role) if isinstance(tag := config.tags[name], Tag) else None
    if checks and checks.min is not None and checks.max is not None and checks.min >= checks.max:
        raise ValueError(
            f'tags."{name}".checks: with the defaults of the role {role.name}, min is'
            f" {checks.min:g} and max is {checks.max:g}; give both"
        )


def _check_outputs(
    config: Config, unit: str, controller: Controller[Any], writers: dict[str, str]
) -> None:
    """Also enters in `writers` which key of the file writes each tag."""
    roles, loop = config.units[unit].roles, controller.declaration.loop
    outputs = [each.name for each in loop.outputs] if loop else []
    if not loop or (loop.mode is Mode.Advisory and roles.keys().isdisjoint(outputs)):
        return
    devices = set()
    for output in loop.outputs:
        name = _tag_for(output, f"units.{unit}.roles", roles)
        tag, place = config.tags[name], f"units.{unit}.roles.{output.name}"
        if isinstance(tag, ManualTag):
            raise ValueError(f'{place}: is written, but "{name}" has no device')
        if (other := writers.setdefault(name, place)) != place:
            raise ValueError(f'{other} and {place} both write "{name}"; give each a tag of its own')
        _check_fit(place, output, _every_value(controller, output), name, tag)
        devices.add(tag.device)
    if len(devices) > 1:
        raise ValueError(
            f"units.{unit}.roles: {', '.join(outputs)} are written together, so they belong on one"
            f" device, not on {' and '.join(sorted(devices))}"
        )


def _check_fit(place: str, output: Output, values: dict[str, float], name: str, tag: Tag) -> None:
    """Whether the register can carry whatever will be written to it. All is in the tag's units."""
    (low, high), (least, most), step = output.span, tag.carried_range, tag.carried_step
    if output.name == "AirRequest" and most == 1:
        raise ValueError(
            f'{place}: "{name}" is a single bit. A bare run command is unsafe: it has no value for'
            ' "use your own timer", so if this computer failed with the air off, it would stay off.'
            ' Use strategy = "timer", which moves the PLC\'s own timer, or bind a word that the'
            " PLC reads as docs/plc-contract.md describes"
        )
    if output.bits and (most < high or (tag.scale, tag.offset) != (1, 0)):
        raise ValueError(f'{place}: "{name}" holds 16 pins; give it type = "uint16" and no `scale`')
    coarsest = 1 if output.whole else max((high - low) / 10, abs(high) / 50)
    if values:
        written = [*values.values(), *([0] if output.commit else [])]
        low, high, coarsest = min(written), max(written), math.inf
    if low < least or high > most or step > coarsest:
        raise ValueError(
            f'{place}: takes values from {low:g} to {high:g}, but "{name}" carries {least:g} to'
            f" {most:g} in steps of {step:g}; change its `type` or `scale`"
        )
    # If the register rounded a value, the PLC would run a pattern that was never checked.
    for setting, value in values.items():
        if step and abs(math.remainder(value - tag.offset, step)) > 1e-6:
            raise ValueError(
                f'{place}: is {value:g} for {setting}, but "{name}" carries steps of {step:g};'
                " change its `type` or `scale`, or choose values that it can carry"
            )


def _every_value(controller: Controller[Any], output: Output) -> dict[str, float]:
    """The output for each value of a loop's one whole-numbered setpoint, such as a rank."""
    loop = controller.declaration.loop
    if not (loop and len(loop.setpoints) == 1 and loop.setpoints[0].integer):
        return {}
    name, (low, high) = loop.setpoints[0].name, loop.setpoints[0].span
    numbers = range(int(low), int(high) + 1)
    return {f"{name} {each}": controller.encode({name: each})[output.name] for each in numbers}
