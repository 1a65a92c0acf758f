"""Profiles under an acceleration limit."""

import math
from bisect import bisect_left, insort
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from companion.model.arrays import Floats, ratio, running_sum
from companion.model.node import Node, Stretch
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile
from companion.schedule.core.segment_cost import RampedCost

_GRAIN_M = 0.02  # shorter cells are crossed too quickly to resolve
_POINT_M = 8 * _GRAIN_M  # a shorter range is taken as a point
_SAME_M = 1e-5
_DIP_MPS = 0.5  # the greatest dip or bump that is levelled
_WITHIN_GRAIN_M = 0.99 * _GRAIN_M
_STILL_MPS = 1e-4
_EASINGS_MPS = (1e-6, 1e-4, 1e-2, 1.0, math.inf, 0.0)  # taken off a cell's end speeds in turn
_SOLVER_SLACK_S = 1e-7
_LEVELLINGS = 3
_ROUNDING = 1e-9


def snapped(line: Line, nodes: Sequence[Node]) -> list[Node]:
    """The nodes with their ranges drawn in a little, so that no two range ends nearly meet."""
    points_m = sorted({*line.edges_m.tolist(), *line.holds_s})

    def settle(at_m: float, inwards: int) -> float:
        for _ in range(2):
            k = bisect_left(points_m, at_m)
            near_m = [p for p in points_m[max(k - 1, 0) : k + 1] if abs(p - at_m) < _WITHIN_GRAIN_M]
            if inside_m := [p for p in near_m if inwards * (p - at_m) >= -_SAME_M]:
                return inside_m[0]
            if not near_m:
                break
            at_m = near_m[0] + inwards * _GRAIN_M
        insort(points_m, at_m)
        return at_m

    def spot(start_m: float, end_m: float) -> float:
        k = bisect_left(points_m, start_m - _SAME_M)
        if points_m[k] > end_m + _SAME_M:
            points_m.insert(k, (start_m + end_m) / 2)
        return points_m[k]

    spots = {s: (spot(*s),) * 2 for node in nodes for s in node.stretches if s[1] - s[0] < _POINT_M}

    def drawn_in(stretch: Stretch) -> Stretch:
        return spots.get(stretch) or (settle(stretch[0], 1), settle(stretch[1], -1))

    return [replace(node, stretches=tuple(map(drawn_in, node.stretches))) for node in nodes]


