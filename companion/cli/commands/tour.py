"""`companion tour`: a route through a field of nodes, with its schedule."""

import argparse
from dataclasses import replace
from pathlib import Path

from companion.cli.common.height_advice import (
    BUDGET_SHARE,
    add_height_arguments,
    height_advice,
    print_height_advice,
)
from companion.cli.common.job_options import (
    add_flight_arguments,
    aircraft_option,
    check_exports,
    job_options,
    run_job,
    write_job,
)
from companion.cli.common.options import (
    add_algorithm_argument,
    add_job_arguments,
    keep_out_option,
    nodes_option,
    not_negative,
    positive,
    whole,
    wind_option,
)
from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json
from companion.cli.common.plan_text import print_job
from companion.cli.common.remember import with_remembered_rates
from companion.errors import InputError
from companion.field.tour import ALGORITHMS, DEFAULT_MARGIN_M
from companion.formats.aircraft import read_aircraft
from companion.formats.field import read_field_scenario
from companion.formats.positions import position_option
from companion.model.geo import to_local
from companion.model.node import NodeReport
from companion.model.reach import with_nodes_in_field
from companion.model.route import DEFAULT_HEIGHT_M
from companion.model.scenario import FieldScenario

EXAMPLE = "companion tour examples/field.json --export tour.waypoints --export tour.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, nargs="?", metavar="SCENARIO", help="a field scenario (JSON)")
    add_algorithm_argument(parser, ALGORITHMS)
    parser.add_argument("--seed", type=whole, default=0, metavar="N", help="default 0")
    parser.add_argument(
        "--time-budget", type=positive, default=22.0, metavar="S", help="for the whole command (default 22)"
    )
    parser.add_argument("--effort", type=positive, default=1.0, metavar="X", help="search X times as long")
    parser.add_argument(
        "--margin",
        type=not_negative,
        default=DEFAULT_MARGIN_M,
        metavar="M",
        help="how deep at least to enter the range of a node with data (default %(default)g)",
    )
    group = parser.add_argument_group("place on the map")
    group.add_argument(
        "--origin", "--home", metavar="LAT,LON", help="of x = y = 0; with --nodes, the take-off point"
    )
    group.add_argument("--end", metavar="LAT,LON", help="where to finish, if not at the start")
    group.add_argument("--height", type=positive, metavar="M", help="above the take-off point (default 30)")
    add_height_arguments(parser)
    add_job_arguments(parser)
    add_flight_arguments(parser)


def run(args: argparse.Namespace) -> int:
    field = with_remembered_rates(_field(args), args)
    check_exports(args.export, field.origin is not None, 'give --origin LAT,LON, or "origin" under "field"')
    options = replace(job_options(args), seed=args.seed, margin_m=args.margin, effort=args.effort)
    if args.advise_height:
        options = replace(options, time_budget_s=(1 - BUDGET_SHARE) * options.time_budget_s)
    job = run_job(field, options, args.scenario or args.nodes)
    advice = None
    if args.advise_height:  # with the job's aircraft, which carries the payload
        advice = height_advice(replace(field, aircraft=job.scenario.aircraft), args)
    job, written = write_job(job, args.export, [args.scenario, args.nodes, args.aircraft, *args.keep_out])
    if args.json:
        own = {"algorithm": args.algorithm, "seed": args.seed, "written": list(map(str, written))}
        print_json(job.document() | own | ({"height_advice": advice} if advice else {}))
    else:
        print_job(job, written, lambda: print_height_advice(advice))
    return EXIT_DONE if job.complete else EXIT_PARTLY_DONE


def _field(args: argparse.Namespace) -> FieldScenario:
    """Options take the place of what a scenario file says."""
    origin = None if args.origin is None else position_option(args.origin, "--home")
    if args.scenario:
        field = read_field_scenario(args.scenario, origin, args.height)
        field = replace(field, aircraft=read_aircraft(args.aircraft)) if args.aircraft else field
        reports = nodes_option(args)
    else:
        reports = _nodes_with_the_rest(args)
        height_m = args.height or DEFAULT_HEIGHT_M
        field = FieldScenario(read_aircraft(args.aircraft), (0.0, 0.0), (0.0, 0.0), [], origin, height_m)
    keep_out = keep_out_option(args, field.keep_out)
    if field.origin is None and (args.nodes or args.end or keep_out):
        raise InputError("--nodes, --end and --keep-out are on the map; give --origin LAT,LON too")
    if reports:
        field = with_nodes_in_field(replace(field, nodes=[], reports={}, unreached={}), reports)
    if field.origin and args.end is not None:
        field = replace(field, end_m=to_local(*field.origin, *position_option(args.end, "--end")))
    aircraft = aircraft_option(field.aircraft, args)
    return replace(field, aircraft=aircraft, wind=wind_option(args, field.wind), keep_out=keep_out)


def _nodes_with_the_rest(args: argparse.Namespace) -> list[NodeReport]:
    """Without a scenario, one message names all that is missing."""
    if args.nodes is None:
        raise InputError("give either a SCENARIO, or --nodes FILE with --aircraft FILE and --home LAT,LON")
    needed = {
        "give --aircraft FILE, which `companion aircraft` makes": args.aircraft,
        "give --home LAT,LON, the take-off point": args.origin,
    }
    problems = [cure for cure, value in needed.items() if value is None]
    reports = []
    try:
        reports = nodes_option(args)
    except InputError as error:
        problems.insert(0, str(error))
    if problems:
        raise InputError("\n".join(problems))
    return reports
