"""ArduPlane along a route with nothing to slow for: legs in the wind, turns, climbs and loiters."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from companion.field.prediction.items import ItemState
from companion.field.prediction.trace import Trace
from companion.model.aircraft import Aircraft, Wind
from companion.model.mission import LANDINGS, TAKEOFFS
from companion.model.route import Leg
from companion.model.vertical import (
    GRAVITY_MPS2,
    Cost,
    climb_j_per_m,
    hover_w,
    landing,
    return_height_m,
    take_off,
)
from hw.mission import Command

_MIN_HEADWAY_MPS = 0.5
_ROTOR_CRUISE_MPS = 5.0  # a QuadPlane's default Q_WP_SPEED
# Measured on ArduPlane 4.6.2: the share of its bank limit that a turn averages, and the extra metres flown
# for each metre by which a turn ends beside the next leg.
_BANK_SHARE = 0.85
_REJOIN_SHARE = 0.4
_INDUCED_SHARE = 0.5  # of the power at the speed of best range; a bank raises it by tan² of the angle


def plane_trace(
    legs: Sequence[Leg], set_mps: Sequence[float], aircraft: Aircraft, wind: Wind, true_airspeed_ratio: float
) -> Trace:
    """`set_mps` is the indicated airspeed on each leg."""
    pilot = aircraft.autopilot
    rows = []
    for leg, airspeed_mps in zip(legs, set_mps, strict=True):
        rise_m = leg.end.height_m - leg.start.height_m
        if leg.end.command == Command.RETURN_TO_LAUNCH:
            rise_m = return_height_m(aircraft, leg.start.height_m) - leg.start.height_m
        elif leg is legs[-1] and leg.end.command == Command.LAND and aircraft.hover_w is None:
            rise_m = -leg.start.height_m
        elif leg.end.command in TAKEOFFS:
            rise_m = 0.0  # `plane_extras` has it
        moving_s = leg.length_m / _ground_mps(leg, airspeed_mps * true_airspeed_ratio, wind)
        rows.append((moving_s, leg.length_m, rise_m))
        # Plane never waits at a plain waypoint.
        circling_s = leg.end.hold_s if leg.end.command != Command.WAYPOINT else 0.0
        if leg.end.command == Command.LOITER_TO_ALT:
            rate_mps = pilot.wing_climb_mps if rise_m > 0 else pilot.wing_descent_mps
            half_circle_s = math.pi * _turn_radius_m(aircraft, airspeed_mps) / airspeed_mps
            circling_s = max(abs(rise_m) / rate_mps - moving_s, 0.0) + half_circle_s
        if circling_s:
            rows.append((circling_s, 0.0, 0.0))
    return Trace(*np.array(rows or [(0.0, 0.0, 0.0)]).T)


def plane_extras(
    legs: Sequence[Leg],
    set_mps: Sequence[float],
    aircraft: Aircraft,
    wind: Wind,
    states: Mapping[int | None, ItemState],
) -> Cost:
    """What the trace leaves out: turns, legs flown on rotors, and landings in mid-mission."""
    total = Cost()
    moving = [(leg, speed_mps) for leg, speed_mps in zip(legs, set_mps, strict=True) if leg.length_m]
    for (leg, airspeed_mps), (following, _) in pairwise(moving):
        total += _turn(leg, following, airspeed_mps, aircraft)
    for leg, airspeed_mps in zip(legs, set_mps, strict=True):
        if leg.end.command in TAKEOFFS and leg.start.command in LANDINGS:
            total += landing(aircraft, leg.start.height_m, wind, leg.start.command == Command.VTOL_LAND)
            total += take_off(aircraft, leg.end.height_m, wind, leg.end.command == Command.VTOL_TAKEOFF)
        elif leg.end.command in TAKEOFFS:
            total += Cost(0.0, max(leg.end.height_m - leg.start.height_m, 0.0) * climb_j_per_m(aircraft))
        elif (state := states.get(leg.end.seq)) and state.on_rotors:
            wing_s = leg.length_m / _ground_mps(leg, airspeed_mps, wind)
            rotors_s = leg.length_m / _ROTOR_CRUISE_MPS + leg.end.hold_s
            wing_j = wing_s * aircraft.power.watts(airspeed_mps)
            total += Cost(rotors_s - wing_s, rotors_s * hover_w(aircraft, wind) - wing_j)
    return total


def _ground_mps(leg: Leg, airspeed_mps: float, wind: Wind) -> float:
    tail_mps, cross_mps = wind.components_mps(leg.course_deg)
    return max(tail_mps + math.sqrt(max(airspeed_mps**2 - cross_mps**2, 0.0)), _MIN_HEADWAY_MPS)


def _turn_radius_m(aircraft: Aircraft, airspeed_mps: float) -> float:
    bank_rad = math.radians(_BANK_SHARE * aircraft.autopilot.wing_bank_deg)
    return airspeed_mps**2 / (GRAVITY_MPS2 * math.tan(bank_rad))


def _turn(leg: Leg, following: Leg, airspeed_mps: float, aircraft: Aircraft) -> Cost:
    """Against flying through the waypoint; a cut corner gives a negative time.

    A turn of θ at radius R begins d before the waypoint. It ends R·sin θ - d·cos θ along the next leg, and
    R·(1 - cos θ) - d·sin θ beside it. Where d allows R·tan(θ/2) or more, the turn is a wider, gentler arc.
    """
    turn_rad = abs(math.radians((following.course_deg - leg.course_deg + 180) % 360 - 180))
    if turn_rad < 1e-3:
        return Cost()
    early_m = aircraft.autopilot.wing_waypoint_radius_m * min(turn_rad / (math.pi / 2), 1.0)
    early_m = min(early_m, leg.length_m / 2, following.length_m / 2)
    radius_m = max(_turn_radius_m(aircraft, airspeed_mps), early_m / math.tan(turn_rad / 2))
    along_m = radius_m * math.sin(turn_rad) - early_m * math.cos(turn_rad)
    beside_m = radius_m * (1 - math.cos(turn_rad)) - early_m * math.sin(turn_rad)
    arc_m = radius_m * turn_rad
    extra_s = (arc_m - early_m - along_m + _REJOIN_SHARE * abs(beside_m)) / airspeed_mps
    bank_tangent = airspeed_mps**2 / (GRAVITY_MPS2 * radius_m)
    banked_s = _INDUCED_SHARE * bank_tangent**2 * arc_m / airspeed_mps
    return Cost(extra_s, (extra_s + banked_s) * aircraft.power.watts(airspeed_mps))
