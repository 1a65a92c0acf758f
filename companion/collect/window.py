"""A node's send window: which bytes go next, with selective repeat. No I/O and no clock.

Nothing is repeated on a timer. TCP delivers late rather than never, so a repeat would only queue behind
the chunk that it repeats. A chunk is lost when the aircraft has handled a later message without it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice, takewhile

from companion.collect import ranges, wire
from companion.collect.flow import Departure, Flow
from companion.collect.ranges import Ranges

_MAX_IN_FLIGHT = 512  # what the aircraft queues for one node


@dataclass(frozen=True, slots=True)
class Offer:
    """A file that a node wants to hand over."""

    file_id: bytes
    name: str
    size: int


@dataclass(slots=True)
class _File:
    """An empty file counts as one byte, so that it too is waited for and sent."""

    offer: Offer
    durable: Ranges = ()
    unsent: Ranges = ()  # neither durable nor in flight

    @property
    def weight(self) -> int:
        return max(self.offer.size, 1)


@dataclass(frozen=True, slots=True)
class Piece:
    """The part of a file that one chunk carries."""

    offer: Offer
    start: int
    end: int
    departure: Departure


class Window:
    """The files still to send, in order, and the chunks in flight."""

    def __init__(self, flow: Flow) -> None:
        self.waiting = 0
        self._flow = flow
        self._files: dict[bytes, _File] = {}
        self._in_flight: dict[int, Piece] = {}  # by counter, oldest first
        self._in_flight_bytes = 0

    @property
    def in_flight(self) -> bool:
        return bool(self._in_flight)

    @property
    def all_sent(self) -> bool:
        """Of the files that may be sent at present."""
        return self._next_file() is None

    def first_ids(self) -> tuple[bytes, ...]:
        return tuple(islice(self._files, wire.MAX_ASKED))

    def offer(self, offers: Iterable[Offer]) -> None:
        """Makes these the files to send. Those already known keep their place and progress."""
        wanted = {offer.file_id: offer for offer in offers}
        for file_id in self._files.keys() - wanted.keys():
            self.remove(file_id)
        for file_id, offer in wanted.items():
            if file_id not in self._files:
                file = _File(offer)
                file.unsent = ((0, file.weight),)
                self._files[file_id] = file
                self.waiting += file.weight

    def remove(self, file_id: bytes) -> Offer | None:
        if (file := self._files.pop(file_id, None)) is None:
            return None
        self.waiting -= file.weight - ranges.total(file.durable)
        self._land([counter for counter, piece in self._in_flight.items() if piece.offer is file.offer])
        return file.offer

    def next_piece(self, now_s: float, counter: int) -> Piece | None:
        """Takes the first bytes that are neither durable nor in flight, to be sent under `counter`."""
        full = self._in_flight_bytes >= self._flow.window_bytes or len(self._in_flight) >= _MAX_IN_FLIGHT
        if full or (file := self._next_file()) is None:
            return None
        start, gap_end = file.unsent[0]
        end = min(gap_end, start + self._flow.chunk_bytes)
        file.unsent = file.unsent[1:] if end == gap_end else ((end, gap_end), *file.unsent[1:])
        piece = Piece(file.offer, start, end, self._flow.depart(now_s, idle=not self._in_flight))
        self._in_flight[counter] = piece
        self._in_flight_bytes += end - start
        return piece

    def acknowledge(self, now_s: float, handled: int, partial: Iterable[wire.Entry]) -> None:
        """The aircraft's ranges replace ours. What was sent up to `handled` and is not in them was lost."""
        landed = self._land(list(takewhile(lambda counter: counter <= handled, self._in_flight)))
        if landed:
            self._flow.answer(now_s, sum(piece.end - piece.start for piece in landed), landed[-1].departure)
        touched = {piece.offer.file_id for piece in landed}
        for entry in partial:
            file = self._files.get(entry.file_id)
            if file and (not entry.ranges or entry.ranges[-1][1] <= file.offer.size):
                self.waiting += ranges.total(file.durable) - ranges.total(entry.ranges)
                file.durable = entry.ranges
                touched.add(entry.file_id)
        self._find_unsent(touched)

    def lose_all(self) -> None:
        """The link is another, so no ack will speak of the chunks in flight."""
        self._find_unsent({piece.offer.file_id for piece in self._land(list(self._in_flight))})

    def _land(self, counters: list[int]) -> list[Piece]:
        pieces = [self._in_flight.pop(counter) for counter in counters]
        self._in_flight_bytes -= sum(piece.end - piece.start for piece in pieces)
        return pieces

    def _find_unsent(self, file_ids: set[bytes]) -> None:
        covered = {file_id: list(self._files[file_id].durable) for file_id in file_ids}
        for piece in self._in_flight.values():
            if piece.offer.file_id in covered:
                covered[piece.offer.file_id].append((piece.start, piece.end))
        for file_id, spans in covered.items():
            file = self._files[file_id]
            file.unsent = ranges.gaps(tuple(sorted(spans)), 0, file.weight)

    def _next_file(self) -> _File | None:
        return next((file for file in islice(self._files.values(), wire.MAX_ENTRIES) if file.unsent), None)
