"""The optimum for ranges that nest: speed scaling (Yao, Demers and Shenker 1995), by halving.

With the pace p(x) in seconds a metre:

    minimise    ∫ p P(1/p) dx
    subject to  ∫ p dx over [a, b] ≥ Σ transfer_i over the ranges inside [a, b], for every a and b

This is their problem of a processor's speed, with metres for time and pace for speed; a transfer is their
"job". Flown at its mean pace, a group of overlapping ranges has some stretches that overflow. Those must be
flown slower and the rest faster, so the group falls into two independent problems. All groups halve at once.
"""

from bisect import bisect_left

import numpy as np

from companion.model.arrays import Flags, Floats, Ints
from companion.schedule.core.profile import Timing
from companion.schedule.exact.taut_string import cross_rooms

_NOISE_S = 1e-10
_ROUNDING = 2e-15  # of the whole flight's time


def least_energy(
    start_m: Floats, end_m: Floats, transfer_s: Floats, span_m: tuple[float, float], best_mps: float
) -> Timing:
    """The exact timing for one range a node, in any order, on a uniform line."""
    order = np.lexsort((start_m, end_m))
    order = order[transfer_s[order] > 0]
    start_m = start_m[order]
    end_m = end_m[order]
    transfer_s = transfer_s[order]
    if (start_m[1:] >= start_m[:-1]).all():
        return cross_rooms(start_m, end_m, transfer_s, span_m, best_mps)
    points_m = np.sort(np.concatenate([span_m, start_m, end_m]))
    points_m = points_m[np.concatenate([[True], points_m[1:] > points_m[:-1]])]
    first = points_m.searchsorted(start_m)
    stop = points_m.searchsorted(end_m)
    wide = stop > first
    lengths_m = points_m[1:] - points_m[:-1]
    spent_s = lengths_m * _paces(lengths_m, first[wide], stop[wide], transfer_s[wide], 1 / best_mps)
    if wide.all():
        return Timing(points_m, spent_s)
    hover_s = np.bincount(first[~wide], transfer_s[~wide], len(points_m))
    rests = np.flatnonzero(hover_s)
    return Timing(np.insert(points_m, rests, points_m[rests]), np.insert(spent_s, rests, hover_s[rests]))


def _paces(lengths_m: Floats, first: Ints, stop: Ints, work_s: Floats, min_pace: float) -> Floats:
    """Seconds a metre in each cell. A job covers the cells from `first` up to `stop`, which rises."""
    pace = np.full(len(lengths_m), min_pace)
    cells = np.arange(len(lengths_m))
    while len(first):
        count = len(cells)
        length_m = lengths_m[cells]
        opens = _covered(first + 1, stop, count) == 0  # no job spans the point before this cell
        group = np.add.accumulate(opens, dtype=np.intp) - 1
        mean = np.bincount(group[first], work_s, group[-1] + 1) / np.bincount(group, length_m)
        pace[cells] = offered = np.maximum(mean, min_pace)[group]
        offered_s = offered * length_m
        until_s = np.add.accumulate(
            np.where(opens, offered_s + 1, offered_s)
        )  # a second between groups keeps them apart
        if (dense := _overflowing(until_s - offered_s, until_s, first, stop, work_s)) is None:
            break
        share = np.bincount(group, dense)
        unsettled = ((share > 0) & (share < np.bincount(group)))[group]
        slow = (unsettled & dense).nonzero()[0]
        fast = (unsettled & ~dense).nonzero()[0]
        pace[cells[fast]] = min_pace
        # The slow cells go first, with the jobs that lie wholly in them.
        slow_first = slow.searchsorted(first)
        slow_stop = slow.searchsorted(stop)
        inside = slow_stop - slow_first == stop - first
        outside = unsettled[first] & ~inside
        cells = cells[np.concatenate([slow, fast])]
        first = np.concatenate([slow_first[inside], fast.searchsorted(first[outside]) + len(slow)])
        stop = np.concatenate([slow_stop[inside], fast.searchsorted(stop[outside]) + len(slow)])
        work_s = np.concatenate([work_s[inside], work_s[outside]])
    return pace


def _covered(first: Ints, stop: Ints, count: int) -> Ints:
    """How many of the spans hold each index."""
    return np.add.accumulate(np.bincount(first, None, count + 1) - np.bincount(stop, None, count + 1))[:count]


def _overflowing(from_s: Floats, until_s: Floats, first: Ints, stop: Ints, work_s: Floats) -> Flags | None:
    """The cells of every busy period that ends with work left, when the earliest end is served first."""
    noise_s = _NOISE_S + _ROUNDING * float(until_s[-1])
    starts = [-1.0]
    ends = [-1.0]
    start_cells = [0]
    over: dict[int, int] = {}  # from a busy period's first cell to its last overflow
    jobs = zip(
        from_s[first].tolist(),
        until_s[stop - 1].tolist(),
        work_s.tolist(),
        first.tolist(),
        stop.tolist(),
        strict=True,
    )
    for ready, due, work, cell, end_cell in jobs:
        if ready > ends[-1]:
            block = len(ends)
            end = ready + work
            starts.append(ready)
            ends.append(end)
            start_cells.append(cell)
        else:
            block = bisect_left(ends, ready)
            if starts[block] > ready:
                starts.insert(block, ready)
                ends.insert(block, ready)
                start_cells.insert(block, cell)
            end = ends[block] + work
            following = block + 1
            while following < len(ends) and starts[following] <= end:
                end += ends.pop(following) - starts.pop(following)
                del start_cells[following]
        if end > due + noise_s:
            over[start_cells[block]] = end_cell
            end = due
        ends[block] = end
    if not over:
        return None
    dense = np.zeros(len(from_s), bool)
    done = 0
    for cell, end_cell in sorted(over.items()):
        if end_cell > done:
            dense[cell:end_cell] = True
            done = end_cell
    return dense
