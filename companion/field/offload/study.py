"""What a plan is measured against: the paper's three baselines, and the Pareto front."""

from dataclasses import replace

import numpy as np

from companion.field.offload import bounds, start
from companion.field.offload.budget import TimeBudget
from companion.field.offload.check import check
from companion.field.offload.descent import Descent, Progress
from companion.field.offload.motion import keep_path
from companion.field.offload.planner import (
    ROUNDS,
    NoPlanError,
    OffloadPlan,
    checked,
    plan_all,
    quiet,
    unfinished,
)
from companion.field.offload.problem import Objective, OffloadProblem
from companion.model.plan import Unserved

BASELINES = ("straight-line", "equal-time", "no-local")


def baseline(
    problem: OffloadProblem,
    name: str,
    objective: Objective,
    progress: Progress = quiet,
    budget: TimeBudget | None = None,
) -> OffloadPlan | Unserved:
    """The baseline's best plan for this objective, or a node that it cannot serve."""
    if name not in BASELINES:
        raise ValueError(f"no baseline is called {name!r}")
    budget = budget or TimeBudget()
    if name == "equal-time":
        problem = replace(problem, equal_shares=True)
    elif name == "no-local":
        problem = replace(problem, tasks=tuple(replace(task, max_cpu_hz=0.0) for task in problem.tasks))
    try:
        if name == "straight-line" and problem.tasks:
            return _straight_line(problem, objective, progress)
        return plan_all(problem, objective, "default", progress, budget)
    except NoPlanError as error:
        return error.miss


def _straight_line(problem: OffloadProblem, objective: Objective, progress: Progress) -> OffloadPlan:
    """With the path given the problem is convex, so this is its optimum."""
    line = start.straight(problem, problem.min_speed_mps)
    if line is None:
        raise NoPlanError(Unserved(problem.tasks[0].id, "the flight ends where it starts, so it has no line"))
    if miss := bounds.obstacle(problem, min(line.duration_s, problem.max_time_s or np.inf)):
        raise NoPlanError(miss)
    descent = Descent(problem, progress, TimeBudget(), [keep_path])
    trail = [descent.step(line, keep_path, "bits", problem.max_time_s)]
    if check(problem, trail[0]):
        raise NoPlanError(unfinished(problem, trail[0]))
    descent.improve(trail, objective, 1, problem.max_time_s)
    return checked(problem, trail, objective)


def pareto_front(
    thriftiest: OffloadPlan,
    quickest: OffloadPlan,
    count: int,
    progress: Progress = quiet,
    budget: TimeBudget | None = None,
) -> list[OffloadPlan]:
    """(P14) at `count` times from the one plan to the other, quickest first, less any that another beats."""
    problem = thriftiest.problem
    plans = [quickest, thriftiest]
    if problem.tasks and quickest.duration_s < thriftiest.duration_s:
        descent = Descent(problem, progress, budget or TimeBudget())
        at = thriftiest.solution
        for limit_s in np.linspace(thriftiest.duration_s, quickest.duration_s, count)[1:-1].tolist():
            if descent.budget.is_spent():
                break
            hurried = [at]
            descent.improve(hurried, "time", ROUNDS, enough=limit_s)
            trail = [hurried[-1] if hurried[-1].duration_s <= limit_s else quickest.solution]
            descent.improve(trail, "energy", ROUNDS, limit_s)
            plans.append(checked(problem, trail, "energy"))
            at = trail[-1]
    front: list[OffloadPlan] = []
    for plan in sorted(plans, key=lambda plan: (plan.duration_s, plan.energy_j)):
        if not front or plan.energy_j < front[-1].energy_j:
            front.append(plan)
    return front
