"""Seeded scenarios with rates by distance, and a referee that counts their bytes by itself."""

import math
import random
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.rate_solvers import HOME, rate_at
from companion.model.aircraft import Wind
from companion.model.geo import travel
from companion.model.node import NodeReport, Site
from companion.model.rate_table import RateTable
from companion.model.reach import with_nodes_on_route
from companion.model.route import Route, Waypoint
from companion.model.scenario import Scenario
from tests.schedule.referee import position_m, referee

SHAPES = {  # shares of the reach, and of the rate
    "steep": ((0.38, 1), (0.56, 0.6), (0.75, 0.2), (1, 0)),
    "cliff": ((0.3, 1), (1, 0.5)),
    "plateau": ((0.8, 1), (0.9, 0.1), (1, 0)),
    "weak overhead": ((0.3, 0.2), (0.6, 1), (1, 0.1)),
    "dead ring": ((0.5, 1), (0.6, 0), (0.7, 0), (0.8, 0.5), (1, 0)),
}


def random_links(aircraft, seed, *, legs=1, wind=False, timed=False, discs=False, holds=False, scale=1.0):
    """Up to five nodes near a short route. A few stand in one place, and their data ranges from 1 byte up."""
    rng = random.Random(seed)
    points = [Waypoint(*HOME, 30)]
    for _ in range(legs):
        place = travel(
            points[-1].lat, points[-1].lon, rng.uniform(0, 360), scale * rng.uniform(200, 400) / legs**0.5
        )
        hold_s = rng.choice([0, 4]) if holds else 0
        points.append(Waypoint(*place, rng.choice([30, 30, 40]), hold_s=hold_s))
    route = Route(points)
    reports = []
    for index in range(rng.randint(1, 5)):
        near = route.point_at(rng.uniform(0, route.length_m))
        place = travel(near.lat, near.lon, rng.uniform(0, 360), rng.uniform(0, 25))
        if reports and rng.random() < 0.2:
            place = reports[-1].site.lat, reports[-1].site.lon
        reach_m = scale * rng.choice([90, rng.uniform(70, 120)])
        shape = SHAPES[rng.choice(list(SHAPES))]
        table = RateTable([(reach_m * far, 1e4 * rate) for far, rate in shape])
        is_disc = discs and index and rng.random() < 0.4
        waiting = round(1e4 * rng.choice([1e-4, 0.3, 3, 8, 20]) * rng.uniform(1, 1.5))
        report = NodeReport(
            f"n{index}", Site(*place, reach_m), waiting, 1e4, rate_table=None if is_disc else table
        )
        if timed:
            deadline_s = rng.choice([None, rng.uniform(15, 70)])
            report = replace(report, compute_s=rng.choice([0, 0, 1, 6]), deadline_s=deadline_s)
        reports.append(report)
    weather = Wind(rng.uniform(1, 7), rng.uniform(0, 360)) if wind else Wind()
    return with_nodes_on_route(Scenario(aircraft, route.length_m, [], route, weather), reports)


def delivered_bytes(scenario, plan, name):
    """By the midpoint rule, in steps of at most half a metre."""
    report = scenario.reports[name]
    total = 0.0
    for _, start_s, end_s in (slot for slot in plan.slots if slot.node == name):
        cuts_s = [start_s, *(point.t_s for point in plan.profile if start_s < point.t_s < end_s), end_s]
        for from_s, to_s in pairwise(cuts_s):
            steps = 3 + math.floor(2 * (position_m(plan, to_s) - position_m(plan, from_s)))
            times_s = from_s + (to_s - from_s) * (np.arange(steps) + 0.5) / steps
            rates = [rate_at(scenario, report, position_m(plan, t_s)) for t_s in times_s]
            total += (to_s - from_s) * np.mean(rates)
    return total


def referee_bytes(scenario, plan):
    """Every limit, range, job and deadline, and then each served node's bytes."""
    tiny = [
        replace(node, transfer_s=1e-9) if scenario.reports[node.id].rate_table else node
        for node in scenario.nodes
    ]
    referee(replace(scenario, nodes=tiny), plan)
    for name, report in scenario.reports.items():
        if report.rate_table and name not in dict(plan.unserved):
            assert delivered_bytes(scenario, plan, name) >= 0.999 * report.bytes_waiting, name
