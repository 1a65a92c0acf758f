"""Successive convex approximation from one local point. A step is kept only if it is feasible and better."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

from companion.field.offload import physics
from companion.field.offload.budget import TimeBudget
from companion.field.offload.check import check
from companion.field.offload.motion import keep_path, retime, steer
from companion.field.offload.problem import Objective, OffloadProblem, Solution
from companion.field.offload.subproblem import Goal, Move, Subproblem

Algorithm = Literal["default", "paper"]
Progress = Callable[[str, float], None]  # after each subproblem: its goal, and the goal's value so far
ACCURACY = 3e-4  # a round that gains less is the last


class Descent:
    """Holds the subproblems of one problem, each built when it is first needed."""

    def __init__(
        self, problem: OffloadProblem, progress: Progress, budget: TimeBudget, moves: Sequence[Move] = ()
    ) -> None:
        self.problem = replace(problem, max_time_s=None)
        self.budget = budget
        self._progress = progress
        self._moves = moves or (keep_path, steer, retime)
        self._built: dict[tuple[Move, Goal, bool], Subproblem] = {}

    def value(self, solution: Solution, goal: Goal) -> float:
        """Lower is better."""
        if goal == "bits":
            return -float(physics.shares_done(self.problem, solution).min())
        return physics.cost(self.problem, solution, goal)

    def step(
        self, at: Solution, move: Move, goal: Goal, limit_s: float | None = None, pinned: bool = False
    ) -> Solution:
        """A better solution, or else `at`.

        Once the budget is spent only the quick steps that make a plan valid are taken: on the same path,
        towards finished tasks or a time limit.
        """
        makes_valid = move is keep_path and goal != "energy"
        if not makes_valid and self.budget.is_spent():
            return at
        key = move, goal, pinned
        if key not in self._built:
            self._built[key] = Subproblem(self.problem, *key)
        found = self._built[key].solve(at, limit_s, math.inf if makes_valid else self.budget.left_s)
        if found is None and not makes_valid and self.budget.is_spent():
            return at
        if found and self._is_sound(found, goal, limit_s) and self.value(found, goal) <= self.value(at, goal):
            at = found
        self._progress(goal, abs(self.value(at, goal)))
        return at

    def complete(self, at: Solution, rounds: int, bend_first: bool = False) -> Solution:
        """From a flyable path to one on which all tasks are done, or as much of them as was possible.

        A straight line must `bend_first`: slowed down as it is, it ends in a saddle that no step leaves.
        """
        moves = (steer, retime) if bend_first and not self.budget.is_spent() else self._moves
        for _ in range(rounds):
            before = self.value(at, "bits")
            for move in moves:
                at = self.step(at, move, "bits")
                if self.value(at, "bits") <= -1:
                    return at
            if self.value(at, "bits") > before - 1e-5:
                break
        return at

    def improve(
        self,
        trail: list[Solution],
        objective: Objective,
        rounds: int,
        limit_s: float | None = None,
        algorithm: Algorithm = "default",
        enough: float = 0.0,
    ) -> None:
        """Appends a solution for each round, until one gains little or costs no more than `enough`."""
        for _ in range(rounds):
            at = trail[-1]
            before = self.value(at, objective)
            if before <= enough:
                return
            if algorithm == "paper":
                at = self._paper_round(at, objective, limit_s)
            else:
                for move in self._moves:
                    at = self.step(at, move, objective, limit_s)
            trail.append(at)
            if self.value(at, objective) > before * (1 - ACCURACY):
                return

    def _paper_round(self, at: Solution, objective: Objective, limit_s: float | None) -> Solution:
        """One round of Algorithm 2 or 3: the velocities with the durations held, then the reverse."""
        goal: Goal = "energy" if objective == "energy" else "bits"
        at = self._converge(at, (keep_path, steer), goal, limit_s, pinned=True)
        return self._converge(at, (retime,), objective, limit_s, pinned=False)

    def _converge(
        self, at: Solution, moves: Sequence[Move], goal: Goal, limit_s: float | None, pinned: bool
    ) -> Solution:
        """Algorithm 1."""
        while True:
            before = self.value(at, goal)
            for move in moves:
                at = self.step(at, move, goal, limit_s, pinned)
            if before - self.value(at, goal) < ACCURACY * abs(before):
                return at

    def _is_sound(self, solution: Solution, goal: Goal, limit_s: float | None) -> bool:
        broken = check(replace(self.problem, max_time_s=limit_s), solution)
        return all(goal == "bits" and found.constraint == "task completion" for found in broken)
