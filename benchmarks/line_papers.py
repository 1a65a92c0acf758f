"""The experiments of Looking before Crossing (Fig. 7) and Offspeeding (Figs. 9 to 11), run again.

Run: python -m benchmarks.line_papers [--out FOLDER] [--instances N]. It prints a table and draws a plot
for each figure.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from benchmarks.line_fields import equal_ranges, scattered, shared_route
from companion.cli.common.output import print_table
from companion.model.power import Floats
from companion.model.scenario import Scenario
from companion.schedule import plan


class Experiment(NamedTuple):
    figure: str
    varied: str
    values: Sequence[float]
    make: Callable[[int, float], Scenario]  # from a seed and a value
    algorithms: Sequence[str]  # the first is the paper's optimum
    instances: int


def _ten_km(seed: int, count: float = 90, range_m: float = 50, transfer_s: float = 20) -> Scenario:
    return scattered(seed, int(count), 10_000.0, range_m, transfer_s).scenario()


_CROSSING = ("lbc", "lbc-online", "stop-and-hover")
_OFFSPEEDING = ("offspeeding", "default", "eds", "alg", "lds")
_COUNTS = (50, 100, 200, 400, 600, 800, 1000)
EXPERIMENTS = (
    Experiment("7a", "nodes", (30, 60, 90, 120, 150), _ten_km, _CROSSING, 100),
    Experiment("7b", "mean range (m)", (30, 50, 70, 90), lambda k, b: _ten_km(k, range_m=b), _CROSSING, 100),
    Experiment(
        "7c", "mean transfer (s)", (5, 10, 20, 30), lambda k, t: _ten_km(k, transfer_s=t), _CROSSING, 100
    ),
    Experiment("9", "nodes", _COUNTS, lambda k, m: equal_ranges(k, int(m)), _OFFSPEEDING, 2),
    Experiment("10", "nodes on 3 km", _COUNTS, lambda k, m: shared_route(k, int(m)), _OFFSPEEDING, 2),
    Experiment(
        "11",
        "compute time (s)",
        (0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4),
        lambda k, c: shared_route(k, 500, 5.0, c),
        _OFFSPEEDING,
        2,
    ),
)


def measure(experiment: Experiment, instances: int) -> tuple[Floats, Floats]:
    """Joules, and the share of the nodes missed. Axes: value, seed, algorithm."""
    results = []
    runs = [(seed, value) for value in experiment.values for seed in range(instances)]
    for seed, value in tqdm(runs, f"Fig. {experiment.figure}", leave=False, disable=None):
        scenario = experiment.make(seed, value)
        plans = [plan(scenario, algorithm) for algorithm in experiment.algorithms]
        results.append([(each.energy_j, len(each.unserved) / len(scenario.nodes)) for each in plans])
    table = np.reshape(results, (len(experiment.values), instances, -1, 2))
    return table[..., 0], table[..., 1]


def show(experiment: Experiment, energy_j: Floats, missed: Floats) -> None:
    mean_j, (optimum, *others) = energy_j.mean(axis=1), experiment.algorithms
    over = 100 * (mean_j[:, 1:] / mean_j[:, :1] - 1)
    worst = 100 * (energy_j[..., 1:] / energy_j[..., :1] - 1).max(axis=(0, 1))
    rows = [
        [value, f"{joules[0] / 1e3:.2f}", *(f"{share:+.3f}" for share in shares)]
        for value, joules, shares in zip(experiment.values, mean_j, over, strict=True)
    ]
    rows.append(["worst instance", "", *(f"{share:+.3f}" for share in worst)])
    rows.append(["% of nodes missed", *(f"{100 * share:.1f}" for share in missed.mean(axis=(0, 1)))])
    print(f"\nFig. {experiment.figure}, {energy_j.shape[1]} instances a point")
    print_table([experiment.varied, f"{optimum} (kJ)", *(f"{name} (%)" for name in others)], rows)


def draw(experiment: Experiment, energy_j: Floats, path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    absolute, relative = figure.subplots(1, 2)
    mean_j = energy_j.mean(axis=1)
    for name, joules, marker in zip(experiment.algorithms, mean_j.T, "osx^v", strict=False):
        absolute.plot(experiment.values, joules / 1e3, marker=marker, label=name)
        relative.plot(experiment.values, 100 * (joules / mean_j[:, 0] - 1), marker=marker)
    absolute.set(xlabel=experiment.varied, ylabel="Energy (kJ)", title=f"Fig. {experiment.figure}")
    relative.set(xlabel=experiment.varied, ylabel=f"Over {experiment.algorithms[0]} (%)")
    relative.set_yscale("symlog", linthresh=1)
    absolute.legend()
    figure.savefig(path, dpi=120)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/papers"), help="default %(default)s")
    parser.add_argument("--instances", type=int, help="a point (default 100 for Fig. 7, else 2)")
    args = parser.parse_args(argv)
    if args.instances is not None and args.instances < 1:
        parser.error("--instances: give 1 or more")
    args.out.mkdir(parents=True, exist_ok=True)
    for experiment in EXPERIMENTS:
        energy_j, missed = measure(experiment, args.instances or experiment.instances)
        show(experiment, energy_j, missed)
        draw(experiment, energy_j, args.out / f"fig-{experiment.figure}.png")
    print(f"\nThe plots are in {args.out}")


if __name__ == "__main__":
    main()
