"""The paper's rate and energy models, as the solver uses them."""

import numpy as np

from companion.field.offload.problem import GRAVITY_MPS2, Objective, OffloadProblem, Solution
from companion.model.power import Floats


def quadrature(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre points and weights on 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def rate_and_slope(problem: OffloadProblem, offsets_m2: Floats) -> tuple[Floats, Floats]:
    """Bits a second at squared ground distances (a row a node), and its fall per m²: (3) and (33)."""
    gain = 10 ** ((problem.gain_at_1m_db - problem.noise_dbm + 30) / 10)
    range_m2 = problem.height_m**2 + offsets_m2
    half = problem.path_loss_exponent / 2
    snr = gain * problem.column("transmit_power_w")[:, None] / range_m2**half
    per_nat = problem.bandwidth_hz / np.log(2)
    return per_nat * np.log1p(snr), per_nat * half * snr / (1 + snr) / range_m2


def hull_m(solution: Solution) -> Floats:
    """The N + 1 waypoints, then the N tangent crossings. A segment lies in the triangle of its three."""
    crossings = solution.positions_m[:-1] + solution.velocities_mps[:-1] * solution.durations_s[:, None] / 2
    return np.vstack([solution.positions_m, crossings])


def hull_offsets_m2(problem: OffloadProblem, solution: Solution) -> Floats:
    squares: Floats = ((hull_m(solution)[None] - problem.sites_m[:, None]) ** 2).sum(axis=2)
    return squares


def corners(count: int) -> tuple[slice, slice, slice]:
    """Where the three corners of each of `count` segments stand in `hull_m`."""
    return slice(0, count), slice(1, count + 1), slice(count + 1, None)


def farthest_m2(problem: OffloadProblem, solution: Solution) -> Floats:
    """A squared ground distance from each node that each segment never exceeds."""
    offsets = hull_offsets_m2(problem, solution)
    farthest: Floats = np.max([offsets[:, part] for part in corners(len(solution.durations_s))], axis=0)
    return farthest


def slowest_velocities_mps(solution: Solution) -> Floats:
    """In a turn the speed is least somewhere inside the segment."""
    first = solution.velocities_mps[:-1]
    change = np.diff(solution.velocities_mps, axis=0)
    share = -(first * change).sum(axis=1) / np.maximum((change**2).sum(axis=1), 1e-18)
    slowest: Floats = first + np.clip(share, 0, 1)[:, None] * change
    return slowest


def stretch_limits(problem: OffloadProblem, solution: Solution) -> tuple[float, float]:
    """The least and the most by which all durations may be multiplied, on the same path."""
    accel_mps2 = np.hypot(*solution.accelerations_mps2.T).max()
    least = max(
        solution.speeds_mps.max() / problem.max_speed_mps, (accel_mps2 / problem.max_accel_mps2) ** 0.5
    )
    return float(least), float(np.hypot(*slowest_velocities_mps(solution).T).min() / problem.min_speed_mps)


def propulsion_j(problem: OffloadProblem, solution: Solution) -> tuple[Floats, Floats, Floats]:
    """Each segment's parasite, induced and manoeuvring energy: (6), integrated."""
    points, weights = quadrature(16)
    velocities = solution.velocities_mps
    inside = velocities[:-1] + points[:, None, None] * np.diff(velocities, axis=0)
    speeds = np.linalg.norm(inside, axis=2)
    parasite = problem.power.c1 * (weights @ speeds**3) * solution.durations_s
    induced = problem.power.c2 * (weights @ (1 / speeds)) * solution.durations_s
    return parasite, induced, induced * (solution.accelerations_mps2**2).sum(axis=1) / GRAVITY_MPS2**2


def computing_j(problem: OffloadProblem, solution: Solution) -> float:
    return float(problem.capacitance * (solution.aircraft_hz**3 @ solution.durations_s).sum())


def energy_j(problem: OffloadProblem, solution: Solution) -> float:
    return float(np.sum(propulsion_j(problem, solution))) + computing_j(problem, solution)


def cost(problem: OffloadProblem, solution: Solution, objective: Objective) -> float:
    return energy_j(problem, solution) if objective == "energy" else solution.duration_s


def computed_bits(problem: OffloadProblem, solution: Solution) -> tuple[Floats, Floats]:
    """By node: on the aircraft, and on the node."""
    cycles_per_bit = problem.column("cycles_per_bit")
    aboard = solution.aircraft_hz @ solution.durations_s
    return aboard / cycles_per_bit, solution.local_hz * solution.duration_s / cycles_per_bit


def shares_done(problem: OffloadProblem, solution: Solution) -> Floats:
    aboard, local = computed_bits(problem, solution)
    return (aboard + local) / problem.column("bits")


def integrate(problem: OffloadProblem, durations_s: Floats, velocities_mps: Floats) -> Floats:
    """The waypoints that these velocities lead through: (17)."""
    steps = (velocities_mps[:-1] + velocities_mps[1:]) / 2 * durations_s[:, None]
    positions_m: Floats = problem.start_m + np.vstack([[0.0, 0.0], np.cumsum(steps, axis=0)])
    return positions_m


def top_local_hz(problem: OffloadProblem, time_s: float) -> Floats:
    """The fastest that each node can keep its CPU running for so long."""
    affordable = np.cbrt(problem.column("energy_budget_j") / problem.column("capacitance") / time_s)
    return np.minimum(problem.column("max_cpu_hz"), affordable)
