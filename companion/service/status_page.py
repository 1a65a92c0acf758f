"""The status page's read-only HTTP server. It shares the control loop, so all that it does is bounded."""

import asyncio
import ipaddress
import socket
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus

from companion.report.document import live_page
from companion.service.config import StatusSection

MAX_CONNECTIONS = 16
MAX_REQUEST_BYTES = 16_384
_ACCEPT_EVERY_S = 0.01  # a flood waits in the kernel, not in the control loop
_TEXT = "text/plain; charset=utf-8"


class StatusPage:
    """One request a connection. `run` never ends or fails: a port that cannot be had is tried again."""

    def __init__(
        self,
        settings: StatusSection,
        status_json: Callable[[], bytes],
        patience_s: float = 10.0,
        retry_s: float = 5.0,
    ) -> None:
        self._settings = settings
        self._status_json = status_json
        self._patience_s = patience_s
        self._retry_s = retry_s
        self._visits: dict[asyncio.Task[None], socket.socket] = {}  # oldest first
        self._page = live_page().encode() if settings.page else b""
        self._loopback = True
        self.url: str | None = None
        self.fault: str | None = None

    async def run(self) -> None:
        if not self._settings.page:
            await asyncio.Event().wait()
        while True:
            try:
                with await self._listen() as listener:
                    await self._accept(listener)
            except (OSError, ValueError) as error:
                cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
                place = f"{self._settings.host}:{self._settings.port}"
                self.fault = f"No status page on {place}: {cause}; change [status] host or port"
            finally:
                self.url = None
                for visit in self._visits:
                    visit.cancel()
            await asyncio.sleep(self._retry_s)

    async def _listen(self) -> socket.socket:
        found = await asyncio.get_running_loop().getaddrinfo(
            self._settings.host, self._settings.port, type=socket.SOCK_STREAM
        )
        family, *_, address = min(found, key=lambda entry: entry[0])  # IPv4, where a name has both
        both = family == socket.AF_INET6 and address[0] == "::"
        listener = socket.create_server(address, family=family, backlog=32, dualstack_ipv6=both)
        listener.setblocking(False)
        host, port = listener.getsockname()[:2]
        bound = ipaddress.ip_address(host)
        shown = "127.0.0.1" if bound.is_unspecified else f"[{host}]" if bound.version == 6 else host
        self._loopback = bound.is_loopback
        self.url = f"http://{shown}:{port}/"
        self.fault = None
        return listener

    async def _accept(self, listener: socket.socket) -> None:
        while True:
            with suppress(ConnectionError):
                client, _ = await asyncio.get_running_loop().sock_accept(listener)
                if len(self._visits) >= MAX_CONNECTIONS:  # so that stuck browsers cannot lock others out
                    next(iter(self._visits)).cancel()
                visit = asyncio.create_task(self._serve(client))
                self._visits[visit] = client
                visit.add_done_callback(lambda done: self._visits.pop(done).close())
            await asyncio.sleep(_ACCEPT_EVERY_S)

    async def _serve(self, client: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        request = b""
        with suppress(OSError):  # a timeout is one
            async with asyncio.timeout(self._patience_s):
                while len(request) <= MAX_REQUEST_BYTES and not _is_whole(request):
                    if not (more := await _receive(client)):
                        return
                    request += more
                await loop.sock_sendall(client, self._answer(request))
                client.shutdown(socket.SHUT_WR)
                while await _receive(client):  # closing with bytes unread would reset the answer
                    pass

    def _answer(self, request: bytes) -> bytes:
        first, *headers = request.decode("latin-1").lower().split("\n")
        words = first.split()
        if not _is_whole(request[:MAX_REQUEST_BYTES]):
            return _response(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE)
        if len(words) != 3 or not words[2].startswith("http/1."):
            return _response(HTTPStatus.BAD_REQUEST)
        if words[0] not in ("get", "head"):
            return _response(HTTPStatus.METHOD_NOT_ALLOWED, b"This page is read-only.\n")
        host = next((line[5:].strip() for line in headers if line.startswith("host:")), "localhost")
        if self._loopback and not self._is_own_name(host):
            answer = _response(HTTPStatus.FORBIDDEN, b"Open this page as localhost or 127.0.0.1.\n")
        elif (path := words[1].partition("?")[0]) == "/":
            answer = _response(HTTPStatus.OK, self._page, "text/html; charset=utf-8")
        elif path == "/status.json":
            answer = _response(HTTPStatus.OK, self._status_json(), "application/json")
        else:
            answer = _response(HTTPStatus.NOT_FOUND, b"There are only / and /status.json.\n")
        return answer if words[0] == "get" else answer[: answer.index(b"\r\n\r\n") + 4]

    def _is_own_name(self, host: str) -> bool:
        """A web site can point its own name at loopback, to read the aircraft's position."""
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        with suppress(ValueError):
            return bool(ipaddress.ip_address(name))
        return name in ("localhost", self._settings.host.lower())


async def _receive(client: socket.socket) -> bytes:
    await asyncio.sleep(_ACCEPT_EVERY_S)  # `sock_recv` does not yield while bytes keep coming
    return await asyncio.get_running_loop().sock_recv(client, MAX_REQUEST_BYTES)


def _is_whole(request: bytes) -> bool:
    return b"\n\r\n" in request or b"\n\n" in request


def _response(status: HTTPStatus, body: bytes = b"", kind: str = _TEXT) -> bytes:
    head = (
        f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\n"
        "Allow: GET, HEAD\r\nCache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
        "Connection: close\r\n\r\n"
    )
    return head.encode() + body
