"""What `companion plan` predicts against what real ArduPilot flies, in time and in the battery's energy.

Run: python -m benchmarks.prediction [--seeds N] [--only copter|alone|plane] [--keep FOLDER],
with arducopter and arduplane on PATH. Exits 1 if a target is missed.

Each aircraft is fitted to a measuring flight that is none of those judged. With --keep, the flights are kept
in that folder, and one that is there already is not flown again.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.seeded_missions import CASES, seeded_mission
from companion.field.battery import budget
from companion.field.prediction import Style
from companion.formats.aircraft import read_aircraft, write_aircraft
from companion.formats.mission_files import read_mission, write_mission
from companion.model.geo import from_local
from companion.model.mission import dialect_of, flown_route, numbered, speed_item
from companion.model.scenario import Scenario
from hw.mission import Command, Frame, MissionItem
from sitl.aircraft import AircraftSetup, threaded_aircraft
from sitl.ardupilot import find_binary
from sitl.operator import Operator

COLUMNS = ("time_s", "voltage_v", "current_a", "north_mps", "east_mps", "climb_mps", "height_m")
MOTORS_ON_A = 0.5
HOME = MissionItem(0, Command.WAYPOINT, Frame.ABOVE_SEA, lat=47.0, lon=8.0, altitude_m=500.0)


class Row(NamedTuple):
    name: str
    predicted_s: float
    flown_s: float
    predicted_wh: float
    flown_wh: float


def item(
    place: complex, height_m: float = 0.0, command: int = Command.WAYPOINT, *params: float
) -> MissionItem:
    """`place` is east + i·north of home, in metres."""
    lat, lon = from_local(HOME.lat, HOME.lon, place.real, place.imag)
    return MissionItem(0, command, Frame.ABOVE_HOME, (*params, 0.0, 0.0, 0.0, 0.0)[:4], lat, lon, height_m)


def command(module: str, *words: object) -> Any:
    done = subprocess.run([sys.executable, "-m", module, *map(str, words), "--json"], stdout=subprocess.PIPE)
    return json.loads(done.stdout) if done.stdout else sys.exit(done.returncode)


def binary(kind: str) -> Path:
    name = "copter" if kind == "copter" else "plane"
    return find_binary(name) or sys.exit(f"ardu{name} is not on PATH")


def fly_alone(kind: str, mission: Sequence[MissionItem], log: Path) -> np.ndarray:
    """From the motors' start to the ground, with no companion. The log is a CSV as the service writes it."""
    if not log.exists():
        setup = AircraftSetup(
            binary(kind), home=(HOME.lat, HOME.lon, HOME.altitude_m), speedup=300, vtol=kind == "quadplane"
        )
        with threaded_aircraft(setup) as aircraft, Operator(aircraft.operator_url) as operator:
            operator.wait_ready()
            operator.upload(mission)
            operator.start_mission()
            operator.wait_for_item(len(mission) - 1)
            operator.wait_until(
                lambda: operator.track[-1].height_m < 0.2 or not operator.armed, 900, "the landing"
            )
            operator.sleep(2.0)
            track = operator.track
        columns = [*COLUMNS, *(["airspeed_mps"] if kind != "copter" else [])]
        title = (
            f"# uav-companion power log version=1 aircraft={'rotary' if kind == 'copter' else 'fixed-wing'}"
        )
        table = [[getattr(sample, column) for column in columns] for sample in track]
        np.savetxt(log, table, "%.3f", ",", header=f"{title}\n{','.join(columns)}", comments="")
    table = np.loadtxt(log, delimiter=",", skiprows=2)
    start = np.flatnonzero(table[:, 2] > MOTORS_ON_A)[0]
    return table[start:]


def measuring_mission(kind: str) -> list[MissionItem]:
    """Straight legs at each speed, a climb and a descent."""
    if kind == "copter":
        items = [MissionItem(0, Command.TAKEOFF, altitude_m=30.0), item(0j, 30, Command.WAYPOINT, 20)]
        for number, speed_mps in enumerate((3, 6, 9, 11, 13, 14.5)):
            items += [speed_item(speed_mps), item(1j * speed_mps * 24 * (-1) ** number, 30), item(0j, 30)]
        items += [speed_item(8), item(200j, 110), item(0j, 30), MissionItem(0, Command.LAND)]
        return numbered([HOME, *items])
    speeds_mps = (20, 23, 26, 29) if kind == "quadplane" else (13, 16, 19, 22, 25)
    items = [item(700j, 80)]
    for number, speed_mps in enumerate(speeds_mps, 1):
        items += [speed_item(speed_mps, airspeed=True), item(700j + 800j * number, 80)]
    far_m = 700 + 800 * len(speeds_mps)
    items += [speed_item(22, airspeed=True), item(400 + 1j * far_m, 80), item(400 + 1j * (far_m - 1200), 160)]
    return wing_mission(kind, [*items, item(400 + 1j * (far_m - 2600), 80)], 80)


def wing_mission(kind: str, items: Sequence[MissionItem], height_m: float) -> list[MissionItem]:
    """With a take-off to the north, and a landing at home from the north."""
    vtol = kind == "quadplane"
    take_off = MissionItem(
        0, Command.VTOL_TAKEOFF if vtol else Command.TAKEOFF, params=(15, 0, 0, 0), altitude_m=40.0
    )
    approach = [item(900j, height_m), item(500j, 40)]
    return numbered(
        [HOME, take_off, *items, *approach, item(0j, 0, Command.VTOL_LAND if vtol else Command.LAND)]
    )


def at_speed(mission: Sequence[MissionItem], speed_mps: float) -> list[MissionItem]:
    return numbered([*mission[:2], speed_item(speed_mps), *mission[2:]])


