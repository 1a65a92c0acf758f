"""A campaign flown on real ArduCopter, measured through the ACS712 and ADS1115 models, and fitted.

Beside it: SITL's known level-flight power, and the fit to the autopilot's own monitor in the same flights.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from companion.model.power import PolynomialPower
from sitl.ardupilot import find_binary

SITL_POWER_W = {0: 354, 3: 355, 6: 359, 9: 373, 12: 413, 14: 463}


def run(module, *words):
    done = subprocess.run([sys.executable, "-m", module, *map(str, words), "--json"], capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{words}: exit {done.returncode}: {done.stderr.decode()}")
    return json.loads(done.stdout)


def fly_campaign(folder, campaign_options, fly_options):
    """The folder of each flight."""
    campaign = run("companion.cli", "campaign", "--home", "47,8", "--out", folder, *campaign_options)
    flights = []
    for sortie in campaign["sorties"]:
        mission = Path(sortie["files"][0])
        flights.append(mission.with_suffix(""))
        options = ("--mission", mission, "--sensor", "ads1115", "--advisory", "--out", flights[-1])
        run("sitl", "fly", *options, *fly_options)
    return flights


def errors(fit):
    """As a share of the known power, for each speed."""
    curve = PolynomialPower(tuple(fit["power"]["coefficients"]))
    return {speed_mps: curve.watts(speed_mps) / power_w - 1 for speed_mps, power_w in SITL_POWER_W.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--out", type=Path, help="keep the missions and the flights here")
    args = parser.parse_args()
    binary = find_binary("copter") or sys.exit("set ARDUCOPTER to an arducopter built for SITL")
    real = ["--ardupilot", binary, "--speedup", 10]  # any faster, a busy machine loses telemetry
    with tempfile.TemporaryDirectory() as folder:
        flights = fly_campaign(args.out or folder, ["--repeats", args.repeats], real)
        print(f"{len(flights)} sorties; known W at each m/s: {SITL_POWER_W}")
        for name in ("power.csv", "flight.tlog"):
            fit = run("companion.cli", "fit", *(flight / name for flight in flights))
            off = ", ".join(f"{share:+.2%}" for share in errors(fit).values())
            print(f"{name}: {fit['legs']} legs over {fit['speed_range_mps']} m/s; off by {off}")
            print(*(f"  {warning}" for warning in fit["warnings"]), sep="\n")


if __name__ == "__main__":
    main()