class Ramps:
    """The speeds that an aircraft can have at given points.

    They are counted from each leg's least ground speed. That is zero for an aircraft that can stop; for one
    that cannot, turning through the wind changes the ground speed with no change of airspeed.
    """

    def __init__(self, line: Line, points_m: Floats) -> None:
        assert line.aircraft.max_accel_mps2
        self._line = line
        self._points_m = points_m
        self._lengths_m = np.diff(points_m)
        legs = line.legs.take(line.leg_index(points_m[:-1]))
        self.cells = RampedCost(legs, self._lengths_m, line.aircraft.max_accel_mps2)
        room_mps = legs.high_mps - legs.low_mps
        if line.can_stop:
            room_mps = np.where(self._lengths_m > 0, room_mps, 0.0)
        self.max_mps = at_points(room_mps, 0.0 if line.can_stop else math.inf)
        corners = np.searchsorted(points_m, list(line.corners_mps))
        np.minimum.at(self.max_mps, corners, list(line.corners_mps.values()))
        self.max_mps[self.max_mps < _STILL_MPS] = 0.0

    def ends_mps(self, excess_mps: Floats) -> Floats:
        """Each cell's ground speeds: a row for its entry, and one for its exit."""
        return np.array([excess_mps[:-1], excess_mps[1:]]) + self.cells.legs.low_mps

    def reachable(self, excess_mps: Floats, share: float = 1.0) -> Floats:
        """The greatest speeds up to these that a share of the acceleration limit allows.

        A forward and a backward pass hold each cell to |u₁² - u₀²| ≤ 2 a L.
        """
        excess = np.clip(excess_mps, 0.0, self.max_mps).tolist()
        gains = 2 * share * self.cells.accel_mps2 * np.where(self._lengths_m > 0, self._lengths_m, math.inf)
        cells = list(enumerate(zip(self.cells.legs.low_mps.tolist(), gains.tolist(), strict=True)))
        for k, (low, gain) in cells:
            excess[k + 1] = min(excess[k + 1], math.sqrt((low + excess[k]) ** 2 + gain) - low)
        for k, (low, gain) in reversed(cells):
            excess[k] = min(excess[k], math.sqrt((low + excess[k + 1]) ** 2 + gain) - low)
        return np.array(excess).clip(min=0.0)

    def unhurried_mps(self, spent_s: Floats) -> Floats:
        """At each point, the lesser of the mean speeds of the cells on either side."""
        mean_mps = ratio(self._lengths_m, spent_s) - self.cells.legs.low_mps
        return at_points(np.where(self._lengths_m > 0, mean_mps, math.inf), math.inf)

    def profile(self, spent_s: Floats, excess_mps: Floats) -> SpeedProfile:
        """The profile that is closest to these times and speeds while within the limits, and never faster."""
        moving = self._lengths_m > 0
        excess_mps = self.reachable(excess_mps)
        for ease_mps in _EASINGS_MPS:
            ends_mps = self.ends_mps(excess_mps)
            min_s, max_s = self.cells.time_limits_s(ends_mps)
            hurried = moving & (
                spent_s > max_s + _SOLVER_SLACK_S
            )  # entered or left too fast to last its time
            if not hurried.any():
                break
            excess_mps = self.reachable(excess_mps + at_points(np.where(hurried, -ease_mps, 0.0), 0.0))
        spent_s = np.where(
            moving, np.clip(spent_s, min_s, np.maximum(max_s, min_s)), np.maximum(spent_s, 0.0)
        )
        for _ in range(_LEVELLINGS):
            excess_mps = self._levelled(spent_s, excess_mps)
        ends_mps = self.ends_mps(excess_mps)
        steady_mps, _ = self.cells.steady_mps(spent_s, ends_mps)
        return self._drawn(spent_s, np.where(moving, ends_mps, 0.0), np.where(moving, steady_mps, 0.0))

    def _levelled(self, spent_s: Floats, excess_mps: Floats) -> Floats:
        """Without the small dips and bumps at points, which cost too little for the optimiser to remove."""
        steady_mps, steady_s = self.cells.steady_mps(spent_s, self.ends_mps(excess_mps))
        steady_mps = steady_mps - self.cells.legs.low_mps
        sides_mps = np.sort([steady_mps[:-1], steady_mps[1:]], axis=0)
        level_mps = excess_mps.copy()
        level_mps[1:-1] = np.minimum(np.clip(excess_mps[1:-1], *sides_mps), self.max_mps[1:-1])
        room_mps = at_points(np.minimum(steady_s * self.cells.accel_mps2 / 4, _DIP_MPS), 0.0)
        level_mps = np.where(np.abs(level_mps - excess_mps) < room_mps, level_mps, excess_mps)
        ends_mps = self.ends_mps(level_mps)
        min_s, max_s = self.cells.time_limits_s(ends_mps)
        swing = np.abs(np.diff(ends_mps**2, axis=0)[0]) - 2 * self.cells.accel_mps2 * self._lengths_m
        sound = (min_s <= spent_s + _ROUNDING) & (spent_s <= max_s + _ROUNDING) & (swing <= _ROUNDING)
        return level_mps if sound[self._lengths_m > 0].all() else excess_mps

    def _drawn(self, spent_s: Floats, ends_mps: Floats, steady_mps: Floats) -> SpeedProfile:
        """Four rows a cell: its entry, the two ends of its steady part, and its exit."""
        ramps_s = np.abs(ends_mps - steady_mps) / self.cells.accel_mps2
        ramps_m = ramps_s * (ends_mps + steady_mps) / 2
        clock_s = self._line.start_s + running_sum(spent_s)
        at_m = self._points_m

        def rows(edges: Floats, ramps: Floats) -> Floats:
            inner = np.clip([edges[:-1] + ramps[0], edges[1:] - ramps[1]], edges[:-1], edges[1:])
            return np.maximum.accumulate(np.vstack([edges[:-1], inner, edges[1:]]).T.ravel())

        t_s = rows(clock_s, ramps_s)
        position_m = rows(at_m, ramps_m)
        speed_mps = np.array([ends_mps[0], steady_mps, steady_mps, ends_mps[1]]).T.ravel()
        repeated = (np.diff(t_s) < _ROUNDING) & (np.abs(np.diff(speed_mps)) < 10 * _ROUNDING)
        inner = np.isin(np.arange(len(t_s)) % 4, (1, 2))
        keep = np.append(True, ~(repeated & (inner[1:] | (np.diff(position_m) == 0))))
        keep[-1] = True
        return SpeedProfile(t_s[keep], position_m[keep], speed_mps[keep])


def at_points(per_cell: Floats, outside: float) -> Floats:
    """At each point, the lesser of the values of the cells on either side; `outside` beyond the ends."""
    least: Floats = np.minimum(np.append(outside, per_cell), np.append(per_cell, outside))
    return least
