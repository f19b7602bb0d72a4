"""Modbus replies that are late, garbled or meant for another request."""

import asyncio
import itertools

import pytest

from drivers import base
from drivers.reading import Status
from tests.support import until
from tests.system.field.modbus_slave import refusal
from tests.system.field.waits import MODBUS, holding, shows

LOST = Status.NO_COMMUNICATION
RTU = MODBUS[1:]


def own_addresses(slave, addresses):
    """Tags whose replies look alike, each holding its own address."""
    for at in addresses.values():
        slave.put("holding", at, 0, at)
    return {name: keys | {"type": "uint32"} for name, keys in holding(**addresses).items()}


async def never_misplaced(driver, addresses, done):
    while not done():
        await asyncio.sleep(0.001)
        for name, reading in driver.readings().items():
            assert not reading.good or reading.value == addresses[name]


async def dies_and_returns(slave, driver, addresses):
    await shows(driver, **addresses)
    slave.dead = {1}
    await shows(driver, a=LOST)
    slave.dead = set()
    await shows(driver, **addresses)


@pytest.mark.parametrize("protocol", MODBUS)
@pytest.mark.parametrize("late_s", [0.13, 0.75], ids=["in the next request", "after a pause"])
async def test_a_late_reply_never_lands_under_another_tag(slave, drive, late_s):
    addresses = {"a": 0, "b": 10, "c": 20}
    turns = itertools.count()

    async def once_late(_):
        await asyncio.sleep(late_s if next(turns) == 4 else 0.002)

    slave.intercept = once_late
    driver = drive(slave.keys(timeout_s=0.1), own_addresses(slave, addresses))
    await never_misplaced(driver, addresses, lambda: len(slave.asked) >= 14)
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


@pytest.mark.parametrize("protocol", ["modbus-rtu"])
async def test_a_backlog_of_late_replies_never_lands_under_another_tag(slave, drive, monkeypatch):
    monkeypatch.setattr(base, "_LONGEST_BACK_OFF_S", 0)
    addresses = {"a": 0, "b": 10, "c": 20}
    delays = iter([0] * 4 + [0.9] + [0.14] * 10)

    async def stall_then_crawl(_):
        await asyncio.sleep(next(delays, 0))

    slave.intercept = stall_then_crawl
    driver = drive(slave.keys(timeout_s=0.2), own_addresses(slave, addresses))
    await never_misplaced(driver, addresses, lambda: len(slave.asked) >= 20)
    await shows(driver, **addresses)


@pytest.mark.parametrize("protocol", ["modbus-rtu"])
@pytest.mark.parametrize("refuses", [True, False], ids=["refuses", "ignores"])
@pytest.mark.parametrize("addresses", [{"a": 0}, {"a": 0, "b": 10}], ids=["one read", "two"])
async def test_a_unit_that_takes_only_its_own_reads_gets_back_into_step(
    slave, drive, refuses, addresses, monkeypatch
):
    monkeypatch.setattr(base, "_LONGEST_BACK_OFF_S", 0)

    async def whole_values_only(asked):
        return None if asked.count == 2 else refusal(asked, 2) if refuses else b""

    slave.intercept = whole_values_only
    driver = drive(slave.keys(timeout_s=0.1), own_addresses(slave, addresses))
    await dies_and_returns(slave, driver, addresses)
    assert any(asked.count != 2 for asked in slave.asked) == (len(addresses) > 1)


@pytest.mark.parametrize("protocol", ["modbus-rtu"])
async def test_a_second_stall_does_not_pass_for_the_end_of_the_late_replies(
    slave, drive, monkeypatch
):
    monkeypatch.setattr(base, "_LONGEST_BACK_OFF_S", 0)
    addresses = {"a": 0, "b": 10, "c": 20}
    driver = drive(slave.keys(timeout_s=0.1), own_addresses(slave, addresses))
    await dies_and_returns(slave, driver, addresses)
    backlog, stalls = [], {2: 2, 1: 2}  # by the length of the read

    async def stall_and_fall_behind(asked):
        backlog.append(slave.answer(asked))
        if not stalls[asked.count]:
            return backlog.pop(0)
        stalls[asked.count] -= 1
        return b""

    slave.intercept = stall_and_fall_behind
    await never_misplaced(driver, addresses, lambda: not any(stalls.values()))
    count = len(slave.asked)
    await never_misplaced(driver, addresses, lambda: len(slave.asked) > count + 6)
    slave.intercept = None
    await shows(driver, **addresses)
