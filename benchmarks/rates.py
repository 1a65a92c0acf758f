"""Planning with rates by distance: speed and energy beside CVXPY with Clarabel.

Run: python -m benchmarks.rates. Times are CPU time. Exits 1 if a target is missed.
"""

from dataclasses import replace
from functools import partial

from benchmarks.line_fields import INSTANT_HEXACOPTER
from benchmarks.rate_solvers import cell_rates, conic, falling_links
from benchmarks.scenarios import HEXACOPTER
from benchmarks.schedule import least_s
from companion.cli.common.output import print_table
from companion.schedule import plan

NODES = 100
CELLS_M = (0.25, 1.0, 2.0)  # of the solver's grid: the finest is the reference
TARGET_CELL_M = 1.0
TARGET_TIMES = 20
TARGET_GAP = 0.002


def against_the_solver() -> bool:
    """The solver's time leaves out working out its cells' rates; ours is the whole of `plan`."""
    rows = []
    met = True
    for name, spacing_m in (("apart", 150.0), ("overlapping", 50.0)):
        scenario = falling_links(INSTANT_HEXACOPTER, 0, NODES, spacing_m)
        ours_j = plan(scenario).energy_j
        ours_s = least_s(partial(plan, scenario), 7)
        for cell_m in CELLS_M:
            energies_j = []
            solve = partial(conic, scenario, cell_rates(scenario, cell_m))
            theirs_s = least_s(lambda: energies_j.append(solve()), 1)  # noqa: B023  called at once
            gap = ours_j / energies_j[0] - 1
            met &= abs(gap) < TARGET_GAP and (cell_m > TARGET_CELL_M or theirs_s >= TARGET_TIMES * ours_s)
            times = f"{1e3 * ours_s:.0f}", f"{1e3 * theirs_s:.0f}", f"{theirs_s / ours_s:.0f}"
            rows.append((name, cell_m, *times, f"{gap:.3%}"))
    print_table([f"{NODES} nodes", "solver's cell m", "ms", "solver ms", "times as fast", "energy gap"], rows)
    return met


def with_limits() -> None:
    ramped = falling_links(HEXACOPTER, 0, NODES)
    unhurried = plan(ramped)
    done_s = {slot.node: slot.end_s for slot in unhurried.slots}
    pressed = [replace(node, deadline_s=done_s[node.id] - 3, compute_s=1.0) for node in ramped.nodes[5::5]]
    nodes = {node.id: node for node in (*ramped.nodes, *pressed)}
    rows = []
    for name, scenario in (
        ("an acceleration limit", ramped),
        ("and a job and a pressing deadline for every fifth", replace(ramped, nodes=list(nodes.values()))),
    ):
        rows.append((name, f"{least_s(partial(plan, scenario), 1):.1f}", len(plan(scenario).unserved)))
    print_table([f"{NODES} nodes with", "s", "left out"], rows)


if __name__ == "__main__":
    is_met = against_the_solver()
    with_limits()
    raise SystemExit(0 if is_met else 1)
