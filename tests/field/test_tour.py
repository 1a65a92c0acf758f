import itertools
import json
import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.etso import etso_field
from companion.field.tour import ALGORITHMS, dubins, plan_tour
from companion.field.tour.path import as_line
from companion.field.unaided import unaided_flight
from companion.formats.field import read_field_scenario
from companion.model.aircraft import Aircraft, Wind
from companion.model.node import FieldNode, Node
from companion.model.power import FixedWingPower, PolynomialPower
from companion.model.route import Route, Waypoint
from companion.model.scenario import FieldScenario, Scenario
from companion.schedule import plan

QUAD = Aircraft(PolynomialPower((390.95, -13.196, 0.0391, 0.07)), 18)
WING = Aircraft(FixedWingPower(0.012, 1500), 28, 12, turn_radius_m=45)


def scattered(count, seed, aircraft=QUAD, radius_m=(20, 60), transfer_s=(0, 0), side_m=400):
    low, high = zip((0, side_m), (0, side_m), radius_m, transfer_s, strict=True)
    rows = np.random.default_rng(seed).uniform(low, high, (count, 4)).tolist()
    return FieldScenario(
        aircraft, (0, 0), (side_m, 0), [FieldNode(f"n{k}", *row) for k, row in enumerate(rows)]
    )


def points_of(tour):
    return np.array([complex(*point) for point in tour.path_m])


def gap_m(tour, node):
    """From the node to the nearest point of the path."""
    path, centre = points_of(tour), complex(node.x_m, node.y_m)
    share = np.clip(((centre - path[:-1]) / (np.diff(path) + 1e-30)).real, 0, 1)
    return np.abs(path[:-1] + share * np.diff(path) - centre).min()


def referee(field, tour):
    """Trusts only the path, the profile and the slots."""
    path, (t_s, position_m, speed_mps) = points_of(tour), np.array(tour.plan.profile).T
    along_m = np.append(0, np.cumsum(np.abs(np.diff(path))))
    assert (tour.path_m[0], tour.path_m[-1]) == (field.start_m, field.end_m)
    assert along_m[-1] == pytest.approx(tour.length_m) == pytest.approx(position_m[-1])
    assert speed_mps.min() >= field.aircraft.min_speed_mps - 1e-6 or field.wind.speed_mps or not t_s[-1]
    slots = sorted(tour.plan.slots, key=lambda slot: slot.start_s)
    assert all(a.end_s <= b.start_s + 1e-6 for a, b in itertools.pairwise(slots))
    for node in field.nodes:
        assert gap_m(tour, node) <= node.radius_m + 1e-6
        own = [slot for slot in slots if slot.node == node.id]
        assert sum(slot.end_s - slot.start_s for slot in own) >= node.transfer_s - 1e-4
        for slot in own:
            times_s = np.linspace(slot.start_s, slot.end_s, 30)
            row = np.minimum(np.searchsorted(t_s, times_s, "right"), len(t_s) - 1) - 1
            at_m = (
                position_m[row]
                + (times_s - t_s[row]) * (speed_mps[row] + np.interp(times_s, t_s, speed_mps)) / 2
            )
            assert (
                np.abs(np.interp(at_m, along_m, path) - complex(node.x_m, node.y_m)).max()
                <= node.radius_m + 0.01
            )


def tightest_turn_m(tour):
    a, b, c = (points_of(tour)[part] for part in (slice(-2), slice(1, -1), slice(2, None)))
    turns_rad = np.abs(np.angle((c - b) / (b - a)))
    assert turns_rad.max() < math.radians(10.1)
    return 1 / (2 * np.sin(turns_rad) / abs(a - c)).max()


@pytest.mark.parametrize("seed", range(3))
def test_a_small_tour_is_as_short_as_the_best_order_solved_exactly(seed):
    field = scattered(4, seed)
    centres, radii, points = cp.Parameter((4, 2)), cp.Parameter(4), cp.Variable((4, 2))
    path = cp.vstack([np.array([field.start_m]), points, np.array([field.end_m])])
    problem = cp.Problem(
        cp.Minimize(cp.sum(cp.norm(cp.diff(path), axis=1))), [cp.norm(points - centres, axis=1) <= radii]
    )
    lengths_m = []
    for order in itertools.permutations(field.nodes):
        centres.value, radii.value = (
            np.array([(n.x_m, n.y_m) for n in order]),
            np.array([n.radius_m for n in order]),
        )
        lengths_m.append(problem.solve(cp.CLARABEL))
    tour = plan_tour(field)
    referee(field, tour)
    assert tour.length_m == pytest.approx(min(lengths_m), rel=1e-4)


@pytest.mark.parametrize("name", ["bubbles1", "bubbles2", "concentricCircles2", "rotatingDiamonds1"])
def test_published_instances_come_within_one_percent(shared, name):
    field = read_field_scenario(shared / f"cases/tour-{name}.json")
    tour = plan_tour(field)
    referee(field, tour)
    assert (
        tour.length_m
        <= 1.01 * json.loads((shared / "cases/expected.json").read_text())[f"tour-{name}"]["best_known_m"]
    )


@pytest.mark.parametrize("turn_radius_m", [None, 30])
def test_the_default_beats_etso_and_every_scheme_can_be_flown(turn_radius_m):
    field = etso_field(40, 0, turn_radius_m)
    tours = {name: plan_tour(field, name) for name in ALGORITHMS}
    for tour in tours.values():
        referee(field, tour)
        assert turn_radius_m is None or tightest_turn_m(tour) > 0.999 * turn_radius_m
    at_its_best = plan(as_line(field, points_of(tours["etso"])))
    assert tours["default"].plan.energy_j < at_its_best.energy_j
    assert tours["etso"].plan.energy_j < tours["notaa"].plan.energy_j


