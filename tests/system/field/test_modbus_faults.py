"""Modbus devices and lines that misbehave."""

import asyncio
import itertools
import time

import pytest

from drivers import base
from drivers.address import Extent
from drivers.base import DeviceError
from drivers.devices import ModbusTcpDevice
from drivers.driver import Command
from drivers.modbus import messages
from drivers.modbus.link import Link
from drivers.reading import Status
from tests.support import until
from tests.system.field.modbus_slave import echo, refusal
from tests.system.field.waits import MODBUS, shows, write

LOST = Status.NO_COMMUNICATION
RTU = MODBUS[1:]


def holding(**addresses):
    return {name: {"table": "holding", "address": at} for name, at in addresses.items()}


async def test_gaps_are_bridged_only_on_request(slave, drive):
    slave.put("holding", 0, 1, 2, 3, unit=1)
    slave.put("holding", 0, 1, 2, 3, unit=2)
    await shows(drive(slave.keys(), holding(a=0, b=2)), a=1, b=3)
    await shows(drive(slave.keys(unit_id=2, max_gap=1), holding(a=0, b=2)), a=1, b=3)
    assert {asked[:4] for asked in slave.asked} == {(1, 3, 0, 1), (1, 3, 2, 1), (2, 3, 0, 3)}


async def test_a_missing_register_is_isolated_and_named(slave, drive):
    slave.put("holding", 0, *range(20))
    del slave.memory[1, "holding", 13], slave.memory[1, "holding", 5]
    addresses = {f"t{n}": n for n in range(20) if n != 5}
    driver = drive(slave.keys(max_gap=1), holding(**addresses))
    await shows(driver, **addresses | {"t13": Status.CONFIGURATION})
    assert "holding 13 was refused: illegal address" in driver.readings()["t13"].reason
    assert driver.health().connected


async def test_reads_are_merged_again_when_a_refusal_passes(slave, drive, monkeypatch):
    monkeypatch.setattr("drivers.modbus.driver._SET_ASIDE_POLL_S", 0.05)
    driver = drive(slave.keys(), holding(a=0, b=1))
    await shows(driver, a=Status.CONFIGURATION, b=Status.CONFIGURATION)
    slave.asked.clear()
    slave.put("holding", 0, 1, 2)
    await shows(driver, a=1, b=2)
    await until(lambda: (3, 0, 2) in slave.reads)


async def test_a_request_that_is_never_answered_is_isolated(slave, drive):
    slave.put("holding", 0, 1, 2, 3)

    async def ignore_the_last(asked):
        return b"" if asked.address + asked.count > 2 else None

    slave.intercept = ignore_the_last
    driver = drive(slave.keys(timeout_s=0.1), holding(a=0, c=2))
    await until(lambda: "does not answer a read of holding 2" in driver.readings()["c"].reason)
    await shows(driver, a=1, c=Status.STALE)


@pytest.mark.parametrize("protocol", MODBUS)
@pytest.mark.parametrize("late_s", [0.13, 0.75], ids=["in the next request", "after a pause"])
async def test_a_late_reply_never_lands_under_another_tag(slave, drive, late_s):
    addresses = {"a": 0, "b": 10, "c": 20}
    for at in addresses.values():
        slave.put("holding", at, 0, at)
    turns = itertools.count()

    async def once_late(_):
        await asyncio.sleep(late_s if next(turns) == 4 else 0.002)

    slave.intercept = once_late
    tags = {name: keys | {"type": "uint32"} for name, keys in holding(**addresses).items()}
    driver = drive(slave.keys(timeout_s=0.1), tags)
    while len(slave.asked) < 14:
        await asyncio.sleep(0.001)
        for name, reading in driver.readings().items():
            assert not reading.good or reading.value == addresses[name]
    assert driver.health().errors
    await shows(driver, **addresses)


@pytest.mark.parametrize("protocol", RTU)
async def test_noise_is_passed_over_and_a_bad_checksum_is_no_value(slave, drive):
    slave.put("holding", 0, 7)
    slave.mangle = lambda frame: b"\x00\x01\xff\x01\x03" + frame + b"\x00"
    driver = drive(slave.keys(timeout_s=0.1), holding(a=0))
    await shows(driver, a=7)
    slave.mangle = lambda frame: frame[:4] + b"\x08" + frame[5:]
    await until(lambda: "garbled" in driver.health().reason)
    assert driver.readings()["a"].status is LOST