def fitted(kind: str, folder: Path) -> Path:
    log = folder / f"measure-{kind}.csv"
    out = folder / f"{kind}.json"
    fly_alone(kind, measuring_mission(kind), log)
    out.unlink(missing_ok=True)
    command("companion.cli", "fit", log, "--altitude-m", HOME.altitude_m, "--out", out)
    return out


def alone_row(name: str, kind: str, mission: Sequence[MissionItem], aircraft_file: Path, folder: Path) -> Row:
    """From lift-off to landing, at the mission's own speeds."""
    aircraft = read_aircraft(aircraft_file)
    route = flown_route(mission, dialect_of(aircraft))
    total = budget(Scenario(aircraft, route.length_m, [], route, mission=mission), None, Style.MISSION_ONLY)
    time_s, volts, amps = fly_alone(kind, mission, folder / f"alone-{name}.csv").T[:3]
    return Row(
        name,
        total.duration_s,
        np.ptp(time_s),
        total.total_j / 3600,
        np.trapezoid(volts * amps, time_s) / 3600,
    )


def served_row(scenario: Path, kind: str, aircraft_file: Path, folder: Path) -> Row:
    """Along the route, with the service and the nodes."""
    kept = folder / f"flown-{scenario.stem}.json"
    if not kept.exists():
        kept.write_text(json.dumps(command("sitl", "fly", scenario, "--ardupilot", binary(kind))))
    flown = json.loads(kept.read_text())
    timed = command("companion.cli", "plan", scenario)["battery"]
    priced = command("companion.cli", "plan", scenario, "--aircraft", aircraft_file)["battery"]
    name = f"{scenario.stem}, {flown['nodes_complete']} of {flown['nodes_total']} nodes"
    return Row(
        name, timed["route_s"], flown["duration_s"], priced["route_wh"], flown["battery_energy_j"] / 3600
    )


def wing_rows(kind: str, folder: Path) -> list[Row]:
    aircraft_file = fitted(kind, folder)
    corners = [item(900j, 70), item(700 + 1300j, 110), item(1300 + 500j, 110), item(600 + 100j, 70)]
    circle = item(500 + 1400j, 70, Command.LOITER_TURNS, 2, 0, 120)
    mission = wing_mission(kind, [speed_item(21, airspeed=True), *corners, circle, item(1500j, 70)], 60)
    aircraft = read_aircraft(aircraft_file)
    cruise_mps = 25.0 if kind == "quadplane" else 22.0  # the simulator's AIRSPEED_CRUISE
    write_aircraft(
        aircraft_file, replace(aircraft, autopilot=replace(aircraft.autopilot, speed_mps=cruise_mps))
    )
    served = folder / f"{kind}-served.json"
    ending = mission[-3:] if kind == "quadplane" else [MissionItem(0, Command.RETURN_TO_LAUNCH)]
    write_mission(served.with_suffix(".waypoints"), numbered([*mission[:2], *corners, *ending]))
    middles = [item(place) for place in (350 + 1100j, 1000 + 900j)]
    nodes = [
        {"id": f"n{k}", "lat": at.lat, "lon": at.lon, "radius_m": 200, "transfer_s": 12}
        for k, at in enumerate(middles)
    ]
    route = {"file": served.with_suffix(".waypoints").name}
    served.write_text(
        json.dumps({"version": 1, "aircraft": aircraft_file.name, "route": route, "nodes": nodes})
    )
    return [
        alone_row(kind, kind, mission, aircraft_file, folder),
        served_row(served, kind, aircraft_file, folder),
    ]


def judged(title: str, rows: Sequence[Row], mean_limit: float) -> bool:
    print(f"\n| {title} | Predicted (s) | Flown (s) | Error | Predicted (Wh) | Battery (Wh) | Error |")
    print("| --- " * 7 + "|")
    errors = np.array(
        [(row.predicted_s / row.flown_s - 1, row.predicted_wh / row.flown_wh - 1) for row in rows]
    )
    for row, (time_error, energy_error) in zip(rows, errors, strict=True):
        print(
            f"| {row.name} | {row.predicted_s:.0f} | {row.flown_s:.0f} | {time_error:+.1%} "
            f"| {row.predicted_wh:.1f} | {row.flown_wh:.1f} | {energy_error:+.1%} |"
        )
    means = np.abs(errors).mean(axis=0)
    worst = np.abs(errors).max(axis=0)
    print(
        f"| Mean; worst | | | {means[0]:.1%}; {worst[0]:.1%} | | | {means[1]:.1%}; {worst[1]:.1%} |",
        flush=True,
    )
    return bool(means.max() <= mean_limit and worst.max() <= 0.06)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, metavar="N", help="seeded missions (default 10)")
    parser.add_argument("--only", choices=("copter", "alone", "plane"))
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    args = parser.parse_args()
    met = True
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        cases = sorted(CASES.glob("mission-*.json"))
        scenarios = [*cases, *(seeded_mission(seed, folder) for seed in range(1, args.seeds + 1))]
        if args.only in (None, "copter"):
            copter = fitted("copter", folder)
            met &= judged(
                "With the service", [served_row(each, "copter", copter, folder) for each in scenarios], 0.03
            )
        if args.only in (None, "alone"):
            copter = fitted("copter", folder)
            missions = {
                each.stem: at_speed(read_mission(each.with_suffix(".waypoints")), 14.0) for each in cases
            }
            met &= judged(
                "Alone",
                [alone_row(name, "copter", items, copter, folder) for name, items in missions.items()],
                0.03,
            )
        if args.only in (None, "plane"):
            met &= judged("On a wing", [*wing_rows("plane", folder), *wing_rows("quadplane", folder)], 0.06)
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
