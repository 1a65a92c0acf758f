"""The radio on a given flight, at the rates that each moment really has.

An optimiser shares out each cell at its mean rate. Here a node's neighbouring shares become one spell, and
the spells are served earliest-deadline-first, each until its data is through. That gives few, whole slots,
and it judges the optimiser: what the cells' means got wrong shows as a node that is short or late.
"""

import math
from bisect import bisect_left, bisect_right
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from companion.model.arrays import Floats, running_sum, spans, sums
from companion.model.plan import Slot
from companion.schedule.core.edf import SLACK_S
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile
from companion.schedule.links.formulation import Needs, slot_order
from companion.schedule.links.geometry import Rates
from companion.schedule.links.grid import Grid
from companion.schedule.offline.initial_guess import cell_times_s

_USED_SHARE = 0.02  # of a cell's time or a node's demand: less is what the optimiser's barrier leaves
_TRACE_S = 1e-5  # beside a used cell, even this much counts
_PARTS = np.arange(3) / 3  # of each step of the flight, within which a rate is taken as linear in time
_GAUSS_OFFSET = 0.5 / math.sqrt(3)  # of the two points from an interval's middle
_ROUNDING_S = 1e-9


class Served(NamedTuple):
    """The slots, and by node: when its last byte arrives, by how much it is short of time, and how late."""

    slots: list[Slot]
    sent_at_s: Floats
    short_s: Floats
    late_s: Floats


class _Spell(NamedTuple):
    """A node's wish for the radio, until it has sent `goal_s` in all or its stretch ends."""

    due_s: float
    release_s: float
    node: int
    goal_s: float
    leave_s: float


def serve(
    line: Line, rates: Rates, grid: Grid, needs: Needs, profile: SpeedProfile, sending_s: Floats
) -> Served:
    clock_s = line.start_s + running_sum(cell_times_s(grid.points_m, profile))
    delivery = _Delivery(line, rates, grid, profile, clock_s)
    waiting = sorted(_spells(grid, needs, clock_s, sending_s), key=lambda spell: -spell.release_s)
    count = len(rates.nodes)
    sent_s = [0.0] * count
    sent_at_s = [line.start_s] * count
    leave_s = [math.inf] * count
    slots: list[Slot] = []
    queue: list[_Spell] = []
    now_s = line.start_s
    while waiting or queue:
        if not queue:
            now_s = max(now_s, waiting[-1].release_s)
        while waiting and waiting[-1].release_s <= now_s:
            heappush(queue, waiting.pop())
        spell = queue[0]
        node = spell.node
        until_s = min(spell.leave_s, waiting[-1].release_s if waiting else math.inf)
        before_s = delivery.by(node, now_s)
        end_s = min(delivery.time_of(node, before_s + spell.goal_s - sent_s[node]), until_s)
        if end_s > now_s:
            name = rates.nodes[node].id
            goes_on = slots and slots[-1].node == name and slots[-1].end_s == now_s
            slots.append(Slot(name, slots.pop().start_s if goes_on else now_s, end_s))
            sent_s[node] += delivery.by(node, end_s) - before_s
            sent_at_s[node] = end_s
            leave_s[node] = spell.leave_s
            now_s = end_s
        if end_s < until_s or now_s >= spell.leave_s:
            heappop(queue)

    done_s = np.array(sent_at_s) + needs.compute_s
    short_s = needs.demand_s - np.array(sent_s) + np.maximum(done_s - np.array(leave_s), 0.0)
    late_s = done_s - needs.deadline_s
    short_s[short_s <= SLACK_S] = 0.0
    late_s[late_s <= SLACK_S] = 0.0
    return Served(slots, np.array(sent_at_s), short_s, late_s)


