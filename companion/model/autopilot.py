"""The autopilot's parameters that decide how a mission is flown."""

from dataclasses import dataclass

DEFAULT_SPEED_MPS = 10.0  # ArduCopter's WPNAV_SPEED
DEFAULT_ACCEL_MPS2 = 2.5  # ArduCopter's WPNAV_ACCEL


@dataclass(frozen=True)
class Autopilot:
    """ArduPilot's parameters in SI units. Each default is that of ArduCopter or ArduPlane 4.6."""

    # The speed that it flies by itself: WPNAV_SPEED, or AIRSPEED_CRUISE. None where it is not known.
    speed_mps: float | None = None
    # On rotors: a copter, and a QuadPlane's vertical flight (its Q_ parameters).
    accel_mps2: float | None = None  # WPNAV_ACCEL, where it is not the aircraft's `max_accel_mps2`
    climb_mps: float = 2.5  # WPNAV_SPEED_UP
    descent_mps: float = 1.5  # WPNAV_SPEED_DN
    vertical_accel_mps2: float = 1.0  # WPNAV_ACCEL_Z
    jerk_mps3: float = 1.0  # WPNAV_JERK
    waypoint_radius_m: float = 2.0  # WPNAV_RADIUS
    circle_rate_dps: float = 20.0  # CIRCLE_RATE
    return_height_m: float = 15.0  # RTL_ALT
    return_speed_mps: float | None = None  # RTL_SPEED; None for `speed_mps`
    return_wait_s: float = 5.0  # RTL_LOIT_TIME
    landing_mps: float = 0.5  # LAND_SPEED
    landing_height_m: float = 10.0  # LAND_ALT_LOW, below which it sinks at `landing_mps`
    vtol_landing_height_m: float = 6.0  # a QuadPlane's Q_LAND_FINAL_ALT, in its place
    # On the wing.
    wing_climb_mps: float = 5.0  # TECS_CLMB_MAX
    wing_descent_mps: float = 5.0  # TECS_SINK_MAX
    wing_waypoint_radius_m: float = 90.0  # WP_RADIUS
    wing_bank_deg: float = 45.0  # ROLL_LIMIT_DEG
    wing_return_height_m: float = 100.0  # RTL_ALTITUDE