@pytest.mark.parametrize(
    "mangle",
    [
        lambda frame: b"HTTP/1.1 400 Bad Request\r\n\r\n",
        lambda frame: frame[:7] + b"\x04" + frame[8:],
        lambda frame: frame[:5] + b"\x03" + frame[6:8] + b"\x00",
    ],
    ids=["not Modbus", "another function", "too short"],
)
async def test_a_reply_that_does_not_fit_is_no_value(slave, drive, mangle):
    slave.put("holding", 0, 7)
    slave.mangle = mangle
    driver = drive(slave.keys(timeout_s=0.1), holding(a=0))
    await until(lambda: "garbled" in driver.health().reason)
    assert driver.health().last_success_utc_s is None
    slave.mangle = None
    await shows(driver, a=7)


@pytest.mark.parametrize("protocol", MODBUS)
async def test_dead_units_do_not_starve_a_live_one(slave, drive):
    tags = {}
    for unit in (1, 2, 3):
        for at in (0, 10):
            slave.put("holding", at, unit, unit=unit)
            tags[f"u{unit}_{at}"] = {"device": f"u{unit}", "table": "holding", "address": at}
    slave.dead = {2, 3}
    patience = {1: 30, 2: 0.1, 3: 0.1}
    drivers = drive(
        {f"u{n}": slave.keys(unit_id=n, timeout_s=s) for n, s in patience.items()}, tags
    )
    await until(lambda: drivers["u2"].health().errors >= 2 <= drivers["u3"].health().errors)
    await shows(drivers["u1"], u1_0=1, u1_10=1)
    await shows(drivers["u2"], u2_0=LOST, u2_10=LOST)
    # Once both are known to be dead, the live unit never waits out two time-outs in a row.
    units = [asked.unit for asked in slave.asked]
    assert all(1 in pair for pair in itertools.pairwise(units[units.index(3) :]))
    slave.dead = set()
    await shows(drivers["u3"], u3_0=3, u3_10=3)


async def test_a_gateway_that_reports_a_dead_unit_loses_only_that_unit(slave, drive):
    async def no_unit(asked):
        return refusal(asked, 11)

    slave.intercept = no_unit
    driver = drive(slave.keys(), holding(a=0))
    await shows(driver, a=LOST)
    assert driver.health().reason == "the unit does not answer the gateway"


@pytest.mark.parametrize("protocol", MODBUS)
async def test_a_device_is_picked_up_at_start_and_after_a_loss(slave, drive):
    slave.put("holding", 0, 1, 2)
    await slave.stop()
    tags = holding(fast=0) | {"slow": {"table": "holding", "address": 1, "poll_s": 3600}}
    driver = drive(slave.keys(timeout_s=0.2), tags)
    assert driver.health().starting
    for _ in range(2):
        await shows(driver, fast=LOST, slow=LOST)
        assert not driver.health().connected
        await slave.start()
        await shows(driver, fast=1, slow=2)
        assert driver.health().connected
        await slave.stop()


async def test_values_age_out_while_a_request_hangs(slave, drive, monkeypatch):
    """No error ever comes: health and quality follow from the last success alone."""
    slave.put("holding", 0, 1)
    driver = drive(slave.keys(timeout_s=60, poll_s=0.05), holding(a=0))
    await shows(driver, a=1)
    slave.dead, count = {1}, len(slave.asked)
    await until(lambda: len(slave.asked) > count)
    for value in range(5000):
        driver.submit(Command("loop", (("a", value),), 30))
    assert driver.health().connected

    monkeypatch.setattr(base, "monotonic", lambda: time.monotonic() + 3 * 0.05 + 60)
    assert driver.readings()["a"].status is LOST
    assert not driver.health().connected
    assert [receipt.command.steps for receipt in driver.receipts()] == [(("a", 4999),)]
    assert len(slave.asked) == count + 1


async def test_a_plc_in_stop_counts_as_lost(slave, drive):
    slave.put("holding", 0, 5, 0)
    driver = drive(
        slave.keys(plc_heartbeat="beat", plc_heartbeat_timeout_s=0.2), holding(a=0, beat=1)
    )
    while "STOP" not in driver.health().reason:
        assert not driver.readings()["a"].good  # not even before the heartbeat's time is up
        await asyncio.sleep(0.005)

    async def running(_):
        slave.put("holding", 1, slave.get(1) + 1)

    slave.intercept = running
    await shows(driver, a=5)
    slave.intercept = None
    await shows(driver, a=LOST, beat=LOST)
    assert "STOP" in await write(driver, a=6)
    assert not slave.writes


