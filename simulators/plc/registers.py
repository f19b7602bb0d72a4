"""The plant's signals as 16-bit words: a float32 in two, or a uint16 in one."""

import ctypes
import struct
from collections.abc import Iterable

from simulators.plant import Plant
from simulators.signals import BLOCK, Signal


class Registers:
    """Signals that can be written have one table, and the rest another. Spare words read as 0."""

    def __init__(self, plant: Plant, *, low_word_first: bool) -> None:
        self._plant, self._endian = plant, "<" if low_word_first else ">"
        self.blocks = sorted({each.address // BLOCK * BLOCK for each in plant.registers.values()})
        self._tables: dict[bool, dict[int, str]] = {False: {}, True: {}}
        for name, signal in plant.registers.items():
            words = range(signal.address, signal.address + (1 if signal.is_word else 2))
            self._tables[signal.writable] |= dict.fromkeys(words, name)

    def read(self, first: int, count: int, *, writable: bool) -> list[int]:
        shown, asked = self._plant.read(), range(first, first + count)
        words: dict[int, int] = {}
        for name, signal in self._signals(asked, writable).items():
            words.update(enumerate(self._encode(signal, shown[name]), signal.address))
        return [words.get(address, 0) for address in asked]

    def write(self, first: int, written: list[int]) -> bool:
        """False, and nothing is written, if a word is spare. Half a float keeps its other half."""
        new = dict(enumerate(written, first))
        if not new.keys() <= self._tables[True].keys():
            return False
        around = self.read(first - 1, len(written) + 2, writable=True)
        words = dict(enumerate(around, first - 1)) | new
        for name, signal in self._signals(new, writable=True).items():
            value = words[signal.address]
            if not signal.is_word:
                data = struct.pack(f"{self._endian}2H", value, words[signal.address + 1])
                value = struct.unpack(f"{self._endian}f", data)[0]
            self._plant.write(name, value)
        return True

    def _signals(self, addresses: Iterable[int], writable: bool) -> dict[str, Signal]:
        names = filter(None, map(self._tables[writable].get, addresses))
        return {name: self._plant.registers[name] for name in names}

    def _encode(self, signal: Signal, value: float) -> tuple[int, ...]:
        if signal.is_word:
            return (round(value) % 65536,)
        if abs(value) < 2.0**-126:  # a PLC's arithmetic flushes denormal numbers to zero
            return (0, 0)
        # The C conversion turns a value too large for 32 bits into infinity, as a PLC would.
        data = struct.pack(f"{self._endian}f", ctypes.c_float(value).value)
        return struct.unpack(f"{self._endian}2H", data)
