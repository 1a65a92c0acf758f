"""An MQTT 3.1.1 link that reconnects and resubscribes by itself. Everything goes at QoS 0.

It stands on asyncio, not on aiomqtt, because a radio link needs what that library and paho keep to
themselves: resetting a stalled or half-open connection, several attempts to connect at once, and knowing
when the socket is full. They also take several system calls and turns of the event loop for each message.
"""

import asyncio
import logging
import os
import socket
import ssl
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hw import mqtt_packets
from hw.hosts import is_host
from hw.mqtt_connection import Connection
from hw.tcp import connect_soon

STALL_S = 15.0
_KEEPALIVE_S = 10
_CONNECT_TIMEOUT_S = 10.0
_TLS_TIMEOUT_S = 10.0
_OUTBOX_BYTES = 4 * 2**20
_FIRST_RETRY_S = 0.05
_LAST_RETRY_S = 0.5

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class BrokerSettings:
    """Where the broker is, and how to log in."""

    host: str = "127.0.0.1"
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    ca_file: Path | str | None = None  # without it, the system's authorities are trusted
    cert_file: Path | str | None = None  # for a broker that asks clients for a certificate
    key_file: Path | str | None = None


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext | None:
    if not settings.tls:
        if settings.ca_file or settings.cert_file or settings.key_file:
            raise ValueError("a certificate file is given, but TLS is off; turn TLS on")
        return None
    if settings.key_file and not settings.cert_file:
        raise ValueError(f"{settings.key_file}: a client key needs its certificate; give that too")
    reading = str(settings.ca_file)
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            reading = " with ".join(str(path) for path in (settings.cert_file, settings.key_file) if path)
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise ValueError(f"{reading}: {error.strerror}; give a readable, unencrypted PEM file") from None
    return context


class MqttLink:
    """Calls `on_message(topic, payload)` as messages are read, so nothing queues on the way in.

    `will` is a topic and a payload, which the broker retains once the link has ended in any way.
    A connection on which nothing has come for `stall_s`, even after a ping, is reset.
    Raises ValueError for settings that can never work.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        topics: Sequence[str],
        on_message: Callable[[str, bytes], None],
        on_connect: Callable[[], None] = lambda: None,
        will: tuple[str, bytes] | None = None,
        stall_s: float = STALL_S,
    ) -> None:
        if not is_host(settings.host) or not 0 < settings.port < 2**16:
            raise ValueError(f"{settings.host}:{settings.port} is not a host with a port from 1 to 65535")
        if settings.password is not None and settings.username is None:
            raise ValueError("a broker password needs a username; give that too")
        self.error: str | None = None  # why it is not connected
        self.connections = 0
        self.dropped = 0
        self.on_room: Callable[[], None] = lambda: None  # called when `has_room` turns true
        self._settings = settings
        self._tls = _tls_context(settings)
        self._on_message = on_message
        self._on_connect = on_connect
        self._stall_s = stall_s
        # With one id for all its connections, the broker ends an old one, and publishes its will, as the
        # new one begins: not later, over what the new one has said.
        client_id = f"uavc{os.urandom(8).hex()}"
        login = mqtt_packets.connect(client_id, _KEEPALIVE_S, settings.username, settings.password, will)
        self._greeting = login + mqtt_packets.subscribe(topics)
        self._connection: Connection | None = None

    @property
    def connected(self) -> bool:
        return self._connection is not None and self._connection.ready

    @property
    def queued(self) -> int:
        """Bytes that the socket has not taken yet."""
        return self._connection.queued_bytes if self._connection else 0

    @property
    def has_room(self) -> bool:
        """Bulk data should wait for this, so that little is queued before the next urgent message."""
        return self._connection is not None and self.connected and not self._connection.backlog_bytes

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Never blocks. With the link down or the outbox full, the message is counted and dropped."""
        if self._connection and self._connection.ready and self.queued < _OUTBOX_BYTES:
            self._connection.send(mqtt_packets.publish(topic, payload, retain))
        else:
            self.dropped += 1

    async def run(self) -> None:
        """Runs until cancelled, or until a callback raises."""
        retry_s = _FIRST_RETRY_S
        while True:
            reason = await self._session()
            retry_s = _FIRST_RETRY_S if self.error is None else min(2 * retry_s, _LAST_RETRY_S)
            message = f"MQTT broker {self._settings.host}:{self._settings.port}: {reason}"
            if message != self.error:
                _log.warning("%s; retrying", message)
            self.error = message
            await asyncio.sleep(retry_s)

    async def _session(self) -> str:
        """One connection. Returns why it ended."""
        try:
            stream = await connect_soon(self._settings.host, self._settings.port, _CONNECT_TIMEOUT_S)
        except OSError as error:
            return _explain(error)
        connection = Connection(stream, self._greeting, self._on_ready, self._on_message, self.on_room)
        self._connection = connection
        try:
            if failure := await self._attach(connection, stream):
                return failure
            return await connection.watch(self._stall_s, _KEEPALIVE_S)
        finally:
            self._connection = None
            connection.end()

    async def _attach(self, connection: Connection, stream: socket.socket) -> str | None:
        """Shakes hands, with TLS. Returns why that failed, if it did."""
        try:
            await asyncio.get_running_loop().create_connection(
                lambda: connection,
                sock=stream,
                ssl=self._tls,
                server_hostname=self._settings.host if self._tls else None,
                ssl_handshake_timeout=_TLS_TIMEOUT_S if self._tls else None,
            )
        except OSError as error:
            return _explain(error)
        return None

    def _on_ready(self) -> None:
        self.error = None
        self.connections += 1
        self._on_connect()


def _explain(error: OSError) -> str:
    if error.errno and not isinstance(error, ssl.SSLError | socket.gaierror):
        return os.strerror(error.errno)
    return str(error) or "it hung up (it may not speak TLS on this port)"
