"""Keeps the store's threads from holding up the control cycle."""

import threading
import time

_TURN_S = 0.001
_turn = threading.local()


def give_way() -> None:
    """Call often in a long loop.

    Left alone, a busy thread makes the event loop wait 5 ms for the interpreter after every
    socket call, and a cycle makes many.
    """
    if time.monotonic() > getattr(_turn, "ends", 0.0):
        time.sleep(0.00005)
        _turn.ends = time.monotonic() + _TURN_S
