"""The OPC UA client against a real server."""

import struct

import pytest
from asyncua import ua

from drivers.reading import Status
from tests.support import until
from tests.system.field.cable import Cable
from tests.system.field.ua_plc import URI, double
from tests.system.field.waits import shows, write

Type = ua.VariantType


@pytest.fixture
async def cable(plc):
    async with Cable(plc.port) as cable:
        yield cable


def tags(*names):
    return {name: {"node": f"s={name}"} for name in names}


@pytest.mark.parametrize("subscribe", [True, False])
async def test_values_and_qualities_follow_the_server(plc, drive, subscribe):
    await plc.start({"DO": double(1.5), "Word": ua.Variant(0b100, Type.UInt16), "Text": "on"})
    more = {
        "bit": {"node": f"nsu={URI};s=Word", "bit": 2},
        "scaled": {"node": f"ns={plc.index};s=Word", "scale": 0.1, "invalid": [65535]},
        "foreign": {"node": "nsu=urn:other;i=1"},
    }
    driver = drive(plc.keys(subscribe=subscribe), tags("DO", "Text", "Later") | more)
    wrong = Status.CONFIGURATION
    await shows(driver, DO=1.5, bit=1, scaled=0.4, Text=wrong, Later=wrong, foreign=wrong)
    assert URI in driver.readings()["foreign"].reason
    assert len(plc.subscriptions) == subscribe

    await plc.add("Later", double(7.0))
    await plc.set("Word", ua.Variant(65535, Type.UInt16))
    await plc.set("DO", double(2.5), ua.StatusCodes.UncertainLastUsableValue)
    await shows(driver, Later=7, scaled=Status.SENSOR_FAILURE, DO=Status.HELD)
    await plc.set("DO", double(2.5), ua.StatusCodes.BadSensorFailure)
    await shows(driver, DO=Status.SENSOR_FAILURE)
    await plc.set("DO", double(3.5))
    await shows(driver, DO=3.5)
    first = driver.readings()["DO"]
    await until(lambda: driver.readings()["DO"].utc_s > first.utc_s)  # steady is not stale


async def test_a_write_has_the_declared_type_and_the_value_alone(plc, cable, drive):
    kinds = {"Real": Type.Float, "Int": Type.Int16, "Byte": Type.Byte, "Bool": Type.Boolean}
    await plc.start({n: ua.Variant(ua.get_default_value(kind), kind) for n, kind in kinds.items()})
    await plc.add("Enum", ua.Variant(0, Type.Int32), datatype=ua.NodeId(ua.ObjectIds.ServerState))
    driver = drive(plc.keys(endpoint=f"opc.tcp://127.0.0.1:{cable.port}"), tags(*kinds, "Enum"))
    await shows(driver, Real=0, Enum=0)
    plc.written.clear()

    assert await write(driver, Real=21.9, Int=-3.4, Byte=200, Bool=1, Enum=2) == ""
    sent = [item.Value for item in plc.written]
    assert [value.Value.VariantType for value in sent] == [*kinds.values(), Type.Int32]
    # On the wire a value starts with flags for what follows: 1 is the value, with nothing else.
    assert b"\x01\x0a" + struct.pack("<f", 21.9) in cable.sent
    assert not any(value.SourceTimestamp or value.ServerTimestamp for value in sent)
    assert [plc.get(name) for name in ("Int", "Byte", "Bool", "Enum")] == [-3, 200, True, 2]
    assert driver.holds("Real", 21.9)

    assert "does not fit" in await write(driver, Int=1, Byte=256)
    assert plc.get("Int") == -3
