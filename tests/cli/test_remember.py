"""`plan` and `tour` read the rates that the service measured."""

import time

import pytest

from companion.formats.link_memory import RememberedNode, write_link_memory

TABLE = ((30, 1e4), (45, 6e3), (60, 2e3), (80, 0))
AIRCRAFT = {
    "power": {"model": "polynomial", "coefficients": [390.95, -13.196, 0.0391, 0.07]},
    "max_speed_mps": 18,
}
PLACES = {
    "plan": {"route": {"positions": [[47, 8], [47.004, 8]]}},
    "tour": {"field": {"start_m": [0, 0], "origin": {"lat": 47, "lon": 8}}},
}
NODE = {"id": "a", "lat": 47.002, "lon": 8.0002, "bytes": 2e5}
CLAIM = {"radius_m": 120, "rate_bytes_per_s": 5e4}


def scenario(write, command, *nodes):
    return write("s.json", {"version": 1, "aircraft": AIRCRAFT, "nodes": list(nodes), **PLACES[command]})


def remembered(folder, lat=47.002, age_days=0):
    utc_s = time.time() - age_days * 86400
    node = RememberedNode(lat, 8.0002, 0, 120, 5e4, 1000, utc_s, TABLE, utc_s)
    write_link_memory(folder / "links.json", {"a": node})
    return folder


@pytest.mark.parametrize("command", PLACES)
def test_a_measured_table_is_planned_like_a_given_one(run, write, tmp_path, command):
    _, given = run(command, scenario(write, command, NODE | CLAIM | {"rate_by_distance": TABLE}))
    path = scenario(write, command, NODE | CLAIM)
    _, claimed = run(command, path)
    for place in (remembered(tmp_path), tmp_path / "links.json"):
        code, learnt = run(command, path, "--remember", place)
        assert code == 0
        assert learnt["energy_j"] == pytest.approx(given["energy_j"])
        assert learnt["energy_j"] > 1.2 * claimed["energy_j"]


@pytest.mark.parametrize(
    ("memory", "count", "finding"),
    [({"lat": 47.003}, 0, "from their present place"), ({"age_days": 200}, 1, "over 90 days ago")],
)
def test_what_is_left_out_or_doubtful_is_said(run, write, tmp_path, memory, count, finding):
    path = scenario(write, "plan", NODE | CLAIM, NODE | CLAIM | {"id": "b"})
    _, document = run("plan", path, "--remember", remembered(tmp_path, **memory))
    used, unknown, doubt = document["file_notes"]
    assert f"for {count} of 2 nodes" in used
    assert unknown.endswith("planned as given: b")
    assert finding in doubt


def test_a_folder_without_the_file_is_refused_and_no_export_replaces_it(run, write, tmp_path):
    path = scenario(write, "plan", NODE | CLAIM)
    code, message = run("plan", path, "--remember", tmp_path)
    assert (code, "links.json" in message) == (2, True)
    links = remembered(tmp_path) / "links.json"
    before = links.read_bytes()
    assert run("plan", path, "--remember", tmp_path, "--export", links)[0] == 2
    assert links.read_bytes() == before
