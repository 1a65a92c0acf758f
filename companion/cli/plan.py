"""`companion plan`: the speed and radio schedule for a scenario."""

import argparse
from pathlib import Path

from companion.cli.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json
from companion.cli.plan_mission import (
    add_mission_arguments,
    print_advice,
    scenario_from,
    speed_advice,
    with_reasons,
)
from companion.cli.plan_text import print_plan
from companion.cli.preflight import preflight
from companion.errors import InputError
from companion.schedule import ALGORITHMS, plan

EXAMPLE = "companion plan examples/line.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, nargs="?", metavar="SCENARIO", help="a scenario file (JSON)")
    parser.add_argument(
        "--algorithm",
        default="default",
        type=str.lower,
        choices=ALGORITHMS,
        metavar="NAME",
        help="one of %(choices)s",
    )
    add_mission_arguments(parser)


def run(args: argparse.Namespace) -> int:
    scenario = scenario_from(args)
    try:
        result = with_reasons(plan(scenario, args.algorithm), scenario)
    except InputError as error:
        raise InputError(f"{args.scenario or args.route}: {error}") from None
    answers = preflight(args, scenario, result, [args.scenario, args.route, args.nodes, args.aircraft])
    advice = None if scenario.nodes else speed_advice(scenario)
    if args.json:
        print_json({**result.document(), "algorithm": args.algorithm, **answers.document(), "advice": advice})
    else:
        print_plan(result, len(scenario.nodes))
        answers.show()
        if advice:
            print_advice(advice)
    return EXIT_DONE if answers.can_be_flown and not result.unserved else EXIT_PARTLY_DONE
