"""Modbus lines with a second master, wrong headers, odd replies to writes, or ASCII frames."""

import asyncio
import itertools
import time

import pytest

from drivers.polling import unit
from drivers.reading import Status
from tests.support import until
from tests.system.field.modbus_slave import crc, echo, float_words, refusal
from tests.system.field.test_modbus_quirks import three_reads
from tests.system.field.test_modbus_replies import never_misplaced, own_addresses
from tests.system.field.waits import ASCII, MODBUS, holding, shows, write

LOST, RTU = Status.NO_COMMUNICATION, MODBUS[1:]
COIL = {"on": {"table": "coil", "address": 3}}
PH = bytes([1, 3, 2, 0, 78])  # what an HMI is told, in a reply that looks like ours


@pytest.mark.parametrize("protocol", [*RTU, ASCII[0], "modbus-tcp"])
async def test_a_unit_with_a_second_master_is_lost_until_that_stops(slave, drive, monkeypatch):
    monkeypatch.setattr(unit, "_LEAST_DISTRUST_S", 0.5)
    slave.put("holding", 0, 15)
    lenient = {"lenient": True} if slave.protocol == "modbus-tcp" else {}
    driver = drive(slave.keys(timeout_s=30, poll_s=3600, **lenient), holding(do=0))
    await shows(driver, do=15)
    slave.send(slave.framed(PH, bytes(4)))
    await shows(driver, do=LOST)  # at once, not at the next poll
    assert "second master" in driver.health().reason
    assert "second master" in await write(driver, do=1)
    assert not slave.writes
    await shows(driver, do=15)


@pytest.mark.parametrize("protocol", ["modbus-rtu-over-tcp"])
async def test_a_reply_that_came_just_before_ours_is_not_believed(slave, drive):
    async def after_the_hmis(_):
        slave.send(slave.framed(PH))
        await asyncio.sleep(0.02)

    slave.put("holding", 0, 15)
    slave.intercept = after_the_hmis
    driver = drive(slave.keys(timeout_s=30), holding(do=0))
    await never_misplaced(driver, {"do": 15}, lambda: "second master" in driver.health().reason)


@pytest.mark.parametrize("protocol", ["modbus-rtu-over-tcp"])
async def test_requests_lost_in_an_outage_do_not_excuse_a_second_master_later(slave, drive):
    slave.put("holding", 0, 15)
    slave.dead.add(1)
    driver = drive(slave.keys(timeout_s=0.2, poll_s=3600), holding(do=0))
    await until(lambda: len(slave.asked) >= 3)
    slave.dead.clear()
    await shows(driver, do=15)
    await asyncio.sleep(0.5)
    slave.send(slave.framed(PH))
    await until(lambda: "second master" in driver.health().reason, timeout_s=10)


@pytest.mark.parametrize("protocol", ["modbus-rtu-over-tcp"])
async def test_a_reply_that_a_converter_doubles_is_no_second_master(slave, drive):
    slave.mangle = lambda frame: frame * 2
    driver = drive(slave.keys(timeout_s=1), three_reads(slave))
    await until(lambda: len(slave.asked) > 9 or driver.health().errors)
    assert not driver.health().errors
    await shows(driver, a=1, b=11, c=21)


@pytest.mark.parametrize("protocol", ["modbus-rtu-over-tcp"])
async def test_a_master_that_polls_another_unit_does_no_harm(slave, drive):
    other = slave.framed(b"\2" + PH[1:])
    slave.mangle = lambda frame: other + frame + other
    driver = drive(slave.keys(timeout_s=30), three_reads(slave))
    await never_misplaced(driver, {"a": 1, "b": 11, "c": 21}, lambda: len(slave.asked) > 9)
    assert (driver.health().connected, driver.health().errors) == (True, 0)


@pytest.mark.parametrize("protocol", MODBUS)
@pytest.mark.parametrize("function", [6, 16])
async def test_the_read_back_decides_whatever_a_writes_reply_says(slave, drive, function):
    async def clamp_and_answer_oddly(asked):
        if asked.function > 4:
            slave.answer(asked)
            slave.put("holding", 10, kept := min(slave.get(10), 20))
            return echo(asked._replace(address=0, count=kept))
        return None

    slave.intercept = clamp_and_answer_oddly
    driver = drive(slave.keys(timeout_s=1, write_function=function), three_reads(slave))
    await shows(driver, b=11)
    assert await write(driver, b=7) == ""
    if function == 6:
        assert await write(driver, b=25) == "b: wrote 25, but read back 20"
    assert all(reading.good for reading in driver.readings().values())
    assert driver.health().errors == 0


