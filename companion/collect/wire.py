"""The node protocol's topics and bytes, as docs/protocol.md gives them."""

import hashlib
import hmac
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from urllib.parse import quote, unquote

from companion.collect.ranges import Ranges
from companion.errors import InputError
from companion.model.node import Site

VERSION = 1
HELLO_TOPIC = "uavc/1/hello"
UP_PREFIX = "uavc/1/up/"
DOWN_PREFIX = "uavc/1/down/"
STATUS_PREFIX = "uavc/1/status/"

MAX_ID_BYTES = 128
MAX_NAME_BYTES = 255
MAX_FILE_BYTES = 2**32 - 1
MAX_CHUNK_BYTES = 8192
MAX_RESULT_BYTES = 8192
MAX_MESSAGE_BYTES = 8704
MAX_ASKED = 4
MAX_ENTRIES = 64
MAX_ACK_RANGES = 255
MAX_COUNTER = 2**32 - 1
NO_ID = bytes(8)  # no link, token or result yet
NO_KEY = b""  # the tag is then only a checksum

_TAG_BYTES = 16
_STORE_FAILING = 1  # the flags of an ack
_RESULT_PENDING = 2
_NO_DEADLINE = 2**32 - 1
_HELLO = struct.Struct(">BB4s8sI")
_HEADER = struct.Struct(">BB8sI")
_BEACON = struct.Struct(">I8s8sBiiiIfIIiQQ8s")
_CHUNK = struct.Struct(">I16sIIB")
_ACK = struct.Struct(">8sIIIQHB")
_ENTRY = struct.Struct(">16sBB")
_RANGE = struct.Struct(">II")
_RESULT = struct.Struct(">8sB")
CHUNK_OVERHEAD_BYTES = _HEADER.size + _CHUNK.size + _TAG_BYTES


class Refused(ValueError):
    """A message to drop. Its one argument names the counter to raise."""


class Kind(IntEnum):
    """A message's second byte."""

    HELLO = 1
    BEACON = 2
    CHUNK = 3
    ACK = 4
    RESULT = 5


class FileState(IntEnum):
    """What the aircraft has of a file."""

    PARTIAL = 0
    COMPLETE = 1
    DAMAGED = 2  # all bytes came, but they are not the file that the id names


class JobStatus(IntEnum):
    """How a job ended."""

    DONE = 0
    FAILED = 1
    TIMED_OUT = 2


@dataclass(frozen=True, slots=True)
class Hello:
    """The aircraft calls any node."""

    run: bytes  # changes when the service restarts
    token: bytes
    time_ms: int


@dataclass(frozen=True, slots=True)
class Claims:
    """What a node says of itself in every beacon."""

    site: Site
    rate_bytes_per_s: float
    compute_s: float = 0.0
    deadline_s: float | None = None
    priority: int = 0


@dataclass(frozen=True, slots=True)
class Beacon:
    """A node says where it is and what it has."""

    seen: int  # the counter of the newest ack that the node took in
    token: bytes
    nonce: bytes
    wants_reply: bool
    claims: Claims
    waiting: int
    credit: int  # as in that ack
    result_id: bytes = NO_ID
    asked: tuple[bytes, ...] = ()


@dataclass(frozen=True, slots=True)
class Chunk:
    """A part of a file."""

    seen: int
    file_id: bytes
    size: int
    offset: int
    name: str  # only at offset 0
    data: bytes


@dataclass(frozen=True, slots=True)
class Entry:
    """The state of one file, within an ack."""

    file_id: bytes
    state: FileState
    ranges: Ranges = ()


@dataclass(frozen=True, slots=True)
class Ack:
    """The aircraft says what is durable, and grants or withholds the air."""

    nonce: bytes
    time_ms: int
    heard: int  # the counter of the newest beacon
    handled: int  # the counter of the newest durable chunk
    credit: int  # how much of `waiting` was made durable on this link
    lease_ms: int
    store_failing: bool = False
    result_pending: bool = False
    entries: tuple[Entry, ...] = ()


@dataclass(frozen=True, slots=True)
class Result:
    """A job's answer."""

    id: bytes
    status: JobStatus
    data: bytes

    @property
    def file_name(self) -> str:
        return f"{self.id.hex()}.{('result', 'failed', 'timed-out')[self.status]}"


Body = Beacon | Chunk | Ack | Result


