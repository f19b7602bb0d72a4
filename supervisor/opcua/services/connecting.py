"""The services that need no session: finding an endpoint, and logging in (Part 4, 5.5 and 5.7)."""

import asyncio
import time
from urllib.parse import urlsplit

from asyncua import ua

from drivers.pki.certificates import der
from supervisor.opcua.access.authenticator import AuditedFault, User
from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.channel import OPEN_POLICY, SECURE_POLICIES, Channel, Request
from supervisor.opcua.protocol.ids import NAMESPACE
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.services.sessions import Server, Session, new_secret
from supervisor.translation import choose_language, phrasebook

_TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"
_NAMED = ua.UserTokenPolicy(ua.String("username"), ua.UserTokenType.UserName)
_ANONYMOUS = ua.UserTokenPolicy(ua.String("anonymous"), ua.UserTokenType.Anonymous)


def _endpoints(server: Server, channel: Channel, url: str | None) -> list[ua.EndpointDescription]:
    """Prefer the address that the client used: behind a port forward, we cannot know it."""
    host, port = channel.local_address
    place = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    if url and url.startswith("opc.tcp://"):
        place = url.split("/")[2][:256] or place
    application = ua.ApplicationDescription(
        ua.String(server.identity.uri),
        ua.String(NAMESPACE),
        ua.LocalizedText(f"nitropilot: {server.live.catalog.plant_name}"),
        DiscoveryUrls=[ua.String(f"opc.tcp://{place}{urlsplit(server.config.endpoint).path}")],
    )
    tokens = [_NAMED, _ANONYMOUS] if server.config.anonymous_read else [_NAMED]
    offered = [(each, ua.MessageSecurityMode.SignAndEncrypt, tokens) for each in SECURE_POLICIES]
    if server.config.anonymous_read:
        offered.append((OPEN_POLICY, ua.MessageSecurityMode.None_, [_ANONYMOUS]))
    return [
        ua.EndpointDescription(
            application.DiscoveryUrls[0],
            application,
            ua.ByteString(der(server.identity.certificate)),
            mode,
            ua.String(policy),
            tokens,
            ua.String(_TRANSPORT),
            # Rank the secure policies equally, so that a client picks one that it supports.
            ua.Byte(policy in SECURE_POLICIES),
        )
        for policy, mode, tokens in offered
    ]


async def endpoints(server: Server, request: Request, asked: ua.GetEndpointsParameters) -> bytes:
    wanted = not asked.ProfileUris or _TRANSPORT in asked.ProfileUris
    offered = _endpoints(server, request.channel, asked.EndpointUrl) if wanted else []
    return wire.array([wire.encode(each) for each in offered])


async def find_servers(server: Server, request: Request, asked: ua.FindServersParameters) -> bytes:
    wanted = not asked.ServerUris or server.identity.uri in asked.ServerUris
    application = _endpoints(server, request.channel, asked.EndpointUrl)[0].Server
    return wire.array([wire.encode(application)] if wanted else [])


async def create(server: Server, request: Request, asked: ua.CreateSessionParameters) -> bytes:
    channel, nonce = request.channel, asked.ClientNonce or b""
    await server.authenticator.admit(channel, asked)
    if channel.certificate and len(nonce) < 32:
        raise Fault(Code.BadNonceInvalid)
    pending = [each for each in server.sessions.values() if not each.active]
    if len(pending) >= limits.PENDING_LOGINS:
        # Close unsecured sessions first, so that they cannot push out a trusted client's login.
        min(pending, key=lambda each: each.channel.certificate is not None).close()
    timeout_s = limits.within(asked.RequestedSessionTimeout / 1000, limits.SESSION_TIMEOUT_S)
    session = Session(server, channel, timeout_s)
    server.sessions[session.token] = session
    result = ua.CreateSessionResult(
        ua.NodeId(new_secret(), ua.Int16(1)),
        session.token,
        ua.Double(timeout_s * 1000),
        session.nonce,
        ua.ByteString(der(server.identity.certificate)),
        _endpoints(server, channel, asked.EndpointUrl),
        ServerSignature=channel.signature(nonce),
        MaxRequestMessageSize=ua.UInt32(limits.REQUEST_BYTES),
    )
    return wire.encode(result)


async def activate(server: Server, request: Request, asked: ua.ActivateSessionParameters) -> bytes:
    """Log a user in. After a lost connection, this also moves the session to a new channel."""
    session, channel = server.find_session(request), request.channel
    view, moving = session.view, channel is not session.channel
    if moving and not (session.active and channel.certificate == session.channel.certificate):
        raise Fault(Code.BadSecureChannelIdInvalid)
    channel.verify(der(server.identity.certificate) + session.nonce, asked.ClientSignature)
    user = await server.authenticator.identify(channel, asked.UserIdentityToken, session.nonce)
    language = view.language  # without locales, the earlier ones stay (Part 4, 5.7.3)
    if asked.LocaleIds:
        language = choose_language(asked.LocaleIds, view.live.live_plant.language)
    if language != "en":
        await asyncio.to_thread(phrasebook, language)  # its first use would delay a cycle
    server.find_session(request)  # it may have been closed while the password was checked
    if moving and user.name != view.user.name:
        raise Fault(Code.BadIdentityChangeNotSupported)
    if not session.active:
        _make_room(server, user, channel)
    if user != view.user:
        if view.user.account:
            server.audit.record("Logged out for another user", view.user.name)
        session.continuations.clear()  # but subscriptions go on, with the new user's rights
        server.audit.record(f"Logged in as {user.user_role.name} from {channel.address}", user.name)
    if moving:
        session.publisher.fail_waiting(Code.BadSecureChannelClosed)
    view.user, view.language = user, language
    session.channel, session.nonce, session.last_request_s = channel, new_secret(), time.monotonic()
    session.active = channel.logged_in = True
    return wire.encode(ua.ActivateSessionResult(session.nonce))


def _make_room(server: Server, user: User, channel: Channel) -> None:
    """Neither a crashed client nor an anonymous one may keep an operator out."""
    active = [each for each in server.sessions.values() if each.active]
    if len(active) < (most := server.config.max_sessions):
        return
    spare = [each for each in active if each.channel.closed]
    if user.account:
        spare += [each for each in active if not each.view.user.account]
    if not spare:
        message = f"A login from {channel.address} was refused: max_sessions is {most}"
        raise AuditedFault(Code.BadTooManySessions, message, user.name)
    spare[0].close("Logged out to make room for another session")
