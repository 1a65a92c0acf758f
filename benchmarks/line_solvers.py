"""The line problem for general convex solvers, formulated without any of the scheduler's code."""

import math
from itertools import permutations

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def _energy(coefficients, lengths_m, pace):
    """Σ length · pace · P(1 / pace) for a polynomial, with pace in tenths of a second a metre."""
    c0, c1, *higher = coefficients
    total = c0 / 10 * (lengths_m @ pace) + c1 * lengths_m.sum()
    return total + sum(c * 10**k * (lengths_m @ cp.power(pace, -k)) for k, c in enumerate(higher, 1))


def _cells(length_m, start_m, end_m):
    points_m = np.unique([0.0, length_m, *start_m, *end_m])
    return np.diff(points_m), np.searchsorted(points_m, start_m), np.searchsorted(points_m, end_m)


def _solve(aircraft, lengths_m, pace, rules):
    energy = _energy(aircraft.power.coefficients, lengths_m, pace)
    problem = cp.Problem(cp.Minimize(energy / 100), [*rules, pace >= 10 / aircraft.max_speed_mps])
    problem.solve(cp.CLARABEL)
    return 100 * problem.value


def conic_aligned(aircraft, length_m, start_m, end_m, transfer_s):
    """One slot a node, in order. Returns joules."""
    lengths_m, first, last = _cells(length_m, start_m, end_m)
    pace, clock, slot = cp.Variable(len(lengths_m)), cp.Variable(len(lengths_m) + 1), cp.Variable(len(first))
    rules = [cp.diff(clock) == cp.multiply(lengths_m / 10, pace), clock[0] == 0, slot >= clock[first]]
    rules += [slot + transfer_s <= clock[last], cp.diff(slot) >= transfer_s[:-1]]
    return _solve(aircraft, lengths_m, pace, rules)


def _shared(first, last, transfer_s, spent_s):
    """Each node takes any share of each cell in its range."""
    cell = np.concatenate([np.arange(a, b) for a, b in zip(first, last, strict=True)])
    node, pair = np.repeat(np.arange(len(first)), last - first), np.arange(len(cell))
    ones, share = np.ones(len(cell)), cp.Variable(len(cell), nonneg=True)
    in_cell = sparse.csr_array((ones, (cell, pair)), shape=(spent_s.size, len(cell)))
    return [in_cell @ share <= spent_s, sparse.csr_array((ones, (node, pair))) @ share >= transfer_s]


def conic_nested(aircraft, length_m, start_m, end_m, transfer_s):
    """For any ranges. Returns joules."""
    lengths_m, first, last = _cells(length_m, start_m, end_m)
    pace = cp.Variable(len(lengths_m))
    return _solve(
        aircraft, lengths_m, pace, _shared(first, last, transfer_s, cp.multiply(lengths_m / 10, pace))
    )


def gridded(aircraft, length_m, start_m, end_m, transfer_s, grid_m=2.0):
    """Joules of a feasible flight of a cubic curve under its acceleration limit, from rest to rest.

    The unknowns are squared speeds on a grid. Each round replaces the time in a cell by its tangent, which
    is never too long, so every round's flight is feasible and no worse than the last.
    """
    points_m = np.unique([*np.arange(0, length_m - 0.1, grid_m), length_m, *start_m, *end_m])
    lengths_m, first, last = np.diff(points_m), *np.searchsorted(points_m, [start_m, end_m])
    c0, c1, c2, c3 = aircraft.power.coefficients
    swing, crawl_mps = 2 * aircraft.max_accel_mps2, 1 / np.sum(transfer_s / (end_m - start_m))
    speed = np.sqrt(np.minimum(swing * np.minimum(points_m, length_m - points_m), min(crawl_mps, 5) ** 2))
    inner, least_j = cp.Variable(len(points_m) - 2), math.inf
    square, root = cp.hstack([0, inner, 0]), cp.hstack([0, cp.sqrt(inner), 0])
    limits = [cp.abs(cp.diff(square)) <= swing * lengths_m, inner <= aircraft.max_speed_mps**2]
    while True:
        tangent = cp.hstack([0, cp.multiply(inner, 0.5 / speed[1:-1]) + speed[1:-1] / 2, 0])
        both, rising = speed[:-1] + speed[1:], tangent[:-1] + tangent[1:]
        spent_s = cp.multiply(2 * lengths_m / both, 2 - rising / both)
        watts_per_mps = 2 * c0 * cp.inv_pos(root[:-1] + root[1:]) + c1 + c2 * rising / 2
        energy = lengths_m @ (watts_per_mps + c3 * (square[:-1] + square[1:]) / 2)
        rules = [*limits, *_shared(first, last, transfer_s, spent_s)]
        energy_j = 1000 * cp.Problem(cp.Minimize(energy / 1000), rules).solve(cp.CLARABEL)
        if energy_j > least_j * (1 - 2e-5):
            return min(energy_j, least_j)
        least_j, speed = energy_j, np.sqrt(np.maximum(square.value, 1e-9))


