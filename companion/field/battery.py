"""What a flight takes from the battery, and which speed would take least."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from companion.model.aircraft import Aircraft
from companion.model.geo import distance_and_course
from companion.model.mission import TAKEOFFS
from companion.model.plan import Plan
from companion.model.power import Floats
from companion.model.route import Route
from companion.model.scenario import Scenario
from companion.schedule import plan
from companion.schedule.legs import can_stop
from hw.mission import Command

# ArduCopter's defaults: WPNAV_SPEED_UP, WPNAV_SPEED_DN, and LAND_SPEED below LAND_ALT_LOW.
_CLIMB_MPS, _DESCENT_MPS, _LANDING_MPS, _LANDING_M = 2.5, 1.5, 0.5, 10.0
_LANDINGS = (Command.LAND, Command.VTOL_LAND)


@dataclass(frozen=True)
class Budget:
    """From lift-off to landing."""

    route_j: float
    return_j: float  # straight home, from a route that ends in the air elsewhere
    vertical_j: float  # taking off and landing
    duration_s: float
    battery_j: float | None
    reserve_fraction: float

    @property
    def total_j(self) -> float:
        return self.route_j + self.return_j + self.vertical_j

    @property
    def share(self) -> float | None:
        return self.total_j / self.battery_j if self.battery_j else None

    @property
    def fits(self) -> bool | None:
        """None where the battery is not known."""
        return None if self.share is None else self.share <= 1 - self.reserve_fraction


class Steady(NamedTuple):
    """The whole route at one setting: ground speed for a copter, airspeed for a fixed wing."""

    speed_mps: float
    energy_j: float
    duration_s: float


def budget(scenario: Scenario, schedule: Plan) -> Budget:
    aircraft, route = scenario.aircraft, scenario.route
    back = _way_home(scenario, route) if route else None
    vertical_s = _vertical_s(route) if route else 0.0
    vertical_w = aircraft.power.watts(0.0 if can_stop(aircraft) else aircraft.best_range_speed_mps)
    return Budget(
        schedule.energy_j,
        back.energy_j if back else 0.0,
        vertical_s * vertical_w,
        schedule.duration_s + vertical_s + (back.duration_s if back else 0.0),
        aircraft.battery_wh and aircraft.battery_wh * 3600,
        aircraft.reserve_fraction,
    )


def steady_flights(scenario: Scenario, speeds_mps: Sequence[float]) -> list[Steady]:
    """Without ramps, corners or holds. A speed that the aircraft cannot keep on some leg is left out."""
    route = scenario.route
    legs = [(leg.length_m, leg.course_deg) for leg in route.legs] if route else []
    legs = [leg for leg in legs if leg[0]] or [(scenario.length_m, 0.0)]
    columns = np.array([(length_m, *scenario.wind.components_mps(course)) for length_m, course in legs]).T
    flights = (_steady(scenario.aircraft, columns, speed_mps) for speed_mps in speeds_mps)
    return [flight for flight in flights if flight]


def best_steady_flight(scenario: Scenario) -> Steady | None:
    top_mps = scenario.aircraft.max_speed_mps
    flights = steady_flights(scenario, np.linspace(scenario.aircraft.min_speed_mps, top_mps, 361).tolist())
    return min(flights, key=lambda flight: flight.energy_j, default=None)


def _steady(aircraft: Aircraft, legs: Floats, speed_mps: float) -> Steady | None:
    lengths_m, tail_mps, cross_mps = legs
    if can_stop(aircraft):
        ground_mps, air_mps = np.full_like(lengths_m, speed_mps), np.hypot(speed_mps - tail_mps, cross_mps)
    else:
        along_mps = np.sqrt(np.maximum(speed_mps**2 - cross_mps**2, 0.0))
        ground_mps, air_mps = (tail_mps + along_mps) * (along_mps > 0), np.full_like(lengths_m, speed_mps)
    if ground_mps.min() <= 0 or air_mps.max() > aircraft.max_speed_mps + 1e-9:
        return None
    times_s = lengths_m / ground_mps
    return Steady(speed_mps, float(times_s @ aircraft.power.watts(air_mps)), float(times_s.sum()))


def _way_home(scenario: Scenario, route: Route) -> Plan | None:
    home, last = route.waypoints[0], route.waypoints[-1]
    if last.command in _LANDINGS or distance_and_course(last.lat, last.lon, home.lat, home.lon)[0] < 1:
        return None
    back = Route([route.point_at(route.length_m), route.point_at(0.0)])
    return plan(Scenario(scenario.aircraft, back.length_m, [], back, scenario.wind))


def _vertical_s(route: Route) -> float:
    """The climbs that cover no ground, and the descent to each landing."""
    first, last = route.waypoints[0], route.waypoints[-1]
    total_s = first.height_m / _CLIMB_MPS + (0.0 if last.command in _LANDINGS else _landing_s(last.height_m))
    for before, point in pairwise(route.waypoints):
        if point.command in TAKEOFFS:
            from_m = 0.0 if before.command in _LANDINGS else before.height_m
            total_s += abs(point.height_m - from_m) / _CLIMB_MPS
        elif point.command in _LANDINGS:
            total_s += _landing_s(point.height_m)
    return total_s


def _landing_s(height_m: float) -> float:
    slow_m = min(abs(height_m), _LANDING_M)
    return (abs(height_m) - slow_m) / _DESCENT_MPS + slow_m / _LANDING_MPS
