"""One convex subproblem: a way to move the flight, with the radio and the CPUs that go with it."""

from collections.abc import Callable
from typing import Literal

import cvxpy as cp
import numpy as np

from companion.field.offload import physics
from companion.field.offload.convex import Expression, Program
from companion.field.offload.motion import Motion
from companion.field.offload.problem import OffloadProblem, Solution
from companion.model.power import Floats

Goal = Literal["energy", "time", "bits"]  # "bits" is (P12): the greatest share of every task
Move = Callable[[Program, OffloadProblem, bool], Motion]
_MARGIN = 1e-6  # asked for beyond each task, to pay for the slots that are rounded away
_NOISE = 1e-8  # a slot that carries a smaller share of its task is the solver's rounding
_RADIO_COST = 1e-5  # among equal answers, picks the one in which nodes send least
_MAX_SHARE = 1.05


class Subproblem:
    """Numbers in brackets are the equations of Zhan et al."""

    def __init__(self, problem: OffloadProblem, move: Move, goal: Goal, pinned: bool) -> None:
        self._problem = problem
        self._program = Program()
        self._limit_s: float | None = None
        self._shape = shape = len(problem.tasks), problem.segments
        program = self._program
        self._motion = move(program, problem, pinned)
        self._stretches = cp.vstack([self._motion.stretch] * shape[0])
        self._time = cp.Variable()  # over the local point's, as are all times here
        weights = program.given(shape[1:], lambda at: at.durations_s / at.duration_s)
        limit = program.given((), lambda at: (self._limit_s or 1e3 * at.duration_s) / at.duration_s)
        program.require(self._time == weights @ self._motion.stretch, self._time <= limit)

        self._busy, sent = self._radio()  # the share of each segment, and of each task
        self._load = cp.Variable(shape, nonneg=True)  # the share of the aircraft's CPU, × stretch
        self._local = cp.Variable(shape[0], nonneg=True)  # the share of `_local_unit_hz`, × time
        done = self._compute_aboard(sent) + self._compute_locally()
        program.minimise(self._objective(goal, done) + _RADIO_COST * cp.sum(self._radio_share) / shape[0])

    def solve(self, at: Solution, limit_s: float | None, within_s: float) -> Solution | None:
        """The best solution near `at` that lasts no longer than the limit, if found `within_s` seconds."""
        self._limit_s = limit_s
        gap = 1e-9 if self._motion.shift is None else 1e-5
        if not self._program.solve(at, gap, within_s):
            return None
        problem = self._problem
        stretch = self._motion.stretch.value
        durations_s = at.durations_s * stretch
        velocities = self._motion.velocities_mps(at)
        offload_s = self._busy.value * at.durations_s
        offload_s[offload_s * self._rates(at) < _NOISE * problem.column("bits")[:, None]] = 0
        local_hz = self._local.value * self._local_unit_hz(at) / self._time.value
        return Solution(
            durations_s,
            physics.integrate(problem, durations_s, velocities),
            velocities,
            offload_s,
            np.maximum(self._load.value, 0) * problem.max_cpu_hz / stretch,
            np.clip(local_hz, 0, problem.column("max_cpu_hz")),
        )

    def _rates(self, at: Solution) -> Floats:
        return physics.rate_and_slope(self._problem, physics.farthest_m2(self._problem, at))[0]

    def _radio(self) -> tuple[Expression, Expression]:
        program = self._program
        problem = self._problem
        shape = self._shape
        bits = problem.column("bits")[:, None]
        busy = cp.Variable(shape, nonneg=True)
        if problem.equal_shares:
            program.require(busy <= self._stretches / shape[0])
        else:
            program.require(cp.sum(busy, axis=0) <= self._motion.stretch)  # (19)
        if self._motion.shift is None:
            return busy, cp.multiply(
                program.given(shape, lambda at: self._rates(at) * at.durations_s / bits), busy
            )
        # Bits grow by (growth of the slot) × (growth of the rate) = root², and 2·root - 1 lies under that.
        growth = cp.Variable(shape)
        root = cp.Variable(shape)
        program.require(
            busy == cp.multiply(program.given(shape, lambda at: at.offload_s / at.durations_s), growth),
            growth <= 4,
        )
        program.square_within([root], growth, self._rate_growth())
        before = program.given(shape, lambda at: self._rates(at) * at.offload_s / bits)
        return busy, cp.multiply(before, 2 * root - 1)

    def _rate_growth(self) -> Expression:
        """(33), at the farthest corner of each segment, over the local point's rate."""
        program = self._program
        problem = self._problem
        shift = self._motion.shift
        assert shift is not None
        count = shift.shape[0]
        height_m = problem.height_m
        centre = problem.sites_m.mean(axis=0)
        common = cp.Variable(count)  # what a corner's squared distance from the centre grows by
        hull = program.given((count, 2), lambda at: (physics.hull_m(at) - centre) / height_m)
        square = common - 2 * cp.sum(cp.multiply(hull, shift), axis=1)
        program.square_within([shift[:, 0], shift[:, 1]], square, np.ones(count))
        moved = cp.vstack([common - 2 * shift @ site for site in (problem.sites_m - centre) / height_m])
        farther = cp.Variable(self._shape)
        for part in physics.corners(problem.segments):

            def slack(at: Solution, part: slice = part) -> Floats:
                offsets_m2 = physics.hull_offsets_m2(problem, at)[:, part]
                return (physics.farthest_m2(problem, at) - offsets_m2) / height_m**2

            program.require(farther >= moved[:, part] - program.given(self._shape, slack))

        def fall(at: Solution) -> Floats:
            rate, slope = physics.rate_and_slope(problem, physics.farthest_m2(problem, at))
            return slope / rate * height_m**2

        return 1 - cp.multiply(program.given(self._shape, fall), farther)

    def _compute_aboard(self, sent: Expression) -> Expression:
        program = self._program
        problem = self._problem
        per_s = problem.max_cpu_hz / problem.column("cycles_per_bit") / problem.column("bits")
        computed = cp.multiply(
            program.given(self._shape, lambda at: np.outer(per_s, at.durations_s)), self._load
        )
        waiting = cp.Variable(self._shape, nonneg=True)
        program.require(
            cp.sum(self._load, axis=0) <= self._motion.stretch,  # (21)
            waiting[:, 0] == -computed[:, 0],
            waiting[:, 1:] == waiting[:, :-1] + sent[:, :-1] - computed[:, 1:],  # (23)
        )
        return cp.sum(computed, axis=1)

    def _local_unit_hz(self, at: Solution) -> Floats:
        return physics.top_local_hz(self._problem, at.duration_s)

    def _compute_locally(self) -> Expression:
        program = self._program
        problem = self._problem
        nodes = self._shape[:1]
        budget_j = problem.column("energy_budget_j")
        cycles = problem.column("cycles_per_bit") * problem.column("bits")
        drain = problem.column("transmit_power_w") / budget_j
        self._radio_share = cp.sum(
            cp.multiply(program.given(self._shape, lambda at: np.outer(drain, at.durations_s)), self._busy),
            axis=1,
        )
        cpu_share = program.given(
            nodes,
            lambda at: (
                problem.column("capacitance") * self._local_unit_hz(at) ** 3 * at.duration_s / budget_j
            ),
        )
        speed_share = program.given(
            nodes, lambda at: (self._local_unit_hz(at) + 1e-9) / (problem.column("max_cpu_hz") + 1e-9)
        )
        cubes = program.cube_over_square(self._local, self._time * np.ones(nodes))
        program.require(
            cp.multiply(speed_share, self._local) <= self._time,  # (21)
            self._radio_share + cp.multiply(cpu_share, cubes) <= 1,  # (22)
        )
        return cp.multiply(
            program.given(nodes, lambda at: self._local_unit_hz(at) * at.duration_s / cycles), self._local
        )

    def _objective(self, goal: Goal, done: Expression) -> Expression:
        program = self._program
        problem = self._problem
        if goal == "bits":
            shares = cp.Variable(self._shape[0])
            program.require(shares <= done, shares <= _MAX_SHARE)
            return 1e-3 * self._time - cp.min(shares) - 1e-2 * cp.sum(shares) / self._shape[0]
        program.require(done >= 1 + _MARGIN)  # (20)
        if goal == "time":
            return self._time
        full_w = problem.capacitance * problem.max_cpu_hz**3
        weights = program.given(
            self._shape[1:], lambda at: full_w * at.durations_s / np.sum(physics.propulsion_j(problem, at))
        )
        cubes = program.cube_over_square(self._load, self._stretches)
        return self._motion.propulsion() + cp.sum(cubes, axis=0) @ weights
