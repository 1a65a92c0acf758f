"""On few segments, to be quick. `benchmarks.offload` runs the paper's full setting."""

import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from companion.errors import InputError
from companion.field.offload import bounds, export, physics, planner, start
from companion.field.offload.check import check
from companion.field.offload.descent import Descent
from companion.field.offload.planner import plan_offload
from companion.field.offload.problem import OffloadProblem, Task
from companion.field.offload.study import BASELINES, baseline, pareto_front
from companion.field.violation import CheckError
from companion.model.geo import to_local
from hw.mission import Command

INPUTS = Path(__file__).parents[1] / "inputs" / "planners"
PROBLEM = OffloadProblem((Task("a", -250, -50, 90e6), Task("b", 250, 0, 90e6)), segments=20)


@pytest.fixture(scope="module")
def plans():
    return {objective: plan_offload(PROBLEM, objective) for objective in ("energy", "time")}


@pytest.mark.parametrize("objective", ["energy", "time"])
def test_the_objective_never_rises_and_beats_each_baseline(plans, objective):
    history = plans[objective].history
    assert all(after <= before * (1 + 1e-9) for before, after in pairwise(history))
    assert history[-1] < 0.95 * history[0]
    for name in BASELINES[:2]:
        assert history[-1] < baseline(PROBLEM, name, objective).history[-1]


def test_local_computing_helps():
    problem = replace(PROBLEM, tasks=tuple(replace(task, bits=70e6) for task in PROBLEM.tasks))
    remote = baseline(problem, "no-local", "energy")
    assert not remote.solution.local_hz.any()
    assert plan_offload(problem).energy_j < remote.energy_j


def test_each_objective_wins_its_own_race_and_respects_the_bounds(plans):
    least_s = bounds.least_time_s(PROBLEM)
    assert least_s < plans["time"].duration_s < plans["energy"].duration_s
    assert bounds.least_energy_j(PROBLEM, least_s) < plans["energy"].energy_j < plans["time"].energy_j
    assert bounds.least_energy_j(PROBLEM, 1) == pytest.approx(100.0, abs=0.01)
    assert np.median(plans["energy"].solution.speeds_mps) == pytest.approx(30, abs=3)


@pytest.mark.parametrize("objective", ["energy", "time"])
def test_the_papers_alternation_descends_too(plans, objective):
    history = plan_offload(replace(PROBLEM, segments=14), objective, "paper").history
    assert all(after <= before * (1 + 1e-9) for before, after in pairwise(history))
    # From the straight line it cannot find a loop, so it ends between that line's best and our plan.
    line = baseline(replace(PROBLEM, segments=14), "straight-line", objective)
    assert plans[objective].history[-1] < history[-1] < 0.5 * line.history[-1]


def test_the_papers_algorithm_starts_from_the_straight_line_alone(monkeypatch):
    paths = []
    complete = Descent.complete
    monkeypatch.setattr(Descent, "complete", lambda *given: paths.append(given[1]) or complete(*given))
    problem = replace(PROBLEM, tasks=(Task("a", 0, -400, 20e6),), segments=10)
    assert not plan_offload(problem, "energy", "paper").unserved
    (path,) = paths
    assert path.positions_m == pytest.approx(np.linspace(problem.start_m, problem.end_m, 11))


def test_a_time_limit_drops_no_node_that_the_quickest_flight_serves(run):
    code, result = run("offload", INPUTS / "offload-one-limit.json")
    assert (code, result["unserved"]) == (0, [])
    assert result["duration_s"] <= 46.6 * (1 + 1e-6)


def test_twenty_nodes_get_the_best_plan_so_far_when_the_budget_is_spent(run):
    code, result = run("offload", INPUTS / "offload-twenty.json", "--time-budget", 0.01)
    assert (code, len(result["nodes"]), result["unserved"]) == (0, 20, [])
    assert any("ran out of time" in warning for warning in result["warnings"])


