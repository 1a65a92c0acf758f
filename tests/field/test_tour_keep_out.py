"""Tours among keep-out areas, judged by matplotlib's point-in-polygon test."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.path import Path as Outline

from companion.errors import InputError
from companion.field.tour import plan_tour
from companion.formats.aircraft import read_aircraft
from companion.formats.routes import read_route
from companion.model.geo import from_local, to_local
from companion.model.keep_out import KeepOut
from companion.model.node import FieldNode
from companion.model.scenario import FieldScenario

ORIGIN = (47.0, 8.0)
WALL = [(-15, 60), (15, 60), (15, 1500), (-15, 1500)]


def area(corners, name="wall"):
    return KeepOut(name, tuple(from_local(*ORIGIN, *corner) for corner in corners))


def field(aircraft, places, *areas, radius_m=30):
    nodes = [FieldNode(f"n{index}", x, y, radius_m, 3.0) for index, (x, y) in enumerate(places)]
    return FieldScenario(read_aircraft(aircraft), (0, -200), (0, -200), nodes, ORIGIN, keep_out=areas)


def enters(tour, corners):
    points = np.concatenate([np.linspace(a, b, 400) for a, b in pairwise(tour.path_m)])
    return Outline(corners).contains_points(points).any()


def test_a_tour_serves_one_side_of_a_wall_and_then_the_other(examples):
    places = [(x, y) for y in (100, 300, 500) for x in (-330, -70, 70, 330)]
    job = field(examples / "quad.json", places, area(WALL))
    assert enters(plan_tour(replace(job, keep_out=()), effort=0.05), WALL)
    tour = plan_tour(job, effort=0.05)
    sides = [places[int(name[1:])][0] > 0 for name in tour.order]
    assert (enters(tour, WALL), list(tour.plan.unserved)) == (False, [])
    assert sum(a != b for a, b in pairwise(sides)) == 1


def test_a_fixed_wing_keeps_its_turns_out_too(examples):
    tour = plan_tour(
        field(examples / "wing.json", [(-250, 500), (250, 500)], area(WALL), radius_m=90), effort=0.05
    )
    assert (enters(tour, WALL), list(tour.plan.unserved)) == (False, [])


def test_a_node_in_an_area_is_served_from_outside_or_named(examples):
    yard = [(100, 100), (400, 100), (400, 400), (100, 400)]
    tour = plan_tour(field(examples / "quad.json", [(110, 250), (250, 250)], area(yard, "yard")), effort=0.05)
    assert not enters(tour, yard)
    assert {slot.node for slot in tour.plan.slots} == {"n0"}
    ((name, reason),) = tour.plan.unserved
    assert name == "n1"
    assert "in the keep-out area 'yard'" in reason


def test_a_take_off_point_in_an_area_is_refused(examples):
    with pytest.raises(InputError, match="take-off point lies inside the keep-out area 'mast'"):
        plan_tour(field(examples / "quad.json", [(500, 0)], KeepOut("mast", (ORIGIN,), 250.0)))


@pytest.mark.parametrize("seed", range(3))
def test_random_fields_are_served_without_entering_an_area(examples, seed):
    random = np.random.default_rng(seed)
    triangles = [random.uniform(0, 600, 2) + random.uniform(-130, 130, (3, 2)) for _ in range(5)]
    job = field(examples / "quad.json", random.uniform(0, 600, (14, 2)), *map(area, triangles), radius_m=45)
    tour = plan_tour(job, effort=0.05)
    assert not any(enters(tour, triangle) for triangle in triangles)
    assert all("keep-out" in miss.reason for miss in tour.plan.unserved)
    assert len(tour.plan.unserved) <= 1


def test_the_commands_keep_sorties_out_and_name_a_leg_that_crosses(examples, run, write, tmp_path):
    ring = [from_local(*ORIGIN, *corner)[::-1] for corner in [*WALL, WALL[0]]]
    wall = write("wall.geojson", {"type": "Polygon", "coordinates": [ring]})
    places = [from_local(*ORIGIN, 200, north_m) for north_m in (300, 500)]
    nodes = write("n.csv", "lat,lon,radius_m,transfer_s\n" + "".join(f"{a},{b},50,150\n" for a, b in places))
    job = ["--nodes", nodes, "--aircraft", examples / "quad.json", "--battery-wh", 60]
    home = "{},{}".format(*from_local(*ORIGIN, -200, 400))
    tour = ["tour", *job, "--home", home, "--effort", 0.05, "--export"]
    code, result = run(*tour, tmp_path / "round.kml", "--keep-out", wall)
    assert (code, len(result["written"]) > 1) == (0, True)
    for name in result["written"]:
        path_m = [to_local(*ORIGIN, point.lat, point.lon) for point in read_route(Path(name)).route.waypoints]
        assert not enters(SimpleNamespace(path_m=path_m), WALL)
        assert Path(name).read_text().count("<Polygon>") == 2  # the ranges

    straight = write("straight.csv", f"lat,lon\n{home}\n{places[0][0]},{places[0][1]}\n")
    code, result = run("plan", "--route", straight, "--aircraft", examples / "quad.json", "--keep-out", wall)
    assert (code, "keep-out area 'area 1' on leg 1" in str(result)) == (3, True)
