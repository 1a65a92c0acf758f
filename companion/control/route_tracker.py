"""Distance along the mission. The autopilot names the item, so crossings and returns cannot confuse it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from companion.model.mission import ANY_DIALECT, Dialect, flown_route
from companion.model.node import Stretch, joined
from companion.model.route import Leg, Route, Waypoint
from hw.autopilot.state import Fix
from hw.mission import WAYPOINTS, Command, MissionItem

_DETOUR_WAYPOINTS = 200  # a detour is measured afresh this far; the rest keeps its length
# ArduCopter flies these at the speed that it is given. A plane's loiters have a geometry of their own.
_COPTER_LOITERS = (Command.LOITER_TURNS, Command.LOITER_TIME, Command.LOITER_UNLIMITED)


class Course:
    """A route, and the parts of it on which we may set the speed."""

    def __init__(self, route: Route, fixed_wing: bool, mission: Route, beyond_m: float = 0.0) -> None:
        self.route = route
        self.mission = mission  # the whole route, of which this may be a detour
        self.beyond_m = beyond_m  # of the mission, after this route's end
        self._commands = WAYPOINTS if fixed_wing else (*WAYPOINTS, *_COPTER_LOITERS)

    def may_steer(self, leg: Leg) -> bool:
        return leg.end.command in self._commands and not leg.end.landing_sequence

    @cached_property
    def steerable(self) -> tuple[Stretch, ...]:
        return joined((leg.start_m, leg.end_m) for leg in self.route.legs if self.may_steer(leg))


@dataclass(frozen=True)
class Progress:
    """Where the aircraft is along its course."""

    course: Course
    leg: Leg  # on a curve, one of the short legs that draw it
    waypoint: int  # index, in the whole route, of the point at which the present item ends
    position_m: float
    lift_m: float  # height above the route
    item_end_m: float
    limit_mps: float = math.inf  # the greatest setpoint that is allowed here

    def along_mps(self, fix: Fix) -> float:
        """Ground speed along the leg; negative when flying backwards."""
        course_rad = math.radians(self.leg.course_deg)
        return fix.north_mps * math.cos(course_rad) + fix.east_mps * math.sin(course_rad)

    @property
    def steerable(self) -> bool:
        return self.course.may_steer(self.leg)

    @property
    def left_m(self) -> float:
        return self.course.route.length_m - self.position_m + self.course.beyond_m

    @property
    def steerable_left_m(self) -> float:
        ends_m = (end_m for _, end_m in self.course.steerable if end_m >= self.leg.end_m)
        return next(ends_m, self.position_m) - self.position_m


class Tracker:
    """Places each position on the leg of the item that the autopilot says it is flying."""

    def __init__(
        self, items: Sequence[MissionItem], waypoint: int = 0, dialect: Dialect = ANY_DIALECT
    ) -> None:
        self.items = items
        self.dialect = dialect
        self.route = flown_route(items, dialect)
        self._whole = Course(self.route, bool(dialect.fixed_wing), self.route)
        self._item_ends = [index for index, point in enumerate(self.route.waypoints) if not point.passing][1:]
        self.waypoint = next((end for end in self._item_ends if end >= waypoint), self._item_ends[-1])
        self.follows_terrain = any(point.above_terrain for point in self.route.waypoints)
        self._leg_index: int | None = None  # None until the aircraft has been placed on the item
        self._detour: Course | None = None

    def locate(self, seq: int | None, fix: Fix, stray_m: float) -> Progress | None:
        """None when `seq` is no item of the route, or its circle is not the one being flown."""
        if not self.turn_to(seq):
            return None
        leg = self._detour.route.legs[0] if self._detour else self._nearest_leg(fix)
        along_m, across_m = leg.project(fix.lat, fix.lon)
        if max(abs(across_m), -along_m, along_m - leg.length_m) > stray_m:
            if leg.end.command == Command.LOITER_TURNS:
                self._leg_index = None
                return None
            self._detour = self._from_here(fix)
            leg = self._detour.route.legs[0]
            along_m = 0.0
        along_m = min(max(along_m, 0.0), leg.length_m)
        share = along_m / leg.length_m if leg.length_m else 1.0
        lift_m = fix.height_m - leg.start.height_m - share * (leg.end.height_m - leg.start.height_m)
        last_leg = leg if self._detour else self.route.legs[self.waypoint - 1]
        course = self._detour or self._whole
        return Progress(course, leg, self.waypoint, leg.start_m + along_m, lift_m, last_leg.end_m)

    def may_steer(self, seq: int | None) -> bool:
        """Whether `seq` is the item that we are following, and we may set its speed."""
        leg = self.route.legs[self.waypoint - 1]
        return leg.end.seq == seq and self._whole.may_steer(leg)

    def sets_speed_since(self, waypoint: int) -> bool:
        """Whether a speed item of the mission replaced our setpoint, between that item and this one."""
        if waypoint == self.waypoint:
            return False
        first = min(waypoint, self._first_leg_index())
        for leg in self.route.legs[first : self.waypoint]:
            between = self.items[(leg.start.seq or 0) + 1 : leg.end.seq]
            if leg.start.speed_limit_mps != leg.end.speed_limit_mps or any(map(self.dialect.obeys, between)):
                return True
        return False

    def turn_to(self, seq: int | None) -> bool:
        """With jumps an item is flown several times: its next pass is taken, or else its first."""
        points = self.route.waypoints
        if points[self.waypoint].seq == seq:
            return True
        passes = [end for end in self._item_ends if points[end].seq == seq]
        if not passes:
            return False
        self.waypoint = next((end for end in passes if end > self.waypoint), passes[0])
        self._leg_index = None
        self._detour = None
        return True

    def _first_leg_index(self) -> int:
        """Of the present item."""
        index = self.waypoint - 1
        while self.route.legs[index].start.passing:
            index -= 1
        return index

    def _nearest_leg(self, fix: Fix) -> Leg:
        """Along a curve we only ever move on, so that one turn of a circle is not taken for another."""
        legs = self.route.legs

        def away_m(index: int) -> float:
            return legs[index].rough_distance_m(fix.lat, fix.lon)

        if self._leg_index is None:
            candidates = range(self._first_leg_index(), self.waypoint)
            self._leg_index = min(candidates, key=lambda index: round(away_m(index)))
        while self._leg_index + 1 < self.waypoint and away_m(self._leg_index + 1) <= away_m(self._leg_index):
            self._leg_index += 1
        return legs[self._leg_index]

    def _from_here(self, fix: Fix) -> Course:
        """After a pilot's detour or a new mission, the autopilot heads for the item's own point."""
        ahead: Sequence[Waypoint] = self.route.waypoints[self.waypoint : self.waypoint + _DETOUR_WAYPOINTS]
        here = replace(ahead[0], lat=fix.lat, lon=fix.lon, height_m=fix.height_m)
        last_leg = self.route.legs[self.waypoint + len(ahead) - 2]
        beyond_m = self.route.length_m - last_leg.end_m
        return Course(Route([here, *ahead]), bool(self.dialect.fixed_wing), self.route, beyond_m)
