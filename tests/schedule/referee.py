"""Checks a plan against its scenario step by step, with none of the scheduler's code."""

import math
from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

SLACK = 1e-4


def referee(scenario, plan, start=(0.0, 0.0)):
    """Asserts every limit, the energy, and that each node not named as unserved is served."""
    assert plan.profile[0][:2] == pytest.approx(start, abs=SLACK)
    assert plan.profile[-1].position_m == pytest.approx(scenario.length_m, abs=SLACK)
    assert plan.energy_j == pytest.approx(_flight_j(scenario, plan), rel=2e-3, abs=1e-6)
    slots, unserved = defaultdict(list), dict(plan.unserved)
    for before, after in pairwise(plan.slots):
        assert after.start_s >= before.end_s - SLACK
    for slot in plan.slots:
        slots[slot.node].append(slot)
    assert len(unserved) == len(plan.unserved)
    assert all(unserved.values())
    for node in scenario.nodes:
        if node.id not in unserved and node.transfer_s:
            _check_service(plan, node, slots[node.id])


def position_m(plan, t_s):
    k = min(max(bisect_right(plan.profile, t_s, key=lambda p: p.t_s) - 1, 0), len(plan.profile) - 2)
    (t0, x0, v0), (t1, _, v1) = plan.profile[k : k + 2]
    return x0 + (t_s - t0) * (v0 + ((v1 - v0) * (t_s - t0) / (2 * (t1 - t0)) if t1 > t0 else 0))


def _check_service(plan, node, slots):
    done_s = slots[-1].end_s + node.compute_s if slots else 0.0
    assert sum(slot.end_s - slot.start_s for slot in slots) >= node.transfer_s - SLACK, node
    assert (
        done_s <= min(plan.profile[-1].t_s, math.inf if node.deadline_s is None else node.deadline_s) + SLACK
    )
    ranges = []
    for start_m, end_m in node.stretches:
        ranges.append((ranges.pop()[0] if ranges and start_m - ranges[-1][1] < SLACK else start_m, end_m))
    for slot in slots:
        until_s = done_s if slot is slots[-1] else slot.end_s
        from_m, to_m = position_m(plan, slot.start_s), position_m(plan, until_s)
        assert any(a - 10 * SLACK <= from_m and to_m <= b + 10 * SLACK for a, b in ranges), node


def _flight_j(scenario, plan):
    aircraft, route, total_j = scenario.aircraft, scenario.route, 0.0
    circles = {loiter.start_s: loiter for loiter in plan.loiters}
    jumps_m = [loiter.position_m for loiter in plan.loiters]
    if route and aircraft.min_speed_mps:  # turning through the wind changes a plane's ground speed at once
        jumps_m += [leg.start_m for leg in route.legs]
    for (t0, x0, v0), (t1, x1, v1) in pairwise(plan.profile):
        assert t1 >= t0
        assert min(v0, v1) >= 0
        assert x1 - x0 == pytest.approx((v0 + v1) / 2 * (t1 - t0), abs=SLACK)
        if aircraft.max_accel_mps2 and not (t1 == t0 and x0 in jumps_m):
            assert abs(v1 - v0) <= aircraft.max_accel_mps2 * (t1 - t0) + SLACK
        if t1 > t0 and t0 in circles and x1 == x0:
            total_j += (t1 - t0) * aircraft.power.watts(circles[t0].airspeed_mps)
        elif t1 - t0 > 1e-9:
            air_mps = _airspeeds(scenario, (x0 + x1) / 2, np.linspace(v0, v1, 65))
            assert air_mps.max() <= aircraft.max_speed_mps + SLACK
            assert air_mps.min() >= aircraft.min_speed_mps - SLACK
            total_j += (t1 - t0) * aircraft.power.watts(air_mps[1::2]).mean()
    return total_j


def _airspeeds(scenario, at_m, ground_mps):
    course_deg = scenario.route.leg_at(at_m).course_deg if scenario.route else 0.0
    from_ahead = math.radians(scenario.wind.from_deg - course_deg)
    return abs(ground_mps + scenario.wind.speed_mps * complex(math.cos(from_ahead), math.sin(from_ahead)))
