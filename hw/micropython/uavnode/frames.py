"""The control radio's frames, as docs/control-radio.md gives them."""

import struct

from .wire import NO_DEADLINE, Claims, Signer

CALL = 0x11  # the version, then the kind
ANSWER = 0x12
MAX_ORDERS = 4
MAX_CALL_BYTES = 44
ANSWER_BYTES = 48
SLOT_UNIT_MS = 10
WAKE = b"wake"
DONE = b"done"

_SYNC = 0xA7
_FRAMING_BYTES = 4
_TAG_BYTES = 8
_CALL = ">BIiiBBB"
_CALL_BYTES = 16
_ANSWER = ">B4s4siihHIIHHHb"
_NO_DEADLINE_S = 0xFFFF


class Call:
    """The aircraft's broadcast. Answers follow it in `slots` slots; `orders` reply to earlier ones."""

    def __init__(
        self, number: int, lat_e7: int, lon_e7: int, speed_mps: int, slots: int, slot_ms: int
    ) -> None:
        self.number = number
        self.lat_e7 = lat_e7
        self.lon_e7 = lon_e7
        self.speed_mps = speed_mps
        self.slots = slots
        self.slot_ms = slot_ms
        self.orders: list[bytes] = []


class Answer:
    """A sleeping node's short beacon. `start_ms` runs from its being woken until it has joined."""

    def __init__(self, nonce: bytes, claims: Claims, waiting: int, start_ms: int) -> None:
        self.nonce = nonce
        self.claims = claims
        self.waiting = waiting
        self.start_ms = start_ms


class Deframer:
    """Finds frames in a serial stream, which may hold noise and pieces of frames."""

    def __init__(self) -> None:
        self.damaged = 0
        self._held = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The bodies that are now whole. A frame cut short never holds up the one behind it."""
        held = self._held + data
        bodies = []
        keep_from = len(held)
        at = held.find(bytes([_SYNC]))
        while at >= 0:
            size = (held[at + 1] if at + 1 < len(held) else 1) + _FRAMING_BYTES
            following = at + 1
            if _FRAMING_BYTES < size <= ANSWER_BYTES:
                if at + size > len(held):
                    keep_from = min(keep_from, at)
                elif _crc(held[at + 1 : at + size]) == 0:
                    bodies.append(held[at + 2 : at + size - 2])
                    following = at + size
                    keep_from = len(held)
                elif at + size > len(self._held):
                    self.damaged += 1
            at = held.find(bytes([_SYNC]), following)
        self._held = held[keep_from:]
        return bodies


def handle(signer: Signer) -> bytes:
    """Stands for a node's id, which may have 128 bytes."""
    return signer.tag(b"handle", 4)


def order(signer: Signer, verb: bytes, nonce: bytes) -> bytes:
    """Only the aircraft can make it, and it is good only for the answer that held this nonce."""
    return signer.tag(verb + nonce, 4)


def encode_call(call: Call, signer: Signer) -> bytes:
    fields = (call.number, call.lat_e7, call.lon_e7, call.speed_mps, call.slots, call.slot_ms // SLOT_UNIT_MS)
    signed = struct.pack(_CALL, CALL, *fields) + b"".join(call.orders)
    return _frame(signed + signer.tag(signed, _TAG_BYTES))


def decode_call(body: bytes, signer: Signer) -> Call | None:
    end = len(body) - _TAG_BYTES
    if end < _CALL_BYTES or body[0] != CALL or not signer.matches(body[:end], body[end:]):
        return None
    _, number, lat_e7, lon_e7, speed_mps, slots, slot_units = struct.unpack_from(_CALL, body)
    call = Call(number, lat_e7, lon_e7, speed_mps, max(slots, 1), slot_units * SLOT_UNIT_MS)
    call.orders = [body[at : at + 4] for at in range(_CALL_BYTES, end, 4)]
    return call


def encode_answer(answer: Answer, signer: Signer, call_number: int) -> bytes:
    """What does not fit a field is cut down to it. The beacon over Wi-Fi has it all exactly."""
    claims = answer.claims
    signed = struct.pack(
        _ANSWER,
        ANSWER,
        handle(signer),
        answer.nonce,
        claims.lat_e7,
        claims.lon_e7,
        max(-0x8000, min(claims.height_mm // 100, 0x7FFF)),
        min(claims.radius_mm // 100, 0xFFFF),
        int(claims.rate_bytes_per_s),
        min(answer.waiting, 0xFFFFFFFF),
        min(-(-answer.start_ms // 100), 0xFFFF),
        min(-(-claims.compute_ms // 100), 0xFFFF),
        min(claims.deadline_ms // 1000, _NO_DEADLINE_S),
        max(-128, min(claims.priority, 127)),
    )
    return _frame(signed + signer.tag(signed + struct.pack(">I", call_number), _TAG_BYTES))


def answer_handle(body: bytes) -> bytes | None:
    """None if it is no answer."""
    return body[1:5] if len(body) == ANSWER_BYTES - _FRAMING_BYTES and body[0] == ANSWER else None


def decode_answer(body: bytes, signer: Signer, call_number: int) -> Answer | None:
    """None unless it is this node's answer to this call."""
    signed = body[:-_TAG_BYTES]
    if not signer.matches(signed + struct.pack(">I", call_number), body[-_TAG_BYTES:]):
        return None
    fields = struct.unpack(_ANSWER, signed)
    nonce, lat_e7, lon_e7, height_dm, radius_dm, rate, waiting, start_ds, compute_ds = fields[2:11]
    deadline_s, priority = fields[11:]
    claims = Claims(lat_e7, lon_e7, 100 * radius_dm, rate)
    claims.height_mm = 100 * height_dm
    claims.compute_ms = 100 * compute_ds
    claims.deadline_ms = NO_DEADLINE if deadline_s == _NO_DEADLINE_S else 1000 * deadline_s
    claims.priority = priority
    return Answer(nonce, claims, waiting, 100 * start_ds)


def _frame(body: bytes) -> bytes:
    checked = bytes([len(body)]) + body
    return bytes([_SYNC]) + checked + struct.pack(">H", _crc(checked))


def _crc(data: bytes) -> int:
    """CRC-16/CCITT-FALSE. Over data with its own checksum behind it, it is 0."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1) ^ 0x11021 if crc & 0x8000 else crc << 1
    return crc
