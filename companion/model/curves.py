"""Splines and loiter turns as ArduCopter flies them, drawn as short straight legs."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from companion.errors import InputError
from companion.model.geo import distance_and_course, from_local, to_local, travel
from companion.model.power import Floats
from companion.model.route import Waypoint
from hw.mission import WAYPOINTS, Command, MissionItem

DEFAULT_CIRCLE_RADIUS_M = 10.0  # ArduCopter's CIRCLE_RADIUS
MAX_POINTS = 50_000
_MAX_SAG_M = 0.2  # how far a short leg may lie from the curve: well inside a GPS's error
_MAX_ARC_DEG = 15.0  # keeps the legs round a small circle within 0.3 % of its length
_MAX_SPLINE_LEGS = 64
_MAX_TURNS = 255  # ArduPilot stores the count in a byte
_SPLINE_FACTOR = 4.0  # ArduPilot's SplineCurve: the two tangents together are at most this many chords
_AT_CENTRE_M = 0.01


def with_curves(
    points: Sequence[Waypoint], items: Sequence[MissionItem], circle_radius_m: float
) -> list[Waypoint]:
    """Adds passing points before each spline waypoint, and turns each loiter's centre into its circle."""
    by_seq = {item.seq: item for item in items}
    drawn = [points[0]]
    tangent = np.zeros(3)  # with which the aircraft leaves the last point; zero where it stops there
    for index, point in enumerate(points[1:], 1):
        start = drawn[-1]
        if point.command == Command.SPLINE_WAYPOINT:
            following = points[index + 1] if index + 1 < len(points) else None
            end_tangent = _end_tangent(start, point, following)
            drawn += _spline(start, point, tangent, end_tangent)
            tangent = end_tangent
        elif point.command == Command.LOITER_TURNS and point.seq in by_seq:
            drawn += _circle(drawn[-2:], point, by_seq[point.seq], circle_radius_m)
            tangent = np.zeros(3)
        else:
            drawn.append(point)
            flies_through = point.command in WAYPOINTS and not point.hold_s
            before_spline = index + 1 < len(points) and points[index + 1].command == Command.SPLINE_WAYPOINT
            tangent = _offset_m(start, point) if flies_through and before_spline else np.zeros(3)
        if len(drawn) > MAX_POINTS:
            raise InputError(f"the mission's curves need more than {MAX_POINTS} points; fly fewer turns")
    return drawn


def _offset_m(start: Waypoint, end: Waypoint) -> Floats:
    """East, north and up."""
    return np.array([*to_local(start.lat, start.lon, end.lat, end.lon), end.height_m - start.height_m])


def _end_tangent(start: Waypoint, end: Waypoint, following: Waypoint | None) -> Floats:
    """As AC_WPNav::set_spline_destination: across the corner before a spline, or along a straight leg."""
    if following is None or end.hold_s or following.above_terrain != end.above_terrain:
        return np.zeros(3)
    if following.command == Command.RETURN_TO_LAUNCH:  # it has no position, so the autopilot stops first
        return np.zeros(3)
    return _offset_m(start if following.command == Command.SPLINE_WAYPOINT else end, following)


def _spline(start: Waypoint, end: Waypoint, start_tangent: Floats, end_tangent: Floats) -> list[Waypoint]:
    """The cubic Hermite curve p(t) = m0 t + (3c - 2 m0 - m1) t² + (m0 + m1 - 2c) t³, with chord c.

    A chord of a step h in t lies at most |p''| h² / 8 from the curve, which gives the number of legs.
    """
    chord = _offset_m(start, end)
    allowed_m = _SPLINE_FACTOR * np.linalg.norm(chord)
    tangents_m = np.linalg.norm(start_tangent) + np.linalg.norm(end_tangent)
    scale = allowed_m / tangents_m if tangents_m > allowed_m else 1.0
    linear = scale * start_tangent
    square = 3 * chord - 2 * linear - scale * end_tangent
    cubic = linear + scale * end_tangent - 2 * chord
    bend_m = max(np.linalg.norm(2 * square), np.linalg.norm(2 * square + 6 * cubic))
    legs = min(math.ceil(math.sqrt(bend_m / (8 * _MAX_SAG_M))), _MAX_SPLINE_LEGS)
    passing = []
    for step in range(1, legs):
        t = step / legs
        east_m, north_m, up_m = (t * (linear + t * (square + t * cubic))).tolist()
        lat, lon = from_local(start.lat, start.lon, east_m, north_m)
        height_m = start.height_m + up_m
        passing.append(replace(end, lat=lat, lon=lon, height_m=height_m, hold_s=0.0, passing=True))
    return [*passing, end]


def _circle(
    before: Sequence[Waypoint], centre: Waypoint, item: MissionItem, default_radius_m: float
) -> list[Waypoint]:
    """Straight to the circle's nearest point, then round it: clockwise, unless the radius is negative."""
    turns = min(max(item.params[0], 0.0), _MAX_TURNS)
    radius_m = abs(item.params[2]) or default_radius_m
    if not (math.isfinite(radius_m) and radius_m > _MAX_SAG_M and math.isfinite(turns)):
        return [centre]
    away_m, entry_deg = distance_and_course(centre.lat, centre.lon, before[-1].lat, before[-1].lon)
    if away_m < _AT_CENTRE_M:  # it backs away from the centre, the way that it came
        _, entry_deg = distance_and_course(centre.lat, centre.lon, before[0].lat, before[0].lon)
    sweep_deg = math.copysign(360 * turns, item.params[2] or 1.0)
    arc_deg = min(2 * math.degrees(math.acos(1 - _MAX_SAG_M / radius_m)), _MAX_ARC_DEG)
    legs = min(math.ceil(abs(sweep_deg) / arc_deg), MAX_POINTS)
    circle = []
    for step in range(legs + 1):
        lat, lon = travel(centre.lat, centre.lon, entry_deg + sweep_deg * step / max(legs, 1), radius_m)
        circle.append(replace(centre, lat=lat, lon=lon, passing=step < legs))
    return circle
