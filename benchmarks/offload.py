"""The offloading planner at the paper's setting, beside its baselines, its own method and the bounds.

Times are CPU seconds. Exits 1 if a target is missed.
"""

import argparse
import time
from collections.abc import Sequence
from itertools import pairwise

from companion.field.offload import bounds
from companion.field.offload.check import excesses
from companion.field.offload.planner import OffloadPlan, plan_offload
from companion.field.offload.problem import Objective, OffloadProblem, Task
from companion.field.offload.study import BASELINES, baseline
from companion.model.plan import Unserved

SITES_M = ((-400, -100), (-300, 350), (50, 100), (350, 400), (400, -150))
SETTINGS = ((100.0, 1.0), (150.0, 1.0), (100.0, 2.0))  # on 1 J, most baselines have no solution at all


def measure(mbit: float, budget_j: float, rivals: Sequence[str]) -> bool:
    tasks = (
        Task(f"n{i + 1}", x, y, mbit * 1e6, energy_budget_j=budget_j) for i, (x, y) in enumerate(SITES_M)
    )
    problem = OffloadProblem(tuple(tasks))
    print(f"\n{mbit:g} Mbit, {budget_j:g} J a node")
    thriftiest, energy_met = _race(problem, "energy", rivals)
    quickest, time_met = _race(problem, "time", rivals)
    for name, time_s in (("the paper's", quickest.duration_s), ("proven", bounds.least_time_s(problem))):
        floor_j = bounds.least_energy_j(problem, time_s)
        gap = 100 * (thriftiest.energy_j / floor_j - 1)
        print(f"{name} bound: {time_s:.1f} s, {floor_j:.0f} J; least energy is {gap:.1f} % above", flush=True)
    return energy_met and time_met and abs(_mean_mps(thriftiest) - 30) < 3


def _race(problem: OffloadProblem, objective: Objective, rivals: Sequence[str]) -> tuple[OffloadPlan, bool]:
    """Our plan, and whether it meets its targets."""
    began_s = time.process_time()
    ours = plan_offload(problem, objective)
    met = time.process_time() - began_s < 120 and not ours.unserved
    met &= all(after <= before * (1 + 1e-9) for before, after in pairwise(ours.history))
    _show(objective, "default", ours, began_s)
    for name in rivals:
        began_s = time.process_time()
        if name == "paper":
            plan: OffloadPlan | Unserved = plan_offload(problem, objective, "paper")
        else:
            plan = baseline(problem, name, objective)
            met &= isinstance(plan, Unserved) or ours.history[-1] < plan.history[-1]
        _show(objective, name, plan, began_s)
    return ours, met


def _show(objective: Objective, name: str, plan: OffloadPlan | Unserved, began_s: float) -> None:
    figures = (
        f"no solution ({plan.reason.partition(':')[0]})" if isinstance(plan, Unserved) else _figures(plan)
    )
    print(f"{objective:8}{name:15}{time.process_time() - began_s:4.0f} s CPU  {figures}", flush=True)


def _mean_mps(plan: OffloadPlan) -> float:
    speeds = plan.solution.speeds_mps
    return float((speeds[1:] + speeds[:-1]) @ plan.solution.durations_s / 2 / plan.duration_s)


def _figures(plan: OffloadPlan) -> str:
    speeds = plan.solution.speeds_mps
    worst = max(found.excess for found in excesses(plan.problem, plan.solution))
    return (
        f"{plan.energy_j:.0f} J in {plan.duration_s:.1f} s at {_mean_mps(plan):.1f} m/s "
        f"({speeds.min():.1f} to {speeds.max():.1f}), {len(plan.history) - 1} rounds, "
        f"worst excess {worst:.0e}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.offload", description=__doc__)
    parser.add_argument("--setting", nargs=2, type=float, action="append", metavar=("MBIT", "BUDGET_J"))
    parser.add_argument("--against", nargs="*", choices=(*BASELINES, "paper"), default=BASELINES)
    args = parser.parse_args()
    results = [measure(mbit, budget_j, args.against) for mbit, budget_j in args.setting or SETTINGS]
    raise SystemExit(not all(results))
