"""`companion plan`: the speed and radio schedule for a scenario."""

import argparse
from pathlib import Path

from companion.cli.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json
from companion.cli.plan_text import print_plan
from companion.errors import InputError
from companion.formats.scenario import read_scenario
from companion.schedule import ALGORITHMS, plan

EXAMPLE = "companion plan examples/line.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="a scenario file (JSON)")
    parser.add_argument(
        "--algorithm",
        default="default",
        type=str.lower,
        choices=ALGORITHMS,
        metavar="NAME",
        help="one of %(choices)s",
    )


def run(args: argparse.Namespace) -> int:
    scenario = read_scenario(args.scenario)
    try:
        result = plan(scenario, args.algorithm)
    except InputError as error:
        raise InputError(f"{args.scenario}: {error}") from None
    if args.json:
        print_json({**result.document(), "algorithm": args.algorithm})
    else:
        print_plan(result, len(scenario.nodes))
    return EXIT_PARTLY_DONE if result.unserved else EXIT_DONE
