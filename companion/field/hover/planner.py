"""Plans a hover mission by our method, the paper's or a baseline. No plan leaves here unchecked."""

import random
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from companion.field.hover import flowshop
from companion.field.hover.association import Association, grouped, nearest
from companion.field.hover.check import check
from companion.field.hover.costs import EVERY, Costs
from companion.field.hover.flowshop import Jobs, Timetable, jobs_at
from companion.field.hover.points import choose_points
from companion.field.hover.problem import Energy, HoverPlan, HoverProblem, Point, Service, Stop
from companion.field.order import visiting_order
from companion.field.violation import require_none
from companion.model.plan import Unserved
from companion.model.power import Floats

ALGORITHMS = {
    "default": "multi-workflow, with hovering and flight in every choice",
    "paper": "multi-workflow as printed (Algorithms 2 to 4)",
    "single": "single workflow (Algorithm 1)",
    "unscheduled": "multi-workflow in the file's order",
    "random-order": "multi-workflow in a random order",
    "random-point": "each node at a random point that can serve it",
    "fixed-cpu": "the CPU always at its greatest frequency",
    "fixed-charge": "charging for at least a fifth of the QoS limit",
    "exhaustive": "the optimum, for small cases",
}
Visits = list[tuple[int, Timetable]]  # points in the order flown


def plan_hover(
    problem: HoverProblem,
    algorithm: str = "default",
    seed: int = 0,
    progress: Callable[[str], None] = lambda _: None,
) -> HoverPlan:
    """Nodes that no point can serve within their QoS limit are left out, and named in `unserved`."""
    if algorithm not in ALGORITHMS:
        raise ValueError(f"no algorithm is called {algorithm!r}")
    unserved = _out_of_reach(Costs(problem))
    missed = {miss.node for miss in unserved}
    costs = Costs(replace(problem, tasks=tuple(task for task in problem.tasks if task.id not in missed)))
    points_m = np.zeros((0, 2))
    visits = []
    if costs.problem.tasks:
        progress("choosing points")
        points_m = np.array(problem.points_m, dtype=float) if problem.points_m else choose_points(costs)
        progress("scheduling")
        visits = _visits(costs, points_m, algorithm, random.Random(seed))
    progress("checking")
    plan = replace(_assemble(costs, points_m, visits), unserved=unserved)
    require_none(check(problem, plan))
    return plan


def _out_of_reach(costs: Costs) -> tuple[Unserved, ...]:
    problem = costs.problem
    offsets_m2 = np.zeros(len(problem.tasks))
    where = "straight overhead"
    if problem.points_m and problem.tasks:
        points_m = np.array(problem.points_m, dtype=float)
        offsets_m2 = costs.offsets_m2(EVERY, points_m[nearest(costs, points_m)])
        where = "its nearest hover point"
    return tuple(
        Unserved(
            task.id,
            f"QoS limit: charging, uploading and computing take at least {quickest_s:.4g} s from {where}, "
            f"and qos_s is {task.qos_s:g}",
        )
        for task, quickest_s in zip(problem.tasks, costs.quickest_s(EVERY, offsets_m2), strict=True)
        if not quickest_s <= task.qos_s
    )


def _visits(costs: Costs, points_m: Floats, algorithm: str, chance: random.Random) -> Visits:
    if algorithm == "exhaustive":
        from companion.field.hover.exhaustive import search  # its solver is slow to import

        return search(costs, points_m)
    point_of = nearest(costs, points_m).tolist()
    if algorithm == "random-point":
        reached = (costs.reaches(node, costs.offsets_m2(node, points_m)) for node in range(len(point_of)))
        point_of = [chance.choice(np.flatnonzero(row).tolist()) for row in reached]
    groups = grouped(point_of)
    route = sorted(groups)  # chosen points come in the order flown
    if costs.problem.points_m:
        route = _ordered(costs, points_m, route)
    if algorithm != "default":
        return [(at, _baseline(costs, groups[at], tuple(points_m[at]), algorithm, chance)) for at in route]
    association = Association(costs, points_m, route)
    association.improve()
    if association.route != route:
        options = association.route, _ordered(costs, points_m, association.route)
        route = min(options, key=lambda option: costs.flight(points_m[option]))
    return [(point, association.timetable(point)) for point in route]


