"""Connecting and disconnecting, for every protocol that runs over TCP."""

import asyncio
import errno
import ipaddress
import os
import socket
import struct
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

# A healthy name server answers within this time. After it, a host's last known address is used.
_PROMPT_ANSWER_S = 0.25

_look_ups: dict[str, Future[str]] = {}  # by host; each ends with why it failed, or with ""
_addresses: dict[str, list[str]] = {}
_T = TypeVar("_T")


async def reach(host: str, timeout_s: float, attempt: Callable[[str], Awaitable[_T]]) -> _T:
    """Try the host's addresses in turn, until an attempt succeeds. A failure is an OSError."""
    *others, last = await _resolve(host, timeout_s)
    for address in others:
        with suppress(OSError):
            async with asyncio.timeout(timeout_s):
                return await attempt(address)
    async with asyncio.timeout(timeout_s):
        return await attempt(last)


async def open_socket(address: str, port: int) -> socket.socket:
    connection = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
    try:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await asyncio.get_running_loop().sock_connect(connection, (address, port))
    except BaseException:
        connection.close()
        raise
    return connection


def in_own_thread(work: Callable[[], _T]) -> Future[_T]:
    """Unlike `asyncio.to_thread`, work that hangs fills no pool and does not delay a stop."""
    outcome: Future[_T] = Future()
    outcome.set_running_or_notify_cancel()  # a caller that gives up must not cancel it

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


async def _resolve(host: str, timeout_s: float) -> list[str]:
    """Look each host up on a thread of its own, and only once at a time.

    asyncio would use the few threads that logins and other devices also need. A look-up cannot be
    cancelled, so a name server that hangs would soon occupy them all, and delay a stop as well.
    """
    with suppress(ValueError):
        return [str(ipaddress.ip_address(host))]
    if host not in _look_ups or _look_ups[host].done():
        _look_ups[host] = in_own_thread(lambda: _look_up(host))
    failure = "the name server does not answer"
    with suppress(TimeoutError):
        async with asyncio.timeout(_PROMPT_ANSWER_S if host in _addresses else timeout_s):
            failure = await asyncio.wrap_future(_look_ups[host])
    if addresses := _addresses.get(host):
        return addresses
    raise OSError(failure)


def _look_up(host: str) -> str:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, ValueError) as error:
        # If the name server says that the name is gone, its address may be another device's now.
        if getattr(error, "errno", None) != socket.EAI_AGAIN:
            _addresses.pop(host, None)
        return getattr(error, "strerror", None) or str(error)
    _addresses[host] = list(dict.fromkeys(str(each[4][0]) for each in found))
    return ""


def drop_unsent(connection: socket.socket) -> None:
    """Call before closing, or the kernel would deliver what is unsent once the cable is back."""
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def describe(error: Exception) -> str:
    """The cause of a failed connection, in plain words."""
    if isinstance(error, TimeoutError):
        return "no answer"
    number = getattr(error, "errno", None)
    if number == errno.EWOULDBLOCK:  # from the lock on a serial port
        return "another program, perhaps the service, has it open"
    text = os.strerror(number) if number and number > 0 else str(error) or type(error).__name__
    return text[:1].lower() + text[1:]
