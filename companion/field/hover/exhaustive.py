"""The optimum of a small case: every association, order of service and order of flight.

Each timetable comes from a general solver, not from the planner's rules. Bounds only skip what cannot win.
"""

from functools import cache
from itertools import pairwise, permutations

import numpy as np
from scipy.optimize import minimize

from companion.errors import InputError
from companion.field.hover.costs import Costs
from companion.field.hover.flowshop import Jobs, Timetable, jobs_at, overlapped
from companion.model.power import Floats

MAX_NODES = 6
MAX_POINTS = 8


def search(costs: Costs, points_m: Floats) -> list[tuple[int, Timetable]]:
    """The points in the order flown, each with its timetable."""
    count = len(costs.sites_m)
    points = len(points_m)
    if count > MAX_NODES or points > MAX_POINTS:
        raise InputError(
            f"exhaustive search takes at most {MAX_NODES} nodes and {MAX_POINTS} hover points, and here are "
            f"{count} and {points}; use the default algorithm"
        )

    @cache
    def jobs(point: int, mask: int) -> Jobs:
        return jobs_at(costs, [node for node in range(count) if mask >> node & 1], tuple(points_m[point]))

    @cache
    def best(point: int, mask: int) -> Timetable:
        return _best_order(costs, jobs(point, mask))

    choices = np.indices((points,) * count).reshape(count, -1)
    masks = np.array([(1 << np.arange(count)) @ (choices == point) for point in range(points)])
    used = (1 << np.arange(points)) @ (masks > 0)
    routes = _best_routes(costs, points_m, np.unique(used).tolist())
    floors = np.array([routes[key][0] for key in used.tolist()])
    for point in range(points):
        by_mask = [0.0, *(_floor(costs, jobs(point, mask), ordered=False) for mask in range(1, 1 << count))]
        floors += np.array(by_mask)[masks[point]]
    least = np.inf
    winner = []
    for index in np.argsort(floors):
        if floors[index] >= least:
            break
        flight, route = routes[int(used[index])]
        stops = [(point, best(point, int(masks[point, index]))) for point in route]
        if (cost := flight + sum(table.cost(costs) for _, table in stops)) < least:
            least = cost
            winner = stops
    return winner


def _best_routes(costs: Costs, points_m: Floats, sets: list[int]) -> dict[int, tuple[float, tuple[int, ...]]]:
    places = np.vstack([points_m, costs.problem.start_m, costs.problem.end_m]) @ [1, 1j]
    legs = (costs.per_flown_j * costs.legs(np.abs(places[:, None] - places))[1]).tolist()
    return {
        key: min(
            (sum(legs[a][b] for a, b in pairwise((-2, *route, -1))), route)
            for route in permutations(point for point in range(len(points_m)) if key >> point & 1)
        )
        for key in sets
    }


def _floor(costs: Costs, jobs: Jobs, ordered: bool) -> float:
    """No timetable costs less. The hover outlasts all transfers and the last computation."""
    cycles = costs.cycles[jobs.nodes]
    fastest_s = cycles / costs.problem.max_cpu_hz
    slowest_s = costs.qos_s[jobs.nodes] - jobs.transfer_s
    if (fastest_s > slowest_s).any():
        return np.inf
    cheapest = costs.per_cube * cycles**3 / slowest_s**2
    timed_s = np.minimum(cycles / costs.thrifty_hz, slowest_s)
    extra = costs.per_hover_s * timed_s + costs.per_cube * cycles**3 / timed_s**2 - cheapest
    radio = costs.per_hover_s * jobs.transfer_s
    # It also outlasts the transfers up to any node, and the computations from that node on.
    longest = (
        (np.cumsum(radio) + np.cumsum(extra[::-1])[::-1]).max()
        if ordered
        else max(radio.sum() + extra.min(), radio.min() + extra.sum())
    )
    return float(jobs.charging + cheapest.sum() + longest)


def _best_order(costs: Costs, jobs: Jobs) -> Timetable:
    orders = [jobs.reordered(order) for order in permutations(range(len(jobs.nodes)))]
    orders.sort(key=lambda order: _floor(costs, order, ordered=True))
    best = solve_order(costs, orders[0])
    for order in orders[1:]:
        if _floor(costs, order, ordered=True) >= best.cost(costs):
            break
        best = min(best, solve_order(costs, order), key=lambda table: table.cost(costs))
    return best


def solve_order(costs: Costs, jobs: Jobs) -> Timetable:
    """For one order the problem is convex, in each charging's start, computing's start and its length."""
    count = len(jobs.nodes)
    cycles = costs.cycles[jobs.nodes]
    transfer_s = jobs.transfer_s
    fastest_s = cycles / costs.problem.max_cpu_hz
    slowest_s = costs.qos_s[jobs.nodes] - transfer_s
    first = overlapped(jobs, fastest_s, slowest_s - fastest_s)
    start, begin, length = np.split(np.eye(3 * count), 3)
    rows = np.vstack(
        [begin - start, start[1:] - start[:-1], begin[1:] - (begin + length)[:-1], start - begin - length]
    )
    least = np.concatenate([transfer_s, transfer_s[:-1], np.zeros(count - 1), -costs.qos_s[jobs.nodes]])
    hover = (begin + length)[-1]
    cubes = costs.per_cube * cycles**3 / costs.per_hover_s
    found = minimize(
        lambda x: hover @ x + (cubes / (length @ x) ** 2).sum(),
        np.concatenate([first.start_s, first.compute_start_s, fastest_s]),
        jac=lambda x: hover - 2 * (cubes / (length @ x) ** 3) @ length,
        method="SLSQP",
        bounds=[(0, None)] * (2 * count) + list(zip(fastest_s, slowest_s, strict=True)),
        constraints={"type": "ineq", "fun": lambda x: rows @ x - least, "jac": lambda _: rows},
        options={"ftol": 1e-11, "maxiter": 300},
    )
    compute_s = np.clip(length @ found.x, fastest_s, slowest_s)
    return overlapped(jobs, compute_s, slowest_s - compute_s)
