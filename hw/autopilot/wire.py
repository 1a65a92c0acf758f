"""MAVLink frames: finding them among bytes, checking them, and making them."""

import hashlib
import hmac
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega

mavlink: Any = ardupilotmega
Message = Any  # one of pymavlink's message classes
Send = Callable[[Message], None]

AUTOPILOT_COMPONENT = 1
OWN_COMPONENT = 191  # MAV_COMP_ID_ONBOARD_COMPUTER

_V2 = 0xFD
_START = re.compile(b"[\xfd\xfe]")
_SIGNED_FLAG = 1
_SIGNATURE_BYTES = 13
_MAX_MESSAGE_ID = 65535  # none above is in use


@dataclass
class Counters:
    """What the link has carried, and what has gone wrong on it."""

    frames_in: int = 0
    frames_out: int = 0
    frames_unsent: int = 0  # the connection was closed or full
    garbage_bytes: int = 0
    bad_signatures: int = 0  # missing, wrong or replayed
    other_vehicle_heartbeats: int = 0
    fixes_skipped: int = 0  # a newer one was already waiting
    connections: int = 0
    rate_requests: int = 0
    command_retries: int = 0
    mission_downloads: int = 0
    texts_dropped: int = 0


class Frame(NamedTuple):
    """One MAVLink packet with its header read, and its payload not yet decoded."""

    raw: bytes
    system: int
    component: int
    message_id: int
    signed: bool


class Framer:
    """Cuts a byte stream into frames. A false start costs one byte, never the frames behind it."""

    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self._rest = b""

    def split(self, data: bytes) -> Iterator[Frame]:
        data = self._rest + data
        done = at = 0
        while start := _START.search(data, at):
            at = start.start()
            frame = self._frame_at(data, at)
            if frame is None:
                break
            if frame is False:
                at += 1
                continue
            self._counters.garbage_bytes += at - done
            done = at = at + len(frame.raw)
            yield frame
        else:
            at = len(data)
        self._counters.garbage_bytes += at - done
        self._rest = data[at:]

    def _frame_at(self, data: bytes, at: int) -> Frame | Literal[False] | None:
        """False if no frame starts here; None if that takes more bytes to tell."""
        head = data[at : at + (10 if data[at] == _V2 else 6)]
        if len(head) == 10:
            flags = head[2]
            source = (head[5], head[6])
            message_id = int.from_bytes(head[7:], "little")
        elif len(head) == 6 and head[0] != _V2:
            flags = 0
            source = (head[3], head[4])
            message_id = head[5]
        else:
            return None
        kind = mavlink.mavlink_map.get(message_id)
        if flags & ~_SIGNED_FLAG or (kind is None and (head[0] != _V2 or message_id > _MAX_MESSAGE_ID)):
            return False
        crc_at = at + len(head) + head[1]
        end = crc_at + 2 + (_SIGNATURE_BYTES if flags else 0)
        if end > len(data):
            return None
        # The checksum ends with a byte that depends on the kind. For one newer than our dialect, any may do.
        last_bytes = range(256) if kind is None else (kind.crc_extra,)
        checked = data[at + 1 : crc_at]
        crc = int.from_bytes(data[crc_at : crc_at + 2], "little")
        if all(mavlink.x25crc(checked + bytes([last])).crc != crc for last in last_bytes):
            return False
        return Frame(data[at:end], *source, message_id, bool(flags))


class Codec:
    """Encodes and decodes; with a key, it signs what it encodes and tells which frames are authentic.

    Signature timestamps follow the autopilot's own and never the local clock, which on a Pi may be years
    out: too early is rejected, and too late would lock the ground station out.
    """

    def __init__(self, key: bytes | None) -> None:
        self._key = key
        self._decoder = mavlink.MAVLink(None)
        self._encoder = mavlink.MAVLink(None, srcComponent=OWN_COMPONENT)
        self._encoder.signing.secret_key = key
        self._encoder.signing.sign_outgoing = key is not None
        self._stamps: dict[tuple[int, int, int], int] = {}  # only holders of the key can add to it

    def encode(self, message: Message, system: int) -> bytes:
        self._encoder.srcSystem = system
        raw: bytes = message.pack(self._encoder)
        self._encoder.seq = (self._encoder.seq + 1) % 256
        return raw

    def decode(self, frame: Frame) -> Message:
        return self._decoder.decode(bytearray(frame.raw))

    def is_authentic(self, frame: Frame) -> bool:
        if self._key is None:
            return True
        raw = frame.raw
        signature = hashlib.sha256(self._key + raw[:-6]).digest()[:6]
        if not (frame.signed and hmac.compare_digest(signature, raw[-6:])):
            return False
        stream = (frame.system, frame.component, raw[-13])
        stamp = int.from_bytes(raw[-12:-6], "little")
        if stamp <= self._stamps.get(stream, -1):
            return False
        self._stamps[stream] = stamp
        if frame.component == AUTOPILOT_COMPONENT:
            self._encoder.signing.timestamp = max(self._encoder.signing.timestamp, stamp + 1)
        return True


def command_message(system: int, command: int, *params: float, attempt: int = 0) -> Message:
    """A COMMAND_LONG for the autopilot; `params` start at param1."""
    named = {f"param{n + 1}": params[n] if n < len(params) else 0.0 for n in range(7)}
    return mavlink.MAVLink_command_long_message(
        target_system=system,
        target_component=AUTOPILOT_COMPONENT,
        command=command,
        confirmation=attempt,
        **named,
    )


def is_for_us(message: Message, system: int) -> bool:
    """On a shared port the autopilot's answers to the ground station pass by too."""
    return message.target_system in (0, system) and message.target_component in (0, OWN_COMPONENT)
