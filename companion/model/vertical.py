"""Time and energy to climb, to land, and to get home: the same on the ground and on board.

Power in a climb is that of level flight plus `climb_j_per_m` times the rate of climb. In a descent it is less
by `descent_j_per_m` times the rate of descent.
"""

import math
from dataclasses import dataclass

import numpy as np

from companion.model.aircraft import Aircraft, Wind
from companion.model.autopilot import DEFAULT_SPEED_MPS
from companion.model.loading import flying_mass_kg
from companion.model.power import Floats

GRAVITY_MPS2 = 9.80665
# Where climbs were not measured. By momentum theory a slow climb adds half of its m·g·v to a rotor's power,
# and a slow descent saves as much. A wing pays all of it. Both go through a drive of this efficiency.
_DRIVE_EFFICIENCY = 0.55
_ROTOR_SHARE = 0.5
_GLIDE_SHARE = 0.5  # of a climb's cost that a wing gets back, since its motor cannot run below idle
_QUADPLANE_HOVER_W_PER_KG = 180.0  # where `hover_w` is not known; lift rotors are small
# Measured on ArduPilot 4.6.2's simulator, by benchmarks/prediction.py.
LIFT_OFF_S = 2.4  # from the motors' start to leaving the ground, and settling at the top
TOUCHDOWN_S = 3.0  # settling above the spot, and detecting the ground
_GROUND_ROLL_S = 3.0  # what a wing's start from rest loses against flying
_WING_APPROACH_MPS = 2.0  # the sink rate on an approach of about 6°
_TO_WING_S = 3.0  # a QuadPlane's rotors run for this long after the top of its climb
_TO_WING_LOST_S = 3.0
_TO_ROTORS_S = 7.0  # and for this long before the descent of its landing
_TO_ROTORS_LOST_S = 8.0
_SLOWEST_HEADWAY_MPS = 0.5  # keeps the way home finite against a wind as fast as the aircraft


@dataclass(frozen=True)
class Cost:
    """What a part of a flight takes."""

    duration_s: float = 0.0
    energy_j: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.duration_s + other.duration_s, self.energy_j + other.energy_j)

    def __sub__(self, other: "Cost") -> "Cost":
        return Cost(self.duration_s - other.duration_s, self.energy_j - other.energy_j)


def climb_j_per_m(aircraft: Aircraft) -> float:
    if aircraft.climb_j_per_m is not None:
        return aircraft.climb_j_per_m
    share = 1.0 if aircraft.fixed_wing else _ROTOR_SHARE
    return share * flying_mass_kg(aircraft) * GRAVITY_MPS2 / _DRIVE_EFFICIENCY


def descent_j_per_m(aircraft: Aircraft) -> float:
    if aircraft.descent_j_per_m is not None:
        return aircraft.descent_j_per_m
    unmeasured = aircraft.climb_j_per_m is None and not aircraft.fixed_wing
    return climb_j_per_m(aircraft) * (1.0 if unmeasured else _GLIDE_SHARE)


def height_work_j(aircraft: Aircraft, rise_m: Floats) -> Floats:
    """What each rise adds to level flight; for a descent it is negative."""
    return rise_m * np.where(rise_m > 0, climb_j_per_m(aircraft), descent_j_per_m(aircraft))


def hover_w(aircraft: Aircraft, wind: Wind) -> float:
    """The power to hold a place on rotors."""
    if aircraft.fixed_wing:
        return aircraft.hover_w or _QUADPLANE_HOVER_W_PER_KG * flying_mass_kg(aircraft)
    return aircraft.power.watts(wind.speed_mps)


def own_speed_mps(aircraft: Aircraft) -> float:
    """The speed that the autopilot flies when nobody sets one."""
    usual_mps = aircraft.best_range_speed_mps if aircraft.fixed_wing else DEFAULT_SPEED_MPS
    return aircraft.autopilot.speed_mps or min(usual_mps, aircraft.max_speed_mps)


def return_speed_mps(aircraft: Aircraft) -> float:
    return aircraft.autopilot.return_speed_mps or own_speed_mps(aircraft)


def return_height_m(aircraft: Aircraft, height_m: float) -> float:
    """A copter returns no lower than it is. A plane goes to its return height from above, too."""
    if aircraft.fixed_wing:
        return aircraft.autopilot.wing_return_height_m or height_m
    return max(aircraft.autopilot.return_height_m, height_m)


def rest_to_rest_s(distance_m: float, speed_mps: float, accel_mps2: float, jerk_mps3: float) -> float:
    """The least time for a straight move within these limits: d/v, plus the length of one ramp to v."""
    if distance_m <= 0:
        return 0.0
    # The top speed v of a move too short to cruise solves d = v·ramp(v), with or without steady acceleration.
    rise_s = accel_mps2 / jerk_mps3
    top_mps = (distance_m**2 * jerk_mps3 / 4) ** (1 / 3)
    if top_mps > accel_mps2 * rise_s:
        top_mps = accel_mps2 * (math.sqrt(rise_s**2 + 4 * distance_m / accel_mps2) - rise_s) / 2
    top_mps = min(top_mps, speed_mps)
    if top_mps > accel_mps2 * rise_s:
        return distance_m / top_mps + top_mps / accel_mps2 + rise_s
    return distance_m / top_mps + 2 * math.sqrt(top_mps / jerk_mps3)


