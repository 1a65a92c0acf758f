import math
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.hover import AS_PAPER, scattered
from companion.errors import InputError
from companion.field.hover import exhaustive, export, flowshop, planner
from companion.field.hover.check import check
from companion.field.hover.costs import Costs
from companion.field.hover.planner import ALGORITHMS, plan_hover
from companion.field.hover.problem import HoverProblem, Task
from companion.field.violation import CheckError
from companion.model.aircraft import Aircraft
from companion.model.geo import to_local
from companion.model.power import RotaryWingPower
from hw.mission import Command


def test_one_node_matches_the_formulas_worked_by_hand():
    plan = plan_hover(HoverProblem((Task("a", 32, 0),), points_m=((20, 0),)))
    gain = 1e-3 / 13**2
    upload_s = 400e3 / (10e6 * math.log2(1 + 0.2 * gain / 1e-9))
    charge_s = 0.2 * upload_s / (0.8 * gain * 100)
    assert plan.hover_s == pytest.approx(charge_s + upload_s + 0.8)
    assert plan.energy == pytest.approx(
        (59.2 * plan.hover_s, 59.2 * 2 * 6, 100 * charge_s, 1.0, 0.2 * upload_s)
    )
    assert plan.objective_j == pytest.approx(plan.energy.battery_j)
    assert plan.stops[0].arrive_s == pytest.approx(6)


def test_the_papers_objective_counts_what_is_harvested_and_no_flight():
    plan = plan_hover(replace(scattered(30, 1), **AS_PAPER))
    energy = plan.energy
    assert plan.objective_j == pytest.approx(
        energy.computing_j + energy.harvested_j + 0.01 * energy.hovering_j
    )


def test_the_single_workflow_runs_at_the_frequency_of_theorem_3():
    plan = plan_hover(replace(scattered(10, 2), **AS_PAPER), "single")
    frequencies = [service.cpu_hz for stop in plan.stops for service in stop.services]
    assert frequencies == pytest.approx([(0.01 * 59.2 / 2e-26) ** (1 / 3)] * 10)


def test_the_algorithm_as_printed_gives_every_task_its_whole_limit():
    problem = scattered(20, 3)
    limits = {task.id: task.qos_s for task in problem.tasks}
    for service in (each for stop in plan_hover(problem, "paper").stops for each in stop.services):
        assert service.compute_end_s - service.charge_start_s == pytest.approx(limits[service.node])


@pytest.mark.parametrize("options", [{}, AS_PAPER], ids=["battery", "paper"])
@pytest.mark.parametrize("work", [1000, 8000])
def test_small_cases_come_within_a_percent_of_exhaustive_search(options, work):
    for seed in range(3):  # `benchmarks.hover` runs 100
        problem = replace(scattered(5, seed, work), **options)
        assert (
            1 - 1e-6
            <= plan_hover(problem).objective_j / plan_hover(problem, "exhaustive").objective_j
            <= 1.01
        )


def test_the_bounds_of_exhaustive_search_skip_nothing_better(monkeypatch):
    problem = replace(scattered(3, 5, 8000), points_m=((-20, 0), (20, 0), (0, 30)), **AS_PAPER)
    problem = replace(problem, tasks=tuple(replace(task, qos_s=200) for task in problem.tasks))
    pruned = plan_hover(problem, "exhaustive")
    monkeypatch.setattr(exhaustive, "_floor", lambda *_, **__: 0.0)
    assert plan_hover(problem, "exhaustive").objective_j == pytest.approx(pruned.objective_j)


@pytest.mark.parametrize("seed", range(3))
def test_johnsons_order_is_the_quickest_and_the_taut_string_the_cheapest(seed):
    problem = replace(scattered(6, seed, 8000), **AS_PAPER)
    costs = Costs(replace(problem, tasks=tuple(replace(task, qos_s=500) for task in problem.tasks)))
    jobs = flowshop.johnson(costs, flowshop.jobs_at(costs, range(6), (0, 0)), 5e8)
    every = (flowshop.at_frequency(costs, jobs.reordered(order), 5e8) for order in permutations(range(6)))
    assert flowshop.at_frequency(costs, jobs, 5e8).hover_s == pytest.approx(
        min(each.hover_s for each in every)
    )
    assert flowshop.thrifty(costs, jobs).cost(costs) == pytest.approx(
        exhaustive.solve_order(costs, jobs).cost(costs)
    )


def test_the_default_beats_every_baseline():
    problem = scattered(120, 0, 2000)
    costs_j = {name: plan_hover(problem, name).objective_j for name in ALGORITHMS if name != "exhaustive"}
    assert costs_j.pop("default") < min(costs_j.values())


def test_chosen_points_beat_a_grid_and_a_point_above_every_node():
    problem = scattered(150, 0)
    above = tuple((task.x_m, task.y_m) for task in problem.tasks)
    chosen_j = plan_hover(replace(problem, points_m=None)).objective_j
    assert chosen_j < 0.6 * plan_hover(problem).objective_j
    assert chosen_j < 0.8 * plan_hover(replace(problem, points_m=above), "unscheduled").objective_j


def test_points_are_flown_in_the_shortest_order():
    points = tuple((x, 0.0) for x in (300.0, 100.0, 400.0, 200.0))
    problem = HoverProblem(tuple(Task(str(x), x, 0) for x, _ in points), points, end_m=(500, 0))
    assert [stop.point_m[0] for stop in plan_hover(problem).stops] == [100, 200, 300, 400]


