"""Curves, delays, landing sequences and speed items, read as each firmware flies them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from companion.errors import InputError
from companion.model.geo import from_local, to_local
from companion.model.mission import Dialect, flown_route, flyable_mission, numbered, speed_item
from hw.mission import Command, Frame, MissionItem

HOME = (47.0, 8.0)
COPTER = Dialect(fixed_wing=False)
PLANE = Dialect(fixed_wing=True, airspeeds_mps=(10, 30))


def at(east_m, north_m, command=Command.WAYPOINT, params=(0, 0, 0, 0), frame=Frame.ABOVE_HOME):
    return MissionItem(0, command, frame, params, *from_local(*HOME, east_m, north_m), 25.0)


def do(command, *params):
    return MissionItem(0, command, params=(*params, 0, 0, 0, 0)[:4])


def route_of(*items, dialect=COPTER):
    home = replace(at(0, 0), frame=Frame.ABOVE_SEA)
    return flown_route(numbered([home, at(0, 0, Command.TAKEOFF), *items]), dialect)


def drawn(route, seq):
    return np.array([to_local(*HOME, point.lat, point.lon) for point in route.waypoints if point.seq == seq])


def test_a_spline_is_the_hermite_curve_with_arducopters_tangents():
    corners = np.array([(0, 200), (150, 300), (300, 100), (500, 100)], dtype=float)
    spline = Command.SPLINE_WAYPOINT
    route = route_of(at(*corners[0]), at(*corners[1], spline), at(*corners[2], spline), at(*corners[3]))
    tangents = [corners[0], corners[2] - corners[0], corners[3] - corners[2]]
    curve = CubicHermiteSpline([0, 1, 2], corners[:3], tangents)(np.linspace(0, 2, 20_001))
    points = np.vstack([drawn(route, 3), drawn(route, 4)])
    middles = (points[1:] + points[:-1]) / 2
    assert max(np.linalg.norm(curve - point, axis=1).min() for point in middles) < 0.25
    assert route.length_m == pytest.approx(
        400 + np.linalg.norm(np.diff(curve, axis=0), axis=1).sum(), abs=0.3
    )


@pytest.mark.parametrize(("radius_m", "first_east"), [(80, -1), (-80, 1)])
def test_loiter_turns_begin_at_the_nearest_point_and_turn_by_the_radius_sign(radius_m, first_east):
    route = route_of(at(0, 300, Command.LOITER_TURNS, (2.5, 0, radius_m, 0)))
    circle = drawn(route, 2)
    assert circle[[0, -1]] == pytest.approx(np.array([(0, 220), (0, 380)]), abs=0.01)
    assert np.sign(circle[1, 0]) == first_east
    assert route.length_m == pytest.approx(220 + 2.5 * 2 * math.pi * 80, rel=0.002)


def test_endless_circling_is_refused_quickly():
    with pytest.raises(InputError, match="fewer turns"):
        route_of(at(0, 300, Command.LOITER_TURNS, (255, 0, 2500, 0)))


def test_a_delay_holds_where_the_aircraft_is_even_on_the_ground():
    land = at(0, 100, Command.LAND)
    route = route_of(land, do(Command.DELAY, 60), at(0, 0, Command.TAKEOFF), at(0, 250))
    assert [point.hold_s for point in route.waypoints] == [0, 0, 0, 60, 0, 0]
    assert route.length_m == pytest.approx(250)


@pytest.mark.parametrize("mark", [Command.DO_LAND_START, Command.DO_RETURN_PATH_START])
def test_every_leg_after_a_landing_mark_is_in_the_landing_sequence(mark):
    route = route_of(at(0, 100), do(mark), at(0, 200), at(0, 300))
    assert [point.landing_sequence for point in route.waypoints[2:]] == [False, True, True]


@pytest.mark.parametrize(
    ("dialect", "item", "limit_mps"),
    [
        (COPTER, speed_item(-2), 15),
        (COPTER, speed_item(5), 5),
        (PLANE, speed_item(5), 15),  # a least ground speed
        (PLANE, speed_item(5, airspeed=True), 15),  # under AIRSPEED_MIN
        (PLANE, speed_item(12, airspeed=True), 12),
        (PLANE, speed_item(-2, airspeed=True), None),
    ],
)
def test_a_speed_item_counts_only_where_the_firmware_obeys_it(dialect, item, limit_mps):
    route = route_of(speed_item(15, airspeed=True), at(0, 100), item, at(0, 200), dialect=dialect)
    assert route.waypoints[-1].speed_limit_mps == limit_mps


def test_a_speed_item_behind_a_condition_gives_its_leg_the_lower_speed():
    waiting = [do(Command.CONDITION_DISTANCE, 50), speed_item(12)]
    route = route_of(speed_item(4), at(0, 100), *waiting, at(0, 300), at(0, 400))
    found = [(point.speed_limit_mps, point.speed_may_change) for point in route.waypoints[2:]]
    assert found == [(4, False), (4, True), (12, False)]


def test_a_planes_mission_is_written_with_airspeed_items():
    route = route_of(speed_item(15), at(0, 100))
    assert flown_route(flyable_mission(route, fixed_wing=True), PLANE).waypoints[-1].speed_limit_mps == 15
