"""The commands that bring a PLC's tags into a configuration, and try them."""

import asyncio
import json
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Literal

import tomli_w
from typer import Argument, Option

from drivers.reading import Quality
from supervisor.cli import table_options as table
from supervisor.cli.appending import ConfigOption, appended_file, fault_in, print_toml
from supervisor.cli.results import AsJson, printable
from supervisor.errors import InputError, RunError, in_file
from supervisor.tables.dialect import Dialect

_STARTERS_DEVICE = "plc"


@table.reads(table.ANY_TABLE)
def tags(
    path: Annotated[Path, Argument(metavar="IO_LIST", help="A CSV or xlsx file.")],
    *,
    device: Annotated[str | None, Option(help="The device of rows that name none.")] = None,
    numbering: Annotated[
        Literal["wire", "manual"] | None,
        Option(help="Whether the address column counts from 0, or as manuals do (40001)."),
    ] = None,
    config: ConfigOption = None,
    dialect: Dialect,
) -> None:
    """Print an I/O list as [tags] tables, to append to a configuration."""
    from supervisor.commissioning.io_list import EXPECTED, columns_of, read_tags
    from supervisor.config.toml import read_toml
    from supervisor.tables.reader import read_table

    sheet = read_table(path, dialect, EXPECTED, timed=False)
    config = config or appended_file()
    plant = read_toml(config) if config else {}
    devices, present = (plant.get(key, {}) for key in ("devices", "tags"))
    if not (isinstance(devices, dict) and isinstance(present, dict)):
        raise InputError(f"{config}: `devices` and `tags` should be tables")
    columns, fitting = columns_of(sheet), list(devices)
    if "memory" in columns and devices:
        tables = {name: keys for name, keys in devices.items() if isinstance(keys, dict)}
        fitting = [name for name, keys in tables.items() if keys.get("protocol") == "slmp"]
        if not fitting:
            raise InputError(
                f"{path} lists a MELSEC's memory, and no device in {config} has protocol = "
                '"slmp". Add one, or list the Modbus registers that the PLC maps that memory to.'
            )
    if device is None and len(fitting) < 2 and "device" not in columns:
        device = next(iter(fitting), _STARTERS_DEVICE)
        sheet.note(f'The tags are put on the device "{device}". For another, give --device.')
    listed = read_tags(sheet, device, numbering)
    new = {name: keys for name, keys in listed.items() if name not in present}
    text = "\n" + tomli_w.dumps({"tags": new}) if new else ""
    if again := {name: keys for name, keys in listed.items() if name in present}:
        sheet.note(
            f"{config} has {', '.join(again)} already, and its own keys stay in force. The list's "
            "are added as comments: to use them, delete the old table and the # signs."
        )
        text += "\n" + textwrap.indent(tomli_w.dumps({"tags": again}), "# ") + "\n"
    # A file that is still being written may have faults that are not the list's.
    fault = config and new and fault_in(plant | {"tags": present | new}, config)
    if config and fault and not fault_in(plant, config):
        raise InputError(f"Nothing was added, for then {fault}")
    for note in sheet.notes:
        print(note, file=sys.stderr)
    print_toml(text)


def probe(
    path: Annotated[Path, Argument(metavar="CONFIG", help="The configuration file.")],
    patterns: Annotated[
        list[str] | None,
        Option("--tag", metavar="PATTERN", help="Only these tags, as in 'SBR1.*'."),
    ] = None,
    pair: Annotated[
        bool, Option("--pair", help="First make or fetch missing OPC UA certificates.")
    ] = False,
    accept: Annotated[
        bool, Option("--accept", help="Accept the present names of these tags' OPC UA nodes.")
    ] = False,
    json_output: AsJson = False,
) -> None:
    """Read each tag once, and show raw words beside values. Nothing is written to a device."""
    from supervisor.commissioning.probe import as_json, cautions, chosen_tags, lines, read_device
    from supervisor.config.load import load_config
    from supervisor.config.review import certificate_warnings

    config = load_config(path)
    samples = {}
    with in_file(path):
        tags = chosen_tags(config, patterns or ())
        for device in dict.fromkeys(tag.device for tag in tags.values()):
            own = {name: tag for name, tag in tags.items() if tag.device == device}
            found = asyncio.run(read_device(config, device, own, pair=pair, accept=accept))
            samples.update(found)
            if not json_output:
                print(*map(printable, lines(config, device, found)), "", sep="\n", flush=True)
    if json_output:
        print(json.dumps({"tags": {name: as_json(tags[name], samples[name]) for name in samples}}))
    for caution in (*cautions(config, tags, path.absolute().parent), *certificate_warnings(config)):
        print(caution, file=sys.stderr)
    if bad := sum(sample.reading.quality is Quality.BAD for sample in samples.values()):
        raise RunError(f"Bad readings: {bad} of {len(samples)}")
