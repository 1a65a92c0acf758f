"""Fits on half of the Matrice 100's flights of route R1, and plans the other half.

Run: python -m benchmarks.matrice FOLDER, where FOLDER holds parameters.csv and flights/ of Rodrigues et al.,
"Data Collected with Package Delivery Quadcopter Drone", doi:10.1184/R1/12683453.
Exits 1 if a target is missed.

A plan is given only what an operator has beforehand: the corners, the height, the speed and the payload. It
is judged against the battery's energy over the whole log.
"""

import argparse
import csv
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from companion.job import JobOptions, plan_job
from companion.model.aircraft import Aircraft
from companion.model.geo import nearby_offset_m
from companion.model.mission import flown_route, numbered, speed_item
from companion.model.scenario import Scenario
from companion.power.fitted import fit_survey, fitted_aircraft
from companion.power.survey import survey_logs
from hw.mission import Command, Frame, MissionItem

MASS_KG = 3.68  # as the data set's authors weighed it, without payload
MOTORS_ON_W = 250.0


class Flight(NamedTuple):
    log: Path
    payload_kg: float
    mission: Sequence[MissionItem]
    energy_j: float
    duration_s: float


def read_flights(folder: Path) -> list[Flight]:
    with (folder / "parameters.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["route"] == "R1"]
    flights = []
    for row in rows:
        log = folder / "flights" / f"{row['flight']}.csv"
        time_s, volts, amps, lon, lat = np.loadtxt(log, delimiter=",", skiprows=1, usecols=(0, 3, 4, 5, 6)).T
        running_s = time_s[volts * amps > MOTORS_ON_W]
        mission = triangle(lat, lon, float(row["altitude"]), float(row["speed"]))
        energy_j = float(np.trapezoid(volts * amps, time_s))
        flights.append(Flight(log, float(row["payload"]) / 1000, mission, energy_j, float(np.ptp(running_s))))
    return flights


def triangle(lat: np.ndarray, lon: np.ndarray, height_m: float, speed_mps: float) -> list[MissionItem]:
    """Up, round the track's two far corners, and down at home."""
    places = np.array([complex(*nearby_offset_m(lat[0], lon[0], *at)) for at in zip(lat, lon, strict=True)])
    farthest = int(np.abs(places).argmax())
    widest = int(np.abs((places * places[farthest].conjugate()).imag).argmax())
    corners = [
        MissionItem(0, Command.WAYPOINT, lat=lat[index], lon=lon[index], altitude_m=height_m)
        for index in (*sorted((farthest, widest)), 0)
    ]
    home = MissionItem(0, Command.WAYPOINT, Frame.ABOVE_SEA, lat=lat[0], lon=lon[0])
    take_off = MissionItem(0, Command.TAKEOFF, altitude_m=height_m)
    return numbered([home, take_off, speed_item(speed_mps), *corners, MissionItem(0, Command.LAND)])


def fitted(flights: Sequence[Flight]) -> Aircraft:
    survey = survey_logs([flight.log for flight in flights])
    return fitted_aircraft(fit_survey(survey), survey, payload_kg=flights[0].payload_kg)[0]


def tried(name: str, aircraft: Aircraft, flights: Sequence[Flight]) -> tuple[float, float, float]:
    """Prints a row, and gives the mean error, the bias and the share of flights within their interval."""
    rows = []
    for flight in flights:
        route = flown_route(flight.mission)
        scenario = Scenario(aircraft, route.length_m, [], route, mission=flight.mission)
        total = plan_job(scenario, JobOptions(speed_items=False, payload_kg=flight.payload_kg)).budget
        held = total.low_j <= flight.energy_j <= total.high_j
        rows.append(
            (
                total.total_j / flight.energy_j - 1,
                total.duration_s / flight.duration_s - 1,
                held,
                total.over_j / total.total_j,
            )
        )
    errors, time_errors, held, widths = np.array(rows).T
    print(
        f"| {name} | {len(flights)} | {np.abs(errors).mean():.1%} | {errors.mean():+.1%} "
        f"| {np.abs(errors).max():.1%} | {np.abs(time_errors).mean():.1%} "
        f"| ±{widths.mean():.1%} | {held.mean():.0%} |"
    )
    return float(np.abs(errors).mean()), float(errors.mean()), float(held.mean())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    flights = read_flights(parser.parse_args().folder)
    empty = [flight for flight in flights if flight.payload_kg == 0]
    middle = len(empty) // 2
    halves = {
        "Odd flights, tried on even": (empty[::2], empty[1::2]),
        "Even, on odd": (empty[1::2], empty[::2]),
        "Earlier, on later": (empty[:middle], empty[middle:]),
        "Later, on earlier": (empty[middle:], empty[:middle]),
    }
    print("| Fitted on | Flights | Mean error | Bias | Worst | Mean error of time | Interval | It holds |")
    print("| --- " * 8 + "|")
    results = [tried(name, fitted(known), unseen) for name, (known, unseen) in halves.items()]
    met = all(error <= 0.04 and abs(bias) < 0.02 for error, bias, _ in results)
    met &= np.mean([held for _, _, held in results]) >= 0.9
    aircraft = fitted(empty)
    loaded = [flight for flight in flights if flight.payload_kg == 0.5]
    for name, mass_kg in (("given", MASS_KG), ("guessed", None)):
        met &= (
            tried(f"No payload, on 500 g; mass {name}", replace(aircraft, mass_kg=mass_kg), loaded)[0] <= 0.06
        )
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
