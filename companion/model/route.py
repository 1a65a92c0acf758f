"""A route on the map, and distance along it."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from companion.model.geo import distance_and_course, nearby_offset_m, travel
from companion.model.node import Site, Stretch, joined
from companion.model.power import Floats
from hw.mission import Command

DEFAULT_HEIGHT_M = 30.0  # for a route that gives none
_MIN_DEGREE_OF_LATITUDE_M = 110_500.0  # WGS 84, at the equator, rounded down


@dataclass(frozen=True)
class Waypoint:
    """A point, and how the leg that ends at it is flown."""

    lat: float
    lon: float
    height_m: float = 0.0  # above the take-off point
    seq: int | None = None  # its mission item
    command: int = Command.WAYPOINT
    speed_limit_mps: float | None = None  # the mission's own speed on that leg
    hold_s: float = 0.0
    passing: bool = False  # one of the points that draw a curve; the item's own point follows them
    above_terrain: bool = False  # `height_m` counts from the ground, which is taken to be level with home
    landing_sequence: bool = False  # at or after DO_LAND_START or DO_RETURN_PATH_START
    speed_may_change: bool = False  # a speed item waits on a condition, and may act anywhere on the leg


@dataclass(frozen=True)
class Leg:
    """The geodesic between two waypoints, and where it begins along its route."""

    start: Waypoint
    end: Waypoint
    start_m: float
    length_m: float
    course_deg: float

    @property
    def end_m(self) -> float:
        return self.start_m + self.length_m

    def project(self, lat: float, lon: float) -> tuple[float, float]:
        """Metres along the leg from its start (not clamped), and to the right of it."""
        distance_m, course_deg = distance_and_course(self.start.lat, self.start.lon, lat, lon)
        angle = math.radians(course_deg - self.course_deg)
        return distance_m * math.cos(angle), distance_m * math.sin(angle)

    def rough_distance_m(self, lat: float, lon: float) -> float:
        """From the nearest point of the leg, over flat ground: for ranking legs, not for measuring."""
        east_m, north_m = nearby_offset_m(self.start.lat, self.start.lon, lat, lon)
        east = math.sin(math.radians(self.course_deg))
        north = math.cos(math.radians(self.course_deg))
        along_m = min(max(east_m * east + north_m * north, 0.0), self.length_m)
        return math.hypot(east_m - along_m * east, north_m - along_m * north)

    def stretch(self, site: Site, lift_m: float = 0.0) -> Stretch | None:
        """Where this leg, flown `lift_m` above its waypoints, is within the site's radius."""
        away_m = math.hypot(*nearby_offset_m(self.start.lat, self.start.lon, site.lat, site.lon))
        if away_m > 1.1 * (self.length_m + site.radius_m):
            return None
        if self.length_m == 0:  # straight up or down: its end counts
            near = math.hypot(away_m, self.end.height_m + lift_m - site.height_m) <= site.radius_m
            return (self.start_m, self.start_m) if near else None
        along_m, across_m = self.project(site.lat, site.lon)
        above_m = self.start.height_m + lift_m - site.height_m
        slope = (self.end.height_m - self.start.height_m) / self.length_m
        square = 1 + slope * slope
        middle_m = (along_m - slope * above_m) / square
        spare_m2 = middle_m**2 - (along_m**2 + across_m**2 + above_m**2 - site.radius_m**2) / square
        if spare_m2 < 0:
            return None
        low_m = middle_m - math.sqrt(spare_m2)
        high_m = middle_m + math.sqrt(spare_m2)
        if high_m < 0 or low_m > self.length_m:
            return None
        return self.start_m + max(low_m, 0.0), self.start_m + min(high_m, self.length_m)


class Route:
    """Waypoints joined by geodesics. Distance is horizontal, and height changes evenly along a leg."""

    def __init__(self, waypoints: Sequence[Waypoint]) -> None:
        if len(waypoints) < 2:
            raise ValueError("a route needs two points")
        self.waypoints = tuple(waypoints)
        legs: list[Leg] = []
        for start, end in pairwise(waypoints):
            length_m, course_deg = distance_and_course(start.lat, start.lon, end.lat, end.lon)
            legs.append(Leg(start, end, legs[-1].end_m if legs else 0.0, length_m, course_deg))
        self.legs = tuple(legs)
        self.length_m = legs[-1].end_m
        self._starts_m = [leg.start_m for leg in legs]

    @cached_property
    def _leg_table(self) -> tuple[Floats, Floats]:
        """Each leg's first latitude and its length, to sieve a long route at once."""
        return np.array([leg.start.lat for leg in self.legs]), np.array([leg.length_m for leg in self.legs])

    def legs_near(self, site: Site) -> list[Leg]:
        """In order, every leg that may come within the site's radius, and some that do not."""
        start_lats, lengths_m = self._leg_table
        apart_m = np.abs(start_lats - site.lat) * _MIN_DEGREE_OF_LATITUDE_M
        return [self.legs[index] for index in np.flatnonzero(apart_m <= lengths_m + site.radius_m)]

    def leg_at(self, position_m: float) -> Leg:
        return self.legs[max(bisect_right(self._starts_m, position_m) - 1, 0)]

    def point_at(self, position_m: float) -> Waypoint:
        leg = self.leg_at(position_m)
        along_m = position_m - leg.start_m
        share = min(max(along_m / leg.length_m, 0.0), 1.0) if leg.length_m else 1.0
        lat, lon = travel(leg.start.lat, leg.start.lon, leg.course_deg, along_m)
        return Waypoint(lat, lon, leg.start.height_m + share * (leg.end.height_m - leg.start.height_m))

    def stretches(self, site: Site, lift_m: float = 0.0) -> tuple[Stretch, ...]:
        """Every part of the route within the site's radius, in order."""
        return joined(filter(None, (leg.stretch(site, lift_m) for leg in self.legs_near(site))), gap_m=1e-9)
