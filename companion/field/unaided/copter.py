"""What a list of steps costs on ArduCopter, and whether it gives each node its time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from companion.field.prediction.copter import copter_trace, lag_s
from companion.field.prediction.scurve import Blend, Hop, Passage, blends, heading, passage
from companion.field.unaided.steps import SAME_PLACE_M, Step, whole_stretches
from companion.model.plan import Plan
from companion.model.route import Route
from companion.model.scenario import Scenario
from hw.mission import WAYPOINTS

_CACHED = 2**14


class Turn(NamedTuple):
    """Radio time that must fall within a stretch. Turns are taken in order."""

    start_m: float
    end_m: float
    transfer_s: float
    compute_s: float
    deadline_s: float


class Outcome(NamedTuple):
    """The cost of a list of steps, and how far it fails its turns."""

    energy_j: float
    duration_s: float
    short_s: dict[int, float]  # by turn
    late_s: float


class _Part(NamedTuple):
    passage: Passage
    energy_j: float


def turns_of(scenario: Scenario, schedule: Plan) -> list[Turn]:
    """The schedule's slots, each free to move within the stretch that it falls in."""
    nodes = {node.id: node for node in scenario.nodes}
    last_slots = {slot.node: slot for slot in schedule.slots}
    times_s, positions_m, _ = np.array(schedule.profile).T
    turns: list[Turn] = []
    for slot in schedule.slots:
        node = nodes[slot.node]
        at_m = np.interp((slot.start_s + slot.end_s) / 2, times_s, positions_m)
        start_m, end_m = min(node.stretches, key=lambda stretch: max(stretch[0] - at_m, at_m - stretch[1]))
        compute_s = node.compute_s if slot is last_slots[node.id] else 0.0
        deadline_s = math.inf if node.deadline_s is None else node.deadline_s
        start_m = max(start_m, 0.0) - 2 * SAME_PLACE_M
        end_m = min(end_m, scenario.length_m) + 2 * SAME_PLACE_M
        if turns:  # time before the previous turn can begin is of no use to this one
            start_m = min(max(start_m, turns[-1].start_m), end_m - 4 * SAME_PLACE_M)
        turns.append(Turn(start_m, end_m, slot.end_s - slot.start_s, compute_s, deadline_s))
    return turns


class Copter:
    """Flies lists of steps on ArduCopter's S-curves, quickly enough for a search.

    A move straight up or down counts as a hold, and a spline or circle as one straight leg of its length.
    """

    def __init__(self, scenario: Scenario, route: Route, turns: Sequence[Turn]) -> None:
        self.turns = turns
        self.whole_m = whole_stretches(route)
        self.hover_w = scenario.aircraft.power.watts(scenario.wind.speed_mps)
        self._scenario = scenario
        self._route = route
        self._waits_s = _waits_s(scenario, route)
        self._stops_m = [
            leg.start_m for leg in route.legs if leg.end.command not in WAYPOINTS and not leg.start.passing
        ]
        self._hop = lru_cache(_CACHED)(self._hop_of)
        self._wait_s = lru_cache(_CACHED)(self._wait_at)
        self._part = lru_cache(_CACHED)(self._part_of)

    def fly(self, steps: Sequence[Step]) -> Outcome:
        from_m = [0.0, *(step.end_m for step in steps)]
        hops = list(map(self._hop, from_m, steps))
        now_s = 0.0
        energy_j = 0.0
        starts_m = []
        timed = []
        for start_m, step, hop, blend in zip(
            from_m, steps, hops, blends(hops, self._scenario.aircraft.autopilot), strict=False
        ):
            flown, part_j = self._part(blend, *hop.heading[:2])
            hold_s = step.hold_s + self._wait_s(step.end_m)
            starts_m.append(start_m + flown.position_m[0])
            timed.append((start_m, now_s, flown))
            now_s += flown.t_s[-1] + hold_s
            energy_j += part_j + hold_s * self.hover_w

        def time_s(at_m: float) -> float:
            start_m, start_s, (t_s, position_m) = timed[max(bisect_right(starts_m, at_m) - 1, 0)]
            index = bisect_left(position_m, at_m - start_m)
            if at_m > from_m[-1]:
                return now_s
            if not 0 < index < len(t_s):
                return start_s + t_s[-1] if index else start_s
            share = (at_m - start_m - position_m[index - 1]) / (position_m[index] - position_m[index - 1])
            return start_s + t_s[index - 1] + share * (t_s[index] - t_s[index - 1])

        short_s = {}
        late_s = 0.0
        free_s = 0.0
        for index, turn in enumerate(self.turns):
            free_s = max(free_s, time_s(turn.start_m)) + turn.transfer_s
            leave_s = time_s(turn.end_m)
            late_s += max(free_s + turn.compute_s - turn.deadline_s, 0.0)
            if free_s + turn.compute_s > leave_s:
                short_s[index] = free_s + turn.compute_s - leave_s
                free_s = leave_s - turn.compute_s
        return Outcome(energy_j, now_s, short_s, late_s)

    def _hop_of(self, start_m: float, step: Step) -> Hop:
        aircraft = self._scenario.aircraft
        length_m = step.end_m - start_m
        leg = self._route.leg_at(step.end_m - min(SAME_PLACE_M, length_m / 2))
        rise_m = (leg.end.height_m - leg.start.height_m) * length_m / (leg.length_m or math.inf)
        accel_mps2 = aircraft.accel_mps2
        direction = heading(leg.course_deg, length_m, rise_m, accel_mps2, aircraft.autopilot)
        stops = (
            step.hold_s
            or self._wait_s(step.end_m)
            or any(abs(at_m - step.end_m) <= SAME_PLACE_M for at_m in self._stops_m)
        )
        return Hop(math.hypot(length_m, rise_m), direction, step.speed_mps, bool(stops))

    def _wait_at(self, at_m: float) -> float:
        return sum(wait_s for where_m, wait_s in self._waits_s if abs(where_m - at_m) <= SAME_PLACE_M)

    def _part_of(self, blend: Blend, east: float, north: float) -> _Part:
        """With positions over the ground. The lag counts for its energy, but never as time in a range."""
        t_s, along_m = passage(blend)
        position_m = np.multiply(along_m, math.hypot(east, north))
        spent_s = np.diff(t_s)
        tail_mps, cross_mps = self._scenario.wind.components_mps(math.degrees(math.atan2(east, north)))
        air_mps = np.hypot(np.diff(position_m) / (spent_s + 1e-9) - tail_mps, cross_mps)
        energy_j = float(spent_s @ self._scenario.aircraft.power.watts(air_mps)) + lag_s(blend) * self.hover_w
        return _Part(Passage(t_s, position_m.tolist()), energy_j)


def _waits_s(scenario: Scenario, route: Route) -> list[tuple[float, float]]:
    """Where the route itself stays in one place after the take-off, and for how long."""
    waits = []
    for leg in route.legs:
        if leg.length_m < SAME_PLACE_M and leg.start_m > 0:
            vertical = copter_trace([leg], [1.0], scenario.aircraft, {})
            waits.append((leg.end_m, float(vertical.duration_s.sum())))
        elif leg.end.hold_s:
            waits.append((leg.end_m, leg.end.hold_s))
    return waits
