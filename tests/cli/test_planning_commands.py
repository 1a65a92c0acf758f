import json

import numpy as np
import pytest

from companion.cli.main import main
from companion.formats.mission_files import read_mission
from companion.formats.nodes import read_nodes
from companion.formats.routes import read_route
from companion.formats.scenario import read_scenario
from companion.model.mission import flown_route
from hw.mission import Command

CURVE = [390.95, -13.196, 0.0391, 0.07]
INSTANT = {"power": {"model": "polynomial", "coefficients": CURVE}, "max_speed_mps": 18}
ONE_NODE = "id,lat,lon,radius,bytes,rate\na,47.001,8,50,2000,100\n"
MISSION = """QGC WPL 110
0 1 0 16 0 0 0 0 47 8 500 1
1 0 3 22 0 0 0 0 0 0 30 1
2 0 3 178 1 9 -1 0 0 0 0 1
3 0 3 16 0 0 0 0 47.002 8 30 1
4 0 2 206 25 0 1 0 0 0 0 1
5 0 3 16 4 0 0 0 47.002 8.002 30 1
6 0 2 177 3 1 0 0 0 0 0 1
7 0 2 20 0 0 0 0 0 0 0 1
"""


@pytest.fixture
def orchard(examples):
    return [
        "plan",
        "--route",
        examples / "orchard.kml",
        "--nodes",
        examples / "orchard-nodes.csv",
        "--aircraft",
        examples / "quad.json",
    ]


@pytest.fixture
def north(write):
    return [
        "plan",
        "--route",
        write("r.csv", "lat,lon\n47,8\n47.009,8\n"),
        "--aircraft",
        write("a.json", INSTANT),
    ]


def test_without_nodes_it_estimates_energy_and_advises_a_speed(run, north):
    code, answer = run(*north, "--battery-wh", 100)
    battery = answer["battery"]
    ideal_wh = np.polyval(CURVE[::-1], 13.99) * 1000.54 / 13.99 / 3600
    assert code == 0
    assert answer["energy_j"] / 3600 == pytest.approx(ideal_wh, rel=1e-4)
    # From rest to rest an S-curve takes one ramp longer: 14 / 2.5 + 2.5 / 1 s. It returns at 10 m/s.
    assert battery["route_s"] == pytest.approx(1000.54 / 13.99 + 8.1, abs=1.5)
    assert battery["return_wh"] == pytest.approx(
        (np.polyval(CURVE[::-1], 10) * 100 + 391 * 11.5) / 3600, rel=0.02
    )
    assert battery["takeoff_landing_wh"] == pytest.approx(391 * (12 + 20 / 1.5 + 20 + 6.6) / 3600, rel=0.02)
    assert answer["battery"]["fits"] is True
    assert answer["advice"]["best"]["speed_mps"] == pytest.approx(13.99, abs=0.05)


def test_a_headwind_costs_more_than_a_tailwind_and_calls_for_less_ground_speed(run, north):
    head, tail = (run(*north, "--wind", wind)[1] for wind in ("5@0", "5@180"))
    assert head["energy_j"] > 1.5 * tail["energy_j"]
    assert head["battery"]["return_wh"] < 0.9 * tail["battery"]["return_wh"]
    assert head["advice"]["best"]["speed_mps"] < 12 < tail["advice"]["best"]["speed_mps"]


def test_missed_nodes_are_named_with_their_cause(run, north, write):
    code, answer = run(
        *north, "--nodes", write("n.csv", ONE_NODE + "b,8,47.002,50,1,1\nc,47.003,8.01,50,1,1\n")
    )
    reasons = {miss["node"]: miss["reason"] for miss in answer["unserved"]}
    assert (code, list(reasons)) == (3, ["b", "c"])
    assert "swapped" in reasons["b"]


def test_a_job_too_large_is_split_into_sorties_that_fit_and_carry_all_the_data(
    run, orchard, examples, tmp_path
):
    code, answer = run(*orchard, "--battery-wh", 32, "--export", tmp_path / "s.json")
    sorties = answer["sorties"]
    assert (code, answer["battery"]["fits"]) == (0, False)
    assert len(sorties) > 1
    assert all(sortie["energy_wh"] <= 0.8 * 32 for sortie in sorties)
    assert [s["from_m"] for s in sorties] == [0, *(s["to_m"] for s in sorties[:-1])]
    left = {report.id: report.bytes_waiting for report in read_nodes(examples / "orchard-nodes.csv")}
    for number in range(1, len(sorties) + 1):
        assert run("plan", tmp_path / f"s-{number}.json")[0] == 0
        for report in read_scenario(tmp_path / f"s-{number}.json").reports.values():
            left[report.id] -= report.bytes_waiting
    assert max(map(abs, left.values())) <= 2


