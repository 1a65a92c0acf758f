"""Serial ports of a simulated autopilot, as TCP servers on loopback."""

import asyncio
from collections.abc import Callable
from typing import Self, cast

_MAX_BACKLOG_BYTES = 1 << 20


class Port:
    """One end of a wire. A new client takes it from the last; bytes that nobody reads are lost."""

    def __init__(self) -> None:
        self.on_bytes: Callable[[bytes], None] = lambda _: None
        self.on_socket: Callable[[int], None] = lambda _: None  # given each new client's descriptor
        self.number = 0
        self._client: asyncio.Transport | None = None

    @property
    def url(self) -> str:
        return f"tcp:127.0.0.1:{self.number}"

    async def __aenter__(self) -> Self:
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(lambda: _Client(self), "127.0.0.1", 0)
        self.number = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        self.attach(None)
        await asyncio.sleep(0)  # transports close their sockets on the loop's next turn

    def attach(self, client: asyncio.Transport | None) -> None:
        if self._client is not None:
            self._client.abort()
        self._client = client

    def write(self, data: bytes) -> None:
        client = self._client
        if client and not client.is_closing() and client.get_write_buffer_size() < _MAX_BACKLOG_BYTES:
            client.write(data)


class _Client(asyncio.Protocol):
    def __init__(self, port: Port) -> None:
        self._port = port

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._port.attach(cast(asyncio.Transport, transport))
        self._port.on_socket(transport.get_extra_info("socket").fileno())

    def data_received(self, data: bytes) -> None:
        self._port.on_bytes(data)


def address(url: str) -> tuple[str, int]:
    """The host and port of "tcp:HOST:PORT"."""
    _, host, port = url.split(":")
    return host, int(port)
