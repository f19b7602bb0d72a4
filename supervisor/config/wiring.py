"""Fits each unit's controllers to the tags as the PLC has them: its units, steps and blowers."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from drivers.address import plain_text
from drivers.reading import Reading
from supervisor.config.model import Config, ManualTag, Tag
from supervisor.control.adapter import Adapted, Reader
from supervisor.control.aeration.aerators import ENERGY, POWER, Aerator, AeratorFaults, any_aerating
from supervisor.control.aeration.course import QUIET_DAYS
from supervisor.control.aeration.no_air import AirWatch
from supervisor.control.aeration.react import IDLE
from supervisor.control.aeration.samples import LAB_ROLES
from supervisor.control.air_meter import AIR_FAULTS, AirMeter, metered_timer
from supervisor.control.checks import StepChecks
from supervisor.control.controller import Controller, Snapshot, UnitConfig
from supervisor.control.declare import Declaration, Role, Variable
from supervisor.control.demand.loop import Demand
from supervisor.control.demand.turns import TakingTurns
from supervisor.control.intermittent import IntermittentConfig
from supervisor.control.role_lists import listed
from supervisor.control.sbr.unit import SbrConfig
from supervisor.control.shared_blower import BlowerUser, own_air
from supervisor.engineering.units import SAME_UNITS, conversion
from supervisor.model.catalog import ALARM_PARTS, free_id

_ANALOGUE_UNITS = ("hz", "a", "w", "kw", "%", "rpm", "min-1")


def with_step_texts(config: Config) -> Config:
    """Drivers give only numbers, so a Phase tag that holds text gets the texts of `phases`."""
    named: dict[str, dict[str, str]] = {}
    for unit in config.units.values():
        if isinstance(unit, SbrConfig) and unit.phases and unit.phases.texts:
            texts = named.setdefault(unit.roles["Phase"], {})
            texts |= {plain_text(text): text for text in unit.phases.texts}
    tags = dict(config.tags)
    for name, texts in named.items():
        tag = tags.get(name)
        if isinstance(tag, Tag) and not tag.texts and (tag.node or tag.type == "string"):
            known = tuple(texts.values())
            tags[name] = tag.model_copy(update={"texts": known, "choices": (*known, "Other")})
    return config.model_copy(update={"tags": tags})


def with_kit_ages(config: Config) -> Config:
    """By default, a result that steers the air is out of date once the steering stops using it."""
    tags = dict(config.tags)
    for unit, role in product(config.units.values(), LAB_ROLES):
        tag = tags.get(name := unit.roles.get(role.name, ""))
        if isinstance(tag, ManualTag) and "uncertain_after_h" not in tag.model_fields_set:
            tags[name] = tag.model_copy(update={"uncertain_after_h": 24.0 * QUIET_DAYS})
    return config.model_copy(update={"tags": tags})


def controllers_of(config: Config, name: str) -> list[Controller[Any]]:
    """The controllers of a unit whose roles are bound to tags that exist, as they are to run."""
    unit = config.units[name]
    aerators = _aerators(config, name)
    # The watch comes first, so that it sees the readings before any controller has judged them.
    controllers = _air_watch(unit)
    controllers += [_taking_turns(config, name, each) for each in unit.controllers()]
    if contacts := listed(unit.roles, "BlowerFault"):
        tags = {role: unit.roles[role] for role in contacts}
        machines = {role: config.tags[tag].description or tag for role, tag in tags.items()}
        controllers.append(AeratorFaults(machines))
    if meter := _air_meter(config, name, controllers):
        controllers.append(meter)
    converted = {}
    for each in variables_of(controllers):
        units = config.tags[unit.roles[each.name]].units if each.name in unit.roles else ""
        if (way := conversion(units, each.units)) and way != SAME_UNITS:
            converted[each.name] = units, way
    readers: dict[str, Reader] = {}
    watches: dict[str, str] = {}
    steps, running = _steps(config, name), partial(any_aerating, aerators)
    if phase := _phase_reader(config, name, "Phase"):
        readers["Phase"] = phase
    if aerators and aerators != [Aerator("Blower")]:
        readers["Blower"] = running
    if others := [_blower_user(config, each, watches) for each in _sharing_a_blower(config, name)]:
        readers["Blower"] = own_air(running, _blower_user(config, name, watches), others)
    if not (converted or readers):
        return controllers

    def as_bound(role: Role) -> list[Role]:
        if role.name == "Blower" and aerators:
            return [each.declared for each in aerators]
        return [_as_steps(role, steps) if role.name == "Phase" and phase else role]

    def declared(declaration: Declaration) -> Declaration:
        roles = (each for role in declaration.roles for each in as_bound(role))
        return replace(declaration, roles=tuple(roles), watches={**declaration.watches, **watches})

    return [Adapted(each, declared(each.declaration), converted, readers) for each in controllers]


def variables_of(controllers: Iterable[Controller[Any]]) -> Iterator[Variable]:
    """All that these controllers can have bound to a tag: their readings and their outputs."""
    for declared in (each.declaration for each in controllers):
        yield from (*declared.roles, *(declared.loop.outputs if declared.loop else ()))


def tags_of(config: Config, name: str, role: str) -> list[str]:
    """The tags that a unit binds to a role, whether as one or as a list."""
    roles = config.units[name].roles
    return [roles[each] for each in listed(roles, role)]


def _aerators(config: Config, name: str) -> list[Aerator]:
    roles = config.units[name].roles
    tags = {role: config.tags[roles[role]] for role in listed(roles, "Blower")}
    return [Aerator(role, getattr(tag, "air_above", None)) for role, tag in tags.items()]


def aerator_warnings(config: Config, name: str) -> Iterator[str]:
    for role in (ENERGY.name, POWER.name):
        if _bound_elsewhere(config, name, tags_of(config, name, role)):
            yield f"its {role} is another unit's too, so reports use reports.blower_kw instead."
    for each in _aerators(config, name):
        tag = config.units[name].roles[each.role]
        units = config.tags[tag].units
        plain = unicodedata.normalize("NFKC", units).lower().strip()
        if each.air_above is None and plain in _ANALOGUE_UNITS:
            yield (
                f'the Blower "{tag}" is in {units}, and any value but 0 counts as air. Give the'
                " tag `air_above`, above what it reads while it rests or only mixes."
            )


def electricity_tags(config: Config, name: str) -> dict[str, list[str]]:
    """The tags that meter this unit's aerators alone, under the role Energy or else Power."""
    blowers = tags_of(config, name, "Blower")
    units = [config.tags[tag].units for tag in blowers]
    in_kw = all(each and conversion(each, POWER.units) for each in units)
    for role, tags in (
        (ENERGY.name, tags_of(config, name, ENERGY.name)),
        (POWER.name, tags_of(config, name, POWER.name) or (blowers if in_kw else [])),
    ):
        if tags and not _bound_elsewhere(config, name, tags):
            return {role: tags}
    return {}


