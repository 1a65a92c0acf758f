"""`companion hover`: hover points for wireless charging and edge computing."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from tqdm import tqdm

from companion.cli.common.edge_output import Outcome, add_shared_arguments, check_exports, finish
from companion.cli.common.options import add_algorithm_argument
from companion.cli.common.output import print_table
from companion.errors import InputError
from companion.field.hover import export
from companion.field.hover.planner import ALGORITHMS, plan_hover
from companion.field.hover.problem import HoverPlan, HoverProblem
from companion.formats.edge import read_hover_scenario
from companion.formats.edge_results import hover_document, hover_timetable

NEEDS = ("scipy",)
EXAMPLE = "companion hover examples/hover.json --compare --export hover.waypoints --export hover.png"
_MOST_ROWS = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_shared_arguments(parser)
    add_algorithm_argument(
        parser, ALGORITHMS, "; ".join(f"{name}: {what}" for name, what in ALGORITHMS.items())
    )
    parser.add_argument(
        "--charging",
        type=str.lower,
        choices=("radiated", "harvested"),
        help="the charging energy to count: what the battery pays (default), or as the paper does",
    )
    parser.add_argument("--choose-points", action="store_true", help="even if the scenario gives some")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for the random baselines")


def run(args: argparse.Namespace) -> int:
    scenario = read_hover_scenario(args.scenario, args.aircraft)
    check_exports(args.export, scenario)
    problem = replace(scenario.problem, charging=args.charging or scenario.problem.charging)
    problem = replace(problem, points_m=None) if args.choose_points else problem
    others = [name for name in ALGORITHMS if args.compare and name not in (args.algorithm, "exhaustive")]
    plans = {}
    with tqdm([args.algorithm, *others], unit="plan", disable=None, leave=False, delay=0.5) as bar:
        for name in bar:
            try:
                plans[name] = plan_hover(problem, name, args.seed, _reporter(bar, name))
            except InputError as error:
                raise InputError(f"{args.scenario}: {error}") from None
    plan = plans[args.algorithm]
    document = {**hover_document(plan), "algorithm": args.algorithm, "charging": problem.charging}
    if args.compare:
        document["comparison"] = {name: _figures(each) for name, each in plans.items()}
    outcome = Outcome(
        document,
        lambda: _show(problem, plan, document.get("comparison", {})),
        lambda origin: export.mission(problem, plan, origin),
        export.parameters(problem),
        lambda: hover_timetable(plan),
        lambda file_format: _picture(problem, plan, file_format),
        (0.0, problem.aircraft.best_range_speed_mps),
    )
    return finish(args, scenario, outcome, fixed_wing=False)


def _reporter(bar: "tqdm[str]", name: str) -> Callable[[str], None]:
    def report(stage: str) -> None:
        bar.set_description_str(f"{name}: {stage}", refresh=False)
        bar.update(0)

    return report


def _figures(plan: HoverPlan) -> dict[str, float]:
    return {"objective_j": plan.objective_j, "energy_j": plan.energy.battery_j, "hover_s": plan.hover_s}


def _picture(problem: HoverProblem, plan: HoverPlan, file_format: str) -> bytes:
    from companion.report.edge_plots import draw_hover  # matplotlib is slow to import

    return draw_hover(problem, plan, file_format)


def _show(problem: HoverProblem, plan: HoverPlan, comparison: Mapping[str, Any]) -> None:
    energy = plan.energy
    total = len(problem.tasks)
    print(
        f"{total - len(plan.unserved)} of {total} nodes served from {len(plan.stops)} points at "
        f"{problem.height_m:g} m, in {plan.duration_s:.1f} s, of which {plan.hover_s:.1f} s hovering\n"
        f"{energy.battery_j:.0f} J from the battery: {energy.hovering_j:.0f} hovering, {energy.flying_j:.0f} "
        f"flying, {energy.radiated_j:.0f} radiated, {energy.computing_j:.1f} computing\n"
        f"The nodes harvest {energy.harvested_j:.2g} J\n"
    )
    rows = (
        (
            number,
            *(f"{value:.1f}" for value in (*stop.point_m, stop.arrive_s, stop.hover_s)),
            len(stop.services),
        )
        for number, stop in enumerate(plan.stops[:_MOST_ROWS], 1)
    )
    print_table(("stop", "x m", "y m", "arrive s", "hover s", "nodes"), rows)
    if len(plan.stops) > _MOST_ROWS:
        print(f"and {len(plan.stops) - _MOST_ROWS} more; --export FILE.csv writes them all")
    if comparison:
        print()
        print_table(
            ("algorithm", "objective J", "battery J", "hover s"),
            ((name, *(f"{value:.1f}" for value in row.values())) for name, row in comparison.items()),
        )
