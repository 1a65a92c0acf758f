"""A primal-dual interior-point method (Mehrotra's predictor and corrector) for the schedulers' programs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from companion.model.arrays import Flags, Floats, Ints
from companion.schedule.solver.block_cholesky import Pattern, Solve

WIDTH = 4  # unknowns in a row or a term, padded with the fixed one
_MAX_STEPS = 150
_FEASIBLE = 2e-8
_FIRST_PRODUCT = 0.3  # of each slack and its price


class Terms(NamedTuple):
    """The nonlinear part at one point, a term for each cell. Axes: [limit,] term[, member[, member]]."""

    gradient: Floats
    limits: Floats  # constraints that must be at least zero
    limit_gradients: Floats
    # Given the limits' prices and stiffness, a damping and the barrier's weight. Never indefinite.
    hessian: Callable[[Floats, Floats, float, float], Floats]


class Program:
    """Unknowns z, linear constraints on them, and a linear cost. Unknown 0 is fixed at zero."""

    def __init__(self) -> None:
        self.start = np.zeros(1)
        self.free = np.zeros(1, bool)
        self.cost = np.zeros(1)
        self.rows: list[tuple[Ints, Floats, Floats, Flags]] = []

    def unknowns(self, start: Floats, free: Flags | bool = True, cost: float = 0.0) -> Ints:
        self.free = np.concatenate([self.free, np.full(len(start), free)])
        self.cost = np.concatenate([self.cost, np.full(len(start), cost)])
        self.start = np.concatenate([self.start, start])
        return np.arange(len(self.start) - len(start), len(self.start))

    def require(
        self,
        constant: Floats | float,
        *terms: tuple[Ints, float],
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
    search = _Search(program, members, terms)
    damping = 1e-5
    best = program.start
    best_rank = (True, np.inf)
    with np.errstate(all="ignore"):
        for step in range(_MAX_STEPS):
            # A miss need not be measured finely.
            allowed = tolerance + 1e-2 * abs(float(program.cost @ search.point))
            # Where the program is not convex, ever more damping ends the search's drift along flat valleys.
            damping *= 1.5 if search.gap < 30 * allowed or step > _MAX_STEPS - 50 else 1.0
            try:
                gain, shortfall = search.predict(damping)
            except np.linalg.LinAlgError:
                break
            error = max(gain / allowed, shortfall / _FEASIBLE)
            if (rank := (shortfall > 10 * _FEASIBLE, error)) < best_rank:
                best = search.point
                best_rank = rank
            if not error > 1:
                break
            search.correct(least_gap=allowed / 10)
    return best


class _Search:
    """Every constraint has a slack, which comes to equal its value, and a price. Both stay positive."""

    _solve: Solve

    def __init__(self, program: Program, members: Ints, terms: Callable[[Floats], Terms]) -> None:
        self._cost = program.cost
        self._term_members = members
        self._terms = terms
        self._row_members, self._weights, self._constant, always = map(
            np.concatenate, zip(*program.rows, strict=True)
        )
        self.point = program.start
        self._pattern = Pattern(np.concatenate([self._row_members, members]), program.free)
        self._outer = self._weights[:, :, None] * self._weights[:, None, :]
        first = terms(program.start)
        self._members = np.concatenate([self._row_members, *[members] * len(first.limits)])
        values = self._values(first)
        exact = np.concatenate([always, np.ones(first.limits.size, bool)])
        self._slack = np.where(exact, np.maximum(values, 1e-12), np.maximum(np.abs(values), 0.3))
        self._price = np.maximum(_FIRST_PRODUCT / self._slack, 30.0 * (values < -0.3))
        self._price += np.abs(
            program.cost[self._members[:, 0]]
        )  # a costly unknown's own bound bears its cost

    @property
    def gap(self) -> float:
        return float(self._slack @ self._price)

    def _values(self, terms: Terms) -> Floats:
        linear = np.einsum("ij,ij->i", self._weights, self.point[self._row_members]) + self._constant
        values: Floats = np.concatenate([linear, terms.limits.ravel()])
        return values

    def predict(self, damping: float) -> tuple[float, float]:
        """Linearise here. Returns the cost that may still be saved, and the worst broken constraint."""
        terms = self._terms(self.point)
        linear = len(self._outer)
        values = self._values(terms)
        shape = terms.limits.shape
        np.maximum(self._slack[linear:], values[linear:], out=self._slack[linear:])
        self._residual = values - self._slack
        self._jacobian = np.concatenate([self._weights, terms.limit_gradients.reshape(-1, WIDTH)])
        self._gradient = self._cost + np.bincount(
            self._term_members.ravel(), terms.gradient.ravel(), len(self._cost)
        )
        self._stiffness = stiffness = self._price / (self._slack + 1e-13 * self._price)
        limit_prices = self._price[linear:].reshape(shape)
        limit_stiffness = stiffness[linear:].reshape(shape)
        hessian = terms.hessian(limit_prices, limit_stiffness, damping, self.gap / len(values))
        self._solve = self._pattern.factor(
            np.concatenate([stiffness[:linear, None, None] * self._outer, hessian])
        )
        move, self._slack_move, self._price_move = self._direction(0.0)
        return self.gap + abs(float(self._gradient @ move)), -float(values.min())

    def correct(self, least_gap: float) -> None:
        slack = self._slack
        price = self._price
        gap = self.gap
        slack_move = _reach(slack, self._slack_move) * self._slack_move
        price_move = _reach(price, self._price_move) * self._price_move
        shrink = float((slack + slack_move) @ (price + price_move)) / gap
        centre = max(gap * shrink**3, least_gap) / len(slack)
        move, slack_move, price_move = self._direction(centre - slack_move * price_move)
        primal = _reach(slack, slack_move, 0.995)
        dual = _reach(price, price_move, 0.995)
        self.point = self.point + primal * move
        self._slack = slack + primal * slack_move
        self._price = price + dual * price_move

    def _direction(self, products: Floats | float) -> tuple[Floats, Floats, Floats]:
        """Newton's step for the point, slacks and prices, towards these products of slack and price."""
        slack = self._slack
        price = self._price
        wanted = products / price - slack
        pull = self._stiffness * (wanted - self._residual)
        force = (self._jacobian * (price + pull)[:, None]).ravel()
        move = self._solve(np.bincount(self._members.ravel(), force, len(self._cost)) - self._gradient)
        price_move = pull - self._stiffness * np.einsum("ij,ij->i", self._jacobian, move[self._members])
        return move, wanted - slack * price_move / price, price_move


def _reach(positive: Floats, move: Floats, share: float = 1.0) -> float:
    """How much of the move, up to all of it, takes no entry more than `share` of the way to zero."""
    return 1 / max(1.0, -float((move / positive).min()) / share)
