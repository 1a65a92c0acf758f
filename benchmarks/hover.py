"""The hover planner against exhaustive search, at 1,200 nodes, and against the paper's baselines.

Run: python -m benchmarks.hover. Times are CPU seconds. Exits 1 if a target is missed.
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from companion.cli.common.output import print_table
from companion.field.hover.planner import plan_hover
from companion.field.hover.problem import HoverProblem, Task

EIGHT_POINTS = tuple((x, y) for y in (-25.0, 25.0) for x in (-37.5, -12.5, 12.5, 37.5))
AS_PAPER: dict[str, Any] = {"charging": "harvested", "propulsion_weight": 0.01, "count_flight": False}


def scattered(count: int, seed: int, cycles_per_bit: float = 1000.0) -> HoverProblem:
    """The paper's square. Sizes and work per bit lie within half of their means; limits are 20 to 40 s."""
    draws = np.random.default_rng(seed).uniform(-1, 1, (count, 5)).tolist()
    tasks = (
        Task(f"n{i}", 50 * x, 50 * y, 400e3 * (1 + a / 2), cycles_per_bit * (1 + b / 2), qos_s=30 + 10 * c)
        for i, (x, y, a, b, c) in enumerate(draws)
    )
    return HoverProblem(tuple(tasks), EIGHT_POINTS)


def against_exhaustive() -> bool:
    rows, met = [], True
    for name, work, options in (
        ("battery energy", 1000, {}),
        ("battery energy, heavy tasks", 8000, {}),
        ("the paper's objective", 1000, AS_PAPER),
        ("the paper's objective, heavy tasks", 8000, AS_PAPER),
    ):
        gaps, spent_s = [], np.zeros(2)
        for seed in range(100):
            problem = replace(scattered(5, seed, work), **options)
            (ours_s, ours_j), (all_s, least_j) = (_timed(problem, how) for how in ("default", "exhaustive"))
            gaps.append(100 * (ours_j / least_j - 1))
            spent_s += ours_s, all_s
        met &= max(gaps) <= 1
        rows.append(
            [name, *(f"{gap:.3f}" for gap in (min(gaps), np.mean(gaps), max(gaps))), *spent_s.round(1)]
        )
    print_table(["100 cases of 5 nodes", "least gap %", "mean %", "worst %", "ours s", "exhaustive s"], rows)
    return met


def at_scale() -> bool:
    rows, met = [], True
    given = scattered(1200, 0)
    wide = tuple(replace(task, x_m=20 * task.x_m, y_m=20 * task.y_m) for task in given.tasks)
    for name, problem in (
        ("8 given points", given),
        ("chosen points", replace(given, points_m=None)),
        ("chosen points, 2 km square", HoverProblem(wide)),
    ):
        (ours_s, ours_j), (single_s, single_j) = (_timed(problem, how) for how in ("default", "single"))
        met &= ours_s < 2
        rows.append(
            [name, f"{ours_s:.2f}", f"{ours_j / 1e3:.1f}", f"{single_s:.2f}", f"{single_j / 1e3:.1f}"]
        )
    print_table(["1,200 nodes", "ours s", "kJ", "single workflow s", "kJ"], rows)
    return met


def savings() -> None:
    methods, rows = ("default", "unscheduled", "paper"), []
    for work in (250, 1000, 2000, 4000, 8000):
        problems = [replace(scattered(200, seed, work), count_flight=False) for seed in range(10)]
        hover_s = {
            how: sum(plan_hover(each, how).hover_s for each in problems) for how in ("single", *methods)
        }
        rows.append([work, *(f"{100 * (1 - hover_s[how] / hover_s['single']):.1f}" for how in methods)])
    print("Hover time saved against a single workflow, in %, over 10 fields of 200 nodes")
    print_table(["cycles per bit", *methods], rows)


def _timed(problem: HoverProblem, algorithm: str) -> tuple[float, float]:
    began_s = time.process_time()
    plan = plan_hover(problem, algorithm)
    return time.process_time() - began_s, plan.objective_j


if __name__ == "__main__":
    results = [at_scale(), against_exhaustive()]
    savings()
    raise SystemExit(not all(results))
