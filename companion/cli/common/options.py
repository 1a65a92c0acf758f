"""Options that the ground commands share."""

import argparse
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from companion.errors import InputError
from companion.formats.columns import parse_choice
from companion.formats.keep_out import read_keep_out
from companion.formats.node_entries import Layout
from companion.formats.nodes import read_nodes
from companion.formats.numbers import LARGEST, parse_number
from companion.formats.positions import parse_pair
from companion.model.aircraft import Aircraft, Wind
from companion.model.keep_out import DEFAULT_CLEARANCE_M, KeepOut
from companion.model.node import NodeReport


def not_negative(text: str) -> float:
    try:
        value = parse_number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if not 0 <= value <= LARGEST:
        raise argparse.ArgumentTypeError(f"{text} is out of range; give a number from 0 to {LARGEST:g}")
    return value


def positive(text: str) -> float:
    if (value := not_negative(text)) == 0:
        raise argparse.ArgumentTypeError("give a number above 0")
    return value


def whole(text: str) -> int:
    if not (value := not_negative(text)).is_integer():
        raise argparse.ArgumentTypeError(f"{text} is not a whole number; write one, with no thousands mark")
    return int(value)


def add_algorithm_argument(
    parser: argparse.ArgumentParser, names: Collection[str], about: str = "one of %(choices)s"
) -> None:
    parser.add_argument(
        "--algorithm", default="default", type=str.lower, choices=names, metavar="NAME", help=about
    )


def add_nodes_file_arguments(group: argparse._ActionsContainer, dest: str = "nodes") -> None:
    group.add_argument(
        "--nodes", dest=dest, type=Path, metavar="FILE", help="CSV, Excel, ODS, GeoJSON, KML, KMZ or GPX"
    )
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="FIELD=HEADER",
        help="which column of the nodes holds a field, as in lat=North or 'bytes=Load*1000'; may be repeated",
    )
    group.add_argument("--sheet", metavar="NAME", help="of a workbook with several lists of nodes")
    group.add_argument("--encoding", metavar="NAME", help="of a CSV whose code page is guessed wrong")


def layout_option(args: argparse.Namespace) -> Layout:
    columns = {}
    for text in args.column:
        name, equals, header = text.partition("=")
        if not equals:
            raise InputError(f"--column: {text!r} has no '='; write it as lat=North")
        columns[name.strip().lower()] = parse_choice(header)
    return Layout(columns, args.sheet, args.encoding)


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("nodes, aircraft and weather")
    add_nodes_file_arguments(group)
    group.add_argument("--radius", type=positive, metavar="M", help="for nodes without radius_m")
    group.add_argument("--bytes", type=whole, metavar="N", help="for nodes without bytes")
    group.add_argument("--rate", type=positive, metavar="BYTES/S", help="for nodes without rate_bytes_per_s")
    group.add_argument(
        "--aircraft", type=Path, metavar="FILE", help="an aircraft file, as `companion fit` writes"
    )
    group.add_argument(
        "--battery-wh", type=positive, metavar="WH", help="in place of the aircraft's battery_wh"
    )
    group.add_argument("--reserve", type=not_negative, metavar="PERCENT", help="of the battery, to land with")
    group.add_argument(
        "--keep-out",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="areas not to fly through: a QGroundControl plan's fence, KML or GeoJSON; may be repeated",
    )
    group.add_argument(
        "--clearance-m",
        type=not_negative,
        metavar="M",
        help=f"how far to stay from such an area (default {DEFAULT_CLEARANCE_M:g})",
    )
    group.add_argument("--wind", metavar="M/S@DEG", help="speed, and where it blows from, as in 5@270")


def nodes_option(args: argparse.Namespace) -> list[NodeReport]:
    """Empty without --nodes."""
    layout = layout_option(args)
    if args.nodes:
        return read_nodes(args.nodes, args.radius, args.bytes, args.rate, layout=layout)
    if (args.radius, args.bytes, args.rate) != (None, None, None) or layout != Layout():
        raise InputError(
            "--column, --sheet, --encoding, --radius, --bytes and --rate go with --nodes; "
            'in a scenario, put their values under "nodes"'
        )
    return []


def keep_out_option(args: argparse.Namespace, listed: Sequence[KeepOut] = ()) -> list[KeepOut]:
    """The `listed` areas of a scenario, and those of --keep-out."""
    areas = [*listed, *(area for path in args.keep_out for area in read_keep_out(path))]
    if args.clearance_m is None:
        return areas
    return [replace(area, clearance_m=args.clearance_m) for area in areas]


def with_battery_options(aircraft: Aircraft, args: argparse.Namespace) -> Aircraft:
    if args.reserve is not None and (args.reserve >= 100 or 0 < args.reserve < 1):
        raise InputError(f"--reserve: {args.reserve:g} is not a usable percentage; write 20 for a fifth")
    reserve = aircraft.reserve_fraction if args.reserve is None else args.reserve / 100
    return replace(aircraft, battery_wh=args.battery_wh or aircraft.battery_wh, reserve_fraction=reserve)


def wind_option(args: argparse.Namespace, otherwise: Wind) -> Wind:
    if args.wind in (None, "0"):
        return otherwise if args.wind is None else Wind()
    speed_mps, from_deg = parse_pair(args.wind, "--wind", "5@270, for 5 m/s from the west")
    if not (0 <= speed_mps <= 100 and abs(from_deg) <= 360):
        raise InputError(f"--wind: {args.wind!r} is out of range; give the speed in m/s first, as in 5@270")
    return Wind(speed_mps, from_deg)
