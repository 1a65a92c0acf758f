"""Aircraft and seeded scenarios for the scheduler's tests."""

import random
from dataclasses import replace
from itertools import pairwise

import numpy as np

from companion.model.aircraft import Aircraft, Wind
from companion.model.geo import travel
from companion.model.node import Node
from companion.model.power import FixedWingPower, PolynomialPower, RotaryWingPower
from companion.model.route import Route, Waypoint
from companion.model.scenario import Scenario

COPTER = Aircraft(PolynomialPower((390.95, -13.196, 0.0391, 0.07)), 18.0)
FLYABLE = replace(COPTER, max_accel_mps2=2.5)
ROTOR = Aircraft(RotaryWingPower(), 25.0)
PLANE = Aircraft(FixedWingPower(9.26e-4, 2250.0), 60.0, 15.0)
FLAT = Aircraft(PolynomialPower((300.0,)), 12.0)
RISING = Aircraft(PolynomialPower((354.0, 0.0, 0.0, 0.04)), 14.0)


def node(name, start_m, end_m, transfer_s, **more):
    return Node(name, ((start_m, end_m),), transfer_s, **more)


def route_of(*legs, limits=None, holds=None):
    """A route from (course, length) pairs. `limits` and `holds` are by leg number."""
    points = [Waypoint(47.0, 8.0)]
    for k, (course_deg, length_m) in enumerate(legs):
        lat, lon = travel(points[-1].lat, points[-1].lon, course_deg, length_m)
        points.append(
            Waypoint(lat, lon, speed_limit_mps=(limits or {}).get(k), hold_s=(holds or {}).get(k, 0.0))
        )
    return Route(points)


def along(aircraft, route, nodes, wind=None):
    return Scenario(aircraft, route.length_m, nodes, route, wind or Wind())


def random_nodes(rng, count, length_m, *, aligned=False, several=False, timed=False, load_s=8.0):
    """A third of the draws lie on a coarse grid, so that ranges coincide, touch or have no length."""
    grid_m = rng.choice([1e-3, 1e-3, length_m / 10])

    def stretches(how_many):
        starts = sorted(rng.uniform(0, 1) * length_m for _ in range(how_many))
        ends = [start + rng.choice([0.03, 0.1, 0.4]) * rng.uniform(0.2, 1) * length_m for start in starts]
        ends = [min(pair) for pair in zip(ends, [*starts[1:], 2 * length_m], strict=True)]
        cut = [[round(at / grid_m) * grid_m for at in pair] for pair in zip(starts, ends, strict=True)]
        return tuple((min(a, length_m), min(b, length_m)) for a, b in cut)

    ranges = [stretches(rng.choice([1, 2, 3]) if several else 1) for _ in range(count)]
    if aligned:
        ranges = [
            (pair,) for pair in zip(*map(sorted, zip(*(r[0] for r in ranges), strict=True)), strict=True)
        ]
    nodes = []
    for k, mine in enumerate(ranges):
        one = Node(f"n{k}", mine, rng.uniform(0.05, 2) * load_s)
        if timed:
            due_s = max(mine[0][0], 0) / 15 + (k + 2) * load_s * rng.uniform(0.6, 1.6)
            one = replace(
                one,
                compute_s=rng.choice([0, 0.3, 1]) * load_s * rng.random(),
                deadline_s=rng.choice([None, due_s]),
            )
        nodes.append(one)
    return nodes


def random_route(rng, count, *, holds=True):
    legs = [(rng.choice([0, 90, 180, rng.uniform(0, 360)]), rng.uniform(5, 400)) for _ in range(count)]
    limits = {k: rng.uniform(3, 25) for k in range(count) if rng.random() < 0.3}
    return route_of(
        *legs, limits=limits, holds={k: 6.0 for k in range(count) if holds and rng.random() < 0.15}
    )


