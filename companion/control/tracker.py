"""Distance along the mission. The autopilot names the leg, so crossings and returns cannot confuse it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from companion.model.mission import flown_route
from companion.model.node import Stretch
from companion.model.route import Leg, Route, Waypoint
from hw.autopilot.state import Fix
from hw.mission import WAYPOINTS, Command, MissionItem

_DETOUR_WAYPOINTS = 50


class Course:
    """A route, and the parts of it on which we may set the speed."""

    def __init__(self, route: Route, beyond_m: float = 0.0) -> None:
        self.route, self.beyond_m = route, beyond_m

    @cached_property
    def steerable(self) -> list[Stretch]:
        spans: list[Stretch] = []
        for leg in self.route.legs:
            if leg.end.command in WAYPOINTS:
                joined = bool(spans) and spans[-1][1] == leg.start_m
                spans.append((spans.pop()[0] if joined else leg.start_m, leg.end_m))
        return spans


@dataclass(frozen=True)
class Progress:
    course: Course
    leg: Leg
    waypoint: int  # index of the leg's end in the whole route
    position_m: float
    lift_m: float  # height above the route

    @property
    def steerable(self) -> bool:
        return self.leg.end.command in WAYPOINTS

    @property
    def left_m(self) -> float:
        return self.course.route.length_m - self.position_m + self.course.beyond_m

    @property
    def steerable_left_m(self) -> float:
        ends_m = (end_m for _, end_m in self.course.steerable if end_m >= self.leg.end_m)
        return next(ends_m, self.position_m) - self.position_m


class Tracker:
    def __init__(self, items: Sequence[MissionItem], waypoint: int = 0) -> None:
        self.items = items
        self.route = flown_route(items)
        self.waypoint = max(min(waypoint, len(self.route.legs)), 1)
        self._whole = Course(self.route)
        self._detour: Course | None = None

    def locate(self, seq: int | None, fix: Fix, stray_m: float) -> Progress | None:
        """None when `seq` is no point of the route."""
        points = self.route.waypoints
        if points[self.waypoint].seq != seq:
            order = [*range(self.waypoint + 1, len(points)), *range(1, self.waypoint)]
            index = next((index for index in order if points[index].seq == seq), None)
            if index is None:
                return None
            self.waypoint, self._detour = index, None
        leg = self._detour.route.legs[0] if self._detour else self.route.legs[self.waypoint - 1]
        along_m, across_m = leg.project(fix.lat, fix.lon)
        if max(abs(across_m), -along_m, along_m - leg.length_m) > stray_m:
            self._detour = self._from_here(fix)
            leg, along_m = self._detour.route.legs[0], 0.0
        along_m = min(max(along_m, 0.0), leg.length_m)
        share = along_m / leg.length_m if leg.length_m else 1.0
        lift_m = fix.height_m - leg.start.height_m - share * (leg.end.height_m - leg.start.height_m)
        return Progress(self._detour or self._whole, leg, self.waypoint, leg.start_m + along_m, lift_m)

    def sets_speed_before(self, waypoint: int) -> bool:
        """Whether a speed item of the mission replaces our setpoint as that leg begins."""
        start, end = self.route.waypoints[waypoint - 1 : waypoint + 1]
        between = self.items[(start.seq or 0) + 1 : end.seq]
        changed = start.speed_limit_mps != end.speed_limit_mps
        return changed or any(item.command == Command.DO_CHANGE_SPEED for item in between)

    def _from_here(self, fix: Fix) -> Course:
        """After a pilot's detour or a new mission, the autopilot flies straight to its waypoint."""
        ahead: Sequence[Waypoint] = self.route.waypoints[self.waypoint : self.waypoint + _DETOUR_WAYPOINTS]
        here = replace(ahead[0], lat=fix.lat, lon=fix.lon, height_m=fix.height_m)
        last_leg = self.route.legs[self.waypoint + len(ahead) - 2]
        return Course(Route([here, *ahead]), self.route.length_m - last_leg.end_m)
