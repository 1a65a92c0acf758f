"""The line scheduler's speed and memory, beside CVXPY with Clarabel.

Run: python -m benchmarks.schedule. Times are CPU time. Exits 1 if a target is missed.
"""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.line_fields import INSTANT_HEXACOPTER, Columns, scattered
from benchmarks.line_solvers import conic_aligned, conic_nested
from benchmarks.scenarios import HEXACOPTER
from companion.cli.common.output import print_table
from companion.model.node import Node
from companion.model.scenario import Scenario
from companion.schedule import plan, plan_arrays, replan


def field(count: int, seed: int = 0, *, nested: bool = False) -> Columns:
    """A node every 40 m, with 5 s of data: most ranges overlap, and most of the route is flown slowly."""
    return scattered(seed, count, 40.0 * count, 100.0 if nested else 50.0, 5.0, nested=nested)


def least_s(work: Callable[[], object], runs: int) -> float:
    times_s = []
    for _ in range(runs):
        began_s = time.process_time()
        work()
        times_s.append(time.process_time() - began_s)
    return min(times_s)


def against_the_solver() -> bool:
    rows, met = [], True
    for name, solver, target in (("aligned", conic_aligned, 100), ("nested", conic_nested, 20)):
        columns = field(10_000, nested=name == "nested")
        began_s = time.process_time()
        theirs_j = solver(INSTANT_HEXACOPTER, *columns)
        theirs_s = time.process_time() - began_s
        arrays = partial(plan_arrays, INSTANT_HEXACOPTER, *columns)
        for call, work in (("plan_arrays", arrays), ("plan", partial(plan, columns.scenario()))):
            ours_s, gap = least_s(work, 7), work().energy_j / theirs_j - 1
            met &= abs(gap) < 1e-6 and theirs_s >= target * ours_s
            figures = f"{1e3 * ours_s:.1f}", f"{1e3 * theirs_s:.0f}", f"{theirs_s / ours_s:.0f}", f"{gap:.0e}"
            rows.append((name, call, *figures))
    print_table(["10,000 nodes", "call", "ms", "solver ms", "times as fast", "energy gap"], rows)
    return met


def growth() -> bool:
    counts = (1_000, 10_000, 100_000, 1_000_000)
    works = [partial(plan_arrays, INSTANT_HEXACOPTER, *field(count)) for count in counts]
    # Every sample plans a million nodes, and sizes take turns, so that a busy moment falls on all alike.
    repeats = [counts[-1] // count for count in counts]
    samples = [partial(_repeat, work, times) for work, times in zip(works, repeats, strict=True)]
    times_s = np.min([[least_s(sample, 1) for sample in samples] for _ in range(7)], axis=0) / repeats
    peaks = np.array([_peak_bytes(work) for work in works])
    steps = np.array([times_s[1:] / times_s[:-1], peaks[1:] / peaks[:-1]])
    slower, larger = (["", *(f"{step:.1f}" for step in row)] for row in steps)
    rows = zip(counts, (1e3 * times_s).round(1), slower, (peaks / 1e6).round(2), larger, strict=True)
    print_table(["aligned nodes", "ms", "growth", "peak MB", "growth"], rows)
    return bool(steps.max() <= 12)


def _repeat(work: Callable[[], object], times: int) -> None:
    for _ in range(times):
        work()


def _peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def with_acceleration() -> bool:
    rows, met = [], True
    for name, make in (
        ("the paper's 10 km", lambda seed: scattered(seed, 90, 10_000.0, 50.0, 20.0)),
        ("dense", partial(field, 90)),
        ("nested", partial(field, 90, nested=True)),
    ):
        times_s = [least_s(partial(plan, make(seed).scenario(HEXACOPTER)), 1) for seed in range(20)]
        met &= max(times_s) < 0.5
        rows.append((name, f"{1e3 * np.median(times_s):.0f}", f"{1e3 * max(times_s):.0f}"))
    print_table(["90 nodes at 2.5 m/s², 20 fields", "median ms", "worst ms"], rows)
    return met


def leaving_out() -> bool:
    rows, met = [], True
    for name in ("aligned", "nested"):
        times_s, counts = [], []
        for seed in range(6):
            scenario = overbooked(field(100, seed, nested=name == "nested"), priorities=1 + seed % 3)
            began_s = time.process_time()
            counts.append(len(plan(scenario).unserved))
            times_s.append(time.process_time() - began_s)
        met &= max(times_s) < 10
        rows.append((name, f"{np.mean(counts):.0f}", f"{np.median(times_s):.1f}", f"{max(times_s):.1f}"))
    print_table(["100 overbooked nodes at 2.5 m/s², 6 fields", "left out", "median s", "worst s"], rows)
    return met


def overbooked(columns: Columns, priorities: int) -> Scenario:
    """Jobs take 0.3 s. A third of the nodes are due about a fifth sooner than on the cheapest flight."""
    scenario = columns.scenario()
    ends_s = {slot.node: slot.end_s for slot in plan(scenario).slots}
    nodes = [
        replace(node, compute_s=0.3, priority=k // 3 % priorities) for k, node in enumerate(scenario.nodes)
    ]
    nodes[::3] = [replace(node, deadline_s=0.8 * ends_s[node.id] + 10) for node in nodes[::3]]
    return replace(scenario, aircraft=HEXACOPTER, nodes=nodes)


def known_nodes(seed: int, nested: bool, demands: str) -> list[Node]:
    """Jobs take 0.3 s. A third of the nodes have a deadline, which the cheapest flight would miss by 1 %."""
    nodes = list(field(50, seed, nested=nested).scenario().nodes)
    if demands != "data":
        nodes = [replace(node, compute_s=0.3) for node in nodes]
    if demands == "deadlines":
        ends_s = {slot.node: slot.end_s for slot in replan(INSTANT_HEXACOPTER, nodes, 0, 2000, 0).slots}
        nodes[::3] = [replace(node, deadline_s=0.99 * ends_s[node.id] + 1.5) for node in nodes[::3]]
    return nodes


def on_board() -> bool:
    rows, met = [], True
    for demands in ("data", "jobs", "deadlines"):
        for nested in (False, True):
            fields = [known_nodes(seed, nested, demands) for seed in range(300)]
            works = [partial(replan, INSTANT_HEXACOPTER, nodes, 0.0, 2000.0, 0.0) for nodes in fields]
            median_ms, high_ms = 1e3 * np.percentile([least_s(work, 1) for work in works], [50, 99])
            met &= high_ms < 5
            name = f"{'nested' if nested else 'aligned'}, {demands}"
            rows.append((name, f"{median_ms:.1f}", f"{high_ms:.1f}", "yes" if high_ms < 5 else "NO"))
    print_table(["replan of 50 nodes, 300 fields", "median ms", "99th percentile ms", "under 5 ms"], rows)
    return met


def main() -> int:
    results = []
    for part in (on_board, with_acceleration, leaving_out, growth, against_the_solver):
        results.append(part())
        print("" if results[-1] else "A TARGET IS MISSED\n")
    return 0 if all(results) else 1


if __name__ == "__main__":
    raise SystemExit(main())
