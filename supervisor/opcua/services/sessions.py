"""The clients' sessions, and what they share."""

import asyncio
import secrets
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from asyncua import ua

from supervisor.config.opcua import OpcUaConfig
from supervisor.model.live_plant import LivePlant
from supervisor.model.plant_state import Event, PlantState
from supervisor.opcua.access.authenticator import AuditedFault, Authenticator
from supervisor.opcua.access.identity import load_identity
from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.channel import Channel, Request, audit_entry
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.space.attributes import View
from supervisor.opcua.space.live import PublishedPlant
from supervisor.opcua.space.plant_nodes import build_space
from supervisor.opcua.space.server_nodes import describe_server
from supervisor.opcua.subscriptions.publisher import Publisher
from supervisor.opcua.subscriptions.subscription import Subscription
from supervisor.store.access.audit import AuditTrail


def new_secret() -> ua.ByteString:
    return ua.ByteString(secrets.token_bytes(32))


class Session:
    """A client's login, its subscriptions, and the long answers that it has yet to fetch."""

    def __init__(self, server: "Server", channel: Channel, timeout_s: float) -> None:
        self.server, self.channel, self.timeout_s = server, channel, timeout_s
        self.token, self.nonce = ua.NodeId(new_secret()), new_secret()
        self.view = View(server.space, server.live, server.live.live_plant.language)
        self.active = False  # somebody has logged in, if only anonymously
        self.last_request_s = time.monotonic()
        self.publisher = Publisher()
        self.acting = asyncio.Lock()  # writes and calls take effect in the order they were sent
        self.continuations: defaultdict[str, dict[bytes, Any]] = defaultdict(dict)  # by service

    def keep_continuation(self, service: str, rest: object) -> bytes:
        """Keep what is left of a long answer, and return its continuation point."""
        kept, point = self.continuations[service], secrets.token_bytes(16)
        if len(kept) >= limits.CONTINUATION_POINTS:
            del kept[next(iter(kept))]
        kept[point] = rest
        return point

    def resume(self, service: str, point: bytes) -> Any:
        if point not in self.continuations[service]:
            raise Fault(Code.BadContinuationPointInvalid)
        return self.continuations[service].pop(point)

    def close(self, why: str = "") -> None:
        del self.server.sessions[self.token]
        self.active = False
        self.publisher.close()
        if why and self.view.user.account:
            self.server.audit.record(why, self.view.user.name)


class Server:
    """The sessions, and the plant, address space and audit trail that they share."""

    def __init__(self, config: OpcUaConfig, data_dir: Path, live_plant: LivePlant) -> None:
        self.config = config
        self.identity = load_identity(config, data_dir, must_save=False)  # disks can be read-only
        self.space = build_space(live_plant.catalog)
        describe_server(self.space, config, self.identity.uri)
        self.live = PublishedPlant(live_plant, self.identity.uri)
        self.authenticator = Authenticator(data_dir, config.anonymous_read)
        self.audit = AuditTrail(self._note)
        self.sessions: dict[ua.NodeId, Session] = {}  # by authentication token
        self.subscription_ids = wire.unrepeated_ids()
        live_plant.listen(self._take)

    def _take(self, plant_state: PlantState) -> None:
        if events := self.live.take(plant_state):
            for subscription in self.subscriptions():
                subscription.queue_events(events)

    def _note(self, event: Event) -> None:
        if entry := audit_entry():
            event = replace(event, data={**event.data, "audit_entry": entry})
        self.live.live_plant.note(event)

    def record(self, fault: AuditedFault) -> None:
        self.audit.record_refusal(fault.allowance, str(fault), fault.message, fault.user)

    def subscriptions(self) -> Iterator[Subscription]:
        for session in self.sessions.values():
            yield from session.publisher.subscriptions.values()

    def find_session(self, request: Request) -> Session:
        if session := self.sessions.get(request.header.AuthenticationToken):
            return session
        raise Fault(Code.BadSessionIdInvalid)

    def session_for(self, request: Request) -> Session:
        """The request's session, if it may be served in it. That keeps the session alive."""
        session = self.find_session(request)
        if session.channel is not request.channel:
            raise Fault(Code.BadSecureChannelIdInvalid)
        if not session.active and request.service != "CloseSession":
            raise Fault(Code.BadSessionNotActivated)
        session.last_request_s = time.monotonic()
        return session

    async def sweep(self) -> None:
        """Do what falls due with time, such as ending the sessions that have lost their rights."""
        self.live.watch_cycle()
        self.audit.sum_up()
        for session in list(self.sessions.values()):
            timeout_s = session.timeout_s if session.active else limits.LOGIN_WITHIN_S
            if time.monotonic() - session.last_request_s > timeout_s:
                session.close("Logged out: the client went silent")
        users = {s: s.view.user for s in self.sessions.values() if s.channel.certificate}
        if not users:
            return
        accounts = await asyncio.to_thread(self.authenticator.logins.accounts)
        trusted = await asyncio.to_thread(self.authenticator.trust.trusted.certificates)
        for session, user in users.items():
            if session.token not in self.sessions:
                continue
            if session.channel.certificate not in trusted:
                session.close("Logged out: the client's certificate is no longer trusted")
            elif user.account and accounts.get(user.name) != user.account:
                session.close("Logged out: the user was changed or removed")
