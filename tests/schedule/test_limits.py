"""What the default does past the papers' assumptions, and when not all can be served."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from companion.model.aircraft import Wind
from companion.model.node import Node
from companion.model.scenario import Scenario
from companion.schedule import plan
from tests.schedule.referee import position_m, referee
from tests.schedule.scenarios import COPTER, FLYABLE, PLANE, along, anything, node, route_of, witnessed


def planned(scenario):
    result = plan(scenario)
    referee(scenario, result)
    return result


def speed_at(result, at_m):
    _, places_m, speeds_mps = np.array(result.profile).T
    return math.sqrt(np.interp(at_m, places_m, speeds_mps**2))


@pytest.mark.parametrize("seed", range(100, 180))
def test_no_plan_breaks_a_limit(seed):
    planned(anything(seed))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("slack_s", [None, 0.0, 1.0])
@pytest.mark.parametrize(
    "aircraft", [COPTER, PLANE, FLYABLE, replace(PLANE, max_accel_mps2=3.0)], ids=["a", "b", "c", "d"]
)
def test_where_some_flight_serves_all_so_does_the_plan_and_on_no_more_energy(aircraft, slack_s, seed):
    scenario, known_j = witnessed(seed, aircraft, 3 + 2 * seed, slack_s=slack_s)
    result = planned(scenario)
    assert not result.unserved
    assert result.energy_j <= 1.0001 * known_j


@pytest.mark.parametrize("aircraft", [COPTER, FLYABLE])
@pytest.mark.parametrize(
    ("length_m", "start_m", "end_m", "transfer_s"),
    [
        (0.0, 0, 0, 5),
        (1e-6, 0, 1e-6, 5),
        (1e7, 5e6, 5e6 + 50, 20),
        (1e3, 100, 100 + 1e-9, 3),
        (1e3, 100, 101, 86_400),
        (1e3, 100, 200, 1e-9),
        (1e3, -50, 0, 3),
        (1e3, 1e3, 2e3, 3),
        (1e3, -math.inf, math.inf, 300),
    ],
)
def test_extreme_sizes_are_served(aircraft, length_m, start_m, end_m, transfer_s):
    nodes = [node("a", start_m, end_m, transfer_s, compute_s=1.0), node("b", 0.0, length_m / 2, 2.0)]
    assert not planned(Scenario(aircraft, length_m, nodes)).unserved


def test_a_fixed_wing_keeps_its_least_speed_over_a_sliver_of_route():
    nodes = [
        node("a", 0, 350, 0.6, compute_s=5000.0),
        node("b", 80, 1000 - 1e-7, 0.1),
        node("c", 180, 1000, 1.2),
    ]
    assert not planned(Scenario(replace(PLANE, turn_radius_m=30.0), 1000.0, nodes)).unserved


def test_a_deadline_is_met_above_best_range_speed_and_the_rest_is_flown_at_it():
    result = planned(Scenario(COPTER, 2000.0, [node("a", 1000, 1100, 2.0, deadline_s=62.0)]))
    assert [speed_at(result, at_m) for at_m in (500, 1500)] == pytest.approx([1000 / 60, 13.99], abs=0.01)


def test_each_leg_has_its_own_best_speed_in_wind():
    result = planned(along(COPTER, route_of((0, 500), (180, 500)), [], Wind(5.0, 0.0)))
    ground_mps = np.linspace(1, 23, 2201)
    for at_m, head_mps in ((250, 5), (750, -5)):
        best_mps = ground_mps[np.argmin(COPTER.power.watts(abs(ground_mps + head_mps)) / ground_mps)]
        assert speed_at(result, at_m) == pytest.approx(best_mps, abs=0.02)


def test_sharper_corners_are_taken_more_slowly():
    corner_mps = [
        speed_at(planned(along(FLYABLE, route_of((0, 300), (deg, 300)), [])), 300) for deg in (0, 45, 90, 180)
    ]
    assert corner_mps == sorted(corner_mps, reverse=True)
    assert [corner_mps[0], corner_mps[-1]] == pytest.approx([13.99, 0], abs=0.05)


def test_a_mission_s_hold_and_speed_limit_are_kept_and_the_hold_is_used():
    route = route_of((0, 300), (0, 300), limits={1: 6.0}, holds={0: 20.0})
    bare, result = (planned(along(FLYABLE, route, nodes)) for nodes in ([], [node("a", 280, 320, 20.0)]))
    assert speed_at(result, 450) == pytest.approx(6.0, abs=1e-3)
    assert result.energy_j == pytest.approx(bare.energy_j, rel=1e-4)
    assert (
        max(b.t_s - a.t_s for a, b in pairwise(result.profile) if a.position_m == b.position_m) >= 20 - 1e-6
    )


def test_steady_flight_under_an_acceleration_limit_has_no_dips():
    result = planned(Scenario(FLYABLE, 1000.0, [node("a", 300, 400, 1.0), node("b", 350, 600, 1.0)]))
    assert all(abs(speed - 13.99) < 0.02 for _, at_m, speed in result.profile if 100 < at_m < 900)


def test_a_fixed_wing_loiters_whole_circles_inside_the_range():
    result = planned(Scenario(replace(PLANE, turn_radius_m=40.0), 1000.0, [node("a", 400, 600, 60.0)]))
    (loiter,) = result.loiters
    laps = (loiter.end_s - loiter.start_s) * loiter.airspeed_mps / (2 * math.pi * 40)
    assert not result.unserved
    assert 440 <= loiter.position_m <= 560
    assert (laps, loiter.airspeed_mps) == pytest.approx((round(laps), 30.0), abs=0.01)


@pytest.mark.parametrize(
    ("aircraft", "missed", "reason"),
    [
        (PLANE, node("a", 400, 600, 60.0), "give turn_radius_m"),
        (replace(PLANE, turn_radius_m=150.0), node("a", 400, 600, 60.0), "too short for a loiter"),
        (COPTER, node("a", 900, 950, 5.0, deadline_s=30.0), "even at top speed it would end at 55.0 s"),
        (COPTER, node("a", 1100, 1200, 5.0), "never comes within"),
        (COPTER, Node("a", (), 5.0), "never comes within"),
    ],
)
def test_a_node_that_cannot_be_served_is_named_and_costs_nothing(aircraft, missed, reason):
    others = [node("b", 100, 200, 4.0)]
    result = planned(Scenario(aircraft, 1000.0, [missed, *others]))
    assert [name for name, why in result.unserved if reason in why] == ["a"] == list(dict(result.unserved))
    assert result.energy_j == pytest.approx(plan(Scenario(aircraft, 1000.0, others)).energy_j)


@pytest.mark.parametrize("aircraft", [COPTER, FLYABLE])
@pytest.mark.parametrize(("priority", "left_out"), [(0, ["big"]), (1, ["s0", "s1", "s2"])])
def test_priority_comes_first_and_then_the_most_nodes(aircraft, priority, left_out):
    small = [node(f"s{k}", 300 + 50 * k, 340 + 50 * k, 2.0, deadline_s=40.0 + 4 * k) for k in range(3)]
    result = planned(Scenario(aircraft, 600.0, [node("big", 100, 150, 60.0, priority=priority), *small]))
    assert list(dict(result.unserved)) == left_out


def test_of_the_nodes_before_an_urgent_one_only_the_one_in_its_way_goes():
    light = [node(f"l{k}", 200 + 100 * k, 280 + 100 * k, 1.0) for k in range(6)]
    nodes = [node("slow", 50, 60, 30.0), *light, node("urgent", 900, 950, 2.0, deadline_s=60.0, priority=1)]
    assert list(dict(planned(Scenario(FLYABLE, 1000.0, nodes)).unserved)) == ["slow"]


def test_a_node_is_served_on_the_stretch_where_it_costs_least():
    nodes = [Node("twice", ((100, 200), (700, 800)), 7.0), node("once", 100, 200, 20.0)]
    result = planned(Scenario(COPTER, 1000.0, nodes))
    assert all(position_m(result, slot.start_s) > 699 for slot in result.slots if slot.node == "twice")


def test_leaving_the_measured_speeds_is_announced():
    aircraft = replace(COPTER, speed_range_mps=(3.0, 15.0))
    assert not plan(Scenario(aircraft, 500.0, [node("a", 100, 200, 20.0)])).warnings
    assert "extrapolated" in plan(Scenario(aircraft, 500.0, [node("a", 100, 200, 50.0)])).warnings[0]
