"""The shortest path through fixed points, by simulated annealing with 2-opt and insertion moves.

A move that lengthens the path by Δ is taken with probability exp(-Δ/T), and the temperature T falls
geometrically.
"""

import math
from random import Random

import numpy as np

from companion.field.tour.geometry import Points, neighbours
from companion.model.progress import Advance

_MOVES_PER_POINT = 1500
_STAGES = 50
_HOT = 0.5
_COLD = 0.02  # in mean distances to the second-nearest point
_NEIGHBOURS = 8
_QUENCH_MOVES_PER_POINT = 100
_REVERSAL_SHARE = 0.6  # of the moves


def annealed_order(
    start: complex, end: complex, stops: Points, random: Random, advance: Advance
) -> list[int]:
    """Indices of `stops` in flying order. A move makes two near points adjacent."""
    if len(stops) < 2:
        return list(range(len(stops)))
    everything = np.concatenate([stops, [start, end]])
    near = neighbours(everything, _NEIGHBOURS)
    points = everything.tolist()
    spacing_m = sum(abs(points[k] - points[others[1]]) for k, others in enumerate(near)) / len(near)
    order = [len(stops), *_nearest_first(start, stops), len(stops) + 1]
    for stage in range(_STAGES):
        temperature_m = spacing_m * _HOT * (_COLD / _HOT) ** (stage / (_STAGES - 1))
        if not advance(stage / _STAGES):
            break
        _shake(order, points, near, temperature_m, _MOVES_PER_POINT * len(stops) // _STAGES, random)
    _shake(order, points, near, 0.0, _QUENCH_MOVES_PER_POINT * len(stops), random)
    return order[1:-1]


def _nearest_first(start: complex, stops: Points) -> list[int]:
    left = stops.copy()
    here = start
    order = []
    for _ in stops:
        order.append(int(np.abs(left - here).argmin()))
        here = stops[order[-1]]
        left[order[-1]] = np.inf
    return order


def _shake(
    order: list[int],
    points: list[complex],
    near: list[list[int]],
    temperature_m: float,
    moves: int,
    random: Random,
) -> None:
    """Tries so many moves at one temperature, changing `order` in place."""
    place = np.argsort(order).tolist()
    last = len(order) - 1
    draw = random.random
    choices = len(near[0])
    for _ in range(moves):
        here = 1 + int(draw() * (last - 1))
        there = place[near[order[here]][int(draw() * choices)]]
        allowed_m = -temperature_m * math.log(1.0 - draw())
        side = draw() < 0.5
        if draw() < _REVERSAL_SHARE:  # reverse the part between them
            low, high = (here, there) if here < there else (there, here)
            low, high = (low + 1, high) if side else (low, high - 1)
            if not 0 < low < high < last:
                continue
            a = points[order[low - 1]]
            b = points[order[low]]
            c = points[order[high]]
            d = points[order[high + 1]]
            if abs(a - c) + abs(b - d) - abs(a - b) - abs(c - d) >= allowed_m:
                continue
            order[low : high + 1] = order[high : low - 1 : -1]
        else:  # move the one next to the other
            gap = there - 1 if side else there
            if not 0 <= gap < last or here - 1 <= gap <= here:
                continue
            a = points[order[here - 1]]
            b = points[order[here]]
            c = points[order[here + 1]]
            d = points[order[gap]]
            e = points[order[gap + 1]]
            if abs(a - c) - abs(a - b) - abs(b - c) + abs(d - b) + abs(b - e) - abs(d - e) >= allowed_m:
                continue
            order.insert(gap + 1 if gap < here else gap, order.pop(here))
            low = min(here, gap)
            high = max(here, gap)
            high += 1
        for index in range(low, high + 1):
            place[order[index]] = index
