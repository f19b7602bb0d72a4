"""What the field drivers share: ageing, health, the PLC's heartbeat, and running commands."""

import asyncio
import math
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

from drivers.address import TagAddress
from drivers.conversion import Conversion
from drivers.devices import Device
from drivers.driver import CONNECTING, Command, Driver, Health, Receipt
from drivers.reading import Reading, Status, missing

_SHORTEST_POLL_S = 0.05
_LONGEST_BACK_OFF_S = 3.0  # a device that returns is then read again well within 10 s

Check = Callable[[], None]  # called just before a write is sent; it raises to call the write off


@dataclass(frozen=True)
class Setup:
    """What the plant as a whole decides for every driver."""

    period_s: float = 1.0
    speed: float = 1.0
    read_only: bool = False
    utc: Callable[[], float] = time.time
    data_dir: Path | None = None  # where drivers keep what must outlast a restart


class DeviceError(Exception):
    """A request failed. The message is written for the operator."""


@dataclass(eq=False)
class Group:
    """Tags that are renewed together, and so age together."""

    names: list[str]
    poll_s: float  # in real seconds


@dataclass
class _Job:
    command: Command
    deadline: float
    withdrawn: bool = False
    begun: bool = False
    cut_off: str = ""  # why the device was lost; a command is never resumed after that

    def check(self) -> None:
        if self.withdrawn and not self.begun:  # one that has begun must not be left half done
            raise DeviceError  # no reason is needed, since a withdrawn command gets no receipt
        if self.cut_off:
            raise DeviceError(self.cut_off)
        if monotonic() > self.deadline:
            raise DeviceError("the command expired before it could be sent")


def back_off_s(failures: int) -> float:
    """The wait before the next attempt. After a single failure there is none."""
    return 0.0 if failures < 2 else min(0.125 * 2.0 ** min(failures, 8), _LONGEST_BACK_OFF_S)