async def test_a_setpoint_that_the_plc_rounds_needs_a_step(slave, drive):
    async def keep_tenths(asked):
        if asked.function == 16:
            sent.append(memoryview(asked.data[::-1]).cast("f")[0])
            slave.put("holding", 0, *float_words(round(sent[-1], 1)))
            return echo(asked)
        return None

    slave.intercept, sent = keep_tenths, []
    slave.put("holding", 0, *float_words(30))
    flow = {"register": 40001, "type": "float32"}
    driver = drive(slave.keys(timeout_s=0.5), {"plain": flow, "stepped": flow | {"step": 0.1}})
    await shows(driver, stepped=30)
    assert await write(driver, stepped=31.27) == ""
    assert sent == [pytest.approx(31.3)]
    assert driver.same("stepped", driver.readings()["stepped"], 31.27)
    assert not driver.same("stepped", driver.readings()["stepped"], 31.2)
    assert await write(driver, plain=32.14) == (
        "plain: wrote 32.14, but read back 32.1; if the PLC rounds it, give the tag a `step`"
    )


@pytest.mark.parametrize(
    ("mangle", "named"),
    [
        (lambda frame: (int.from_bytes(frame[:2]) + 1).to_bytes(2) + frame[2:], "transaction id"),
        (lambda frame: bytes(2) + frame[2:], "transaction id"),
        (lambda frame: frame[:4] + b"\0\2" + frame[6:], "length field"),
        (lambda frame: frame[:4] + frame[5:3:-1] + frame[6:], "length field"),
    ],
    ids=["id plus one", "id zero", "length too short", "length swapped"],
)
async def test_a_wrong_header_is_named_and_read_with_lenient(slave, drive, mangle, named):
    slave.mangle, tags = mangle, three_reads(slave)
    strict = drive(slave.keys(timeout_s=0.1), tags)
    lenient = drive(slave.keys(timeout_s=30, lenient=True), tags)
    await until(lambda: named in strict.health().reason)
    assert "`lenient = true`" in strict.health().reason
    await shows(lenient, a=1, b=11, c=21)
    assert await write(lenient, b=7) == ""
    assert (strict.health().last_success_utc_s, lenient.health().errors) == (None, 0)


@pytest.mark.parametrize("protocol", ["modbus-tcp", *ASCII])
async def test_a_late_reply_without_a_number_never_lands_under_another_tag(slave, drive):
    addresses, turns = {"a": 0, "b": 10, "c": 20}, itertools.count()

    async def once_late(_):
        await asyncio.sleep(0.3 if next(turns) == 4 else 0.002)

    slave.intercept, keys = once_late, slave.keys(timeout_s=0.2)
    if slave.protocol == "modbus-tcp":
        slave.mangle, keys = lambda frame: bytes(2) + frame[2:], keys | {"lenient": True}
    driver = drive(keys, own_addresses(slave, addresses))
    await never_misplaced(driver, addresses, lambda: len(slave.asked) >= 14)
    assert driver.health().errors
    assert "second master" not in driver.health().reason
    await shows(driver, **addresses)


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
@pytest.mark.parametrize(
    ("chosen", "lacks", "used"), [(16, 5, [15, 15]), (6, 5, [5, 15, 15]), (16, 15, [15, 5, 5])]
)
async def test_a_coil_is_written_by_the_function_that_the_unit_has(
    slave, drive, chosen, lacks, used
):
    async def lack(asked):
        return refusal(asked, 1) if asked.function == lacks else None

    slave.intercept = lack
    slave.put("coil", 3, 0)
    driver = drive(slave.keys(timeout_s=30, write_function=chosen), COIL)
    await shows(driver, on=0)
    for value in (1, 0):
        assert (await write(driver, on=value), slave.get(3, "coil")) == ("", value)
    assert [asked.function for asked in slave.writes] == used


@pytest.mark.parametrize("code", [2, 3, 4])
async def test_any_refusal_of_a_coil_function_gives_way_to_the_other(slave, drive, code):
    async def lack_15(asked):
        return refusal(asked, code) if asked.function == 15 else None

    slave.intercept = lack_15
    slave.put("coil", 3, 0)
    driver = drive(slave.keys(timeout_s=30, write_function=16), COIL)
    await shows(driver, on=0)
    assert (await write(driver, on=1), slave.get(3, "coil")) == ("", 1)


