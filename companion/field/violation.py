"""What the checkers of the edge-computing planners report."""

from collections.abc import Sequence
from typing import NamedTuple

TOLERANCE = 1e-6


class Violation(NamedTuple):
    """A constraint that a plan breaks, and by how much."""

    constraint: str
    node: str | None
    excess: float  # relative to the limit


class CheckError(RuntimeError):
    """A planner's result broke a constraint. That is a bug, and the result is withheld."""


def require_none(violations: Sequence[Violation]) -> None:
    if violations:
        constraint, node, excess = violations[0]
        where = "" if node is None else f" for node {node!r}"
        raise CheckError(f"the result breaks the constraint on {constraint}{where} by {excess:.2g}")
