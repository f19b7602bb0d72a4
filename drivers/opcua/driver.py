"""Follows and writes the nodes of one OPC UA server."""

import asyncio
import logging
from collections.abc import Iterable, Mapping
from time import monotonic

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaError

from drivers.address import TagAddress
from drivers.base import Check, DeviceError, FieldDriver, Group, Setup, back_off_s
from drivers.conversion import Conversion
from drivers.devices import OpcUaDevice
from drivers.opcua import nodes
from drivers.opcua.connection import Connector, LoginRefused
from drivers.opcua.session import NoAnswer, Session, explain
from drivers.opcua.slow import SlowTags
from drivers.opcua.subscriptions import Subscriptions
from drivers.opcua.variables import Finder, KnownNames, Variable
from drivers.reading import Reading, Status, missing

log = logging.getLogger("nitropilot")

# A wrong password that is tried every few seconds gets the account locked, so pause after one. If
# it has worked before, the PLC is more likely in the middle of a download, so pause less long.
_LOGIN_PAUSE_S, _LOGIN_AGAIN_S = 30.0, 15.0
_CHECK_S = (3.0, 12.0)  # the least and the most time between checks of all nodes
_CHECKED_PER_S = 100  # nodes; this costs about half a per cent of a core
_MOST_SHIFTING = 50  # tags that can be looked up at each poll
_SLOWEST_SUBSCRIPTION_S = 5.0  # slower tags are polled: the checks would read them more often
_POLL_ONLY_S = 300.0  # how long to do without subscriptions after making them has timed out
_TOO_SLOW = "the server does not answer a read of this node, or not in time"


