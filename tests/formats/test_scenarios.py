import math

import pytest

from companion.errors import InputError
from companion.formats.aircraft import read_aircraft, write_aircraft
from companion.formats.field import read_field_scenario
from companion.formats.nodes import read_nodes
from companion.formats.scenario import read_scenario
from companion.model.node import NodeReport, Site
from companion.service.config import read_config
from companion.service.setup import expected_nodes

AIRCRAFT = {"power": {"model": "rotary-wing"}, "max_speed_mps": 18}
ALONG = {"id": "a", "start_m": 10, "end_m": 20, "transfer_s": 3}
ON_MAP = {"id": "007", "lat": 47.001, "lon": 8, "radius_m": 50, "bytes": 2000, "rate_bytes_per_s": 100}
REPORT = NodeReport("007", Site(47.001, 8, 50), 2000, 100)
NORTH = {"positions": [[47, 8], {"lat": 47.002, "lon": 8}], "height_m": 40}
POINT = {"type": "Point", "coordinates": [8, 47.001]}
NODE_FILES = {
    "a.csv": "Name;Lat;Lng;Range (m);Bytes\n007;47,001;8,0;50;2000\n",
    "a.geojson": {
        "type": "Feature",
        "id": "007",
        "geometry": POINT,
        "properties": {"Radius": "50", "bytes": 2000},
    },
    "a.kml": '<kml><Placemark><name>007</name><ExtendedData><Data name="radius_m"><value>50</value></Data>'
    '<SchemaData><SimpleData name="bytes">2000</SimpleData></SchemaData></ExtendedData>'
    "<Point><coordinates>8,47.001,0</coordinates></Point></Placemark></kml>",
}


def line(**changes):
    return {"version": 1, "aircraft": AIRCRAFT, "route": {"length_m": 100}, "nodes": [ALONG], **changes}


@pytest.mark.parametrize("name", NODE_FILES)
def test_nodes_read_alike_and_defaults_fill_only_the_blanks(write, name):
    assert read_nodes(write(name, NODE_FILES[name]), 99, 99, 100) == [REPORT]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,lat,lon\na,47,8\n", "'a' has no radius_m.*--radius"),
        ("id,lat,lon,radius\na,47,8,5\na,47,8,5\n", "line 3: the id 'a' stands twice"),
        ("id,lat,lon,radius\na,47,8,-5\n", "radius_m is -5"),
        ("id,lat,lon,radius_rods\na,47,8,5\n", "unit of 'radius_rods'"),
        ("id,lat,lon,radius\na,,8,5\n", "latitude is missing"),
        ("id,lat,lon,radius\na,8E,47N,5\n", "swapped"),
        ("id,lat,lon\n", "no nodes"),
        ("id,lat,lon,radius,bytes,transfer_s\na,47,8,5,1,1\n", "both transfer_s and bytes"),
        ("id,lat,lon,radius\nS\u00fcd,47,8,5\nSu\u0308d,47,8,5\n", "stands twice"),
    ],
)
def test_a_bad_node_is_refused_by_name(write, text, message):
    with pytest.raises(InputError, match=message):
        read_nodes(write("n.csv", text), None, 10, 10)


def test_a_transfer_time_counts_before_a_default_size(write):
    assert read_nodes(write("n.csv", "id,lat,lon,transfer_s\n007,47.001,8,20\n"), 50, 1, 100) == [REPORT]


@pytest.mark.parametrize("name", NODE_FILES)
def test_the_service_preloads_each_kind_of_nodes_file(write, name):
    write("a.json", AIRCRAFT)
    config = 'state_dir = "s"\naircraft = "a.json"\n[autopilot]\nurl = "tcp:127.0.0.1:5760"\n'
    config += f'[nodes]\nallow_without_keys = true\npreload = "{name}"\n'
    write(name, NODE_FILES[name])
    assert expected_nodes(read_config(write("c.toml", config + "rate_bytes_per_s = 100\n"))) == [REPORT]
    with pytest.raises(InputError, match=r"rate_bytes_per_s under \[nodes\]"):
        expected_nodes(read_config(write("c.toml", config)))


def test_a_node_on_the_map_gets_the_chord_that_its_radius_leaves_at_that_height(write):
    scenario = read_scenario(write("s.json", line(route=NORTH, nodes=[ON_MAP])))
    assert scenario.nodes[0].stretches[0] == pytest.approx((111.17 - 30, 111.17 + 30), abs=0.01)
    assert scenario.nodes[0].transfer_s == 20
    assert scenario.reports == {"007": REPORT}