def test_energy_is_the_integral_of_the_papers_power(plans):
    solution = plans["energy"].solution
    flying_j = 0.0
    for (first, last), time_s in zip(pairwise(solution.velocities_mps), solution.durations_s, strict=True):
        load = 1 + (math.dist(first, last) / time_s / 9.8) ** 2

        def watts(share, first=first, last=last, load=load):
            speed = math.hypot(*(first + share * (last - first)))
            return 9.26e-4 * speed**3 + 2250 / speed * load

        flying_j += time_s * quad(watts, 0, 1)[0]
    computing_j = (1e-28 * solution.aircraft_hz**3 * solution.durations_s).sum()
    assert plans["energy"].energy_j == pytest.approx(flying_j + computing_j, rel=1e-9)


def test_a_light_task_is_flown_straight_at_the_known_best_speeds():
    light = replace(PROBLEM, tasks=(Task("a", 0, 300, 1e5),), segments=12)
    best_mps = (2250 / 9.26e-4) ** 0.25
    assert plan_offload(light).energy_j == pytest.approx(1000 * 2 * 2250 / best_mps**2, rel=1e-3)
    assert plan_offload(light, "time").duration_s == pytest.approx(1000 / 50, rel=1e-3)


def test_the_time_bound_matches_a_search_over_the_budgets_split():
    def most_bits(time_s):
        hz = np.linspace(0, 3e8, 100_001)
        return (hz * time_s / 1000 + (1 - 1e-28 * hz**3 * time_s) / 0.1 * 1e6 * math.log2(1001)).max()

    problem = replace(PROBLEM, tasks=(Task("a", 0, 0, 150e6),))
    assert bounds.least_time_s(problem) == pytest.approx(brentq(lambda t: most_bits(t) - 150e6, 1, 1000))


def test_the_pareto_front_trades_time_for_energy(plans):
    front = pareto_front(plans["energy"], plans["time"], 4)
    assert len(front) == 4
    assert all(a.duration_s < b.duration_s and a.energy_j > b.energy_j for a, b in pairwise(front))


def test_a_time_limit_is_kept_at_some_energy(plans):
    limit_s = (plans["energy"].duration_s + plans["time"].duration_s) / 2
    plan = plan_offload(replace(PROBLEM, max_time_s=limit_s))
    assert not plan.unserved
    assert plan.duration_s <= limit_s * (1 + 1e-6)
    assert plan.energy_j < plans["time"].energy_j


@pytest.mark.parametrize(
    ("bad", "limit_s", "constraint"),
    [
        (Task("bad", 0, 0, 101e6, max_cpu_hz=0), None, "energy budget"),
        (Task("bad", 0, 0, 200e6, energy_budget_j=50), 40, "the aircraft's CPU"),
        (Task("bad", 0, 3000, 60e6, max_cpu_hz=0), 40, "the time limit"),
    ],
)
def test_a_node_that_cannot_be_served_is_named_with_its_constraint(bad, limit_s, constraint):
    plan = plan_offload(OffloadProblem((Task("good", 0, -400, 1e6), bad), segments=16, max_time_s=limit_s))
    assert [miss.node for miss in plan.unserved] == ["bad"]
    assert plan.unserved[0].reason.startswith(constraint)
    assert [task.id for task in plan.problem.tasks] == ["good"]


def test_an_end_out_of_reach_in_the_time_is_bad_input():
    with pytest.raises(InputError, match="allow more time"):
        plan_offload(replace(PROBLEM, max_time_s=10))


@pytest.mark.parametrize("seed", range(30))
def test_a_flyable_start_is_found_for_any_layout(seed):
    draw = np.random.default_rng(seed)
    sites = draw.integers(-2, 3, (seed % 4 + 1, 2)) * draw.choice([1, 80, 600])
    problem = OffloadProblem(
        tuple(Task(str(index), *site, bits=0.1) for index, site in enumerate(sites.tolist())),
        start_m=(0, 0),
        end_m=(seed % 3 * 40, 0),
        min_speed_mps=draw.choice([3, 25]),
        max_speed_mps=draw.choice([28, 50]),
    )
    found = list(start.starts(problem, "energy", range(len(sites)), draw.choice([10, 300])))
    assert found
    assert all({each.constraint for each in check(problem, path)} == {"task completion"} for path in found)