class OpcUaDriver(FieldDriver):
    """The PLC's program may change at any time, so nothing that a session has learnt is relied on.

    Every few seconds, and before each write, each variable is looked up and read again. Some are
    "shifting": a download could give their node id to another variable, with no error to show it.
    Those are polled, and looked up again before each value is believed.
    """

    def __init__(
        self, name: str, device: OpcUaDevice, tags: Mapping[str, TagAddress], setup: Setup
    ) -> None:
        super().__init__(device, tags, setup)
        self._connector = Connector(device)
        self._sources = {name: tag.source for name, tag in tags.items()}
        self._decoders = {name: nodes.Decoder(tag) for name, tag in self._sources.items()}
        self._names = KnownNames(setup.data_dir, name)
        self._finder = Finder(device, self._names)
        places = [*tags.items(), *self._sources.items()]
        self._names.keep_only({(name, self._finder.key(tag)) for name, tag in places})
        self._slow = SlowTags(self._connector, device.timeout_s)
        fast = [group.poll_s for group in self._groups if group.poll_s <= _SLOWEST_SUBSCRIPTION_S]
        self._subscribed_periods_s = fast if device.subscribe else []
        wanted_s = max(_CHECK_S[0], len(tags) / _CHECKED_PER_S, 2 * max(fast, default=0))
        self._check_s = min(wanted_s, _CHECK_S[1])
        self._session: Session | None = None  # once it is ready for commands
        self._subscriptions: Subscriptions
        self._polled_until = 0.0  # no subscription is made before this time
        self._variables: dict[str, Variable] = {}
        self._latest: dict[str, Reading] = dict(self._readings)  # like `_readings`, but not aged
        self._written: set[str] = set()
        self._shifting: set[str] = set()
        self._in_order = asyncio.Lock()  # a server may answer overlapping requests in any order

    async def _poll(self) -> None:
        login_pause_s = _LOGIN_PAUSE_S
        while True:
            opened = False
            try:
                async with self._connector.session() as session:
                    login_pause_s, opened = _LOGIN_AGAIN_S, True
                    await self._follow(session)
            except Exception as error:  # whatever a server sends, the remedy is a new session
                self._failed(explain(error))
                if not opened:
                    self._slow.forget()
                refused = isinstance(error, LoginRefused)
                await asyncio.sleep(login_pause_s if refused else back_off_s(self._failures))

    def _lose(self, reason: str) -> None:
        super()._lose(reason)
        if self._session:
            self._session.abort()  # the next session reads every tag again

    async def _follow(self, session: Session) -> None:
        self._subscriptions = Subscriptions(session, self._take)
        self._variables.clear()
        await self._read(session, await self._look_up(session, self._sources))
        for group in self._groups:
            self._start_ageing(group)
        self._answered(self._groups[0].poll_s)
        self._session = session
        jobs = [self._listen(), self._keep_checking(session), self._keep_names()]
        jobs += [session.keep_alive(), self._slow.run(session, self._read_slowly)]
        jobs += [self._watch(session, group) for group in self._groups]
        tasks = [asyncio.create_task(job) for job in jobs]
        try:  # a TaskGroup could turn a cancellation into a failure, which would be retried
            await asyncio.gather(*tasks)
        finally:
            self._session = None
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _look_up(self, session: Session, names: Iterable[str]) -> list[str]:
        """Find these tags' variables again, and return the tags that have a new one."""
        changed = []
        found = await self._finder.find(session, {name: self._sources[name] for name in names})
        for name, variable in found.items():
            if variable == (before := self._variables.get(name)):
                continue
            self._subscriptions.drop(name)
            if isinstance(variable, str):
                self._variables.pop(name, None)
                self._slow.release(name)
                unfound = missing(self._setup.utc(), Status.CONFIGURATION, variable)
                self._readings[name] = self._latest[name] = unfound
                continue
            if before and before.node != variable.node:
                log.warning("%s has moved to the node %s", name, variable.node.to_string())
            self._variables[name] = variable
            changed.append(name)
            room = len(self._shifting) < _MOST_SHIFTING
            if room and self._finder.may_shift(name, self._sources[name], variable):
                self._shifting.add(name)
        await self._learn_types(session, {name: self._variables[name].node for name in changed})
        return changed

    async def _learn_types(self, session: Session, targets: Mapping[str, ua.NodeId]) -> None:
        """A value is written in its node's declared type; failing that, in the type last read."""
        types = await session.read(list(targets.values()), AttributeIds.DataType)
        for name, data_type in zip(targets, types, strict=True):
            declared = nodes.DECLARED_TYPES.get(nodes.content(data_type))
            self._convert_as(name, declared or self._decoders[name].raw_type)

    def _convert_as(self, name: str, raw_type: str | None) -> None:
        if raw_type:
            tag = self._tags[name]
            self._conversions[name] = Conversion(tag, raw_type if tag.bit is None else "bool")

    async def _listen(self) -> None:
        await asyncio.sleep(self._polled_until - monotonic())
        started = monotonic()
        try:
            await self._subscriptions.open(self._subscribed_periods_s, self._device.timeout_s)
            await self._subscribe()
        except BaseException:
            # Subscribing may be what held the server up, so the next session polls for a while.
            if monotonic() - started >= self._device.timeout_s:
                self._polled_until = monotonic() + _POLL_ONLY_S
            raise
        await self._subscriptions.listen()

    async def _subscribe(self) -> None:
        # Written tags are polled: a notification can be older than a read-back, and none may come
        # if the PLC undoes a write at once.
        polled = self._written | self._shifting | self._slow.aside.keys()
        for group in self._groups:
            known = self._variables.keys() & group.names
            wanted = {name: self._variables[name].node for name in sorted(known - polled)}
            await self._subscriptions.update(group.poll_s, group.names, wanted)

    async def _keep_checking(self, session: Session) -> None:
        unread = {name: tag for name, tag in self._tags.items() if tag.read_back}  # only written
        while True:
            if unread:  # learn their names now: the first write may come after a download
                await self._finder.find(session, unread)
            await asyncio.sleep(self._check_s)
            names, most = list(self._sources), session.most_nodes()
            for start in range(0, len(names), most):
                await self._read(session, await self._look_up(session, names[start : start + most]))
            await self._read(session, self._subscriptions.monitored(), compare=True)
            await self._subscribe()

    async def _keep_names(self) -> None:
        while True:
            await asyncio.to_thread(self._names.synchronise)
            await asyncio.sleep(_CHECK_S[0])

    async def _watch(self, session: Session, group: Group) -> None:
        """Each period, read what no subscription brings, and make sure that the server runs."""
        due, trusted, aside = monotonic(), self._subscriptions.trusted, self._slow.aside
        while True:
            async with self._in_order:
                await session.read_if_unchanged([])
            await self._read(session, [name for name in group.names if name not in trusted])
            now, utc_s = monotonic(), self._setup.utc()
            for name in group.names:
                if name in trusted:  # a subscription reports only changes, so the value still holds
                    self._readings[name] = self._latest[name]._replace(utc_s=utc_s)
                elif now > aside.get(name, now):
                    self._readings[name] = missing(utc_s, Status.STALE, _TOO_SLOW)
                else:
                    self._readings[name] = self._latest[name]
            self._answered(self._groups[0].poll_s)
            self._renew(group)
            due = max(due + group.poll_s, monotonic())
            await asyncio.sleep(due - monotonic())

    async def _read(self, session: Session, names: list[str], *, compare: bool = False) -> None:
        """`compare` also checks each reading against what its subscription last reported."""
        most, variables = self._slow.most_nodes(session), self._variables
        for start in range(0, len(names), most):
            async with self._in_order:
                part = [n for n in names[start : start + most] if n not in self._slow.aside]
                asked = {name: variables[name] for name in part if name in variables}
                try:
                    values = await session.read([each.node for each in asked.values()])
                except (NoAnswer, UaError) as error:  # one node can spoil a whole request
                    self._slow.suspect(list(asked), timed_out=isinstance(error, NoAnswer))
                    raise
                shifting = self._shifting.intersection(asked)
                moved = await self._look_up(session, shifting) if shifting else []
                for name, value in zip(asked, values, strict=True):
                    if variables.get(name) is asked[name]:  # or the value may be another's
                        reading = self._take(name, value)
                        if compare:
                            self._subscriptions.compare(name, reading)
            await self._read(session, moved)

    async def _read_slowly(self, session: Session, names: list[str]) -> dict[str, Reading]:
        asked = {name: self._variables[name] for name in names if name in self._variables}
        values = await session.read([v.node for v in asked.values()], timeout_s=session.patience_s)
        return {
            name: self._take(name, value)
            for name, value in zip(asked, values, strict=True)
            if name in self._slow.aside and self._variables.get(name) is asked[name]
        }

    def _take(self, name: str, value: ua.DataValue) -> Reading:
        decoder = self._decoders[name]
        raw_type = decoder.raw_type
        reading = decoder.reading(value, self._variables[name].layout, self._setup.utc())
        if decoder.raw_type != raw_type and (raw_type or name not in self._conversions):
            self._convert_as(name, decoder.raw_type)
        self._readings[name] = self._latest[name] = reading
        return reading

    async def _write(self, tag: str, value: float, check: Check) -> None:
        self._written.add(tag)
        self._subscriptions.drop(tag)
        try:
            async with self._in_order:
                await self._write_now(self._session_for(tag), tag, value, check)
        except UaError as error:
            self._errors += 1
            raise DeviceError(f"the server refused the write ({explain(error)})") from None

    async def _write_now(self, session: Session, tag: str, value: float, check: Check) -> None:
        """The node is looked up again first, in case the program has just changed."""
        await self._look_up(session, [tag])
        variable = self._variables.get(tag, self._latest[tag].reason)
        if (address := self._tags[tag]).read_back:
            variable = (await self._finder.find(session, {tag: address}))[tag]
        if isinstance(variable, str):
            raise DeviceError(variable)
        await self._learn_types(session, {tag: variable.node})
        raw, raw_type = self._conversions[tag].raw(value), self._conversions[tag].raw_type
        await session.write_tag(variable.node, address, raw, raw_type, check)

    async def _read_back(self, tag: str) -> None:
        session = self._session_for(tag)
        self._slow.release(tag)
        try:
            await self._read(session, [tag])
        except UaError as error:
            raise DeviceError(f"the server refused the read-back ({explain(error)})") from None

    def _session_for(self, tag: str) -> Session:
        if self._session is None:
            raise DeviceError(self._trouble or "not connected")
        if tag in self._slow.stuck:
            raise DeviceError(_TOO_SLOW)
        return self._session
