"""`companion-sitl fly` on the built-in autopilot."""

import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest
from pymavlink import mavutil

from companion.formats.link_memory import read_rate_tables
from companion.formats.mission_files import write_mission
from companion.model.mission import flyable_mission
from companion.model.route import Route, Waypoint
from hw.mission import Command
from sitl.broker import find_mosquitto

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def demo(fly_command, tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    done = fly_command("--out", out, "--json")
    assert done.returncode == 0, done.stderr
    return done.json, out


def test_the_example_with_corners_is_served_whole(demo, companion, tmp_path):
    result, out = demo
    assert "built-in" in result["autopilot"].lower()
    assert result["nodes_complete"] == result["nodes_total"] == 9
    assert result["ideal_energy_j"] < result["energy_j"] < result["stop_and_hover_energy_j"]
    assert companion("export", "--store", out / "data.sqlite", "--out", tmp_path).returncode == 0
    nodes = [folder for folder in tmp_path.iterdir() if folder.is_dir()]
    assert len(nodes) == 9
    sizes = [path.stat().st_size for folder in nodes for path in folder.rglob("*") if path.is_file()]
    assert sum(sizes) == result["bytes_total"]


def test_the_energy_can_be_worked_out_again_from_the_tlog(demo):
    result, out = demo
    log = mavutil.mavlink_connection(str(out / "flight.tlog"))
    samples, seq = [], 0
    while message := log.recv_match(type=["GLOBAL_POSITION_INT", "MISSION_CURRENT"]):
        if message.get_type() == "MISSION_CURRENT":
            seq = message.seq
        elif seq > 1 and (not samples or message.time_boot_ms / 1e3 <= samples[0][0] + result["duration_s"]):
            samples.append((message.time_boot_ms / 1e3, math.hypot(message.vx, message.vy) / 100))
    log.close()
    steps = [(after - before, v) for (before, _), (after, v) in pairwise(samples)]
    assert max(dt_s for dt_s, _ in steps) <= 0.2
    energy_j = sum(dt_s * (390.95 - 13.196 * v + 0.0391 * v**2 + 0.07 * v**3) for dt_s, v in steps)
    assert energy_j == pytest.approx(result["energy_j"], rel=0.01)


@pytest.mark.skipif(not find_mosquitto(), reason="Mosquitto is not installed")
def test_a_lossy_slow_radio_through_mosquitto_loses_nothing(fly_command, scenario_file):
    path = scenario_file(("a", 80, 120, 6), ("b", 100, 150, 5), ("c", 220, 250, 4))
    done = fly_command(path, "--loss", 0.2, "--rate-share", 0.5, "--delay", 0.05, "--mosquitto", "--json")
    assert (done.returncode, done.json["nodes_complete"]) == (0, 3)


def test_what_one_flight_learnt_is_carried_into_the_next(demo, fly_command, scenario_file, tmp_path):
    done = fly_command(scenario_file(("new", 80, 120, 6)), "--remember", demo[1], "--out", tmp_path / "next")
    assert done.returncode == 0, done.stderr
    assert {"well", "new"} <= read_rate_tables(tmp_path / "next").keys()


def test_a_missed_node_is_named_with_exit_3(fly_command, scenario_file):
    done = fly_command(scenario_file(("well", 100, 140, 30)), "--advisory")
    assert done.returncode == 3
    assert "well: the aircraft left its range before it had finished" in done.stdout
    assert "0 speed commands" in done.stdout


def test_eds_delivers_results_by_their_deadlines(fly_command):
    done = fly_command(EXAMPLES / "jobs.json", "--policy", "eds", "--json")
    assert done.returncode == 0, done.stdout
    assert [job["done_s"] <= job["deadline_s"] for job in done.json["jobs"]] == [True] * 4


def test_a_hover_at_the_end_is_flown_and_counted(fly_command, tmp_path):
    def duration_s(hover_s):
        here, there = Waypoint(47.0, 8.0, 10.0), Waypoint(47.001, 8.0, 10.0)
        items = flyable_mission(Route([here, there, replace(there, hold_s=hover_s)]), Command.LAND)
        write_mission(tmp_path / "m.waypoints", items)
        return fly_command("--mission", tmp_path / "m.waypoints", "--json").json["duration_s"]

    assert duration_s(20.0) - duration_s(0.0) == pytest.approx(20, abs=3)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["missing.json"], "missing.json"),
        (["--ardupilot", "missing-binary"], "missing-binary"),
        (["--loss", "2"], "--loss"),
        (["--speedup", "0"], "speedup"),
        (["--param", "ANGLE_MAX"], "NAME=NUMBER"),
        (["--remember", "no-such-flight"], "no flight is kept there"),
        ([EXAMPLES / "line.json", "--fade", "3"], "--fade-every"),
        (["--real-tcp", "--speedup", "9"], "real time"),
    ],
)
def test_bad_input_gets_one_message(fly_command, words, named):
    done = fly_command(*words)
    assert (done.returncode, done.stdout) == (2, "")
    assert named in done.stderr
    assert "Traceback" not in done.stderr


def test_a_real_flights_folder_is_not_overwritten(fly_command, tmp_path):
    (tmp_path / "data.sqlite").write_bytes(b"precious")
    assert fly_command("--out", tmp_path).returncode == 2
    assert (tmp_path / "data.sqlite").read_bytes() == b"precious"
