"""Rate by distance for general solvers, formulated without any of the scheduler's code.

Both cut the route into equal cells, and take each node's rate at a cell's middle. A node may have any share
of any cell's time.
"""

import math
import random

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from companion.model.geo import from_local, nearby_offset_m
from companion.model.node import NodeReport, Site
from companion.model.rate_table import RateTable
from companion.model.reach import with_nodes_on_route
from companion.model.route import Route, Waypoint
from companion.model.scenario import Scenario

HOME = (47.0, 8.0)
HEIGHT_M = 30.0


def falling_links(aircraft, seed, count, spacing_m=150.0):
    """A line due north with nodes up to 25 m aside. Each has 8 to 25 s of data at its nearest rate."""
    rng = random.Random(seed)
    reports = []
    for index in range(count):
        near_m = rng.uniform(26, 36)
        rate = rng.uniform(8e3, 25e3)
        points = [(near_m, rate), (1.5 * near_m, 0.6 * rate), (2 * near_m, 0.2 * rate), (2.7 * near_m, 0)]
        place = from_local(*HOME, rng.uniform(-25, 25), 100 + spacing_m * (index + rng.uniform(0, 0.6)))
        waiting = round(rate * rng.uniform(8, 25))
        site = Site(*place, points[-1][0])
        reports.append(NodeReport(f"n{index}", site, waiting, rate, rate_table=RateTable(points)))
    end = from_local(*HOME, 0, 200 + spacing_m * count)
    route = Route([Waypoint(*HOME, HEIGHT_M), Waypoint(*end, HEIGHT_M)])
    return with_nodes_on_route(Scenario(aircraft, route.length_m, [], route), reports)


def rate_at(scenario, report, position_m):
    """Bytes a second at one place on the route."""
    point = scenario.route.point_at(position_m)
    offset_m = nearby_offset_m(point.lat, point.lon, report.site.lat, report.site.lon)
    distance_m = math.hypot(*offset_m, point.height_m - report.site.height_m)
    if report.rate_table is None:
        return report.rate_bytes_per_s if distance_m <= report.site.radius_m else 0.0
    return float(np.interp(distance_m, *zip(*report.rate_table.points, strict=True), right=0.0))


def cell_rates(scenario, cell_m):
    """The cells' length, their middles, and for each node in each cell of its range: node, cell, share."""
    count = math.ceil(scenario.length_m / cell_m)
    length_m = scenario.length_m / count
    middles_m = (np.arange(count) + 0.5) * length_m
    pairs = [
        (index, cell, rate / scenario.reports[node.id].rate_bytes_per_s)
        for index, node in enumerate(scenario.nodes)
        for start_m, end_m in node.stretches
        for cell in range(*middles_m.searchsorted([start_m, end_m]))
        if (rate := rate_at(scenario, scenario.reports[node.id], middles_m[cell])) > 0
    ]
    return length_m, middles_m, *map(np.array, zip(*pairs, strict=True))


def conic(scenario, cells):
    """Joules by CVXPY with Clarabel, for a polynomial curve in still air. `cells` are from `cell_rates`.

    Only cells in some node's range are given to the solver; the rest are flown at best-range speed.
    """
    length_m, middles_m, node, cell, share = cells
    aircraft = scenario.aircraft
    used, cell = np.unique(cell, return_inverse=True)
    pair = np.arange(len(node))
    pace = cp.Variable(len(used))  # in tenths of a second a metre, which keeps the numbers near 1
    sending = cp.Variable(len(pair), nonneg=True)  # in the same unit
    demand = 10 / length_m * np.array([each.transfer_s for each in scenario.nodes])
    rules = [
        sparse.csr_array((np.ones(len(pair)), (cell, pair))) @ sending <= pace,
        sparse.csr_array((share / demand[node], (node, pair))) @ sending >= 1,
        pace >= 10 / aircraft.max_speed_mps,
    ]
    c0, c1, *higher = aircraft.power.coefficients
    per_metre = c0 / 10 * pace + sum(c * 10**k * cp.power(pace, -k) for k, c in enumerate(higher, 1))
    problem = cp.Problem(cp.Minimize(cp.sum(per_metre) / 100), rules)
    problem.solve(cp.CLARABEL)
    cruise_mps = aircraft.best_range_speed_mps
    cruising_j = (len(middles_m) - len(used)) * aircraft.power.watts(cruise_mps) / cruise_mps
    return length_m * (100 * problem.value + c1 * len(used) + cruising_j)


def sampled(scenario, cells, speeds=60, finish=None):
    """Joules by a linear program over the time at each of some airspeeds in each cell; infinite if none.

    It takes any power curve, and wind. `finish` is (node, cell, seconds): that node sends only up to that
    cell, which the aircraft leaves by then.
    """
    length_m, middles_m, node, cell, share = cells
    aircraft = scenario.aircraft
    count = len(middles_m)
    winds = [scenario.wind.components_mps(scenario.route.leg_at(at_m).course_deg) for at_m in middles_m]
    tail_mps, cross_mps = np.array(winds).T[:, :, None]
    top_mps = tail_mps + np.sqrt(aircraft.max_speed_mps**2 - cross_mps**2)
    low_mps = tail_mps + np.sqrt(aircraft.min_speed_mps**2 - cross_mps**2) if aircraft.min_speed_mps else 0.0
    ground_mps = low_mps + (top_mps - low_mps) * np.linspace(0, 1, speeds)
    watts = aircraft.power.watts(np.hypot(ground_mps - tail_mps, cross_mps))

    pair = np.arange(len(node))
    if finish:
        share = np.where((node == finish[0]) & (cell > finish[1]), 0.0, share)
    in_cell = sparse.kron(sparse.eye(count), np.ones((1, speeds)), format="csr")
    sending = sparse.csr_array((np.ones(len(pair)), (cell, pair)), shape=(count, len(pair)))
    rows = [[-in_cell, sending], [None, -sparse.csr_array((share, (node, pair)))]]
    limits = [*np.zeros(count), *(-each.transfer_s for each in scenario.nodes)]
    if finish:
        rows.append([sparse.csr_array(in_cell[: finish[1] + 1].sum(axis=0)), None])
        limits.append(finish[2])
    distance = sparse.hstack([in_cell.multiply(ground_mps.ravel()), 0 * sending])
    cost = np.append(watts.ravel(), np.zeros(len(pair)))
    result = linprog(cost, sparse.bmat(rows), limits, distance, np.full(count, length_m))
    return result.fun if result.success else math.inf
