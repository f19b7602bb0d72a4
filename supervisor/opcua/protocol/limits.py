"""What a client may ask of the server. Clients share the control cycle's thread and memory."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

CHUNK_BYTES = 65_535
REQUEST_BYTES = 2 * 2**20
REQUEST_BYTES_BEFORE_LOGIN = 65_535
RESPONSE_BYTES = 8 * 2**20
REQUESTS_IN_PROGRESS = 8  # on one connection; further ones wait

PENDING_LOGINS = 30  # connections or sessions without a login; past this, the oldest is closed
LOGIN_WITHIN_S = 60.0
SESSION_TIMEOUT_S = (10.0, 3600.0)
CONTINUATION_POINTS = 100  # in a session, for each service; past this, the oldest is dropped

NODES_PER_READ = 10_000  # also to browse, translate, register or monitor
NODES_PER_WRITE = 100  # also to call, or to read the history of
REFERENCES_PER_PAGE = 5_000
VALUES_PER_PAGE = 10_000  # of one node
VALUES_PER_HISTORY_READ = 50_000
EVENTS_PER_HISTORY_READ = 1_000

SUBSCRIPTIONS = 50  # of a session
INTERVAL_S = (0.05, 3600.0)  # of sampling and publishing
VALUE_QUEUE = 100
EVENT_QUEUE = 5_000
EVENT_ITEMS = 200
SELECT_CLAUSES = 500
WHERE_OPERANDS = 500
UNACKNOWLEDGED_MESSAGES = 20  # of a subscription

_SLICE_S = 0.002

T = TypeVar("T")


async def in_slices(items: Iterable[T]) -> AsyncIterator[T]:
    """Iterate with a pause every few milliseconds, so that the control cycle starts on time."""
    pause_at_s = time.perf_counter() + _SLICE_S
    for item in items:
        yield item
        if time.perf_counter() > pause_at_s:
            await asyncio.sleep(0)
            pause_at_s = time.perf_counter() + _SLICE_S


def within(value: float, bounds: tuple[float, float]) -> float:
    """Clamp a value that a client asks for. NaN becomes the lower bound."""
    return min(value, bounds[1]) if value > bounds[0] else bounds[0]


def at_most(asked: int, most: int) -> int:
    """Limit a count that a client asks for, where 0 means that it sets no limit itself."""
    return min(asked or most, most)
