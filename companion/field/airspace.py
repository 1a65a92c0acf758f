"""The free space among keep-out areas, and shortest ways through it.

Every edge of an area is a capsule: the points within a clearance of a segment. A circle is a capsule
whose segment has no length. A leg is clear if it touches no capsule, and a shortest way bends only at
convex corners, so it is a shortest path in the reduced visibility graph of those corners (Lozano-Pérez
and Wesley 1979). Points are complex numbers, east + north·i, in metres.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from companion.errors import InputError
from companion.model.arrays import Flags, Floats, Ints
from companion.model.geo import to_local
from companion.model.keep_out import KeepOut, LatLon

Points = NDArray[np.complex128]

MAX_CORNERS = 1000  # of all areas together, after thinning: the graph takes their cube in time
_THINNING_M = 1.0  # an outline of many points is thinned by this much, and its clearance grows by as much
_THIN_ABOVE_POINTS = 24
_CIRCLE_EXCESS_M = 4.0  # how far outside a circle the polygon flown round it may reach
_CIRCLE_SIDES = (8, 64)
_FENCE_CIRCLE_SIDES = 72
_LEAST_CLEARANCE_M = 0.05
_SLACK_M = 1e-3
_BATCH_PAIRS = 200_000  # of legs and edges, measured at once


@dataclass(frozen=True)
class _Area:
    """An area in the plane. A circle to keep out of has one point, and its radius as `solid_m`."""

    source: KeepOut
    outline: Points
    solid_m: float
    clearance_m: float

    def holds(self, points: Points) -> Flags:
        """Whether each point is where the aircraft must not be, by the even-odd rule."""
        if len(self.outline) == 1:
            return np.asarray(np.abs(points - self.outline[0]) < self.solid_m)
        start = self.outline - points[:, None]
        end = np.roll(start, -1, axis=1)
        straddles = (start.imag > 0) != (end.imag > 0)
        to_the_east = (_cross(start, end) > 0) == (end.imag > start.imag)
        inside: Flags = np.count_nonzero(straddles & to_the_east, axis=1) % 2 == 1
        return ~inside if self.source.inclusion else inside

    def corners(self) -> Iterator[tuple[complex, complex, float]]:
        """Where a way round may bend: the point, its outward direction, and half of the turn there.

        Sides that turn by 2·h about a centre, at a distance r from it, meet r / cos h away.
        """
        reach_m = self.solid_m + self.clearance_m + 2 * _SLACK_M
        if len(self.outline) == 1:
            sides = math.ceil(math.pi / math.acos(reach_m / (reach_m + _CIRCLE_EXCESS_M)))
            arcs = [(complex(self.outline[0]), 0.0, math.tau, int(np.clip(sides, *_CIRCLE_SIDES)))]
        else:
            arcs = list(self._arcs())
        for centre, first_rad, turn_rad, count in arcs:
            half_rad = turn_rad / count / 2
            for step in range(count):
                outward = complex(np.exp(1j * (first_rad + (2 * step + 1) * half_rad)))
                yield centre + outward * reach_m / math.cos(half_rad), outward, half_rad

    def _arcs(self) -> Iterator[tuple[complex, float, float, int]]:
        """The outer side of every bend, which serves either winding and outlines that cross themselves."""
        before = self.outline - np.roll(self.outline, 1)
        after = np.roll(before, -1)
        for point, coming, going in zip(self.outline.tolist(), before, after, strict=True):
            turn_rad = float(np.angle(going * np.conj(coming)))
            first_normal = -1j * coming if turn_rad > 0 else 1j * going
            yield point, float(np.angle(first_normal)), abs(turn_rad), 1 if abs(turn_rad) < 1.75 else 2


class Airspace:
    """Where a path may go. `extra_m` adds to every area's clearance, as for a fixed wing's turns."""

    def __init__(self, areas: Sequence[KeepOut], origin: LatLon, extra_m: float = 0.0) -> None:
        self._areas = [_in_plane(area, origin, extra_m) for area in areas]
        sizes = [len(area.outline) for area in self._areas]
        count = sum(sizes)
        if count > MAX_CORNERS:
            raise InputError(
                f"the keep-out areas have {count} corners, over the limit of {MAX_CORNERS}; "
                "simplify them, or leave out those far from the job"
            )
        self._start = np.concatenate([area.outline for area in self._areas])
        self._end = np.concatenate([np.roll(area.outline, -1) for area in self._areas])
        self._reach_m = np.repeat([area.solid_m + area.clearance_m for area in self._areas], sizes)
        self._area_of_edge = np.repeat(np.arange(len(sizes)), sizes)
        self._first_edges = np.cumsum([0, *sizes[:-1]])

    def area_at(self, point: complex) -> KeepOut | None:
        """An area that forbids this very point, clearance apart."""
        return next((area.source for area in self._areas if area.holds(np.array([point]))[0]), None)

    def is_free(self, points: Points) -> Flags:
        """Whether each point is outside every area by its clearance."""
        away_m = _to_segment_m(points[:, None], self._start, self._end)
        free: Flags = np.asarray((away_m >= self._reach_m).all(axis=1))
        for area in self._areas:
            free &= ~area.holds(points)
        return free

    def is_clear(self, starts: Any, ends: Any) -> Flags:
        """Whether each leg keeps its clearance. The arguments broadcast, and no start may lie in an area.

        A leg from a point within an area's clearance, such as a take-off point beside a fence, may stay as
        near to that area as the point is.
        """
        starts, ends = np.broadcast_arrays(starts, ends)
        legs = np.stack([starts.ravel(), ends.ravel()], axis=1)
        clear = []
        for batch in np.array_split(legs, len(legs) * len(self._start) // _BATCH_PAIRS + 1):
            gap_m, at_ends_m = _gaps_m(batch[:, :1], batch[:, 1:], self._start, self._end)
            nearest_m = np.minimum.reduceat(at_ends_m, self._first_edges, axis=1)[:, self._area_of_edge]
            needed_m = np.maximum(np.minimum(self._reach_m, nearest_m) - _SLACK_M, _SLACK_M)
            clear.append((gap_m >= needed_m).all(axis=1))
        return np.concatenate(clear).reshape(starts.shape)

    def way(self, start: complex, end: complex) -> list[complex] | None:
        """The corners of the shortest way between two points; None if there is no way."""
        if self.is_clear(start, end):
            return []
        corners, between_m, following = self._graph
        out_m, back_m = self._to_corners_m(np.array([start, end]))
        total_m = out_m[:, None] + between_m + back_m
        if not np.isfinite(total_m).any():
            return None
        here, last = np.unravel_index(total_m.argmin(), total_m.shape)
        steps = [here]
        while steps[-1] != last:
            steps.append(following[steps[-1], last])
        return [complex(corners[step]) for step in steps]

    def distances_m(self, starts: Points, ends: Points) -> Floats:
        """The length of the shortest way from each start to each end; infinite where there is none."""
        between_m = self._graph[1]
        back_m = self._to_corners_m(ends)
        rows = []
        for start, out_m in zip(starts, self._to_corners_m(starts), strict=True):
            reached_m = np.min(out_m[:, None] + between_m, axis=0, initial=np.inf)
            round_m = np.min(reached_m + back_m, axis=1, initial=np.inf)
            rows.append(np.where(self.is_clear(start, ends), np.abs(ends - start), round_m))
        return np.array(rows)

    def _to_corners_m(self, points: Points) -> Floats:
        corners = self._graph[0]
        return np.where(self.is_clear(points[:, None], corners), np.abs(corners - points[:, None]), np.inf)

    @cached_property
    def _graph(self) -> tuple[Points, Floats, Ints]:
        """The corners, the shortest distances between them, and the next corner on each such way."""
        table = np.array([corner for area in self._areas for corner in area.corners()])
        corners, outward, half_rad = table[self.is_free(table[:, 0])].T
        spans = corners - corners[:, None]
        lengths_m = np.abs(spans)
        # A shortest way only grazes a corner: its direction there lies between those of the two sides.
        grazes = np.abs((spans * np.conj(outward)).real) <= lengths_m * np.sin(half_rad.real) + _SLACK_M
        firsts, seconds = np.nonzero(grazes & grazes.T)
        clear = self.is_clear(corners[firsts], corners[seconds])
        between_m = np.full(spans.shape, np.inf)
        between_m[firsts[clear], seconds[clear]] = lengths_m[firsts[clear], seconds[clear]]
        following = np.tile(np.arange(len(corners)), (len(corners), 1))
        for via in range(len(corners)):  # Floyd and Warshall
            through_m = between_m[:, via, None] + between_m[via]
            shorter = through_m < between_m - _SLACK_M
            np.copyto(between_m, through_m, where=shorter)
            np.copyto(following, following[:, via, None].copy(), where=shorter)
        return corners, between_m, following


def trespasses(area: KeepOut, origin: LatLon, path: Points) -> Flags:
    """Whether each leg of a path enters the area itself, whatever its clearance."""
    outline = _outline(area, origin)
    if area.radius_m and area.inclusion:
        outside = np.abs(path - outline[0]) > area.radius_m
        return np.asarray(outside[:-1] | outside[1:])
    exact = _Area(area, outline, area.radius_m, 0.0)
    entered = []
    legs = np.stack([path[:-1], path[1:]], axis=1)
    for batch in np.array_split(legs, len(legs) * len(outline) // _BATCH_PAIRS + 1):
        gap_m, _ = _gaps_m(batch[:, :1], batch[:, 1:], outline, np.roll(outline, -1))
        entered.append((gap_m <= area.radius_m).any(axis=1) | exact.holds(batch[:, 0]))
    return np.concatenate(entered)


def _outline(area: KeepOut, origin: LatLon) -> Points:
    return np.array([complex(*to_local(*origin, *point)) for point in area.points])


def _in_plane(area: KeepOut, origin: LatLon, extra_m: float) -> _Area:
    outline = _outline(area, origin)
    clearance_m = max(area.clearance_m, _LEAST_CLEARANCE_M) + extra_m
    if area.radius_m and area.inclusion:
        spokes = np.exp(1j * math.tau * np.arange(_FENCE_CIRCLE_SIDES) / _FENCE_CIRCLE_SIDES)
        return _Area(area, outline[0] + area.radius_m * spokes, 0.0, clearance_m)
    if len(outline) > _THIN_ABOVE_POINTS:
        thinned = _thinned(outline)
        if len(thinned) >= 3:
            return _Area(area, thinned, 0.0, clearance_m + _THINNING_M)
    return _Area(area, outline, area.radius_m, clearance_m)


def _thinned(outline: Points) -> Points:
    """Each side reaches as far along the outline as it can while all that it skips stays near it."""
    ring = np.append(outline, outline[0])
    kept = [0]
    for index in range(2, len(ring)):
        if _to_segment_m(ring[kept[-1] : index], ring[kept[-1]], ring[index]).max() > _THINNING_M:
            kept.append(index - 1)
    return ring[kept]


def _cross(first: Any, second: Any) -> Floats:
    product: Floats = first.real * second.imag - first.imag * second.real
    return product


def _to_segment_m(point: Any, start: Any, end: Any) -> Floats:
    span = end - start
    share = ((point - start) * np.conj(span)).real / (np.abs(span) ** 2 + 1e-18)
    distance_m: Floats = np.abs(start + span * np.clip(share, 0.0, 1.0) - point)
    return distance_m


def _gaps_m(leg_start: Any, leg_end: Any, edge_start: Any, edge_end: Any) -> tuple[Floats, Floats]:
    """How near each leg comes to each edge, and how near the nearer of the leg's two ends does."""
    at_ends_m = np.minimum(
        _to_segment_m(leg_start, edge_start, edge_end), _to_segment_m(leg_end, edge_start, edge_end)
    )
    at_edge_m = np.minimum(
        _to_segment_m(edge_start, leg_start, leg_end), _to_segment_m(edge_end, leg_start, leg_end)
    )
    leg = leg_end - leg_start
    edge = edge_end - edge_start
    splits_edge = _cross(leg, edge_start - leg_start) * _cross(leg, edge_end - leg_start) < 0
    splits_leg = _cross(edge, leg_start - edge_start) * _cross(edge, leg_end - edge_start) < 0
    return np.where(splits_edge & splits_leg, 0.0, np.minimum(at_ends_m, at_edge_m)), at_ends_m
