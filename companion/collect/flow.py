"""Flow control: how large a node's chunks are, and how many bytes it keeps in flight. No I/O and no clock.

Both follow the delivery rate, sampled as in BBR (Cardwell et al., "BBR: Congestion-Based Congestion
Control", 2016): the bytes answered while a chunk was in flight, over the time that this took.

    rate   = max(sample, rate · exp(-Δt / _RATE_MEMORY_S))
    chunk  = rate · _CHUNK_AIR_S
    window = rate · (_QUEUE_S + 2 · least round trip)

A node that its window holds back measures window / round trip, so the window doubles each
round trip until the link is full. The claimed rate only bounds the first guess.
"""

import math
from dataclasses import dataclass

from companion.collect import wire

_CHUNK_AIR_S = 0.2  # short enough for a quick hand-over and frequent reports
_SMALLEST_CHUNK_BYTES = 64
_SMALL_CHUNK_BYTES = 256  # below this, the headers of MQTT and TCP would take most of the air
_QUEUE_S = 0.5  # rides out an ack that TCP has to repeat; more would only overflow the queues on the way
_RATE_MEMORY_S = 0.5
_MIN_WINDOW_CHUNKS = 3
# A link opens at the edge of its range, where it carries a small share of the claim.
_FIRST_RATE_BYTES_PER_S = 2000.0
_FIRST_WINDOW_BYTES = 2048
# The first bytes may pass at once, into a buffer or a shaper's allowance. So trust grows with volume.
_CHUNKS_PER_TRUSTED = 12
_MIN_SAMPLE_S = 1e-3


def chunk_bytes_for(rate_bytes_per_s: float, claimed_bytes_per_s: float) -> int:
    """Only a node that says it is very slow sends very small chunks."""
    least = min(_SMALL_CHUNK_BYTES, max(_SMALLEST_CHUNK_BYTES, claimed_bytes_per_s * _CHUNK_AIR_S))
    return round(min(wire.MAX_CHUNK_BYTES, max(least, rate_bytes_per_s * _CHUNK_AIR_S)))


@dataclass(frozen=True, slots=True)
class Departure:
    """How things stood when a chunk was sent."""

    sent_s: float
    answered_bytes: int
    answered_s: float


class Flow:
    """The estimate for one connection. Call `restart` for the next, which may be at another distance."""

    def __init__(self, claimed_bytes_per_s: float) -> None:
        self._claimed_bytes_per_s = claimed_bytes_per_s
        self._answered_bytes = 0
        self._answered_s = -math.inf
        self.restart()

    def restart(self) -> None:
        self._rate_bytes_per_s = min(self._claimed_bytes_per_s, _FIRST_RATE_BYTES_PER_S)
        self._least_round_trip_s = math.inf
        self._trusted_bytes: float = _FIRST_WINDOW_BYTES
        self.chunk_bytes = chunk_bytes_for(self._rate_bytes_per_s, self._claimed_bytes_per_s)
        self.window_bytes: float = _FIRST_WINDOW_BYTES

    def depart(self, now_s: float, idle: bool) -> Departure:
        """`idle` means that nothing is in flight: the time since the last answer was not the link's."""
        if idle:
            self._answered_s = now_s
        return Departure(now_s, self._answered_bytes, self._answered_s)

    def answer(self, now_s: float, answered_bytes: int, newest: Departure) -> None:
        """An ack has settled this many bytes, up to the chunk that left at `newest`."""
        remembered = self._rate_bytes_per_s * math.exp((self._answered_s - now_s) / _RATE_MEMORY_S)
        self._answered_bytes += answered_bytes
        self._answered_s = now_s
        sample_s = max(now_s - newest.answered_s, _MIN_SAMPLE_S)
        sample = (self._answered_bytes - newest.answered_bytes) / sample_s
        self._rate_bytes_per_s = max(sample, remembered)
        self._least_round_trip_s = min(self._least_round_trip_s, now_s - newest.sent_s)
        self._trusted_bytes += answered_bytes

        trusted_bytes_per_s = self._trusted_bytes / _CHUNKS_PER_TRUSTED / _CHUNK_AIR_S
        self.chunk_bytes = chunk_bytes_for(
            min(self._rate_bytes_per_s, trusted_bytes_per_s), self._claimed_bytes_per_s
        )
        horizon_s = _QUEUE_S + 2 * self._least_round_trip_s
        wanted_bytes = min(self._rate_bytes_per_s * horizon_s, self._trusted_bytes)
        self.window_bytes = max(wanted_bytes, _MIN_WINDOW_CHUNKS * self.chunk_bytes)
