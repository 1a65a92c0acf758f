"""`companion route`: show how a route file is read."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from companion.cli.common.options import positive
from companion.cli.common.output import EXIT_DONE, print_json, print_table, printable
from companion.formats.routes import RouteFile, read_route
from companion.model.route import Waypoint
from hw.mission import Command

EXAMPLE = "companion route examples/orchard.kml"
_MOST_ROWS = 40
_COMMANDS = {int(command): command.name.lower().replace("_", " ") for command in Command}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a mission, KML, KMZ, GPX, GeoJSON or CSV")
    parser.add_argument("--line", metavar="N|NAME", help="which of the file's lines")
    parser.add_argument("--height", type=positive, metavar="M", help="above the take-off point (default 30)")


def run(args: argparse.Namespace) -> int:
    file = read_route(args.file, args.line, args.height)
    if args.json:
        print_json(
            {
                "version": 1,
                "format": file.format,
                "points": _points(file.listed),
                "length_m": file.listed_length_m,
                "flown_points": _points(file.route.waypoints),
                "flown_length_m": file.route.length_m,
                "notes": list(file.notes),
            }
        )
    else:
        _show(file)
    return EXIT_DONE


def _points(points: Sequence[Waypoint]) -> list[dict[str, Any]]:
    return [
        {"lat": p.lat, "lon": p.lon, "height_m": p.height_m, **({} if p.seq is None else {"item": p.seq})}
        for p in points
    ]


def _show(file: RouteFile) -> None:
    route = file.route
    print(f"Format  {file.format}")
    print(f"Listed  {len(file.listed)} points, {file.listed_length_m:,.0f} m")
    if file.mission:
        print(f"Flown   {len(route.waypoints)} points, {route.length_m:,.0f} m, from home and with its jumps")
    along_m = [0.0, *(leg.end_m for leg in route.legs)]
    rows = [
        (_label(number, point), f"{point.lat:.7f}", f"{point.lon:.7f}", f"{point.height_m:g}", f"{at_m:,.0f}")
        for number, (point, at_m) in enumerate(zip(route.waypoints[:_MOST_ROWS], along_m, strict=False), 1)
    ]
    print()
    print_table(["point", "latitude", "longitude", "height (m)", "along (m)"], rows)
    if len(route.waypoints) > _MOST_ROWS:
        print(f"... and {len(route.waypoints) - _MOST_ROWS} more; --json gives them all")
    for note in file.notes:
        print(printable(f"Note: {note}"))


def _label(number: int, point: Waypoint) -> str:
    if point.seq is None:
        return str(number)
    return f"{point.seq} {_COMMANDS[point.command] if point.seq else 'home'}"