@pytest.mark.parametrize("gateway", [False, True])
async def test_a_coil_function_that_is_ignored_gives_way_to_the_other(slave, drive, gateway):
    async def ignore_15(asked):
        silence = refusal(asked, 11) if gateway else b""
        return silence if asked.function == 15 else None

    slave.intercept = ignore_15
    slave.put("coil", 3, 0)
    driver = drive(slave.keys(timeout_s=0.5, write_function=16), COIL)
    await shows(driver, on=0)
    assert ("does not answer" if gateway else "no reply") in await write(driver, on=1)
    await shows(driver, on=0)
    assert await write(driver, on=1) == ""


@pytest.mark.parametrize("protocol", ASCII)
@pytest.mark.parametrize("echoes", [False, True])
async def test_ascii_is_spoken(slave, drive, echoes):
    slave.echoes, slave.mangle = echoes, lambda frame: b"\0:01" + frame.lower()
    slave.put("coil", 3, 0)
    slave.put("holding", 30, *float_words(2.37))
    tags = three_reads(slave) | COIL | {"x": {"register": 40031, "type": "float32"}}
    driver = drive(slave.keys(timeout_s=30, write_function=16), tags | holding(absent=99))
    await shows(driver, a=1, b=11, c=21, on=0, x=2.37, absent=Status.CONFIGURATION)
    assert await write(driver, a=0xABCD, on=1, x=-1.5) == ""
    assert (slave.get(0), slave.get(3, "coil"), slave.get(30)) == (0xABCD, 1, 0xBFC0)


@pytest.mark.parametrize("protocol", ASCII[:1])
async def test_an_ascii_frame_with_a_bad_checksum_is_no_value(slave, drive):
    slave.put("holding", 0, 7)
    slave.mangle = lambda frame: frame.replace(b"0007", b"0008")
    driver = drive(slave.keys(timeout_s=0.1), holding(a=0))
    await until(lambda: "garbled" in driver.health().reason)
    assert driver.health().last_success_utc_s is None


@pytest.mark.parametrize("protocol", RTU)
@pytest.mark.parametrize("echoes", [False, True])
@pytest.mark.parametrize(("unit_id", "address", "size"), [(1, 0x0400, 2), (4, 0x02B0, 1)])
async def test_a_true_reply_that_begins_like_the_request_is_read(
    slave, drive, echoes, unit_id, address, size
):
    request = bytes([unit_id, 3]) + address.to_bytes(2) + size.to_bytes(2)
    data = (request + crc(request))[3 : 3 + 2 * size]
    words = [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]
    slave.echoes = echoes
    slave.put("holding", address, *words, unit=unit_id)
    tag = holding(x=address)["x"] | {"type": f"uint{16 * size}"}
    driver = drive(slave.keys(unit_id=unit_id, timeout_s=0.3), {"x": tag})
    await shows(driver, x=int.from_bytes(data))


@pytest.mark.parametrize("protocol", ["modbus-rtu"])
async def test_nothing_is_sent_while_a_late_reply_is_arriving(slave, drive, monkeypatch):
    monkeypatch.setattr("drivers.polling.link._BURST_GAP_S", 0.5)  # a loaded test is bursty too
    ended = []

    async def trickle(reply):
        for byte in reply:
            slave.send(bytes([byte]))
            await asyncio.sleep(0.08)
        ended.append(time.monotonic())

    async def slowly_once(asked):
        slave.intercept = None
        sending.append(asyncio.create_task(trickle(slave.framed(b"\1" + slave.answer(asked)))))
        return b""

    slave.intercept, sending = slowly_once, []
    slave.put("holding", 0, 7)
    driver = drive(slave.keys(timeout_s=0.3), holding(a=0))
    await shows(driver, a=7)
    await sending[0]
    assert slave.asked[1].at > ended[0]


async def test_a_float_in_the_wrong_order_is_never_good_and_the_right_one_is_named(slave, drive):
    slave.put("holding", 0, *float_words(2.37)[::-1])
    real = {"register": 40001, "type": "float32"}
    driver = drive(slave.keys(), {"wrong": real, "right": real | {"order": "CDAB"}})
    await shows(driver, wrong=Status.CONFIGURATION, right=2.37)
    assert driver.readings()["wrong"].reason == (
        "the device sent -3.4e-11: check the byte order; in the order CDAB it would be 2.37"
    )