def _ordered(costs: Costs, points_m: Floats, used: list[int]) -> list[int]:
    return [
        used[index] for index in visiting_order(costs.problem.start_m, costs.problem.end_m, points_m[used])
    ]


def _baseline(
    costs: Costs, nodes: list[int], point_m: Point, algorithm: str, chance: random.Random
) -> Timetable:
    top_hz = costs.problem.max_cpu_hz
    jobs = jobs_at(costs, nodes, point_m)
    match algorithm:
        case "single":
            return flowshop.one_by_one(jobs, flowshop.compute_times_s(costs, jobs, costs.thrifty_hz))
        case "paper":
            return _as_printed(costs, jobs)
        case "unscheduled":
            return flowshop.thrifty(costs, jobs)
        case "random-order":
            return flowshop.thrifty(costs, jobs.reordered(chance.sample(range(len(nodes)), len(nodes))))
        case "fixed-cpu":
            return flowshop.at_frequency(costs, flowshop.johnson(costs, jobs, top_hz), top_hz)
        case "fixed-charge":
            room_s = costs.qos_s[nodes] - jobs.upload_s - costs.cycles[nodes] / top_hz
            jobs = jobs_at(costs, nodes, point_m, np.minimum(costs.qos_s[nodes] / 5, room_s))
    return flowshop.best_timetable(costs, jobs, search=False)


def _as_printed(costs: Costs, jobs: Jobs) -> Timetable:
    """Algorithm 4 ends where it starts. (30) leaves hovering out, so each task takes its whole limit."""
    slowest_hz = 1e-9
    jobs = flowshop.johnson(costs, jobs, slowest_hz)
    return flowshop.at_frequency(costs, jobs, slowest_hz)


def _assemble(costs: Costs, points_m: Floats, visits: Visits) -> HoverPlan:
    problem = costs.problem
    route_m = points_m[[point for point, _ in visits]]
    legs_s, legs_j = costs.legs(costs.leg_lengths_m(route_m))
    stops = []
    clock_s = 0.0
    charge_s = computing_j = harvested_j = 0.0
    for (x_m, y_m), (_, table), leg_s in zip(route_m.tolist(), visits, legs_s.tolist(), strict=False):
        stops.append(Stop((x_m, y_m), clock_s + leg_s, table.hover_s, tuple(_services(costs, table))))
        clock_s += leg_s + table.hover_s
        nodes = table.jobs.nodes
        charge_s += float(table.jobs.charge_s.sum())
        computing_j += problem.capacitance * float((costs.cycles[nodes] ** 3 / table.compute_s**2).sum())
        kept = costs.efficiency[nodes] * costs.gain(costs.offsets_m2(nodes, (x_m, y_m)))
        harvested_j += problem.charge_power_w * float(kept @ table.jobs.charge_s)
    hovering_j = costs.hover_w * sum(stop.hover_s for stop in stops)
    energy = Energy(
        hovering_j, float(legs_j.sum()), problem.charge_power_w * charge_s, computing_j, harvested_j
    )
    objective_j = costs.flight(route_m) + sum(table.cost(costs) for _, table in visits)
    return HoverPlan(tuple(stops), clock_s + float(legs_s[-1]), energy, objective_j)


def _services(costs: Costs, table: Timetable) -> Sequence[Service]:
    jobs = table.jobs
    columns = (
        table.start_s,
        table.start_s + jobs.charge_s,
        table.start_s + jobs.charge_s + jobs.upload_s,
        table.compute_start_s,
        table.compute_start_s + table.compute_s,
        costs.cycles[jobs.nodes] / table.compute_s,
    )
    rows = np.column_stack(columns).tolist()
    return [Service(costs.problem.tasks[node].id, *row) for node, row in zip(jobs.nodes, rows, strict=True)]