def _bound_elsewhere(config: Config, name: str, tags: list[str]) -> bool:
    others = (unit for other, unit in config.units.items() if other != name)
    return any(tag in unit.roles.values() for unit in others for tag in tags)


def _air_watch(unit: UnitConfig) -> list[Controller[Any]]:
    """The `NoAir` watch of an aerated tank, which allows the longest pause that the tank plans."""
    if not isinstance(unit, SbrConfig | IntermittentConfig):
        return []
    aeration = unit.aeration
    pauses_min = [aeration.timer.longest_off_min if aeration.timer else 0.0]
    if isinstance(unit, SbrConfig) and unit.by_pattern:
        for pattern in unit.ladder().patterns:
            pauses_min += [pattern.off_min, unit.react_min - pattern.length_min]
    return [AirWatch(aeration.longest_off_min, max(pauses_min), isinstance(unit, SbrConfig))]


def _air_meter(config: Config, name: str, controllers: list[Controller[Any]]) -> AirMeter | None:
    unit, declarations = config.units[name], [each.declaration for each in controllers]
    if (timer := metered_timer(unit)) is None:
        return None
    alarms = (alarm.name for each in declarations for alarm in each.alarms)
    faults = (f"{name}.{alarm}" for alarm in alarms if alarm.startswith(AIR_FAULTS))
    return AirMeter(
        timer,
        getattr(unit, "react_min", None),
        _aerators(config, name),
        electricity_tags(config, name),
        f"{name}.Mode" if any(each.loop and each.loop.main for each in declarations) else "",
        [free_id(each, config.tags, ALARM_PARTS) for each in faults],
    )


