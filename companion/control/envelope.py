"""The setpoints that may be sent on a leg, and the cheapest of them."""

import math
from dataclasses import dataclass
from functools import lru_cache

from companion.control.motion import LATENCY_S, pause_distance_m
from companion.control.ramp import Dynamics
from companion.control.settings import ControlSettings
from companion.model.power import Floats, PowerCurve, minimise
from companion.model.route import Leg
from hw.autopilot.state import Vehicle

_CRAWL_MPS = 0.3  # slower than this, position noise swamps the motion
_BEACON_S = 0.4


@dataclass(frozen=True)
class Envelope:
    least_mps: float
    cruise_mps: float
    most_mps: float
    power: PowerCurve
    can_pause: bool
    tailwind_mps: float = 0.0
    crosswind_mps: float = 0.0

    def watts(self, ground_mps: Floats) -> Floats:
        return self.power.watts(((ground_mps - self.tailwind_mps) ** 2 + self.crosswind_mps**2) ** 0.5)


def _can_pause(settings: ControlSettings, vehicle: Vehicle) -> bool:
    return vehicle.can_pause and settings.allow_pause and settings.tracking != "as-printed"


def envelope(settings: ControlSettings, vehicle: Vehicle, leg: Leg, drift_mps: float) -> Envelope:
    """`drift_mps` is a fixed wing's measured tailwind. A copter's wind comes from the settings."""
    wind_mps = (drift_mps, 0.0) if vehicle.fixed_wing else settings.wind.components_mps(leg.course_deg)
    return _envelope(settings, vehicle, leg.end.speed_limit_mps, round(wind_mps[0], 1), round(wind_mps[1], 1))


@lru_cache(maxsize=64)
def _envelope(
    settings: ControlSettings, vehicle: Vehicle, limit_mps: float | None, tail_mps: float, cross_mps: float
) -> Envelope:
    aircraft, drift_mps = settings.aircraft, tail_mps if vehicle.fixed_wing else 0.0
    most_mps = min(aircraft.max_speed_mps, (aircraft.speed_range_mps or (0, math.inf))[1])
    least_mps = max(aircraft.min_speed_mps, _CRAWL_MPS)
    if not vehicle.fixed_wing:
        most_mps = math.sqrt(max(most_mps**2 - cross_mps**2, 0)) + tail_mps
    if settings.tracking != "as-printed":
        most_mps = min(
            most_mps, _within_notice_mps(settings, vehicle, max(least_mps, vehicle.min_speed_mps), drift_mps)
        )
    # The mission's limit beats the aircraft file's, and the autopilot's own beat both.
    most_mps = min(max(most_mps, least_mps), limit_mps or math.inf, vehicle.max_speed_mps or math.inf)
    most_mps = max(most_mps, vehicle.min_speed_mps)
    least_mps = max(min(least_mps, most_mps), vehicle.min_speed_mps)

    def joules_per_m(setpoint_mps: float) -> float:
        ground_mps = setpoint_mps + drift_mps
        return aircraft.power.watts(math.hypot(ground_mps - tail_mps, cross_mps)) / max(ground_mps, 1e-3)

    cruise_mps = min(max(round(minimise(joules_per_m, least_mps, most_mps), 2), least_mps), most_mps)
    speeds_mps = (least_mps, cruise_mps, most_mps)
    return Envelope(*speeds_mps, aircraft.power, _can_pause(settings, vehicle), tail_mps, cross_mps)


def _within_notice_mps(
    settings: ControlSettings, vehicle: Vehicle, least_mps: float, drift_mps: float
) -> float:
    """The greatest speed from which a node heard at the shortest notice can still be served."""
    dynamics = Dynamics(vehicle.accel_mps2, vehicle.jerk_mps3)
    # A copter may stop anywhere in the range. A fixed wing needs all of it at its least speed.
    room_m = settings.notice_m + (0 if vehicle.fixed_wing else settings.shortest_range_m - settings.margin_m)

    def needed_m(speed_mps: float) -> float:
        if _can_pause(settings, vehicle):
            return pause_distance_m(dynamics, speed_mps) + _BEACON_S * speed_mps
        ramp_m = dynamics.distance_m(speed_mps + drift_mps, least_mps + drift_mps)
        ramps = 3 if vehicle.jerk_mps3 else 1  # an S-curve needs twice its length before a waypoint's own
        return ramps * ramp_m + (_BEACON_S + LATENCY_S) * (speed_mps + drift_mps)

    return minimise(lambda speed_mps: abs(needed_m(speed_mps) - room_m), least_mps, 100.0)