def test_taa_lengthens_a_slow_pass_into_a_detour_at_the_speed_of_least_power():
    field = replace(etso_field(0, 0), end_m=(400, 0), nodes=[FieldNode("a", 200, 0, 40, 5)])
    tour = plan_tour(field, "etso")
    referee(field, tour)
    assert tour.length_m == pytest.approx(320 + 5 * 30.0, abs=0.01)


def test_a_longer_chord_is_chosen_where_it_saves_energy():
    field = replace(scattered(0, 0), nodes=[FieldNode("a", 200, 60, 50, 10)])
    tour, shortest = plan_tour(field, margin_m=0), np.array([0, 200 + 10.01j, 400])
    assert tour.length_m > 405
    assert tour.plan.energy_j < 0.9 * plan(as_line(field, shortest)).energy_j


def test_the_margin_is_kept_only_for_nodes_with_data():
    nodes = [FieldNode("data", 100, 200, 50, 0.01), FieldNode("none", 300, 200, 50, 0)]
    tour = plan_tour(replace(scattered(0, 0), nodes=nodes), margin_m=12)
    assert [gap_m(tour, node) for node in nodes] == pytest.approx([38, 50], abs=0.1)


@pytest.mark.parametrize("radius_m", [(25, 40), (50, 80), (100, 150)])
def test_a_fixed_wing_orbits_within_its_turn_radius_where_one_pass_is_too_short(radius_m):
    field = scattered(5, 1, WING, radius_m, (10, 40), 1500)
    tour = plan_tour(field, effort=0.3)
    referee(field, tour)
    assert tightest_turn_m(tour) > 44.9
    assert not tour.plan.loiters


def test_a_copter_with_ramps_in_wind_serves_every_node():
    field = replace(scattered(6, 2, replace(QUAD, max_accel_mps2=2.5), transfer_s=(2, 20)), wind=Wind(5, 200))
    referee(field, plan_tour(field, effort=0.3))


def test_etso_keeps_to_a_copters_acceleration_and_costs_more_than_the_default():
    field = scattered(6, 2, replace(QUAD, max_accel_mps2=2.5), transfer_s=(2, 10))
    etso = plan_tour(field, "etso")
    referee(field, etso)
    t_s, _, speed_mps = np.array(etso.plan.profile).T
    assert (np.abs(np.diff(speed_mps)) <= 2.5 * np.diff(t_s) + 1e-4).all()
    assert plan_tour(field, effort=0.3).plan.energy_j < etso.plan.energy_j


def test_a_hold_is_found_for_a_node_that_must_wait_for_another_to_come_in_range():
    route = Route([Waypoint(47, 8, 30), Waypoint(47.001, 8, 30), Waypoint(47.001, 8.004, 30)])
    nodes = [Node("inner", ((190, 215),), 30, deadline_s=60), Node("outer", ((20, 230),), 60)]
    scenario = Scenario(replace(QUAD, max_accel_mps2=2.5), route.length_m, nodes, route)
    flight = unaided_flight(scenario, route)
    assert flight.short_s == 0
    assert 90 < flight.duration_s < 150


def test_a_deadline_changes_the_order():
    nodes = [
        FieldNode("near", 100, 0, 20, 30),
        FieldNode("urgent", 100, 400, 20, 2, deadline_s=35),
        FieldNode("last", -300, 300, 20, 30),
    ]
    tour = plan_tour(FieldScenario(QUAD, (0, 0), (0, 0), nodes))
    assert not tour.plan.unserved
    assert tour.order[0] == "urgent"


@pytest.mark.parametrize("aircraft", [QUAD, replace(QUAD, max_accel_mps2=2.5), WING])
@pytest.mark.parametrize(
    "nodes",
    [[], [(0, 0, 100, 5)], [(300, 0, 100, 5)] * 3, [(300, 0, 0, 0), (0, 300, 0, 0)]],
    ids=["none", "at the start", "in one place", "points"],
)
def test_degenerate_fields(aircraft, nodes):
    field = FieldScenario(aircraft, (0, 0), (0, 0), [FieldNode(f"n{k}", *row) for k, row in enumerate(nodes)])
    referee(field, plan_tour(field, effort=0.2))
    assert plan_tour(field, "etso").path_m[-1] == (0, 0)


def test_a_seed_repeats_its_tour_and_a_spent_budget_still_gives_a_whole_one():
    field = scattered(15, 3, transfer_s=(1, 5))
    assert plan_tour(field, seed=4, effort=0.2) == plan_tour(field, seed=4, effort=0.2)
    referee(field, plan_tour(field, progress=lambda *_: False))


def test_dubins_curves_join_their_poses_at_their_length_and_known_cases_hold():
    random = np.random.default_rng(0)
    points, headings = random.uniform(0, 60, (300, 2)) @ [1, 1j], random.uniform(-4, 4, 300)
    lengths_m = dubins.shortest(points[:-1], headings[:-1], points[1:], headings[1:], 15).length_m
    for k, link in enumerate(dubins.curve(points, headings, 15)):
        steps = np.diff(np.append(points[k], link))
        assert np.abs(steps).sum() == pytest.approx(lengths_m[k], rel=2e-3)
        assert np.abs(np.angle(steps[[0, -1]] / np.exp(1j * headings[k : k + 2]))).max() < math.radians(5.01)
    known = dubins.shortest(
        np.zeros(3), np.zeros(3), np.array([5, 2j, 0]), np.array([0, math.pi, math.pi]), 1
    )
    assert known.length_m == pytest.approx([5, math.pi, 7 * math.pi / 3])
