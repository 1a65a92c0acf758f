"""The route as a scheduler sees it: legs with their wind and limits, corners and holds."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from companion.model.aircraft import Aircraft
from companion.model.arrays import Floats, Ints
from companion.model.scenario import Scenario
from companion.schedule.core.legs import Legs, build_legs, one_leg

_CORNER_CUT_M = 2.0  # how far inside a waypoint a copter may pass: ArduCopter's default WPNAV_RADIUS
_SHORTEST_LEG_M = 1e-3


@dataclass(frozen=True, eq=False)  # hashed by identity, for caches
class Line:
    """A route reduced to one dimension, with the aircraft that flies it and the time at which it starts."""

    aircraft: Aircraft
    edges_m: Floats  # where legs meet, with both ends
    legs: Legs
    start_s: float = 0.0
    corners_mps: Mapping[float, float] = field(default_factory=dict)  # greatest speed, by position
    holds_s: Mapping[float, float] = field(default_factory=dict)  # hovering or loitering, by position

    @property
    def start_m(self) -> float:
        return float(self.edges_m[0])

    @property
    def end_m(self) -> float:
        return float(self.edges_m[-1])

    @property
    def can_stop(self) -> bool:
        return not self.aircraft.fixed_wing

    @property
    def is_uniform(self) -> bool:
        """Whether time costs the same everywhere, which the combinatorial algorithms need."""
        if self.holds_s:
            return False
        conditions = (self.legs.tail_mps, self.legs.cross_mps, self.legs.low_mps, self.legs.high_mps)
        return len(self.edges_m) == 2 or all((column == column[0]).all() for column in conditions)

    @property
    def cruise_w(self) -> float:
        """The power at best-range speed, by which the optimisers scale their costs."""
        return float(self.legs.watts(self.legs.best_mps).mean())

    def leg_index(self, position_m: Floats) -> Ints:
        return self.edges_m[1:-1].searchsorted(position_m, "right")

    def legs_from(self, position_m: Floats) -> Legs:
        """The leg that follows each position. A single leg is left to broadcast."""
        return self.legs if len(self.edges_m) == 2 else self.legs.take(self.leg_index(position_m))

    def points_m(self, marks_m: Collection[float] = (), rests_m: Collection[float] = ()) -> Floats:
        """Edges and marks in order. Holds and rests stand twice: for arriving, and for leaving."""
        twice = {*rests_m, *self.holds_s}
        once = {*self.edges_m.tolist(), *marks_m, *twice}
        return np.array(sorted([*once, *twice]) if len(once) > 1 else [self.start_m] * 2, float)

    def held_s(self, points_m: Floats) -> Floats:
        """The time held in each cell between the points of `points_m()`."""
        held_s = np.zeros(len(points_m) - 1)
        if self.holds_s:
            held_s[np.searchsorted(points_m, list(self.holds_s))] = list(self.holds_s.values())
        return held_s


def straight_line(aircraft: Aircraft, start_m: float, end_m: float, start_s: float, tail_mps: float) -> Line:
    """One leg with a tailwind, and no holds or corners."""
    return Line(aircraft, np.array([start_m, end_m], float), one_leg(aircraft, tail_mps), start_s)


def scenario_line(scenario: Scenario) -> Line:
    """A scenario's route, with the wind and the mission's own speeds and holds on each leg."""
    aircraft = scenario.aircraft
    route = scenario.route
    length_m = float(scenario.length_m)
    legs = [
        leg
        for leg in (route.legs if route else ())
        if leg.length_m >= _SHORTEST_LEG_M and leg.start_m <= length_m - _SHORTEST_LEG_M
    ]
    holds_s = _holds_s(scenario)
    if not legs:
        only = one_leg(aircraft, *scenario.wind.components_mps(0.0))
        return Line(aircraft, np.array([0.0, length_m]), only, holds_s=holds_s)
    tail_mps, cross_mps = np.array([scenario.wind.components_mps(leg.course_deg) for leg in legs]).T
    limit_mps = np.array([leg.end.speed_limit_mps or math.inf for leg in legs], float)
    corners_mps = {
        after.start_m: _corner_mps(after.course_deg - before.course_deg, aircraft.max_accel_mps2)
        for before, after in pairwise(legs)
        if aircraft.max_accel_mps2 and not aircraft.fixed_wing
    }
    edges_m = np.array([0.0, *(leg.start_m for leg in legs[1:]), length_m])
    built = build_legs(aircraft, tail_mps, cross_mps, limit_mps)
    return Line(aircraft, edges_m, built, corners_mps=corners_mps, holds_s=holds_s)


def _holds_s(scenario: Scenario) -> dict[float, float]:
    holds_s: dict[float, float] = {}
    if route := scenario.route:
        for at_m, point in [(0.0, route.waypoints[0]), *((leg.end_m, leg.end) for leg in route.legs)]:
            if point.hold_s > 0 and at_m <= scenario.length_m:
                holds_s[at_m] = holds_s.get(at_m, 0.0) + point.hold_s
    return holds_s


def _corner_mps(turn_deg: float, accel_mps2: float) -> float:
    """The speed on the widest arc that still passes close to the waypoint.

    An arc of radius R cuts a corner of angle θ by R (1/cos(θ/2) - 1), and allows v² = a R.
    """
    cosine = abs(math.cos(math.radians(turn_deg) / 2))
    return math.sqrt(accel_mps2 * _CORNER_CUT_M * cosine / (1 - cosine)) if cosine < 1 else math.inf
