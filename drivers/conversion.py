"""Between a device's raw numbers and engineering values."""

import math
import struct
from decimal import Decimal

from drivers.address import RAW_RANGES, TagAddress
from drivers.reading import Reading, Status, missing

_RANGES = RAW_RANGES | {
    "int8": (-128, 127),
    "uint8": (0, 255),
    "int64": (-(2**63), 2**63 - 1),
    "uint64": (0, 2**64 - 1),
}
_SINGLE = struct.Struct("f")
_pack = _SINGLE.pack
_GOOD = Status.GOOD


class Conversion:
    """One tag's scaling and invalid markers, for a raw type such as "int16"."""

    __slots__ = (
        "_decimals",
        "_invalid",
        "_offset",
        "_rounds",
        "_scale",
        "_scaled",
        "_single",
        "raw_type",
    )

    def __init__(self, tag: TagAddress, raw_type: str) -> None:
        self.raw_type = raw_type
        self._scale, self._offset = tag.scale, tag.offset
        self._scaled = (tag.scale, tag.offset) != (1, 0)
        # Only the server knows a node's type, so `check` has not judged whether it is fine enough.
        self._rounds = tag.node is None or "scale" in tag.model_fields_set
        self._single = raw_type == "float32"
        self._invalid = tuple(_as_raw(marker, raw_type) for marker in tag.invalid)
        whole = self._scaled and not raw_type.startswith("float")
        self._decimals = max(map(_decimals, (tag.scale, tag.offset))) if whole else None

    def reading(self, raw: float, utc_s: float) -> Reading:
        if raw in self._invalid:
            return missing(utc_s, Status.SENSOR_FAILURE, f"the device sent {raw:g}: no reading")
        value = float(raw)
        # A float32 0.2 is 0.200000003, and 3 × 0.1 is not 0.3: either would cross a threshold.
        if self._single:
            short = float(f"{value:.6g}")
            if _pack(short) == _pack(value):
                value = short
        if self._scaled:
            value = value * self._scale + self._offset
            if self._decimals is not None:
                value = round(value, self._decimals)
        if math.isfinite(value):
            return Reading(value, utc_s, _GOOD, "")
        return missing(utc_s, Status.SENSOR_FAILURE, f"the device sent {raw}, not a usable number")

    def raw(self, value: float) -> float:
        """The nearest raw number. A value that does not fit is a ValueError, never wrapped."""
        raw = (value - self._offset) / self._scale
        if math.isfinite(raw) and not self.raw_type.startswith("float"):
            if not self._rounds and abs(raw - round(raw)) > 1e-6:
                raise ValueError(
                    f"{value:g} does not fit its {self.raw_type} node; use a floating-point node, "
                    "or give the tag a `scale` (1 rounds to whole numbers)"
                )
            raw = round(raw)
        low, high = _RANGES[self.raw_type]
        if self._single and math.isfinite(raw):
            raw = _single(raw)
        if not low <= raw <= high:
            raise ValueError(f"{value:g} does not fit its {self.raw_type}")
        if raw in self._invalid:
            raise ValueError(f"{value:g} is its marker for no reading")
        return raw

    def same(self, one: float, other: float) -> bool:
        """Whether the raw type cannot tell two values apart."""
        try:
            raws = self.raw(one), self.raw(other)
        except ValueError:
            return False
        return math.isclose(*raws, rel_tol=1e-14)


def _single(number: float) -> float:
    try:
        return float(_SINGLE.unpack(_pack(number))[0])
    except OverflowError:
        return math.inf


def _as_raw(marker: float, raw_type: str) -> float:
    """Manuals give one marker as 0x8000 or as -32768, whatever the type's sign."""
    if raw_type == "float32":
        return _single(marker)
    low, high = _RANGES[raw_type]
    count = high - low + 1
    if "int" in raw_type and -count / 2 <= marker < count:
        return (marker - low) % count + low
    return marker


def _decimals(number: float) -> int:
    return max(0, -int(Decimal(repr(number)).as_tuple().exponent))