class FieldDriver(Driver):
    """A `Driver` for a real device. A protocol adds how to poll, write and read back."""

    def __init__(self, device: Device, tags: Mapping[str, TagAddress], setup: Setup) -> None:
        super().__init__(tags, setup.utc())
        self._device, self._tags, self._setup = device, tags, setup
        by_period: dict[float, list[str]] = {}
        for name, tag in tags.items():
            plant_s = tag.poll_s or device.poll_s or setup.period_s
            by_period.setdefault(max(plant_s / setup.speed, _SHORTEST_POLL_S), []).append(name)
        self._groups = [Group(names, poll_s) for poll_s, names in sorted(by_period.items())]
        self._conversions: dict[str, Conversion] = {}
        self._expiries: dict[Group, float] = {}
        self._offline = CONNECTING if tags else None
        self._silent_at = math.inf  # when the device counts as lost, unless it answers first
        self._failures = 0  # in a row
        self._trouble = ""  # the cause of the last of them
        self._heartbeat: float | None = None  # the PLC's last value
        self._heartbeat_at: float | None = None  # since when it has had that value
        self._waiting: dict[str, _Job] = {}
        self._running: dict[str, _Job] = {}
        self._submitted: asyncio.Queue[str] = asyncio.Queue()  # the keys of new commands
        self._writing_part = asyncio.Lock()

    def readings(self) -> Mapping[str, Reading]:
        now = monotonic()
        if now > self._silent_at:
            self._lose(self._trouble or "no reply in time")
        for group in [group for group, expiry in self._expiries.items() if now > expiry]:
            del self._expiries[group]
            status = Status.NO_COMMUNICATION if self._failures else Status.STALE
            reason = self._trouble or "not read in time: the device is busy or polled too fast"
            self._blank(group, status, reason)
        if self._device.plc_heartbeat and self._offline is not None:
            # No value counts until the PLC's program is seen to run.
            return dict.fromkeys(self._readings, self._unread)
        return self._readings

    def health(self) -> Health:
        self.readings()  # which notices a silence
        return super().health()

    def same(self, tag: str, reading: Reading, value: float) -> bool:
        conversion = self._conversions.get(tag)  # gone, if the PLC has just lost the variable
        return reading.good and conversion is not None and conversion.same(reading.value, value)

    def submit(self, command: Command) -> None:
        if self._setup.read_only:
            self._receipts.append(Receipt(command, "the plant is read-only"))
        elif not (health := self.health()).connected:
            self._receipts.append(Receipt(command, health.reason))
        else:
            self._waiting[command.key] = _Job(command, monotonic() + command.expires_in_s)
            self._submitted.put_nowait(command.key)

    def withdraw(self, key: str) -> None:
        self._waiting.pop(key, None)
        if key in self._running:
            self._running[key].withdrawn = True

    async def run(self) -> None:
        """Connect, poll, write and reconnect until cancelled."""
        if not self._readings:
            await asyncio.Event().wait()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._poll())
                while True:
                    tasks.create_task(self._see_through(await self._submitted.get()))
        finally:
            self._running.clear()
            self._lose("the driver has stopped")

    @abstractmethod
    async def _poll(self) -> None:
        """Keep the readings fresh, for ever."""

    @abstractmethod
    async def _write(self, tag: str, value: float, check: Check) -> None: ...

    @abstractmethod
    async def _read_back(self, tag: str) -> None: ...

    def _life_s(self, poll_s: float) -> float:
        """A reading lives long enough for one retry, yet a loss shows within three periods."""
        return 1.75 * poll_s + self._device.timeout_s

    def _answered(self, poll_s: float) -> None:
        """Note a reply from a device that is asked something at least every `poll_s`."""
        self._failures, self._trouble = 0, ""
        self._silent_at = monotonic() + self._life_s(poll_s)
        self._answered_utc_s = self._setup.utc()
        if not self._device.plc_heartbeat:
            self._offline = None

    def _failed(self, reason: str) -> None:
        """Note a request without a reply. Frames do get lost, so it takes two to lose a device."""
        self._errors += 1
        self._failures += 1
        self._trouble = reason
        if self._failures > 1 or self._offline is not None:
            self._lose(reason)

    def _lose(self, reason: str) -> None:
        self._go_offline(reason)
        self._readings.update(dict.fromkeys(self._readings, self._unread))
        self._silent_at = math.inf
        self._expiries.clear()
        self._heartbeat = self._heartbeat_at = None

    def _go_offline(self, reason: str) -> None:
        if reason != self._offline:
            self._unread = missing(self._setup.utc(), Status.NO_COMMUNICATION, reason)
        self._offline = reason
        self._receipts.extend(Receipt(job.command, reason) for job in self._waiting.values())
        self._waiting.clear()
        for job in self._running.values():
            job.cut_off = reason

    def _renew(self, group: Group) -> None:
        """Note that the group's readings are up to date."""
        self._start_ageing(group)
        if (tag := self._device.plc_heartbeat) and tag in group.names:
            self._note_heartbeat(tag)

    def _start_ageing(self, group: Group) -> None:
        self._expiries[group] = monotonic() + self._life_s(group.poll_s)

    def _blank(self, group: Group, status: Status, reason: str) -> None:
        unread = missing(self._setup.utc(), status, reason)
        self._readings.update(dict.fromkeys(group.names, unread))

    def _note_heartbeat(self, tag: str) -> None:
        heartbeat, now = self._readings[tag], monotonic()
        usable = heartbeat.usable
        if usable and self._heartbeat not in (None, heartbeat.value):
            self._heartbeat_at, self._offline = now, None
        elif self._heartbeat_at is None:
            self._heartbeat_at = now
        elif now - self._heartbeat_at > self._device.plc_heartbeat_timeout_s:
            why = "stands still: is the PLC in STOP?" if usable else f"is Bad: {heartbeat.reason}"
            self._go_offline(f"the PLC's heartbeat {tag} {why}")
        if usable:
            self._heartbeat = heartbeat.value

    async def _see_through(self, key: str) -> None:
        """Each key has its own task, so the heartbeat never waits for an ignored write."""
        while key in self._waiting and key not in self._running:
            job = self._running[key] = self._waiting.pop(key)
            error = await self._carry_out(job)
            del self._running[key]
            if not job.withdrawn:
                self._receipts.append(Receipt(job.command, error))

    async def _carry_out(self, job: _Job) -> str:
        tag, steps = "", job.command.steps
        try:
            # A value that does not fit must not leave a handshake half done.
            for tag, value in steps:
                if tag not in self._conversions:
                    raise DeviceError(self._readings[tag].reason)
                self._conversions[tag].raw(value)
            for number, step in enumerate(steps):
                # A second write to the first tag commits the values written in between. Check
                # them again first, or one that the PLC has changed would be committed with them.
                for tag, value in steps[1:number] if step[0] == steps[0][0] else ():
                    await self._confirm(tag, value)
                tag, value = step
                # A bit or an element may go out with its neighbours as just read. Those must
                # include our own last write, which a PLC may show only after its next scan.
                part = self._tags[tag].bit is not None or self._tags[tag].index is not None
                async with self._writing_part if part else nullcontext():
                    job.check()
                    await self._write(tag, value, job.check)
                    job.begun = True
                    if job.command.read_back:
                        await self._confirm(tag, value)
        except (DeviceError, ValueError) as error:
            return f"{tag}: {error}"
        return ""

    async def _confirm(self, tag: str, value: float) -> None:
        """A PLC may show a write only after its next scan, so look more than once."""
        deadline, wait_s = monotonic() + self._device.timeout_s, 0.01
        while True:
            await self._read_back(tag)
            if self.same(tag, reading := self._readings[tag], value):
                return
            if (left_s := deadline - monotonic()) <= 0:
                break
            await asyncio.sleep(min(wait_s, left_s))
            wait_s *= 2
        found = f"{reading.value:g}" if reading.good else f"no Good value ({reading.reason})"
        mismatch = f"wrote {value:g}, but read back {found}"
        if reading.good and self._conversions[tag].seems_rounded(value, reading.value):
            raise DeviceError(f"{mismatch}; if the PLC rounds it, give the tag a `step`")
        raise DeviceError(mismatch)
