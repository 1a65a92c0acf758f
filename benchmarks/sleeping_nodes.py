"""Flies sleeping nodes with and without the control radio: python -m benchmarks.sleeping_nodes --help"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.flights import fly_once
from companion.formats.scenario import read_scenario
from companion.model.node import Node
from sitl.flight.options import FlightOptions
from sitl.sleepers import Sleep

JOIN_S = 3.0
BOARDS = read_scenario(Path(__file__).parent / "cases/flight-1.json")
PIS = replace(
    BOARDS, nodes=[Node(f"pi-{at_m}", ((at_m - 50, at_m + 50),), 20) for at_m in (150, 700, 1250, 1800)]
)
FLIGHTS = {
    "boards-on": (BOARDS, None),
    "boards-timer": (BOARDS, Sleep(False, 4)),
    "boards-radio": (BOARDS, Sleep(True, 20)),
    "pis-on": (PIS, None),
    "pis-radio": (PIS, Sleep(True, 20, boot_s=40)),
    "pis-poor-radio": (PIS, Sleep(True, 20, boot_s=40, range_m=500, loss=0.2)),
    "pis-poor-radio-short-sleep": (PIS, Sleep(True, 5, boot_s=40, range_m=500, loss=0.2)),
}
MUST_STORE_ALL = ("boards-radio", "pis-radio")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ardupilot", type=Path, metavar="BINARY", help="default: the built-in autopilot")
    parser.add_argument("--flight", action="append", choices=FLIGHTS, help="may repeat; default: all")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep each flight's record here")
    args = parser.parse_args()
    print("| Flight | Stored | kJ | s | Pauses | Online, s | Online, day | Listening, day | Calling |")
    missed = False
    for name in args.flight or FLIGHTS:
        scenario, sleep = FLIGHTS[name]
        options = FlightOptions(ardupilot=args.ardupilot, associate_s=JOIN_S, sleep=sleep)
        result = fly_once(scenario, options, args.keep and args.keep / name)
        cells = [name, f"{result.nodes_complete} of {result.nodes_total}", f"{result.energy_j / 1e3:.1f}"]
        cells += [f"{result.duration_s:.0f}", str(result.pauses)]
        if awake := result.awake:
            shares = (awake.data_link_share, awake.listening_share, awake.aircraft_duty_cycle)
            cells += [f"{awake.data_link_on_s:.0f}", *(f"{100 * share:.2f} %" for share in shares)]
        print("|", " | ".join(cells), "|", flush=True)
        missed = missed or (name in MUST_STORE_ALL and bool(result.unserved))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
