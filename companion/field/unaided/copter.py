"""What a list of steps costs on ArduCopter, and whether it gives each node its time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from companion.field.unaided import scurve
from companion.field.unaided.steps import SAME_PLACE_M, Step
from companion.model.plan import Plan
from companion.model.route import Route
from companion.model.scenario import Scenario


class Turn(NamedTuple):
    """Radio time that must fall within a stretch. Turns are taken in order."""

    start_m: float
    end_m: float
    transfer_s: float
    compute_s: float
    deadline_s: float


class Outcome(NamedTuple):
    energy_j: float
    duration_s: float
    short_s: dict[int, float]  # by turn
    late_s: float


class _Part(NamedTuple):
    passage: scurve.Passage
    energy_j: float


def turns_of(scenario: Scenario, schedule: Plan) -> list[Turn]:
    """The schedule's slots, each free to move within the stretch that it falls in."""
    nodes, last = {node.id: node for node in scenario.nodes}, {slot.node: slot for slot in schedule.slots}
    times_s, positions_m, _ = np.array(schedule.profile).T
    turns: list[Turn] = []
    for slot in schedule.slots:
        node, at_m = nodes[slot.node], np.interp((slot.start_s + slot.end_s) / 2, times_s, positions_m)
        start_m, end_m = min(node.stretches, key=lambda stretch: max(stretch[0] - at_m, at_m - stretch[1]))
        compute_s = node.compute_s if slot is last[node.id] else 0.0
        deadline_s = math.inf if node.deadline_s is None else node.deadline_s
        start_m, end_m = (
            max(start_m, 0.0) - 2 * SAME_PLACE_M,
            min(end_m, scenario.length_m) + 2 * SAME_PLACE_M,
        )
        if turns:  # time before the previous turn can begin is of no use to this one
            start_m = min(max(start_m, turns[-1].start_m), end_m - 4 * SAME_PLACE_M)
        turns.append(Turn(start_m, end_m, slot.end_s - slot.start_s, compute_s, deadline_s))
    return turns


class Copter:
    def __init__(
        self, scenario: Scenario, route: Route, limits: scurve.Limits, turns: Sequence[Turn]
    ) -> None:
        self.turns, self.limits = turns, limits
        self.hover_w = scenario.aircraft.power.watts(scenario.wind.speed_mps)
        self._scenario, self._route = scenario, route
        self._holds_s = [(leg.end_m, leg.end.hold_s) for leg in route.legs if leg.end.hold_s]
        self._place = lru_cache(2**14)(self._place_at)
        self._part = lru_cache(2**14)(self._part_of)

    def fly(self, steps: Sequence[Step]) -> Outcome:
        limits, before = self.limits, (0.0, 0.0)
        start_m = now_s = energy_j = shaped_mps = 0.0
        starts_m, timed = [], []
        for step, after in zip(steps, [*steps[1:], None], strict=True):
            course_deg, turn_rad, hold_s = self._place(step.end_m)
            hold_s += step.hold_s
            own = scurve.curve(limits, step.end_m - start_m, shaped_mps, step.speed_mps, before[1])
            ahead = (0.0, 0.0)
            if after and not hold_s:
                next_mps = scurve.reachable_mps(limits, 0.0, step.speed_mps, (after.end_m - step.end_m) / 2)
                ahead = (next_mps, scurve.overlap_s(limits, own.last_mps, next_mps, step.speed_mps, turn_rad))
            passage, part_j = self._part(own, before, ahead, course_deg)
            starts_m.append(start_m + passage.position_m[0])
            timed.append((start_m, now_s, passage))
            now_s += passage.t_s[-1] + hold_s
            energy_j += part_j + hold_s * self.hover_w
            start_m, shaped_mps, before = step.end_m, step.speed_mps, (own.last_mps, ahead[1])

        def time_s(at_m: float) -> float:
            from_m, from_s, (t_s, position_m) = timed[max(bisect_right(starts_m, at_m) - 1, 0)]
            index = bisect_left(position_m, at_m - from_m)
            if not 0 < index < len(t_s):
                return now_s if at_m > start_m else from_s + t_s[-1] * (index > 0)
            share = (at_m - from_m - position_m[index - 1]) / (position_m[index] - position_m[index - 1])
            return from_s + t_s[index - 1] + share * (t_s[index] - t_s[index - 1])

        short_s, late_s, free_s = {}, 0.0, 0.0
        for index, turn in enumerate(self.turns):
            free_s, leave_s = max(free_s, time_s(turn.start_m)) + turn.transfer_s, time_s(turn.end_m)
            late_s += max(free_s + turn.compute_s - turn.deadline_s, 0.0)
            if free_s + turn.compute_s > leave_s:
                short_s[index], free_s = free_s + turn.compute_s - leave_s, leave_s - turn.compute_s
        return Outcome(energy_j, now_s, short_s, late_s)

    def _place_at(self, at_m: float) -> tuple[float, float, float]:
        """The course that leads here, the turn here, and the route's own hold."""
        arriving, leaving = (self._route.leg_at(at_m + side * SAME_PLACE_M) for side in (-1, 1))
        hold_s = sum(hold_s for where_m, hold_s in self._holds_s if abs(where_m - at_m) <= SAME_PLACE_M)
        return arriving.course_deg, math.radians(leaving.course_deg - arriving.course_deg), hold_s

    def _part_of(
        self, own: scurve.Curve, before: tuple[float, float], after: tuple[float, float], course_deg: float
    ) -> _Part:
        passage = scurve.passage(self.limits, own, before, after)
        spent_s, (tail_mps, cross_mps) = np.diff(passage.t_s), self._scenario.wind.components_mps(course_deg)
        air_mps = np.hypot(np.diff(passage.position_m) / (spent_s + 1e-9) - tail_mps, cross_mps)
        return _Part(passage, float(spent_s @ self._scenario.aircraft.power.watts(air_mps)))
