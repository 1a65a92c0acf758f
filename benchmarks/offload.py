"""The offloading planner at the paper's setting, beside the paper's own method, its baselines and the bounds.

Run: python -m benchmarks.offload [MBIT [BUDGET_J]]. Times are CPU seconds. Exits 1 if a target is missed.
"""

import sys
import time
from itertools import pairwise

from companion.cli.output import print_table
from companion.field.offload import bounds
from companion.field.offload.check import excesses
from companion.field.offload.planner import OffloadPlan, plan_offload
from companion.field.offload.problem import Objective, OffloadProblem, Task
from companion.field.offload.study import BASELINES, baseline

SITES_M = ((-400, -100), (-300, 350), (50, 100), (350, 400), (400, -150))
SETTINGS = ((100.0, 1.0), (150.0, 1.0), (100.0, 2.0))  # on 1 J, most baselines have no solution at all


def measure(mbit: float, budget_j: float = 1.0) -> bool:
    tasks = (
        Task(f"n{i + 1}", x, y, mbit * 1e6, energy_budget_j=budget_j) for i, (x, y) in enumerate(SITES_M)
    )
    problem, rows, met = OffloadProblem(tuple(tasks)), [], True
    ours: dict[Objective, OffloadPlan] = {}
    objectives: tuple[Objective, ...] = ("energy", "time")
    for objective in objectives:
        for method in ("default", "paper", *BASELINES):
            began_s = time.process_time()
            if method in BASELINES:
                plan = baseline(problem, method, objective)
            else:
                plan = plan_offload(problem, objective, "default" if method == "default" else "paper")
            spent_s = time.process_time() - began_s
            if not isinstance(plan, OffloadPlan):
                rows.append([objective, method, "no solution", "", "", "", "", f"{spent_s:.0f}"])
                continue
            if ours.setdefault(objective, plan) is plan:
                never_rises = all(after <= before * (1 + 1e-9) for before, after in pairwise(plan.history))
                met &= never_rises and spent_s < 120 and not plan.unserved
            met &= method not in BASELINES or ours[objective].history[-1] < plan.history[-1]
            rows.append([objective, method, *_figures(plan), f"{spent_s:.0f}"])
    print(f"\n{mbit:g} Mbit, {budget_j:g} J a node")
    print_table(
        ["objective", "method", "energy J", "time s", "speed m/s", "rounds", "worst excess", "CPU s"], rows
    )
    for name, time_s in (("the paper's", ours["time"].duration_s), ("proven", bounds.least_time_s(problem))):
        floor_j = bounds.least_energy_j(problem, time_s)
        gap = 100 * (ours["energy"].energy_j / floor_j - 1)
        print(f"{name} bound: {time_s:.1f} s, {floor_j:.0f} J; least energy is {gap:.1f} % above", flush=True)
    return met


def _figures(plan: OffloadPlan) -> list[object]:
    speeds = plan.solution.speeds_mps
    mean_mps = (speeds[1:] + speeds[:-1]) @ plan.solution.durations_s / 2 / plan.duration_s
    return [
        f"{plan.energy_j:.0f}",
        f"{plan.duration_s:.1f}",
        f"{mean_mps:.1f} ({speeds.min():.1f} to {speeds.max():.1f})",
        len(plan.history) - 1,
        f"{max(found.excess for found in excesses(plan.problem, plan.solution)):.0e}",
    ]


if __name__ == "__main__":
    settings = [tuple(map(float, sys.argv[1:]))] if sys.argv[1:] else SETTINGS
    results = [measure(*setting) for setting in settings]
    raise SystemExit(not all(results))
