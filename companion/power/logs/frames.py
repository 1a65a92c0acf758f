"""Finding the records of a binary log with array operations, a few megabytes at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from companion.power.logs.track import Integers, ReadOptions

Bytes = NDArray[np.uint8]
BLOCK_BYTES = 2**22
_MARGIN = 1024  # more than two records of either format


class Block(NamedTuple):
    """Records that start in `first`..`last` are this block's; the margins show their neighbours."""

    data: Bytes
    offset: int  # of data[0] in the file
    first: int
    last: int
    end: int  # of the file's own bytes; zeros follow

    def owns(self, starts: Integers) -> NDArray[np.bool_]:
        return (self.first <= starts) & (starts < self.last)

    def rows(self, starts: Integers, length: int) -> Bytes:
        return sliding_window_view(self.data, length)[starts]


def blocks(path: Path, options: ReadOptions) -> Iterator[Block]:
    with path.open("rb") as file:
        for start in range(0, path.stat().st_size, BLOCK_BYTES):
            offset = file.seek(max(0, start - _MARGIN))
            data = np.zeros(BLOCK_BYTES + 3 * _MARGIN, np.uint8)
            end = file.readinto(data[:-_MARGIN].data)
            block = Block(data, offset, start - offset, min(start - offset + BLOCK_BYTES, end), end)
            yield block
            options.progress(block.last - block.first)


def linked(block: Block, starts: Integers, ends: Integers) -> NDArray[np.bool_]:
    """Which candidates are real records: those that touch a neighbour at each end.

    Bytes that only look like a header fail this, and so do the records on either side of damage.
    """
    marks = np.zeros((2, len(block.data)), bool)
    marks[0, starts] = marks[0, max(0, block.end - 10) : block.end + 1] = True  # or a torn header
    marks[1, ends] = marks[1, 0] = True
    real: NDArray[np.bool_] = marks[0, ends] & marks[1, starts]
    return real


class Damage:
    """Counts the bytes that belong to no record."""

    def __init__(self) -> None:
        self._bytes = self._first = self._covered = 0

    def note(self, block: Block, starts: Integers, ends: Integers) -> None:
        reach = np.maximum.accumulate(np.concatenate([[self._covered], ends + block.offset]))
        gaps = np.maximum(starts + block.offset - reach[:-1], 0)
        if not self._bytes and gaps.any():
            self._first = int(reach[np.argmax(gaps > 0)])
        self._bytes += int(gaps.sum())
        self._covered = int(reach[-1])

    def warnings(self, size: int) -> list[str]:
        found = []
        if self._bytes:
            found.append(f"damaged: {self._bytes} bytes were skipped, the first at byte {self._first}")
        if size - self._covered > 8:  # a telemetry log may end on a timestamp
            found.append(f"truncated or damaged: its last {size - self._covered} bytes are no whole record")
        return found
