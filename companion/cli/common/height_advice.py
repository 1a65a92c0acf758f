"""`companion tour --advise-height`: the same job at several heights."""

import argparse
from typing import Any

from companion.cli.common.options import positive
from companion.cli.common.output import print_table
from companion.cli.common.progress import ProgressBar
from companion.field.tour.height import DEFAULT_MIN_HEIGHT_M, best_height, compare_heights, heights_to_try
from companion.job.clock import JobClock
from companion.model.scenario import FieldScenario

BUDGET_SHARE = 0.5  # of --time-budget, which the heights take from the tour itself


def add_height_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("choosing the height")
    group.add_argument("--advise-height", action="store_true", help="also compare heights up to 120 m")
    group.add_argument(
        "--min-height",
        type=positive,
        default=DEFAULT_MIN_HEIGHT_M,
        metavar="M",
        help="the lowest that is safe to advise (default %(default)g)",
    )


def height_advice(field: FieldScenario, args: argparse.Namespace) -> dict[str, Any]:
    heights_m = heights_to_try(field, args.min_height)
    with ProgressBar() as bar:
        clock = JobClock(BUDGET_SHARE * args.time_budget, bar.report)
        choices = compare_heights(field, heights_m, args.seed, args.margin, clock.tick)
    best = best_height(choices, args.min_height)
    notes = ["nothing here knows of trees, wires or terrain; set --min-height to clear them"]
    if flat := [node for node in field.nodes if node.id not in field.reports]:
        notes.append(f"{len(flat)} nodes are given by a horizontal radius, which height does not change")
    if clock.cut_short:
        notes.append("the comparison ran out of time, so it is rough; raise --time-budget")
    return {
        "best_m": best and best.height_m,
        "heights": [choice._asdict() for choice in choices],
        "notes": notes,
    }


def print_height_advice(advice: dict[str, Any] | None) -> None:
    if advice is None:
        return
    best = "none was tried" if advice["best_m"] is None else f"{advice['best_m']:g} m"
    print(f"\nBest height: {best}. From lift-off to landing, by a short search at each:")
    rows = [
        (f"{row['height_m']:g}", row["nodes_served"], f"{row['energy_j'] / 3600:.1f}")
        for row in advice["heights"]
    ]
    print_table(["m", "nodes", "Wh"], rows)
    for note in advice["notes"]:
        print(f"Note: {note}")
