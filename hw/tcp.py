"""TCP over a radio that comes and goes."""

import asyncio
import contextlib
import itertools
import math
import socket
import struct
import sys
from typing import Any, NamedTuple

_STAGGER_S = 0.4  # TCP would repeat a lost SYN only after 1 s, and a pass may last 10 s
_PROBE_S = 0.95  # a later attempt ends before its own repeat, or together they would choke a slow link
_UNSENT_BYTES = 16_384  # the kernel would take megabytes: minutes of a slow link
_TCP_INFO = struct.Struct("56xI8xI")  # linux/tcp.h: tcpi_last_ack_recv and tcpi_rtt

_Address = tuple[socket.AddressFamily, socket.SocketKind, int, str, Any]


async def connect_soon(host: str, port: int, limit_s: float) -> socket.socket:
    """Starts another attempt every 0.4 s, at each of the host's addresses in turn. The first to succeed wins.

    Raises OSError once all have failed, or after `limit_s`.
    """
    addresses = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    attempts: list[asyncio.Task[socket.socket]] = []
    winner = None
    try:
        for address in itertools.islice(itertools.cycle(addresses), round(limit_s / _STAGGER_S)):
            first_here = len(attempts) < len(addresses)
            attempts.append(asyncio.create_task(_attempt(address, None if first_here else _PROBE_S)))
            pending = [attempt for attempt in attempts if not attempt.done()]
            await asyncio.wait(pending, timeout=_STAGGER_S, return_when=asyncio.FIRST_COMPLETED)
            if winner := next(iter(_connected(attempts)), None):
                return winner
            if len(attempts) >= len(addresses) and all(attempt.done() for attempt in attempts):
                attempts[-1].result()
        raise TimeoutError("no answer; it is out of reach")
    finally:
        for attempt in attempts:
            attempt.cancel()
        for stream in _connected(attempts):
            if stream is not winner:
                stream.close()


def discard_on_close(stream: socket.socket) -> None:
    """Closing then resets the connection. Otherwise the kernel would go on sending what it holds."""
    with contextlib.suppress(OSError):
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


class Timing(NamedTuple):
    """What the kernel knows of a connection."""

    since_ack_s: float = math.inf
    round_trip_s: float = 0.0  # smoothed, with the queues on the way


def timing(stream: socket.socket) -> Timing:
    """Only Linux tells."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, struct.error):
            info = stream.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            since_ack_ms, round_trip_us = _TCP_INFO.unpack(info)
            return Timing(since_ack_ms / 1e3, round_trip_us / 1e6)
    return Timing()


def _connected(attempts: list[asyncio.Task[socket.socket]]) -> list[socket.socket]:
    ended = [attempt for attempt in attempts if attempt.done() and not attempt.cancelled()]
    return [attempt.result() for attempt in ended if attempt.exception() is None]


async def _attempt(address: _Address, limit_s: float | None) -> socket.socket:
    family, kind, protocol, _, place = address
    stream = socket.socket(family, kind, protocol)
    try:
        stream.setblocking(False)
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # it only helps
                stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
        async with asyncio.timeout(limit_s):
            await asyncio.get_running_loop().sock_connect(stream, place)
    except BaseException:
        stream.close()
        raise
    return stream
