"""What rests on asyncua's internals, or stands in for its codec, against asyncua itself."""

import asyncio
import struct
import time
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary
from hypothesis import given
from hypothesis import strategies as st

from drivers.reading import Reading, Status
from supervisor.model.catalog import DataType
from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.ids import Id
from supervisor.opcua.protocol.values import data_value, timed_value
from supervisor.opcua.space.nodes import AddressSpace
from supervisor.opcua.space.standard import standard_nodes

Stamps = ua.TimestampsToReturn


@given(
    st.sampled_from([each for each in DataType if each is not DataType.TEXT]),
    st.floats(),
    st.integers(1, 4 * 10**12),
    st.sampled_from(Status),
    st.sampled_from([Stamps.Source, Stamps.Server, Stamps.Both, Stamps.Neither]),
)
def test_a_packed_value_is_what_the_codec_would_write(kind, value, utc_ms, status, stamps):
    packed = data_value(timed_value(kind, Reading(value, utc_ms / 1000, status)), stamps, 1.5)
    decoded = ua_binary.struct_from_binary(ua.DataValue, Buffer(packed))
    assert ua_binary.struct_to_binary(decoded) == packed
    assert decoded.StatusCode.is_bad() == (decoded.Value.Value is None)
    if stamps in (Stamps.Source, Stamps.Both):
        assert decoded.SourceTimestamp == datetime.fromtimestamp(utc_ms / 1000, UTC)
    if kind is DataType.FLOAT and status is Status.GOOD:
        assert repr(decoded.Value.Value) == repr(value)


@pytest.mark.parametrize(
    "variant",
    [
        b"\x80" + struct.pack("<i", 10**6),  # a million nulls
        b"\x8c" + struct.pack("<ii", 10**6, -4),  # strings, each a step back
        b"\x0b\x00",  # cut short
    ],
)
async def test_a_few_bytes_cannot_decode_into_many(variant):
    with pytest.raises(wire.Fault, match="BadDecodingError"):
        await wire.decode(ua.LiteralOperand, variant)


async def test_a_matrix_is_left_flat_in_requests_only():
    matrix = b"\xc3" + struct.pack("<iBBiii", 2, 7, 8, 2, 2, 1)
    assert (await wire.decode(ua.LiteralOperand, matrix)).Value.Value == [7, 8]
    assert ua_binary.variant_from_binary(Buffer(matrix)).Value == [[7], [8]]


async def test_a_long_job_lets_other_tasks_run():
    order = []
    asyncio.get_running_loop().call_soon(order.append, "cycle")
    async for step in limits.in_slices(range(3)):
        time.sleep(0.003)  # noqa: ASYNC251
        order.append(step)
    assert order == [0, "cycle", 1, 2]


def test_the_standard_nodes_are_whole_and_stay_as_they_are():
    space = AddressSpace(standard_nodes())
    assert len(space.nodes) > 5000
    for node in space.nodes.values():
        assert all(each.target in space.nodes for each in node.all_references())
        if node.value.Value is not None:
            assert wire.encode(node.value)
    assert space.supertypes(Id.AlarmConditionType)[-2:] == [Id.BaseEventType, Id.BaseObjectType]
    space.link(Id.ObjectsFolder, Id.Organizes, Id.TypesFolder)
    assert [
        n.name for _, n in AddressSpace(standard_nodes()).children(Id.ObjectsFolder, Id.Organizes)
    ] == ["Server"]
