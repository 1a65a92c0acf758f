"""Nodes as columns of windows, and where and when a flight passes through them.

A window is one stretch of one node, with the work that is to be done in it.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from companion.model.arrays import Flags, Floats, Ints
from companion.model.node import Node
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile

_MIN_SHARE_S = 2e-7  # less is the solver's rounding


class Passes(NamedTuple):
    """When the aircraft enters and leaves each window."""

    enter_s: Floats
    leave_s: Floats


class Windows(NamedTuple):
    """Columns with a row for each window. A node's rows are in route order."""

    node: Ints
    start_m: Floats
    end_m: Floats
    transfer_s: Floats  # this row's share; what it leaves undone passes to the node's next row
    compute_s: Floats
    deadline_s: Floats  # infinite without one

    def take(self, index: Ints | Flags) -> "Windows":
        return Windows._make(column[index] for column in self)

    def has_deadlines(self) -> bool:
        return bool(np.isfinite(self.deadline_s).any())

    def is_plain(self) -> bool:
        """Whether there are neither jobs nor deadlines."""
        return not self.compute_s.any() and not self.has_deadlines()

    def whole_s(self) -> Floats:
        """The whole transfer of each row's node."""
        whole_s: Floats = np.bincount(self.node, self.transfer_s)[self.node].astype(float, copy=False)
        return whole_s

    def with_shares(self, shares_s: Floats) -> "Windows":
        """Next to nothing becomes nothing, and rounding goes to each node's largest share."""
        if self.is_last().all():
            return self
        shares_s = np.where(shares_s > _MIN_SHARE_S, shares_s, 0.0)
        largest = np.lexsort((shares_s, self.node))[self.is_last()]
        shares_s[largest] += np.bincount(self.node, self.transfer_s - shares_s)[self.node[largest]]
        return self._replace(transfer_s=shares_s)

    def used(self) -> "Windows":
        """Without the windows that have no share of their node's transfer."""
        return self.take((self.transfer_s > 0) | (self.whole_s() == 0))

    def is_last(self) -> Flags:
        """Which rows are their node's last, where a node's rows are together."""
        last = np.ones(len(self.node), bool)
        last[:-1] = self.node[1:] != self.node[:-1]
        return last

    def passes(self, profile: SpeedProfile) -> Passes:
        enter_s = profile.arrival_s(self.start_m)
        return Passes(enter_s, np.maximum(profile.departure_s(self.end_m), enter_s))

    def due_s(self, passes: Passes) -> Floats:
        """When each row's last byte is needed. Serving by this is feasible whenever any order is."""
        return np.minimum(passes.leave_s, self.deadline_s) - np.where(self.is_last(), self.compute_s, 0.0)


class Cut(NamedTuple):
    """A line in cells, and the indices of the points at which each window is entered and left."""

    points_m: Floats
    enter: Ints
    leave: Ints


def cut(line: Line, windows: Windows) -> Cut:
    """A copter gets a stop where that is more use than a crawl: in a range without length, or at a touch."""
    start_m = windows.start_m.tolist()
    end_m = windows.end_m.tolist()
    if not line.can_stop:
        rests_m = set()
    elif line.aircraft.max_accel_mps2:
        rests_m = {from_m for from_m, to_m in zip(start_m, end_m, strict=True) if from_m == to_m}
    else:
        rests_m = {*start_m}.intersection(end_m)
    points_m = line.points_m(start_m + end_m, rests_m)
    enter = points_m.searchsorted(windows.start_m)
    leave = points_m.searchsorted(windows.end_m, "right") - 1
    return Cut(points_m, enter, leave)


def windows_of(nodes: Sequence[Node]) -> Windows:
    """Every node's whole transfer stands in its first row. Every node must have a stretch."""
    stretches = [stretch for node in nodes for stretch in node.stretches]
    ends_m = np.fromiter(chain.from_iterable(stretches), float, 2 * len(stretches))
    index = np.arange(len(nodes))
    transfer_s = np.array([node.transfer_s for node in nodes], float)
    compute_s = np.array([node.compute_s for node in nodes], float)
    deadline_s = np.array([math.inf if node.deadline_s is None else node.deadline_s for node in nodes], float)
    if len(stretches) > len(nodes):
        index = index.repeat([len(node.stretches) for node in nodes])
        transfer_s = np.where(np.diff(index, prepend=-1) > 0, transfer_s[index], 0.0)
        compute_s = compute_s[index]
        deadline_s = deadline_s[index]
    return Windows(index, ends_m[::2], ends_m[1::2], transfer_s, compute_s, deadline_s)
