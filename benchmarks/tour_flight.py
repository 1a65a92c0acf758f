"""Flies exported tours with the service on real ArduCopter, and compares their energy with the prediction.

Run: python -m benchmarks.tour_flight --ardupilot BINARY [--seeds N] [--preload].
Exits 1 on a lost node or an error over 5 %.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def seeded_field(seed: int) -> dict[str, Any]:
    """Like the example: 20 nodes on 800 m square, with ranges of 30 to 50 m and 5 to 20 s of data."""
    rows = np.random.default_rng(seed).uniform((0, 0, 30, 5), (800, 800, 50, 20), (20, 4)).round().tolist()
    keys = ("x_m", "y_m", "radius_m", "transfer_s")
    nodes = [{"id": f"n{index}", **dict(zip(keys, row, strict=True))} for index, row in enumerate(rows)]
    example = json.loads((EXAMPLES / "field.json").read_text())
    return {**example, "aircraft": str(EXAMPLES / "quad.json"), "nodes": nodes}


def command(module: str, *words: object) -> Any:
    done = subprocess.run([sys.executable, "-m", module, *map(str, words), "--json"], stdout=subprocess.PIPE)
    return json.loads(done.stdout) if done.stdout else sys.exit(done.returncode)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ardupilot", type=Path, required=True, metavar="BINARY")
    parser.add_argument("--seeds", type=int, default=2, help="random fields after the example (default 2)")
    parser.add_argument("--preload", action="store_true", help="tell the service of the nodes beforehand")
    args, met = parser.parse_args(), True
    options = ["--ardupilot", args.ardupilot, *(["--preload"] if args.preload else [])]
    print("| Field | Served | Predicted (Wh) | Flown (Wh) | Error |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as name:
        fields, exported = [EXAMPLES / "field.json"], Path(name) / "tour.json"
        for seed in range(1, args.seeds + 1):
            fields.append(Path(name) / f"seed-{seed}.json")
            fields[-1].write_text(json.dumps(seeded_field(seed)))
        for field in fields:
            tour = command("companion.cli", "tour", field, "--time-budget", 600, "--export", exported)
            flown = command("sitl", "fly", exported, *options)
            error = flown["energy_j"] / tour["energy_j"] - 1
            print(
                f"| {field.stem} | {flown['nodes_complete']} of {flown['nodes_total']} "
                f"| {tour['energy_j'] / 3600:.1f} | {flown['energy_j'] / 3600:.1f} | {100 * error:+.1f} % |",
                flush=True,
            )
            met &= abs(error) <= 0.05 and not flown["unserved"]
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
