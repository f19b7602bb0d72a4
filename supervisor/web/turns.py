"""Keeps costly requests from crowding out the control cycle."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable

from starlette.exceptions import HTTPException

MOST_WAITING = 32
_MOST_KEPT = 128


class Turns:
    """One job at a time, each followed by a rest as long as itself. Answers are shared."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._rested_s = 0.0
        self._kept: OrderedDict[Hashable, tuple[float, bytes]] = OrderedDict()

    async def answer(
        self, key: Hashable, fresh_s: float, job: Callable[[], Awaitable[bytes]]
    ) -> bytes:
        if (body := self._fresh(key)) is not None:
            return body
        if self._waiting >= MOST_WAITING:
            raise HTTPException(503, "Too many requests are waiting.", {"Retry-After": "5"})
        self._waiting += 1
        try:
            async with self._turn:
                if (body := self._fresh(key)) is None:
                    body = await self._run(job)
                    self._kept.pop(key, None)
                    self._kept[key] = time.monotonic() + fresh_s, body
                    if len(self._kept) > _MOST_KEPT:
                        self._kept.popitem(last=False)
                return body
        finally:
            self._waiting -= 1

    def _fresh(self, key: Hashable) -> bytes | None:
        until_s, body = self._kept.get(key, (0.0, None))
        return body if time.monotonic() < until_s else None

    async def _run(self, job: Callable[[], Awaitable[bytes]]) -> bytes:
        await asyncio.sleep(max(0.0, self._rested_s - time.monotonic()))
        began_s = time.monotonic()
        try:
            return await job()
        finally:
            ended_s = time.monotonic()
            self._rested_s = ended_s + (ended_s - began_s)
