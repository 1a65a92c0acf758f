"""Plans an offloading flight: a race between starts on a coarse path, then the winner on finer ones."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from companion.errors import InputError
from companion.field.offload import bounds, physics, start
from companion.field.offload.budget import TimeBudget
from companion.field.offload.check import check
from companion.field.offload.descent import Algorithm, Descent, Progress
from companion.field.offload.problem import Objective, OffloadProblem, Solution
from companion.field.order import visiting_order
from companion.field.violation import require_none
from companion.model.plan import Unserved

ROUNDS = 20
_HEAT_ROUNDS = 4
_HOPELESS = 1.5  # a start that costs this many times the best so far leaves the race
_TIME_SLACK = 1e-4  # what the quickest flight may give up, to be rid of needless manoeuvres


@dataclass(frozen=True)
class OffloadPlan:
    """A flight that has passed the checker, with the nodes that it leaves out."""

    problem: OffloadProblem  # without the unserved nodes
    solution: Solution
    objective: Objective
    history: tuple[float, ...]  # the objective after each round
    unserved: tuple[Unserved, ...] = ()

    @property
    def energy_j(self) -> float:
        return physics.energy_j(self.problem, self.solution)

    @property
    def duration_s(self) -> float:
        return self.solution.duration_s


class NoPlanError(Exception):
    """No flight was found that serves every node. `miss` is the one to leave out first."""

    def __init__(self, miss: Unserved) -> None:
        super().__init__(f"node {miss.node!r}: {miss.reason}")
        self.miss = miss


def quiet(_goal: str, _value: float) -> None:
    """The progress report of those who want none."""


def plan_offload(
    problem: OffloadProblem,
    objective: Objective = "energy",
    algorithm: Algorithm = "default",
    progress: Progress = quiet,
    budget: TimeBudget | None = None,
) -> OffloadPlan:
    """Nodes that cannot be served are left out, and named in `unserved`.

    When the `budget` is spent, the best valid plan so far is returned.
    """
    budget = budget or TimeBudget()
    unserved: list[Unserved] = []

    def serving_all_but(misses: Sequence[Unserved]) -> OffloadPlan:
        left_out = {miss.node for miss in misses}
        tasks = tuple(task for task in problem.tasks if task.id not in left_out)
        return plan_all(replace(problem, tasks=tasks), objective, algorithm, progress, budget)

    while True:
        try:
            plan = serving_all_but(unserved)
            break
        except NoPlanError as error:
            unserved.append(error.miss)
    # A node that was dropped early may fit after all, now that the later ones are gone too.
    for miss in unserved[:-1]:
        if budget.is_spent():
            break
        with suppress(NoPlanError):
            plan = serving_all_but([other for other in unserved if other != miss])
            unserved.remove(miss)
    return replace(plan, unserved=tuple(unserved))


def plan_all(
    problem: OffloadProblem,
    objective: Objective,
    algorithm: Algorithm,
    progress: Progress,
    budget: TimeBudget,
) -> OffloadPlan:
    """Serves every node, or raises NoPlanError."""
    limit_s = problem.max_time_s
    if limit_s is not None and math.dist(problem.start_m, problem.end_m) > limit_s * problem.max_speed_mps:
        raise InputError(f"even at top speed the end is more than {limit_s:g} s away; allow more time")
    if not problem.tasks:
        return _empty_flight(problem, objective)
    if miss := bounds.obstacle(problem, limit_s or bounds.LONGEST_FLIGHT_S):
        raise NoPlanError(miss)
    try:
        trail = _search(problem, objective, algorithm, progress, budget)
    except NoPlanError as error:
        if budget.is_spent():
            reason = f"{error.miss.reason}, when the time budget ran out"
            raise NoPlanError(Unserved(error.miss.node, reason)) from None
        if (objective, algorithm, limit_s) == ("time", "default", None):
            raise
        trail = _from_the_quickest(problem, objective, progress, budget)
    return checked(problem, trail, objective)


def _search(
    problem: OffloadProblem,
    objective: Objective,
    algorithm: Algorithm,
    progress: Progress,
    budget: TimeBudget,
) -> list[Solution]:
    """The solution after each round, from the start that wins the race."""
    limit_s = problem.max_time_s
    guess_s = 1.1 * bounds.least_time_s(problem)
    counts = _segment_counts(problem, guess_s)
    descent = Descent(replace(problem, segments=counts[0]), progress, budget)
    trail = _race(descent, objective, algorithm, guess_s, limit_s)
    for count in counts:
        if count != counts[0]:
            descent = Descent(replace(problem, segments=count), progress, budget)
            trail.append(start.refine(descent.problem, trail[-1]))
        if limit_s is not None and trail[-1].duration_s > limit_s:
            descent.improve(trail, "time", ROUNDS, enough=limit_s)
            trail = trail[-1:]
        if limit_s is None or trail[-1].duration_s <= limit_s:
            descent.improve(trail, objective, ROUNDS, limit_s, algorithm)
    if limit_s is not None and trail[-1].duration_s > limit_s:
        raise NoPlanError(_too_slow(problem, trail[-1], limit_s))
    if objective == "time":
        trail[-1] = _calmed(descent, trail, limit_s)
    return trail


def _from_the_quickest(
    problem: OffloadProblem, objective: Objective, progress: Progress, budget: TimeBudget
) -> list[Solution]:
    """The last resort before a node is dropped: the flight that a search for least time finds.

    That search ranks its starts by another measure, so it may end in a better local optimum.
    """
    limit_s = problem.max_time_s
    trail = _search(replace(problem, max_time_s=None), "time", "default", progress, budget)[-1:]
    if limit_s is not None and trail[0].duration_s > limit_s:
        raise NoPlanError(_too_slow(problem, trail[0], limit_s))
    if objective == "energy":
        Descent(problem, progress, budget).improve(trail, objective, ROUNDS, limit_s)
    return trail


def checked(problem: OffloadProblem, trail: Sequence[Solution], objective: Objective) -> OffloadPlan:
    require_none(check(problem, trail[-1]))
    history = tuple(physics.cost(problem, at, objective) for at in trail)
    return OffloadPlan(problem, trail[-1], objective, history)


def _segment_counts(problem: OffloadProblem, time_s: float) -> list[int]:
    """Coarse to fine. The coarsest still has several segments for each node, and for each turn."""
    turn_s = problem.min_power_speed_mps / problem.max_accel_mps2  # for a radian
    fewest = max(25, 8 * len(problem.tasks), time_s / (0.8 * turn_s))
    counts = [problem.segments]
    while counts[0] // 2 >= fewest:
        counts.insert(0, counts[0] // 2)
    return counts


def _starts(
    problem: OffloadProblem, objective: Objective, algorithm: Algorithm, guess_s: float
) -> Iterator[Solution]:
    """The paper starts from the straight line alone. A flight that ends where it starts has none."""
    line = start.straight(problem, problem.min_power_speed_mps)
    if line and algorithm == "paper":
        yield line
        return
    order = visiting_order(problem.start_m, problem.end_m, problem.sites_m)
    first = list(start.starts(problem, objective, order, guess_s))
    yield from first
    # Many quick passes can be quicker than one slow one, and fewer, wider laps can take less energy.
    for path in start.starts(problem, "energy", order, guess_s if objective == "time" else 0.8 * guess_s):
        if all(path.duration_s != other.duration_s for other in first):
            yield path
    if line:
        yield line


def _race(
    descent: Descent, objective: Objective, algorithm: Algorithm, guess_s: float, limit_s: float | None
) -> list[Solution]:
    """The trail of the start that is ahead after a few rounds."""
    problem = descent.problem
    trails: list[list[Solution]] = []
    failures: list[Solution] = []

    def standing(trail: list[Solution]) -> tuple[float, float]:
        return max(trail[-1].duration_s - (limit_s or math.inf), 0), descent.value(trail[-1], objective)

    for path in _starts(problem, "time" if limit_s else objective, algorithm, guess_s):
        if trails and descent.budget.is_spent():
            break
        trail = [descent.complete(path, _HEAT_ROUNDS if trails else ROUNDS, algorithm == "paper")]
        if check(problem, trail[0]):
            failures += trail
            continue
        if limit_s is not None:
            descent.improve(trail, "time", ROUNDS, enough=limit_s)
            del trail[:-1]
        if not standing(trail)[0]:
            descent.improve(trail, objective, 1, limit_s, algorithm)
            if all(standing(trail)[1] < _HOPELESS * standing(other)[1] for other in trails):
                descent.improve(trail, objective, _HEAT_ROUNDS - 1, limit_s, algorithm)
        trails.append(trail)
    if trails:
        return min(trails, key=standing)
    if not failures:
        raise _too_few_segments(problem, f"the turns of a flight of about {guess_s:.0f} s")
    raise NoPlanError(unfinished(problem, max(failures, key=lambda at: -descent.value(at, "bits"))))


def _too_few_segments(problem: OffloadProblem, shape: str) -> InputError:
    return InputError(
        f"{problem.segments} segments are too few for {shape}; give more segments, or a wider range of speed"
    )


def unfinished(problem: OffloadProblem, best: Solution) -> Unserved:
    shares = physics.shares_done(problem, best)
    task = problem.tasks[int(np.argmin(shares))]
    return Unserved(
        task.id,
        f"task completion: the best flight found gets {100 * shares.min():.1f} % of its task done on its "
        f"energy budget of {task.energy_budget_j:g} J",
    )


def _too_slow(problem: OffloadProblem, quickest: Solution, limit_s: float) -> Unserved:
    """Blames the node that needs the aircraft most, and farthest from the straight line."""
    sites = problem.sites_m
    detours_m = np.hypot(*(sites - problem.start_m).T) + np.hypot(*(sites - problem.end_m).T)
    return Unserved(
        problem.tasks[int(np.argmax(physics.computed_bits(problem, quickest)[0] * detours_m))].id,
        f"the time limit: the quickest flight found that serves it with the others takes "
        f"{quickest.duration_s:.1f} s, and {limit_s:g} s are allowed",
    )


def _calmed(descent: Descent, trail: Sequence[Solution], limit_s: float | None) -> Solution:
    """Of the flights that are as quick as the last, one that takes little energy."""
    slack_s = trail[-1].duration_s * (1 + _TIME_SLACK)
    previous_s = trail[max(len(trail) - 2, 0)].duration_s
    calmer = [trail[-1]]
    descent.improve(calmer, "energy", 3, min(slack_s, previous_s, limit_s or math.inf) * (1 - 1e-7))
    return calmer[-1] if calmer[-1].duration_s <= previous_s else trail[-1]


def _empty_flight(problem: OffloadProblem, objective: Objective) -> OffloadPlan:
    """With nobody to serve: the straight line, or one circle if the flight ends where it starts."""
    limits = problem.min_speed_mps, problem.max_speed_mps
    needed_mps = math.dist(problem.start_m, problem.end_m) / (problem.max_time_s or math.inf)
    speed_mps = limits[1] if objective == "time" else problem.power.best_range_speed_mps(*limits)
    if line := start.straight(problem, max(speed_mps, needed_mps)):
        return checked(problem, [line], objective)
    if circle := next(start.starts(problem, "time", [], 1), None):
        return checked(replace(problem, max_time_s=None), [circle], objective)
    raise _too_few_segments(problem, "a circle")
