"""The one place where a driver is read and written."""

import math
from collections.abc import Iterable, Mapping

from drivers.config import DeviceConfig
from drivers.driver import Command, Driver, Receipt
from drivers.reading import Reading, Status

UNREACHED = (Status.WAITING, Status.NO_COMMUNICATION)


def is_unreached(reading: Reading | None) -> bool:
    return reading is not None and reading.status in UNREACHED


class Link:
    """A device as it was at the start of this scan, and the way to send it commands."""

    def __init__(
        self, name: str, driver: Driver, config: DeviceConfig, host: str, read_only: bool
    ) -> None:
        self.name, self.host, self.read_only = name, host, read_only
        self.address = f"{config.link} {getattr(config, 'unit_id', '')}".rstrip()
        self.watchdog = bool(config.heartbeat)  # with one, the PLC can tell when we have stopped
        self.beat_s = math.inf  # when the last heartbeat went out, or else when this run began
        self.beating = not self.watchdog  # the last scan kept the PLC out of fallback
        self.silenced = False  # the heartbeat has been stopped on purpose
        self.unheard = False  # it has been stopped, or the device refuses it
        self.timeout_s = 60 * config.heartbeat_timeout_min  # by then the PLC must have fallen back
        self.same, self.withdraw = driver.same, driver.withdraw
        self.health = driver.health()
        self.readings: Mapping[str, Reading] = dict(driver.readings())
        self.receipts: Mapping[str, Receipt] = {}  # since the last scan, by key
        self._driver = driver

    def poll(self) -> None:
        driver = self._driver
        self.health, self.readings = driver.health(), dict(driver.readings())
        self.receipts = {receipt.command.key: receipt for receipt in driver.receipts()}

    def send(
        self, key: str, steps: Iterable[tuple[str, float]], expires_s: float, read_back: bool = True
    ) -> Command:
        command = Command(key, tuple(steps), expires_s, read_back)
        if not self.read_only:
            self._driver.submit(command)
        return command
