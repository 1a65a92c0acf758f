"""The two commands and their scenario files, as a user meets them."""

import csv
import json
from pathlib import Path

import pytest

from companion.cli.main import main
from companion.field.offload.problem import Task
from companion.formats.edge import read_hover_scenario, read_offload_scenario
from companion.formats.mission_files import read_mission
from hw.mission import Command

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
NODE = {"id": "a", "x_m": 0, "y_m": -300}


@pytest.fixture
def run(capsys):
    def call(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return call


@pytest.fixture
def scenario(tmp_path):
    def write(command, **changes):
        path = tmp_path / "scenario.json"
        path.write_text(json.dumps(json.loads((EXAMPLES / f"{command}.json").read_text()) | changes))
        return path

    return write


def exports(folder):
    return [word for name in ("m.plan", "t.csv", "p.png") for word in ("--export", folder / name)]


def test_hover_plans_compares_and_exports_the_example(run, tmp_path):
    code, out, _ = run("hover", EXAMPLES / "hover.json", "--compare", "--json", *exports(tmp_path))
    plan = json.loads(out)
    assert code == 0
    assert plan["hover_s"] < plan["comparison"]["single"]["hover_s"]
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert sorted(row["node"] for row in rows) == [f"tag-{number:02}" for number in range(1, 25)]
    assert read_mission(tmp_path / "m.plan")[-1].command == Command.LAND
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_offload_plans_compares_and_exports(run, scenario, tmp_path):
    path = scenario("offload", nodes=[NODE])
    code, out, _ = run(
        "offload", path, "--segments", 10, "--compare", "--pareto", 3, "--json", *exports(tmp_path)
    )
    plan = json.loads(out)
    assert code == 0
    assert (
        plan["lower_bound"]["energy_j"] < plan["energy_j"] < plan["comparison"]["straight-line"]["energy_j"]
    )
    assert plan["comparison"]["no-local"]["reason"].startswith("energy budget")
    assert plan["pareto"][0]["duration_s"] < plan["duration_s"]
    assert plan["nodes"][0]["offloaded_bits"] + plan["nodes"][0]["local_bits"] >= 100e6
    assert {row["action"] for row in csv.DictReader((tmp_path / "t.csv").open())} == {"send", "compute"}
    assert read_mission(tmp_path / "m.plan")[-1].command == Command.RETURN_TO_LAUNCH
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "change", "constraint"),
    [("hover", {"qos_s": 1}, "QoS limit"), ("offload", {"max_cpu_hz": 0}, "energy budget")],
)
def test_an_infeasible_scenario_exits_3_and_still_writes(
    run, scenario, tmp_path, command, change, constraint
):
    code, out, _ = run(command, scenario(command, nodes=[NODE | change]), "--compare", *exports(tmp_path))
    assert code == 3
    assert f"Not served: a: {constraint}" in out
    assert (tmp_path / "m.plan").exists()


def test_a_battery_that_is_too_small_exits_3(run, tmp_path):
    aircraft = json.loads((EXAMPLES / "quad.json").read_text()) | {"battery_wh": 2}
    (tmp_path / "small.json").write_text(json.dumps(aircraft))
    code, out, _ = run("hover", EXAMPLES / "hover.json", "--aircraft", tmp_path / "small.json")
    assert (code, "the battery is too small" in out) == (3, True)


def test_a_plain_field_scenario_gets_the_papers_values():
    found = read_offload_scenario(EXAMPLES / "field.json", EXAMPLES / "wing.json")
    assert found.problem.tasks[0] == Task("soil-01", 137, 582)
    assert found.problem.max_accel_mps2 == pytest.approx(12**2 / 45)
    assert "transfer_s" in found.notes[0]
    assert read_hover_scenario(EXAMPLES / "field.json").problem.points_m is None


def test_nodes_come_from_a_file_and_their_own_values_win(scenario, tmp_path):
    (tmp_path / "nodes.csv").write_text(
        "Name;Lat;Lon;Bytes\na;47,0001;8,0;1000\nb;47,0;8,0001;\nc;47,0;8,0;0\n"
    )
    found = read_hover_scenario(scenario("hover", nodes="nodes.csv", node_defaults={"bits": 160, "qos_s": 7}))
    assert [(task.id, task.bits, task.qos_s) for task in found.problem.tasks] == [
        ("a", 8000, 7),
        ("b", 160, 7),
    ]
    assert found.problem.tasks[0].y_m == pytest.approx(11.1, abs=0.1)


