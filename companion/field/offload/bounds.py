"""Limits that no plan can beat: they let the aircraft be straight above every node at once."""

import math

import numpy as np

from companion.field.offload.physics import rate_and_slope, top_local_hz
from companion.field.offload.problem import OffloadProblem
from companion.model.plan import Unserved
from companion.model.power import Floats

LONGEST_FLIGHT_S = 86_400.0


def least_time_s(problem: OffloadProblem) -> float:
    """Infinite if even a day is too short."""
    low = math.dist(problem.start_m, problem.end_m) / problem.max_speed_mps
    high = LONGEST_FLIGHT_S
    if obstacle(problem, high):
        return math.inf
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if obstacle(problem, middle) else (low, middle)
    return low


def least_energy_j(problem: OffloadProblem, time_s: float) -> float:
    """The paper's bound: the least power, for as long as the quickest flight takes."""
    return problem.power.watts(problem.min_power_speed_mps) * time_s


def obstacle(problem: OffloadProblem, time_s: float) -> Unserved | None:
    """A node, and a constraint that provably keeps its task from being done in this time."""
    bits = problem.column("bits")
    cycles_per_bit = problem.column("cycles_per_bit")
    rate = rate_and_slope(problem, np.zeros((len(bits), 1)))[0][:, 0]
    most = _most_bits(problem, rate, time_s)
    if (most < bits).any():
        index = int(np.argmin(most / bits))
        task = problem.tasks[index]
        return Unserved(
            task.id,
            f"energy budget: {task.energy_budget_j:g} J sends and computes at most {most[index] / 1e6:.4g} "
            f"of its {task.bits / 1e6:.4g} Mbit in {time_s:g} s, even with the aircraft straight overhead",
        )
    sent = np.maximum(bits - top_local_hz(problem, time_s) * time_s / cycles_per_bit, 0)
    for name, needs_s in (
        ("the aircraft's CPU frequency", sent * cycles_per_bit / problem.max_cpu_hz),
        ("one sender at a time", sent / rate),
    ):
        if needs_s.sum() > time_s:
            return Unserved(
                problem.tasks[int(np.argmax(needs_s))].id,
                f"{name}: the tasks need at least {needs_s.sum():.4g} s of the {time_s:g} s allowed, "
                f"and this one needs most ({needs_s.max():.4g} s)",
            )
    return None


def _most_bits(problem: OffloadProblem, rate: Floats, time_s: float) -> Floats:
    """The budget is best split where a joule computes as many bits as it would send."""
    capacitance = problem.column("capacitance")
    cycles_per_bit = problem.column("cycles_per_bit")
    bits_per_j = rate / problem.column("transmit_power_w")
    local_hz = np.minimum(
        top_local_hz(problem, time_s), (3 * capacitance * cycles_per_bit * bits_per_j) ** -0.5
    )
    left_j = problem.column("energy_budget_j") - capacitance * local_hz**3 * time_s
    most: Floats = local_hz * time_s / cycles_per_bit + left_j * bits_per_j
    return most
