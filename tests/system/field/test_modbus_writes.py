"""Modbus writes that are barred, ignored, refused or overtaken."""

import asyncio
import socket

import pytest

from drivers.address import TagAddress
from drivers.base import DeviceError
from drivers.devices import ModbusTcpDevice
from drivers.driver import Command
from drivers.factory import open_unit
from drivers.reading import Status
from tests.support import until
from tests.system.field.modbus_slave import echo, refusal
from tests.system.field.waits import MODBUS, holding, shows, write

LOST = Status.NO_COMMUNICATION


@pytest.mark.parametrize("protocol", MODBUS)
async def test_read_only_sends_no_write_plant_state(slave, drive):
    slave.put("holding", 0, 1)
    driver = drive(slave.keys(), holding(a=0), read_only=True)
    await shows(driver, a=1)
    assert "read-only" in await write(driver, a=2)
    assert not slave.writes


async def test_a_read_only_link_is_a_second_barrier(slave):
    unit = open_unit(ModbusTcpDevice(**slave.keys()), None, read_only=True)
    with pytest.raises(DeviceError, match="read-only"):
        await unit.write(TagAddress(device="plc", table="holding", address=0), 1, lambda: None)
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
    assert driver.same("a", driver.readings()["a"], 2)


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
        assert driver.same("a", driver.readings()["a"], 2)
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


async def test_a_group_that_has_begun_is_finished_though_withdrawn(slave, drive):
    slave.put("holding", 0, 18, 26, 2)
    driver = drive(slave.keys(), holding(on=0, off=1, commit=2))
    await shows(driver, on=18)

    async def withdraw_at_the_first_write(asked):
        if asked.function == 6:
            driver.withdraw("loop")

    slave.intercept = withdraw_at_the_first_write
    driver.submit(Command("loop", (("commit", 0), ("on", 4), ("off", 43), ("commit", 9)), 30))
    await shows(driver, on=4, off=43, commit=9)
    assert not driver.receipts()


async def test_a_connection_is_reset_if_the_device_hangs_up_on_a_write():
    """After an orderly close, the kernel would go on sending a write that had not got through."""
    loop = asyncio.get_running_loop()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        keys = {"host": "127.0.0.1", "port": listener.getsockname()[1], "timeout_s": 30}
        unit = open_unit(ModbusTcpDevice(protocol="modbus-tcp", **keys), None, read_only=False)
        tag = TagAddress(device="plc", table="holding", address=0)
        writing = asyncio.create_task(unit.write(tag, 1, lambda: None))
        with (await loop.sock_accept(listener))[0] as device:
            assert await loop.sock_recv(device, 100)
            device.shutdown(socket.SHUT_WR)
            with pytest.raises(DeviceError, match="closed the connection"):
                await writing
            with pytest.raises(ConnectionResetError):
                await loop.sock_recv(device, 100)
