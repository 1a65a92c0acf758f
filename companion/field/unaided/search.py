"""Chooses the steps. A fixed wing slows a ramp's length early. On a copter every added waypoint costs speed,
so slow passes and holds are weighed against each other on a model of its curves."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from random import Random

from companion.field.prediction.whole import PLANE_LIMITS
from companion.field.unaided.copter import Copter, Outcome, Turn, turns_of
from companion.field.unaided.steps import (
    SAME_PLACE_M,
    Run,
    Step,
    cautious,
    cut,
    kept_whole,
    merged,
    runs_of,
    whole_stretches,
)
from companion.model.plan import Plan
from companion.model.route import Route
from companion.model.scenario import Scenario
from companion.schedule import plan

_SLOWEST_MPS = 0.5  # anything slower is flown as a hold
_TRIALS_PER_TURN = 400
_MAX_WORK = 600_000  # trials times the steps and turns that each one goes through
_MAX_MENDS = 60  # each halves what is missing
_SLOWING = 0.92  # by each mend on a curve
_MISS_PRICE = 3.0  # of a second short or late, in seconds of hovering

AddProgress = Callable[[float], bool]  # is told each further share of the search done; False ends it


@dataclass(frozen=True)
class Unaided:
    """The steps of a flight. Its time is predicted for a copter only."""

    steps: Sequence[Step]
    duration_s: float | None = None
    may_be_late: bool = False
    short_s: float = 0.0  # radio time that no hold could make up


def unaided_flight(
    scenario: Scenario, route: Route, advance: AddProgress = lambda _: True, effort: float = 1.0
) -> Unaided:
    """Speeds are over the ground for a copter, and through the air for a fixed wing.

    `effort` is this flight's share of the search that one job may take.
    """
    job, schedule = cautious(scenario)
    if route.length_m <= 2 * SAME_PLACE_M:
        return Unaided([Step(route.length_m, _SLOWEST_MPS, schedule.duration_s)])
    if scenario.aircraft.fixed_wing:
        steps = _plane_steps(
            job, schedule, route, scenario.aircraft.max_accel_mps2 or PLANE_LIMITS.accel_mps2
        )
        has_deadlines = any(node.deadline_s is not None for node in job.nodes)
        return Unaided(kept_whole(steps, whole_stretches(route)), may_be_late=has_deadlines)
    copter = Copter(job, route, turns_of(job, schedule))
    cruising = kept_whole(cut(runs_of(plan(replace(job, nodes=[]))), route), copter.whole_m)
    slowing = [run._replace(speed_mps=max(run.speed_mps, _SLOWEST_MPS)) for run in merged(runs_of(schedule))]
    steps = _Search(copter, cruising).best([cruising, cut(slowing, route)], advance, effort)
    outcome = copter.fly(steps)
    return Unaided(steps, outcome.duration_s, outcome.late_s > 0, sum(outcome.short_s.values()))


def _plane_steps(scenario: Scenario, schedule: Plan, route: Route, accel_mps2: float) -> list[Step]:
    over_ground = runs_of(schedule)
    runs = []
    for run in over_ground:
        tail_mps, cross_mps = scenario.wind.components_mps(
            route.leg_at((run.start_m + run.end_m) / 2).course_deg
        )
        runs.append(run._replace(speed_mps=math.hypot(run.speed_mps - tail_mps, cross_mps)))
    top_mps = max(run.speed_mps for run in runs)
    top_ground_mps = max(run.speed_mps for run in over_ground)
    early = [
        Run(max(start_m - top_ground_mps * (top_mps - speed_mps) / accel_mps2, 0.0), end_m, speed_mps)
        for start_m, end_m, speed_mps in merged(runs)
    ]
    return cut(
        early, route, [(loiter.position_m, loiter.end_s - loiter.start_s) for loiter in schedule.loiters]
    )


class _Search:
    """Simulated annealing with a fixed seed. A miss is priced on the way, and mended with holds last."""

    def __init__(self, copter: Copter, cruising: Sequence[Step]) -> None:
        self._copter = copter
        self._cruising = cruising
        self._random = Random(0)
        self._fixed_m = {step.end_m for step in cruising}

    def best(self, seeds: Sequence[list[Step]], advance: AddProgress, effort: float) -> list[Step]:
        turns = self._copter.turns
        mended = [self._mended(self._tidied(steps)) for steps in seeds]
        trials = min(
            _TRIALS_PER_TURN * len(turns), round(effort * _MAX_WORK) // (len(mended[0]) + len(turns))
        ) // len(seeds)
        tick = partial(advance, 1 / (trials * len(seeds) + 1))
        mended += [self._mended(self._annealed(steps, trials, tick)) for steps in mended]
        return min(mended, key=lambda steps: self._cost_s(self._copter.fly(steps)))

    def _cost_s(self, outcome: Outcome) -> float:
        missed_s = sum(outcome.short_s.values()) + outcome.late_s
        return outcome.energy_j / self._copter.hover_w + _MISS_PRICE * missed_s

    def _annealed(self, steps: list[Step], trials: int, tick: Callable[[], bool]) -> list[Step]:
        cost_s = self._cost_s(self._copter.fly(steps))
        for trial in range(trials):
            if not tick():
                break
            changed = self._tidied(self._changed(steps, self._random.choice(self._copter.turns)))
            if changed == steps:
                continue
            changed_s = self._cost_s(self._copter.fly(changed))
            if changed_s <= cost_s + self._random.expovariate(1.0) * 0.5 * (1 - trial / trials) ** 2:
                steps = changed
                cost_s = changed_s
        return steps

    def _changed(self, steps: list[Step], turn: Turn) -> list[Step]:
        """One random move: another speed or hold, a waypoint moved, dropped or added, or a fresh start."""
        random = self._random
        steps = steps[:]
        kind = random.random()
        near_m = random.uniform(turn.start_m - 60, turn.end_m + 60)
        index = min(max(bisect_left(steps, (near_m,)) - random.choice((0, 1)), 0), len(steps) - 1)
        step = steps[index]
        if kind < 0.3:
            steps[index] = step._replace(
                speed_mps=step.speed_mps * math.exp(random.gauss(0, random.choice((0.08, 0.6))))
            )
        elif kind < 0.42:
            steps[index] = step._replace(
                hold_s=max(step.hold_s + random.choice((-math.inf, -1, -1, 1, 2)), 0.0)
            )
        elif kind < 0.8 and step.end_m not in self._fixed_m:
            del steps[index]
            if kind < 0.7:
                steps = _with_waypoint(steps, step.end_m + random.gauss(0, random.choice((4, 25))), step)
        elif kind < 0.85:
            steps = _with_waypoint(steps, near_m)
        else:
            steps = self._served_afresh(steps, turn)
        return steps

    def _served_afresh(self, steps: list[Step], turn: Turn) -> list[Step]:
        """Clears the way through a turn's stretch, and either stops in it or passes it slowly."""
        random = self._random
        need_s = turn.transfer_s + turn.compute_s
        from_m = turn.start_m - random.uniform(0, 120)
        to_m = turn.end_m + random.uniform(-20, 20)
        slow = random.random() < 0.6
        speed_mps = (
            (turn.end_m - turn.start_m) / (need_s + 1e-3) * random.uniform(0.8, 1.3) if slow else math.inf
        )
        steps = [step for step in steps if step.end_m in self._fixed_m or not from_m < step.end_m < to_m + 20]
        for at_m in (from_m, to_m) if slow else ():
            steps = _with_waypoint(steps, at_m)
        steps = [Step(step.end_m, speed_mps) if from_m < step.end_m <= to_m else step for step in steps]
        return steps if slow else _held(steps, turn, need_s - random.uniform(5, 14))

    def _tidied(self, steps: Sequence[Step]) -> list[Step]:
        """No step is faster than the route's own plan flies there."""
        tidied = []
        leg = 0
        for step in kept_whole(steps, self._copter.whole_m) if self._copter.whole_m else steps:
            while self._cruising[leg].end_m < step.end_m:
                leg += 1
            speed_mps = min(max(step.speed_mps, _SLOWEST_MPS), self._cruising[leg].speed_mps)
            tidied.append(step if speed_mps == step.speed_mps else step._replace(speed_mps=speed_mps))
        return tidied

    def _mended(self, steps: list[Step]) -> list[Step]:
        for _ in range(_MAX_MENDS):
            if not (short_s := self._copter.fly(steps).short_s):
                break
            for index, missed_s in short_s.items():
                turn = self._copter.turns[index]
                if any(
                    start_m < turn.end_m and turn.start_m < end_m for start_m, end_m in self._copter.whole_m
                ):
                    steps = _slower(steps, turn)
                else:
                    steps = _held(steps, turn, missed_s / 2)
        return steps


