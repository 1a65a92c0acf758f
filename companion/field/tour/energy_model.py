"""A quick model of a path's energy, by which the tour is shaped before the scheduler judges it.

    energy = Σ length · J(course) + Σ need · (P(v) - J v), with v = metres in range / need

J is the energy of a metre at the best speed. The second sum is what slowing to v for a node adds.
"""

import math

import numpy as np

from companion.field.tour.geometry import Points
from companion.model import wind_triangle
from companion.model.aircraft import Aircraft, Wind
from companion.model.arrays import Floats

TINY_S = 1e-12
_SPEED_SAMPLES = 200
_AIRSPEED_SAMPLES = 100
_COURSES = np.linspace(-math.pi, math.pi, 73)  # from east, anticlockwise
_TOO_SLOW = 4.0  # how dearly a speed below the least is priced, so that the path avoids needing it
_SLOWEST_WING_SHARE = 20  # a fixed wing with no least speed is taken to fly cruising speed over this
_CREEP_MPS = 0.01
_NO_HEADWAY_MPS = 1e-3


class EnergyModel:
    """What a metre costs at the best speed, and what flying slower for a node adds.

    With `from_rest`, a copter is taken to stop at every visit, and the time of its ramps to serve the node.
    """

    def __init__(self, aircraft: Aircraft, wind: Wind, from_rest: bool = False) -> None:
        power = aircraft.power
        self.cruise_mps = aircraft.best_range_speed_mps
        self.turn_radius_m = turn_radius_m(aircraft)
        self.metre_j = power.watts(self.cruise_mps) / self.cruise_mps
        self._accel_mps2 = aircraft.max_accel_mps2 if from_rest else None
        self._speeds_mps = np.linspace(0.0, self.cruise_mps, _SPEED_SAMPLES)
        min_mps = 0.0
        if aircraft.fixed_wing:
            min_mps = max(aircraft.min_speed_mps, self.cruise_mps / _SLOWEST_WING_SHARE)
        flown_mps = np.maximum(self._speeds_mps, min_mps)
        self._extra_w = power.watts(flown_mps) - self.metre_j * flown_mps
        self._extra_w += _TOO_SLOW * self.metre_j * (flown_mps - self._speeds_mps)
        self._course_j = _metre_in_wind_j(aircraft, wind) if wind.speed_mps else None

    def flying_j(self, length_m: Floats, span: Points) -> Floats:
        """For so many metres in the direction of `span`."""
        if self._course_j is None:
            return length_m * self.metre_j
        return length_m * np.interp(np.angle(span), _COURSES, self._course_j)

    def slowing_j(self, need_s: Floats, within_m: Floats) -> Floats:
        """What it adds to take this long over so many metres."""
        if self._accel_mps2:  # braking for the corner gives this time anyway
            ramp_m = np.minimum(within_m, self.cruise_mps**2 / (2 * self._accel_mps2))
            ramp_s = np.sqrt(2 * ramp_m / self._accel_mps2)
            need_s = np.maximum(need_s - ramp_s + ramp_m / self.cruise_mps, 0.0)
        return need_s * np.interp(within_m / (need_s + TINY_S), self._speeds_mps, self._extra_w)


def turn_radius_m(aircraft: Aircraft) -> float | None:
    """None for an aircraft whose corners are sharp."""
    return aircraft.turn_radius_m if aircraft.fixed_wing else None


def _metre_in_wind_j(aircraft: Aircraft, wind: Wind) -> Floats:
    """On each course, the least energy of a metre over the ground."""
    tail_mps, cross_mps = np.array([wind.components_mps(90 - math.degrees(course)) for course in _COURSES]).T
    low_mps = max(aircraft.min_speed_mps, _CREEP_MPS)
    air_mps = np.linspace(low_mps, aircraft.max_speed_mps, _AIRSPEED_SAMPLES)[:, None]
    ground_mps = wind_triangle.ground_speed_mps(air_mps, tail_mps, cross_mps)
    ground_mps = np.where(air_mps > abs(cross_mps), ground_mps, 0.0)
    least_j: Floats = (aircraft.power.watts(air_mps) / np.maximum(ground_mps, _NO_HEADWAY_MPS)).min(axis=0)
    return least_j
