"""A primal-dual interior-point method, with Mehrotra's predictor and corrector, for the schedulers' programs.

    minimise    f(z) = costᵀz + Σ f_k(z)
    subject to  c(z) ≥ 0

The constraints c are linear rows, and a few nonlinear limits that belong to the terms f_k. Each row and each
term touches at most WIDTH unknowns, so Newton's system is sparse. A convex program is solved to its optimum;
of any other, a local optimum is found.

It is written here because the aircraft's install has only numpy, and because one plan solves dozens of small
programs, for each of which a modelling library would take longer to set up than this takes to finish.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from companion.model.arrays import Flags, Floats, Ints, sums
from companion.schedule.solver.block_cholesky import Pattern, Solve

WIDTH = 4  # unknowns in a row or a term, padded with the fixed one
TO_BOUNDARY = 0.995  # the share of the way to zero that a slack or a dual may go in one step

# These were tuned on the scenarios of tests/schedule, where costs are in seconds of cruising flight.
_MAX_STEPS = 150
_CLOSING_STEPS = 50  # the last of them, in which the damping grows whatever the gap
_FEASIBLE = 2e-8  # the violation of a constraint that counts as none
_PENALTY_PRECISION = 1e-2  # a miss need not be measured finely
_FIRST_DAMPING = 1e-5
_DAMPING_GROWTH = 1.5
_NEAR_THE_END = 30  # the gap, in tolerances, below which the damping grows
_FIRST_PRODUCT = 0.3  # of each slack and its dual
_FIRST_SLACK = 0.3  # the least, for a row that may be violated at the start
_VIOLATED_DUAL = 30.0  # the first dual of a row that is violated by more than that
_MIN_SLACK = 1e-12
_REGULARISATION = 1e-13  # keeps dual over slack finite


class Terms(NamedTuple):
    """The nonlinear part at one point, a term for each cell. Axes: [limit,] term[, member[, member]]."""

    gradient: Floats
    limits: Floats  # constraints that must be at least zero
    limit_gradients: Floats
    # The terms' part of H + JᵀDJ, from the limits' λ and D, a damping and the barrier μ. Never indefinite.
    hessian: Callable[[Floats, Floats, float, float], Floats]


class Program:
    """Unknowns z, linear constraints on them, and a linear cost. Unknown 0 is fixed at zero.

    The cost has two parts: `cost` is wanted to full precision, and `penalty` prices misses.
    """

    def __init__(self) -> None:
        self.start = np.zeros(1)
        self.free = np.zeros(1, bool)
        self.cost = np.zeros(1)
        self.penalty = np.zeros(1)
        self.rows: list[tuple[Ints, Floats, Floats, Flags]] = []

    def unknowns(self, start: Floats, free: Flags | bool = True, penalty: float = 0.0) -> Ints:
        """Adds an unknown for each starting value, and gives their indices."""
        self.free = np.concatenate([self.free, np.full(len(start), free)])
        self.cost = np.concatenate([self.cost, np.zeros(len(start))])
        self.penalty = np.concatenate([self.penalty, np.full(len(start), penalty)])
        self.start = np.concatenate([self.start, start])
        return np.arange(len(self.start) - len(start), len(self.start))

    def charge(self, unknowns: Ints, weights: Floats) -> None:
        """Adds Σ weight · z[unknown] to the cost."""
        np.add.at(self.cost, unknowns, weights)

    def require(
        self,
        constant: Floats | float,
        *terms: tuple[Ints, Floats | float],
        where: Flags | None = None,
        always: bool = False,
    ) -> None:
        """Rows that say: constant + Σ weight · z[unknown] ≥ 0. With `always`, at the start and every step."""
        count = len(terms[0][0])
        members = np.zeros((count, WIDTH), np.intp)
        weights = np.zeros((count, WIDTH))
        for column, (unknowns, weight) in enumerate(terms):
            members[:, column] = unknowns
            weights[:, column] = weight
        kept: Flags = np.logical_or.reduce(self.free[members], axis=1)
        if where is not None:
            kept &= where
        self.rows.append((members[kept], weights[kept], np.full(count, constant)[kept], kept[kept] & always))


def minimise(program: Program, members: Ints, terms: Callable[[Floats], Terms], tolerance: float) -> Floats:
    """A point whose cost is within about `tolerance` of a local least, or else the nearest to that found.

    `terms` adds the nonlinear part, on the unknowns in `members`.
    """
    if not program.free.any():
        return program.start
    iterate = _Iterate(program, members, terms)
    damping = _FIRST_DAMPING
    best = program.start
    best_rank = (True, np.inf)
    with np.errstate(all="ignore"):
        for step in range(_MAX_STEPS):
            allowed = tolerance + _PENALTY_PRECISION * abs(float(program.penalty @ iterate.point))
            # Where the program is not convex, ever more damping ends the search's drift along flat valleys.
            if iterate.gap < _NEAR_THE_END * allowed or step > _MAX_STEPS - _CLOSING_STEPS:
                damping *= _DAMPING_GROWTH
            try:
                gain, violation = iterate.predict(damping)
            except np.linalg.LinAlgError:
                break
            error = max(gain / allowed, violation / _FEASIBLE)
            rank = (violation > 10 * _FEASIBLE, error)  # a feasible point beats any other
            if rank < best_rank:
                best = iterate.point
                best_rank = rank
            if not error > 1:
                break
            iterate.correct(min_gap=allowed / 10)
    return best


def step_length(positive: Floats, move: Floats, share: float = 1.0) -> float:
    """How much of the move, up to all of it, takes no entry more than `share` of the way to zero."""
    return 1 / max(1.0, -float((move / positive).min()) / share)


class _Step(NamedTuple):
    point: Floats
    slack: Floats
    dual: Floats


class _Iterate:
    """The point z, with a slack s and a dual λ for each constraint. Both stay positive, and s nears c(z)."""

    _solve: Solve

    def __init__(self, program: Program, members: Ints, terms: Callable[[Floats], Terms]) -> None:
        self.point = program.start
        self._cost = program.cost + program.penalty
        self._term_members = members
        self._terms = terms
        columns = map(np.concatenate, zip(*program.rows, strict=True))
        self._row_members, self._weights, self._constant, always = columns
        self._pattern = Pattern(np.concatenate([self._row_members, members]), program.free)
        self._outer = self._weights[:, :, None] * self._weights[:, None, :]

        first = terms(program.start)
        self._members = np.concatenate([self._row_members, *[members] * len(first.limits)])
        values = self._values(first)
        exact = np.concatenate([always, np.ones(first.limits.size, bool)])
        self._slack = np.where(exact, np.maximum(values, _MIN_SLACK), np.maximum(abs(values), _FIRST_SLACK))
        floor = np.where(values < -_FIRST_SLACK, _VIOLATED_DUAL, 0.0)
        self._dual = np.maximum(_FIRST_PRODUCT / self._slack, floor)
        self._dual += np.abs(program.penalty[self._members[:, 0]])  # a miss's own bound bears its penalty

    @property
    def gap(self) -> float:
        """The duality gap, sᵀλ."""
        return float(self._slack @ self._dual)

    def predict(self, damping: float) -> tuple[float, float]:
        """Factors Newton's system here, and aims at μ = 0.

        Returns the cost that may still be saved, and the worst violation of a constraint.
        """
        terms = self._terms(self.point)
        values = self._values(terms)
        linear = len(self._outer)  # the rows come first, then the terms' limits
        np.maximum(self._slack[linear:], values[linear:], out=self._slack[linear:])
        self._residual = values - self._slack
        self._jacobian = np.concatenate([self._weights, terms.limit_gradients.reshape(-1, WIDTH)])
        self._gradient = self._cost + self._gathered(self._term_members, terms.gradient)
        self._dual_over_slack = self._dual / (self._slack + _REGULARISATION * self._dual)

        of_rows = self._dual_over_slack[:linear, None, None] * self._outer
        of_terms = terms.hessian(
            self._dual[linear:].reshape(terms.limits.shape),
            self._dual_over_slack[linear:].reshape(terms.limits.shape),
            damping,
            self.gap / len(values),
        )
        self._solve = self._pattern.factor(np.concatenate([of_rows, of_terms]))
        self._predictor = self._newton_step(0.0)
        return self.gap + abs(float(self._gradient @ self._predictor.point)), -float(values.min())

    def correct(self, min_gap: float) -> None:
        """Steps towards μ = σ·gap/m, less the predictor's Δs·Δλ, where σ = (predicted gap / gap)³."""
        gap = self.gap
        d_slack = step_length(self._slack, self._predictor.slack) * self._predictor.slack
        d_dual = step_length(self._dual, self._predictor.dual) * self._predictor.dual
        shrink = float((self._slack + d_slack) @ (self._dual + d_dual)) / gap
        mu = max(gap * shrink**3, min_gap) / len(self._slack)

        step = self._newton_step(mu - d_slack * d_dual)
        primal_length = step_length(self._slack, step.slack, TO_BOUNDARY)
        dual_length = step_length(self._dual, step.dual, TO_BOUNDARY)
        self.point = self.point + primal_length * step.point
        self._slack = self._slack + primal_length * step.slack
        self._dual = self._dual + dual_length * step.dual

    def _newton_step(self, mu: Floats | float) -> _Step:
        """Newton's step on the KKT system of: minimise f(z), with c(z) = s and s ≥ 0.

        With D = λ/s, J = ∂c/∂z, r = c - s and H the Lagrangian's Hessian, aiming at s·λ = μ:

            p = D (μ/λ - s - r)
            (H + JᵀDJ) Δz = Jᵀ(λ + p) - ∇f
            Δλ = p - D J Δz
            Δs = μ/λ - s - s Δλ/λ
        """
        centring = mu / self._dual - self._slack
        p = self._dual_over_slack * (centring - self._residual)
        right = self._gathered(self._members, self._jacobian * (self._dual + p)[:, None]) - self._gradient
        d_point = self._solve(right)
        d_dual = p - self._dual_over_slack * np.einsum("ij,ij->i", self._jacobian, d_point[self._members])
        d_slack = centring - self._slack * d_dual / self._dual
        return _Step(d_point, d_slack, d_dual)

    def _values(self, terms: Terms) -> Floats:
        """c(z)."""
        linear = np.einsum("ij,ij->i", self._weights, self.point[self._row_members]) + self._constant
        values: Floats = np.concatenate([linear, terms.limits.ravel()])
        return values

    def _gathered(self, members: Ints, values: Floats) -> Floats:
        """For each unknown, the sum of the values that stand at its places in `members`."""
        return sums(members.ravel(), values.ravel(), len(self._cost))