def _sharing_a_blower(config: Config, name: str) -> list[str]:
    own = set(tags_of(config, name, "Blower"))
    others = (other for other in config.units if other != name)
    return [other for other in others if own.intersection(tags_of(config, other, "Blower"))]


def _taking_turns(config: Config, name: str, controller: Controller[Any]) -> Controller[Any]:
    # Only `demand` has an AirRequest, and a tank without one can only advise.
    tanks = {
        each: unit
        for each, unit in config.units.items()
        if isinstance(unit, SbrConfig | IntermittentConfig) and "AirRequest" in unit.roles
    }
    if not (isinstance(controller, Demand) and name in tanks):
        return controller
    blower, sharing = tanks.pop(name).aeration.shared_blower, _sharing_a_blower(config, name)
    others = {
        other: unit.roles["AirRequest"]
        for other, unit in tanks.items()
        if other in sharing or (blower and blower == unit.aeration.shared_blower)
    }
    return TakingTurns(controller, others, config.tags) if others else controller


def _steps(config: Config, name: str) -> dict[float, int] | None:
    """The phase of each of the PLC's step numbers, if the unit has `phases`."""
    unit = config.units[name]
    if not (isinstance(unit, SbrConfig) and unit.phases):
        return None
    tag = config.tags[unit.roles["Phase"]]
    texts = tag.texts if isinstance(tag, Tag) else ()
    if unit.phases.texts and not texts:
        raise ValueError(
            f'units.{name}.phases: names texts, but "{unit.roles["Phase"]}" holds a number; leave'
            ' out the quotes, or give the tag type = "string" and a `length`'
        )
    try:
        return unit.phases.by_number(texts)
    except ValueError as error:
        raise ValueError(f"units.{name}.phases: {error}") from None


def _phase_reader(config: Config, name: str, key: str) -> Reader | None:
    """Makes the phase from a timetable or the step under `key`. None if the tag is the phase."""
    unit, steps = config.units[name], _steps(config, name)

    def by_step(snapshot: Snapshot) -> Reading:
        step = snapshot.readings[key]
        return step._replace(value=(steps or {}).get(round(step.value, 6), IDLE))

    if isinstance(unit, SbrConfig) and (timetable := unit.timetable):
        return lambda now: Reading(timetable.phase_at(now.utc_s, now.zone), now.utc_s)
    return by_step if steps else None


def _as_steps(role: Role, steps: Mapping[float, int] | None) -> Role:
    if steps is None:
        return replace(role, required=False)  # a timetable stands in for it
    busy = tuple(step for step, phase in steps.items() if phase != IDLE)
    checks = StepChecks(flat_min=role.checks.flat_min if role.checks else None, busy=busy)
    text = "The step of the PLC's sequence."
    return replace(role, description=text, choices=(), integer=True, checks=checks)


def _blower_user(config: Config, name: str, watches: dict[str, str]) -> BlowerUser:
    """A tank on a shared blower. Its Phase and AirRequest tags are added to `watches`."""
    roles = config.units[name].roles
    watches |= {f"{name}/{role}": roles[role] for role in ("Phase", "AirRequest") if role in roles}
    key = f"{name}/Phase"
    as_read = (lambda snapshot: snapshot.readings[key]) if "Phase" in roles else None
    return BlowerUser(name, _phase_reader(config, name, key) or as_read, f"{name}/AirRequest")
