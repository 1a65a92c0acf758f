"""Flies ordinary missions, and links that fall with distance, on real ArduCopter.

python -m benchmarks.missions missions|links --ardupilot BINARY
"""

import argparse
import asyncio
import json
import shutil
import statistics
import tempfile
from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path

from benchmarks.seeded_missions import CASES, seeded_links, seeded_mission
from companion.control.messages import Note
from companion.formats.link_memory import LINKS_NAME
from companion.formats.record import Record
from companion.formats.scenario import read_scenario
from sitl.flight.options import FlightOptions
from sitl.flight.result import FlightResult
from sitl.flight.run import fly
from sitl.flight.world import lay_out

HOVER = {"control": {"tracking": "stop-and-hover"}}


def fly_into(path: Path, options: FlightOptions, keep: Path) -> tuple[FlightResult, int]:
    """Returns the result, and the most pauses that any one node took."""
    with tempfile.TemporaryDirectory() as folder:
        result = asyncio.run(fly(lay_out(read_scenario(path), options), options, Path(folder)))
        shutil.copytree(result.flight, keep, dirs_exist_ok=True)
        if (learnt := Path(folder, "state", LINKS_NAME)).exists():
            shutil.copy(learnt, keep)
    return result, most_pauses(keep)


def most_pauses(flight: Path) -> int:
    notes = [entry.message for entry in Record(flight) if isinstance(entry.message, Note)]
    return max(Counter(note.details["node"] for note in notes if note.kind == "pause").values(), default=0)


def row(name: str, flights: list[tuple[FlightResult, int]]) -> str:
    results = [result for result, _ in flights]
    ratios = [result.energy_j / result.ideal_energy_j for result in results]
    served = f"{sum(r.nodes_complete for r in results)} of {sum(r.nodes_total for r in results)}"
    pauses = f"{sum(r.pauses for r in results)} | {max(most for _, most in flights)}"
    energy = f"{statistics.mean(ratios):.3f} | {max(ratios):.3f}"
    return f"| {name} | {len(results)} | {served} | {energy} | {pauses} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("missions", "links"))
    parser.add_argument("--ardupilot", type=Path, required=True, metavar="BINARY")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="such as mission-spline or links-3")
    parser.add_argument("--trials", nargs="+", choices=("claims", "remembered", "hover"))
    parser.add_argument(
        "--keep", type=Path, default=Path("out/missions"), metavar="DIR", help="for the records"
    )
    args = parser.parse_args()
    args.keep.mkdir(parents=True, exist_ok=True)
    links = args.kind == "links"
    paths = sorted(CASES.glob("link-*.json" if links else "mission-*.json"))
    paths += [
        (seeded_links if links else seeded_mission)(seed, args.keep) for seed in range(1, args.seeds + 1)
    ]
    rows = []
    for trial in args.trials or (("claims", "remembered", "hover") if links else ("claims",)):
        flights = []
        for path in (path for path in paths if not args.only or path.stem in args.only):
            options = FlightOptions(ardupilot=args.ardupilot, config=HOVER if trial == "hover" else {})
            if trial == "remembered":
                options = replace(options, remember=args.keep / "claims" / path.stem)
            flights.append(fly_into(path, options, args.keep / trial / path.stem))
            if not links:  # `benchmarks.prediction --keep` can then use the same flights
                (args.keep / f"flown-{path.stem}.json").write_text(json.dumps(asdict(flights[-1][0])))
            print(row(f"{trial}, {path.stem}", flights[-1:]), *flights[-1][0].unserved, flush=True)
        rows.append(row(trial, flights))
    print("\n| Trial | Flights | Nodes | Energy / ideal | Worst | Pauses | Most for a node |")
    print("| --- " * 7 + "|", *rows, sep="\n")


if __name__ == "__main__":
    main()
