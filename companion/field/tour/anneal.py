"""The shortest path through fixed points, by simulated annealing."""

import math
from random import Random

import numpy as np

from companion.field.tour.plane import Points, Watch, neighbours

_MOVES_PER_POINT = 1500
_STAGES = 50
_HOT, _COLD = 0.5, 0.02  # in mean distances to the second-nearest point


def annealed_order(start: complex, end: complex, stops: Points, random: Random, watch: Watch) -> list[int]:
    """Indices of `stops` in flying order. A move makes two near points adjacent."""
    if len(stops) < 2:
        return list(range(len(stops)))
    everything = np.concatenate([stops, [start, end]])
    near, points = neighbours(everything, 8), everything.tolist()
    spacing_m = sum(abs(points[k] - points[others[1]]) for k, others in enumerate(near)) / len(near)
    order = [len(stops), *_nearest_first(start, stops), len(stops) + 1]
    for stage in range(_STAGES):
        heat_m = spacing_m * _HOT * (_COLD / _HOT) ** (stage / (_STAGES - 1))
        if not watch(stage / _STAGES):
            break
        _shake(order, points, near, heat_m, _MOVES_PER_POINT * len(stops) // _STAGES, random)
    _shake(order, points, near, 0.0, 100 * len(stops), random)
    return order[1:-1]


def _nearest_first(start: complex, stops: Points) -> list[int]:
    left, here, order = stops.copy(), start, []
    for _ in stops:
        order.append(int(np.abs(left - here).argmin()))
        here, left[order[-1]] = stops[order[-1]], np.inf
    return order


def _shake(
    order: list[int], points: list[complex], near: list[list[int]], heat_m: float, moves: int, random: Random
) -> None:
    place = np.argsort(order).tolist()
    last, draw, choices = len(order) - 1, random.random, len(near[0])
    for _ in range(moves):
        here = 1 + int(draw() * (last - 1))
        there = place[near[order[here]][int(draw() * choices)]]
        allowed_m, side = -heat_m * math.log(1.0 - draw()), draw() < 0.5
        if draw() < 0.6:  # reverse the part between them
            low, high = (here, there) if here < there else (there, here)
            low, high = (low + 1, high) if side else (low, high - 1)
            if not 0 < low < high < last:
                continue
            a, b, c, d = (
                points[order[low - 1]],
                points[order[low]],
                points[order[high]],
                points[order[high + 1]],
            )
            if abs(a - c) + abs(b - d) - abs(a - b) - abs(c - d) >= allowed_m:
                continue
            order[low : high + 1] = order[high : low - 1 : -1]
        else:  # move the one next to the other
            gap = there - side
            if not 0 <= gap < last or here - 1 <= gap <= here:
                continue
            a, b, c = points[order[here - 1]], points[order[here]], points[order[here + 1]]
            d, e = points[order[gap]], points[order[gap + 1]]
            if abs(a - c) - abs(a - b) - abs(b - c) + abs(d - b) + abs(b - e) - abs(d - e) >= allowed_m:
                continue
            order.insert(gap + (gap < here), order.pop(here))
            low, high = min(here, gap), max(here, gap)
            high += 1
        for index in range(low, high + 1):
            place[order[index]] = index
