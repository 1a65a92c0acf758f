"""Exported missions, flown with no companion and judged by where the aircraft was."""

import pytest

from companion.formats.mission_files import read_mission
from companion.formats.scenario import read_scenario
from tests.field.flying import energy_j, fly, fly_and_land, least_share_served
from tests.sitl.conftest import copter, plane  # noqa: F401


def exported(run, tmp_path, *words):
    code, answer = run(*words, "--export", tmp_path / "m.waypoints", "--export", tmp_path / "s.json")
    assert code == 0
    return answer, read_mission(tmp_path / "m.waypoints"), read_scenario(tmp_path / "s.json")


def test_a_copter_gives_each_node_its_time_for_the_energy_foretold(run, examples, tmp_path, copter):  # noqa: F811
    files = ["--nodes", examples / "orchard-nodes.csv", "--aircraft", examples / "quad.json"]
    answer, items, scenario = exported(run, tmp_path, "plan", "--route", examples / "orchard.kml", *files)
    track = fly_and_land(items, copter)
    assert least_share_served(track, list(scenario.reports.values())) >= 1
    flown_wh = energy_j(track, scenario.aircraft) / 3600
    assert answer["exported"][0]["energy_wh"] == pytest.approx(flown_wh, rel=0.03)
    assert answer["battery"]["energy_wh"] == pytest.approx(flown_wh, rel=0.05)


def test_a_plane_slows_down_before_each_range(run, write, examples, tmp_path, plane):  # noqa: F811
    wing = {
        "power": {"model": "fixed-wing", "c1": 0.006, "c2": 1800},
        "min_speed_mps": 13,
        "max_speed_mps": 26,
    }
    nodes = write("n.csv", "lat,lon,radius,bytes,rate\n47.012,8,150,1800,100\n47.022,8.0005,130,1400,100\n")
    route = write("r.csv", "lat,lon,height\n47,8,60\n47.03,8,60\n")
    words = ["plan", "--route", route, "--nodes", nodes, "--aircraft", write("w.json", wing)]
    _, items, scenario = exported(run, tmp_path, *words)
    assert least_share_served(fly(items, plane, fixed_wing=True), list(scenario.reports.values())) >= 1
