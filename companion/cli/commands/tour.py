"""`companion tour`: a route through a field of nodes, with its schedule."""

import argparse
from dataclasses import replace
from pathlib import Path

from companion.cli.common.flight_files import add_export_arguments, check_exports
from companion.cli.common.options import (
    add_algorithm_argument,
    add_job_arguments,
    nodes_option,
    not_negative,
    positive,
    whole,
    wind_option,
    with_battery_options,
)
from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json
from companion.cli.common.plan_text import print_plan
from companion.cli.common.preflight import preflight
from companion.cli.common.progress import Progress
from companion.errors import InputError
from companion.field.expected import expected_flight
from companion.field.tour import ALGORITHMS, DEFAULT_MARGIN_M, on_map, plan_tour, rescheduled
from companion.formats.aircraft import read_aircraft
from companion.formats.field import read_field_scenario
from companion.formats.positions import check_position, parse_pair
from companion.model.geo import to_local
from companion.model.reach import with_nodes_in_field
from companion.model.route import DEFAULT_HEIGHT_M
from companion.model.scenario import FieldScenario

EXAMPLE = "companion tour examples/field.json --export tour.waypoints --export tour.png"
_OUT_OF_TIME = "the search ran out of time, so another run may differ; raise --time-budget"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, nargs="?", metavar="SCENARIO", help="a field scenario (JSON)")
    add_algorithm_argument(parser, ALGORITHMS)
    parser.add_argument("--seed", type=whole, default=0, metavar="N", help="default 0")
    parser.add_argument(
        "--time-budget", type=positive, default=45.0, metavar="S", help="for the search (default 45)"
    )
    parser.add_argument("--effort", type=positive, default=1.0, metavar="X", help="search X times as long")
    parser.add_argument(
        "--margin",
        type=not_negative,
        default=DEFAULT_MARGIN_M,
        metavar="M",
        help="how deep at least to enter the range of a node with data (default %(default)g)",
    )
    group = parser.add_argument_group("place on the map (write --origin=-35.3,149.1 for a southern one)")
    group.add_argument(
        "--origin", "--home", metavar="LAT,LON", help="of x = y = 0; with --nodes, the take-off point"
    )
    group.add_argument("--end", metavar="LAT,LON", help="where to finish, if not at the start")
    group.add_argument("--height", type=positive, metavar="M", help="above the take-off point (default 30)")
    add_job_arguments(parser)
    add_export_arguments(parser)


def run(args: argparse.Namespace) -> int:
    field = _field(args)
    check_exports(args.export, field.origin is not None, 'give --origin LAT,LON, or "origin" under "field"')
    try:
        with Progress(args.time_budget) as progress:
            tour = plan_tour(field, args.algorithm, args.seed, args.margin, args.effort, progress.report)
            line = on_map(field, tour)
            expected = expected_flight(line, tour.plan, args.jerk, progress.advance_speeds)
    except InputError as error:
        raise InputError(f"{args.scenario or args.nodes}: {error}") from None
    least = tour.plan
    if expected.scenario.aircraft != field.aircraft:
        tour = rescheduled(replace(field, aircraft=expected.scenario.aircraft), tour)
    if progress.cut_short:
        tour = replace(tour, plan=replace(tour.plan, warnings=[*tour.plan.warnings, _OUT_OF_TIME]))
    inputs = [args.scenario, args.nodes, args.aircraft]
    only_nodes = all(node.transfer_s for node in field.nodes)
    answers = preflight(args, line, least, inputs, expected, only_nodes)
    if args.json:
        own = {
            "path_m": tour.path_m,
            "length_m": tour.length_m,
            "order": tour.order,
            "least_energy_j": least.energy_j,
            "algorithm": args.algorithm,
        }
        print_json({**tour.plan.document(), **own, "seed": args.seed, **answers.document()})
    else:
        print_plan(tour.plan, len(field.nodes) + len(field.unreached))
        answers.show()
    return EXIT_DONE if answers.can_be_flown and not tour.plan.unserved else EXIT_PARTLY_DONE


def _field(args: argparse.Namespace) -> FieldScenario:
    """Options take the place of what a scenario file says."""
    origin = _position(args.origin, "--origin")
    if args.scenario:
        field = read_field_scenario(args.scenario, origin, args.height)
        field = replace(field, aircraft=read_aircraft(args.aircraft)) if args.aircraft else field
    elif args.nodes and args.aircraft and origin:
        height_m = args.height or DEFAULT_HEIGHT_M
        field = FieldScenario(read_aircraft(args.aircraft), (0.0, 0.0), (0.0, 0.0), [], origin, height_m)
    else:
        raise InputError("give either a SCENARIO, or --nodes FILE with --aircraft FILE and --home LAT,LON")
    if field.origin is None and (args.nodes or args.end):
        raise InputError("--nodes and --end are on the map; give --origin LAT,LON too")
    if reports := nodes_option(args):
        field = with_nodes_in_field(replace(field, nodes=[], reports={}, unreached={}), reports)
    if field.origin and (end := _position(args.end, "--end")):
        field = replace(field, end_m=to_local(*field.origin, *end))
    return replace(
        field, aircraft=with_battery_options(field.aircraft, args), wind=wind_option(args, field.wind)
    )


def _position(text: str | None, option: str) -> tuple[float, float] | None:
    if text is None:
        return None
    position = parse_pair(text, option, "47.3977,8.5456")
    check_position(*position, option)
    return position
