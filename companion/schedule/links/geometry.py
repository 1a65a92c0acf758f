"""Each node's rate at each point of the route."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from companion.model.arrays import Floats, Ints, ratio, spans
from companion.model.geo import distance_and_course, quick_to_local
from companion.model.node import Node, Site
from companion.model.rate_table import RateTable
from companion.model.route import Route
from companion.model.scenario import Scenario

_SAME_M = 1e-3  # a leg that overlaps a stretch by less is not part of it
_ORBIT_POINTS = np.linspace(-1.0, 1.0, 9)  # between a circle's nearest and farthest point, in radii


class Piece(NamedTuple):
    """A straight part of the route within one node's range. At x along the route the distance d is given by

    d² = (x - abeam)² + aside² + (above + slope · (x - abeam))²
    """

    from_m: float
    to_m: float
    abeam_m: float = 0.0
    aside_m: float = 0.0
    above_m: float = 0.0
    slope: float = 0.0


class Link(NamedTuple):
    """One node's link along the route. Without a table it has its claimed rate on all of its pieces."""

    node: Node
    pieces: list[Piece]
    table: RateTable | None = None
    claimed_bytes_per_s: float = 1.0


def has_rate_tables(scenario: Scenario) -> bool:
    return scenario.route is not None and any(report.rate_table for report in scenario.reports.values())


def link_of(scenario: Scenario, node: Node) -> Link:
    report = scenario.reports.get(node.id)
    if not (scenario.route and report and report.rate_table and node.transfer_s):
        return Link(node, [Piece(*stretch) for stretch in node.stretches])
    pieces = [piece for stretch in node.stretches for piece in _pieces(scenario.route, report.site, *stretch)]
    return Link(node, pieces, report.rate_table, report.rate_bytes_per_s)


def _pieces(route: Route, site: Site, start_m: float, end_m: float) -> Iterator[Piece]:
    first = bisect_left(route.legs, start_m + _SAME_M, key=lambda leg: leg.end_m)
    stop = bisect_left(route.legs, end_m - _SAME_M, key=lambda leg: leg.start_m)
    legs = [leg for leg in route.legs[first:stop] if leg.length_m >= _SAME_M]
    if not legs:  # the route only touches the range, or is in it at the top or foot of a climb
        point = route.point_at(start_m)
        aside_m, _ = distance_and_course(point.lat, point.lon, site.lat, site.lon)
        heights_m = [leg.end.height_m for leg in route.legs if abs(leg.end_m - start_m) < _SAME_M]
        above_m = min(abs(height_m - site.height_m) for height_m in (point.height_m, *heights_m))
        yield Piece(start_m, end_m, start_m, aside_m, above_m)
        return
    edges_m = [start_m, *(leg.start_m for leg in legs[1:]), end_m]
    for index, leg in enumerate(legs):
        east_m, north_m = quick_to_local(leg.start.lat, leg.start.lon, site.lat, site.lon)
        course_rad = math.radians(leg.course_deg)
        along_m = east_m * math.sin(course_rad) + north_m * math.cos(course_rad)
        aside_m = east_m * math.cos(course_rad) - north_m * math.sin(course_rad)
        slope = (leg.end.height_m - leg.start.height_m) / leg.length_m
        above_m = leg.start.height_m + slope * along_m - site.height_m
        yield Piece(edges_m[index], edges_m[index + 1], leg.start_m + along_m, aside_m, above_m, slope)


