"""The exported missions, flown by real ArduPilot and judged by the motion that it reports."""

import json
from pathlib import Path

import numpy as np
import pytest

from companion.formats.mission_files import read_mission
from companion.model.geo import to_local
from hw.mission import Command
from sitl.aircraft import AircraftSetup, threaded_aircraft
from sitl.operator import fly_mission

pytestmark = [pytest.mark.ardupilot, pytest.mark.timeout(900)]
EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
ORIGIN = (47.0, 8.0)


def fly(companion, tmp_path, binary, command, scenario, *options):
    """The plan, the mission, and the track as seconds, east + j·north, speed and mission item."""
    file = tmp_path / "mission.waypoints"
    done = companion(command, EXAMPLES / scenario, *options, "--json", "--export", file)
    assert done.returncode == 0, done.stderr
    plan, items = json.loads(done.stdout), read_mission(file)
    home = (items[0].lat, items[0].lon, 0.0)
    # A plane's least airspeed is the airframe's, and need only be no higher than the plan's.
    parameters = {name: value for name, value in plan["parameters"].items() if name != "AIRSPEED_MIN"}
    setup = AircraftSetup(binary, home=home, heading_deg=180, speedup=50, parameters=parameters)
    with threaded_aircraft(setup) as aircraft:
        track = fly_mission(aircraft, items, until_item=len(items) - 1, rate_hz=10)
    rows = [
        (at.time_s, complex(*to_local(*ORIGIN, at.lat, at.lon)), at.speed_mps, at.mission_seq) for at in track
    ]
    return plan, items, [np.array(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize(
    ("words", "radius_m", "rest_mps"),
    [
        (["hover.json"], 1, 0.25),
        (["hover.json", "--choose-points"], 1, 0.25),
        (["field.json"], 2, 0.5),  # from 14 m/s it overshoots by 1.5 m and creeps back; 2 m is WPNAV_RADIUS
    ],
    ids=["given", "chosen", "fast"],
)
def test_arducopter_holds_each_hover_within_a_second(
    companion, tmp_path, arducopter, words, radius_m, rest_mps
):
    plan, _, (times_s, places, speeds_mps, _) = fly(companion, tmp_path, arducopter, "hover", *words)
    errors_s, late_s, drifts_m = [], [], []
    for stop in plan["stops"]:
        away_m = np.abs(places - complex(*stop["point_m"]))
        first, *_, last = np.flatnonzero((away_m < radius_m) & (speeds_mps < rest_mps))
        errors_s.append(times_s[last] - times_s[first] - stop["hover_s"])
        late_s.append(times_s[first] - stop["arrive_s"])
        drifts_m.append(away_m[first:last].max())
    print(f"\n{len(errors_s)} hovers, less the plan's: {min(errors_s):+.2f} to {max(errors_s):+.2f} s")
    print(f"within {max(drifts_m):.2f} m; a leg takes {np.diff(late_s).mean():+.1f} s more than planned")
    assert np.abs(errors_s).max() < 1
    assert max(drifts_m) < radius_m


@pytest.mark.parametrize("options", [(), ("--aircraft", EXAMPLES / "wing.json")], ids=["paper", "wing"])
def test_arduplane_tracks_the_least_energy_path(companion, tmp_path, arduplane, options):
    plan, items, track = fly(companion, tmp_path, arduplane, "offload", "offload.json", *options)
    times_s, places, speeds_mps, seqs = track
    planned_s, path = np.array(plan["times_s"]), np.array(plan["path_m"]) @ [1, 1j]
    first = [item.seq for item in items if item.command == Command.WAYPOINT][3]  # after home and the run-in
    leaving = np.flatnonzero((seqs >= first) & (seqs < first + 10))
    flown = slice(leaving[np.argmin(np.abs(places[leaving] - path[0]))], None)
    since_s, places, speeds_mps = times_s[flown] - times_s[flown][0], places[flown], speeds_mps[flown]
    end = np.argmin(np.abs(places - path[-1]) + 1e6 * (since_s < 0.8 * planned_s[-1]))
    dense = np.interp(np.linspace(0, planned_s[-1], 8000), planned_s, path)
    aside_m = np.array([np.abs(dense - place).min() for place in places[:end]])
    shares = [share_received(plan, node, since_s, places) for node in plan["nodes"]]
    print(f"\noff the path: {np.sqrt(np.mean(aside_m**2)):.1f} m rms, {aside_m.max():.1f} m at most")
    print(f"{since_s[end]:.1f} s for {planned_s[-1]:.1f} s, at {speeds_mps[:end].max():.1f} m/s at most")
    print(f"sent by the clock, {min(shares):.1%} or more of each node's bits arrive")
    assert aside_m.max() < 25
    assert since_s[end] == pytest.approx(planned_s[-1], rel=0.1)
    assert min(shares) > 0.9


def share_received(plan, node, since_s, places):
    """By the paper's rate along the flown track, of what the plan has this node offload."""
    nodes = json.loads((EXAMPLES / "offload.json").read_text())["nodes"]
    site = next(complex(each["x_m"], each["y_m"]) for each in nodes if each["id"] == node["id"])
    rates = 1e6 * np.log2(1 + 1e7 / (100**2 + np.abs(places - site) ** 2))
    spans_s = [(slot["start_s"], slot["end_s"]) for slot in plan["slots"] if slot["node"] == node["id"]]
    bits = sum(np.interp(np.linspace(a, b, 50), since_s, rates).mean() * (b - a) for a, b in spans_s)
    return bits / node["offloaded_bits"]
