"""Follows and writes the nodes of one OPC UA server."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping, Sequence
from time import monotonic
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaError

from drivers.address import TagAddress
from drivers.base import DeviceError, FieldDriver, Group, Setup, back_off_s
from drivers.conversion import Conversion
from drivers.devices import OpcUaDevice
from drivers.opcua import nodes
from drivers.opcua.credentials import load_credentials
from drivers.opcua.session import LoginRefused, Session, explain, open_session
from drivers.opcua.subscriptions import Subscriptions
from drivers.reading import Reading, Status, missing

_LOGIN_PAUSE_S = 30.0  # a wrong password tried every few seconds gets the account locked


class OpcUaDriver(FieldDriver):
    def __init__(self, device: OpcUaDevice, tags: Mapping[str, TagAddress], setup: Setup) -> None:
        super().__init__(device, tags, setup)
        self._device, self._tags = device, tags
        self._credentials = load_credentials(device)
        by_period: dict[float, list[str]] = {}
        for name, tag in tags.items():
            by_period.setdefault(setup.poll_s(device, tag), []).append(name)
        self._groups = [Group(dict.fromkeys(by_period[s]), s) for s in sorted(by_period)]
        self._session: Session | None = None
        self._namespaces: list[str] = []
        self._nodes: dict[str, ua.NodeId] = {}
        self._untyped: set[str] = set()  # nodes whose type only a value can show
        self._latest: dict[str, Reading] = {}  # as `_readings`, but never aged
        self._subscribed: set[str] = set()
        self._written: set[str] = set()
        self._in_order = asyncio.Lock()  # a server may answer overlapping requests in any order

    async def _poll(self) -> None:
        while True:
            pause_s = 0.0
            try:
                async with open_session(self._device, self._credentials) as session:
                    try:
                        await self._follow(session)
                    finally:
                        self._session = None
            except Exception as error:  # whatever a server sends, the remedy is a new session
                self._failed(explain(error))
                pause_s = _LOGIN_PAUSE_S if isinstance(error, LoginRefused) else 0.0
            await asyncio.sleep(pause_s or back_off_s(self._failures))

    def _lose(self, reason: str) -> None:
        super()._lose(reason)
        if self._session:
            self._session.abort()  # the next session reads every tag again

    async def _follow(self, session: Session) -> None:
        await self._bind(session)
        subscriptions = Subscriptions(session, self._timeout_s, self._changed)
        self._subscribed = set()
        for group in self._groups if self._device.subscribe else ():
            wanted = {name: self._nodes[name] for name in group.names if name in self._nodes}
            self._subscribed |= await subscriptions.add(wanted, group.poll_s) - self._written
        for group in self._groups:
            await self._read(session, list(group.names))
            self._start_ageing(group)
        self._answered(self._groups[0].poll_s)
        self._session = session
        watches = (self._watch(session, group) for group in self._groups)
        await _until_one_fails(session.keep_alive(), subscriptions.listen(), *watches)

    async def _bind(self, session: Session) -> None:
        """Find each node by its namespace's URI, and its type, afresh for every session."""
        self._namespaces = await session.namespaces()
        self._nodes, lacking = nodes.resolve_all(
            self._tags, self._device.namespace, self._namespaces
        )
        for name, reason in lacking.items():
            self._latest[name] = missing(self._setup.utc(), Status.CONFIGURATION, reason)
        types = await session.read(list(self._nodes.values()), AttributeIds.DataType)
        self._untyped = set()
        for name, data_type in zip(self._nodes, types, strict=True):
            if raw_type := nodes.declared_type(data_type):
                self._conversions[name] = Conversion(self._tags[name], raw_type)
            else:
                self._untyped.add(name)

    async def _watch(self, session: Session, group: Group) -> None:
        """Each period, read what is not subscribed, and make sure that the server still runs."""
        due = monotonic()
        while True:
            if await session.namespaces() != self._namespaces:
                raise DeviceError("the server's namespaces changed")
            await self._read(session, [n for n in group.names if n not in self._subscribed])
            utc_s = self._setup.utc()
            # On a live subscription, no news means that the value still stands.
            for name in self._subscribed.intersection(group.names):
                value, _, status, reason = self._latest[name]
                self._readings[name] = Reading(value, utc_s, status, reason)
            self._answered(self._groups[0].poll_s)
            self._renew(group)
            due = max(due + group.poll_s, monotonic())
            await asyncio.sleep(due - monotonic())

    async def _read(self, session: Session, names: Sequence[str]) -> None:
        for start in range(0, len(names), session.most_nodes):
            found = []
            for name in names[start : start + session.most_nodes]:
                if name in self._nodes:
                    found.append(name)
                else:
                    self._readings[name] = self._latest[name]
            async with self._in_order:
                values = await session.read([self._nodes[name] for name in found])
                for name, value in zip(found, values, strict=True):
                    self._take(name, value)

    def _changed(self, name: str, value: ua.DataValue) -> None:
        if name in self._subscribed:
            self._take(name, value)

    def _take(self, name: str, value: ua.DataValue) -> None:
        tag = self._tags[name]
        if name in self._untyped and (raw_type := nodes.type_of(value)):
            self._conversions[name] = Conversion(tag, raw_type)
            self._untyped.discard(name)
        reading = nodes.to_reading(value, tag.bit, self._conversions.get(name), self._setup.utc())
        self._readings[name] = self._latest[name] = reading

    async def _write(self, tag: str, value: float, check: Callable[[], None]) -> None:
        # A notification can be older than a read-back, or miss a value that was soon undone.
        self._written.add(tag)
        self._subscribed.discard(tag)
        async with self._in_order:
            session = self._session_for(tag)
            variant = nodes.variant(value, self._conversions[tag])
            check()
            try:
                (await session.write(self._nodes[tag], variant)).check()
            except UaError as error:
                self._count_error()
                raise DeviceError(f"the server refused the write ({explain(error)})") from None

    async def _read_back(self, tag: str) -> None:
        try:
            await self._read(self._session_for(tag), [tag])
        except UaError as error:
            raise DeviceError(f"the server refused the read-back ({explain(error)})") from None

    def _session_for(self, tag: str) -> Session:
        if self._session is None:
            raise DeviceError(self._trouble or "not connected")
        if tag not in self._nodes:
            raise DeviceError(self._latest[tag].reason)
        return self._session


async def _until_one_fails(*jobs: Coroutine[Any, Any, None]) -> None:
    """Unlike a TaskGroup, this never turns a cancellation into a failure, to be retried."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