@dataclass(frozen=True, slots=True)
class Message:
    """A body in its envelope: all but a hello travel so."""

    link: bytes
    counter: int
    body: Body


def check_id(node_id: str) -> None:
    shown = repr(node_id[:40])
    if "\0" in node_id or any("\ud800" <= char <= "\udfff" for char in node_id):
        raise InputError(f"the id {shown} holds a character that is not text; rename it")
    if not 0 < (size := len(node_id.encode())) <= MAX_ID_BYTES:
        raise InputError(f"the id {shown} takes {size} bytes in UTF-8; give one of 1 to {MAX_ID_BYTES}")


def check_claims(node_id: str, claims: Claims) -> None:
    """Refuses what a beacon cannot carry."""
    check_id(node_id)
    if problem := _out_of_range(claims):
        raise InputError(f"node {node_id!r}: {problem}")


def _out_of_range(claims: Claims) -> str | None:
    for name, value, low, high in (
        ("lat", claims.site.lat, -90, 90),
        ("lon", claims.site.lon, -180, 180),
        ("height_m", claims.site.height_m, -10_000, 10_000),
        ("radius_m", claims.site.radius_m, 0, 1_000_000),
        ("rate_bytes_per_s", claims.rate_bytes_per_s, 1, 1_000_000_000),
        ("compute_s", claims.compute_s, 0, 4_000_000),
        ("deadline_s", claims.deadline_s or 0, 0, 4_000_000),
        ("priority", claims.priority, -(2**31), 2**31 - 1),
    ):
        if not low <= value <= high:
            return f"{name} is {value}; give a value from {low} to {high}"
    return None


def topic(prefix: str, name: str) -> str:
    return prefix + quote(name, safe="")


def id_in(prefix: str, full_topic: str) -> str:
    """The inverse of `topic`. Each id has only one spelling."""
    if len(full_topic) <= len(prefix) + 3 * MAX_ID_BYTES:
        node_id = unquote(full_topic[len(prefix) :])
        fits = 0 < len(node_id.encode()) <= MAX_ID_BYTES and "\0" not in node_id
        if fits and topic(prefix, node_id) == full_topic:
            return node_id
    raise Refused("malformed")


class FileHash:
    """Makes a file's id from its name and content."""

    def __init__(self, name: str) -> None:
        self._hash = hashlib.sha256(_counted(name))
        self.size = 0

    def update(self, data: bytes) -> None:
        self._hash.update(data)
        self.size += len(data)

    @property
    def file_id(self) -> bytes:
        return self._hash.digest()[:16]


def encode_hello(hello: Hello) -> bytes:
    return _HELLO.pack(VERSION, Kind.HELLO, hello.run, hello.token, hello.time_ms)


def decode_hello(payload: bytes) -> Hello:
    if len(payload) != _HELLO.size or payload[:2] != bytes([VERSION, Kind.HELLO]):
        raise Refused("malformed")
    return Hello(*_HELLO.unpack(payload)[2:])


def encode(node_id: str, key: bytes, message: Message) -> bytes:
    kind, body = _encode_body(message.body)
    signed = _HEADER.pack(VERSION, kind, message.link, message.counter) + body
    return signed + _tag(node_id, key, signed)


