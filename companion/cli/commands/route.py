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
_MAX_ROWS = 40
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
                "flown_points": _points([point for point in file.route.waypoints if not point.passing]),
                "flown_length_m": file.route.length_m,
                "notes": list(file.notes),
            }
        )
    else:
        _show(file)
    return EXIT_DONE


def _points(points: Sequence[Waypoint]) -> list[dict[str, Any]]:
    documents = []
    for point in points:
        optional = {
            "item": point.seq,
            "hold_s": point.hold_s or None,
            "speed_limit_mps": point.speed_limit_mps,
        }
        known = {key: value for key, value in optional.items() if value is not None}
        documents.append({"lat": point.lat, "lon": point.lon, "height_m": point.height_m, **known})
    return documents


def _show(file: RouteFile) -> None:
    route = file.route
    along_m = [0.0, *(leg.end_m for leg in route.legs)]
    points = [
        (point, at_m) for point, at_m in zip(route.waypoints, along_m, strict=True) if not point.passing
    ]
    print(f"Format  {file.format}")
    print(f"Listed  {len(file.listed)} points, {file.listed_length_m:,.0f} m")
    if file.mission:
        print(
            f"Flown   {len(points)} points, {route.length_m:,.0f} m, from home and with its jumps and curves"
        )
    rows = [
        (
            _label(number, point),
            f"{point.lat:.7f}",
            f"{point.lon:.7f}",
            f"{point.height_m:g}",
            f"{at_m:,.0f}",
            f"{point.hold_s:g}" if point.hold_s else "",
        )
        for number, (point, at_m) in enumerate(points[:_MAX_ROWS], 1)
    ]
    print()
    print_table(["point", "latitude", "longitude", "height (m)", "along (m)", "wait (s)"], rows)
    if len(points) > _MAX_ROWS:
        print(f"... and {len(points) - _MAX_ROWS} more; --json gives them all")
    for note in file.notes:
        print(printable(f"Note: {note}"))


def _label(number: int, point: Waypoint) -> str:
    if point.seq is None:
        return str(number)
    return f"{point.seq} {_COMMANDS[point.command] if point.seq else 'home'}"
