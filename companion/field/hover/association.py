"""Which point serves which node: a local search from the nearest, counting overlap and flight."""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from companion.field.hover.costs import Costs
from companion.field.hover.flowshop import Timetable, best_timetable, jobs_at
from companion.model.power import Floats

Move = dict[int, int]  # the new point of each node that moves
_CHOICES = 8  # of points, for each node
_FEW_NODES = 6  # up to here every neighbourhood is searched, and every order improved
_EFFORT = 120_000  # in nodes scheduled; not in seconds, so that a plan is the same on any machine
_OVERHEAD = 40  # what any timetable or flight takes to work out, in the same unit


class Association:
    """Which hover point serves each node, improved by moving nodes and dropping points."""

    def __init__(self, costs: Costs, points_m: Floats, route: Sequence[int]) -> None:
        """`route` holds the points that are some node's nearest, in the order flown."""
        self._costs = costs
        self._points_m = points_m
        self.route = list(route)
        count = len(costs.sites_m)
        self._few = count <= _FEW_NODES
        ranks = list(range(1, min(_CHOICES, len(points_m)) + 1))
        distances_m, near = _tree(points_m).query(costs.sites_m, ranks)
        nodes = np.arange(count)[:, None]
        transfers = costs.transfer(nodes, distances_m**2)
        reached = costs.reaches(nodes, distances_m**2)
        self._options: list[dict[int, float]] = [  # the cost of each node's transfer, by point, nearest first
            dict(
                zip(near[node][reached[node]].tolist(), transfers[node][reached[node]].tolist(), strict=True)
            )
            for node in range(count)
        ]
        self._point_of: list[int] = nearest(costs, points_m).tolist()
        self.groups = {point: frozenset(nodes) for point, nodes in grouped(self._point_of).items()}
        self._tables: dict[tuple[int, frozenset[int]], tuple[float, Timetable]] = {}
        self._routes: dict[frozenset[int], tuple[list[int], float]] = {}
        self._flight = costs.flight(points_m[self.route])
        if self._few:
            self.route, self._flight = self._best_route(frozenset(route))
        self._spent = 0

    def timetable(self, point: int) -> Timetable:
        return self._scheduled(point, self.groups[point])[1]

    def improve(self) -> None:
        self._descend()
        if not self._few:
            return
        best = self._state()
        for point in sorted({point for options in self._options for point in options}):
            # Start again with all that can at one point: what overlap gains is rarely a single move away.
            self._try(
                {node: point for node, options in enumerate(self._options) if point in options}, force=True
            )
            self._descend()
            best = min(best, self._state(), key=lambda state: state[0])
        _, self.route, self.groups = best

    def _state(self) -> tuple[float, list[int], dict[int, frozenset[int]]]:
        return self._flight + sum(self._cost(*stop) for stop in self.groups.items()), self.route, self.groups

    def _descend(self) -> None:
        improved = True
        while improved:
            improved = False
            for move in self._moves():
                if self._spent > _EFFORT:
                    return
                improved |= self._try(move)

    def _moves(self) -> Iterator[Move]:
        for point in sorted(self.groups, key=lambda point: len(self.groups[point])):
            yield from self._closings(point)
        for node, options in enumerate(self._options):
            yield from ({node: point} for point in options if self._few or point in self.groups)
        if self._few:
            for one, other in combinations(range(len(self._options)), 2):
                here = self._point_of[one]
                there = self._point_of[other]
                yield {one: there, other: here}
                for point in self._options[one]:
                    yield {one: point, other: point}
                    yield dict.fromkeys(
                        self.groups[self._point_of[one]] | self.groups[self._point_of[other]], point
                    )

    def _closings(self, point: int) -> Iterator[Move]:
        """Ways to do without a point: its nodes scatter to the other stops, or all go to one new point."""
        if not (group := self.groups.get(point)):
            return
        yield {
            node: next(
                (other for other in self._options[node] if other != point and other in self.groups), -1
            )
            for node in group
        }
        yield from (
            dict.fromkeys(group, other) for other in self._options[min(group)] if other not in self.groups
        )

    def _try(self, move: Move, force: bool = False) -> bool:
        move = {node: point for node, point in move.items() if point != self._point_of[node]}
        if not move or any(point not in self._options[node] for node, point in move.items()):
            return False
        touched = {*move.values(), *(self._point_of[node] for node in move)}
        before = {point: self.groups.get(point, frozenset()) for point in touched}
        after = {
            point: group.difference(move).union(node for node in move if move[node] == point)
            for point, group in before.items()
        }
        route, flight = self._rerouted(before, after)
        if not self._few and self._extra(move) > self._flight - flight:
            return False
        old = self._flight + sum(self._cost(*stop) for stop in before.items())
        new = flight + sum(self._cost(*stop) for stop in after.items())
        if not force and not new < old * (1 - 1e-9):  # equal choices would take turns for ever
            return False
        self.route = route
        self._flight = flight
        for node, point in move.items():
            self._point_of[node] = point
        self.groups = {point: group for point, group in (self.groups | after).items() if group}
        return True

    def _extra(self, move: Move) -> float:
        """A quick guess from below: the dearer transfers, less the computing that they might hide."""
        costs = self._costs
        hidden = costs.per_hover_s * max(costs.cycles[node] for node in move) / costs.thrifty_hz
        options = self._options
        point_of = self._point_of
        return sum(options[node][move[node]] - options[node][point_of[node]] for node in move) - float(hidden)

    def _rerouted(
        self, before: dict[int, frozenset[int]], after: dict[int, frozenset[int]]
    ) -> tuple[list[int], float]:
        if all(bool(before[point]) == bool(after[point]) for point in before):
            return self.route, self._flight
        route = [point for point in self.route if after.get(point, True)]
        problem = self._costs.problem
        for point in (point for point in after if after[point] and not before[point]):
            path_m = np.vstack([problem.start_m, self._points_m[route], problem.end_m])
            away_m = np.hypot(*(path_m - self._points_m[point]).T)
            detours_m = away_m[:-1] + away_m[1:] - np.hypot(*np.diff(path_m, axis=0).T)
            route.insert(int(np.argmin(detours_m)), point)
        if self._few:
            return self._best_route(frozenset(route))
        self._spent += _OVERHEAD + len(route) // 4
        return route, self._costs.flight(self._points_m[route])

    def _best_route(self, points: frozenset[int]) -> tuple[list[int], float]:
        if points not in self._routes:
            routes = np.array(list(permutations(sorted(points))))
            flights = self._costs.flights(self._points_m[routes])
            self._routes[points] = routes[np.argmin(flights)].tolist(), float(flights.min())
        return self._routes[points]

    def _cost(self, point: int, group: frozenset[int]) -> float:
        return self._scheduled(point, group)[0] if group else 0.0

    def _scheduled(self, point: int, group: frozenset[int]) -> tuple[float, Timetable]:
        if (point, group) not in self._tables:
            jobs = jobs_at(self._costs, sorted(group), tuple(self._points_m[point]))
            table = best_timetable(self._costs, jobs, search=self._few)
            self._tables[point, group] = table.cost(self._costs), table
            self._spent += 2 * _OVERHEAD + len(group)
        return self._tables[point, group]


def nearest(costs: Costs, points_m: Floats) -> NDArray[np.intp]:
    """(51): the point with the strongest channel."""
    return np.asarray(_tree(points_m).query(costs.sites_m)[1])


def grouped(point_of: Sequence[int]) -> dict[int, list[int]]:
    groups: dict[int, list[int]] = {}
    for node, point in enumerate(point_of):
        groups.setdefault(point, []).append(node)
    return groups


def _tree(points_m: Floats) -> Any:
    from scipy.spatial import KDTree  # an extra, which the command's help must do without

    return KDTree(points_m)
