"""A CVXPY problem that is built once and solved again at each new local point."""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from companion.field.offload.problem import Solution

Expression = Any  # CVXPY is untyped
# CVXPY's compiled form of a problem grows with constraints × variables, to gigabytes at 200 segments.
# Above this many variables it is quicker to fill the solver's matrices from the expressions each time.
_MOST_COMPILED = 1000


class Program:
    """Variables and constraints, with parameters that are filled in from each local point."""

    def __init__(self) -> None:
        self._constraints: list[Expression] = []
        self._givens: list[tuple[Expression, Callable[[Solution], Any]]] = []
        self._problem: Any = None
        self._is_large = False

    def given(
        self, shape: tuple[int, ...], value: Callable[[Solution], Any], nonneg: bool = False
    ) -> Expression:
        """A parameter, and how it follows from the local point."""
        parameter = cp.Parameter(shape, nonneg=nonneg)
        self._givens.append((parameter, value))
        return parameter

    def require(self, *constraints: Expression) -> None:
        self._constraints += constraints

    def square_within(self, parts: list[Expression], left: Expression, right: Expression) -> None:
        """The squares of the parts add up to no more than left × right, element by element."""
        rows = [_flat(row) for row in (left - right, *(2 * part for part in parts))]
        self.require(cp.SOC(_flat(left + right), cp.vstack(rows), axis=0))

    def cube_over_square(self, top: Expression, bottom: Expression) -> Expression:
        """An upper bound on top³ / bottom², from two second-order cones."""
        middle = cp.Variable(top.shape)
        bound = cp.Variable(top.shape)
        self.square_within([top], middle, bottom)
        self.square_within([middle], bound, top)
        return bound

    def minimise(self, objective: Expression) -> None:
        self._problem = cp.Problem(cp.Minimize(objective), self._constraints)
        self._is_large = sum(variable.size for variable in self._problem.variables()) > _MOST_COMPILED

    def solve(self, around: Solution, gap: float, within_s: float) -> bool:
        """Whether an answer was found, to this duality gap and in this time."""
        for parameter, value in self._givens:
            parameter.value = np.asarray(value(around), dtype=float)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate answer is caught by the checker
            try:
                self._problem.solve(
                    solver=cp.CLARABEL,
                    ignore_dpp=self._is_large,
                    warm_start=False,
                    max_iter=80,
                    time_limit=within_s,
                    tol_gap_abs=gap,
                    tol_gap_rel=gap,
                )
            except cp.SolverError:
                return False
        return self._problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def _flat(expression: Expression) -> Expression:
    return cp.vec(expression, order="F")
