"""Who has the radio when, on a given flight: pre-emptive earliest-deadline-first (EDF).

One node sends at a time. A window is released when the aircraft enters it, and is due when the aircraft
leaves it or at its deadline, less its job. If any order of slots serves every window, this one does
(Horn 1974).
"""

import math
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from companion.model.arrays import Floats, Ints
from companion.schedule.core.windows import Passes, Windows

SLACK_S = 5e-6  # rounding that does not count as a miss
_ROUNDING_S = 1e-9


class Slots(NamedTuple):
    """Spells on the radio, in order of time. A node with only its job left has one without length."""

    row: Ints
    start_s: Floats
    end_s: Floats


class ChannelSchedule(NamedTuple):
    """The slots, and the windows that they fail."""

    slots: Slots
    short_s: dict[int, float]  # by row: the time that the aircraft left too early, or had to wait
    late_s: dict[int, float]  # by row: the time past the deadline


def simulate(
    windows: Windows,
    passes: Passes,
    urgency: Floats | None = None,
    *,
    wait: bool = False,
    latest: Passes | None = None,
) -> ChannelSchedule:
    """Run the radio, lowest `urgency` first, or else the earliest due.

    With `wait`, the aircraft stops at a range's end until that node is done. It hurries as `latest` demands.
    """
    order = np.lexsort(
        (windows.start_m, windows.end_m, windows.due_s(passes) if urgency is None else urgency)
    )
    if latest is None and (slots := _one_after_another(windows, order, passes)):
        return ChannelSchedule(slots, {}, {})
    radio = _Channel(windows, order)
    times_s = _events_s(passes, order)
    radio.run(times_s, _events_s(latest, order) if latest else times_s + math.inf, wait)
    slots = Slots(order[radio.ranks], np.array(radio.starts_s), np.array(radio.ends_s))
    return ChannelSchedule(slots, radio.short_s, radio.late_s)


def _events_s(passes: Passes, order: Ints) -> Floats:
    """Every entry, and then every exit."""
    return np.concatenate([passes.enter_s[order], passes.leave_s[order]])


def _one_after_another(windows: Windows, order: Ints, passes: Passes) -> Slots | None:
    """The slots of the common case, where no node interrupts another or is missed."""
    enter_s = passes.enter_s[order]
    if (enter_s[1:] < enter_s[:-1]).any() or not (windows.transfer_s.all() and windows.is_last().all()):
        return None
    lasts_s = windows.transfer_s[order]
    queued_s = lasts_s.cumsum() - lasts_s
    start_s = np.maximum.accumulate(enter_s - queued_s) + queued_s
    end_s = start_s + lasts_s
    start_s[1:] = np.maximum(start_s[1:], end_s[:-1])  # against rounding
    if (end_s > windows.due_s(passes)[order] + SLACK_S).any():
        return None
    return Slots(order, start_s, np.maximum(end_s, start_s))


class _Channel:
    """The event loop of `simulate`. Its lists are by rank: the most urgent window is 0."""

    def __init__(self, windows: Windows, order: Ints) -> None:
        self.ranks: list[int] = []
        self.starts_s: list[float] = []
        self.ends_s: list[float] = []
        self.short_s: dict[int, float] = {}
        self.late_s: dict[int, float] = {}
        self._row: list[int] = order.tolist()
        self._left_s: list[float] = windows.transfer_s[order].tolist()
        self._compute_s: list[float] = windows.compute_s[order].tolist()
        self._deadline_s: list[float] = windows.deadline_s[order].tolist()
        self._next: dict[int, int] = {}  # the same node's next stretch
        if len(earlier := (windows.node[1:] == windows.node[:-1]).nonzero()[0]):
            rank = order.argsort()
            self._next = dict(zip(rank[earlier].tolist(), rank[earlier + 1].tolist(), strict=True))
        self._split = {*self._next, *self._next.values()}
        self._done_s = [math.inf] * len(order)  # with its job
        self._queue: list[int] = []
        self._now_s = -math.inf

    def run(self, times_s: Floats, latest_s: Floats, wait: bool) -> None:
        """Takes the events in order of time. Event k is the entry of rank k, and count + k its exit."""
        count = len(self._row)
        waited_s = 0.0
        events = times_s.argsort(kind="stable")
        left_s = self._left_s
        done_s = self._done_s
        queue = self._queue
        columns = events.tolist(), times_s[events].tolist(), latest_s[events].tolist()
        for event, planned_s, by_s in zip(*columns, strict=True):
            at_s = planned_s + waited_s
            if at_s > by_s:
                at_s = by_s
                waited_s = by_s - planned_s
            if event >= count:
                rank = event - count
                if done_s[rank] > at_s and queue:
                    self._send(at_s)
                if done_s[rank] > at_s or done_s[rank] > self._deadline_s[rank] or rank in self._next:
                    waited_s += self._leave(rank, at_s, wait)
                continue
            if queue:
                self._send(at_s)
            if at_s > self._now_s:
                self._now_s = at_s
            if left_s[event] > 0:
                heappush(queue, event)
            elif event not in self._split:  # only its job is left
                done_s[event] = self._now_s + self._compute_s[event]
                self.ranks.append(event)
                self.starts_s.append(self._now_s)
                self.ends_s.append(self._now_s)

    def _send(self, until_s: float, until_rank: int = -1) -> None:
        """Up to this time, or until this row has sent all."""
        now_s = self._now_s
        queue = self._queue
        left_s = self._left_s
        ranks = self.ranks
        while queue and now_s < until_s:
            rank = queue[0]
            from_s = now_s
            now_s += left_s[rank]
            if now_s > until_s + _ROUNDING_S:
                left_s[rank] -= until_s - from_s
                now_s = until_s
            elif left_s[heappop(queue)] == 0:  # it went out of range
                continue
            else:
                left_s[rank] = 0.0
                self._done_s[rank] = now_s + self._compute_s[rank]
            if ranks and ranks[-1] == rank:
                self.ends_s[-1] = now_s
            else:
                ranks.append(rank)
                self.starts_s.append(from_s)
                self.ends_s.append(now_s)
            if rank == until_rank:
                break
        self._now_s = now_s

    def _leave(self, rank: int, at_s: float, wait: bool) -> float:
        """Returns how long the aircraft waits."""
        left_s = self._left_s
        if rank in self._next and left_s[rank] + left_s[self._next[rank]] > 0:
            left_s[self._next[rank]] += left_s[rank]
            left_s[rank] = 0.0
            return 0.0
        if left_s[rank] > 0 and wait:
            self._send(math.inf, rank)
        done_s = self._done_s[rank]
        if left_s[rank] > 0:
            done_s = at_s + left_s[rank] + self._compute_s[rank]
            left_s[rank] = 0.0
        if done_s == math.inf:  # done on an earlier stretch
            return 0.0
        if done_s > self._deadline_s[rank] + SLACK_S:
            self.late_s[self._row[rank]] = done_s - self._deadline_s[rank]
        if done_s > at_s + SLACK_S:
            self.short_s[self._row[rank]] = done_s - at_s
        return done_s - at_s if wait and done_s > at_s else 0.0