def test_finer_segments_are_the_same_flight(plans):
    finer = replace(PROBLEM, segments=57)
    solution = start.refine(finer, plans["energy"].solution)
    assert len(solution.durations_s) == 57
    assert check(finer, solution) == []
    assert physics.energy_j(finer, solution) == pytest.approx(plans["energy"].energy_j, rel=1e-9)


@pytest.mark.parametrize(
    ("change", "constraint"),
    [
        ({"min_speed_mps": 35}, "least speed"),
        ({"max_speed_mps": 25}, "greatest speed"),
        ({"max_accel_mps2": 1}, "acceleration"),
        ({"start_m": (-500, -500.1)}, "motion from the start"),
        ({"end_m": (500.1, -500)}, "end point"),
        ({"max_cpu_hz": 1e9}, "aircraft's CPU"),
        ({"bandwidth_hz": 0.8e6}, "causality"),
        ({"max_time_s": 30}, "time limit"),
        ({"equal_shares": True}, "equal shares"),
        ({"tasks": tuple(replace(task, bits=90.001e6) for task in PROBLEM.tasks)}, "task completion"),
        ({"tasks": tuple(replace(task, energy_budget_j=0.9999) for task in PROBLEM.tasks)}, "energy budget"),
        ({"tasks": tuple(replace(task, max_cpu_hz=1e8) for task in PROBLEM.tasks)}, "node's CPU"),
    ],
)
def test_the_checker_catches_each_broken_limit(plans, change, constraint):
    broken = check(replace(PROBLEM, **change), plans["energy"].solution)
    assert any(constraint in found.constraint for found in broken)


@pytest.mark.parametrize(
    ("field", "spoil", "constraint"),
    [
        ("offload_s", lambda value: value * 1.01, "one sender"),
        ("offload_s", lambda value: value - 0.01, "negative"),
        ("aircraft_hz", lambda value: value[:, ::-1], "causality"),
        ("local_hz", lambda value: value * np.nan, "task completion"),
    ],
)
def test_a_spoiled_solution_is_never_returned(plans, field, spoil, constraint):
    solution = plans["energy"].solution
    solution = replace(solution, **{field: spoil(getattr(solution, field))})
    assert any(constraint in found.constraint for found in check(PROBLEM, solution))
    with pytest.raises(CheckError):
        planner.checked(PROBLEM, [solution], "energy")


def test_the_timetable_gives_each_node_its_time_and_one_sender_at_once(plans):
    solution = plans["time"].solution
    slots = export.slots(PROBLEM, solution)
    assert all(before.end_s <= after.start_s + 1e-5 for before, after in pairwise(slots))
    for task, offload_s in zip(PROBLEM.tasks, solution.offload_s, strict=True):
        own_s = sum(slot.end_s - slot.start_s for slot in slots if slot.node == task.id)
        assert own_s == pytest.approx(offload_s.sum(), abs=1e-3)


def test_the_mission_follows_the_path_at_speeds_that_its_parameters_allow(plans):
    solution = plans["time"].solution
    items, limits = export.mission(PROBLEM, solution, (47, 8)), export.parameters(solution)
    places = [to_local(47, 8, item.lat, item.lon) for item in items[1:] if item.command == Command.WAYPOINT][
        2:
    ]
    expected = solution.state_at(np.linspace(0, solution.duration_s, len(places)))[0]
    assert np.array(places) == pytest.approx(expected, abs=1e-3)
    speeds = [item.params[1] for item in items if item.command == Command.DO_CHANGE_SPEED]
    assert limits["AIRSPEED_MIN"] <= min(speeds) < max(speeds) <= limits["AIRSPEED_MAX"]