@pytest.mark.parametrize("points_m", [None, ((0.0, 0.0),)])
def test_a_node_past_its_qos_limit_is_named_and_the_rest_are_served(points_m):
    plan = plan_hover(HoverProblem((Task("good", 1, 1), Task("hasty", 3, 3, qos_s=0.5)), points_m))
    assert [(miss.node, miss.reason[:9]) for miss in plan.unserved] == [("hasty", "QoS limit")]
    assert [service.node for stop in plan.stops for service in stop.services] == ["good"]


def test_exhaustive_search_refuses_a_large_case():
    with pytest.raises(InputError, match="at most 6 nodes"):
        plan_hover(scattered(7, 0), "exhaustive")


@pytest.mark.timeout(60)
def test_the_search_ends_when_two_points_are_equally_good():
    twin = (45, 0, 1e4, 0.01, 0.01, 1.0, 1.0)
    tasks = Task("a", *twin), Task("b", *twin), Task("c", -7, 20, 1e4, 1000, 0.2, 0.1, 20)
    plan = plan_hover(HoverProblem(tasks, ((0, 1), (0, 3000), (-7, 0), (1, 20)), **AS_PAPER))
    assert not plan.unserved


PLACES = st.sampled_from([0.0, 1.0, -7.0, 20.0, 45.0, 3000.0])
TASKS = st.tuples(
    PLACES,
    PLACES,
    st.sampled_from([8.0, 1e4, 4e5, 2e7]),
    st.sampled_from([0.01, 1000.0, 2e4]),
    st.sampled_from([0.01, 0.2]),
    st.sampled_from([0.1, 1.0]),
    st.sampled_from([0.01, 1.0, 20.0, 1e5]),
)


@settings(max_examples=40)
@given(
    st.lists(TASKS, max_size=9),
    st.none() | st.lists(st.tuples(PLACES, PLACES), min_size=1, max_size=4).map(tuple),
    st.sampled_from([name for name in ALGORITHMS if name != "exhaustive"] + ["default"] * 6),
    st.sampled_from([{}, AS_PAPER, {"aircraft": Aircraft(RotaryWingPower(), 20)}]),
)
def test_any_field_gets_a_plan_that_passes_the_checker(rows, points_m, algorithm, options):
    problem = HoverProblem(tuple(Task(f"n{i}", *row) for i, row in enumerate(rows)), points_m, **options)
    plan = plan_hover(problem, algorithm)
    assert check(problem, plan) == []
    assert np.isfinite([plan.objective_j, *plan.energy]).all()


def _with_service(plan, **shifts):
    stop = plan.stops[0]
    second = stop.services[1]
    changed = second._replace(**{name: getattr(second, name) + by for name, by in shifts.items()})
    return replace(plan, stops=(stop._replace(services=(stop.services[0], changed)),))


@pytest.mark.parametrize(
    ("spoil", "constraint"),
    [
        (lambda plan: _with_service(plan, charge_start_s=0.001), "(15)"),
        (lambda plan: _with_service(plan, charge_start_s=-0.001), "(6, 7)"),
        (lambda plan: _with_service(plan, charge_start_s=-40), "(14)"),
        (lambda plan: _with_service(plan, upload_end_s=-1e-5), "(10)"),
        (lambda plan: _with_service(plan, compute_start_s=-0.01), "CPU at a time (6)"),
        (lambda plan: _with_service(plan, compute_end_s=-0.001), "(13)"),
        (lambda plan: _with_service(plan, compute_end_s=0.001), "(5)"),
        (lambda plan: _with_service(plan, cpu_hz=1e4), "(12)"),
        (lambda plan: _with_service(plan, cpu_hz=math.nan), "(12)"),
        (lambda plan: replace(plan, stops=()), "(1)"),
        (lambda plan: replace(plan, stops=(plan.stops[0]._replace(point_m=(31, 0)),)), "given hover points"),
        (lambda plan: replace(plan, stops=(plan.stops[0]._replace(arrive_s=1),)), "speed"),
    ],
)
def test_the_checker_catches_each_broken_constraint(spoil, constraint):
    problem = HoverProblem((Task("a", 31, 0), Task("b", 32, 0)), points_m=((30, 0),))
    assert any(constraint in found.constraint for found in check(problem, spoil(plan_hover(problem))))


def test_a_plan_that_fails_the_checker_is_never_returned(monkeypatch):
    assemble = planner._assemble
    monkeypatch.setattr(planner, "_assemble", lambda *given: replace(assemble(*given), duration_s=0.0))
    with pytest.raises(CheckError, match="speed"):
        plan_hover(scattered(3, 0))


def test_the_mission_holds_at_each_point_for_its_hover_time():
    problem = scattered(20, 0)
    plan = plan_hover(problem)
    items = export.mission(problem, plan, (47, 8))
    assert (items[1].command, items[-1].command) == (Command.TAKEOFF, Command.LAND)
    for stop, hold, delay in zip(plan.stops, items[3:-2:2], items[4:-2:2], strict=True):
        assert to_local(47, 8, hold.lat, hold.lon) == pytest.approx(stop.point_m)
        assert hold.params[0] == int(hold.params[0])  # ArduPilot drops the fraction
        assert 0 <= hold.params[0] + delay.params[0] + export.SETTLING_S - stop.hover_s <= 0.011
