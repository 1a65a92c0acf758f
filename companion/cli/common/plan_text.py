"""A plan, printed for people."""

from collections.abc import Callable, Sequence
from pathlib import Path

from companion.cli.common.output import print_table, printable
from companion.field.sorties import MAX_SORTIES, Split
from companion.job import JobPlan
from companion.model.plan import Plan
from companion.schedule import Compared

_MAX_SLOTS = 40
_INDENT = " " * 10


def print_job(job: JobPlan, written: Sequence[Path], details: Callable[[], None] = lambda: None) -> None:
    """The answer first, then the schedule and any `details`, then what to do about it."""
    plan = job.tour.plan if job.tour else job.plan
    total = job.budget
    print(f"Served    {job.node_count - len(plan.unserved)} of {job.node_count} nodes")
    print(f"Energy    {job.headline}")
    if job.scenario.route:
        parts = {
            "the route": total.route_j,
            "the way home": total.return_j,
            "take-off and landing": total.vertical_j,
        }
        print(
            _INDENT + ", ".join(f"{each_j / 3600:.1f} for {part}" for part, each_j in parts.items() if each_j)
        )
    else:
        print(f"{_INDENT}{plan.energy_j:,.0f} J in {plan.duration_s:,.1f} s")
    print("Battery   " + f"\n{_INDENT}".join(job.verdict))
    top_mps = max(point.speed_mps for point in plan.profile)
    print(f"Route     {plan.profile[-1].position_m:,.0f} m, at up to {top_mps:.1f} m/s")
    _print_schedule(plan)
    details()
    if job.split:
        _print_split(job.split)
    _print_savings(job)
    closing = [
        *(f"Not served: {miss.node}: {miss.reason}" for miss in plan.unserved),
        *(f"Warning: {warning}" for warning in (*plan.warnings, *job.warnings)),
        *(f"Note: {note}" for note in job.notes),
        *(f"Wrote {path}" for path in written),
    ]
    if closing:
        print("", *map(printable, closing), sep="\n")


def _print_schedule(plan: Plan) -> None:
    if plan.slots:
        print()
        rows = [(slot.node, f"{slot.start_s:.1f}", f"{slot.end_s:.1f}") for slot in plan.slots[:_MAX_SLOTS]]
        print_table(["node", "from (s)", "to (s)"], rows)
        if len(plan.slots) > _MAX_SLOTS:
            print(f"... and {len(plan.slots) - _MAX_SLOTS} more slots; --json gives them all")
    for loiter in plan.loiters:
        print(f"Loiter at {loiter.position_m:,.0f} m for {loiter.end_s - loiter.start_s:.0f} s")


def _print_split(parts: Split) -> None:
    rows = [
        (
            number,
            f"{sortie.from_m:,.0f} to {sortie.to_m:,.0f}",
            len(sortie.scenario.nodes),
            f"{sortie.budget.duration_s / 60:.1f}",
            f"{sortie.budget.total_j / 3600:.1f}",
            f"{sortie.budget.share:.0%} (up to {sortie.budget.high_share:.0%})",
        )
        for number, sortie in enumerate(parts.sorties, 1)
    ]
    if rows:
        print()
        print_table(["sortie", "route (m)", "nodes", "min", "Wh", "battery"], rows)
    for number, sortie in enumerate(parts.sorties, 1):
        for miss in sortie.plan.unserved:
            print(printable(f"Not served in sortie {number}: {miss.node}: {miss.reason}"))
    if parts.beyond_m:
        cause = "Out of one battery's reach from home"
        cause = cause if len(rows) < MAX_SORTIES else f"{cause}, or past the limit of {MAX_SORTIES} sorties"
        stretches = ", ".join(f"{from_m:,.0f} to {to_m:,.0f} m" for from_m, to_m in parts.beyond_m)
        nodes = f", with {', '.join(parts.left_out)}" if parts.left_out else ""
        print(printable(f"{cause}: the route from {stretches}{nodes}"))


def _print_savings(job: JobPlan) -> None:
    lines = []
    if job.stop_and_hover_j and job.stop_and_hover_j > job.budget.total_j:
        saved = 1 - job.budget.total_j / job.stop_and_hover_j
        lines.append(f"This plan takes {saved:.0%} less than a hover at each node.")
    lines += [f"It would take {saving.share:.0%} less with {saving.change}." for saving in job.savings]
    if lines:
        print("", *lines, sep="\n")


def print_comparison(rows: Sequence[Compared], *, ramps: bool) -> None:
    ideal_j = next(row.energy_j for row in rows if row.algorithm == "ideal")
    cells = [
        (
            row.algorithm,
            f"{row.energy_j:,.0f}",
            f"{round(100 * (row.energy_j / ideal_j - 1), 2) + 0.0:+.2f} %" if ideal_j else "",
            f"{row.duration_s:,.1f}",
            row.nodes_served,
        )
        for row in rows
        if row.energy_j is not None
    ]
    print()
    print_table(["algorithm", "energy (J)", "over ideal", "duration (s)", "nodes served"], cells)
    for row in rows:
        if row.refusal:
            print(printable(f"Not run: {row.algorithm}: {row.refusal}"))
    if ramps:
        print("Only the default keeps to max_accel_mps2; the others change speed at once.")
