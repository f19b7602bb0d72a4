"""The OPC UA server over a toy plant that moves only when a test steps it, and clients for it."""

import asyncio
import time
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from functools import cache

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.hazmat.primitives.asymmetric import rsa

from drivers.pki.certificates import Identity, self_signed
from supervisor.config.history import HistoryConfig
from supervisor.config.opcua import OpcUaConfig
from supervisor.model.catalog import UserRole
from supervisor.model.plant_state import EventKind
from supervisor.opcua.access.identity import load_identity
from supervisor.opcua.access.trust import TrustList
from supervisor.opcua.server import serve
from supervisor.store.access.users import Users
from supervisor.store.store import Store
from tests.support import act_on_record, free_port
from tests.toy_plant import PERIOD_S, Bench

PASSWORD = "correct horse"
Code = ua.StatusCodes


@cache
def identity(name):
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    return Identity(self_signed(key, name, f"urn:test:{name}", ["localhost"]), key)


def prepare(data_dir):
    """A user named after each role, a trusted client called hmi, and the server's certificate."""
    for user_role in UserRole:
        Users(data_dir).add(user_role.name, user_role, PASSWORD)
    TrustList(data_dir).trust(identity("hmi").certificate)
    return load_identity(OpcUaConfig(), data_dir).certificate


def client_for(
    url,
    server_certificate,
    user="engineer",
    password=PASSWORD,
    application="hmi",
    policy=SecurityPolicyBasic256Sha256,
):
    """With no application, the channel is not secured."""
    client = Client(url, timeout=30, watchdog_intervall=600)
    if user:
        client.set_user(user)
        client.set_password(password)
    if application:
        own = identity(application) if isinstance(application, str) else application
        mode = ua.MessageSecurityMode.SignAndEncrypt
        client.application_uri = own.uri
        client.security_policy = policy(server_certificate, *own, mode)
        client.uaclient.set_security(client.security_policy)
    return client


def node_id(key):
    return ua.NodeId(key, 2 if isinstance(key, str) else 0)


def moment(utc_s):
    return datetime.fromtimestamp(utc_s, UTC)


async def read(client, key, attribute=ua.AttributeIds.Value):
    return await client.get_node(node_id(key)).read_attribute(attribute, raise_on_bad_status=False)


async def value(client, key):
    return (await read(client, key)).Value.Value


async def write(client, *pairs):
    """One request. Gives the name of each item's status."""
    items = [
        ua.WriteValue(
            node_id(key),
            ua.AttributeIds.Value,
            Value=given if isinstance(given, ua.DataValue) else ua.DataValue(ua.Variant(given)),
        )
        for key, given in pairs
    ]
    return [each.name for each in await client.uaclient.write(ua.WriteParameters(items))]


async def call(client, target, method, *arguments):
    request = ua.CallMethodRequest(node_id(target), node_id(method), [*map(ua.Variant, arguments)])
    [result] = await client.uaclient.call([request])
    return result.StatusCode.name


def event_filter(*paths, where=()):
    """The empty path selects the ConditionId."""
    return ua.EventFilter(
        [field(path) if isinstance(path, str) else path for path in paths],
        ua.ContentFilter(list(where)),
    )


def element(operator, *operands):
    """Of a where clause. Whatever is not an operand already is a literal."""

    def operand(given):
        if isinstance(given, ua.SimpleAttributeOperand | ua.ElementOperand):
            return given
        return ua.LiteralOperand(given if isinstance(given, ua.Variant) else ua.Variant(given))

    return ua.ContentFilterElement(operator, [*map(operand, operands)])


def field(path, event_type=ua.ObjectIds.BaseEventType):
    names = [ua.QualifiedName(name) for name in path.split("/") if name]
    attribute = ua.AttributeIds.Value if path else ua.AttributeIds.NodeId
    return ua.SimpleAttributeOperand(node_id(event_type), names, attribute)


def plain(variant):
    return getattr(variant.Value, "Text", variant.Value)


