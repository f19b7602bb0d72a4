"""Keeps the store's threads from holding up the control cycle."""

import threading
import time
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

T = TypeVar("T")

_TURN_S = 0.0005
_NAP_S = 0.001
_MOST_NAPS = 10  # so that an event loop that never rests cannot stop the recording
_MAIN_THREAD = threading.main_thread()
_clock_of = getattr(time, "pthread_getcpuclockid", None)  # macOS has none
_MAIN_CLOCK = _clock_of(_MAIN_THREAD.ident) if _clock_of else None


class _Turn(threading.local):
    ends = 0.0
    main_cpu_ns = 0


_turn = _Turn()


def give_way() -> None:
    """Call often in a long loop. It rests for as long as the main thread is using the processor.

    Left alone, a busy thread makes the event loop wait 5 ms for the interpreter after every
    socket call, and a cycle makes many.
    """
    if time.monotonic() < _turn.ends:
        return
    if _MAIN_CLOCK is not None and threading.current_thread() is not _MAIN_THREAD:
        for _ in range(_MOST_NAPS):
            before, _turn.main_cpu_ns = _turn.main_cpu_ns, time.clock_gettime_ns(_MAIN_CLOCK)
            if _turn.main_cpu_ns == before:
                break
            time.sleep(_NAP_S)
    _turn.ends = time.monotonic() + _TURN_S


def in_turns(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """A few items at a time, giving way between them."""
    items = iter(items)
    while some := list(islice(items, size)):
        give_way()
        yield some


def paced(items: Iterable[T]) -> Iterator[T]:
    """For a long loop that does little with each item."""
    return chain.from_iterable(in_turns(items, 100))
