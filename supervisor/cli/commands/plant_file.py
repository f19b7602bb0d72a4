"""The commands that write, check and describe a configuration, and try its call-out."""

import json
import shlex
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from supervisor.cli.options import ConfigFile
from supervisor.errors import InputError, RunError, in_file
from supervisor.shipped import SHIPPED

_USUAL_NAME = "plant.toml"


def init(
    path: Annotated[
        Path, Argument(metavar="[CONFIG]", help="The file to write, or its folder.")
    ] = Path(_USUAL_NAME),
    retrofit: Annotated[
        bool, Option("--retrofit", help="For a PLC whose program is to stay as it is.")
    ] = False,
    ditch: Annotated[
        bool, Option("--ditch", help="For a ditch with a timer, a test kit and no wiring.")
    ] = False,
) -> None:
    """Write a commented starter configuration. An existing file is left alone."""
    if retrofit and ditch:
        raise InputError("--retrofit and --ditch are two starters; give one of them")
    kind = "ditch" if ditch else "retrofit" if retrofit else "starter"
    starter = (SHIPPED / "plants" / f"{kind}.toml").read_bytes()
    try:
        if path.is_dir():
            path /= _USUAL_NAME
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("xb") as file:
            file.write(starter)
    except FileExistsError:
        raise InputError(f"{path} exists already; give another name") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    name = shlex.quote(str(path))
    print(f"Wrote {path}. Edit it, then:")
    second = f"user add {name} NAME --role operator" if ditch else f"probe {name}"
    print(f"  nitropilot check {name}\n  nitropilot {second}\n  nitropilot run {name}")


def check(config: ConfigFile) -> None:
    """Validate a configuration, without connecting to anything."""
    from supervisor.config.load import load_config
    from supervisor.config.review import check_patterns, summary, warnings
    from supervisor.engine.engine import catalog_of

    loaded = load_config(config)
    doubts = list(warnings(loaded))
    with in_file(config):
        catalog = catalog_of(loaded)
        check_patterns(loaded, catalog)
        for usual, given in catalog.renamed.items():
            doubts.append(f"tags use the name {usual}, so the service's own is called {given}.")
        if loaded.callout:
            from supervisor.callout.destinations import review

            doubts += review(loaded.callout)
    print(f"{config} is valid.", *summary(loaded), sep="\n")
    for warning in doubts:
        print(f"Warning: {warning}")


def schema() -> None:
    """Print the JSON Schema of the configuration file, for editors."""
    from supervisor.config.model import Config

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(dialect | Config.model_json_schema(), indent=2))


def alarms(
    config: Annotated[
        Path | None, Argument(help="A plant's configuration file. Default: every alarm.")
    ] = None,
) -> None:
    """List alarms in Markdown, each with its limit, what it means and what to do."""
    from supervisor.config.load import load_config
    from supervisor.opcua.exports.alarm_list import alarm_list

    loaded = load_config(config) if config else None
    with in_file(config or Path()):
        print(alarm_list(loaded), end="")


def callout(config: ConfigFile) -> None:
    """Send a trial message to everyone under [callout], and fetch its ping URL."""
    from supervisor.callout.destinations import Ping, destinations, refuse_faults
    from supervisor.callout.messages import Wording
    from supervisor.config.load import load_config
    from supervisor.engine.engine import catalog_of

    loaded = load_config(config)
    with in_file(config):
        table, plant = loaded.callout, loaded.plant
        if not (table and (table.urls or table.ping_url)):
            raise InputError("there is nobody to tell; add a [callout] table with `urls`")
        wording = Wording(
            catalog_of(loaded), plant.zone, plant.language, loaded.web, table.page_url
        )
        found = destinations(table)
        refuse_faults(found)
        trials = {each.label: partial(each.send, wording.trial()) for each in found}
        if table.ping_url:
            trials["ping_url"] = partial(Ping(table.ping_url).send)
    failed = 0
    for label, send in trials.items():
        failure = send()
        failed += failure is not None
        print(f"{label}: {f'failed: {failure.why}' if failure else 'sent'}", flush=True)
    if failed:
        raise RunError(f"{failed} of {len(trials)} failed")
