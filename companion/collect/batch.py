"""What the protocol asks of the store in one transaction, and what it hears back."""

from collections import Counter
from dataclasses import dataclass, field

from companion.collect import wire


@dataclass(frozen=True, slots=True)
class JobRecord:
    id: bytes
    result: wire.Result | None  # None until the job has run


@dataclass(slots=True)
class Work:
    """One node's share of a batch."""

    link: bytes = wire.NO_ID
    handled: int = 0  # the highest counter among the chunks of that link
    chunks: list[wire.Chunk] = field(default_factory=list)
    is_job: bool = False  # files that these chunks complete belong to the node's next job
    asked: set[bytes] = field(default_factory=set)
    result: wire.Result | None = None
    confirmed: bytes | None = None
    find_job: bool = False
    start_job: bool = False  # the upload is over, so its files may become a job


@dataclass(slots=True)
class Outcome:
    entries: list[wire.Entry] = field(default_factory=list)
    credit: int = 0  # new bytes, with an empty file as one
    counts: Counter[str] = field(default_factory=Counter)
    job: JobRecord | None = None  # the oldest whose result is not confirmed


Batch = dict[str, Work]
