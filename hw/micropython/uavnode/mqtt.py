"""As much of MQTT 3.1.1 as a node needs: QoS 0, two fixed buffers, and no call that waits.

umqtt blocks on a fading link, and allocates each message.
"""

import errno
import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

select: "Any" = __import__("select")
socket: "Any" = __import__("socket")

_KEEP_ALIVE_S = 10
_RETRY_MS = 250
_CONNECT_MS = 1500  # TCP's own retries would soon be further apart than a pass is long
_PING_MS = 1000
_SILENCE_MS = 4000  # a new connection is then quicker than TCP's back-off
_CONNACK = 2
_PUBLISH = 3
_TCP_NODELAY = (6, 1, 1)  # the Unix port has no names for these


def _string(data: bytes) -> bytes:
    return struct.pack(">H", len(data)) + data


def _fixed_header(first: int, size: int) -> bytes:
    header = [first]
    while size > 127:
        header.append(size & 127 | 128)
        size >>= 7
    header.append(size)
    return bytes(header)


def greeting(
    client: str, username: str | None, password: str | None, topics: tuple[bytes, ...]
) -> tuple[bytes, bytes]:
    """CONNECT and SUBSCRIBE."""
    flags = 2 | (0 if username is None else 128) | (0 if password is None else 64)
    connect = _string(b"MQTT") + struct.pack(">BBH", 4, flags, _KEEP_ALIVE_S)
    connect += b"".join(_string(text.encode()) for text in (client, username, password) if text is not None)
    subscribe = b"\0\1" + b"".join(_string(topic) + b"\0" for topic in topics)
    return _fixed_header(0x10, len(connect)) + connect, _fixed_header(0x82, len(subscribe)) + subscribe


class Client:
    """To publish, wait for `free`, build the message in `out`, and call `publish`."""

    def __init__(
        self,
        address: tuple[str, int],
        first_words: tuple[bytes, bytes],
        topic: bytes,
        in_bytes: int,
        out_bytes: int,
    ) -> None:
        self.connected = False
        self.error = ""
        self._address = address
        self._connect, self._subscribe = first_words
        self._topic = _string(topic)
        self._out_at = 3 + len(self._topic)
        self._out = memoryview(bytearray(self._out_at + out_bytes))
        self.out = self._out[self._out_at :]
        self._in = memoryview(bytearray(in_bytes + len(topic) + 9))
        self._filled = 0
        self._skip = 0  # what is left of a packet that is too large
        self._unsent = self._out[:0]
        self._socket: Any = None
        self._poll = select.poll()
        self._heard_ms = 0
        self._pinged_ms = 0
        self._retry_ms = 0

    @property
    def free(self) -> bool:
        return self.connected and not len(self._unsent)

    def step(self, now_ms: int, on_message: "Callable[[int, bytes, memoryview], None]") -> None:
        """Connects and reconnects, sends what is left over, and passes on what has come."""
        try:
            if self._socket is None:
                if now_ms >= self._retry_ms:
                    self._open(now_ms)
                return
            if self.wait(0):
                self._flush()
                self._read(now_ms, on_message)
            if now_ms - self._heard_ms > (_SILENCE_MS if self.connected else _CONNECT_MS):
                raise OSError(errno.ETIMEDOUT)
            if self.free and now_ms - max(self._heard_ms, self._pinged_ms) > _PING_MS:
                self._pinged_ms = now_ms
                self._unsent = memoryview(b"\xc0\0")
        except OSError as error:
            self._fail(now_ms, error)

    def publish(self, now_ms: int, size: int) -> None:
        header = _fixed_header(_PUBLISH << 4, len(self._topic) + size) + self._topic
        start = self._out_at - len(header)
        self._out[start : self._out_at] = header
        self._unsent = self._out[start : self._out_at + size]
        try:
            self._flush()
        except OSError as error:
            self._fail(now_ms, error)

    def wait(self, limit_ms: int) -> bool:
        """Until there is something for `step` to do. False if the time ran out."""
        if self._socket is not None:
            self._poll.modify(self._socket, select.POLLIN | (select.POLLOUT if len(self._unsent) else 0))
        return bool(self._poll.poll(limit_ms))

    def close(self) -> None:
        self.connected = False
        if self._socket is not None:
            self._poll.unregister(self._socket)
            self._socket.close()
            self._socket = None

    def _fail(self, now_ms: int, error: OSError) -> None:
        self.close()
        self._retry_ms = now_ms + _RETRY_MS
        self.error = str(errno.errorcode.get(error.args[0], error.args[0]))

    def _open(self, now_ms: int) -> None:
        place = socket.getaddrinfo(self._address[0], self._address[1], socket.AF_INET)[0][-1]
        self._socket = socket.socket()
        self._poll.register(self._socket)
        self._socket.setblocking(False)
        self._unsent = memoryview(self._connect)
        self._filled = 0
        self._skip = 0
        self._heard_ms = now_ms
        try:
            self._socket.connect(place)
        except OSError as error:
            if error.args[0] != errno.EINPROGRESS:
                raise

    def _flush(self) -> None:
        if len(self._unsent):
            self._unsent = self._unsent[self._socket.write(self._unsent) or 0 :]

    def _read(self, now_ms: int, on_message: "Callable[[int, bytes, memoryview], None]") -> None:
        count = self._socket.readinto(self._in[self._filled :])
        if count is None:
            return
        if count == 0:
            raise OSError(errno.ECONNRESET)
        self._heard_ms = now_ms
        self._filled += count
        at = self._skip
        while packet := self._packet_at(at):
            start, end = packet
            if end - at <= len(self._in):
                if end > self._filled:
                    break
                self._on_packet(now_ms, self._in[at] >> 4, self._in[start:end], on_message)
            at = end
        self._skip = max(at - self._filled, 0)
        left = max(self._filled - at, 0)
        if left:
            self._in[:left] = self._in[at : self._filled]
        self._filled = left

    def _packet_at(self, at: int) -> tuple[int, int] | None:
        """Where its body starts and ends, once its length has come."""
        size = 0
        for index in range(at + 1, min(at + 5, self._filled)):
            size |= (self._in[index] & 127) << 7 * (index - at - 1)
            if self._in[index] < 128:
                return index + 1, index + 1 + size
        if at + 5 <= self._filled:
            raise OSError("it does not speak MQTT")
        return None

    def _on_packet(
        self, now_ms: int, kind: int, body: memoryview, on_message: "Callable[[int, bytes, memoryview], None]"
    ) -> None:
        if kind == _CONNACK and len(body) == 2:
            if body[1]:
                raise OSError("it refuses the login; check username and password")
            self.connected = True
            self._unsent = memoryview(self._subscribe)
            self.error = ""
            try:
                self._socket.setsockopt(*_TCP_NODELAY)
            except OSError:  # older ports lack it, and are only slower
                pass
        elif kind == _PUBLISH and len(body) >= 2:
            end = 2 + (body[0] << 8 | body[1])
            on_message(now_ms, bytes(body[2:end]), body[end:])
