"""Messages for the operator, paced so that they never crowd a telemetry radio."""

from enum import IntEnum

from hw.autopilot.clock import BootClock, Every
from hw.autopilot.wire import Counters, Send, mavlink

_CHUNK_BYTES = 50
_MAX_BYTES = 199
_MAX_WAITING = 16
_BURST = 4
_REFILL_S = 1.0


class Severity(IntEnum):
    """MAVLink's MAV_SEVERITY: the lower, the graver."""

    CRITICAL = 2
    ERROR = 3
    WARNING = 4
    NOTICE = 5
    INFO = 6


class TextQueue:
    """The gravest text goes first, and the least grave is dropped when too many wait."""

    def __init__(self, send: Send, clock: BootClock, counters: Counters) -> None:
        self._send = send
        self._counters = counters
        self._waiting: list[tuple[int, bytes]] = []
        self._refill = Every(_REFILL_S, clock)
        self._allowance = _BURST
        self._chunked_id = 0

    def add(self, text: str, severity: int) -> None:
        line = " ".join(text.replace("\0", " ").split()).encode("ascii", "replace")[:_MAX_BYTES]
        if not line or (severity, line) in self._waiting:
            return
        self._waiting.append((severity, line))
        self._waiting.sort(key=lambda entry: entry[0])
        if len(self._waiting) > _MAX_WAITING:
            self._waiting.pop()
            self._counters.texts_dropped += 1

    def work(self) -> None:
        if self._refill.due():
            self._allowance = min(self._allowance + 1, _BURST)
        while self._waiting and self._allowance:
            self._allowance -= 1
            self._transmit(*self._waiting.pop(0))

    def _transmit(self, severity: int, line: bytes) -> None:
        if len(line) <= _CHUNK_BYTES:
            self._send(mavlink.MAVLink_statustext_message(severity, line))
            return
        self._chunked_id = self._chunked_id % 65535 + 1
        for index, at in enumerate(range(0, len(line) + 1, _CHUNK_BYTES)):  # a short chunk marks the end
            chunk = line[at : at + _CHUNK_BYTES]
            self._send(mavlink.MAVLink_statustext_message(severity, chunk, self._chunked_id, index))