def take_off(aircraft: Aircraft, height_m: float, wind: Wind, on_rotors: bool) -> Cost:
    """From the ground to this height. A wing climbs on its way, so only its ground roll takes time."""
    autopilot = aircraft.autopilot
    height_m = max(height_m, 0.0)
    if on_rotors:
        duration_s = LIFT_OFF_S + height_m / autopilot.climb_mps
        duration_s += autopilot.climb_mps / autopilot.vertical_accel_mps2 / 2
    else:
        duration_s = _GROUND_ROLL_S
    return _vertical_cost(aircraft, duration_s, height_m, wind, on_rotors)


def landing(aircraft: Aircraft, height_m: float, wind: Wind, on_rotors: bool) -> Cost:
    """From this height to the ground: straight down on rotors, or along an approach on the wing."""
    autopilot = aircraft.autopilot
    height_m = abs(height_m)
    if on_rotors:
        slow_m = min(
            height_m, autopilot.vtol_landing_height_m if aircraft.fixed_wing else autopilot.landing_height_m
        )
        duration_s = (height_m - slow_m) / autopilot.descent_mps + slow_m / autopilot.landing_mps
        duration_s += TOUCHDOWN_S
    else:
        duration_s = height_m / _WING_APPROACH_MPS
    return _vertical_cost(aircraft, duration_s, -height_m, wind, on_rotors)


def transition(aircraft: Aircraft, wind: Wind, to_wing: bool, to_rotors: bool) -> Cost:
    """What a QuadPlane's changes between rotors and wing add to flying the same ground on the wing."""
    rotors_s = (_TO_WING_S if to_wing else 0.0) + (_TO_ROTORS_S if to_rotors else 0.0)
    lost_s = (_TO_WING_LOST_S if to_wing else 0.0) + (_TO_ROTORS_LOST_S if to_rotors else 0.0)
    wing_j = (rotors_s - lost_s) * _level_w(aircraft, wind, on_rotors=False)
    return Cost(lost_s, rotors_s * hover_w(aircraft, wind) - wing_j)


def way_home(aircraft: Aircraft, distance_m: float, course_deg: float, height_m: float, wind: Wind) -> Cost:
    """Return-to-launch from `distance_m` away, with home on `course_deg`, until it is over home.

    It climbs to its return height, flies at its return speed, and on rotors waits above home.
    """
    autopilot = aircraft.autopilot
    speed_mps = return_speed_mps(aircraft)
    rise_m = return_height_m(aircraft, height_m) - height_m
    tail_mps, cross_mps = wind.components_mps(course_deg)
    if aircraft.fixed_wing:
        ground_mps = tail_mps + math.sqrt(max(speed_mps**2 - cross_mps**2, 0.0))
        duration_s = distance_m / max(ground_mps, _SLOWEST_HEADWAY_MPS)
        return _with_height(aircraft, duration_s, aircraft.power.watts(speed_mps), rise_m)
    top_air_mps = max(aircraft.max_speed_mps, speed_mps)
    reachable_mps = tail_mps + math.sqrt(max(top_air_mps**2 - cross_mps**2, 0.0))
    speed_mps = max(min(speed_mps, reachable_mps), _SLOWEST_HEADWAY_MPS)
    accel_mps2 = aircraft.accel_mps2
    moving_s = rest_to_rest_s(distance_m, speed_mps, accel_mps2, autopilot.jerk_mps3)
    cruising_s = distance_m / speed_mps
    cruise = Cost(cruising_s, cruising_s * aircraft.power.watts(math.hypot(speed_mps - tail_mps, cross_mps)))
    rising_s = rest_to_rest_s(rise_m, autopilot.climb_mps, autopilot.vertical_accel_mps2, autopilot.jerk_mps3)
    hovering_s = rising_s + moving_s - cruising_s + autopilot.return_wait_s
    return cruise + _with_height(aircraft, hovering_s, hover_w(aircraft, wind), rise_m)


def home_and_down(
    aircraft: Aircraft, distance_m: float, course_deg: float, height_m: float, wind: Wind
) -> Cost:
    """Return-to-launch and the landing after it. A wing with `hover_w` lands on its rotors."""
    on_rotors = not aircraft.fixed_wing or aircraft.hover_w is not None
    down = landing(aircraft, return_height_m(aircraft, height_m), wind, on_rotors)
    if aircraft.fixed_wing:
        down += transition(aircraft, wind, to_wing=False, to_rotors=on_rotors)
    return way_home(aircraft, distance_m, course_deg, height_m, wind) + down


def _level_w(aircraft: Aircraft, wind: Wind, on_rotors: bool) -> float:
    return hover_w(aircraft, wind) if on_rotors else aircraft.power.watts(own_speed_mps(aircraft))


def _vertical_cost(aircraft: Aircraft, duration_s: float, rise_m: float, wind: Wind, on_rotors: bool) -> Cost:
    """A QuadPlane's `hover_w` is a mean over its climbs and descents, so their work is in it."""
    rise_m = 0.0 if on_rotors and aircraft.fixed_wing else rise_m
    return _with_height(aircraft, duration_s, _level_w(aircraft, wind, on_rotors), rise_m)


def _with_height(aircraft: Aircraft, duration_s: float, level_w: float, rise_m: float) -> Cost:
    j_per_m = climb_j_per_m(aircraft) if rise_m > 0 else descent_j_per_m(aircraft)
    return Cost(duration_s, max(duration_s * level_w + rise_m * j_per_m, 0.0))