class Sampled:
    """A linear program over the seconds spent at each sampled speed in each cell.

    It takes any curve, convex or not, and wind. Sampling makes its answer slightly too high.
    Every point has a cell without length, for hovering.
    """

    def __init__(self, scenario, samples=240):
        self.nodes, self._length_m = scenario.nodes, scenario.length_m
        legs = scenario.route.legs if scenario.route else []
        marks = {self._cut(at) for node in self.nodes for stretch in node.stretches for at in stretch}
        points_m = np.repeat(sorted({0.0, scenario.length_m, *marks, *(leg.start_m for leg in legs)}), 2)
        self.points_m, count = points_m, len(points_m) - 1
        speeds, watts = zip(*(self._sample(scenario, at_m, samples) for at_m in points_m[:-1]), strict=True)
        self._cost = np.concatenate(watts)
        self._distance = sparse.block_diag([row[None, :] for row in speeds])
        self._spent = sparse.kron(sparse.eye(count), np.ones((1, samples)))

    def _cut(self, at_m):
        return min(max(at_m, 0.0), self._length_m)

    @staticmethod
    def _sample(scenario, at_m, samples):
        aircraft, leg = scenario.aircraft, scenario.route.leg_at(at_m) if scenario.route else None
        angle = math.radians(scenario.wind.from_deg - (leg.course_deg if leg else 0))
        head, cross = scenario.wind.speed_mps * math.cos(angle), scenario.wind.speed_mps * math.sin(angle)
        top = math.sqrt(aircraft.max_speed_mps**2 - cross**2) - head
        bottom = math.sqrt(aircraft.min_speed_mps**2 - cross**2) - head if aircraft.min_speed_mps else 0.0
        speeds = np.linspace(bottom, min(top, (leg and leg.end.speed_limit_mps) or top), samples)
        return speeds, aircraft.power.watts(np.hypot(speeds + head, cross))

    def _span(self, stretch):
        """The cells of a stretch, as a row of ones."""
        start_m, end_m = map(self._cut, stretch)
        return 1.0 * ((self.points_m[:-1] >= start_m) & (self.points_m[1:] <= end_m))

    def _clocks(self):
        """Rows that sum the cells before each node's range, and up to its end."""
        ranges = [tuple(map(self._cut, node.stretches[0])) for node in self.nodes]
        return [1.0 * (self.points_m[:-1] < a) for a, _ in ranges], [self._span((0, b)) for _, b in ranges]

    def _least(self, rules, bounds):
        """Least energy where rules @ [seconds in each cell, further unknowns] ≤ bounds; infinite if none."""
        count, rules = len(self.points_m) - 1, np.array(rules)
        more = rules.shape[1] - count
        fixed = sparse.bmat(
            [[self._distance, None, sparse.csr_array((count, more))], [self._spent, -sparse.eye(count), None]]
        )
        result = linprog(
            np.concatenate([self._cost, np.zeros(count + more)]),
            sparse.hstack([sparse.csr_array((len(rules), len(self._cost))), rules]),
            bounds,
            fixed,
            np.concatenate([np.diff(self.points_m), np.zeros(count)]),
        )
        assert result.status in (0, 2), result.message
        return result.fun if result.status == 0 else math.inf

    def shared(self):
        """No jobs or deadlines: each node takes any share of each cell of any of its stretches."""
        count = len(self.points_m) - 1
        inside = np.array([sum(map(self._span, node.stretches)) for node in self.nodes])
        node, cell = np.nonzero(inside)
        in_cell = np.hstack([-np.eye(count), cell == np.arange(count)[:, None]])
        of_node = np.hstack([np.zeros_like(inside), -1.0 * (node == np.arange(len(inside))[:, None])])
        return self._least(np.vstack([in_cell, of_node]), [0] * count + [-n.transfer_s for n in self.nodes])

    def by_precedence(self, order):
        """A node earlier in `order` may interrupt a later one. Nodes must be listed by their start.

        From any node's entry, there must be time for a node and for all before it that enter since.
        """
        enter, leave = self._clocks()
        rules, bounds = [], []
        for place, i in enumerate(order):
            node = self.nodes[i]
            for j in order[: place + 1]:
                since = [k for k in order[: place + 1] if enter[k].sum() >= enter[j].sum()]
                need_s = sum(self.nodes[k].transfer_s for k in since) + node.compute_s
                if i in since:
                    rules.append(enter[j] - leave[i])
                    bounds.append(-need_s)
                    rules.append(enter[j])
                    bounds.append((1e6 if node.deadline_s is None else node.deadline_s) - need_s)
        return self._least(rules, bounds)

    def any_order(self):
        """The true optimum with jobs and deadlines, for a handful of nodes."""
        return min(map(self.by_precedence, permutations(range(len(self.nodes)))))