@pytest.mark.parametrize("protocol", MODBUS)
async def test_read_only_sends_no_write_frame(slave, drive):
    slave.put("holding", 0, 1)
    driver = drive(slave.keys(), holding(a=0), read_only=True)
    await shows(driver, a=1)
    assert "read-only" in await write(driver, a=2)
    assert not slave.writes


async def test_a_read_only_link_is_a_second_barrier(slave):
    device = ModbusTcpDevice(**slave.keys())
    request = messages.write(Extent("holding", 0, 1), b"\0\1", 6)
    with pytest.raises(DeviceError, match="read-only"):
        await Link(device, read_only=True).ask(device, request)
    assert slave.connections == 0


async def test_an_ignored_write_stops_the_command_but_not_the_heartbeat(slave, drive):
    slave.put("holding", 0, 1, 1, 0)

    async def ignore_a(asked):
        return echo(asked) if asked.function == 6 and asked.address == 0 else None

    slave.intercept = ignore_a
    driver = drive(slave.keys(timeout_s=0.5), holding(a=0, commit=1, beat=2))
    await shows(driver, a=1)
    driver.submit(Command("loop", (("commit", 0), ("a", 9), ("commit", 1)), 30))
    driver.submit(Command("heartbeat", (("beat", 1),), 30, read_back=False))
    receipts = []
    await until(lambda: receipts.extend(driver.receipts()) or len(receipts) == 2)
    assert [receipt.error for receipt in receipts] == ["", "a: wrote 9, but read back 1"]
    assert [(asked.address, asked.count) for asked in slave.writes] == [(1, 0), (2, 1), (0, 9)]


async def test_a_write_may_take_a_scan_to_show(slave, drive):
    slave.put("holding", 0, 1)

    async def next_scan(asked):
        if asked.function == 6:
            asyncio.get_running_loop().call_later(0.05, slave.put, "holding", 0, asked.count)
            return echo(asked)
        return None

    slave.intercept = next_scan
    driver = drive(slave.keys(timeout_s=30, poll_s=3600), holding(a=0))
    await shows(driver, a=1)
    assert await write(driver, a=2) == ""
    assert driver.holds("a", 2)


async def test_function_16_serves_a_device_that_rejects_6(slave, drive):
    slave.put("holding", 0, 1)

    async def reject_6(asked):
        return refusal(asked, 1) if asked.function == 6 else None

    slave.intercept = reject_6
    usual, chosen = (drive(slave.keys(write_function=n), holding(a=0)) for n in (6, 16))
    await shows(usual, a=1)
    await shows(chosen, a=1)
    assert "function 6 on holding 0 was refused: illegal function" in await write(usual, a=2)
    assert await write(chosen, a=3) == ""
    assert [asked.function for asked in slave.writes] == [6, 16]


async def test_an_unanswered_write_is_sent_once(slave, drive):
    slave.put("holding", 0, 1)

    async def swallow(asked):
        return b"" if asked.function == 6 else None

    driver = drive(slave.keys(timeout_s=0.5), holding(a=0))
    slave.intercept = swallow
    await shows(driver, a=1)
    assert await write(driver, a=2)
    await until(lambda: slave.connections > 1 and slave.asked[-1].function == 3)
    assert len(slave.writes) == 1


async def test_only_a_current_command_goes_out(slave, drive):
    slave.put("holding", 0, 1, 1, 1)
    release = asyncio.Event()

    async def hold(_):
        await release.wait()

    driver = drive(slave.keys(timeout_s=30), holding(a=0, b=1, c=2))
    await shows(driver, a=1)
    slave.intercept, count = hold, len(slave.asked)
    await until(lambda: len(slave.asked) > count)
    driver.submit(Command("expires", (("a", 2),), 0.02))
    driver.submit(Command("withdrawn", (("b", 2),), 30))
    driver.submit(Command("replaced", (("c", 2),), 30))
    driver.submit(Command("replaced", (("c", 3),), 30))
    await asyncio.sleep(0.03)
    driver.withdraw("withdrawn")
    release.set()
    receipts = []
    await until(lambda: receipts.extend(driver.receipts()) or len(receipts) == 2)
    assert [(r.command.key, "expired" in r.error) for r in receipts] == [
        ("expires", True),
        ("replaced", False),
    ]
    assert [(asked.address, asked.count) for asked in slave.writes] == [(2, 3)]


async def test_a_command_to_a_lost_device_is_not_kept(slave, drive):
    slave.put("holding", 0, 1)
    await slave.stop()
    driver = drive(slave.keys(), holding(a=0))
    await shows(driver, a=LOST)
    assert "connection refused" in await write(driver, expires_in_s=3600, a=2)
    await slave.start()
    await until(lambda: len(slave.asked) > 2)
    assert not slave.writes


