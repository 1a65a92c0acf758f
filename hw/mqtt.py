"""An MQTT 3.1.1 link that reconnects and resubscribes by itself. Everything goes at QoS 0."""

import asyncio
import logging
import math
import socket
import ssl
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import aiomqtt

from hw.hosts import is_host

OUTBOX_MESSAGES = 1024
_KEEPALIVE_S = 10
_CONNECT_TIMEOUT_S = 3.0
_FAREWELL_S = 1.0
_FIRST_RETRY_S = 0.05
_LAST_RETRY_S = 0.5

_log = logging.getLogger(__name__)
_library_log = logging.Logger("aiomqtt", logging.CRITICAL)  # it repeats, less clearly, what we report


@dataclass(frozen=True, slots=True)
class BrokerSettings:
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
    Raises ValueError for settings that can never work.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        topics: Sequence[str],
        on_message: Callable[[str, bytes], None],
        on_connect: Callable[[], None] = lambda: None,
        will: tuple[str, bytes] | None = None,
    ) -> None:
        if not is_host(settings.host) or not 0 < settings.port < 2**16:
            raise ValueError(f"{settings.host}:{settings.port} is not a host with a port from 1 to 65535")
        if settings.password is not None and settings.username is None:
            raise ValueError("a broker password needs a username; give that too")
        self.connected = False
        self.error: str | None = None  # why it is not connected
        self.connections = 0
        self.dropped = 0
        self._settings = settings
        self._tls = _tls_context(settings)
        self._topics = topics
        self._on_message = on_message
        self._on_connect = on_connect
        self._will = will
        self._outbox: deque[tuple[str, bytes, bool]] = deque()
        self._wake = asyncio.Event()
        self._fault: Exception | None = None

    @property
    def queued(self) -> int:
        return len(self._outbox)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Never blocks. With the link down or the outbox full, the message is counted and dropped."""
        if self.connected and len(self._outbox) < OUTBOX_MESSAGES:
            self._outbox.append((topic, payload, retain))
            self._wake.set()
        else:
            self.dropped += 1

    async def run(self) -> None:
        """Runs until cancelled, or until a callback raises."""
        task = asyncio.current_task()
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                await self._session()
            except aiomqtt.MqttError as error:
                retry_s = _FIRST_RETRY_S if self.error is None else min(2 * retry_s, _LAST_RETRY_S)
                message = f"MQTT broker {self._settings.host}:{self._settings.port}: {error}"
                if "timed out" in message:  # the library also says this when the broker hangs up on it
                    message += " (it is unreachable, or wants TLS or a client certificate)"
                if message != self.error and not (task and task.cancelling()):
                    _log.warning("%s; retrying", message)
                self.error = message
            if task and task.cancelling():  # the library can turn a cancellation into its own error
                raise asyncio.CancelledError
            if self._fault:
                raise self._fault
            await asyncio.sleep(retry_s)

    async def _session(self) -> None:
        task = asyncio.current_task()
        async with self._client() as client:
            await client.subscribe([(topic, 0) for topic in self._topics])
            if task and task.cancelling():  # Python 3.11's wait_for can swallow a cancellation
                return
            watcher = asyncio.ensure_future(anext(client.messages))  # ends only when the link does
            writer = asyncio.create_task(self._write(client))
            self.connected, self.error = True, None
            self.connections += 1
            try:
                self._on_connect()
                done, _ = await asyncio.wait([watcher, writer], return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            finally:
                self.connected = False
                self._outbox.clear()
                watcher.cancel()
                writer.cancel()
                await asyncio.gather(watcher, writer, return_exceptions=True)
                if self._will:  # after an orderly goodbye the broker would discard it
                    with suppress(aiomqtt.MqttError):
                        await client.publish(*self._will, retain=True, timeout=_FAREWELL_S)

    async def _write(self, client: aiomqtt.Client) -> None:
        while self._fault is None:
            if self._outbox:
                topic, payload, retain = self._outbox.popleft()
                await client.publish(topic, payload, retain=retain, timeout=math.inf)
            else:
                self._wake.clear()
                await self._wake.wait()

    def _deliver(self, message: aiomqtt.Message) -> None:
        try:
            self._on_message(message.topic.value, message.payload)
        except Exception as error:  # the library would take it for a broken connection
            self._fault = error
            self._wake.set()

    def _client(self) -> aiomqtt.Client:
        deliver = self._deliver

        class Direct(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item)

        return aiomqtt.Client(
            self._settings.host,
            self._settings.port,
            username=self._settings.username,
            password=self._settings.password,
            tls_context=self._tls,
            will=aiomqtt.Will(*self._will, retain=True) if self._will else None,
            keepalive=_KEEPALIVE_S,
            timeout=_CONNECT_TIMEOUT_S,
            queue_type=Direct,
            logger=_library_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
