"""The OPC UA client against a real server."""

import asyncio
import struct
from datetime import timedelta

import pytest
from asyncua import ua
from asyncua.common.connection import SecureConnection
from asyncua.common.utils import ServiceError

from drivers.reading import Status
from tests.support import until
from tests.system.field.cable import Cable
from tests.system.field.ua_plc import URI, double
from tests.system.field.waits import shows, write

Type = ua.VariantType
LOST = Status.NO_COMMUNICATION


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
    await until(lambda: len(plc.subscriptions) == subscribe)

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

    assert await write(driver, Real=21.9, Int=-3, Byte=200, Bool=1, Enum=2) == ""
    sent = [item.Value for item in plc.written]
    assert [value.Value.VariantType for value in sent] == [*kinds.values(), Type.Int32]
    # On the wire a value starts with flags for what follows: 1 is the value, with nothing else.
    assert b"\x01\x0a" + struct.pack("<f", 21.9) in cable.sent
    assert not any(value.SourceTimestamp or value.ServerTimestamp for value in sent)
    assert [plc.get(name) for name in ("Int", "Byte", "Bool", "Enum")] == [-3, 200, True, 2]
    assert driver.same("Real", driver.readings()["Real"], 21.9)

    assert "does not fit" in await write(driver, Int=1, Byte=256)
    assert plc.get("Int") == -3


async def test_a_restarted_server_is_followed_by_namespace_uri(plc, drive):
    driver = drive(plc.keys(), tags("DO"))
    await shows(driver, DO=LOST)
    await plc.start({"DO": double(1.0)})
    await shows(driver, DO=1)
    old_index = plc.index
    await plc.stop()
    await shows(driver, DO=LOST)

    async def decoy(_):
        await plc.add("DO", double(-1.0), index=old_index)

    await plc.start({"DO": double(2.0)}, earlier_namespaces=["urn:new"], prepare=decoy)
    await shows(driver, DO=2)
    await plc.set("DO", double(3.0))
    await shows(driver, DO=3)
    await until(lambda: len(plc.subscriptions) == 1)


async def test_a_silent_subscription_is_replaced(plc, drive):
    await plc.start({"DO": double(1.0)})
    driver = drive(plc.keys(timeout_s=0.3), tags("DO"))
    await shows(driver, DO=1)
    await until(lambda: plc.watchers("DO"))
    [silent] = plc.subscriptions.values()
    silent.has_published_results = lambda: False
    await plc.set("DO", double(2.0))
    await shows(driver, DO=2)
    await until(lambda: plc.subscriptions and silent not in plc.subscriptions.values())


async def test_tags_are_polled_when_the_server_takes_no_subscription(plc, drive):
    async def refuse(*_, **__):
        raise ServiceError(ua.StatusCodes.BadTooManySubscriptions)

    await plc.start({"DO": double(1.0)})
    plc.server.iserver.subscription_service.create_subscription = refuse
    driver = drive(plc.keys(), tags("DO"))
    await shows(driver, DO=1)
    await plc.set("DO", double(2.0))
    await shows(driver, DO=2)


async def test_an_unplugged_server_ages_out_and_gets_no_old_command(plc, cable, drive):
    await plc.start({"DO": double(1.0)})
    driver = drive(
        plc.keys(endpoint=f"opc.tcp://127.0.0.1:{cable.port}", timeout_s=0.3), tags("DO")
    )
    await shows(driver, DO=1)
    cable.unplug()
    assert await write(driver, expires_in_s=3600, DO=5)
    await shows(driver, DO=LOST)
    assert await write(driver, expires_in_s=3600, DO=6)
    cable.plug_in()
    await shows(driver, DO=1)
    assert not plc.written


async def test_a_server_that_is_not_running_counts_as_lost(plc, drive):
    await plc.start({"DO": double(1.0)})
    driver = drive(plc.keys(), tags("DO"))
    await shows(driver, DO=1)
    state = ua.DataValue(ua.Variant(ua.ServerState.Suspended, Type.Int32))
    await plc.server.write_attribute_value(ua.NodeId(ua.ObjectIds.Server_ServerStatus_State), state)
    await until(lambda: "Suspended" in driver.health().reason)
    await shows(driver, DO=LOST)


