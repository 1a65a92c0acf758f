import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from companion.errors import InputError
from companion.model import geo
from companion.model.mission import flown_route, flyable_mission, numbered, speed_item
from companion.model.mission_notes import mission_notes
from companion.model.node import Site
from companion.model.reach import why_unreached
from companion.model.route import Route, Waypoint
from hw.mission import Command, Frame, MissionItem

HOME = MissionItem(0, Command.WAYPOINT, Frame.ABOVE_SEA, lat=47, lon=8, altitude_m=500)
TAKEOFF = MissionItem(0, Command.TAKEOFF, altitude_m=20)


def at(north_m, command=Command.WAYPOINT, frame=Frame.ABOVE_HOME, altitude_m=20):
    return MissionItem(0, command, frame, (0, 0, 0, 0), *geo.from_local(47, 8, 0, north_m), altitude_m)


def do(command, first=0, second=0):
    return MissionItem(0, command, params=(first, second, 0, 0))


def test_distances_match_published_lengths_of_a_degree():
    assert geo.distance_and_course(0, 0, 0, 1) == pytest.approx((111_319.49, 90), abs=0.01)
    assert geo.distance_and_course(0, 0, 90, 0)[0] == pytest.approx(10_001_965.73, abs=0.01)


@given(
    st.floats(-70, 70), st.sampled_from([-179.999, 0, 8, 179.999]), st.floats(-700, 700), st.floats(-700, 700)
)
def test_local_metres_go_to_the_map_and_back_even_across_the_date_line(lat, lon, east_m, north_m):
    place = geo.from_local(lat, lon, east_m, north_m)
    assert geo.to_local(lat, lon, *place) == pytest.approx((east_m, north_m), abs=1e-6)
    assert geo.nearby_offset_m(lat, lon, *place) == pytest.approx((east_m, north_m), abs=0.25)


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_stretches_are_where_sampled_points_are_in_range(seed):
    random = np.random.default_rng(seed)
    points = random.uniform((0, 0, 10), (200, 200, 60), (5, 3))
    route = Route([Waypoint(*geo.from_local(47, 8, x, y), z) for x, y, z in points])
    site = Site(*geo.from_local(47, 8, 100, 100), 80, 5)
    stretches = route.stretches(site)
    for at_m in np.linspace(0, route.length_m, 100):
        point = route.point_at(at_m)
        away_m = math.hypot(
            geo.distance_and_course(point.lat, point.lon, site.lat, site.lon)[0], point.height_m - 5
        )
        assert any(a - 1e-6 <= at_m <= b + 1e-6 for a, b in stretches) == (away_m <= 80)


def test_a_route_that_goes_nowhere_is_in_range_of_a_node_below_it():
    route = Route([Waypoint(47, 8, 0), Waypoint(47, 8, 20)])
    assert route.stretches(Site(47, 8, 30)) == ((0, 0),)


@pytest.mark.parametrize(
    ("items", "length_m", "note"),
    [
        ([at(100), do(Command.RETURN_TO_LAUNCH)], 200, "return-to-launch"),
        ([at(100), do(Command.RETURN_TO_LAUNCH), at(900)], 200, "never reached"),
        ([at(100), at(200), do(Command.DO_JUMP, 2, 2)], 600, "jumps are followed"),
        ([at(100), at(200), do(Command.DO_JUMP, 2, -1)], 400, "endless"),
        ([do(Command.JUMP_TAG, 7), at(100), at(200), do(Command.DO_JUMP_TAG, 7, 1)], 400, "jumps"),
        ([at(100), MissionItem(0, Command.WAYPOINT, altitude_m=50), at(150)], 150, "0, 0"),
        ([at(100, frame=Frame.ABOVE_TERRAIN)], 100, "terrain"),
        ([at(100, Command.LAND), at(300)], 100, "never reached"),
        ([at(100, Command.LAND), TAKEOFF, at(300)], 300, "0, 0"),
    ],
)
def test_a_mission_has_one_meaning_and_says_so(items, length_m, note):
    mission = numbered([HOME, TAKEOFF, *items])
    assert flown_route(mission).length_m == pytest.approx(length_m)
    assert note in " ".join(mission_notes(mission, flown_route(mission)))


def test_heights_count_from_home_and_speed_items_limit_the_legs_after_them():
    items = [
        HOME,
        at(100, frame=Frame.ABOVE_SEA, altitude_m=540),
        speed_item(4),
        at(200, altitude_m=0),
        speed_item(-2),
        at(300),
    ]
    points = flown_route(numbered(items)).waypoints[1:]
    assert [(point.height_m, point.speed_limit_mps) for point in points] == [(40, None), (40, 4), (20, None)]


def test_a_mission_without_a_home_starts_at_its_first_position():
    assert flown_route(numbered([MissionItem(0, 16), at(100), at(250)])).length_m == pytest.approx(150)


@pytest.mark.parametrize("items", [[], [HOME], [HOME, at(1), at(2), do(Command.DO_JUMP, 1, 30_000)]])
def test_a_mission_without_a_route_or_without_an_end_is_refused(items):
    with pytest.raises(InputError):
        flown_route(numbered(items))


def test_a_flyable_mission_flies_its_route():
    points = [
        Waypoint(47, 8, 25),
        Waypoint(47.001, 8, 25, hold_s=3),
        Waypoint(47.001, 8.001, 40, speed_limit_mps=5),
    ]
    items = flyable_mission(Route(points), Command.LAND)
    assert [item.command for item in items] == [16, 22, 16, 178, 16, 21]
    flown = [
        (p.lat, p.lon, p.height_m, p.hold_s, p.speed_limit_mps) for p in flown_route(items).waypoints[1:4]
    ]
    assert flown == [(p.lat, p.lon, p.height_m, p.hold_s, p.speed_limit_mps) for p in points]


@pytest.mark.parametrize(
    ("site", "reason"),
    [
        (Site(8, 47.001, 50), "swapped"),
        (Site(47.001, 8, 20), "30 m above"),
        (Site(47.001, 8.002, 50), "no nearer than 155 m"),
    ],
)
def test_a_node_out_of_reach_gets_its_cause(site, reason):
    assert reason in why_unreached(Route([Waypoint(47, 8, 30), Waypoint(47.002, 8, 30)]), site)