def test_a_nodes_file_may_hold_each_nodes_task(scenario, tmp_path):
    (tmp_path / "nodes.csv").write_text("id,lat,lon,Bits,QoS (s),transfer_s\na,47,8,900,4.5,\nb,47,8,,,13\n")
    found = read_hover_scenario(scenario("hover", nodes={"file": "nodes.csv", "bytes": 10}))
    assert [(task.bits, task.qos_s) for task in found.problem.tasks] == [(900, 4.5), (80, 30)]
    assert "transfer_s" in found.notes[0]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("qos_ms", "500", "call it qos_s"),
        ("transmit_power_dbm", "20", "call it transmit_power_w"),
        ("harvest_efficiency", "80", "line 2: harvest_efficiency"),
        ("bytes", "31.5", "whole number"),
    ],
)
def test_a_bad_task_column_is_refused(run, scenario, tmp_path, column, value, message):
    (tmp_path / "nodes.csv").write_text(f"id,lat,lon,{column}\na,47,8,{value}\n")
    code, _, err = run("hover", scenario("hover", nodes="nodes.csv"))
    assert (code, message in err) == (2, True)


def test_speeds_that_may_not_be_flyable_or_measured_are_warned_of(run, scenario):
    power = {"model": "fixed-wing", "c1": 1, "c2": 100}  # best range at 3.2 m/s
    aircraft = {"power": power, "max_speed_mps": 20, "speed_range_mps": [10, 20]}
    path = scenario("offload", aircraft=aircraft, nodes=[NODE | {"bits": 1}])
    warnings = " ".join(json.loads(run("offload", path, "--segments", 10, "--json")[1])["warnings"])
    assert "no min_speed_mps" in warnings
    assert "ArduPlane flies no slower than 5" in warnings
    assert "measured only from 10 to 20" in warnings


def test_an_id_stays_text_in_timetables_plots_and_the_terminal(run, scenario, tmp_path):
    nodes = [{"id": "=$\\x$\x1b\ud800", "x_m": 0, "y_m": 20}, {"id": "\x1b[2J", "x_m": 900, "y_m": 0}]
    code, out, _ = run("hover", scenario("hover", nodes=nodes), *exports(tmp_path))
    assert (code, "\x1b" in out) == (3, False)
    assert (tmp_path / "t.csv").read_text().splitlines()[1].startswith("'=$")


@pytest.mark.parametrize(
    ("command", "changes", "words", "message"),
    [
        ("hover", {"nodes": []}, [], "has 0 nodes"),
        ("hover", {"nodes": [NODE, NODE]}, [], "stands 2 times"),
        ("hover", {"nodes": [{"id": "a", "x_m": 1}]}, [], "either x_m and y_m"),
        ("hover", {"nodes": [NODE | {"bits": 8, "bytes": 1}]}, [], "both bits and bytes"),
        ("hover", {"nodes": [NODE | {"qos": 3}]}, [], "did you mean 'qos_s'"),
        ("hover", {"nodes": [NODE | {"harvest_efficiency": 80}]}, [], "harvest_efficiency"),
        ("hover", {"nodes": [{"id": "a", "lat": 8, "lon": 47}]}, [], "latitude comes before longitude"),
        ("hover", {"version": 2}, [], "version"),
        ("hover", {}, ["--aircraft", EXAMPLES / "wing.json"], "cannot hover"),
        ("hover", {}, ["--algorithm", "exhaustive"], "at most 6 nodes"),
        ("hover", {}, ["--export", "plan.doc"], "cannot export this kind"),
        ("hover", {"field": {"start_m": [0, 0]}}, [], "no place on the map"),
        ("offload", {}, ["--aircraft", EXAMPLES / "quad.json"], "fixed-wing"),
        ("offload", {}, ["--segments", 3], "give 10 to 2000"),
        ("offload", {}, ["--max-time", 5], "allow more time"),
        ("offload", {"nodes": [NODE | {"id": str(n)} for n in range(41)]}, [], "takes 1 to 40"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_writes_nothing(
    run, scenario, tmp_path, command, changes, words, message
):
    path = scenario(command, **changes)
    code, out, err = run(command, path, *words, *exports(tmp_path))
    assert (code, out, list(tmp_path.iterdir())) == (2, "", [path])
    assert message in err


def test_too_few_segments_for_a_circle_are_refused(run, scenario):
    wing = json.loads((EXAMPLES / "wing.json").read_text()) | {"min_speed_mps": 19, "max_speed_mps": 20}
    path = scenario("offload", aircraft=wing, field={"start_m": [0, 0]}, nodes=[NODE | {"bytes": 0}])
    code, _, err = run("offload", path, "--segments", 10)
    assert (code, "give more segments" in err) == (2, True)


def test_an_old_export_is_replaced_even_if_the_scenarios_own_aircraft_is_gone(run, scenario, tmp_path):
    (tmp_path / "t.csv").touch()
    words = ["--aircraft", EXAMPLES / "quad.json", "--export", tmp_path / "t.csv"]
    assert run("hover", scenario("hover", aircraft="gone.json"), *words)[0] == 0


def test_an_export_never_overwrites_the_nodes_file(run, scenario, tmp_path):
    nodes = tmp_path / "nodes.csv"
    nodes.write_text("id,lat,lon\na,47.0001,8\n")
    code, _, err = run("hover", scenario("hover", nodes="nodes.csv"), "--export", nodes)
    assert (code, nodes.read_text()) == (2, "id,lat,lon\na,47.0001,8\n")
    assert "one of the inputs" in err
