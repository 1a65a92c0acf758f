"""Bytes to and from the autopilot over serial, TCP or UDP. Nothing here waits, once it is open."""

import asyncio
import contextlib
import errno
import os
import select
import socket
import termios
from pathlib import Path
from typing import Any

import serial

from hw.autopilot.settings import Endpoint, LinkSettings, parse_url

_READ_BYTES = 65536
_CURES = {
    errno.ENOENT: "check the cable and the device name (the GPIO port of a Pi 5 is /dev/ttyAMA0)",
    errno.EACCES: "add this user to the group dialout, and take the login console off the port",
    errno.EAGAIN: "another program holds the port; stop it, or share the port through mavlink-router",
    errno.EBUSY: "another program holds the port; stop it, or share the port through mavlink-router",
    errno.EADDRINUSE: "another program listens there; stop it, or choose another port",
    errno.ECONNREFUSED: "start the router or simulator that should listen there",
}


class TransportError(Exception):
    """The connection could not be opened, or has ended. The text gives cause and cure."""


class Transport:
    """An open connection."""

    reopen_when_silent = True  # a dead peer or a replaced device may give no other sign
    speaks_first = False

    def __init__(self, url: str, handle: socket.socket | serial.Serial) -> None:
        self.url = url
        self.fd = handle.fileno()
        self._handle = handle
        self._poll = select.poll()
        self._poll.register(self.fd, select.POLLIN)

    def read(self) -> bytes | None:
        """None when nothing is waiting."""
        if not self._poll.poll(0):
            return None
        try:
            return self._receive()
        except BlockingIOError:
            return None
        except OSError as error:
            raise TransportError(f"lost {self.url}: {error.strerror}") from error

    def write(self, frame: bytes) -> bool:
        """A frame that does not fit is dropped, not queued: a late command is worse than none."""
        try:
            return self._transmit(frame) == len(frame)
        except OSError:
            return False  # if the connection is gone, reading says so

    def keep_peer(self) -> None:
        """The bytes last read came from the vehicle."""

    def close(self) -> None:
        self._handle.close()

    def _receive(self) -> bytes:
        if data := os.read(self.fd, _READ_BYTES):
            return data
        raise TransportError(f"lost {self.url}: {self._explain_end()}")

    def _transmit(self, frame: bytes) -> int:
        return os.write(self.fd, frame)

    def _explain_end(self) -> str:
        return "the other end closed the connection"


class _Serial(Transport):
    def close(self) -> None:
        with contextlib.suppress(termios.error):
            termios.tcflush(self.fd, termios.TCOFLUSH)  # else closing waits for unsent bytes
        with contextlib.suppress(OSError):
            super().close()

    def _explain_end(self) -> str:
        return "it was unplugged, or a login console reads the same port; check the cable and the console"


class _Udp(Transport):
    reopen_when_silent = False

    def __init__(self, url: str, handle: socket.socket, peer: Any) -> None:
        super().__init__(url, handle)
        self.speaks_first = peer is not None
        self._socket = handle
        self._peer = self._sender = peer

    def keep_peer(self) -> None:
        self._peer = self._sender

    def _receive(self) -> bytes:
        try:
            data, self._sender = self._socket.recvfrom(_READ_BYTES)
        except ConnectionRefusedError:  # nobody listens there yet
            return b""
        return data

    def _transmit(self, frame: bytes) -> int:
        return self._socket.sendto(frame, self._peer) if self._peer else 0


async def open_transport(settings: LinkSettings) -> Transport:
    endpoint = parse_url(settings.url)
    try:
        if endpoint.scheme == "serial":
            return _open_serial(settings)
        async with asyncio.timeout(settings.timeout_s):
            return await _open_socket(settings.url, endpoint)
    except (OSError, ValueError, termios.error) as error:  # pyserial raises all three
        raise TransportError(f"cannot open {settings.url}: {_explain(error)}") from error


def _open_serial(settings: LinkSettings) -> Transport:
    path = Path(settings.url)
    if path.exists() and not path.is_char_device():
        raise TransportError(f"{path} is not a serial device; give one such as /dev/serial0")
    return _Serial(settings.url, serial.Serial(settings.url, settings.baud, timeout=0, exclusive=True))


async def _open_socket(url: str, endpoint: Endpoint) -> Transport:
    kind = socket.SOCK_STREAM if endpoint.scheme == "tcp" else socket.SOCK_DGRAM
    found = await asyncio.get_running_loop().getaddrinfo(endpoint.place, endpoint.port, type=kind)
    *others, last = sorted(found, key=lambda entry: entry[0] != socket.AF_INET)
    for family, *_, address in others:
        with contextlib.suppress(OSError):
            return await _attach(url, endpoint.scheme, socket.socket(family, kind), address)
    return await _attach(url, endpoint.scheme, socket.socket(last[0], kind), last[4])


async def _attach(url: str, scheme: str, handle: socket.socket, address: Any) -> Transport:
    try:
        handle.setblocking(False)
        if scheme == "udpin":
            handle.bind(address)
            return _Udp(url, handle, None)
        await asyncio.get_running_loop().sock_connect(handle, address)
        if scheme == "udpout":
            return _Udp(url, handle, address)
        handle.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return Transport(url, handle)
    except BaseException:
        handle.close()
        raise


def _explain(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in _CURES:
        return f"{os.strerror(number)}; {_CURES[number]}"
    return f"{str(error) or 'no answer'}; check the address"
