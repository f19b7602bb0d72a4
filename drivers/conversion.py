"""Between a device's raw numbers and engineering values."""

import math
from bisect import bisect
from decimal import Decimal
from typing import cast

from drivers.address import RAW_RANGES, TagAddress, TypeName, plain_text
from drivers.byte_order import SMALL, OrderWatch
from drivers.codec import single
from drivers.reading import Reading, Status, missing

_BCD_WORDS = {"bcd16": "uint16", "bcd32": "uint32"}
# By a number's place among these, the factor that gives it six digits before the point.
_DECADES = tuple(10.0**power for power in range(-2, 7))
_TO_SIX_DIGITS = tuple(10.0 ** (6 - power) for power in range(-2, 7))


class Conversion:
    """One tag's scaling and invalid markers, for a raw type such as "int16"."""

    def __init__(self, tag: TagAddress, raw_type: str) -> None:
        self.raw_type = raw_type = _BCD_WORDS.get(raw_type, raw_type)
        self._bcd = tag.type if tag.type in _BCD_WORDS else None
        self._texts = tuple(map(plain_text, tag.texts))
        self._scale, self._offset = tag.scale, tag.offset
        self._step = tag.step
        self._scaled = (tag.scale, tag.offset) != (1, 0)
        # `check` cannot warn that a node holds only integers, so a `scale` must ask for rounding.
        self._rounds = tag.node is None or "scale" in tag.model_fields_set
        self._single = raw_type == "float32"
        self._float = raw_type.startswith("float")
        self._watch = OrderWatch(cast(TypeName, raw_type), tag.order) if self._float else None
        self._invalid = tuple(as_raw(marker, raw_type) for marker in tag.invalid)
        self._plain = self._single and not (self._scaled or self._invalid or self._bcd)
        whole = self._scaled and not self._float
        self._decimals = max(map(_decimals, (tag.scale, tag.offset))) if whole else None

    def reading(self, raw: float, utc_s: float) -> Reading:
        watch = self._watch
        # Most readings are an unscaled float32 of a usual size. This is a quicker way to the result
        # that the steps below would give.
        if watch and self._plain and not watch.doubts and SMALL < raw < 1e6:
            watch.last = raw
            shift = _TO_SIX_DIGITS[bisect(_DECADES, raw)]
            if 0.06 < raw * shift % 1 < 0.94:  # too far from a whole number to have only six digits
                return Reading(raw, utc_s)
            short = round(raw * shift) / shift
            return Reading(short if single(short) == raw else raw, utc_s)
        if raw in self._invalid:
            return missing(utc_s, Status.SENSOR_FAILURE, f"the device sent {raw:g}: no reading")
        if self._bcd:
            digits = f"{int(raw) & int(RAW_RANGES[_BCD_WORDS[self._bcd]][1]):X}"
            if not digits.isdigit():
                reason = f"the device sent 0x{digits}, which is not BCD: check `type`"
                return missing(utc_s, Status.CONFIGURATION, reason)
            raw = int(digits)
        value = float(raw)
        if watch and (reason := watch.objection(value)):
            return missing(utc_s, Status.CONFIGURATION, reason)
        # A float32 0.2 is 0.200000003, and 3 × 0.1 is not 0.3: either would cross a threshold.
        if self._single and single(short := float(f"{value:.6g}")) == value:
            value = short
        if self._scaled:
            value = value * self._scale + self._offset
            if self._decimals is not None:
                value = round(value, self._decimals)
        if math.isfinite(value):
            return Reading(value, utc_s)
        return missing(utc_s, Status.SENSOR_FAILURE, f"the device sent {raw}, not a usable number")

    def unjudged(self, raw: float, utc_s: float) -> Reading:
        """The reading that `raw` would give if its byte order were known to be right."""
        if self._watch:
            self._watch.last, self._watch.doubts = raw, 0
        return self.reading(raw, utc_s)

    def text_reading(self, text: str | bytes, utc_s: float) -> Reading:
        """The text's place in the tag's `texts`, or the number after the last."""
        plain = plain_text(decode_text(text) if isinstance(text, bytes) else text)
        return Reading(float((*self._texts, plain).index(plain)), utc_s)

    def raw(self, value: float) -> float:
        """The nearest raw number. A value that does not fit is a ValueError, never wrapped."""
        amount = value - self._offset
        if self._step and math.isfinite(steps := amount / self._step):
            amount = round(round(steps) * self._step, _decimals(self._step))
        raw = amount / self._scale
        if math.isfinite(raw) and not self._float:
            if not self._rounds and abs(raw - round(raw)) > 1e-6:
                raise ValueError(
                    f"{value:g} does not fit its {self.raw_type} node; use a floating-point node, "
                    "or give the tag a `scale` (1 rounds to whole numbers)"
                )
            raw = round(raw)
        if self._bcd:
            if not 0 <= raw <= RAW_RANGES[self._bcd][1]:
                raise ValueError(f"{value:g} does not fit its {self._bcd}")
            raw = as_raw(int(str(round(raw)), 16), self.raw_type)
        low, high = RAW_RANGES[self.raw_type]
        if self._single:
            raw = single(raw)
        if not low <= raw <= high:
            raise ValueError(f"{value:g} does not fit its {self.raw_type}")
        if raw in self._invalid:
            raise ValueError(f"{value:g} is its marker for no reading")
        return raw

    def same(self, one: float, other: float) -> bool:
        """Whether the raw type cannot tell two values apart."""
        try:
            return math.isclose(self.raw(one), self.raw(other), rel_tol=1e-14)
        except ValueError:
            return False

    def seems_rounded(self, written: float, kept: float) -> bool:
        """Whether a `step` might make these two the same."""
        fine = self._float or written % 1 != 0
        return fine and not self._step and abs(kept - written) < max(1, abs(written) / 100)


def decode_text(data: bytes) -> str:
    """PLCs hold ASCII, UTF-8 or Shift-JIS, and anything after the first zero byte is left over."""
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeError:
        return data.decode("cp932", "replace")


def as_raw(number: float, raw_type: str) -> float:
    """The number as the type holds it. 0x8000 and -32768 are the same word, whatever its sign."""
    if raw_type == "float32":
        return single(number)
    low, high = RAW_RANGES[raw_type]
    count = high - low + 1
    if "int" in raw_type and -count / 2 <= number < count:
        return (number - low) % count + low
    return number


def _decimals(number: float) -> int:
    """How many decimals it was typed with. A fraction such as 1/60 is cut to 11 digits."""
    typed = Decimal(repr(number))
    return max(0, min(-int(typed.as_tuple().exponent), 10 - typed.adjusted()))