async def test_writes_that_do_not_take_are_reported(plc, drive):
    await plc.start({"Set": double(1.0)})
    await (await plc.add("Locked", double(1.0))).set_read_only()
    blocked = drive(plc.keys(), tags("Set"), read_only=True)
    driver = drive(plc.keys(timeout_s=1), tags("Set", "Locked", "Absent"))
    await shows(blocked, Set=1)
    await shows(driver, Set=1)
    plc.written.clear()
    assert "read-only" in await write(blocked, Set=2)
    assert "BadNodeIdUnknown" in await write(driver, Absent=2)
    assert not plc.written
    assert "BadUserAccessDenied" in await write(driver, Locked=2)
    plc.ignore_writes = True
    assert await write(driver, Set=2) == "Set: wrote 2, but read back 1"


async def test_a_written_value_that_is_undone_at_once_is_seen(plc, drive):
    await plc.start({"Set": double(1.0)})
    driver = drive(plc.keys(), tags("Set"))
    await shows(driver, Set=1)
    for subscription in plc.subscriptions.values():
        subscription.enqueue_datachange_event = lambda *_: asyncio.sleep(0)
    assert await write(driver, Set=2) == ""
    await plc.set("Set", double(1.0))
    await shows(driver, Set=1)


async def test_an_integer_node_rounds_only_when_its_tag_has_a_scale(plc, drive):
    await plc.start({name: ua.Variant(1, Type.Int16) for name in ("Plain", "Whole", "Tenths")})
    scaled = {
        "Whole": {"node": "s=Whole", "scale": 1},
        "Tenths": {"node": "s=Tenths", "scale": 0.1},
    }
    driver = drive(plc.keys(), tags("Plain") | scaled)
    await shows(driver, Plain=1)
    assert not driver.same("Plain", driver.readings()["Plain"], 1.4)
    assert "`scale`" in await write(driver, Plain=0.4)
    assert await write(driver, Whole=26.4, Tenths=0.43) == ""
    assert [plc.get(name) for name in ("Plain", "Whole", "Tenths")] == [1, 26, 4]


async def test_keys_are_renewed_with_a_server_whose_clock_is_far_behind(plc, drive, monkeypatch):
    open_channel, opened = SecureConnection.open, []

    def years_ago(connection, *arguments):
        result = open_channel(connection, *arguments)
        result.SecurityToken.CreatedAt -= timedelta(days=1000)
        opened.append(connection)
        return result

    monkeypatch.setattr(SecureConnection, "open", years_ago)
    monkeypatch.setattr("drivers.opcua.session._RENEW_AT", 2e-5)
    await plc.start({"DO": double(1.0)})
    driver = drive(plc.keys(), tags("DO"))
    await until(lambda: len(opened) > 12)
    assert driver.health().errors == 0


async def test_a_write_that_is_answered_without_a_result_is_judged_by_its_read_back(plc, drive):
    await plc.start({"SP": double(1.0)})
    driver = drive(plc.keys(), {"sp": {"node": "s=SP"}})
    await shows(driver, sp=1)
    service = plc.server.iserver.attribute_service
    honest = service.write

    async def without_results(parameters, *arguments, **options):
        results = await honest(parameters, *arguments, **options)
        return [] if parameters.NodesToWrite[0].NodeId.NamespaceIndex else results

    service.write = without_results
    assert await write(driver, sp=2) == ""
    await shows(driver, sp=2)


async def test_a_bit_that_its_node_lacks_is_bad_and_a_sign_bit_is_written(plc, drive):
    await plc.start({"Word": ua.Variant(5, ua.VariantType.Int16), "Run": ua.Variant(True)})
    bits = {"sign": ("Word", 15), "beyond": ("Word", 16), "run": ("Run", 0), "other": ("Run", 1)}
    driver = drive(plc.keys(), {n: {"node": f"s={s}", "bit": b} for n, (s, b) in bits.items()})
    await shows(driver, sign=0, run=1, beyond=Status.CONFIGURATION, other=Status.CONFIGURATION)
    assert "int16 node has no bit 16" in await write(driver, beyond=1)
    assert (await write(driver, sign=1), plc.get("Word")) == ("", 5 - 2**15)
    assert (await write(driver, sign=0), plc.get("Word")) == ("", 5)
    assert (await write(driver, run=0), plc.get("Run")) == ("", False)
