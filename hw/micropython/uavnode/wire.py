"""The node's half of the protocol's bytes (docs/protocol.md), built in place to spare the heap."""

import hashlib
import struct

HELLO_TOPIC = b"uavc/1/hello"
NO_ID = bytes(8)
NO_DEADLINE = 0xFFFFFFFF
HEADER_BYTES = 14
TAG_BYTES = 16
MAX_ACK_BYTES = 3253
MAX_RESULT_BYTES = 8231
BEACON = 2
CHUNK = 3
ACK = 4
RESULT = 5
PARTIAL = 0
COMPLETE = 1

_SHA256_BLOCK_BYTES = 64
_PLAIN = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~"


class Claims:
    """What a node says of itself."""

    def __init__(self, lat_e7: int, lon_e7: int, radius_mm: int, rate_bytes_per_s: float) -> None:
        self.lat_e7 = lat_e7
        self.lon_e7 = lon_e7
        self.radius_mm = radius_mm
        self.rate_bytes_per_s = rate_bytes_per_s
        self.height_mm = 0
        self.compute_ms = 0
        self.deadline_ms = NO_DEADLINE
        self.priority = 0


class Signer:
    """HMAC-SHA-256 (RFC 2104) over a node's id and a message. MicroPython has no hmac module."""

    def __init__(self, key: bytes, node_id: str = "") -> None:
        key += bytes(_SHA256_BLOCK_BYTES - len(key))
        self._inner = bytes(byte ^ 0x36 for byte in key) + counted(node_id)
        self._outer = bytes(byte ^ 0x5C for byte in key)

    def tag(self, signed: bytes | memoryview, size: int = TAG_BYTES) -> bytes:
        inner = hashlib.sha256(self._inner)
        inner.update(signed)
        return hashlib.sha256(self._outer + inner.digest()).digest()[:size]

    def matches(self, signed: bytes | memoryview, tag: bytes | memoryview) -> bool:
        """It takes the same time wherever the tags differ."""
        difference = 0
        for index, byte in enumerate(self.tag(signed, len(tag))):
            difference |= byte ^ tag[index]
        return difference == 0


def counted(text: str) -> bytes:
    encoded = text.encode()
    return bytes([len(encoded)]) + encoded


def topic(direction: str, node_id: str) -> bytes:
    escaped = "".join(chr(byte) if bytes([byte]) in _PLAIN else f"%{byte:02X}" for byte in node_id.encode())
    return f"uavc/1/{direction}/{escaped}".encode()


def read_hello(message: memoryview) -> tuple[bytes, bytes] | None:
    """The run and the token."""
    if len(message) != 18 or message[0] != 1 or message[1] != 1:
        return None
    return bytes(message[2:6]), bytes(message[6:14])


def put_beacon(out: memoryview, start: tuple[int, bytes, bytes, int], claims: Claims, rest: bytes) -> int:
    """`start` is seen, token, nonce and flags, and `rest` all from `waiting` on. Returns the body's end."""
    place = (claims.lat_e7, claims.lon_e7, claims.height_mm, claims.radius_mm)
    demand = (claims.rate_bytes_per_s, claims.compute_ms, claims.deadline_ms, claims.priority)
    body = struct.pack(">I8s8sBiiiIfIIi", *(start + place + demand)) + rest
    out[HEADER_BYTES : HEADER_BYTES + len(body)] = body
    return HEADER_BYTES + len(body)


def put_chunk(out: memoryview, seen: int, file_id: bytes, size: int, offset: int, name: str) -> int:
    """Returns where the data goes."""
    body = struct.pack(">I16sII", seen, file_id, size, offset) + counted("" if offset else name)
    out[HEADER_BYTES : HEADER_BYTES + len(body)] = body
    return HEADER_BYTES + len(body)


def seal(out: memoryview, end: int, signer: Signer, kind: int, link: bytes, counter: int) -> int:
    """Puts the header before a body and the tag behind it. Returns the message's length."""
    struct.pack_into(">BB8sI", out, 0, 1, kind, link, counter)
    out[end : end + TAG_BYTES] = signer.tag(out[:end])
    return end + TAG_BYTES


def unseal(message: memoryview, signer: Signer) -> tuple[int, bytes, int, memoryview] | None:
    """Kind, link, counter and body, if the tag is right."""
    end = len(message) - TAG_BYTES
    if end < HEADER_BYTES or message[0] != 1 or not signer.matches(message[:end], message[end:]):
        return None
    kind, link, counter = struct.unpack_from(">B8sI", message, 1)
    return kind, link, counter, message[HEADER_BYTES:end]


class Ack:
    """An ack's fields. Its entries are read one at a time, since there may be 3 kB of them."""

    def __init__(self, body: memoryview) -> None:
        self.nonce = bytes(body[:8])
        self.heard, self.handled, self.credit, self.lease_ms, flags = struct.unpack_from(">IIQHB", body, 12)
        self.store_failing = bool(flags & 1)
        self.result_pending = bool(flags & 2)
        self._rest = body[31:]

    def next_entry(self) -> tuple[bytes, int, tuple[int, ...]] | None:
        """A file id, its state, and its durable ranges as start, end, start, end, ..."""
        if not len(self._rest):
            return None
        file_id, state, count = struct.unpack_from(">16sBB", self._rest)
        edges = struct.unpack_from(f">{2 * count}I", self._rest, 18)
        self._rest = self._rest[18 + 8 * count :]
        return file_id, state, edges
