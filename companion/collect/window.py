"""A node's send window: which bytes go next, with selective repeat. No I/O and no clock."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from companion.collect import ranges, wire
from companion.collect.ranges import Ranges

_CHUNK_AIR_S = 0.2  # short enough for a quick hand-over, long enough to keep messages few
_MIN_CHUNK_BYTES = 64
_WINDOW_S = 2.0
_MAX_IN_FLIGHT = 512
_MAX_WAIT_S = 1.0


def chunk_bytes_for(rate_bytes_per_s: float) -> int:
    return max(_MIN_CHUNK_BYTES, min(wire.MAX_CHUNK_BYTES, round(rate_bytes_per_s * _CHUNK_AIR_S)))


def air_bytes(message: bytes, rate_bytes_per_s: float) -> float:
    """What a message takes of a rate. A rate counts file bytes in full chunks, so short ones cost extra."""
    full = chunk_bytes_for(rate_bytes_per_s)
    return len(message) * full / (full + wire.CHUNK_OVERHEAD_BYTES)


@dataclass(frozen=True, slots=True)
class Offer:
    file_id: bytes
    name: str
    size: int


@dataclass(slots=True)
class _File:
    """An empty file counts as one byte, so that it too is waited for and sent."""

    offer: Offer
    durable: Ranges = ()
    covered: Ranges = ()  # durable or in flight

    @property
    def weight(self) -> int:
        return max(self.offer.size, 1)


@dataclass(frozen=True, slots=True)
class Piece:
    offer: Offer
    start: int
    end: int


class Window:
    def __init__(self, rate_bytes_per_s: float) -> None:
        self.waiting = 0
        self._rate_bytes_per_s = rate_bytes_per_s
        self._chunk_bytes = chunk_bytes_for(rate_bytes_per_s)
        self._limit_bytes = max(rate_bytes_per_s * _WINDOW_S, 4 * self._chunk_bytes)
        self._files: dict[bytes, _File] = {}
        self._in_flight: dict[int, tuple[Piece, float]] = {}  # by counter, with when it left the air
        self._in_flight_bytes = 0
        self._round_trip_s = 0.2

    @property
    def in_flight(self) -> bool:
        return bool(self._in_flight)

    def first_ids(self) -> tuple[bytes, ...]:
        return tuple(islice(self._files, wire.MAX_ASKED))

    def offer(self, offers: Iterable[Offer]) -> None:
        """Makes these the files to send. Those already known keep their place and progress."""
        wanted = {offer.file_id: offer for offer in offers}
        for file_id in self._files.keys() - wanted.keys():
            self.remove(file_id)
        for file_id, offer in wanted.items():
            if file_id not in self._files:
                self._files[file_id] = _File(offer)
                self.waiting += self._files[file_id].weight

    def remove(self, file_id: bytes) -> Offer | None:
        if (file := self._files.pop(file_id, None)) is None:
            return None
        self.waiting -= file.weight - ranges.total(file.durable)
        self._land([c for c, (piece, _) in self._in_flight.items() if piece.offer.file_id == file_id])
        return file.offer

    def next_piece(self, now_s: float, counter: int) -> Piece | None:
        """Takes the piece to send under `counter`: the first gap, else the oldest overdue one."""
        piece = self._first_gap() or self._overdue(now_s)
        if piece:
            file = self._files[piece.offer.file_id]
            file.covered = ranges.add(file.covered, piece.start, piece.end)
            self._in_flight[counter] = piece, now_s + (piece.end - piece.start) / self._rate_bytes_per_s
            self._in_flight_bytes += piece.end - piece.start
        return piece

    def acknowledge(self, now_s: float, handled: int, partial: Iterable[wire.Entry]) -> None:
        """The aircraft's ranges replace ours. What was sent up to `handled` and is not in them was lost."""
        if handled in self._in_flight:
            sample_s = max(0.0, now_s - self._in_flight[handled][1])
            self._round_trip_s += (sample_s - self._round_trip_s) / 4
        touched = self._land([counter for counter in self._in_flight if counter <= handled])
        for entry in partial:
            file = self._files.get(entry.file_id)
            if file and (not entry.ranges or entry.ranges[-1][1] <= file.offer.size):
                self.waiting += ranges.total(file.durable) - ranges.total(entry.ranges)
                file.durable = entry.ranges
                touched.add(entry.file_id)
        for file_id in touched:
            self._files[file_id].covered = self._files[file_id].durable
        for piece, _ in self._in_flight.values():
            if piece.offer.file_id in touched:
                file = self._files[piece.offer.file_id]
                file.covered = ranges.add(file.covered, piece.start, piece.end)

    def _land(self, counters: list[int]) -> set[bytes]:
        pieces = [self._in_flight.pop(counter)[0] for counter in counters]
        self._in_flight_bytes -= sum(piece.end - piece.start for piece in pieces)
        return {piece.offer.file_id for piece in pieces}

    def _first_gap(self) -> Piece | None:
        if self._in_flight_bytes >= self._limit_bytes or len(self._in_flight) >= _MAX_IN_FLIGHT:
            return None
        for file in islice(self._files.values(), wire.MAX_ENTRIES):
            if gaps := ranges.gaps(file.covered, 0, file.weight):
                start, end = gaps[0]
                return Piece(file.offer, start, min(end, start + self._chunk_bytes))
        return None

    def _overdue(self, now_s: float) -> Piece | None:
        """Nothing follows the last chunks to show their loss, and the air is idle: so repeat them soon."""
        for counter, (piece, left_s) in islice(self._in_flight.items(), 1):
            if now_s - left_s >= min(1.25 * self._round_trip_s + 0.1, _MAX_WAIT_S):
                self._land([counter])
                return piece
        return None
