"""`companion plan` for a real job: users' own files in, the answers before a flight, and missions out."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from companion.cli.common.job_options import add_flight_arguments, aircraft_option, check_exports
from companion.cli.common.options import (
    add_job_arguments,
    keep_out_option,
    nodes_option,
    not_negative,
    positive,
    wind_option,
)
from companion.cli.common.output import print_table
from companion.errors import InputError
from companion.field.steady import best_steady_flight, steady_flights
from companion.formats.aircraft import read_aircraft
from companion.formats.keep_out import fence_in
from companion.formats.nodes import check_job_size
from companion.formats.routes import read_route
from companion.formats.scenario import read_scenario
from companion.model.reach import with_nodes_on_route
from companion.model.scenario import Scenario

_ADVISED_SPEEDS = 9


def add_mission_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a route in place of a scenario")
    group.add_argument("--route", type=Path, metavar="FILE", help="a mission, KML, KMZ, GPX, GeoJSON or CSV")
    group.add_argument("--line", metavar="N|NAME", help="which of the file's lines")
    group.add_argument("--height", type=positive, metavar="M", help="above the take-off point (default 30)")
    group = parser.add_argument_group("fewer waypoints")
    group.add_argument(
        "--thin", type=not_negative, metavar="M", help="drop those within this of a straight leg"
    )
    group.add_argument(
        "--thin-height", type=not_negative, default=1.0, metavar="M", help="and this in height (default 1)"
    )
    add_job_arguments(parser)
    add_flight_arguments(parser)


def scenario_from(args: argparse.Namespace) -> Scenario:
    """Options take the place of what a scenario file says."""
    if (args.scenario is None) == (args.route is None):
        raise InputError("give either a SCENARIO, or --route FILE with --aircraft FILE")
    if args.scenario:
        if args.line or args.height:
            raise InputError('--line and --height go with --route; in a scenario, put them under "route"')
        scenario = read_scenario(args.scenario)
        scenario = replace(scenario, aircraft=read_aircraft(args.aircraft)) if args.aircraft else scenario
    elif args.aircraft is None:
        raise InputError(
            "--route needs --aircraft FILE: `companion aircraft` makes one, examples/quad.json is one"
        )
    else:
        file = read_route(args.route, args.line, args.height)
        aircraft = read_aircraft(args.aircraft)
        scenario = Scenario(
            aircraft,
            file.route.length_m,
            [],
            file.route,
            mission=file.mission,
            notes=file.notes,
            keep_out=fence_in(args.route) or (),
        )
    if reports := nodes_option(args):
        if scenario.route is None:
            raise InputError(
                f"{args.scenario}: --nodes needs a route on the map; give it a file or positions"
            )
        check_job_size(len(reports), scenario.route, args.nodes)
        scenario = with_nodes_on_route(replace(scenario, nodes=[], reports={}, unreached={}), reports)
    check_exports(args.export, scenario.route is not None, "give the route as a file or as positions")
    return replace(
        scenario,
        aircraft=aircraft_option(scenario.aircraft, args),
        wind=wind_option(args, scenario.wind),
        keep_out=keep_out_option(args, scenario.keep_out),
    )


def speed_advice(scenario: Scenario) -> dict[str, Any]:
    aircraft = scenario.aircraft
    low_mps = aircraft.min_speed_mps
    high_mps = aircraft.max_speed_mps
    speeds_mps = np.linspace(low_mps, high_mps, _ADVISED_SPEEDS + 1).round(1).clip(low_mps, high_mps).tolist()
    best = best_steady_flight(scenario)
    return {
        "kind": "airspeed" if aircraft.fixed_wing else "ground speed",
        "best": best and best._asdict(),
        "steady": [flight._asdict() for flight in steady_flights(scenario, speeds_mps)],
        "best_range_speed_mps": aircraft.best_range_speed_mps,
        "min_power_speed_mps": aircraft.power.min_power_speed_mps(low_mps, high_mps),
    }


def print_advice(advice: dict[str, Any]) -> None:
    if not advice["best"]:
        return
    print(
        f"\nBest single {advice['kind']}: {advice['best']['speed_mps']:.1f} m/s. "
        "On paper, without ramps, corners or climbs:"
    )
    least_j = advice["best"]["energy_j"] or 1.0
    rows = [
        (
            f"{row['speed_mps']:g}",
            f"{row['duration_s'] / 60:.1f}",
            f"{row['energy_j'] / 3600:.1f}",
            f"{max(row['energy_j'] / least_j - 1, 0):+.0%}",
        )
        for row in advice["steady"]
    ]
    print_table(["m/s", "min", "Wh", "over the best"], rows)