def _spells(grid: Grid, needs: Needs, clock_s: Floats, sending_s: Floats) -> list[_Spell]:
    """A spell for each run of cells in which the optimiser gave a node the radio."""
    pairs = grid.pairs
    order = slot_order(pairs, needs)
    queued_s = running_sum(sending_s[order])
    cell = pairs.cell[order]
    start_s = np.empty(len(order))
    start_s[order] = clock_s[cell] + queued_s[:-1] - queued_s[cell.searchsorted(cell)]

    amount_s = sending_s * pairs.share
    cell_s = np.diff(clock_s)[pairs.cell]
    total_s = sums(pairs.node, amount_s)[pairs.node]
    used = (sending_s > _USED_SHARE * cell_s + _TRACE_S) | (amount_s >= _USED_SHARE * total_s)
    used |= (
        amount_s == np.maximum.reduceat(amount_s, pairs.node.searchsorted(np.unique(pairs.node)))[pairs.node]
    )
    joins = (pairs.node[1:] == pairs.node[:-1]) & (pairs.leave[1:] == pairs.leave[:-1])
    beside = np.append(False, used[:-1] & joins) | np.append(used[1:] & joins, False)
    kept = np.flatnonzero(used | (beside & ((sending_s > _TRACE_S) | (cell_s <= _TRACE_S))))

    breaks = (np.diff(kept) > 1) | ~joins[kept[:-1]]
    opening = np.flatnonzero(np.append(True, breaks))
    first = kept[opening]
    last = kept[np.append(breaks, True)]
    node = pairs.node[first]
    planned_s = np.add.reduceat(amount_s[kept], opening)
    so_far_s = np.cumsum(planned_s) - running_sum(sums(node, planned_s))[node]
    is_final = np.append(node[1:] != node[:-1], True)
    goal_s = np.where(is_final, needs.demand_s[node], np.minimum(so_far_s, needs.demand_s[node]))
    columns = (start_s + sending_s)[last], start_s[first], node, goal_s, clock_s[pairs.leave[last]]
    return list(map(_Spell, *(column.tolist() for column in columns)))


class _Delivery:
    """For each node, the integral of its share over time, as if it had the radio whenever it is in range.

    The flight is cut into short intervals. In each, the share is the line through its two Gauss points.
    The nodes' integrals stand end to end in one list, so only differences within a node have a meaning.
    """

    def __init__(self, line: Line, rates: Rates, grid: Grid, profile: SpeedProfile, clock_s: Floats) -> None:
        kinks_s = profile.arrival_s(rates.knots_m)
        steps_s = np.unique(np.concatenate([clock_s, profile.t_s, kinks_s]))
        edges_s = np.append((steps_s[:-1, None] + np.diff(steps_s)[:, None] * _PARTS).ravel(), steps_s[-1])
        cell_edge = len(_PARTS) * steps_s.searchsorted(clock_s)
        lasts_s = np.diff(edges_s)
        gauss = 0.5 + np.array([[-_GAUSS_OFFSET], [_GAUSS_OFFSET]])
        at_m = profile.position_at(edges_s[:-1] + gauss * lasts_s)

        pairs = grid.pairs
        pair, interval = spans(cell_edge[pairs.cell], cell_edge[pairs.cell + 1])
        real = lasts_s[interval] > 0
        pair = pair[real]
        interval = interval[real]
        shares = rates.share(pairs.piece[pair], at_m[:, interval])
        if not line.can_stop:
            circling = np.diff(grid.points_m)[pairs.cell[pair]] == 0
            shares[:, circling] = pairs.share[pair[circling]]
        lasts_s = lasts_s[interval]
        mean = shares.mean(axis=0)
        rise = np.clip((shares[1] - shares[0]) / (2 * _GAUSS_OFFSET), -2 * mean, 2 * mean)

        self._bounds = pairs.node[pair].searchsorted(np.arange(len(rates.nodes) + 1)).tolist()
        self._from_s = edges_s[interval]
        self._lasts_s = lasts_s
        self._first = mean - rise / 2
        self._slope = rise / lasts_s
        self._total_s = running_sum(mean * lasts_s)

    def by(self, node: int, t_s: float) -> float:
        """The integral up to this time."""
        low, high = self._bounds[node : node + 2]
        index = bisect_right(self._from_s, t_s, low, high) - 1
        if index < low:
            return float(self._total_s[low])
        since_s = min(t_s - self._from_s[index], self._lasts_s[index])
        return float(self._total_s[index] + since_s * (self._first[index] + self._slope[index] * since_s / 2))

    def time_of(self, node: int, total_s: float) -> float:
        """When the integral reaches this; infinity if it never does."""
        low, high = self._bounds[node : node + 2]
        index = bisect_left(self._total_s, total_s - _ROUNDING_S, low, high + 1) - 1
        if index == high:
            return math.inf
        if index < low:
            return -math.inf
        left_s = total_s - self._total_s[index]
        first = self._first[index]
        root = math.sqrt(max(first**2 + 2 * self._slope[index] * left_s, 0.0))
        return float(self._from_s[index] + min(2 * left_s / (first + root), self._lasts_s[index]))
