"""Aircraft and seeded scenarios for the scheduler's tests."""

import random
from dataclasses import replace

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
