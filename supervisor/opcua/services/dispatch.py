"""Takes each request to its service. A service that is not listed here is not offered."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from asyncua import ua

from supervisor.opcua.access.authenticator import AuditedFault
from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.channel import NO_HEADER, Channel, Request, current_header
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.services import actions, browse, connecting, history, monitoring
from supervisor.opcua.services.sessions import Server, Session
from supervisor.store.access.audit import refusals_of

log = logging.getLogger(__name__)

# A service takes the request's parameters, and returns what follows the response header, encoded.
_FOR_ANYONE: dict[str, Callable[[Server, Request, Any], Awaitable[bytes]]] = {
    "GetEndpoints": connecting.endpoints,
    "FindServers": connecting.find_servers,
    "CreateSession": connecting.create,
    "ActivateSession": connecting.activate,
}
_IN_SESSION: dict[str, Callable[[Session, Any], Awaitable[bytes]]] = {
    "Read": browse.read,
    "Browse": browse.browse,
    "BrowseNext": browse.browse_next,
    "TranslateBrowsePathsToNodeIds": browse.translate_paths,
    "RegisterNodes": browse.register,
    "UnregisterNodes": browse.unregister,
    "Write": actions.perform,
    "Call": actions.perform,
    "HistoryRead": history.read,
    "CreateSubscription": monitoring.create,
    "ModifySubscription": monitoring.modify,
    "SetPublishingMode": monitoring.enable,
    "DeleteSubscriptions": monitoring.delete,
    "TransferSubscriptions": monitoring.transfer,
    "Republish": monitoring.republish,
    "CreateMonitoredItems": monitoring.create_items,
    "ModifyMonitoredItems": monitoring.modify_items,
    "SetMonitoringMode": monitoring.set_item_modes,
    "DeleteMonitoredItems": monitoring.delete_items,
}
_FORBIDDEN = ("AddNodes", "DeleteNodes", "AddReferences", "DeleteReferences", "HistoryUpdate")
_NAMES = {
    wire.type_id(f"{name}Request"): name
    for name in (*_FOR_ANYONE, *_IN_SESSION, *_FORBIDDEN, "Publish", "CloseSession")
}
# These refusals are audited. An unknown session is not, because an ordinary client's last requests
# may arrive after its own logout.
_NOT_LOGGED_IN = (Code.BadSessionNotActivated, Code.BadSecureChannelIdInvalid)


async def serve_connection(server: Server, channel: Channel) -> None:
    """Serve one connection. Requests overlap, so that a slow one keeps no other waiting."""
    running: set[asyncio.Task[None]] = set()
    try:
        async for number, body in channel.requests():
            kind, header = wire.decode_start(body)
            request = Request(channel, number, _NAMES.get(kind, ""), header)
            current_header.set(header)
            try:
                asked = await _decode(server, request, body)
            except Fault as fault:
                await _fail(server, request, fault)
                continue
            if len(running) >= limits.REQUESTS_IN_PROGRESS:
                await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
            task = asyncio.create_task(_serve(server, request, asked))
            running.add(task)
            task.add_done_callback(running.discard)
    except Fault:
        pass  # with no header there is nothing to answer
    finally:
        current_header.set(NO_HEADER)
        if channel.refusal:
            server.record(AuditedFault(*channel.refusal))
        channel.close()
        for task in running:
            task.cancel()
        await asyncio.gather(*running, return_exceptions=True)


async def _decode(server: Server, request: Request, body: bytes) -> Any:
    """Check the client's right to the service first, since decoding can be costly."""
    service = request.service
    if not service:
        raise Fault(Code.BadServiceUnsupported)
    if service not in _FOR_ANYONE:
        user = server.session_for(request).view.user.name
        if service in _FORBIDDEN:
            message = f"{service} was refused: nobody may do that"
            raise AuditedFault(Code.BadUserAccessDenied, message, user, refusals_of(user))
    whole = await wire.decode(getattr(ua, f"{service}Request"), body)
    return getattr(whole, "Parameters", None)


async def _serve(server: Server, request: Request, asked: Any) -> None:
    service = request.service
    try:
        if service in _FOR_ANYONE:
            request.answer(await _FOR_ANYONE[service](server, request, asked))
        elif service == "Publish":  # it is answered later, when a subscription has a message
            publisher = server.session_for(request).publisher
            publisher.publish(request, asked.SubscriptionAcknowledgements)
        elif service == "CloseSession":
            server.session_for(request).close("Logged out")
            request.answer(b"")
        else:
            request.answer(await _IN_SESSION[service](server.session_for(request), asked))
    except Fault as fault:
        await _fail(server, request, fault)
    except Exception:
        log.exception("The OPC UA service %s has failed", service)
        request.fail(Code.BadInternalError)


async def _fail(server: Server, request: Request, fault: Fault) -> None:
    """Send the fault. If it turns a client away, record that first."""
    address = request.channel.address
    if isinstance(fault, AuditedFault):
        server.record(fault)
        await asyncio.sleep(fault.pause_s)
    elif request.service in ("CreateSession", "ActivateSession"):
        server.record(AuditedFault(fault.code, f"A login from {address} was refused: {fault}"))
    elif fault.code in _NOT_LOGGED_IN:
        server.record(AuditedFault(fault.code, f"A request from {address} was refused: {fault}"))
    request.fail(fault.code)
