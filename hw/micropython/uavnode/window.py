"""Which bytes go next, with selective repeat. No I/O and no clock."""

MAX_CHUNK_BYTES = 2048
_MIN_CHUNK_BYTES = 512
_MAX_IN_FLIGHT = 48
_FIRST_WINDOW_BYTES = 4096  # a link opens at the edge of its range
_MIN_WINDOW_BYTES = 2048
_GROW_BELOW_MS = 400  # of queueing delay; a longer queue would delay the hand-over to the next node
_SHRINK_ABOVE_MS = 1000


class File:
    """A file on offer. An empty one counts as one byte, so that it too is waited for and sent."""

    def __init__(self, file_id: bytes, name: str, size: int) -> None:
        self.id = file_id
        self.name = name
        self.size = size
        self.durable: tuple[int, ...] = ()  # start, end, start, end, ...
        self.cursor = 0  # all before it is durable or in flight

    def waiting(self) -> int:
        left = max(self.size, 1)
        for at in range(0, len(self.durable), 2):
            left -= self.durable[at + 1] - self.durable[at]
        return left


class Window:
    """Nothing is repeated by a timer, only once an ack shows it lost: a slow link is never sent more for it.

    The window doubles each round trip while the queue is short, and loses a quarter when it is long.
    """

    def __init__(self) -> None:
        self.files: list[File] = []
        self.in_flight: list[tuple[int, File, int, int, int]] = []  # counter, file, start, end, time sent
        self._limit_bytes = _FIRST_WINDOW_BYTES
        self._least_round_trip_ms = _SHRINK_ABOVE_MS

    def waiting(self) -> int:
        return sum(file.waiting() for file in self.files)

    def find(self, file_id: bytes) -> File | None:
        for file in self.files:
            if file.id == file_id:
                return file
        return None

    def remove(self, file: File) -> None:
        self.files.remove(file)
        self.in_flight = [piece for piece in self.in_flight if piece[1] is not file]

    def restart(self) -> None:
        """On a new connection or link, all that was in flight is lost, and the rate is unknown."""
        self.in_flight = []
        self._limit_bytes = _FIRST_WINDOW_BYTES
        for file in self.files:
            file.cursor = 0

    def next_piece(self, now_ms: int, counter: int) -> tuple[File, int, int] | None:
        """Takes the first bytes that are neither durable nor in flight, to be sent under `counter`."""
        if len(self.in_flight) >= _MAX_IN_FLIGHT or self._in_flight_bytes() >= self._limit_bytes:
            return None
        chunk_bytes = max(_MIN_CHUNK_BYTES, min(self._limit_bytes // 8, MAX_CHUNK_BYTES))
        for file in self.files:
            if file.cursor < max(file.size, 1):
                start, end = self._first_gap(file)
                file.cursor = min(end, start + chunk_bytes)
                if start < end:
                    self.in_flight.append((counter, file, start, file.cursor, now_ms))
                    return file, start, min(file.cursor, file.size)
        return None

    def acknowledge(self, now_ms: int, handled: int) -> None:
        """What was sent up to `handled` is no longer in flight: it is in the durable ranges, or lost."""
        was_full = 2 * self._in_flight_bytes() >= self._limit_bytes
        landed_bytes = 0
        round_trip_ms = 0
        while self.in_flight and self.in_flight[0][0] <= handled:
            _, file, start, end, sent_ms = self.in_flight.pop(0)
            file.cursor = 0
            landed_bytes += end - start
            round_trip_ms = now_ms - sent_ms
        if not landed_bytes:
            return
        self._least_round_trip_ms = min(self._least_round_trip_ms, round_trip_ms)
        queued_ms = round_trip_ms - self._least_round_trip_ms
        if queued_ms > _SHRINK_ABOVE_MS:
            self._limit_bytes = max(self._limit_bytes * 3 // 4, _MIN_WINDOW_BYTES)
        elif queued_ms < _GROW_BELOW_MS and was_full:
            self._limit_bytes = min(self._limit_bytes + landed_bytes, _MAX_IN_FLIGHT * MAX_CHUNK_BYTES)

    def _in_flight_bytes(self) -> int:
        total = 0
        for piece in self.in_flight:
            total += piece[3] - piece[2]
        return total

    def _first_gap(self, file: File) -> tuple[int, int]:
        start = file.cursor
        while True:
            before = start
            end = max(file.size, 1)
            for at in range(0, len(file.durable), 2):
                if file.durable[at] <= start:
                    start = max(start, file.durable[at + 1])
                else:
                    end = min(end, file.durable[at])
            for _, owner, low, high, _ in self.in_flight:
                if owner is file and low <= start:
                    start = max(start, high)
                elif owner is file:
                    end = min(end, low)
            if start == before:
                return start, end
