"""From configuration to drivers. A protocol's library is loaded only if a device uses it."""

from collections.abc import Mapping

from drivers.address import TagAddress
from drivers.base import FieldDriver, Setup
from drivers.devices import AnyPolledDevice, DeviceConfig, ModbusTcpDevice, OpcUaDevice, SlmpDevice
from drivers.polling.driver import PollingDriver
from drivers.polling.link import Link
from drivers.polling.unit import Unit


def open_drivers(
    devices: Mapping[str, DeviceConfig], tags: Mapping[str, TagAddress], setup: Setup
) -> dict[str, FieldDriver]:
    """Nothing connects before a driver's `run`. A missing secret or certificate is a ValueError."""
    drivers: dict[str, FieldDriver] = {}
    links: dict[str, Link] = {}
    for name, device in devices.items():
        own = {tag_name: tag for tag_name, tag in tags.items() if tag.device == name}
        if isinstance(device, OpcUaDevice):
            from drivers.opcua.driver import OpcUaDriver

            try:
                drivers[name] = OpcUaDriver(name, device, own, setup)
            except ValueError as error:
                raise ValueError(f"devices.{name}: {error}") from None
        else:
            unit = open_unit(device, links.get(device.link), read_only=setup.read_only)
            drivers[name], links[device.link] = PollingDriver(unit, own, setup), unit.link
    return drivers


def open_unit(device: AnyPolledDevice, link: Link | None, *, read_only: bool) -> Unit:
    """`link` is that of an earlier device on the same connection, if there is one."""
    if isinstance(device, SlmpDevice):
        from drivers.slmp import SlmpFraming, SlmpUnit

        return SlmpUnit(device, link or Link(device, SlmpFraming(), read_only=read_only))
    from drivers.modbus.framing import AsciiFraming, RtuFraming, TcpFraming
    from drivers.modbus.unit import ModbusUnit
    from drivers.modbus.unnumbered import UnnumberedUnit

    if isinstance(device, ModbusTcpDevice):  # only there does a reply name its request
        kind = UnnumberedUnit if device.lenient else ModbusUnit
        return kind(device, link or Link(device, TcpFraming(), read_only=read_only))
    framing = AsciiFraming() if "ascii" in device.protocol else RtuFraming()
    return UnnumberedUnit(device, link or Link(device, framing, read_only=read_only))
