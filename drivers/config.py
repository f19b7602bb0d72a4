"""Checks of devices and tags against each other. Nothing here loads a protocol's library."""

from collections.abc import Collection, Hashable, Iterator, Mapping

from pydantic import ValidationError

from drivers.address import NODE, TagAddress
from drivers.devices import DeviceConfig, OpcUaDevice, SlmpDevice
from drivers.registers import MELSEC_WRITABLE

__all__ = ["DeviceConfig", "TagAddress", "check_tags"]

_MODBUS_KEYS = ("profile", "table", "address", "register_number", "length", "status", "block")
_LINK_KEYS = ("protocol", "baud", "parity", "stop_bits", "data_bits", "series")
_NODE_TYPES = (None, "bcd16", "bcd32", "string")  # the server says what any other node is
HEARTBEAT_MAX = 32767


def check_tags(
    devices: Mapping[str, DeviceConfig], tags: Mapping[str, TagAddress], written: Collection[str]
) -> None:
    """Raise ValueError for the first mistake. Heartbeat tags count as written, listed or not."""
    _check_links(devices)
    for name, tag in tags.items():
        try:
            _check_tag(tag, devices)
            if tag.read_back:
                _check_read_back(tag, devices)
        except ValueError as error:
            raise ValueError(f'tags."{name}": {error}') from None
    for name, device in devices.items():
        _check_heartbeats(name, device, tags)
    outputs = {*written, *(device.heartbeat for device in devices.values())}
    owners: dict[Hashable, str] = {}
    for name, tag in tags.items():
        if name not in outputs:
            continue
        _check_writable(name, tag, devices[tag.device])
        for cell in _cells(tag, devices[tag.device]):
            if (other := owners.setdefault(cell, name)) != name:
                first, second = (f"{t.device}, {t.node or t.extent}" for t in (tags[other], tag))
                raise ValueError(
                    f'the written tags "{other}" ({first}) and "{name}" ({second}) overlap; '
                    "give each a place of its own"
                )


def _check_links(devices: Mapping[str, DeviceConfig]) -> None:
    first: dict[str, str] = {}
    for name, device in devices.items():
        other = first.setdefault(device.link, name)
        for key in _LINK_KEYS:
            if getattr(device, key, None) != getattr(devices[other], key, None):
                raise ValueError(
                    f"devices.{other} and devices.{name} share {device.link} but differ in "
                    f"`{key}`; make them agree"
                )


def _check_tag(tag: TagAddress, devices: Mapping[str, DeviceConfig]) -> None:
    device = devices.get(name := tag.device)
    if device is None:
        known = f"the devices are {', '.join(devices)}" if devices else "add its [devices] table"
        raise ValueError(f'there is no device "{name}"; {known}')
    if tag.profile is None and (tag.measurement is not None or tag.channel is not None):
        raise ValueError("`measurement` and `channel` need a `profile`")
    if tag.type == "string" and not tag.texts:
        raise ValueError('a string needs the `texts` that it may hold, as in ["Fill", "React"]')
    places = (tag, *tag.status, *([tag.block] if tag.block else []))
    if isinstance(device, SlmpDevice):
        if tag.node or tag.index is not None or tag.member or not all(p.memory for p in places):
            raise ValueError(f'{name} is SLMP, so give only a `memory`, as in "D100"')
        for extent in (tag.extent, *(rule.extent("") for rule in tag.status)):
            if extent.numbered(device).table == "ZR" and device.series == "iq-f":
                raise ValueError("an iQ-F has no ZR; its file registers are R")
    elif any(place.memory for place in places):
        raise ValueError(f'`memory` is for protocol = "slmp", but {name} is {device.protocol}')
    if isinstance(device, OpcUaDevice):
        _check_node(tag, device)
        return
    for key in ("node", "index", "member"):
        if getattr(tag, key) is not None:
            raise ValueError(f"`{key}` is for OPC UA, but {name} is Modbus; give an `address`")
    if tag.texts and tag.type != "string":
        raise ValueError('`texts` needs type = "string", and its `length` in registers')
    extent = tag.extent
    widest = tag.block.extent(extent.table) if tag.block else extent
    if widest.size > device.max_registers:
        raise ValueError(f"{widest} is more than the `max_registers` of {name}; raise that")


