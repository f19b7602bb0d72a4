"""Keeps nodes that are slow to read away from the others.

A gateway may take seconds over a node whose device is dead, and answer nothing else on that
connection meanwhile. The tags of a read that timed out are therefore read on a second session, in
ever smaller groups. A group that comes in time goes back, and the slow tags stay. The same
goes for a node that makes the server refuse the whole request.
"""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, suppress
from time import monotonic

from asyncua.ua.uaerrors import UaError

from drivers.opcua.connection import Connector
from drivers.opcua.session import Session
from drivers.reading import Quality, Reading

_PIECES = 8  # a slow group is cut into this many
_FEWEST_NODES = 5  # reads are cut no smaller than this for a server that is slow with every node
_MEMORY_S = 3600.0  # how long reads then stay that small
_REST_S = 1.0  # between reads of one slow tag
_PROBATION_S = 60.0  # a tag that has been slow goes back after reading quickly for this long
_SHARED_REST_S = 20.0  # between reads of slow tags, if there is no second session for them

_Readings = Mapping[str, Reading]
Read = Callable[[Session, list[str]], Awaitable[_Readings]]


class SlowTags:
    """The tags that are set aside. It outlasts sessions, since a slow read ends one."""

    def __init__(self, connector: Connector, timeout_s: float) -> None:
        self._connector, self._timeout_s = connector, timeout_s
        self._groups: deque[list[str]] = deque()
        self._slow_at: dict[str, float] = {}  # when a tag was last slow, read by itself
        self._due: dict[str, float] = {}  # when each tag may be read again
        self._added = asyncio.Event()
        self._rest_until = 0.0  # until then, no slow tag is read on the main session
        self._limit, self._limit_until = 0, 0.0  # the most nodes in a read, and until when
        self._suspected = 0  # the number of nodes in the read that last timed out
        self.aside: dict[str, float] = {}  # each tag, and until when its last reading holds
        self.stuck: set[str] = set()  # tags whose last read was slow

    def most_nodes(self, session: Session) -> int:
        limited = monotonic() < self._limit_until
        return min(session.most_nodes(), self._limit) if limited else session.most_nodes()

    def suspect(self, tags: list[str], *, timed_out: bool) -> None:
        self.aside |= dict.fromkeys(tags, 0.0)
        self._suspected = len(tags) if timed_out else 0
        self._groups.extendleft(_cut(tags))
        self._added.set()

    def release(self, tag: str) -> None:
        self.aside.pop(tag, None)
        self.stuck.discard(tag)

    def forget(self) -> None:
        """The whole server was away, so its silence said nothing about these tags."""
        self.aside = {tag: 0.0 for tag in self.aside if tag in self.stuck}
        self._suspected = 0

    async def run(self, main: Session, read: Read) -> None:
        while True:
            while not self.aside:
                self._added.clear()
                await self._added.wait()
            # A failure here only ends this attempt. The main session notices its own failures.
            with suppress(Exception):
                async with AsyncExitStack() as stack:
                    session = main
                    with suppress(Exception):
                        session = await stack.enter_async_context(self._connector.session())
                    await self._sort_out(session, read, shared=session is main)
            await asyncio.sleep(_REST_S / 10 if self._groups else _REST_S)

    async def _sort_out(self, session: Session, read: Read, *, shared: bool) -> None:
        while self.aside:
            if self._groups:
                tags = [tag for tag in self._groups.popleft() if tag in self.aside]
            else:
                tags = [min(self.aside, key=lambda tag: self._due.get(tag, 0.0))]
                if monotonic() < max(self._due.get(tags[0], 0.0), self._rest_until * shared):
                    await asyncio.sleep(_REST_S / 10)
                    continue
            started, readings = monotonic(), None
            try:
                readings = await read(session, tags)
                self.aside |= dict.fromkeys(readings, monotonic() + _REST_S + session.patience_s)
            except UaError:
                await session.read_if_unchanged([])  # if this works, only these nodes are refused
                started = -math.inf  # and so they are treated as slow
            finally:  # a read that never ends has shown that it is slow
                self._judge(tags, readings, monotonic() - started)
        if self._suspected:  # no tag was slow by itself: there were too many in one read
            self._limit = max(self._suspected // 2, _FEWEST_NODES)
            self._limit_until, self._suspected = monotonic() + _MEMORY_S, 0

    def _judge(self, tags: list[str], readings: _Readings | None, took_s: float) -> None:
        now, slow = monotonic(), took_s >= self._timeout_s
        self._due |= dict.fromkeys(tags, now + _REST_S)
        if slow and len(tags) > 1:
            # The dead device's nodes are likely to be the Bad ones.
            bad = [tag for tag, each in (readings or {}).items() if each.quality is Quality.BAD]
            others = [tag for tag in tags if tag not in bad]
            self._groups.extendleft([others] if bad else _cut(others))
            self._groups.extend(_cut(bad))
        elif slow:
            self.stuck.update(self.aside.keys() & tags)
            self._slow_at |= dict.fromkeys(tags, now)
            self._rest_until, self._suspected = now + _SHARED_REST_S, 0
        elif readings is not None:
            self.stuck.difference_update(tags)
            for tag in tags:
                if now > self._slow_at.get(tag, -math.inf) + _PROBATION_S:
                    self.release(tag)
        elif len(tags) > 1:  # the read was cut short
            self._groups.append(tags)


def _cut(tags: list[str]) -> list[list[str]]:
    size = max(1, -(-len(tags) // _PIECES))
    return [tags[start : start + size] for start in range(0, len(tags), size)]
