"""A route flown at one steady speed, and which speed would take least."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from companion.model.aircraft import Aircraft
from companion.model.power import Floats
from companion.model.scenario import Scenario

_SPEEDS_TRIED = 361


class Steady(NamedTuple):
    """The whole route at one setting: ground speed for a copter, airspeed for a fixed wing."""

    speed_mps: float
    energy_j: float
    duration_s: float


def steady_flights(scenario: Scenario, speeds_mps: Sequence[float]) -> list[Steady]:
    """Without ramps, corners or holds. A speed that the aircraft cannot keep on some leg is left out."""
    route = scenario.route
    legs = [(leg.length_m, leg.course_deg) for leg in route.legs] if route else []
    legs = [leg for leg in legs if leg[0]] or [(scenario.length_m, 0.0)]
    columns = np.array([(length_m, *scenario.wind.components_mps(course)) for length_m, course in legs]).T
    flights = (_steady(scenario.aircraft, columns, speed_mps) for speed_mps in speeds_mps)
    return [flight for flight in flights if flight]


def best_steady_flight(scenario: Scenario) -> Steady | None:
    aircraft = scenario.aircraft
    speeds_mps = np.linspace(aircraft.min_speed_mps, aircraft.max_speed_mps, _SPEEDS_TRIED).tolist()
    return min(steady_flights(scenario, speeds_mps), key=lambda flight: flight.energy_j, default=None)


def _steady(aircraft: Aircraft, legs: Floats, speed_mps: float) -> Steady | None:
    lengths_m, tail_mps, cross_mps = legs
    if aircraft.fixed_wing:
        along_mps = np.sqrt(np.maximum(speed_mps**2 - cross_mps**2, 0.0))
        ground_mps = np.where(along_mps > 0, tail_mps + along_mps, 0.0)
        air_mps = np.full_like(lengths_m, speed_mps)
    else:
        ground_mps = np.full_like(lengths_m, speed_mps)
        air_mps = np.hypot(speed_mps - tail_mps, cross_mps)
    if ground_mps.min() <= 0 or air_mps.max() > aircraft.max_speed_mps + 1e-9:
        return None
    times_s = lengths_m / ground_mps
    return Steady(speed_mps, float(times_s @ aircraft.power.watts(air_mps)), float(times_s.sum()))