def _slower(steps: list[Step], turn: Turn) -> list[Step]:
    """For a turn on a curve, where no hold can be added."""
    starts_m = [0.0, *(step.end_m for step in steps)]
    return [
        step._replace(speed_mps=max(_SLOWING * step.speed_mps, _SLOWEST_MPS))
        if start_m < turn.end_m and turn.start_m < step.end_m
        else step
        for start_m, step in zip(starts_m, steps, strict=False)
    ]


def _with_waypoint(
    steps: list[Step], at_m: float, like: Step | None = None, apart_m: float = 2.0
) -> list[Step]:
    index = bisect_left(steps, (at_m,))
    if (
        index == len(steps)
        or min(steps[index].end_m - at_m, at_m - (steps[index - 1].end_m if index else 0)) < apart_m
    ):
        return steps
    return [
        *steps[:index],
        like._replace(end_m=at_m) if like else Step(at_m, steps[index].speed_mps),
        *steps[index:],
    ]


def _held(steps: list[Step], turn: Turn, hold_s: float) -> list[Step]:
    """Holds for whole seconds at the waypoint nearest the middle of the turn's stretch, or at a new one."""
    middle_m = max((turn.start_m + turn.end_m) / 2, SAME_PLACE_M)
    if not any(turn.start_m + SAME_PLACE_M < step.end_m < turn.end_m - SAME_PLACE_M for step in steps):
        steps = _with_waypoint(steps, middle_m, apart_m=0.0)
    index = min(range(len(steps)), key=lambda index: abs(steps[index].end_m - middle_m))
    held = steps[index]._replace(hold_s=steps[index].hold_s + max(math.ceil(hold_s), 1))
    return [*steps[:index], held, *steps[index + 1 :]]
