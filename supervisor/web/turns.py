"""Keeps costly requests from crowding out the control cycle."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, TypeVar

from starlette.exceptions import HTTPException

MOST_WAITING = 32

Answer = TypeVar("Answer")


class Turns(Generic[Answer]):
    """One job at a time, each followed by a rest as long as itself. Answers are shared."""

    def __init__(self, most_kept: int = 128) -> None:
        self._most_kept = most_kept
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._rested_s = 0.0
        self._kept: dict[Hashable, tuple[float, Answer]] = {}  # each with when it goes stale

    async def answer(
        self, key: Hashable, fresh_s: float, job: Callable[[], Awaitable[Answer]]
    ) -> Answer:
        if self._is_fresh(key):
            return self._kept[key][1]
        if self._waiting >= MOST_WAITING:
            raise HTTPException(503, "Too many requests are waiting.", {"Retry-After": "5"})
        self._waiting += 1
        try:
            async with self._turn:
                if not self._is_fresh(key):
                    answer = await self._run(job)
                    self._kept.pop(key, None)
                    self._kept[key] = time.monotonic() + fresh_s, answer
                    if len(self._kept) > self._most_kept:
                        del self._kept[next(iter(self._kept))]
                return self._kept[key][1]
        finally:
            self._waiting -= 1

    def _is_fresh(self, key: Hashable) -> bool:
        return key in self._kept and time.monotonic() < self._kept[key][0]

    async def _run(self, job: Callable[[], Awaitable[Answer]]) -> Answer:
        await asyncio.sleep(max(0.0, self._rested_s - time.monotonic()))
        began_s = time.monotonic()
        try:
            return await job()
        finally:
            ended_s = time.monotonic()
            self._rested_s = ended_s + (ended_s - began_s)
