"""Flies the service on real ArduCopter beside its baselines: python -m benchmarks.flights --help"""

import argparse
import asyncio
import shutil
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks.scenarios import seeded_line
from companion.formats.scenario import read_scenario
from companion.model.aircraft import Wind
from companion.model.scenario import Scenario
from sitl.flight.options import FlightOptions
from sitl.flight.result import FlightResult
from sitl.flight.run import fly
from sitl.flight.world import lay_out


class Trial(NamedTuple):
    options: FlightOptions = FlightOptions()
    winds: tuple[Wind, ...] = (Wind(),)  # the scenarios take them in turn


TRIALS = {
    "default": Trial(),
    "as-printed": Trial(
        FlightOptions(config={"control": {"policy": "lbc-online", "tracking": "as-printed"}})
    ),
    "stop-and-hover": Trial(FlightOptions(config={"control": {"tracking": "stop-and-hover"}})),
    "loss": Trial(FlightOptions(loss=0.2)),
    "half-rate": Trial(FlightOptions(rate_share=0.5)),
    # The service is not told of the wind.
    "wind": Trial(
        FlightOptions(config={"control": {"wind_mps": 0}}), (Wind(5, 0), Wind(5, 180), Wind(5, 90))
    ),
    "low-lean": Trial(FlightOptions(parameters={"ANGLE_MAX": 3000})),
}


def fly_once(scenario: Scenario, options: FlightOptions, keep: Path | None) -> FlightResult:
    with tempfile.TemporaryDirectory() as folder:
        result = asyncio.run(fly(lay_out(scenario, options), options, Path(folder)))
        if keep:
            shutil.copytree(result.flight, keep, dirs_exist_ok=True)
        return result


def _ratio(result: FlightResult) -> float:
    return result.energy_j / (result.ideal_energy_j or float("nan"))


def _row(name: str, results: list[FlightResult]) -> str:
    def total(field: str) -> int:
        return sum(getattr(result, field) for result in results)

    ratios = list(map(_ratio, results))
    return (
        f"| {name} | {len(results)} | {total('nodes_complete')} of {total('nodes_total')} "
        f"| {100 * total('bytes_stored') / total('bytes_total'):.0f} % "
        f"| {statistics.mean(ratios):.3f} | {max(ratios):.3f} "
        f"| {total('speed_commands') / len(results):.0f} | {total('pauses') / len(results):.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path, help="flown before the seeded ones")
    parser.add_argument("--ardupilot", type=Path, required=True, metavar="BINARY")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--trials", nargs="+", choices=TRIALS, default=list(TRIALS))
    parser.add_argument("--jobs", type=int, default=1, help="flights at a time")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep each flight's record under this")
    args = parser.parse_args()
    scenarios = {path.stem: read_scenario(path) for path in args.scenarios}
    scenarios |= {f"seed {seed}": seeded_line(seed) for seed in range(1, args.seeds + 1)}
    rows = []
    with ProcessPoolExecutor(args.jobs) as pool:
        flights = {
            (trial, name): pool.submit(
                fly_once,
                replace(scenario, wind=TRIALS[trial].winds[number % len(TRIALS[trial].winds)]),
                replace(TRIALS[trial].options, ardupilot=args.ardupilot, seed=number),
                args.keep and args.keep / trial / name,
            )
            for trial in args.trials
            for number, (name, scenario) in enumerate(scenarios.items())
        }
        for trial in args.trials:
            for name in scenarios:
                print(_row(f"{trial}, {name}", [flights[trial, name].result()]), flush=True)
            rows.append(_row(trial, [flights[trial, name].result() for name in scenarios]))
    print(f"\n{next(iter(flights.values())).result().autopilot}")
    print("| Trial | Flights | Nodes | Data | Energy / ideal | Worst | Commands | Pauses |")
    print("| --- " * 8 + "|", *rows, sep="\n")


if __name__ == "__main__":
    main()
