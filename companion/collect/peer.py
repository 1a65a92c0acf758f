"""What the aircraft remembers of one node."""

import math
from dataclasses import dataclass, field

from companion.collect import wire
from companion.collect.batch import JobRecord

_REORDER_WINDOW = 1024
_BEACONS_PER_S = 20.0
_BEACON_BURST = 40.0


@dataclass(slots=True)
class Link:
    """One handshake's state. Counters mean nothing outside it."""

    id: bytes
    nonce: bytes
    newest: int
    taken: int = 2**_REORDER_WINDOW - 1  # bit n: the counter n below the newest was used
    sent: int = 0
    seen: int = 0
    heard: int = 0
    queued: int = 0  # the counter of the newest chunk given to the store
    handled: int = 0
    credit: int = 0
    drain_until: int = 0  # no lease until `seen` reaches this
    asked: tuple[bytes, ...] = ()
    entries: dict[bytes, tuple[wire.Entry, int]] = field(default_factory=dict)  # with the first ack's counter

    @property
    def draining(self) -> bool:
        return self.seen < self.drain_until

    def drain(self) -> None:
        """Withholds the lease until the node has answered the next ack, behind all that it has queued.

        A node of release 0.1 repeats on a timer. Behind a queue it would otherwise send nothing but repeats.
        """
        if not self.draining:
            self.drain_until = self.sent + 1

    def take(self, counter: int) -> None:
        """Lets each counter through once, in any order within the window."""
        if counter > self.newest:
            shift = min(counter - self.newest, _REORDER_WINDOW)
            self.newest = counter
            self.taken = (self.taken << shift | 1) % 2**_REORDER_WINDOW
            return
        age = self.newest - counter
        if age >= _REORDER_WINDOW or self.taken >> age & 1:
            raise wire.Refused("replayed")
        self.taken |= 1 << age

    def note(self, entry: wire.Entry) -> None:
        """Repeats the entry in every ack until the node has seen one of them."""
        self.entries.pop(entry.file_id, None)
        self.entries[entry.file_id] = entry, self.sent + 1
        if len(self.entries) > wire.MAX_ENTRIES:
            del self.entries[next(iter(self.entries))]

    def confirm(self, seen: int) -> None:
        if seen > self.seen:
            self.seen = seen
            self.entries = {file_id: pair for file_id, pair in self.entries.items() if pair[1] > seen}

    def unconfirmed(self) -> tuple[wire.Entry, ...]:
        entries = []
        room = wire.MAX_ACK_RANGES
        for entry, _ in self.entries.values():
            if room or not entry.ranges:
                entries.append(wire.Entry(entry.file_id, entry.state, entry.ranges[:room]))
                room -= len(entries[-1].ranges)
        return tuple(entries)


@dataclass(slots=True)
class Peer:
    """A node that has been heard."""

    id: str
    key: bytes
    link: Link
    claims: wire.Claims
    hello_number: int = 0  # of the newest token that it has echoed
    announced: int = 0  # waiting plus credit, from its newest beacon
    bytes_stored: int = 0
    heard_s: float = -math.inf
    acked_s: float = -math.inf
    reported_s: float = -math.inf
    result_sent_s: float = -math.inf
    chunks_until_s: float = -math.inf
    allowance: float = _BEACON_BURST
    allowance_s: float = 0.0
    job: JobRecord | None = None
    job_unknown: bool = True  # the store may hold a job, or the files for one
    job_queries: int = 0  # on their way through the store

    @property
    def waiting(self) -> int:
        """A late beacon carries an old credit with its old count, so the difference stays right."""
        return max(0, self.announced - self.link.credit)

    def spend(self, now_s: float) -> None:
        self.allowance = min(_BEACON_BURST, self.allowance + (now_s - self.allowance_s) * _BEACONS_PER_S)
        self.allowance_s = now_s
        if self.allowance < 1:
            raise wire.Refused("flooding")
        self.allowance -= 1
