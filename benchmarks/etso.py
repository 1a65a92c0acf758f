"""Figs. 7 to 9 of ETSO (Ye, Wu, Shan, Yang and Luo 2020), run again.

Run: python -m benchmarks.etso [--seeds N] [--plot FILE]. Each figure is a mean over the seeds.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from companion.cli.common.output import print_table
from companion.field.tour.etso import PUBLISHED, initial_trajectory, published_tour
from companion.model.aircraft import Aircraft
from companion.model.node import FieldNode
from companion.model.power import FixedWingPower
from companion.model.scenario import FieldScenario

COUNTS = (50, 100, 200, 400, 600, 800, 1000)
FIGURES = (
    ("Fig. 7: speed schedules", "energy (kJ)", 0, ("etso", "taa-alg", "tcs")),
    ("Fig. 8: trajectories", "energy (kJ)", 0, ("etso", "notaa")),
    ("Fig. 9: speed while receiving", "mean speed (m/s)", 1, PUBLISHED),
)


def etso_field(count: int, seed: int, turn_radius_m: float | None = None) -> FieldScenario:
    """The paper's Table 1. It does not place the airport; here it is a corner of the square."""
    draws = np.random.default_rng([count, seed]).uniform((0, 0, 30, 0.5), (2000, 2000, 50, 2), (count, 4))
    nodes = [FieldNode(f"n{index}", *row) for index, row in enumerate(draws.tolist())]
    aircraft = Aircraft(FixedWingPower(9.26e-4, 2250), 100, 5, turn_radius_m=turn_radius_m)
    return FieldScenario(aircraft, (0, 0), (0, 0), nodes, height_m=100)


def measure(count: int, seed: int) -> list[tuple[float, float, float]]:
    """For each scheme: energy in kJ, mean speed while the radio is busy, and nodes not served."""
    field = etso_field(count, seed)
    visits, results = initial_trajectory(field, seed, lambda _: True), []
    for name in PUBLISHED:
        schedule = published_tour(field, visits, name, seed).plan
        times_s, positions_m, _ = np.array(schedule.profile).T
        slots_s = np.array([(slot.start_s, slot.end_s) for slot in schedule.slots])
        speed_mps = np.diff(np.interp(slots_s, times_s, positions_m)).sum() / np.diff(slots_s).sum()
        results.append((schedule.energy_j / 1000, speed_mps, len(schedule.unserved)))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="seeds 0 to N - 1 (default 3)")
    parser.add_argument("--plot", type=Path, help="also draw the three figures into this picture")
    args = parser.parse_args()
    means = np.mean([[measure(count, seed) for count in COUNTS] for seed in range(args.seeds)], axis=0)
    figure = Figure(figsize=(13, 4), layout="constrained")
    for axes, (title, unit, column, names) in zip(figure.subplots(1, 3), FIGURES, strict=True):
        values = means[:, [PUBLISHED.index(name) for name in names], column]
        print(f"\n{title}, {unit}")
        print_table(
            ["nodes", *names],
            ([n, *(f"{v:.1f}" for v in row)] for n, row in zip(COUNTS, values, strict=True)),
        )
        axes.plot(COUNTS, values, "o-", label=names)
        axes.set(title=title, xlabel="nodes", ylabel=unit)
        axes.legend()
    missed = zip(PUBLISHED, means[:, :, 2].max(axis=0), strict=True)
    print(
        "\nMost nodes left unserved, as a mean:", ", ".join(f"{name} {count:.1f}" for name, count in missed)
    )
    if args.plot:
        figure.savefig(args.plot)


if __name__ == "__main__":
    main()