def test_what_no_battery_reaches_is_named(run, north, write):
    code, answer = run(
        *north, "--battery-wh", 15, "--nodes", write("n.csv", ONE_NODE + "far,47.0085,8,50,1,1\n")
    )
    assert (code, answer["out_of_reach"]["nodes"]) == (3, ["far"])


def test_sorties_of_a_tour_pass_over_a_node_out_of_reach_and_serve_the_rest(run, write):
    places = {"before": (300, -300), "far": (4000, 0), "after": (300, 300)}
    nodes = [{"id": k, "x_m": x, "y_m": y, "radius_m": 30, "transfer_s": 20} for k, (x, y) in places.items()]
    path = write("f.json", {"version": 1, "aircraft": INSTANT, "field": {"start_m": [0, 0]}, "nodes": nodes})
    code, answer = run("tour", path, "--battery-wh", 30, "--effort", 0.2)
    assert (code, answer["out_of_reach"]["nodes"]) == (3, ["far"])
    assert sorted(sortie["nodes"] for sortie in answer["sorties"]) == [["after"], ["before"]]
    assert all(sortie["length_m"] < 1000 for sortie in answer["sorties"])


def test_a_battery_too_small_for_the_take_off_gives_no_sortie(run, north, tmp_path):
    code, answer = run(*north, "--battery-wh", 1, "--export", tmp_path / "o.plan")
    assert (code, answer["sorties"], answer["written"]) == (3, [], [])
    assert "nothing is exported" in answer["notes"][-1]
    assert answer["out_of_reach"]["stretches_m"] == [pytest.approx([0, 1000.54], abs=0.01)]


def test_too_many_nodes_for_so_many_legs_are_refused(run, write):
    route = write("r.csv", "lat,lon\n" + "".join(f"{47 + k / 1e5},8\n" for k in range(2002)))
    nodes = write("n.csv", "lat,lon,radius,transfer_s\n" + "47,8,50,1\n" * 10_000)
    code, error = run("plan", "--route", route, "--nodes", nodes, "--aircraft", write("a.json", INSTANT))
    assert code == 2
    assert "10000 nodes times 2001 legs" in error


def test_every_export_reads_back_as_the_same_route(run, north, write, tmp_path):
    nodes = write("n.csv", ONE_NODE.replace("\na,", "\n<a>&$x^$,"))
    names = ["o.waypoints", "o.plan", "o.kml", "o.geojson", "o.png"]
    options = [word for name in names for word in ("--export", tmp_path / name)]
    assert run(*north, "--nodes", nodes, "--ending", "land", *options)[0] == 0
    assert [read_route(tmp_path / name).route.length_m for name in names[:4]] == pytest.approx(
        [1000.54] * 4, abs=0.01
    )
    assert read_nodes(tmp_path / "o.kml") == read_nodes(tmp_path / "o.geojson") == read_nodes(nodes)
    assert (tmp_path / "o.png").read_bytes().startswith(b"\x89PNG")


