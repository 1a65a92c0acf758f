"""Referees a plan against the paper's problem (P1). It shares no arithmetic with the planner."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from companion.field.hover.problem import HoverPlan, HoverProblem, Service, Stop, Task
from companion.field.violation import TOLERANCE, Violation


def check(problem: HoverProblem, plan: HoverPlan) -> list[Violation]:
    """Every constraint that is broken by more than one part in a million."""
    return [found for found in _excesses(problem, plan) if not found.excess <= TOLERANCE]


def _excesses(problem: HoverProblem, plan: HoverPlan) -> Iterator[Violation]:
    tasks = {task.id: task for task in problem.tasks}
    named = Counter(service.node for stop in plan.stops for service in stop.services)
    named.update(miss.node for miss in plan.unserved)
    for node in tasks.keys() | named.keys():
        yield Violation("one hover point for each node (1)", node, named[node] != 1 or node not in tasks)
    given = set(problem.points_m or (stop.point_m for stop in plan.stops))
    for stop in plan.stops:
        yield Violation("the given hover points", None, stop.point_m not in given)
        yield from _sequence(stop)
        for service in stop.services:
            if service.node in tasks:
                yield from _service(problem, tasks[service.node], stop, service)
    yield from _flight(problem, plan)


def _sequence(stop: Stop) -> Iterator[Violation]:
    for before, after in pairwise(stop.services):
        radio_s = before.upload_end_s - after.charge_start_s
        cpu_s = before.compute_end_s - after.compute_start_s
        yield Violation("one node on the radio at a time (6, 7)", after.node, radio_s / stop.hover_s)
        yield Violation("one task in the CPU at a time (6)", after.node, cpu_s / stop.hover_s)


def _service(problem: HoverProblem, task: Task, stop: Stop, service: Service) -> Iterator[Violation]:
    times_s = (0.0, *service[1:6], stop.hover_s)
    backwards_s = max(earlier - later for earlier, later in pairwise(times_s))
    yield Violation("charge, upload, then compute, within the hover (5)", task.id, backwards_s / stop.hover_s)
    distance_m = math.dist((task.x_m, task.y_m, 0), (*stop.point_m, problem.height_m))
    gain = 10 ** (problem.gain_at_1m_db / 10) / distance_m**2
    noise_w = 10 ** (problem.noise_dbm / 10) / 1000
    rate = problem.bandwidth_hz * math.log1p(task.transmit_power_w * gain / noise_w) / math.log(2)
    rounding_s = 4 * math.ulp(stop.hover_s)  # a very short stage, late in a long hover
    charge_s, upload_s, _, compute_s = (end - start + rounding_s for start, end in pairwise(service[1:6]))
    yield Violation("the whole upload (10)", task.id, 1 - rate * upload_s / task.bits)
    yield Violation("the CPU frequency (12)", task.id, service.cpu_hz / problem.max_cpu_hz - 1)
    cycles = task.bits * task.cycles_per_bit
    yield Violation("the whole computation (13)", task.id, 1 - service.cpu_hz * compute_s / cycles)
    yield Violation("QoS (14)", task.id, (service.compute_end_s - service.charge_start_s) / task.qos_s - 1)
    harvested_j = task.harvest_efficiency * gain * problem.charge_power_w * charge_s
    spent_j = task.transmit_power_w * max(upload_s - 2 * rounding_s, 1e-300)
    yield Violation("enough charge for the upload (15)", task.id, 1 - harvested_j / spent_j)


def _flight(problem: HoverProblem, plan: HoverPlan) -> Iterator[Violation]:
    place_m = problem.start_m
    leave_s = 0.0
    for stop in (*plan.stops, Stop(problem.end_m, plan.duration_s, 0.0, ())):
        needed_s = math.dist(place_m, stop.point_m) / problem.aircraft.max_speed_mps
        yield Violation(
            "the greatest speed", None, (leave_s + needed_s - stop.arrive_s) / max(plan.duration_s, 1)
        )
        place_m = stop.point_m
        leave_s = stop.arrive_s + stop.hover_s
