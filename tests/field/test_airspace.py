"""Ways round keep-out areas, against closed forms and matplotlib's point-in-polygon test."""

import json
import math
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.path import Path as Outline
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from companion.errors import InputError
from companion.field.airspace import Airspace
from companion.field.detours import crossing_notes, way_round
from companion.formats.keep_out import KeepOutSection, build_keep_out, keep_out_document, read_keep_out
from companion.formats.schema import convert
from companion.model.geo import from_local
from companion.model.keep_out import KeepOut
from companion.model.route import Route, Waypoint

ORIGIN = (-35.36, 149.16)


def at(point):
    return from_local(*ORIGIN, point.real, point.imag)


def polygon(*corners, **options):
    return KeepOut("yard", tuple(map(at, corners)), **options)


def length_m(airspace, start, end):
    return sum(abs(b - a) for a, b in pairwise([start, *airspace.way(start, end), end]))


def test_the_way_round_a_circle_is_within_two_percent_of_tangents_and_an_arc():
    airspace = Airspace([KeepOut("mast", (ORIGIN,), 90.0)], ORIGIN)
    least_m = 2 * math.sqrt(300**2 - 100**2) + 100 * (math.pi - 2 * math.acos(100 / 300))
    assert least_m <= length_m(airspace, -300, 300) <= 1.02 * least_m


def test_a_fence_is_kept_inside_of():
    ell = polygon(0, 400, 400 + 100j, 100 + 100j, 100 + 400j, 400j, inclusion=True)
    assert Airspace([ell], ORIGIN).way(350 + 50j, 50 + 350j) == [pytest.approx(90 + 90j, abs=0.01)]


def test_a_start_beside_an_area_may_leave_but_not_cross_it():
    airspace = Airspace([polygon(0, 100, 100 + 100j, 100j)], ORIGIN)
    assert airspace.way(50 - 2j, 50 - 80j) == []
    assert len(airspace.way(50 - 2j, 50 + 150j)) == 2


def test_there_is_no_way_through_a_wall_across_the_fence():
    areas = [KeepOut("fence", (ORIGIN,), 200.0, True), polygon(-10 - 300j, 10 - 300j, 10 + 300j, -10 + 300j)]
    assert Airspace(areas, ORIGIN).way(-100, 100) is None


@pytest.mark.parametrize("seed", range(6))
def test_ways_among_random_areas_stay_out_and_are_no_longer_than_on_a_grid(seed):
    random = np.random.default_rng(seed)
    outlines = []
    for _ in range(5):
        angles = np.sort(random.uniform(0, math.tau, 7))[:: random.choice([1, -1])]
        outlines.append(
            complex(*random.uniform(-150, 150, 2)) + random.uniform(30, 110, 7) * np.exp(1j * angles)
        )
    airspace = Airspace([polygon(*outline, clearance_m=1.0) for outline in outlines], ORIGIN)

    def inside(points):
        flat = np.column_stack([points.real, points.imag])
        return np.any([Outline(np.column_stack([o.real, o.imag])).contains_points(flat) for o in outlines], 0)

    path = [-300 - 300j, *airspace.way(-300 - 300j, 300 + 300j), 300 + 300j]
    assert not inside(np.concatenate([np.linspace(a, b, 2000) for a, b in pairwise(path)])).any()

    axis = np.linspace(-300, 300, 151)
    grid = (axis[:, None] + 1j * axis).ravel()
    free = ~np.any([inside(grid + 2 * 1j**turn) for turn in np.arange(0, 4, 0.5)], axis=0) & ~inside(grid)
    first = np.concatenate([np.arange(len(grid) - step) for step in (1, 150, 151, 152)])
    second = np.concatenate([np.arange(step, len(grid)) for step in (1, 150, 151, 152)])
    steps_m = np.abs(grid[first] - grid[second])
    usable = free[first] & free[second] & (steps_m < 6)
    graph = coo_matrix((steps_m[usable], (first[usable], second[usable])), (len(grid),) * 2)
    on_grid_m = dijkstra(graph, directed=False, indices=0)[-1]
    found_m = length_m(airspace, path[0], path[-1])
    assert on_grid_m / 1.12 <= found_m <= on_grid_m + 1  # steps in eight directions add up to 8 %
    assert airspace.distances_m(np.array(path[:1]), np.array(path[-1:]))[0, 0] == pytest.approx(found_m)


def test_a_crossing_leg_is_named_and_the_way_round_is_not():
    areas = [polygon(100 - 50j, 200 - 50j, 200 + 50j, 100 + 50j)]
    straight = Route([Waypoint(*at(point)) for point in (-100j, 0, 300)])
    assert crossing_notes(straight, areas) == [
        "the route crosses the keep-out area 'yard' on leg 2 (100 to 400 m)"
    ]
    corners = way_round(areas, at(0), at(300))
    assert crossing_notes(Route([Waypoint(*point) for point in (at(0), *corners, at(300))]), areas) == []
    within = Route([Waypoint(*at(point)) for point in (120, 130)])
    assert crossing_notes(within, areas)


def test_areas_are_read_from_a_plan_kml_and_geojson(write):
    ring = [[47, 8], [47, 8.001], [47.001, 8]]
    fence = {
        "polygons": [{"inclusion": True, "polygon": ring, "version": 1}],
        "circles": [{"inclusion": False, "circle": {"center": [47, 8], "radius": 30.5}}],
    }
    plan = read_keep_out(write("a.plan", {"fileType": "Plan", "geoFence": fence}))
    assert [(area.inclusion, area.radius_m, len(area.points)) for area in plan] == [
        (True, 0, 3),
        (False, 30.5, 1),
    ]
    line = "<LineString><coordinates>8,47 8.001,47 8,47.001 8,47</coordinates></LineString>"
    (kml,) = read_keep_out(write("a.kml", f"<kml><Placemark><name>barn</name>{line}</Placemark></kml>"))
    assert kml.name == "barn"
    assert set(kml.points) == set(plan[0].points)
    point = {"type": "Point", "coordinates": [8, 47]}
    feature = {"type": "Feature", "geometry": point, "properties": {"Radius (ft)": 100}}
    assert read_keep_out(write("a.geojson", feature)) == [KeepOut("area 1", ((47, 8),), 30.48)]
    saved = convert(json.loads(json.dumps(keep_out_document(plan))), list[KeepOutSection], "s")
    assert build_keep_out(saved, write("s.json", "")) == plan


def test_a_file_without_an_area_is_refused(write):
    with pytest.raises(InputError, match="holds no area"):
        read_keep_out(write("a.plan", {"fileType": "Plan", "geoFence": {"circles": [], "polygons": []}}))