def _check_read_back(tag: TagAddress, devices: Mapping[str, DeviceConfig]) -> None:
    if tag.profile or tag.status or tag.block or tag.texts:
        raise ValueError("`read_back` is for an output: it takes no `profile`, `status` or `texts`")
    try:
        _check_tag(tag.source, devices)
    except ValueError as error:
        problem = error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error)
        raise ValueError(f"read_back: {problem.removeprefix('Value error, ')}") from None


def _check_node(tag: TagAddress, device: OpcUaDevice) -> None:
    given = [key for key in _MODBUS_KEYS if getattr(tag, key) not in (None, ())]
    given += [] if tag.type in _NODE_TYPES else ["type"]
    if given or tag.order != "ABCD":
        key = (given or ["order"])[0].removesuffix("_number")
        raise ValueError(f"`{key}` is for Modbus, but {tag.device} is OPC UA; remove it")
    if (node := NODE.fullmatch(tag.node or "")) is None:
        raise ValueError(f'{tag.device} is OPC UA, so give a `node`, as in "nsu=URI;s=Name"')
    if node["uri"] is None and node["index"] is None and device.namespace is None:
        raise ValueError(f'`node` names no namespace: add "nsu=URI;", or set one for {tag.device}')


def _check_heartbeats(name: str, device: DeviceConfig, tags: Mapping[str, TagAddress]) -> None:
    for key, tag in (("heartbeat", device.heartbeat), ("plc_heartbeat", device.plc_heartbeat)):
        if tag is not None and (tag not in tags or tags[tag].device != name):
            raise ValueError(f'devices.{name}.{key}: "{tag}" is not a tag of this device; add it')
    if device.heartbeat is None:
        return
    if device.heartbeat == device.plc_heartbeat:
        raise ValueError(f"devices.{name}: `heartbeat` and `plc_heartbeat` need a tag each")
    counter = tags[device.heartbeat]
    if counter.carried_range[1] < HEARTBEAT_MAX or (counter.scale, counter.offset) != (1, 0):
        raise ValueError(
            f'devices.{name}.heartbeat: "{device.heartbeat}" must carry a counter up to '
            f"{HEARTBEAT_MAX}; use an unscaled holding register or integer node"
        )


def _check_writable(name: str, tag: TagAddress, device: DeviceConfig) -> None:
    problem = ""
    if name == device.plc_heartbeat:
        problem = "it is the PLC's own heartbeat; use another tag"
    elif tag.texts:
        problem = "a text can only be read; use a number"
    elif isinstance(device, OpcUaDevice):
        inside = tag.member or isinstance(tag.index, tuple)
        problem = "a part of a structure or matrix is read-only; use its own node" if inside else ""
    elif tag.memory and tag.extent.table not in MELSEC_WRITABLE:
        problem = f"{tag.extent.table} is only ever read; use one of {', '.join(MELSEC_WRITABLE)}"
    elif tag.extent.table in ("input", "discrete"):
        problem = f"the {tag.extent.table} table is read-only; use a holding register or a coil"
    if problem:
        raise ValueError(f'tags."{name}" is written, but {problem}')


def _cells(tag: TagAddress, device: DeviceConfig) -> Iterator[Hashable]:
    """Every bit of a node, coil or register that a write to the tag changes."""
    if isinstance(device, OpcUaDevice):
        node = NODE.fullmatch(tag.node or "")
        assert node is not None
        namespace = node["uri"] or node["index"] or device.namespace
        for bit in range(32) if tag.bit is None else [tag.bit]:
            yield device.link, namespace, node["identifier"], tag.index, bit
        return
    extent = tag.extent
    unit_id = None if isinstance(device, SlmpDevice) else device.unit_id
    swapped = 8 if tag.order in ("BADC", "DCBA") else 0
    for address in range(extent.start, extent.end):
        for bit in range(16) if tag.bit is None else [tag.bit ^ swapped]:
            yield device.link, unit_id, extent.table, address, bit
