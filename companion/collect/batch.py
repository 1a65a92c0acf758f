"""What the protocol asks of the store in one transaction, and what it hears back."""

from collections import Counter
from dataclasses import dataclass, field

from companion.collect import wire


@dataclass(frozen=True, slots=True)
class JobRecord:
    """A job as the store holds it."""

    id: bytes
    result: wire.Result | None  # None until the job has run


@dataclass(slots=True)
class Work:
    """One node's share of a batch."""

    link: bytes = wire.NO_ID
    handled: int = 0  # the highest counter among the messages of that link
    chunks: list[wire.Chunk] = field(default_factory=list)
    is_job: bool = False  # files that these chunks complete belong to the node's next job
    asked: set[bytes] = field(default_factory=set)
    result: wire.Result | None = None
    confirmed: bytes | None = None
    find_job: bool = False
    start_job: bool = False  # the upload is over, so its files may become a job
    weight: int = 0  # of the chunks in bytes, with an empty file as one
    file_ends: int = 0

    def add(self, chunk: wire.Chunk) -> None:
        self.chunks.append(chunk)
        self.weight += max(len(chunk.data), 1)
        if chunk.offset + len(chunk.data) == chunk.size:
            self.file_ends += 1

    def note_handled(self, link: bytes, counter: int) -> None:
        self.handled = max(self.handled, counter) if link == self.link else counter
        self.link = link


@dataclass(slots=True)
class Outcome:
    """What became of one node's work."""

    entries: list[wire.Entry] = field(default_factory=list)
    credit: int = 0  # new bytes, with an empty file as one
    counts: Counter[str] = field(default_factory=Counter)
    job: JobRecord | None = None  # the oldest whose result is not confirmed


Batch = dict[str, Work]
