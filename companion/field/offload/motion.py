"""The flight's part of each convex subproblem: three ways to move a local point.

All are inner approximations, so any answer can be flown. Variables are scaled to lie near one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from companion.field.offload import physics
from companion.field.offload.convex import Expression, Program
from companion.field.offload.problem import GRAVITY_MPS2, OffloadProblem, Solution
from companion.model.power import Floats

_MAX_STRETCH = 4.0
_SHORTEST_SHARE = 0.2  # of the mean duration: a segment that shrinks to nothing never grows again


@dataclass(frozen=True)
class Motion:
    """How a subproblem may change the flight, as expressions in its variables."""

    stretch: Expression  # each duration, over the local point's
    shift: Expression | None  # of `physics.hull_m`, in heights; None if the path stays
    propulsion: Callable[[], Expression]  # over the local point's; built only when it is wanted
    velocities_mps: Callable[[Solution], Floats]  # of the answer


def keep_path(program: Program, problem: OffloadProblem, pinned: bool) -> Motion:
    """The same path, flown faster or slower as a whole."""
    stretch = cp.Variable()
    limits = program.given((2,), lambda at: physics.stretch_limits(problem, at))
    program.require(*([stretch == 1] if pinned else [stretch >= limits[0], stretch <= limits[1]]))

    def propulsion() -> Expression:
        parts = program.given((3,), lambda at: _energy_shares(problem, at).sum(axis=1), nonneg=True)
        return (parts[0] + parts[2]) * cp.power(stretch, -2) + parts[1] * cp.square(stretch)

    return Motion(
        stretch * np.ones(problem.segments), None, propulsion, lambda at: at.velocities_mps / stretch.value
    )


def retime(program: Program, problem: OffloadProblem, pinned: bool) -> Motion:
    """The same velocities for other durations: (P7) and (P11)."""
    count = problem.segments
    stretch = cp.Variable(count)

    def least(at: Solution) -> Floats:
        by_accel = np.hypot(*at.accelerations_mps2.T) / problem.max_accel_mps2
        return np.asarray(np.clip(by_accel, _SHORTEST_SHARE * at.durations_s.mean() / at.durations_s, 1))

    program.require(stretch >= program.given((count,), least), stretch <= _MAX_STRETCH)
    extra = cp.vstack([stretch - 1] * 2).T
    steps = program.given((count, 2), lambda at: np.diff(at.positions_m, axis=0) / problem.height_m)
    leads = program.given(
        (count, 2), lambda at: at.velocities_mps[:-1] * at.durations_s[:, None] / 2 / problem.height_m
    )
    shift = _shift(program, cp.multiply(steps, extra), cp.multiply(leads, extra))

    def propulsion() -> Expression:
        parts = program.given((3, count), lambda at: _energy_shares(problem, at), nonneg=True)
        return (parts[0] + parts[1]) @ stretch + parts[2] @ cp.inv_pos(stretch)

    return Motion(stretch, shift, propulsion, lambda at: at.velocities_mps)


def steer(program: Program, problem: OffloadProblem, pinned: bool) -> Motion:
    """Other velocities: (P5) and (P13). Unless `pinned`, all durations may also stretch together.

    The variable is velocity × stretch, in which the waypoints stay linear.
    """
    count = problem.segments
    unit_mps = problem.min_power_speed_mps
    stretch = cp.Variable()
    pace = cp.Variable((count + 1, 2))
    program.require(*([stretch == 1] if pinned else [stretch >= 1 / _MAX_STRETCH, stretch <= _MAX_STRETCH]))
    change = cp.Variable((count + 1, 2))
    program.require(change == pace - program.given(pace.shape, lambda at: at.velocities_mps / unit_mps))
    reach = program.given(
        (count, 2), lambda at: np.outer(at.durations_s, [unit_mps / 2 / problem.height_m] * 2)
    )
    shift = _shift(program, cp.multiply(reach, change[:-1] + change[1:]), cp.multiply(reach, change[:-1]))

    ahead = program.given((count, 2), lambda at: _directions(physics.slowest_velocities_mps(at)))
    turn = program.given((count,), lambda at: at.durations_s * problem.max_accel_mps2 / unit_mps)
    program.require(
        cp.SOC(stretch * np.full(count + 1, problem.max_speed_mps / unit_mps), pace, axis=1),
        cp.SOC(turn * (2 * stretch - 1), pace[1:] - pace[:-1], axis=1),  # 2s - 1 is the tangent under s²
        *(_dot(ahead, end) >= stretch * problem.min_speed_mps / unit_mps for end in (pace[:-1], pace[1:])),
    )
    return Motion(
        stretch * np.ones(count),
        shift,
        lambda: _steered_propulsion(program, problem, pace, stretch),
        lambda _: pace.value * unit_mps / stretch.value,
    )


def _steered_propulsion(
    program: Program, problem: OffloadProblem, pace: Expression, stretch: Expression
) -> Expression:
    """(6) by the midpoint rule, weighted so that it equals the integral at the local point."""
    count = problem.segments
    unit_mps = problem.min_power_speed_mps
    stretches = stretch * np.ones(count)

    def middle(at: Solution) -> Floats:
        return (at.velocities_mps[:-1] + at.velocities_mps[1:]) / 2 / unit_mps

    def speeds(at: Solution) -> Floats:
        return np.asarray(np.hypot(*middle(at).T))

    above, inverse, bend = (cp.Variable(count) for _ in range(3))
    mean = (pace[:-1] + pace[1:]) / 2
    turn = pace[1:] - pace[:-1]
    below = _dot(program.given((count, 2), lambda at: _directions(middle(at))), mean)  # (39)
    program.require(cp.SOC(above, mean, axis=1))
    program.square_within([stretches], inverse, below)
    bends = program.given((count,), lambda at: _bend_weights(problem, at, speeds(at)))
    program.square_within([cp.multiply(bends, turn[:, 0]), cp.multiply(bends, turn[:, 1])], bend, below)
    parasite = program.given((count,), lambda at: _energy_shares(problem, at)[0] / speeds(at) ** 3)
    induced = program.given((count,), lambda at: _energy_shares(problem, at)[1] * speeds(at))
    manoeuvre = program.given((), lambda at: _manoeuvre_share(problem, at), nonneg=True)
    # Manoeuvring costs sum(bend) / s², and a product is at most the mean of its factors' squares.
    return (
        parasite @ program.cube_over_square(above, stretches)
        + induced @ inverse
        + manoeuvre * (cp.square(cp.sum(bend) / count) + cp.power(stretch, -4)) / 2
    )


def _manoeuvre_share(problem: OffloadProblem, at: Solution) -> float:
    return max(float(_energy_shares(problem, at)[2].sum()), 1e-3)


def _bend_weights(problem: OffloadProblem, at: Solution, speeds: Floats) -> Any:
    """Makes the mean of (weight × change of pace)² / speed one, at the local point."""
    per_change = problem.min_power_speed_mps / at.durations_s / GRAVITY_MPS2
    induced = _energy_shares(problem, at)[1]
    return per_change * np.sqrt(induced * speeds * problem.segments / _manoeuvre_share(problem, at))


def _shift(program: Program, steps: Expression, leads: Expression) -> Expression:
    """How the hull moves when each segment's step and first half-tangent change by this much."""
    count = steps.shape[0]
    shift = cp.Variable((2 * count + 1, 2))
    first, last, crossing = (shift[part] for part in physics.corners(count))
    program.require(shift[0] == 0, shift[count] == 0, last - first == steps, crossing - first == leads)
    return shift


def _energy_shares(problem: OffloadProblem, at: Solution) -> Floats:
    parts = np.array(physics.propulsion_j(problem, at))
    shares: Floats = parts / parts.sum()
    return shares


def _directions(vectors: Floats) -> Floats:
    directions: Floats = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return directions


def _dot(left: Expression, right: Expression) -> Expression:
    return cp.sum(cp.multiply(left, right), axis=1)
