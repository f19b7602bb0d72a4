"""Which requests read a set of tags."""

from hypothesis import given
from hypothesis import strategies as st

from drivers import codec
from drivers.address import TagAddress
from drivers.polling.plan import Point, plan, split


def points(tags):
    return [Point(str(n), TagAddress(device="plc", **keys)) for n, keys in enumerate(tags)]


ADDRESSES = st.integers(0, 60)
TAGS = st.lists(
    st.fixed_dictionaries(
        {
            "table": st.sampled_from(["input", "holding"]),
            "address": ADDRESSES,
            "type": st.sampled_from(["int16", "uint32", "float64"]),
            "order": st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"]),
        },
        optional={
            "status": st.fixed_dictionaries({"address": ADDRESSES, "bad_bits": st.just([15])})
        },
    ),
    min_size=1,
    max_size=12,
)
LIMITS = st.tuples(st.integers(4, 20), st.integers(0, 5))


def memory(extent):
    """Every register differs from every other, and has neither byte's top bit set."""
    table = 0x41 + (extent.table == "input")
    return b"".join(bytes([table, address + 0x10]) for address in range(extent.start, extent.end))


@given(TAGS, LIMITS)
def test_each_tag_gets_its_own_registers_within_the_limits(tags, limits):
    wanted, readings, (max_registers, max_gap) = points(tags), {}, limits
    used = {(e.table, at) for p in wanted for e in p.parts for at in range(e.start, e.end)}
    for batch in plan(wanted, 1, *limits):
        readings |= batch.decode(b"".join(map(memory, batch.requests)), 0)
        for request in batch.requests:
            assert request.size <= max_registers
            layout = "".join(
                "x" if (request.table, at) in used else "-"
                for at in range(request.start, request.end)
            )
            assert "-" * (max_gap + 1) not in layout
    for point in wanted:
        raw = codec.decode(memory(point.parts[0]), point.tag.type, point.tag.order)
        reading = readings[point.name]
        # As floats, some of these registers make sense only in another order.
        assert reading.value == raw or f"sent {raw:.2g}: check the byte order" in reading.reason


@given(TAGS, LIMITS)
def test_splitting_ends_with_every_tag_in_a_request_of_its_own(tags, limits):
    batches, names = plan(points(tags), 1, *limits), []
    while batches:
        batch = batches.pop()
        if parts := split(batch, *limits):
            batches += parts
        else:
            assert len({point.parts for point in batch.points}) == 1
            names += batch.names
    assert sorted(map(int, names)) == list(range(len(tags)))


def test_neighbours_are_merged_and_a_block_is_left_exactly_as_it_is():
    floats = [{"table": "input", "address": 2 * n, "type": "float32"} for n in range(100)]
    block = {"table": "input", "address": 202, "block": {"address": 200, "count": 10}}
    batches = plan(points([*floats, block]), 1, 125, 10)
    assert [[r[1:3] for r in batch.requests] for batch in batches] == [
        [(0, 124)],
        [(124, 76)],
        [(200, 10)],
    ]
    assert split(batches[2], 125, 10) == []


def test_a_value_comes_from_its_block_although_another_request_spans_it():
    block = {"address": 200, "count": 10}
    status = {"address": 199, "good": [0]}
    tags = [{"address": 202, "block": block, "status": status}, {"address": 212}]
    [batch] = plan(points({"table": "input"} | keys for keys in tags), 1, 125, 20)
    assert [request[1:3] for request in batch.requests] == [(199, 14), (200, 10)]
    assert batch.decode(bytes(28) + b"\0\7" * 10, 0)["0"].value == 7
