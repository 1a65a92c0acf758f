"""One connection to an MQTT broker, from its greeting until it ends or stalls."""

import asyncio
import socket
from collections.abc import Callable
from typing import cast

from hw import mqtt_packets, tcp
from hw.mqtt_packets import Kind

_TICK_S = 0.25
_PING_AFTER = 0.4  # of the time to a stall
_ROUND_TRIPS_TO_STALL = 4
_ONE_WAY_STALLS = 2  # the patience for a broker whose TCP answers, though nothing else comes
_LOGIN_S = 3.0
_WANTS_TLS = "it may want TLS or a client certificate"


class Connection(asyncio.Protocol):
    """Sends `greeting`, a CONNECT and a SUBSCRIBE, and is ready once both are answered."""

    def __init__(
        self,
        stream: socket.socket,
        greeting: bytes,
        on_ready: Callable[[], None],
        on_message: Callable[[str, bytes], None],
        on_room: Callable[[], None],
    ) -> None:
        self.ready = False
        self._stream = stream
        self._greeting = greeting
        self._on_ready = on_ready
        self._on_message = on_message
        self._on_room = on_room
        self._transport: asyncio.Transport | None = None
        self._unwritten = bytearray()
        self._splitter = mqtt_packets.Splitter()
        self._ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        # Counted in ticks, so that a process which was itself held up does not blame the broker.
        self._silent_s = 0.0
        self._unspoken_s = 0.0
        self._pinged = False

    @property
    def queued_bytes(self) -> int:
        return len(self._unwritten) + self.backlog_bytes

    @property
    def backlog_bytes(self) -> int:
        """What the socket has refused so far."""
        return self._transport.get_write_buffer_size() if self._transport else 0

    def send(self, packet: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            self._unspoken_s = 0.0
            if not self._unwritten:
                asyncio.get_running_loop().call_soon(self._write)
            self._unwritten += packet

    def _write(self) -> None:
        """What one turn of the event loop has sent goes in one call, and so in full TCP segments."""
        if self._transport and not self._transport.is_closing():
            self._transport.write(self._unwritten)
        self._unwritten = bytearray()

    async def watch(self, stall_s: float, keepalive_s: float) -> str:
        """Returns why the connection is over. Raises what a callback raised."""
        while not (await asyncio.wait([self._ended], timeout=_TICK_S))[0]:
            self._silent_s += _TICK_S
            self._unspoken_s += _TICK_S
            if self._stalled(stall_s if self.ready else min(stall_s, _LOGIN_S)):
                tcp.discard_on_close(self._stream)
                return "the connection stalled" if self.ready else f"no answer to the login ({_WANTS_TLS})"
            in_doubt = self._silent_s >= _PING_AFTER * stall_s and not self._pinged
            if self.ready and (in_doubt or self._unspoken_s >= keepalive_s / 2):
                self._pinged = True
                self.send(mqtt_packets.PING)
        return self._ended.result()

    def _stalled(self, stall_s: float) -> bool:
        """A slow link is no stall: there, a new connection would only queue behind the old one."""
        if self._silent_s < stall_s:
            return False
        kernel = tcp.timing(self._stream)
        limit_s = max(stall_s, _ROUND_TRIPS_TO_STALL * kernel.round_trip_s)
        acknowledged = kernel.since_ack_s < limit_s - _TICK_S
        return self._silent_s >= (_ONE_WAY_STALLS * limit_s if acknowledged else limit_s)

    def end(self) -> None:
        """Without MQTT's goodbye, after which the broker would discard the will."""
        self.ready = False
        self._ended.cancel()
        if self._transport:
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(high=1, low=0)  # `resume_writing` once it is empty
        self.send(self._greeting)

    def connection_lost(self, error: Exception | None) -> None:
        self._finish("it hung up" if self.ready else f"it hung up at the login ({_WANTS_TLS})")

    def resume_writing(self) -> None:
        self._on_room()

    def data_received(self, data: bytes) -> None:
        self._silent_s = 0.0
        self._pinged = False
        try:
            for first_byte, body in self._splitter.feed(data):
                if not self._ended.done():
                    self._take(first_byte, body)
        except mqtt_packets.Malformed:
            self._finish("its answer is not MQTT; check the port")
        except Exception as error:  # a callback's, which asyncio would take for a broken connection
            self.ready = False
            self._ended.set_exception(error)

    def _take(self, first_byte: int, body: bytes) -> None:
        kind = first_byte & 0xF0
        if kind == Kind.PUBLISH:
            self._on_message(*mqtt_packets.published(first_byte, body))
        elif kind == Kind.CONNACK:
            if len(body) != 2:
                raise mqtt_packets.Malformed
            if body[1]:
                self._finish(mqtt_packets.REFUSALS.get(body[1], f"it refused the login with code {body[1]}"))
        elif kind == Kind.SUBACK and not self.ready:
            if mqtt_packets.SUBSCRIPTION_REFUSED in body[2:]:
                self._finish("it refused a subscription; check its access list")
            else:
                self.ready = True
                self._on_ready()

    def _finish(self, reason: str) -> None:
        self.ready = False
        if not self._ended.done():
            self._ended.set_result(reason)
