"""The default against solvers that share no code with it."""

import math
import random
from dataclasses import replace

import pytest

from benchmarks.line_fields import scattered
from benchmarks.line_solvers import Sampled, conic_aligned, conic_nested, gridded
from companion.model.aircraft import Wind
from companion.model.scenario import Scenario
from companion.schedule import plan
from tests.schedule.referee import referee
from tests.schedule.scenarios import (
    COPTER,
    FLAT,
    PLANE,
    RISING,
    ROTOR,
    along,
    node,
    random_nodes,
    random_route,
    witnessed,
)

SAMPLING = 5e-4  # how far the linear program may lie above the optimum


def assert_matches(scenario, sampled_j):
    result = plan(scenario)
    referee(scenario, result)
    assert bool(result.unserved) == (sampled_j == math.inf)
    if not result.unserved:
        assert sampled_j * (1 - SAMPLING) <= result.energy_j <= sampled_j * (1 + 1e-6)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_a_conic_solver(seed, nested):
    rng = random.Random(seed)
    columns = scattered(
        seed, rng.randint(2, 60), 1500.0, rng.choice([30, 150]), rng.choice([1, 3, 20]), nested=nested
    )
    result = plan(columns.scenario())
    referee(columns.scenario(), result)
    assert result.energy_j == pytest.approx(
        (conic_nested if nested else conic_aligned)(COPTER, *columns), rel=1e-6
    )


@pytest.mark.parametrize("seed", range(30))
def test_ranges_may_coincide_touch_or_have_no_length_on_any_curve(seed):
    rng = random.Random(seed)
    aircraft = [COPTER, ROTOR, FLAT, RISING, PLANE][seed % 5]
    nodes = random_nodes(rng, rng.randint(1, 8), 500.0, load_s=0.7 if aircraft is PLANE else 8.0)
    scenario = Scenario(aircraft, 500.0, nodes)
    assert_matches(scenario, Sampled(scenario).shared())


@pytest.mark.parametrize("seed", range(20))
def test_wind_leg_limits_and_several_stretches(seed):
    rng = random.Random(seed)
    route = random_route(rng, rng.randint(1, 4), holds=False)
    nodes = random_nodes(rng, rng.randint(1, 6), route.length_m, several=True)
    scenario = along(
        [COPTER, ROTOR][seed % 2], route, nodes, Wind(rng.choice([0, 3, 8]), rng.uniform(0, 360))
    )
    assert_matches(scenario, Sampled(scenario).shared())


@pytest.mark.parametrize("seed", range(12))
def test_jobs_and_deadlines_against_every_order(seed):
    rng = random.Random(seed)
    scenario = Scenario(COPTER, 300.0, random_nodes(rng, 3, 300.0, timed=True))
    if seed % 2:
        scenario, _ = witnessed(seed, rng.choice([COPTER, PLANE]), 3, slack_s=0.3)
    assert_matches(scenario, Sampled(scenario, 150).any_order())


def test_a_long_job_is_best_started_before_a_range_inside_its_own():
    scenario = Scenario(COPTER, 300.0, [node("outer", 0, 200, 4, compute_s=9), node("inner", 120, 180, 8)])
    assert [slot.node for slot in plan(scenario).slots] == ["outer", "inner"]
    assert_matches(scenario, Sampled(scenario).any_order())


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("seed", "accel_mps2"), [(0, 2.5), (1, 1.0), (2, 0.5)])
def test_under_an_acceleration_limit_a_gridded_solver_does_no_better(seed, accel_mps2):
    aircraft, columns = (
        replace(COPTER, max_accel_mps2=accel_mps2),
        scattered(seed, 4, 250.0, 50, 7, nested=True),
    )
    result = plan(columns.scenario(aircraft))
    referee(columns.scenario(aircraft), result)
    assert 0.99 < result.energy_j / gridded(aircraft, *columns) < 1.0001
