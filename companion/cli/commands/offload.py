"""`companion offload`: a fixed wing's trajectory, offloading slots and CPU frequencies."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from companion.cli.common.edge_output import Outcome, add_shared_arguments, check_exports, finish
from companion.cli.common.options import add_algorithm_argument, positive
from companion.cli.common.output import print_table, printable
from companion.errors import InputError
from companion.field.offload import bounds, export
from companion.field.offload.budget import TimeBudget
from companion.field.offload.problem import OffloadProblem
from companion.formats.edge import MAX_SEGMENTS, MIN_SEGMENTS, read_offload_scenario
from companion.formats.edge_results import offload_document, offload_timetable

if TYPE_CHECKING:
    from companion.field.offload.descent import Progress
    from companion.field.offload.planner import OffloadPlan

NEEDS = ("cvxpy", "clarabel")
EXAMPLE = "companion offload examples/offload.json --export offload.waypoints --export offload.png"
_MOST_POINTS = 50
_BUDGET_A_PLAN_S = 60.0
_PLANS_COMPARED = 4  # the other objective, and the three baselines
_OUT_OF_TIME = (
    "the search ran out of time, so this is its best so far; raise --time-budget, or give fewer --segments"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_shared_arguments(parser)
    parser.add_argument(
        "--objective", type=str.lower, choices=("energy", "time"), default="energy", help="default energy"
    )
    add_algorithm_argument(
        parser,
        ("default", "paper"),
        "default; or paper: from the straight line, with velocities and durations strictly in turn",
    )
    parser.add_argument(
        "--segments", type=int, metavar="N", help="of the path (default 200); fewer are quicker"
    )
    parser.add_argument("--max-time", type=positive, metavar="S", help="finish within this time")
    parser.add_argument("--pareto", type=int, metavar="N", help="also N points between least time and energy")
    parser.add_argument(
        "--time-budget",
        type=positive,
        metavar="S",
        help=f"for the whole command (default {_BUDGET_A_PLAN_S:g} for each plan that it makes)",
    )


def run(args: argparse.Namespace) -> int:
    plan_count = 1 + (_PLANS_COMPARED if args.compare else 0) + (args.pareto or 0)
    budget = TimeBudget(args.time_budget or _BUDGET_A_PLAN_S * plan_count)
    for name, low, high in (("segments", MIN_SEGMENTS, MAX_SEGMENTS), ("pareto", 2, _MOST_POINTS)):
        if (value := getattr(args, name)) is not None and not low <= value <= high:
            raise InputError(f"--{name}: {value} is out of range; give {low} to {high}")
    scenario = read_offload_scenario(args.scenario, args.aircraft, args.segments)
    check_exports(args.export, scenario)
    problem = replace(scenario.problem, max_time_s=args.max_time or scenario.problem.max_time_s)
    with tqdm(bar_format="{desc} [{n} subproblems, {elapsed}]", disable=None, leave=False) as bar:
        try:
            plan, front, document = _study(problem, args, bar, budget)
        except InputError as error:
            raise InputError(f"{args.scenario}: {error}") from None
    outcome = Outcome(
        document,
        lambda: _show(plan, document),
        lambda origin: export.mission(plan.problem, plan.solution, origin),
        export.parameters(plan.solution),
        lambda: offload_timetable(plan),
        lambda file_format: _picture(plan, front, file_format),
        (float(plan.solution.speeds_mps.min()), float(plan.solution.speeds_mps.max())),
        [*export.warnings(plan.solution), *([_OUT_OF_TIME] if budget.cut_short else [])],
    )
    return finish(args, scenario, outcome, fixed_wing=True)


def _study(
    problem: OffloadProblem, args: argparse.Namespace, bar: tqdm[Any], budget: TimeBudget
) -> tuple[OffloadPlan, list[OffloadPlan], dict[str, Any]]:
    """The plan, the Pareto front if it was asked for, and the document of both."""
    from companion.field.offload.planner import OffloadPlan, plan_offload  # these need the extra
    from companion.field.offload.study import BASELINES, baseline, pareto_front

    plan = plan_offload(
        problem, args.objective, args.algorithm, _reporter(bar, f"least {args.objective}"), budget
    )
    problem = plan.problem
    front = []
    least_s = bounds.least_time_s(problem)
    floors = {"duration_s": least_s, "energy_j": bounds.least_energy_j(problem, least_s)}
    document = {**offload_document(plan), "algorithm": args.algorithm}
    document["lower_bound"] = floors
    if args.compare or args.pareto:
        other: Any = "time" if args.objective == "energy" else "energy"
        twin = plan_offload(problem, other, args.algorithm, _reporter(bar, f"least {other}"), budget)
        plans = {args.objective: plan, other: twin}
        floors["paper_energy_j"] = bounds.least_energy_j(problem, min(plan.duration_s, twin.duration_s))
        if args.pareto and not twin.unserved:
            front = pareto_front(
                plans["energy"], plans["time"], args.pareto, _reporter(bar, "Pareto front"), budget
            )
            document["pareto"] = [_figures(each) for each in front]
        if args.compare:
            document["comparison"] = {f"least-{name}": _figures(each) for name, each in plans.items()}
            for name in BASELINES:
                found = baseline(problem, name, args.objective, _reporter(bar, name), budget)
                document["comparison"][name] = (
                    _figures(found) if isinstance(found, OffloadPlan) else found._asdict()
                )
    return plan, front, document


def _reporter(bar: tqdm[Any], name: str) -> Progress:
    def report(goal: str, value: float) -> None:
        figure = {
            "energy": f"{value:.0f} J",
            "time": f"{value:.1f} s",
            "bits": f"{value:.0%} of the tasks fit",
        }
        bar.set_description_str(f"{name}: {figure[goal]}", refresh=False)
        bar.update()

    return report


def _figures(plan: OffloadPlan) -> dict[str, float]:
    return {"energy_j": plan.energy_j, "duration_s": plan.duration_s}


def _picture(plan: OffloadPlan, front: Sequence[OffloadPlan], file_format: str) -> bytes:
    from companion.report.edge_plots import draw_offload  # matplotlib is slow to import

    return draw_offload(plan, front, file_format)


def _show(plan: OffloadPlan, document: dict[str, Any]) -> None:
    speeds_mps = plan.solution.speeds_mps
    floors = document["lower_bound"]
    served = len(plan.problem.tasks)
    print(
        f"{served} of {served + len(plan.unserved)} tasks done in {plan.duration_s:.1f} s on "
        f"{plan.energy_j:.0f} J ({document['computing_j']:.0f} J of it computing), "
        f"at {speeds_mps.min():.1f} to {speeds_mps.max():.1f} m/s\n"
        f"No plan takes less than {floors['duration_s']:.1f} s or {floors['energy_j']:.0f} J"
    )
    if "paper_energy_j" in floors:
        print(f"The paper's bound, from the quickest plan found, is {floors['paper_energy_j']:.0f} J")
    print()
    print_table(
        ("node", "sent Mbit", "local Mbit", "radio s", "node J"),
        (
            (
                node["id"],
                *(f"{node[key] / 1e6:.2f}" for key in ("offloaded_bits", "local_bits")),
                f"{sum(node['offload_s']):.2f}",
                f"{node['energy_j']:.3f}",
            )
            for node in document["nodes"]
        ),
    )
    rows = [*document.get("comparison", {}).items(), *(("pareto", row) for row in document.get("pareto", ()))]
    if rows:
        print()
        solved = ((name, row) for name, row in rows if "reason" not in row)
        print_table(
            ("plan", "energy J", "time s"),
            ((name, f"{row['energy_j']:.0f}", f"{row['duration_s']:.1f}") for name, row in solved),
        )
    for name, row in rows:
        if "reason" in row:
            print(printable(f"{name} has no solution: {row['node']}: {row['reason']}"))
