"""The packets of MQTT 3.1.1 (OASIS, 2014) that a client at QoS 0 needs. No I/O."""

import struct
from collections.abc import Sequence
from enum import IntEnum

MAX_PACKET_BYTES = 2**20  # a longer one is skipped as it comes, so that it cannot fill the memory
PING = b"\xc0\x00"
SUBSCRIPTION_REFUSED = 0x80
REFUSALS = {  # section 3.2.2.3
    1: "it does not speak MQTT 3.1.1",
    2: "Client identifier not valid",
    3: "Server unavailable",
    4: "Bad user name or password",
    5: "Not authorized",
}

_PROTOCOL = b"\x00\x04MQTT\x04"
_CLEAN_SESSION = 0x02
_RETAINED_WILL = 0x24
_HAS_PASSWORD = 0x40
_HAS_USERNAME = 0x80
_RETAIN = 0x01
_QOS_BITS = 0x06
_SUBSCRIBE_FLAGS = 0x02
_MAX_LENGTH_BYTES = 4


class Kind(IntEnum):
    """The upper half of a packet's first byte."""

    CONNECT = 0x10
    CONNACK = 0x20
    PUBLISH = 0x30
    SUBSCRIBE = 0x80
    SUBACK = 0x90


class Malformed(ValueError):
    """The other side does not speak MQTT."""


def connect(
    client_id: str,
    keepalive_s: int,
    username: str | None,
    password: str | None,
    will: tuple[str, bytes] | None,
) -> bytes:
    flags = _CLEAN_SESSION
    fields = [client_id.encode()]
    if will:
        flags |= _RETAINED_WILL
        fields += [will[0].encode(), will[1]]
    if username is not None:
        flags |= _HAS_USERNAME
        fields.append(username.encode())
    if password is not None:
        flags |= _HAS_PASSWORD
        fields.append(password.encode())
    return _packet(Kind.CONNECT, _PROTOCOL, struct.pack(">BH", flags, keepalive_s), *map(_counted, fields))


def subscribe(topics: Sequence[str]) -> bytes:
    packet_id = b"\x00\x01"
    filters = [_counted(topic.encode()) + b"\x00" for topic in topics]
    return _packet(Kind.SUBSCRIBE | _SUBSCRIBE_FLAGS, packet_id, *filters)


def publish(topic: str, payload: bytes, retain: bool) -> bytes:
    return _packet(Kind.PUBLISH | _RETAIN if retain else Kind.PUBLISH, _counted(topic.encode()), payload)


def published(first_byte: int, body: bytes) -> tuple[str, bytes]:
    """The topic and payload of a PUBLISH."""
    end = 2 + int.from_bytes(body[:2])
    if end > len(body) or first_byte & _QOS_BITS:
        raise Malformed
    return body[2:end].decode(errors="replace"), body[end:]


class Splitter:
    """Cuts a stream into packets."""

    def __init__(self) -> None:
        self._rest = b""
        self._skip_bytes = 0

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """The first byte and the body of each packet that is now whole."""
        stream = self._rest + data
        at = self._skip_bytes
        packets = []
        while body := _find_body(stream, at):
            start, end = body
            if end - start <= MAX_PACKET_BYTES:
                if end > len(stream):
                    break
                packets.append((stream[at], stream[start:end]))
            at = end
        self._skip_bytes = max(0, at - len(stream))
        self._rest = stream[at:]
        return packets


def _find_body(stream: bytes, at: int) -> tuple[int, int] | None:
    """The start and end of the body of the packet at `at`, if its length has come (section 2.2.3)."""
    digits = stream[at + 1 : at + 1 + _MAX_LENGTH_BYTES]
    length = 0
    for place, digit in enumerate(digits):
        length |= (digit & 0x7F) << 7 * place
        if digit < 0x80:
            start = at + 2 + place
            return start, start + length
    if len(digits) == _MAX_LENGTH_BYTES:
        raise Malformed
    return None


def _counted(field: bytes) -> bytes:
    if len(field) >= 2**16:
        raise ValueError("a topic, a username and a password may each have up to 65535 bytes")
    return len(field).to_bytes(2) + field


def _packet(first_byte: int, *parts: bytes) -> bytes:
    header = bytearray([first_byte])
    length = sum(map(len, parts))
    while length >= 0x80:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return b"".join((header, *parts))
