"""Reads a plant's tags once, and lays out what came back."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.cells import cell_len, set_cell_size

from drivers.base import DeviceError
from drivers.devices import ModbusDevice, OpcUaDevice, SlmpDevice
from drivers.driver import ProbedTag
from drivers.factory import open_unit
from drivers.polling.probe import probe
from supervisor.config.model import Config, Tag
from supervisor.config.profiles import load_profile
from supervisor.config.toml import suggestion
from supervisor.errors import InputError, RunError
from supervisor.model.names import matches

Samples = dict[str, ProbedTag]


def chosen_tags(config: Config, patterns: Sequence[str]) -> dict[str, Tag]:
    tags = config.polled_tags
    if not tags:
        raise InputError("no tag is read from a device; add one under [tags]")
    for pattern in patterns:
        if not any(matches(name, pattern) for name in tags):
            raise InputError(f'no tag matches "{pattern}"; {suggestion(pattern, tags)}')
    return {name: tag for name, tag in tags.items() if matches(name, *patterns or ["*"])}


async def read_device(
    config: Config, name: str, tags: Mapping[str, Tag], *, pair: bool, accept: bool
) -> Samples:
    """`pair` first makes or fetches OPC UA certificates, and `accept` forgets the nodes' names."""
    device = config.devices[name]
    if not isinstance(device, OpcUaDevice):
        return await probe(open_unit(device, None, read_only=True), tags)
    from drivers.opcua import probe as opcua
    from drivers.opcua.variables import KnownNames

    if pair:
        try:
            async for done in opcua.pair(device):
                print(f"{name}: {done}", file=sys.stderr)
        except (DeviceError, OSError) as error:
            raise RunError(f"devices.{name}: {error}") from None
    if accept:
        try:
            KnownNames(config.plant.data_dir, name).forget(tags)
        except OSError as error:
            raise RunError(f"cannot change {error.filename}: {error.strerror}") from None
    try:
        return await opcua.probe(name, device, tags, config.plant.data_dir)
    except ValueError as error:
        raise InputError(f"devices.{name}: {error}") from None


def lines(config: Config, device_name: str, samples: Samples) -> Iterator[str]:
    device, tags = config.devices[device_name], config.polled_tags
    place = "Node" if isinstance(device, OpcUaDevice) else "Wire address"
    unit = f", unit {device.unit_id}" if isinstance(device, ModbusDevice) else ""
    yield f"{device_name}: {device.protocol}, {device.link}{unit}"
    rows = [["Tag", place, "Type", "Raw", "Value", "Quality", ""]]
    for name, sample in samples.items():
        reading = sample.reading
        value = "-" if math.isnan(reading.value) else f"{reading.value:.10g} {tags[name].units}"
        cells = name, sample.place, sample.raw_type, sample.raw, value.strip()
        orders = "  ".join(f"{order} {number:.6g}" for order, number in sample.orders.items())
        rows.append([*cells, reading.quality.name.title(), orders])
    if any(sample.orders for sample in samples.values()):
        rows[0][-1] = "In each order"
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    head, *body = ("  " + "  ".join(map(set_cell_size, row, widths)).rstrip() for row in rows)
    yield head
    reasons = {sample.reading.reason for sample in samples.values()}
    for line, sample in zip(body, samples.values(), strict=True):
        yield line
        for place, word in sample.status_words.items():
            yield f"      status at {place}: {word}"
        if sample.reading.reason and len(reasons) > 1:
            yield f"      {sample.reading.reason}"
    if len(reasons) == 1 and (shared := reasons.pop()):
        yield f"      {shared}"


def cautions(config: Config, tags: Mapping[str, Tag], folder: Path) -> Iterator[str]:
    """What reading alone cannot show."""
    for name, device in config.devices.items():
        kinds = {tag.extent.table for tag in tags.values() if tag.device == name and tag.memory}
        if isinstance(device, SlmpDevice) and kinds:
            from drivers.slmp import ONLINE_CHANGE

            if not config.plant.read_only:
                yield f"{name}: no write was tried. If writes give end code 0055, {ONLINE_CHANGE}."
            if kinds & {"X", "Y"}:
                yield (
                    f'{name}: X and Y count in octal on an FX5 (series = "iq-f"), and in '
                    f'hexadecimal on others. Make sure that "{device.series}" is right.'
                )
    for name in dict.fromkeys(tag.profile for tag in tags.values() if tag.profile):
        profile = load_profile(name, folder)
        untried = "" if profile.tried_on_hardware else "This profile is untried on hardware. "
        if untried or profile.caution:
            yield f"{profile.instrument}: {untried}{profile.caution}".strip()


def as_json(tag: Tag, sample: ProbedTag) -> dict[str, Any]:
    reading = sample.reading
    return {
        "device": tag.device,
        "place": sample.place,
        "raw": sample.raw,
        "value": None if math.isnan(reading.value) else reading.value,
        "units": tag.units,
        "quality": reading.quality.name.lower(),
        "reason": reading.reason,
        "orders": {order: None if math.isnan(n) else n for order, n in sample.orders.items()},
    }