class Rates:
    """The links of many nodes as columns, with a row for each piece. Pieces are by node, then by position.

    `best` is each node's greatest rate on the route over its claimed rate, and `peak_m` is where it has it.
    `knots_m` are the positions at which some node's distance is that of a point of its table.
    """

    def __init__(self, links: Sequence[Link]) -> None:
        self.nodes = [link.node for link in links]
        self.node = np.arange(len(links)).repeat([len(link.pieces) for link in links])
        rows = np.array([piece for link in links for piece in link.pieces], float).reshape(-1, 6)
        self.from_m: Floats = rows[:, 0]
        self.to_m: Floats = rows[:, 1]
        self._abeam_m, self._aside_m, self._above_m, self._slope = rows[:, 2:].T
        self.has_table = np.array([link.table is not None for link in links], bool)
        self._lay_out_tables(links)

        # A rate is linear in distance between a table's points, so it is greatest at one of these places.
        every = np.arange(len(self.node))
        at_knots, knots_m = self._places_m(self._knot_node, self._knot_m)
        piece = np.concatenate([every, every, every, at_knots])
        nearest_m = np.clip(self._nearest_m(every), self.from_m, self.to_m)
        at_m = np.concatenate([nearest_m, self.from_m, self.to_m, knots_m])
        rate = self._rate(piece, at_m)
        ranked = np.lexsort((-rate, self.node[piece]))
        top = ranked[self.node[piece[ranked]].searchsorted(np.arange(len(links)))]
        self.best: Floats = rate[top]
        self.peak_m = at_m[top]
        self.peak_piece = piece[top]
        self.knots_m = knots_m

    def _lay_out_tables(self, links: Sequence[Link]) -> None:
        """The tables stand end to end on one axis, so that one interpolation serves all nodes."""
        tables = [link.table.points if link.table else ((0.0, 1.0),) for link in links]
        points = [point for table in tables for point in ((0.0, table[0][1]), *table)]
        self._knot_node = np.arange(len(links)).repeat([len(table) + 1 for table in tables])
        self._knot_m, rate = np.array(points, float).reshape(-1, 2).T
        self._knot_rate = rate / np.array([link.claimed_bytes_per_s for link in links])[self._knot_node]
        self._reach_m = np.array([table[-1][0] for table in tables], float)
        self._shift_m = np.cumsum(self._reach_m + 1) - self._reach_m - 1
        self._axis_m = self._knot_m + self._shift_m[self._knot_node]

    def piece_at(self, node: Ints, position_m: Floats) -> Ints:
        """The piece of each node that holds each position, which may lie a rounding error outside it."""
        low_m = self.from_m.min(initial=0.0) - 1
        span_m = self.to_m.max(initial=0.0) + 1 - low_m
        starts = self.from_m - low_m + self.node * span_m
        piece = starts.searchsorted(position_m + _SAME_M - low_m + node * span_m, "right") - 1
        own: Ints = np.maximum(piece, self.node.searchsorted(node))
        return own

    def share(self, piece: Ints, position_m: Floats) -> Floats:
        """The rate on these pieces at these positions, over the node's best. The arguments broadcast."""
        best = self.best[self.node[piece]]
        share: Floats = self._rate(piece, position_m) / np.where(best > 0, best, 1.0)
        return share

    def share_circling(self, piece: Ints, position_m: Floats, radius_m: float) -> Floats:
        """The least share on a circle about each position."""
        node = self.node[piece]
        along_m = position_m - self._abeam_m[piece]
        level_m = np.hypot(along_m, self._aside_m[piece])
        nearest_m = abs(level_m - radius_m)
        farthest_m = level_m + radius_m
        around_m = (farthest_m + nearest_m + _ORBIT_POINTS[:, None] * (farthest_m - nearest_m)) / 2
        distance_m = np.hypot(around_m, self._above_m[piece] + self._slope[piece] * along_m)
        in_range = (distance_m <= self._reach_m[node]) | ~self.has_table[node]
        rate = np.where(in_range, self._rate_at(node, distance_m), 0.0)
        return ratio(rate.min(axis=0), self.best[node])

    def crossings_m(self, shares: Floats) -> Floats:
        """Every position at which a node's rate passes one of these shares of its best."""
        near = np.flatnonzero(self._knot_node[1:] == self._knot_node[:-1])
        rise = self._knot_rate[near + 1] - self._knot_rate[near]
        near = near[rise != 0]
        node = self._knot_node[near]
        along = (np.outer(shares, self.best[node]) - self._knot_rate[near]) / rise[rise != 0]
        level, segment = np.nonzero((along > 0) & (along < 1))
        width_m = np.diff(self._knot_m)[near[segment]]
        distance_m = self._knot_m[near[segment]] + along[level, segment] * width_m
        return self._places_m(node[segment], distance_m)[1]

    def _rate(self, piece: Ints, position_m: Floats) -> Floats:
        along_m = position_m - self._abeam_m[piece]
        above_m = self._above_m[piece] + self._slope[piece] * along_m
        distance_m = np.sqrt(along_m**2 + self._aside_m[piece] ** 2 + above_m**2)
        return self._rate_at(self.node[piece], distance_m)

    def _rate_at(self, node: Ints, distance_m: Floats) -> Floats:
        """A piece lies in range, so a distance beyond the table's end is only rounding."""
        if not len(self._axis_m):
            return np.zeros(distance_m.shape)
        on_axis_m = np.minimum(distance_m, self._reach_m[node]) + self._shift_m[node]
        rate: Floats = np.interp(on_axis_m, self._axis_m, self._knot_rate)
        return rate

    def _nearest_m(self, piece: Ints) -> Floats:
        """Where the piece's line, extended both ways, is nearest to the node."""
        slope = self._slope[piece]
        nearest_m: Floats = self._abeam_m[piece] - slope * self._above_m[piece] / (1 + slope**2)
        return nearest_m

    def _places_m(self, node: Ints, distance_m: Floats) -> tuple[Ints, Floats]:
        """The pieces and positions at which the route is at these distances from these nodes."""
        asked, piece = spans(self.node.searchsorted(node), self.node.searchsorted(node, "right"))
        stretching = 1 + self._slope[piece] ** 2
        closest_m2 = self._aside_m[piece] ** 2 + self._above_m[piece] ** 2 / stretching
        spare_m2 = (distance_m[asked] ** 2 - closest_m2) / stretching
        half_m = np.sqrt(np.maximum(spare_m2, 0.0))
        at_m = self._nearest_m(piece) + np.array([-half_m, half_m])
        side, found = np.nonzero((spare_m2 > 0) & (at_m > self.from_m[piece]) & (at_m < self.to_m[piece]))
        return piece[found], at_m[side, found]
