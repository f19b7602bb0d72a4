"""`nitropilot propose`: a unit's table, from a log or from the service's own history."""

import json
import math
import tomllib
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from supervisor.cli import table_options as table
from supervisor.cli.appending import ConfigOption, appended_file, fault_in, print_toml
from supervisor.cli.results import AsJson, tell
from supervisor.engineering.numbers import DAY_S
from supervisor.engineering.result import require
from supervisor.errors import InputError, RunError
from supervisor.tables.dialect import Dialect

if TYPE_CHECKING:
    from supervisor.tables.log import TimeSeries


@table.reads(table.LOG)
def propose(
    source: Annotated[
        Path, Argument(metavar="LOG", help="A log, or a configuration whose history is read.")
    ],
    *,
    do: Annotated[str | None, Option(metavar="NAME", help="The column or tag of DO.")] = None,
    phase: Annotated[str | None, Option(metavar="NAME", help="That of the PLC's step.")] = None,
    blower: table.Blowers = None,
    air_above: table.AirAbove = None,
    react: Annotated[
        list[str] | None, Option(metavar="CODE", help="A step that is React, if you know.")
    ] = None,
    unit: Annotated[str, Option(metavar="NAME", help="The unit's name.")] = "T1",
    role: Annotated[
        list[str] | None, Option(metavar="ROLE=TAG", help="A role to bind, or to bind otherwise.")
    ] = None,
    strategy: Annotated[
        Literal["time-ratio", "trimmed", "demand", "timer"] | None,
        Option(help="The strategy to write in."),
    ] = None,
    days: Annotated[float, Option(help="How many of the record's last days count.")] = 7,
    config: ConfigOption = None,
    time: table.TimeColumn = None,
    as_json: AsJson = False,
    dialect: Dialect,
) -> None:
    """Print a unit's table, to append to a configuration: steps, react time, timer and ladder."""
    from supervisor.commissioning import proposal
    from supervisor.commissioning.signals import joined_blowers, read_signals

    require("--days", days, 0.05, 92)
    if react and not phase:
        raise InputError("--react needs --phase, the column that holds it.")
    if not (blower or do):
        raise InputError(
            "Give --blower or --do, so that the aeration shows; best both and --phase."
        )
    roles: dict[str, Any] = {r: name for r, name in (("DO", do), ("Phase", phase)) if name}
    blowers = list(dict.fromkeys(blower or ()))
    if source.suffix.lower() == ".toml":
        recorded, notes = partial(_from_history, source, days), list[str]()
        config = config or source
        signals = {name: recorded(tag, is_step=name == "Phase") for name, tag in roles.items()}
        signals |= joined_blowers(list(map(recorded, blowers)), air_above, notes.append)
    else:
        signals, notes = read_signals(source, dialect, roles, blowers, air_above, time)
    found = proposal.propose(signals, react or (), days, strategy, notes.append)

    if blowers:
        roles["Blower"] = blowers if len(blowers) > 1 else blowers[0]
    if air_above is not None:
        notes.append(f"Give each blower's tag the key air_above = {air_above:g}.")
    if "phases" not in found.unit:
        roles.pop("Phase", None)
    roles |= dict(map(_binding, role or ()))
    if "DO" not in roles and found.aeration.get("strategy") != "timer":
        roles["DO"], found.guesses["DO"] = f"{unit}.DO", "name the tag of DO"
    text = found.as_toml(unit, roles)
    warnings = _problems(text, unit, config or appended_file())
    if as_json:
        whole = {"cycle_min": found.cycle_min, **found.unit, **found.aeration, "roles": roles}
        whole |= {"guesses": found.guesses, "findings": found.findings, "toml": text}
        print(json.dumps(whole | {"warnings": warnings, "notes": notes}))
        return
    print_toml(text)
    tell("Found", found.findings)
    tell("Note", notes)
    tell("Warning", warnings)


def _binding(text: str) -> tuple[str, str]:
    role, _, tag = (part.strip() for part in text.partition("="))
    if not (role.isascii() and role.isalnum() and tag):
        raise InputError(f"--role {text}: write it as ROLE=TAG, as in OnMinutes=T1.OnTimer.")
    return role, tag


def _from_history(path: Path, days: float, tag: str, *, is_step: bool = False) -> "TimeSeries":
    import numpy as np

    from drivers.reading import Status
    from supervisor.config.load import load_config
    from supervisor.config.toml import suggestion
    from supervisor.store.archive import Archive
    from supervisor.store.database import cause
    from supervisor.tables.log import TimeSeries

    # A step that a unit does not know yet is recorded as out of range.
    taken = (Status.GOOD, Status.OUT_OF_RANGE)
    plant = load_config(path).plant
    try:
        archive = Archive.of_folder(plant.data_dir)
        if tag not in (known := archive.units()):
            raise InputError(f'The history has no tag "{tag}"; {suggestion(tag, known)}')
        newest = archive.samples(tag, math.inf, -math.inf, 1, None)[0]
        start_s = newest[0].utc_s - days * DAY_S if newest else 0
        samples = archive.every_sample(tag, start_s, math.inf)
        pairs = ((t_s, value if status in taken else math.nan) for t_s, value, status in samples)
        seconds, values = np.fromiter(pairs, np.dtype((float, 2))).T
    except OSError as error:
        raise RunError(f"cannot read the history: {cause(error)}") from error
    if not (good := ~np.isnan(values)).any():
        raise InputError(f"The history has no good value of {tag}. Try `nitropilot probe`.")
    states: tuple[str, ...] = ()
    if is_step:
        codes, values[good] = np.unique(values[good], return_inverse=True)
        states = tuple(f"{code:.10g}" for code in codes)
    return TimeSeries(tag, seconds, values, zone=plant.zone, states=states)


def _problems(text: str, name: str, path: Path | None) -> list[str]:
    """What `check` would say. Output that would spoil the file that it goes to is refused."""
    from supervisor.config.toml import read_toml

    if path is None:
        return []
    data = read_toml(path)
    units = data.get("units", {})
    if name in units and appended_file():
        fault = f"{path} has a unit {name} already. Delete it, or give another --unit"
    else:
        fault = fault_in(data | {"units": units | tomllib.loads(text)["units"]}, path)
    if fault and appended_file():
        raise InputError(f"Nothing was added. {fault}. --role binds a role to a tag.")
    return [fault] if fault else []
