"""Planning with rates by distance, held to solvers and a referee that share no code with the scheduler."""

import json
import math
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks.rate_solvers import HOME, cell_rates, conic, falling_links, sampled
from companion.errors import InputError
from companion.formats.scenario import read_scenario
from companion.model.geo import from_local
from companion.model.node import NodeReport, Site
from companion.model.rate_table import RateTable
from companion.model.reach import with_nodes_on_route, with_rate_tables
from companion.model.route import Route, Waypoint
from companion.model.scenario import Scenario
from companion.schedule import api, compare, plan, with_sure_rates
from tests.schedule.rate_scenarios import delivered_bytes, random_links, referee_bytes
from tests.schedule.scenarios import COPTER, FLYABLE, PLANE, RISING, ROTOR

INPUTS = Path(__file__).parent / "inputs"
IDEAL_J = {"steep": 75661.8, "gentle": 93219.6, "crowded": 41616.2}  # by a conic solver, on a 0.25 m grid
STEEP = RateTable([(30, 1e4), (45, 6e3), (60, 2e3), (80, 0)])
WING = replace(PLANE, turn_radius_m=40.0)


def report(name, north_m, seconds, east_m=10.0, table=STEEP, **more):
    site = Site(*from_local(*HOME, east_m, north_m), table.claimed_radius_m)
    return NodeReport(name, site, round(1e4 * seconds), 1e4, rate_table=table, **more)


def north(aircraft, length_m, *reports):
    route = Route([Waypoint(*HOME, 30), Waypoint(*from_local(*HOME, 0, length_m), 30)])
    return with_nodes_on_route(Scenario(aircraft, route.length_m, [], route), reports)


def refereed(scenario, algorithm="default"):
    result = plan(scenario, algorithm)
    referee_bytes(scenario, result)
    return result


@pytest.mark.parametrize("name", IDEAL_J)
def test_a_reference_case_is_within_a_tenth_of_a_percent_of_its_ideal(name):
    scenario = read_scenario(INPUTS / f"link-{name}.json")
    result = refereed(scenario)
    assert not result.unserved
    assert result.energy_j == pytest.approx(IDEAL_J[name], rel=1e-3)
    assert len(result.slots) == len(scenario.nodes)


