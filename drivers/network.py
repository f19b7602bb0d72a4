"""Socket handling that both protocols need."""

import asyncio
import errno
import os
import socket
import struct
from contextlib import suppress


def reset(transport: asyncio.Transport) -> None:
    """Close, and drop what is unsent: else the kernel delivers a write when the cable is back."""
    with suppress(OSError):
        if connection := transport.get_extra_info("socket"):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    transport.abort()


def describe(error: Exception) -> str:
    """The cause of a failed connection, in plain words."""
    if isinstance(error, TimeoutError):
        return "no answer"
    number = getattr(error, "errno", None)
    if number == errno.EWOULDBLOCK:  # from the lock on a serial port
        return "another program, perhaps the service, has it open"
    text = os.strerror(number) if number and number > 0 else str(error) or type(error).__name__
    return text[:1].lower() + text[1:]