async def test_a_poll_begun_before_a_write_does_not_undo_its_read_back(slave, drive):
    slave.put("holding", 0, 1, 0)
    slave.put("input", 0, 0)
    release = asyncio.Event()

    async def hold_once(asked):
        slave.intercept = None
        reply = slave.answer(asked)
        await release.wait()
        return reply

    status = {"status": {"table": "input", "address": 0, "good": [0]}}
    tags = {name: keys | status for name, keys in holding(a=0, b=1).items()}
    driver = drive(slave.keys(timeout_s=30), tags)
    await shows(driver, a=1)
    await until(lambda: slave.asked[-1].function == 4)
    slave.intercept = hold_once
    await until(lambda: slave.intercept is None)
    driver.submit(Command("loop", (("a", 2),), 30))
    release.set()
    while not driver.receipts():  # noqa: ASYNC110 (every turn of the loop matters here)
        await asyncio.sleep(0)
    count = len(slave.asked)
    while len(slave.asked) < count + 3:
        assert driver.holds("a", 2)
        await asyncio.sleep(0)


async def test_a_loss_found_by_a_write_does_not_wait_for_a_slow_poll(slave, drive):
    slave.put("holding", 0, 1)
    driver = drive(slave.keys(poll_s=3600), holding(a=0))
    await shows(driver, a=1)
    await slave.stop()
    while driver.health().connected:
        assert await write(driver, a=2)
    await slave.start()
    await shows(driver, a=1)


@pytest.mark.parametrize("protocol", ["modbus-rtu"])
async def test_a_backlog_of_late_replies_never_lands_under_another_tag(slave, drive, monkeypatch):
    monkeypatch.setattr(base, "_LONGEST_BACK_OFF_S", 0)
    addresses = {"a": 0, "b": 10, "c": 20}
    for at in addresses.values():
        slave.put("holding", at, 0, at)
    delays = iter([0] * 4 + [0.9] + [0.14] * 10)

    async def stall_then_crawl(_):
        await asyncio.sleep(next(delays, 0))

    slave.intercept = stall_then_crawl
    tags = {name: keys | {"type": "uint32"} for name, keys in holding(**addresses).items()}
    driver = drive(slave.keys(timeout_s=0.2), tags)
    while len(slave.asked) < 20:
        await asyncio.sleep(0.002)
        for name, reading in driver.readings().items():
            assert not reading.good or reading.value == addresses[name]
    await shows(driver, **addresses)


@pytest.mark.parametrize("protocol", ["modbus-rtu"])
@pytest.mark.parametrize("refuses", [True, False], ids=["refuses", "ignores"])
async def test_a_unit_that_takes_only_its_own_reads_gets_back_into_step(slave, drive, refuses):
    slave.put("holding", 0, 0, 1)

    async def whole_values_only(asked):
        return None if asked.count == 2 else refusal(asked, 2) if refuses else b""

    slave.intercept = whole_values_only
    driver = drive(slave.keys(timeout_s=0.1), {"a": holding(a=0)["a"] | {"type": "uint32"}})
    await shows(driver, a=1)
    slave.dead = {1}
    await shows(driver, a=LOST)
    slave.dead = set()
    await shows(driver, a=1)


async def test_a_unit_that_is_always_busy_says_so(slave, drive):
    async def busy(asked):
        return refusal(asked, 6)

    slave.intercept = busy
    plain = drive(slave.keys(), holding(a=0))
    watched = drive(slave.keys(plc_heartbeat="a", plc_heartbeat_timeout_s=0.1), holding(a=0))
    await shows(plain, a=Status.STALE)
    assert "busy" in plain.readings()["a"].reason
    await until(lambda: "busy" in watched.health().reason)
    assert not watched.health().starting


async def test_a_group_is_not_committed_once_one_of_its_values_is_undone(slave, drive):
    slave.put("holding", 0, 18, 26, 0)

    async def reset_the_first(asked):
        if asked[1:3] == (6, 1):
            slave.put("holding", 0, 18)

    slave.intercept = reset_the_first
    driver = drive(slave.keys(timeout_s=0.5), holding(on=0, off=1, commit=2))
    await shows(driver, on=18)
    driver.submit(Command("loop", (("commit", 0), ("on", 4), ("off", 43), ("commit", 9)), 30))
    [receipt] = await until(driver.receipts)
    assert receipt.error == "on: wrote 4, but read back 18"
    assert slave.get(2) == 0
