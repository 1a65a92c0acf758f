"""Who has the radio when, on a given flight: one node at a time, the most urgent first."""

import math
from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from companion.model.node import Node
from companion.model.power import Floats
from companion.schedule.legs import Flags, Ints
from companion.schedule.motion import Motion

SLACK_S = 5e-6  # rounding that does not count as a miss

Record = TypeVar("Record", bound=tuple[Any, ...])


class Windows(NamedTuple):
    """Columns with a row for each stretch of each node. A node's rows are in route order."""

    node: Ints
    start_m: Floats
    end_m: Floats
    transfer_s: Floats  # this row's share; what it leaves undone passes to the node's next row
    compute_s: Floats
    deadline_s: Floats  # infinite without one

    def take(self, index: np.ndarray) -> "Windows":
        return Windows._make(column[index] for column in self)

    def is_plain(self) -> bool:
        """Whether there are neither jobs nor deadlines."""
        return not self.compute_s.any() and bool(np.isinf(self.deadline_s).all())

    def used(self) -> "Windows":
        """Without the rows that have no share of their node's transfer."""
        return self.take((self.transfer_s > 0) | (np.bincount(self.node, self.transfer_s)[self.node] == 0))

    def is_last(self) -> Flags:
        """Which rows are their node's last, where a node's rows are together."""
        last = np.ones(len(self.node), bool)
        last[:-1] = self.node[1:] != self.node[:-1]
        return last


class Turn(NamedTuple):
    row: int
    start_s: float
    end_s: float


class Service(NamedTuple):
    turns: list[Turn]
    short_s: dict[int, float]  # by row: the time that the aircraft left too early, or had to wait
    late_s: dict[int, float]  # by row: the time past the deadline


def windows_of(nodes: Sequence[Node]) -> Windows:
    """Every node's whole transfer stands in its first row."""
    rows = [
        (index, start_m, end_m, 0.0 if k else node.transfer_s, node.compute_s, _deadline_s(node))
        for index, node in enumerate(nodes)
        for k, (start_m, end_m) in enumerate(node.stretches)
    ]
    index, *columns = np.array(rows, float).reshape(-1, 6).T
    return Windows(index.astype(np.intp), *columns)


def _deadline_s(node: Node) -> float:
    return math.inf if node.deadline_s is None else node.deadline_s


def due_s(windows: Windows, motion: Motion) -> Floats:
    """When each row's last byte is needed. Serving by this is feasible whenever any order is."""
    leave_s = np.minimum(motion.departure_s(windows.end_m), windows.deadline_s)
    return leave_s - np.where(windows.is_last(), windows.compute_s, 0.0)


def serve(windows: Windows, motion: Motion, urgency: Floats, *, wait: bool = False) -> Service:
    """Run the radio, lowest `urgency` first. With `wait`, the aircraft stops at a range's end until done."""
    count = len(windows.node)
    order = np.lexsort((windows.start_m, windows.end_m, urgency))
    rank = np.empty(count, np.intp)
    rank[order] = np.arange(count)
    times_s = np.concatenate([motion.arrival_s(windows.start_m), motion.departure_s(windows.end_m)])
    times_s[count:] = np.maximum(times_s[count:], times_s[:count])
    if turns := _one_after_another(windows, order, times_s):
        return Service(turns, {}, {})
    events = np.lexsort((np.concatenate([rank, rank + count]), times_s))
    radio = _Radio(windows, rank.tolist(), order.tolist(), float(motion.t_s[0]))
    for event, at_s in zip(events.tolist(), times_s[events].tolist(), strict=True):
        radio.run_until(at_s + radio.waited_s)
        if event < count:
            radio.enter(event)
        else:
            radio.leave(event - count, wait)
    return Service(list(map(Turn._make, radio.turns)), radio.short_s, radio.late_s)