def test_an_exported_mission_keeps_its_other_items_its_holds_and_its_speed_limit(
    run, write, examples, tmp_path
):
    source, nodes = write("m.waypoints", MISSION), write("n.csv", ONE_NODE)
    run(
        "plan",
        "--route",
        source,
        "--nodes",
        nodes,
        "--aircraft",
        examples / "quad.json",
        "--export",
        tmp_path / "o.plan",
    )
    items = read_mission(tmp_path / "o.plan")
    commands = [item.command for item in items]
    assert (commands[1], commands.count(206), commands[-1]) == (Command.TAKEOFF, 2, Command.RETURN_TO_LAUNCH)
    assert max(item.params[1] for item in items if item.command == Command.DO_CHANGE_SPEED) == 9
    assert sum(item.params[0] == 4 and item.lon == 8.002 for item in items) == 2
    assert flown_route(items).length_m == pytest.approx(flown_route(read_mission(source)).length_m, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--export", "o.doc"], "cannot export this kind"),
        (["--export", "absent/o.kml"], "folder that exists"),
        (["--export", "a.json"], "one of the inputs"),
        (["--wind", "270@5"], "speed in m/s first"),
        (["--wind", "20@5"], "as strong as the aircraft"),
        (["--reserve", "0.2"], "write 20"),
        (["--radius", "50"], "go with --nodes"),
    ],
)
def test_a_bad_option_writes_nothing(run, north, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    code, error = run(*north, "--export", "good.kml", *options)
    assert code == 2
    assert message in error
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.json", "r.csv"]


def test_a_size_with_a_thousands_mark_is_not_taken_for_a_fraction(run, north, capsys):
    with pytest.raises(SystemExit):
        run(*north, "--bytes", "1.500")
    assert "no thousands mark" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("plan", "a.json"),
        ("plan", "r.geojson"),
        ("plan", "n.geojson"),
        ("tour", "a.json"),
        ("tour", "n.geojson"),
    ],
)
def test_an_export_never_replaces_a_file_that_the_scenario_names(run, write, tmp_path, command, name):
    write("a.json", INSTANT)
    write("r.geojson", {"type": "LineString", "coordinates": [[8, 47], [8, 47.002]]})
    write("n.geojson", {"type": "Point", "coordinates": [8, 47.001]})
    nodes = {"file": "n.geojson", "radius_m": 50, "bytes": 1, "rate_bytes_per_s": 1}
    field = {"start_m": [0, 0], "origin": {"lat": 47, "lon": 8}}
    place = {"route": {"file": "r.geojson"}} if command == "plan" else {"field": field}
    path = write("s.json", {"version": 1, "aircraft": "a.json", "nodes": nodes, **place})
    before = (tmp_path / name).read_text()
    code, error = run(command, path, "--export", tmp_path / name)
    assert (code, (tmp_path / name).read_text()) == (2, before)
    assert "one of the inputs" in error


@pytest.mark.parametrize("command", ["plan", "tour"])
def test_an_exported_map_gives_the_reason_for_a_missed_node(run, write, examples, tmp_path, command):
    place = ["--home", "47,8"]
    if command == "plan":
        place = ["--route", write("r.csv", "lat,lon\n47,8\n47.003,8\n")]
    nodes, out = write("n.csv", ONE_NODE + "low,47.002,8,20,1,1\n"), tmp_path / "o.geojson"
    run(command, *place, "--nodes", nodes, "--aircraft", examples / "quad.json", "--export", out)
    assert "fly lower" in json.loads(out.read_text())["features"][-1]["properties"]["unserved"]


def test_a_tour_from_a_nodes_file_exports_a_scenario_that_plans_to_the_same_energy(run, examples, tmp_path):
    files = ["--nodes", examples / "orchard-nodes.csv", "--aircraft", examples / "quad.json"]
    code, tour = run("tour", *files, "--home", "47,8", "--effort", 0.2, "--export", tmp_path / "t.json")
    assert (code, tour["path_m"][0], len(tour["order"])) == (0, [0, 0], 8)
    assert run("plan", tmp_path / "t.json")[1]["energy_j"] == pytest.approx(tour["least_energy_j"], rel=0.005)
    assert tour["battery"]["route_wh"] == pytest.approx(tour["energy_j"] / 3600, rel=0.005)
    assert tour["energy_j"] > 1.03 * tour["least_energy_j"]


def test_a_higher_jerk_lowers_the_batterys_answer_but_not_the_schedule(run, examples):
    words = ["plan", "--route", examples / "orchard.kml", "--aircraft", examples / "quad.json"]
    gentle, brisk = (run(*words, "--jerk", jerk)[1] for jerk in (1, 10))
    assert gentle["energy_j"] == brisk["energy_j"]
    assert gentle["battery"]["route_wh"] > brisk["battery"]["route_wh"] > 0.999 * brisk["energy_j"] / 3600


def test_a_tour_without_an_origin_cannot_become_a_mission(run, write, tmp_path):
    path = write("f.json", {"version": 1, "aircraft": INSTANT, "field": {"start_m": [0, 0]}})
    code, error = run("tour", path, "--export", tmp_path / "t.plan")
    assert code == 2
    assert "--origin" in error


def test_a_spent_time_budget_is_reported(run, examples):
    code, tour = run("tour", examples / "field.json", "--time-budget", 1e-6)
    assert code == 0
    assert "--time-budget" in tour["warnings"][0]


def test_people_get_the_battery_answer_in_words(orchard, examples, capsys):
    assert main(list(map(str, orchard))) == main(["route", str(examples / "orchard.kml")]) == 0
    printed = capsys.readouterr().out
    assert "of 130 Wh: fits with a reserve of 20%" in printed
    assert "6 points, 2,100 m" in printed
