"""Units of measurement: their spellings, and conversion between those of one quantity."""

import re
import unicodedata
from typing import NamedTuple

from supervisor.engineering.numbers import SECONDS

_SPELLINGS = (
    (r"\s|\^", ""),
    (r"^(g/m3|ppm|mg-?(n|o2?)/l)$", "mg/l"),
    (r"^(?:deg|°|o)?([cf])$", r"°\1"),
    (r"^(msecs?|milliseconds?|ミリ秒)$", "ms"),
    (r"(^|/)(secs?|seconds?|秒)$", r"\1s"),
    (r"(^|/)(mins|minutes?|分)$", r"\1min"),
    (r"(^|/)(hrs?|hours?|時間?)$", r"\1h"),
    (r"(^|/)(days?|日)$", r"\1d"),
)
_SECONDS = {"ms": 0.001, **SECONDS}
# For each unit: its quantity, its size, and where its zero lies, in the quantity's first unit.
_UNITS = {
    **{name: ("time", seconds, 0.0) for name, seconds in _SECONDS.items()},
    **{
        f"{volume}/{time}": ("flow", litres / _SECONDS[time], 0.0)
        for volume, litres in (("l", 1), ("m3", 1000))
        for time in ("s", "min", "h", "d")
    },
    "°c": ("temperature", 1.0, 0.0),
    "°f": ("temperature", 5 / 9, -160 / 9),
    "mg/l": ("concentration", 1.0, 0.0),
    "g/l": ("concentration", 1000.0, 0.0),
    "kg/m3": ("concentration", 1000.0, 0.0),
}


class UnitConversion(NamedTuple):
    """From one unit to another: value × factor + offset."""

    factor: float = 1.0
    offset: float = 0.0

    def forward(self, value: float) -> float:
        # Rounded, so that 1,080 s is 18 min and not a hair less.
        return round(value * self.factor + self.offset, 9)

    def back(self, value: float) -> float:
        return float(f"{round((value - self.offset) / self.factor, 12):.12g}")


SAME_UNITS = UnitConversion()


def conversion(given: str, wanted: str) -> UnitConversion | None:
    """None if the two cannot be converted. Units that are not stated are taken to be right."""
    given, wanted = _plain(given), _plain(wanted)
    if given == wanted or not given or not wanted:
        return SAME_UNITS
    if given not in _UNITS or wanted not in _UNITS or _UNITS[given][0] != _UNITS[wanted][0]:
        return None
    (_, size, zero), (_, wanted_size, wanted_zero) = _UNITS[given], _UNITS[wanted]
    return UnitConversion(size / wanted_size, (zero - wanted_zero) / wanted_size)


def _plain(units: str) -> str:
    # NFKC makes m³ m3, ℉ °F, and full-width letters ordinary ones.
    units = unicodedata.normalize("NFKC", units).lower()
    for pattern, usual in _SPELLINGS:
        units = re.sub(pattern, usual, units)
    return units
