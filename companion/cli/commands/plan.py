"""`companion plan`: the speed and radio schedule for a scenario."""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from companion.cli.common.exports import PICTURES, Files, check_paths, write_exports
from companion.cli.common.job_options import job_options, run_job, write_job
from companion.cli.common.options import add_algorithm_argument, positive
from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json
from companion.cli.common.plan_mission import (
    add_mission_arguments,
    print_advice,
    scenario_from,
    speed_advice,
)
from companion.cli.common.plan_text import print_comparison, print_job
from companion.cli.common.remember import with_remembered_rates
from companion.errors import InputError
from companion.model.plan import Plan
from companion.model.scenario import Scenario
from companion.schedule import ALGORITHMS, compare

EXAMPLE = "companion plan examples/line.json --compare --plot plan.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, nargs="?", metavar="SCENARIO", help="a scenario file (JSON)")
    add_algorithm_argument(parser, ALGORITHMS)
    parser.add_argument("--compare", action="store_true", help="also tabulate every algorithm")
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("plan.png"),
        metavar="FILE",
        help="draw the time-distance diagram and the speeds (.png, .svg or .pdf; default %(const)s)",
    )
    parser.add_argument(
        "--time-budget",
        type=positive,
        default=math.inf,
        metavar="S",
        help="end the searches in time for this",
    )
    add_mission_arguments(parser)


def run(args: argparse.Namespace) -> int:
    _check_plot(args)
    options = replace(job_options(args), thin_m=args.thin, thin_height_m=args.thin_height)
    job = run_job(with_remembered_rates(scenario_from(args), args), options, args.scenario or args.aircraft)
    scenario = job.scenario
    advice = None if scenario.nodes else speed_advice(scenario)
    rows = compare(scenario) if args.compare else []
    pictures: Files = {args.plot: _picture(args, scenario, job.plan)} if args.plot else {}
    inputs = [args.scenario, args.route, args.nodes, args.aircraft, *args.keep_out]
    job, written = write_job(job, args.export, inputs)
    write_exports(pictures, inputs)

    def print_details() -> None:
        if rows:
            print_comparison(rows, ramps=bool(scenario.aircraft.max_accel_mps2))
        if advice:
            print_advice(advice)

    if args.json:
        more: dict[str, Any] = {
            "advice": advice,
            "comparison": [row._asdict() for row in rows],
            "plot": args.plot and str(args.plot),
        }
        own = {"algorithm": args.algorithm, "written": list(map(str, written))}
        print_json(job.document() | own | {key: value for key, value in more.items() if value})
    else:
        print_job(job, [*written, *pictures], print_details)
    return EXIT_DONE if job.complete else EXIT_PARTLY_DONE


def _check_plot(args: argparse.Namespace) -> None:
    """Before any long work, and before any file is written."""
    if (path := args.plot) is None:
        return
    check_paths([path], PICTURES)
    if path.resolve() in (other.resolve() for other in args.export):
        raise InputError(f"--plot {path}: --export writes that file too; give one of them another name")


def _picture(args: argparse.Namespace, scenario: Scenario, result: Plan) -> bytes:
    from companion.report.plan_plot import draw_plan  # matplotlib is slow to import, and an extra

    return draw_plan(scenario, result, args.algorithm, args.plot.suffix.lower()[1:])
