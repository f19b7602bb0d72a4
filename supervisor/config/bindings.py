"""Checks that every role is bound to a tag that can serve it."""

import re
from collections.abc import Iterator

from drivers.config import check_tags
from supervisor.config.model import Config, ManualTag, Tag
from supervisor.config.toml import suggestion
from supervisor.control.declare import Declaration, Loop, Mode, Output, Variable

_SPELLINGS = (
    (r"\s|\^", ""),
    ("³", "3"),
    ("²", "2"),
    (r"^(g/m3|ppm|mg-?(n|o2?)/l)$", "mg/l"),
    (r"^(degc|℃|c)$", "°c"),
    (r"/day$", "/d"),
    (r"/hr$", "/h"),
    (r"^minutes?$", "min"),
    (r"^(hours?|hr)$", "h"),
)


def check_bindings(config: Config) -> None:
    """Raise ValueError for the first mistake."""
    writers = {
        device.heartbeat: f"devices.{name}.heartbeat"
        for name, device in config.devices.items()
        if device.heartbeat
    }
    for name, unit in config.units.items():
        declarations = [controller.declaration for controller in unit.controllers()]
        _check_roles(f"units.{name}.roles", unit.roles, declarations, config)
        for declaration in declarations:
            for output in _bound_outputs(f"units.{name}", unit.roles, declaration.loop, config):
                tag, place = unit.roles[output.name], f"units.{name}.roles.{output.name}"
                if (other := writers.setdefault(tag, place)) != place:
                    raise ValueError(
                        f'{other} and {place} both write "{tag}"; give each a tag of its own'
                    )
    check_tags(config.devices, config.polled_tags, writers)


def _check_roles(
    place: str, roles: dict[str, str], declarations: list[Declaration], config: Config
) -> None:
    known: dict[str, Variable] = {}
    for declaration in declarations:
        outputs = declaration.loop.outputs if declaration.loop else ()
        known |= {variable.name: variable for variable in (*declaration.roles, *outputs)}
    for role, tag in roles.items():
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
        if given and wanted and _plain(given) != _plain(wanted):
            raise ValueError(
                f'{place}.{role}: needs {wanted}, but "{tag}" is in {given};'
                f' convert it with `scale` and `offset`, and set units = "{wanted}"'
            )
    for declaration in declarations:
        for wanted_role in declaration.roles:
            if wanted_role.required and wanted_role.name not in roles:
                raise ValueError(_unbound(place, wanted_role))


def _plain(units: str) -> str:
    units = units.lower()
    for pattern, usual in _SPELLINGS:
        units = re.sub(pattern, usual, units)
    return units


def _unbound(place: str, role: Variable) -> str:
    return f'{place}: the role {role.name} is bound to no tag; add {role.name} = "<tag>"'


def _bound_outputs(
    place: str, roles: dict[str, str], loop: Loop | None, config: Config
) -> Iterator[Output]:
    if loop is None:
        return
    if loop.mode is Mode.Advisory and not any(output.name in roles for output in loop.outputs):
        return
    devices = set()
    for output in loop.outputs:
        if output.name not in roles:
            raise ValueError(_unbound(f"{place}.roles", output))
        name = roles[output.name]
        tag = config.tags[name]
        if isinstance(tag, ManualTag):
            raise ValueError(f'{place}.roles.{output.name}: is written, but "{name}" has no device')
        _check_fit(f"{place}.roles.{output.name}", output, name, tag)
        devices.add(tag.device)
        yield output
    if len(devices) > 1:
        raise ValueError(
            f"{place}.roles: {', '.join(output.name for output in loop.outputs)} are written"
            f" together, so they belong on one device, not on {' and '.join(sorted(devices))}"
        )


def _check_fit(place: str, output: Output, name: str, tag: Tag) -> None:
    (low, high), (least, most) = output.span, tag.carried_range
    whole = output.integer or output.boolean or output.choices or output.commit
    too_coarse = tag.carried_step > (1 if whole else (high - low) / 2 or abs(high))
    if low < least or high > most or too_coarse:
        raise ValueError(
            f'{place}: takes values from {low:g} to {high:g}, but "{name}" carries {least:g} to'
            f" {most:g} in steps of {tag.carried_step:g}; change its `type` or `scale`"
        )