@pytest.mark.parametrize("seed", range(8))
def test_the_energy_is_that_of_a_conic_solver(seed):
    scenario = (
        random_links(COPTER, seed, legs=2, discs=True) if seed % 2 else falling_links(COPTER, seed, 4, 30)
    )
    assert refereed(scenario).energy_j == pytest.approx(conic(scenario, cell_rates(scenario, 0.5)), rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("aircraft", [COPTER, ROTOR, RISING], ids=["copter", "rotor", "rising"])
def test_in_wind_the_energy_is_that_of_a_linear_program(aircraft, seed):
    scenario = random_links(aircraft, seed, legs=2, wind=True)
    assert refereed(scenario).energy_j == pytest.approx(sampled(scenario, cell_rates(scenario, 2)), rel=3e-3)


def test_a_fixed_wing_that_needs_no_loiter_has_the_linear_programs_energy():
    scenario = north(PLANE, 400, report("a", 150, 2.5), report("b", 200, 2))
    assert refereed(scenario).energy_j == pytest.approx(sampled(scenario, cell_rates(scenario, 2)), rel=2e-3)


@pytest.mark.parametrize("deadline_s", [22, 24, 27])
def test_a_deadline_costs_what_the_best_place_to_finish_does(deadline_s):
    scenario = north(COPTER, 260, report("a", 130, 12, deadline_s=deadline_s), report("b", 170, 6))
    result = refereed(scenario)
    assert not result.unserved
    cells = cell_rates(scenario, 2.5)
    least_j = min(sampled(scenario, cells, 40, (0, cell, deadline_s)) for cell in range(51, 69, 2))
    assert result.energy_j == pytest.approx(least_j, rel=5e-3)


def test_a_deadline_is_met_if_hurrying_to_the_peak_meets_it():
    def served(deadline_s):
        return not refereed(north(COPTER, 400, report("a", 200, 20, deadline_s=deadline_s))).unserved

    # Top speed to the peak, sending on the way, and a hover there for the rest.
    on_the_way_s = sum(STEEP.rate_at(math.hypot(x + 0.5, 10, 30)) for x in range(100)) / 18 / 1e4
    soonest_s = 200 / 18 + (20 - on_the_way_s) * 1e4 / STEEP.rate_at(math.hypot(10, 30))
    assert served(soonest_s + 0.05)
    assert not served(soonest_s - 0.05)


@pytest.mark.parametrize("seed", [1, 11, 13, 20])
@pytest.mark.parametrize(
    ("aircraft", "options"),
    [
        (COPTER, {"legs": 3, "holds": True, "timed": True}),
        (FLYABLE, {"legs": 2, "timed": True}),
        (replace(ROTOR, max_accel_mps2=1.0), {"legs": 2}),
        (WING, {"legs": 2, "scale": 2}),
    ],
    ids=["copter", "ramps", "rotor", "wing"],
)
def test_every_limit_is_kept_together(aircraft, options, seed):
    scenario = random_links(aircraft, seed, wind=True, discs=True, **options)
    result = refereed(scenario)
    assert not result.unserved or any(node.deadline_s for node in scenario.nodes)


def test_a_flat_table_costs_what_its_disc_does():
    flat = RateTable([(70, 1e4)])
    reports = [report(f"n{k}", 90 + 45 * k, 9, table=flat, compute_s=k % 2) for k in range(5)]
    discs = [replace(each, rate_table=None) for each in reports]
    for aircraft in (COPTER, FLYABLE):
        result = refereed(north(aircraft, 500, *reports))
        assert result.energy_j == pytest.approx(plan(north(aircraft, 500, *discs)).energy_j, rel=2e-3)


def test_an_acceleration_limit_costs_little_more_than_starting_and_stopping():
    ramps_j = plan(north(FLYABLE, 600)).energy_j - plan(north(COPTER, 600)).energy_j
    node = report("a", 300, 15)
    ideal_j = plan(north(COPTER, 600, node)).energy_j
    assert ideal_j + ramps_j < refereed(north(FLYABLE, 600, node)).energy_j < 1.01 * (ideal_j + ramps_j)


def test_a_fixed_wing_loiters_and_counts_the_far_side_of_its_circle():
    wide = RateTable([(50, 1e4), (200, 0)])
    scenario = north(WING, 900, report("a", 450, 60, table=wide))
    result = refereed(scenario)
    (loiter,) = result.loiters
    assert not result.unserved
    assert loiter.position_m == pytest.approx(450, abs=0.1)
    too_hopeful = (wide.rate_at(math.hypot(10, 30)) - wide.rate_at(math.hypot(50, 30))) * (
        loiter.end_s - loiter.start_s
    )
    assert delivered_bytes(scenario, result, "a") - too_hopeful == pytest.approx(6e5, rel=2e-3)
    assert plan(north(PLANE, 900, report("a", 450, 60, table=wide))).unserved


def test_the_higher_priority_is_kept_when_the_true_rates_leave_time_for_one():
    def kept(priority):
        # At the claimed rate both would be done by 26 s.
        first = report("a", 100, 10, east_m=30, deadline_s=30, priority=1)
        second = report("b", 100, 10, east_m=-30, deadline_s=30, priority=priority)
        return {slot.node for slot in refereed(north(COPTER, 300, first, second)).slots}

    assert kept(0) == {"a"}
    assert kept(2) == {"b"}


def test_a_node_that_the_route_sees_only_through_a_dead_ring_is_named():
    ring = RateTable([(10, 1e4), (20, 0), (500, 0), (510, 1e3), (520, 0)])
    result = refereed(north(COPTER, 300, report("ring", 150, 5, table=ring), report("a", 150, 5)))
    assert "next to nothing" in dict(result.unserved)["ring"]
    assert {slot.node for slot in result.slots} == {"a"}


def test_a_node_is_served_where_its_antenna_is_best_and_not_overhead():
    table = RateTable([(30, 1e3), (50, 1e4), (80, 0)])
    result = refereed(north(COPTER, 400, report("a", 200, 30, east_m=0, table=table)))
    stops_m = {round(point.position_m) for point in result.profile if point.speed_mps < 1}
    assert stops_m
    assert all(abs(abs(at_m - 200) - 40) < 3 for at_m in stops_m)


def test_the_baselines_deliver_every_byte_and_cost_more():
    scenario = read_scenario(INPUTS / "link-steep.json")
    hovering = refereed(scenario, "stop-and-hover")
    assert hovering.energy_j / IDEAL_J["steep"] == pytest.approx(1.29, abs=0.005)
    assert "knows one rate" in refereed(scenario, "lbc").warnings[0]
    rows = {row.algorithm: row for row in compare(scenario) if not row.refusal}
    assert len(rows) > 8
    assert all(row.energy_j >= rows["default"].energy_j for row in rows.values())


def test_the_final_check_catches_a_slot_that_carries_too_little(monkeypatch):
    def hasty(*arguments):
        candidate = planner(*arguments)
        return candidate._replace(slots=[slot._replace(end_s=slot.end_s - 0.5) for slot in candidate.slots])

    planner = api.plan_with_rates
    monkeypatch.setattr(api, "plan_with_rates", hasty)
    with pytest.raises(InputError, match="'a' delivers only 9"):
        plan(north(COPTER, 300, report("a", 150, 10)))


@pytest.mark.parametrize("hovering", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_flight_for_the_sure_rates_serves_the_true_ones(seed, hovering):
    scenario = random_links(FLYABLE, seed, legs=2, discs=True)
    result = plan(with_sure_rates(scenario, hovering))
    assert not result.unserved
    referee_bytes(scenario, result)


def test_a_learnt_table_counts_against_the_bytes_and_not_the_claim():
    claim = replace(report("a", 150, 10), rate_bytes_per_s=250.0, rate_table=None)
    learnt = with_rate_tables(north(COPTER, 300, claim), {"a": STEEP})
    assert refereed(learnt).energy_j == pytest.approx(plan(north(COPTER, 300, report("a", 150, 10))).energy_j)


def test_too_many_nodes_in_one_place_are_refused_at_once():
    with pytest.raises(InputError, match="up to 600 are in range together"):
        plan(north(COPTER, 300, *(report(f"n{k}", 150 + k / 100, 1) for k in range(600))))


def test_the_command_plans_a_reference_case(run):
    code, document = run("plan", INPUTS / "link-crowded.json")
    assert code == 0
    assert document["energy_j"] == pytest.approx(IDEAL_J["crowded"], rel=1e-3)
    assert {slot["node"] for slot in document["slots"]} == {
        node["id"] for node in json.loads((INPUTS / "link-crowded.json").read_text())["nodes"]
    }


def test_a_fixed_wing_shares_one_loiter_among_many_neighbours():
    result = refereed(north(WING, 300, *(report(f"n{k}", 150 + k / 2, 3) for k in range(16))))
    assert not result.unserved
    assert len(result.loiters) <= 2


def test_a_node_that_is_rushed_past_for_anothers_deadline_finishes_later():
    scenario = random_links(COPTER, 33, legs=2, timed=True, discs=True)
    assert "n0" not in dict(refereed(scenario).unserved)


def test_one_large_node_is_left_out_before_two_smaller_ones():
    scenario = random_links(COPTER, 19, legs=2, timed=True, discs=True)
    assert len(refereed(scenario).unserved) == 1
