"""The optimum for ranges that nest: speed scaling (Yao, Demers and Shenker 1995), by halving.

Flown at its mean pace, a group of overlapping ranges has some stretches that overflow. Those must be flown
slower and the rest faster, so the group falls into two independent problems. All groups halve at once.
"""

from bisect import bisect_left

import numpy as np

from companion.model.power import Floats
from companion.schedule.legs import Ints
from companion.schedule.motion import Timing
from companion.schedule.taut import cross_rooms


def least_energy(
    start_m: Floats, end_m: Floats, transfer_s: Floats, span_m: tuple[float, float], best_mps: float
) -> Timing:
    """The exact timing for one range a node, in any order, on a uniform line."""
    order = np.lexsort((start_m, end_m))
    order = order[transfer_s[order] > 0]
    start_m, end_m, transfer_s = start_m[order], end_m[order], transfer_s[order]
    if (start_m[1:] >= start_m[:-1]).all():
        return cross_rooms(start_m, end_m, transfer_s, span_m, best_mps)
    points_m = np.unique(np.concatenate([span_m, start_m, end_m]))
    first, stop = np.searchsorted(points_m, start_m), np.searchsorted(points_m, end_m)
    wide, lengths_m = stop > first, np.diff(points_m)
    pace = _paces(lengths_m, first[wide], stop[wide], transfer_s[wide], 1 / best_mps)
    hover_s = np.bincount(first[~wide], transfer_s[~wide], len(points_m))
    rests = np.flatnonzero(hover_s)
    return Timing(
        np.insert(points_m, rests, points_m[rests]), np.insert(pace * lengths_m, rests, hover_s[rests])
    )


def _paces(lengths_m: Floats, first: Ints, stop: Ints, work_s: Floats, least_pace: float) -> Floats:
    """Seconds a metre in each cell. A job covers the cells from `first` up to `stop`, which rises."""
    pace = np.full(len(lengths_m), least_pace)
    cells = np.arange(len(lengths_m))
    while len(first):
        count, length_m = len(cells), lengths_m[cells]
        opens = _covered(first + 1, stop, count) == 0  # no job spans the point before this cell
        group = np.cumsum(opens) - 1
        mean = np.bincount(group[first], work_s, group[-1] + 1) / np.bincount(group, length_m)
        pace[cells] = np.maximum(mean, least_pace)[group]
        offered_s = pace[cells] * length_m
        until_s = np.cumsum(offered_s + opens)  # a second between groups keeps them apart
        dense = _overflowing(until_s - offered_s, until_s, first, stop, work_s)
        share = np.bincount(group, dense) / np.bincount(group)
        unsettled = ((share > 0) & (share < 1))[group]
        slow, fast = unsettled & dense, unsettled & ~dense
        pace[cells[fast]] = least_pace
        slow_before = np.concatenate([[0], np.cumsum(slow)])
        fast_before = np.concatenate([[0], np.cumsum(fast)]) + slow_before[-1]
        inside = slow_before[stop] - slow_before[first] == stop - first
        outside = unsettled[first] & ~inside
        cells = np.concatenate([cells[slow], cells[fast]])
        first = np.concatenate([slow_before[first[inside]], fast_before[first[outside]]])
        stop = np.concatenate([slow_before[stop[inside]], fast_before[stop[outside]]])
        work_s = np.concatenate([work_s[inside], work_s[outside]])
    return pace


def _covered(first: Ints, stop: Ints, count: int) -> Ints:
    """How many of the spans hold each index."""
    return np.cumsum(np.bincount(first, minlength=count + 1) - np.bincount(stop, minlength=count + 1))[:count]


def _overflowing(from_s: Floats, until_s: Floats, first: Ints, stop: Ints, work_s: Floats) -> np.ndarray:
    """The cells of every busy period that ends with work left, when the earliest end is served first."""
    noise_s = 1e-10 + 2e-15 * float(until_s[-1])
    starts, ends, start_cells = [-1.0], [-1.0], [0]
    over_from, over_to = [], []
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
            block, end = len(ends), ready + work
            starts.append(ready)
            ends.append(end)
            start_cells.append(cell)
        else:
            block = bisect_left(ends, ready)
            if starts[block] > ready:
                starts.insert(block, ready)
                ends.insert(block, ready)
                start_cells.insert(block, cell)
            end, following = ends[block] + work, block + 1
            while following < len(ends) and starts[following] <= end:
                end += ends.pop(following) - starts.pop(following)
                del start_cells[following]
        if end > due + noise_s:
            over_from.append(start_cells[block])
            over_to.append(end_cell)
            end = due
        ends[block] = end
    return _covered(np.array(over_from, np.intp), np.array(over_to, np.intp), len(from_s)) > 0