def decode(node_id: str, key: bytes, payload: bytes) -> Message:
    """Raises only `Refused`. The body is not looked at before the tag is checked."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Refused("oversized")
    if len(payload) < _HEADER.size + _TAG_BYTES:
        raise Refused("malformed")
    version, kind, link, counter = _HEADER.unpack_from(payload)
    if version != VERSION:
        raise Refused("other_version")
    signed = payload[:-_TAG_BYTES]
    if not hmac.compare_digest(payload[-_TAG_BYTES:], _tag(node_id, key, signed)):
        raise Refused("bad_tag")
    try:
        return Message(link, counter, _DECODERS[kind](signed[_HEADER.size :]))
    except (KeyError, ValueError, struct.error):
        raise Refused("malformed") from None


def _counted(text: str) -> bytes:
    encoded = text.encode()
    return bytes([len(encoded)]) + encoded


def _tag(node_id: str, key: bytes, signed: bytes) -> bytes:
    return hmac.digest(key, _counted(node_id) + signed, "sha256")[:_TAG_BYTES]


def _encode_body(body: Body) -> tuple[Kind, bytes]:
    if isinstance(body, Beacon):
        return Kind.BEACON, _encode_beacon(body)
    if isinstance(body, Chunk):
        name = body.name.encode()
        fixed = _CHUNK.pack(body.seen, body.file_id, body.size, body.offset, len(name))
        return Kind.CHUNK, fixed + name + body.data
    if isinstance(body, Result):
        return Kind.RESULT, _RESULT.pack(body.id, body.status) + body.data
    flags = (_STORE_FAILING if body.store_failing else 0) | (_RESULT_PENDING if body.result_pending else 0)
    parts = [_ACK.pack(body.nonce, body.time_ms, body.heard, body.handled, body.credit, body.lease_ms, flags)]
    for entry in body.entries:
        parts.append(_ENTRY.pack(entry.file_id, entry.state, len(entry.ranges)))
        parts += (_RANGE.pack(*span) for span in entry.ranges)
    return Kind.ACK, b"".join(parts)


def _encode_beacon(beacon: Beacon) -> bytes:
    claims = beacon.claims
    site = claims.site
    return _BEACON.pack(
        beacon.seen,
        beacon.token,
        beacon.nonce,
        beacon.wants_reply,
        round(site.lat * 1e7),
        round(site.lon * 1e7),
        round(site.height_m * 1e3),
        round(site.radius_m * 1e3),
        claims.rate_bytes_per_s,
        math.ceil(round(claims.compute_s * 1e3, 6)),  # a short job is still a job
        _NO_DEADLINE if claims.deadline_s is None else round(claims.deadline_s * 1e3),
        claims.priority,
        beacon.waiting,
        beacon.credit,
        beacon.result_id,
    ) + b"".join(beacon.asked)


def _decode_beacon(body: bytes) -> Beacon:
    seen, token, nonce, flags, lat, lon, height, radius, *rest = _BEACON.unpack_from(body)
    rate, compute_ms, deadline_ms, priority, waiting, credit, result_id = rest
    site = Site(lat / 1e7, lon / 1e7, radius / 1e3, height / 1e3)
    deadline_s = None if deadline_ms == _NO_DEADLINE else deadline_ms / 1e3
    claims = Claims(site, rate, compute_ms / 1e3, deadline_s, priority)
    asked = tuple(file_id for (file_id,) in struct.iter_unpack("16s", body[_BEACON.size :]))
    if _out_of_range(claims) or len(asked) > MAX_ASKED:
        raise ValueError
    return Beacon(seen, token, nonce, bool(flags & 1), claims, waiting, credit, result_id, asked)


def _decode_chunk(body: bytes) -> Chunk:
    seen, file_id, size, offset, name_bytes = _CHUNK.unpack_from(body)
    start = _CHUNK.size + name_bytes
    name = body[_CHUNK.size : start].decode()
    data = body[start:]
    named = start <= len(body) and bool(name) == (offset == 0) and "\0" not in name
    if not named or len(data) > MAX_CHUNK_BYTES or offset + len(data) > size or (size and not data):
        raise ValueError
    return Chunk(seen, file_id, size, offset, name, data)


def _decode_ack(body: bytes) -> Ack:
    nonce, time_ms, heard, handled, credit, lease_ms, flags = _ACK.unpack_from(body)
    entries = []
    at = _ACK.size
    while at < len(body):
        file_id, state, count = _ENTRY.unpack_from(body, at)
        edges = struct.unpack_from(f">{2 * count}I", body, at + _ENTRY.size)
        if any(low >= high for low, high in pairwise(edges)):
            raise ValueError
        entries.append(Entry(file_id, FileState(state), tuple(zip(edges[::2], edges[1::2], strict=True))))
        at += _ENTRY.size + count * _RANGE.size
    failing = bool(flags & _STORE_FAILING)
    pending = bool(flags & _RESULT_PENDING)
    return Ack(nonce, time_ms, heard, handled, credit, lease_ms, failing, pending, tuple(entries))


def _decode_result(body: bytes) -> Result:
    result_id, status = _RESULT.unpack_from(body)
    return Result(result_id, JobStatus(status), body[_RESULT.size :])


_DECODERS: dict[int, Callable[[bytes], Body]] = {
    Kind.BEACON: _decode_beacon,
    Kind.CHUNK: _decode_chunk,
    Kind.ACK: _decode_ack,
    Kind.RESULT: _decode_result,
}
