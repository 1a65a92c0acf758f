"""Referees a solution against the paper's problem (P1), in continuous time.

It shares no arithmetic with the solver: it flies the segments and integrates the true rate over each slot.
"""

from collections.abc import Iterator

import numpy as np

from companion.field.offload.problem import OffloadProblem, Solution, Task
from companion.field.violation import TOLERANCE, Violation
from companion.model.power import Floats

_SAMPLES = np.linspace(0, 1, 33)


def check(problem: OffloadProblem, solution: Solution) -> list[Violation]:
    """Every constraint that is broken by more than one part in a million."""
    return [found for found in excesses(problem, solution) if not found.excess <= TOLERANCE]


def excesses(problem: OffloadProblem, solution: Solution) -> Iterator[Violation]:
    """How far each constraint is exceeded; zero or less where it holds."""
    if not (solution.durations_s > 0).all():
        yield Violation("positive durations", None, np.inf)
        return
    yield from _flight(problem, solution)
    busy = solution.offload_s / solution.durations_s
    load = solution.aircraft_hz / problem.max_cpu_hz
    yield Violation("one sender at a time", None, busy.sum(axis=0).max() - 1)
    yield Violation("the aircraft's CPU frequency", None, load.sum(axis=0).max() - 1)
    yield Violation("no negative time or frequency", None, -min(busy.min(initial=0), load.min(initial=0)))
    if problem.equal_shares:
        yield Violation("equal shares", None, busy.max(initial=0) * len(problem.tasks) - 1)
    if problem.max_time_s is not None:
        yield Violation("the time limit", None, solution.durations_s.sum() / problem.max_time_s - 1)
    for index, task in enumerate(problem.tasks):
        yield from _node(problem, solution, index, task)


def _flight(problem: OffloadProblem, solution: Solution) -> Iterator[Violation]:
    first = solution.velocities_mps[:-1]
    last = solution.velocities_mps[1:]
    steps = (first + last) / 2 * solution.durations_s[:, None]
    flown = problem.start_m + np.vstack([[0, 0], np.cumsum(steps, axis=0)])
    length_m = np.linalg.norm(steps, axis=1).sum()
    yield Violation("motion from the start", None, np.abs(flown - solution.positions_m).max() / length_m)
    yield Violation("the end point", None, float(np.linalg.norm(flown[-1] - problem.end_m) / length_m))
    speeds = np.linalg.norm(first + _SAMPLES[:, None, None] * (last - first), axis=2)
    yield Violation("the least speed", None, 1 - speeds.min() / problem.min_speed_mps)
    yield Violation("the greatest speed", None, speeds.max() / problem.max_speed_mps - 1)
    accel_mps2 = np.linalg.norm(last - first, axis=1) / solution.durations_s
    yield Violation("acceleration", None, accel_mps2.max() / problem.max_accel_mps2 - 1)


def _node(problem: OffloadProblem, solution: Solution, index: int, task: Task) -> Iterator[Violation]:
    total_s = solution.durations_s.sum()
    local_hz = solution.local_hz[index]
    computed = np.cumsum(solution.aircraft_hz[index] * solution.durations_s) / task.cycles_per_bit
    done = computed[-1] + local_hz * total_s / task.cycles_per_bit
    yield Violation("task completion", task.id, 1 - done / task.bits)
    beyond_hz = max(local_hz - task.max_cpu_hz, -local_hz)
    yield Violation("the node's CPU frequency", task.id, beyond_hz / max(task.max_cpu_hz, 1))
    spent_j = (
        task.transmit_power_w * solution.offload_s[index].sum() + task.capacitance * local_hz**3 * total_s
    )
    yield Violation("the energy budget", task.id, spent_j / task.energy_budget_j - 1)
    # As in (23), a segment may only compute what had arrived before it began; that implies (4).
    received = _received_bits(problem, solution, index, task)
    yield Violation(
        "information causality", task.id, (computed - np.cumsum(received) + received).max() / task.bits
    )


def _received_bits(problem: OffloadProblem, solution: Solution, index: int, task: Task) -> Floats:
    slot_s = solution.offload_s[index]
    since_s = (solution.offload_s[:index].sum(axis=0) + _SAMPLES[:, None] * slot_s)[..., None]
    accel = np.diff(solution.velocities_mps, axis=0) / solution.durations_s[:, None]
    places = solution.positions_m[:-1] + solution.velocities_mps[:-1] * since_s + accel * since_s**2 / 2
    distance_m = np.hypot(np.linalg.norm(places - (task.x_m, task.y_m), axis=2), problem.height_m)
    gain = 10 ** (problem.gain_at_1m_db / 10) * distance_m**-problem.path_loss_exponent
    noise_w = 10 ** (problem.noise_dbm / 10) / 1000
    rates = problem.bandwidth_hz * np.log2(1 + task.transmit_power_w * gain / noise_w)
    bits: Floats = (rates[1:] + rates[:-1]).mean(axis=0) / 2 * slot_s
    return bits