class Feed:
    """A subscription at the level of the services, with all that it has received."""

    def __init__(self, client):
        self.client, self.messages, self.values, self.events = client, [], {}, {}

    async def start(self, **settings):
        asked = ua.CreateSubscriptionParameters(50, 1000, 1, PublishingEnabled=True)
        for name, setting in settings.items():
            setattr(asked, name, setting)
        self.revised = await self.client.uaclient.create_subscription(asked, self._take)
        self.id = self.revised.SubscriptionId
        return self

    async def _take(self, result):
        self.messages.append(result)
        for data in result.NotificationMessage.NotificationData:
            for change in getattr(data, "MonitoredItems", ()):
                self.values.setdefault(change.ClientHandle, []).append(change.Value)
            for event in getattr(data, "Events", ()):
                self.events.setdefault(event.ClientHandle, []).append(
                    [*map(plain, event.EventFields)]
                )

    async def monitor(self, key, handle=1, chosen=None, **settings):
        events = isinstance(chosen, ua.EventFilter)
        attribute = ua.AttributeIds.EventNotifier if events else ua.AttributeIds.Value
        item = ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node_id(key), attribute),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(handle, Filter=chosen, **settings),
        )
        asked = ua.CreateMonitoredItemsParameters(self.id, ua.TimestampsToReturn.Both, [item])
        [result] = await self.client.uaclient.create_monitored_items(asked)
        return result

    async def settle(self):
        """Wait until what the plant shows now has been sampled and delivered."""
        # A round trip empties the pipe; the message after next is then of a whole later interval.
        await read(self.client, ua.ObjectIds.Server_ServerStatus_State)
        wanted = len(self.messages) + 2
        while len(self.messages) < wanted or self.messages[-1].MoreNotifications:  # noqa: ASYNC110
            await asyncio.sleep(0.005)

    async def refresh(self, *item):
        """The events that ConditionRefresh brings, by their items' handles."""
        await self.settle()
        self.events.clear()
        method = getattr(ua.ObjectIds, f"ConditionType_ConditionRefresh{'2' if item else ''}")
        assert await call(self.client, ua.ObjectIds.ConditionType, method, self.id, *item) == "Good"
        await self.settle()
        return self.events

    def numbers(self, handle=1):
        return [each.Value.Value for each in self.values.get(handle, ())]


class Plant:
    """A `LivePlant` with the real engine and store. Its clock began on the hour, some hours ago."""

    speed, period_s, cycling, language = 1.0, PERIOD_S, True, "en"
    disk_fault = ""

    def __init__(self, data_dir, server_certificate):
        self.data_dir, self.certificate = data_dir, server_certificate
        self.bench = Bench()
        self.began_s = self.bench.utc_s = (time.time() // 3600 - 5) * 3600
        self.catalog = self.bench.engine.catalog
        self.history = None
        self.url = f"opc.tcp://127.0.0.1:{free_port()}"
        self.stack, self.server = AsyncExitStack(), AsyncExitStack()
        self.listeners, self.notes = [], []

    async def start(self, recording):
        if recording:
            store = Store(
                HistoryConfig(), self.data_dir, self.catalog, self.bench.config.plant.zone
            )
            self.store = await self.stack.enter_async_context(store)
            self.history = store.history
            self.listeners += [store.record, lambda plant_state: store.save({}, plant_state.events)]
        self.step(dt_s=0)
        await self.serve()
        self.stack.push_async_callback(self.server.aclose)
        return self

    async def serve(self, **settings):
        await self.server.aclose()
        config = OpcUaConfig(endpoint=self.url, **settings)
        await self.server.enter_async_context(serve(config, self.data_dir, self))

    async def restart(self, level=None):
        """The engine and the server, from what was saved, two minutes on."""
        self.bench = self.bench.restart()
        self.bench.utc_s = self.plant_state.utc_s + PERIOD_S
        self.step(level)
        await self.serve()

    def client(self, *who, **how):
        return client_for(self.url, self.certificate, *who, **how)

    async def connect(self, *who, **how):
        return await self.stack.enter_async_context(self.client(*who, **how))

    def step(self, level=None, cycles=1, **more):
        for _ in range(cycles):
            self.bench.step(level, **more)
            self._publish()

    def _publish(self):
        self.plant_state = self.bench.plant_state
        for listener in self.listeners:
            listener(self.plant_state)

    def listen(self, listener):
        self.listeners.append(listener)

    async def act(self, action):
        engine = self.bench.engine
        try:
            if self.disk_fault:
                return engine.settle_unsaved(action, engine.prepare(action), self.disk_fault)
            self.bench.record = act_on_record(engine, action, self.bench.record)
            return None
        finally:
            self.bench.plant_state = self.bench.engine.plant_state()
            self.bench.events += self.bench.plant_state.events
            self._publish()

    def note(self, event):
        self.notes.append(event)
        self.bench.engine.note(event)

    @property
    def audits(self):
        return [event for event in self.bench.events if event.kind is EventKind.AUDIT]