def _one_after_another(windows: Windows, order: Ints, times_s: Floats) -> list[Turn]:
    """The turns of the common case, where no node interrupts another or is missed; else none."""
    enter_s, leave_s = times_s.reshape(2, -1)[:, order]
    if (enter_s[1:] < enter_s[:-1]).any() or not (windows.transfer_s.all() and windows.is_last().all()):
        return []
    lasts_s = windows.transfer_s[order]
    queued_s = np.cumsum(lasts_s) - lasts_s
    start_s = np.maximum.accumulate(enter_s - queued_s) + queued_s
    end_s = start_s + lasts_s
    start_s[1:] = np.maximum(start_s[1:], end_s[:-1])  # against rounding
    if (end_s + windows.compute_s[order] > np.minimum(leave_s, windows.deadline_s[order]) + SLACK_S).any():
        return []
    return records(Turn, order.tolist(), start_s.tolist(), np.maximum(end_s, start_s).tolist())


def records(kind: type[Record], *columns: Sequence[object]) -> list[Record]:
    """Named tuples from columns, at a third of their constructor's cost."""
    return list(map(tuple.__new__, repeat(kind), zip(*columns, strict=True)))


class _Radio:
    def __init__(self, windows: Windows, rank: list[int], by_rank: list[int], now_s: float) -> None:
        self.now_s, self.waited_s = now_s, 0.0
        self.turns: list[list[float]] = []  # as Turn, but able to grow
        self.short_s: dict[int, float] = {}
        self.late_s: dict[int, float] = {}
        self._rank, self._by_rank = rank, by_rank
        self._left_s: list[float] = windows.transfer_s.tolist()
        self._compute_s: list[float] = windows.compute_s.tolist()
        self._deadline_s: list[float] = windows.deadline_s.tolist()
        self._is_last: list[bool] = windows.is_last().tolist()
        self._sent_s = [math.inf] * len(rank)
        self._queue: list[int] = []

    def enter(self, row: int) -> None:
        if self._left_s[row] > 0:
            heappush(self._queue, self._rank[row])
        elif self._is_last[row] and (row == 0 or self._is_last[row - 1]):  # only its job is left
            self._sent_s[row] = self.now_s
            self.turns.append([row, self.now_s, self.now_s])

    def run_until(self, until_s: float) -> None:
        while self._queue and self.now_s < until_s:
            self._step(until_s)
        if until_s > self.now_s:
            self.now_s = until_s

    def _step(self, until_s: float) -> None:
        row = self._by_rank[self._queue[0]]
        start_s, left_s = self.now_s, self._left_s[row]
        if left_s == 0:  # it went out of range
            heappop(self._queue)
            return
        if start_s + left_s <= until_s + 1e-9:
            self.now_s = self._sent_s[row] = start_s + left_s
            self._left_s[row] = 0.0
            heappop(self._queue)
        else:
            self.now_s, self._left_s[row] = until_s, left_s - (until_s - start_s)
        if self.turns and (last := self.turns[-1])[0] == row and last[2] == start_s:
            last[2] = self.now_s
        else:
            self.turns.append([row, start_s, self.now_s])

    def leave(self, row: int, wait: bool) -> None:
        left_s, arrived_s = self._left_s[row], self.now_s
        if not self._is_last[row] and (left_s > 0 or self._left_s[row + 1] > 0):
            self._left_s[row + 1] += left_s
            self._left_s[row] = 0.0
            return
        while wait and self._left_s[row] > 0:
            self._step(math.inf)
        if self._left_s[row] > 0:
            self._sent_s[row], self._left_s[row] = arrived_s + left_s, 0.0
        elif self._sent_s[row] == math.inf:  # done on an earlier stretch
            return
        done_s = self._sent_s[row] + self._compute_s[row]
        if done_s > arrived_s + SLACK_S:
            self.short_s[row] = done_s - arrived_s
        if done_s > self._deadline_s[row] + SLACK_S:
            self.late_s[row] = done_s - self._deadline_s[row]
        if wait:
            self.run_until(done_s)
            self.waited_s += self.now_s - arrived_s
