"""The setpoints that may be sent on a leg, and the cheapest of them."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache

from companion.control.settings import ControlSettings
from companion.control.speed.strategy import Strategy
from companion.control.tuning import BEACON_LATENCY_S, COMMAND_LATENCY_S, CRAWL_MPS
from companion.control.vehicle_model.pause import pause_distance_m
from companion.control.vehicle_model.scurve import Dynamics
from companion.model.power import Floats, PowerCurve, minimise
from companion.model.route import Leg
from hw.autopilot.state import Vehicle
from hw.mission import Command

_CURVE_ACCEL_SHARE = 0.5  # ArduCopter's SplineCurve and AC_Circle keep the other half for turning
_ASSIST_MARGIN_MPS = 2.0  # above Q_ASSIST_SPEED, so that a gust does not start the lift motors
_RAMPS_BEFORE_A_WAYPOINT = 3  # an S-curve needs twice its length before the waypoint's own braking
_FASTEST_MPS = 100.0
_WIND_STEP_DIGITS = 1  # the envelope is worked out again for each 0.1 m/s of wind


class LegKind(Enum):
    """ArduCopter has a different speed controller for each."""

    STRAIGHT = "straight"
    SPLINE = "spline"
    CIRCLE = "circle"

    @classmethod
    def of(cls, leg: Leg) -> "LegKind":
        if leg.end.command == Command.SPLINE_WAYPOINT:
            return cls.SPLINE
        on_circle = leg.end.command == Command.LOITER_TURNS and leg.start.passing
        return cls.CIRCLE if on_circle else cls.STRAIGHT


@dataclass(frozen=True)
class Envelope:
    """Setpoints are ground speeds for a copter, and airspeeds for a fixed wing."""

    min_mps: float
    cruise_mps: float  # the least energy for each metre over the ground
    max_mps: float
    power: PowerCurve
    can_pause: bool  # a pause is at hand, and brakes as gently as a slowdown
    tailwind_mps: float = 0.0
    crosswind_mps: float = 0.0

    def watts(self, ground_mps: Floats) -> Floats:
        return self.power.watts(((ground_mps - self.tailwind_mps) ** 2 + self.crosswind_mps**2) ** 0.5)

    def clip(self, speed_mps: float) -> float:
        return min(max(speed_mps, self.min_mps), self.max_mps)


def dynamics_of(vehicle: Vehicle, kind: LegKind) -> Dynamics:
    if kind is LegKind.STRAIGHT:
        return Dynamics(vehicle.accel_mps2, vehicle.jerk_mps3, vehicle.pause_jerk_mps3)
    return Dynamics(_CURVE_ACCEL_SHARE * vehicle.accel_mps2, None, vehicle.pause_jerk_mps3)


def envelope(
    settings: ControlSettings,
    strategy: Strategy,
    vehicle: Vehicle,
    kind: LegKind,
    limit_mps: float,
    wind_mps: tuple[float, float],
) -> Envelope:
    """`limit_mps` is what the mission and the operator allow. `wind_mps` is tailwind and crosswind."""
    tail_mps, cross_mps = (round(part, _WIND_STEP_DIGITS) for part in wind_mps)
    return _envelope(settings, strategy, vehicle, kind, limit_mps, tail_mps, cross_mps)


@lru_cache(maxsize=256)
def _envelope(
    settings: ControlSettings,
    strategy: Strategy,
    vehicle: Vehicle,
    kind: LegKind,
    limit_mps: float,
    tail_mps: float,
    cross_mps: float,
) -> Envelope:
    aircraft = settings.aircraft
    drift_mps = tail_mps if vehicle.fixed_wing else 0.0
    can_pause = vehicle.can_pause and strategy.may_pause and kind is LegKind.STRAIGHT
    floor_mps = _floor_mps(vehicle, limit_mps)
    min_mps = max(aircraft.min_speed_mps, CRAWL_MPS)
    max_mps = min(aircraft.max_speed_mps, (aircraft.speed_range_mps or (0, math.inf))[1])
    if not vehicle.fixed_wing:
        max_mps = math.sqrt(max(max_mps**2 - cross_mps**2, 0)) + tail_mps
    if strategy.allows_for_ramps:
        # A copter may stop anywhere in the range. A fixed wing needs all of it at its least speed.
        room_m = settings.notice_m
        if not vehicle.fixed_wing:
            room_m += settings.shortest_range_m - settings.margin_m
        slowest_mps = max(min_mps, floor_mps)
        dynamics = dynamics_of(vehicle, kind)
        max_mps = min(max_mps, _stoppable_mps(dynamics, can_pause, room_m, slowest_mps, drift_mps))
    # The mission's limit beats the aircraft file's, and the autopilot's own beat both.
    max_mps = min(max(max_mps, min_mps), limit_mps, vehicle.max_speed_mps or math.inf)
    max_mps = max(max_mps, floor_mps)
    min_mps = max(min(min_mps, max_mps), floor_mps)

    def joules_per_m(setpoint_mps: float) -> float:
        ground_mps = setpoint_mps + drift_mps
        return aircraft.power.watts(math.hypot(ground_mps - tail_mps, cross_mps)) / max(ground_mps, 1e-3)

    cruise_mps = min(max(round(minimise(joules_per_m, min_mps, max_mps), 2), min_mps), max_mps)
    return Envelope(min_mps, cruise_mps, max_mps, aircraft.power, can_pause, tail_mps, cross_mps)


def _floor_mps(vehicle: Vehicle, limit_mps: float) -> float:
    """The least setpoint that the autopilot obeys, and that keeps a QuadPlane on its wing."""
    if vehicle.assist_speed_mps is None:
        return vehicle.min_speed_mps
    on_wing_mps = min(vehicle.assist_speed_mps + _ASSIST_MARGIN_MPS, vehicle.own_speed_mps, limit_mps)
    return max(vehicle.min_speed_mps, on_wing_mps)


def _stoppable_mps(
    dynamics: Dynamics, can_pause: bool, room_m: float, slowest_mps: float, drift_mps: float
) -> float:
    """The greatest speed from which a node that is first heard `room_m` ahead can still be served."""

    def needed_m(speed_mps: float) -> float:
        if can_pause:
            return pause_distance_m(dynamics, speed_mps) + BEACON_LATENCY_S * speed_mps
        ramp_m = dynamics.distance_m(speed_mps + drift_mps, slowest_mps + drift_mps)
        ramps = _RAMPS_BEFORE_A_WAYPOINT if dynamics.jerk_mps3 else 1
        return ramps * ramp_m + (BEACON_LATENCY_S + COMMAND_LATENCY_S) * (speed_mps + drift_mps)

    return minimise(lambda speed_mps: abs(needed_m(speed_mps) - room_m), slowest_mps, _FASTEST_MPS)
