"""Notices a float whose bytes are read in the wrong order."""

import math
import sys
from typing import get_args

from drivers import codec
from drivers.address import Order, TypeName

SMALL, LARGE = 1e-3, 1e7  # nearly all that a treatment plant measures lies between these
_TINY, _HUGE = 1e-8, 1e12  # and nothing but zero lies beyond these, not even a total in litres
_LEAST_SINGLE = 2.0**-126  # smaller floats are denormal
_SMOOTH_RATIO = 1e3  # a PLC's filter on its way to zero moves by less than this between readings
# About one value in eight looks usual in a wrong order too, so doubt outlasts this many readings.
_DOUBTED_READINGS = 5


class OrderWatch:
    """A wrong order puts digits into the exponent, so the value leaps about at random.

    A true value can be tiny too, as a filter decays. But it gets there smoothly, or is a round
    number, and the other orders make sense of it only now and then.
    """

    __slots__ = ("_order", "_type", "doubts", "last")

    def __init__(self, type_name: TypeName, order: Order) -> None:
        self._type, self._order = type_name, order
        self.last = 0.0  # the last value that passed, other than zero
        self.doubts = 0

    def objection(self, raw: float) -> str:
        """Why this value is not believed, or "" if it is."""
        if SMALL < (size := abs(raw)) < LARGE and not self.doubts:
            self.last = raw
            return ""
        if not raw or not math.isfinite(raw):  # zero is the same in every order
            return ""
        single = codec.single(raw) == raw  # a gateway may pass a float32 on as a double
        smooth = self.last and 1 / _SMOOTH_RATIO < size / abs(self.last) < _SMOOTH_RATIO
        denormal = size < (_LEAST_SINGLE if single else sys.float_info.min)
        better = None if smooth and not denormal else self._better(raw, single)
        plainly = better and _is_round(better[1]) and not SMALL < size < LARGE
        if plainly or (better and not _TINY < size < _HUGE and not _is_round(raw)):
            self.doubts = _DOUBTED_READINGS
        elif better and self.doubts:
            self.doubts -= 1
        elif not denormal:
            self.last, self.doubts = raw, 0
            return ""
        self.last = 0.0
        advice = f"in the order {better[0]} it would be {better[1]:.6g}" if better else ""
        if denormal:
            reason = f"the device sent {raw:.2g}, a denormal float: check the byte order"
            return f"{reason}; {advice}" if advice else reason
        return f"the device sent {raw:.2g}: check the byte order; {advice}"

    def _better(self, raw: float, single: bool) -> tuple[Order, float] | None:
        """The other order in which the same bytes make most sense, and their value in it."""
        for type_name in dict.fromkeys((self._type, "float32" if single else self._type)):
            wire = codec.encode(raw, type_name, self._order)
            values = ((order, codec.decode(wire, type_name, order)) for order in get_args(Order))
            if usual := [(o, v) for o, v in values if o != self._order and SMALL < abs(v) < LARGE]:
                return min(usual, key=lambda other: _oddness(other[1]))
        return None


def _is_round(value: float) -> bool:
    """Whether it has four digits at most, as 6.45 has. By chance, one float32 in 3,000 does."""
    short = float(f"{value:.4g}")
    return value in (short, codec.single(short))


def _oddness(value: float) -> tuple[bool, bool, float]:
    """Few digits, a positive sign and a size near 1 are likeliest."""
    return not _is_round(value), value < 0, abs(math.log(abs(value)))
