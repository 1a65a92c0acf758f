"""`companion plan`: the speed and radio schedule for a scenario."""

import argparse
from pathlib import Path
from typing import Any

from companion.cli.common.exports import PICTURES, check_paths, write_exports
from companion.cli.common.options import add_algorithm_argument
from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json, printable
from companion.cli.common.plan_mission import (
    add_mission_arguments,
    print_advice,
    scenario_from,
    speed_advice,
    with_reasons,
)
from companion.cli.common.plan_text import print_comparison, print_plan
from companion.cli.common.preflight import preflight
from companion.errors import InputError
from companion.model.plan import Plan
from companion.model.scenario import Scenario
from companion.schedule import ALGORITHMS, compare, plan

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
    add_mission_arguments(parser)


def run(args: argparse.Namespace) -> int:
    _check_plot(args)
    scenario = scenario_from(args)
    try:
        result = with_reasons(plan(scenario, args.algorithm), scenario)
    except InputError as error:
        raise InputError(f"{args.scenario or args.aircraft}: {error}") from None
    more: dict[str, Any] = {} if scenario.nodes else {"advice": speed_advice(scenario)}
    rows = compare(scenario) if args.compare else []
    pictures = {args.plot: _picture(args, scenario, result)} if args.plot else {}
    inputs = [args.scenario, args.route, args.nodes, args.aircraft]
    answers = preflight(args, scenario, result, inputs)
    write_exports(dict(pictures), inputs)
    if args.json:
        more |= {"comparison": [row._asdict() for row in rows]} if rows else {}
        more |= {"plot": str(args.plot)} if args.plot else {}
        print_json({**result.document(), "algorithm": args.algorithm, **answers.document(), **more})
    else:
        print_plan(result, len({node.id for node in scenario.nodes} | scenario.unreached.keys()))
        if rows:
            print_comparison(rows, ramps=bool(scenario.aircraft.max_accel_mps2))
        if "advice" in more:
            print_advice(more["advice"])
        answers.show()
        if args.plot:
            print(printable(f"Wrote {args.plot}"))
    return EXIT_DONE if answers.can_be_flown and not result.unserved else EXIT_PARTLY_DONE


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