def test_files_are_found_beside_the_scenario(write):
    write("plane.json", AIRCRAFT)
    write("n.csv", NODE_FILES["a.csv"])
    write("m.waypoints", "QGC WPL 110\n0 1 0 16 0 0 0 0 47 8 0 1\n1 0 3 16 0 0 0 0 47.002 8 20 1\n")
    nodes = {"file": "n.csv", "rate_bytes_per_s": 100}
    scenario = read_scenario(
        write("s.json", line(aircraft="plane.json", route={"file": "m.waypoints"}, nodes=nodes))
    )
    assert (len(scenario.mission), scenario.aircraft.max_speed_mps, scenario.reports) == (
        2,
        18,
        {"007": REPORT},
    )


def test_stretches_are_ordered_and_joined(write):
    node = {"id": "a", "stretches": [[50, 60], [0, 10], [5, 20]], "transfer_s": 1}
    assert read_scenario(write("s.json", line(nodes=[node]))).nodes[0].stretches == ((0, 20), (50, 60))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2, "new": 1}, "version 2 is newer"),
        ({"nodes": [ALONG, ALONG]}, "id 'a' stands 2 times"),
        ({"nodes": [{**ALONG, "transfer_s": -1}]}, "transfer_s .node 'a'.*-1"),
        ({"nodes": [{**ALONG, "deadline_s": math.nan}]}, "deadline_s .node 'a'.*nan"),
        ({"nodes": [{**ALONG, "end_m": 5}]}, "'a': end_m is before start_m"),
        ({"nodes": [{**ALONG, "transfer": 5}]}, "did you mean 'transfer_s'"),
        ({"nodes": [{**ALONG, "bytes": 5}]}, "either transfer_s, or bytes"),
        ({"nodes": [{**ALONG, "lat": 5}]}, "give one of"),
        ({"nodes": [ON_MAP]}, "'007' is on the map"),
        ({"route": {**NORTH, "length_m": 5}}, "exactly one"),
        ({"route": {"positions": [[120, 8], [121, 8]]}}, "swapped"),
        ({"aircraft": {**AIRCRAFT, "power": {"model": "quad"}}}, "'quad' is not known.*'rotary-wing'"),
        ({"aircraft": {"power": AIRCRAFT["power"]}}, "aircraft: the key 'max_speed_mps' is missing"),
        ({"aircraft": {**AIRCRAFT, "speed_range_mps": [12, 3]}}, "speed_range_mps runs from high to low"),
        ({"aircraft": "absent.json"}, "absent.json: No such file"),
    ],
)
def test_a_bad_scenario_is_refused_by_name(write, changes, message):
    with pytest.raises(InputError, match=message):
        read_scenario(write("s.json", line(**changes)))


def test_a_transfer_without_end_is_refused_by_name(run, write):
    node = {**ON_MAP, "bytes": 1e15, "rate_bytes_per_s": 1e-300}
    code, error = run("plan", write("s.json", line(route=NORTH, nodes=[node])))
    assert (code, "node '007': transfer_s" in error) == (2, True)


def test_a_field_takes_nodes_from_the_map_and_names_those_it_cannot_reach(write):
    nodes = [ON_MAP, {**ON_MAP, "id": "low", "radius_m": 39}, {**ON_MAP, "id": "far", "lat": 8, "lon": 47}]
    place = {"start_m": [1, 2], "origin": {"lat": 47, "lon": 8}, "height_m": 40}
    field = read_field_scenario(
        write("f.json", {"version": 1, "aircraft": AIRCRAFT, "field": place, "nodes": nodes})
    )
    assert [(n.x_m, n.y_m, n.radius_m) for n in field.nodes] == [pytest.approx((0, 111.17, 30), abs=0.01)]
    assert field.end_m == (1, 2)
    assert "fly lower" in field.unreached["low"]
    assert "swapped" in field.unreached["far"]


@pytest.mark.parametrize("name", ["quad.json", "wing.json"])
def test_an_aircraft_file_reads_back(examples, tmp_path, name):
    write_aircraft(tmp_path / name, read_aircraft(examples / name))
    assert read_aircraft(tmp_path / name) == read_aircraft(examples / name)
