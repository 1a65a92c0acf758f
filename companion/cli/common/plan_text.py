"""A plan, printed for people."""

from collections.abc import Sequence

from companion.cli.common.output import print_table, printable
from companion.model.plan import Plan
from companion.schedule import Compared

_MOST_SLOTS = 40


def print_plan(plan: Plan, node_count: int) -> None:
    print(f"Served    {node_count - len(plan.unserved)} of {node_count} nodes")
    print(f"Energy    {plan.energy_j:,.0f} J ({plan.energy_j / 3600:.1f} Wh)")
    print(f"Duration  {plan.duration_s:,.1f} s over {plan.profile[-1].position_m:,.0f} m")
    print(f"Top speed {max(point.speed_mps for point in plan.profile):.1f} m/s")
    if plan.slots:
        print()
        rows = [(slot.node, f"{slot.start_s:.1f}", f"{slot.end_s:.1f}") for slot in plan.slots[:_MOST_SLOTS]]
        print_table(["node", "from (s)", "to (s)"], rows)
        if len(plan.slots) > _MOST_SLOTS:
            print(f"... and {len(plan.slots) - _MOST_SLOTS} more slots; --json gives them all")
    for loiter in plan.loiters:
        print(f"Loiter at {loiter.position_m:,.0f} m for {loiter.end_s - loiter.start_s:.0f} s")
    for miss in plan.unserved:
        print(printable(f"Not served: {miss.node}: {miss.reason}"))
    for warning in plan.warnings:
        print(printable(f"Warning: {warning}"))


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
