"""The default tour against ETSO on ETSO's own setting, and against the best known close-enough tours.

Run: python -m benchmarks.tour [--seeds N] [--counts N...] [--cases FOLDER]. Times are CPU seconds.
Exits 1 if a target is missed.
"""

import argparse
import json
import math
import time
from pathlib import Path

import numpy as np

from benchmarks.etso import etso_field
from companion.cli.common.output import print_table
from companion.field.tour import Tour, plan_tour
from companion.field.tour.etso import initial_trajectory, published_tour
from companion.field.tour.path import as_line
from companion.formats.field import read_field_scenario
from companion.model.scenario import FieldScenario
from companion.schedule import plan


def timed(field: FieldScenario, seed: int) -> tuple[Tour, float]:
    started_s = time.process_time()
    return plan_tour(field, seed=seed), time.process_time() - started_s


def against_best_known(folder: Path, seeds: int) -> bool:
    expected, rows, met = json.loads((folder / "expected.json").read_text()), [], True
    for path in sorted(folder.glob("tour-*.json")):
        runs = [timed(read_field_scenario(path), seed) for seed in range(seeds)]
        over = max(tour.length_m for tour, _ in runs) / expected[path.stem]["best_known_m"] - 1
        spent_s = max(spent_s for _, spent_s in runs)
        rows.append((path.stem, f"{over:+.2%}", f"{spent_s:.1f}"))
        met &= over <= 0.01 and spent_s <= 10
    print_table(["case", "worst length over the best known", "most s"], rows)
    return met


def against_etso(counts: list[int], seeds: int, turn_radius_m: float | None) -> bool:
    """ETSO is shown as published, and at its best: its path with our scheduler's speeds."""
    rows, met = [], True
    for count in counts:
        savings, spent_s = [], []
        for seed in range(min(math.ceil(seeds * 50 / count), seeds)):
            field = etso_field(count, seed, turn_radius_m)
            ours, ours_s = timed(field, seed)
            theirs = published_tour(field, initial_trajectory(field, seed, lambda _: True), "etso", seed)
            at_best = plan(as_line(field, np.array([complex(*point) for point in theirs.path_m])))
            savings.append([1 - ours.plan.energy_j / other.energy_j for other in (theirs.plan, at_best)])
            spent_s.append(ours_s)
            met &= min(savings[-1]) > 0 and ours_s < 60 and not ours.plan.unserved and not ours.plan.loiters
        spans = [f"{min(column):.1%} to {max(column):.1%}" for column in zip(*savings, strict=True)]
        rows.append((count, len(savings), *spans, f"{max(spent_s):.1f}"))
    turns = f"a turn radius of {turn_radius_m:g} m" if turn_radius_m else "sharp corners"
    print(f"\nEnergy saved, with {turns}")
    print_table(["nodes", "seeds", "on ETSO", "on ETSO's path with our speeds", "most s"], rows)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8, help="for 50 nodes; more nodes get fewer (default 8)")
    parser.add_argument("--counts", type=int, nargs="*", default=[50, 200, 1000])
    parser.add_argument("--cases", type=Path, help="a folder of tour-*.json with an expected.json")
    args = parser.parse_args()
    met = [against_best_known(args.cases, min(args.seeds, 3))] if args.cases else []
    met += [against_etso(args.counts, args.seeds, radius_m) for radius_m in (None, 30.0) if args.counts]
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
