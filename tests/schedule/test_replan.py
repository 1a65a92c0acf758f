"""The call that the service makes in flight."""

import math
import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.line_fields import scattered
from companion.model.aircraft import Wind
from companion.model.node import Node
from companion.model.scenario import Scenario
from companion.schedule import POLICIES, plan, replan
from tests.schedule.referee import referee
from tests.schedule.scenarios import COPTER, FLAT, PLANE, ROTOR, node, witnessed

places = st.one_of(st.floats(-100, 1100), st.sampled_from([0.0, 100.0, 100.0 + 1e-9, 100.001, 1000.0]))
times = st.one_of(st.floats(0, 30), st.sampled_from([0.0, 1e-12, 1e-6, 5000.0]))
stretches = (
    st.lists(places, max_size=6).map(sorted).map(lambda at: tuple(zip(at[::2], at[1::2], strict=False)))
)
one_stretch = st.tuples(places, places).map(lambda pair: (tuple(sorted(pair)),))
nodes = st.builds(
    Node,
    st.text("abcdefgh", min_size=1, max_size=2),
    st.one_of(one_stretch, one_stretch, stretches),
    times,
    st.one_of(st.just(0.0), times),
    st.one_of(st.none(), st.floats(0, 200)),
    st.integers(0, 2),
)


@settings(max_examples=250)
@given(
    st.sampled_from([COPTER, ROTOR, FLAT, PLANE, replace(PLANE, turn_radius_m=30.0)]),
    st.lists(nodes, max_size=6, unique_by=lambda one: one.id),
    places.filter(lambda at_m: at_m <= 1000),
    st.sampled_from([0.0, 40.0, 1e5]),
    st.sampled_from([*POLICIES, "default"]),
    st.sampled_from([0.0, 4.0, -9.0]),
)
def test_any_valid_input_gives_a_sound_plan(aircraft, known, at_m, time_s, policy, tail_mps):
    result = replan(aircraft, known, at_m, 1000.0, time_s, policy, tail_mps)
    referee(Scenario(aircraft, 1000.0, known, wind=Wind(tail_mps, 180.0)), result, (time_s, at_m))
    assert result == replan(aircraft, known, at_m, 1000.0, time_s, policy, tail_mps)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(("compute_s", "allowed"), [(0.0, 1e-9), (0.3, 0.003), (2.0, 0.02)])
def test_it_is_close_to_the_full_plan(nested, compute_s, allowed):
    scenario = scattered(1, 30, 1200.0, 60.0, 5.0, nested=nested).scenario()
    known = [replace(one, compute_s=compute_s) for one in scenario.nodes]
    result = replan(COPTER, known, 0.0, 1200.0, 0.0)
    assert not result.unserved
    assert result.energy_j == pytest.approx(plan(replace(scenario, nodes=known)).energy_j, rel=allowed)


@pytest.mark.parametrize("seed", range(20))
def test_it_meets_all_deadlines_that_can_be_met(seed):
    scenario, _ = witnessed(seed, COPTER, 15, slack_s=0.01)
    result = replan(COPTER, scenario.nodes, 0.0, scenario.length_m, 0.0)
    referee(scenario, result)
    assert not result.unserved


@pytest.mark.parametrize("seed", [62, 68, 85, 137, 145])
def test_a_fixed_wing_gets_turns_that_suit_its_least_speed(seed):
    scenario, _ = witnessed(seed, PLANE, 3 + seed % 25, slack_s=1.0)
    result = replan(PLANE, scenario.nodes, 0.0, scenario.length_m, 0.0)
    referee(scenario, result)
    assert not result.unserved


@pytest.mark.parametrize(
    "known",
    [
        [Node("job", ((100, 140), (600, 700)), 2.0, compute_s=2.0)],
        [Node("early", ((100, 160), (600, 800)), 4.0), node("only", 100, 170, 4.0)],
    ],
    ids=["its job fits only there", "another needs the first"],
)
def test_a_fixed_wing_leaves_data_to_a_later_stretch(known):
    result = replan(PLANE, known, 0.0, 1000.0, 0.0)
    referee(Scenario(PLANE, 1000.0, known), result)
    assert not result.unserved


@pytest.mark.parametrize("policy", POLICIES)
def test_a_senseless_node_or_wind_is_reported_and_the_rest_is_planned(policy):
    known = [node("nan", 0, 50, math.nan), node("passed", 0, 50, 1.0), node("good", 120, 160, 10.0)]
    result = replan(COPTER, known, 100.0, 300.0, 7.0, policy, math.nan)
    assert list(dict(result.unserved)) == ["nan", "passed"]
    assert [slot.node for slot in result.slots] == ["good"]
    assert "tailwind" in result.warnings[0]


def test_a_running_job_keeps_the_aircraft_in_range():
    result = replan(COPTER, [node("a", 0, 120, 0.0, compute_s=10.0)], 100.0, 300.0, 7.0)
    assert result.profile[1] == pytest.approx((17.0, 120.0, 2.0), abs=1e-3)


def test_it_needs_nothing_heavier_than_numpy():
    code = "import sys, companion.schedule; print({'scipy', 'cvxpy', 'matplotlib'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
