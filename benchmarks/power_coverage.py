"""How often the fit's 95 % interval holds the truth: campaigns on the built-in autopilot, in a 4 m/s wind.

Each seed has its own shuffle, wind direction and noise, and is fitted again with a slow drift of the power
added, as gusts give. The baseline is least squares on ground speed.
"""

import argparse
import random

import numpy as np
from scipy.signal import lfilter

from companion.model.power import PolynomialPower
from companion.power.campaign import Battery, Design, plan_sorties, sortie_mission
from companion.power.fit import fit_legs
from companion.power.legs import motion_of, steady_legs
from companion.power.logs.track import ReadOptions, Recorder, Records, battery_power
from sitl.autopilot.copter import Copter
from sitl.interface import DEFAULT_HOME, AircraftSetup, Wind
from tests.power.flights import PAPER

TRUTH_MPS = PAPER.best_range_speed_mps(0, 18)
NOISE, DRIFT, DRIFT_S = 0.05, 0.02, 20.0
COLUMNS = ("time_s", "north_mps", "east_mps", "climb_mps", "height_m", "voltage_v", "current_a")


def fly_campaign(seed, repeats):
    """A table of COLUMNS at 10 Hz for each sortie."""
    design = Design(repeats=repeats, seed=seed)
    wind = Wind(4, random.Random(seed).uniform(0, 360))
    sorties = plan_sorties(design, Battery(PAPER, 148 * 3600), dict.fromkeys(design.speeds_mps, repeats))
    for number, runs in enumerate(sorties):
        copter = Copter(AircraftSetup(wind=wind, power=PAPER, power_noise=NOISE, seed=100 * seed + number))
        copter.launch(sortie_mission(design, runs, *DEFAULT_HOME[:2]))
        rows = []
        while copter.armed and copter.time_s < 3600:
            copter.step(0.1)
            rows.append([getattr(copter, name) for name in COLUMNS])
        yield np.array(rows)


def legs_of(tables, drift, seed):
    generator, legs, memory = np.random.default_rng(seed), [], np.exp(-0.1 / DRIFT_S)
    for number, table in enumerate(tables):
        wander = lfilter([np.sqrt(1 - memory**2)], [1, -memory], generator.normal(0, drift, len(table)))
        columns = dict(zip(COLUMNS, table.T, strict=True))
        power = battery_power(1, columns.pop("voltage_v"), columns.pop("current_a") * (1 + wander))
        recorder = Recorder(f"sortie {number}", ReadOptions())
        recorder.add([Records(np.arange(len(table)), columns.pop("time_s"), columns | power)])
        legs += steady_legs(motion_of(recorder.track(), fixed_wing=False))
    return legs


def baseline_mps(legs):
    cubic = np.polyfit([leg.speed_mps for leg in legs], [leg.power_w for leg in legs], 3)
    return PolynomialPower(tuple(cubic[::-1])).best_range_speed_mps(0, 18)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    results = {0: [], DRIFT: []}
    for seed in range(args.seeds):
        tables = list(fly_campaign(seed, args.repeats))
        for drift, rows in results.items():
            legs = legs_of(tables, drift, seed)
            best = fit_legs(legs).best_range
            rows.append([best.speed_mps, *best.interval_mps, baseline_mps(legs)])
    print(f"{args.seeds} seeds, {args.repeats} repeats, {NOISE:.0%} noise; the truth is {TRUTH_MPS:.3f} m/s")
    for drift, rows in results.items():
        error, low, high, baseline = (np.array(rows) - TRUTH_MPS).T
        print(
            f"drift {drift:.0%}: covered {np.mean((low <= 0) & (high >= 0)):.1%}, "
            f"width {np.median(high - low):.3f}, mean error {error.mean():+.3f}, "
            f"within 0.3 m/s {np.mean(np.abs(error) <= 0.3):.1%}, "
            f"worst {np.abs(error).max():.3f} m/s; baseline's mean error {baseline.mean():+.3f} m/s"
        )


if __name__ == "__main__":
    main()