def anything(seed):
    """Every feature at random, the awkward ones included."""
    rng = random.Random(seed)
    aircraft = rng.choice(
        [
            COPTER,
            COPTER,
            ROTOR,
            FLAT,
            RISING,
            PLANE,
            replace(PLANE, turn_radius_m=25.0),
            replace(COPTER, min_speed_mps=rng.choice([1.0, 18.0])),
        ]
    )
    aircraft = replace(aircraft, max_accel_mps2=rng.choice([None, None, 0.5, 2.5]))
    route = random_route(rng, rng.randint(1, 6))
    nodes = random_nodes(
        rng,
        rng.randint(1, 14),
        route.length_m,
        several=rng.random() < 0.3,
        timed=rng.random() < 0.5,
        load_s=rng.choice([0.5, 3, 15]),
    )
    nodes = [
        replace(one, priority=rng.choice([0, 0, 1, 2]), transfer_s=one.transfer_s * (rng.random() > 0.05))
        for one in nodes
    ]
    wind = Wind(rng.choice([0, 0, 0.3, 0.8]) * aircraft.max_speed_mps, rng.uniform(0, 360))
    return Scenario(aircraft, route.length_m, nodes, rng.choice([route, route, None]), wind)


def witnessed(seed, aircraft, count, *, nested=True, slack_s=0.0):
    """Nodes drawn around a random flight that serves them all, so that none may be left out.

    Returns the scenario and that flight's energy. With `slack_s` None there are no deadlines.
    """
    rng = random.Random(seed)
    t_s, speed_mps = _random_flight(rng, aircraft, count)
    fine_s = np.union1d(t_s, np.linspace(0, t_s[-1], 20_000))
    fine_mps = np.interp(fine_s, t_s, speed_mps)
    fine_m = np.append(0, np.cumsum(np.diff(fine_s) * (fine_mps[1:] + fine_mps[:-1]) / 2))
    edges_s = sorted(rng.uniform(0, 0.97 * t_s[-1]) for _ in range(count + 1))
    reach_m, nodes = fine_m[-1] / count, []
    for k, (from_s, to_s) in enumerate(pairwise(edges_s)):
        transfer_s = (to_s - from_s) * rng.choice([1, 1, rng.uniform(0.2, 1)])
        compute_s = min(rng.choice([0, 0.3, 1]) * rng.random() * transfer_s, t_s[-1] - to_s)
        done_s = from_s + transfer_s + compute_s
        start_m, end_m = np.interp([from_s, done_s], fine_s, fine_m).tolist()
        before_m, after_m = (0.01 + rng.choice([0, 0.3, 2]) * rng.random() * reach_m for _ in range(2))
        due_s = None if slack_s is None else rng.choice([None, done_s + slack_s, done_s + slack_s])
        stretch = max(start_m - before_m, 0.0), min(end_m + after_m, float(fine_m[-1]))
        nodes.append(Node(f"n{k}", (stretch,), transfer_s, compute_s, due_s))
    if not nested:
        starts_m = np.minimum.accumulate([one.stretches[0][0] for one in nodes][::-1])[::-1].tolist()
        ends_m = np.maximum.accumulate([one.stretches[0][1] for one in nodes]).tolist()
        nodes = [replace(one, stretches=((a, b),)) for one, a, b in zip(nodes, starts_m, ends_m, strict=True)]
    energy_j = np.diff(fine_s) @ aircraft.power.watts((fine_mps[1:] + fine_mps[:-1]) / 2)
    return Scenario(aircraft, float(fine_m[-1]), nodes), float(energy_j)


def _random_flight(rng, aircraft, count):
    low_mps, accel = aircraft.min_speed_mps, aircraft.max_accel_mps2 or 50.0
    t_s, speed_mps = [0.0], [low_mps]
    for _ in range(count // 2 + 1):
        wanted_mps = low_mps + rng.uniform(0.03, 0.99) * (aircraft.max_speed_mps - low_mps)
        reached_s = t_s[-1] + abs(wanted_mps - speed_mps[-1]) / accel * 1.02
        t_s += [reached_s, reached_s + rng.uniform(0.1, 15)]
        speed_mps += [wanted_mps] * 2
    return [*t_s, t_s[-1] + (speed_mps[-1] - low_mps) / accel], [*speed_mps, low_mps]
