"""Judges the autopilot's parameters that the service depends on. No I/O."""

import math
from collections.abc import Mapping

from companion.doctor import battery, interference
from companion.doctor.finding import UNREAD_CURE, Check, Finding
from companion.model.aircraft import Aircraft
from hw.autopilot.state import LinkView, Vehicle

_KNOB = Check("tuning knob")
_LEAN = Check("lean angle")
_AIRSPEED = Check("airspeed")
_KNOBS = ("TUNE", "TUNE2")
_SPEED_TUNING = (10, 61)  # 61 from Copter 4.7
# The first that is set counts. The factor gives degrees.
_LEAN_LIMITS = {"PSC_ANGLE_MAX": 1.0, "ATC_ANGLE_MAX": 1.0, "ANGLE_MAX": 0.01}
NAMES = [*_KNOBS, *_LEAN_LIMITS, "ARSPD_USE", *battery.NAMES, *interference.NAMES]
_GRAVITY_MPS2 = 9.81
_STEEPEST_DEG = 80
# ArduCopter's simulated quad tops out at 10.3 m/s at 30°; drag is taken to grow as this power of speed.
_TOP_AT_30_DEG_MPS = 10.3
_DRAG_POWER = 1.5

Values = Mapping[str, float]


def check_parameters(
    view: LinkView, values: Values, aircraft: Aircraft | None, advisory: bool
) -> list[Finding]:
    if (vehicle := view.vehicle) is None:
        return [Check("parameters").skip("needs a known autopilot")]
    if vehicle.fixed_wing:
        speeds = [_check_airspeed(vehicle, values, aircraft)]
    else:
        speeds = [_check_knob(values), _check_lean(vehicle, values, aircraft)]
    return [
        *speeds,
        *interference.check_interference(vehicle, values),
        battery.check_failsafe(values, vehicle.fixed_wing, view.voltage_v, advisory),
        battery.check_capacity(values, view, aircraft),
    ]


def top_speed_mps(lean_deg: float) -> float:
    return _TOP_AT_30_DEG_MPS * math.pow(_slope(lean_deg) / _slope(30), 1 / _DRAG_POWER)


def _slope(lean_deg: float) -> float:
    return math.tan(math.radians(min(lean_deg, _STEEPEST_DEG)))


def _check_knob(values: Values) -> Finding:
    for name in _KNOBS:
        if values.get(name) in _SPEED_TUNING:
            return _KNOB.fail(
                f"{name} is {values[name]:g}: a transmitter knob sets the waypoint speed, and overrides ours",
                f"set {name} to 0",
            )
    return _KNOB.ok("none sets the speed")  # a build without tuning has no such parameter


def _check_lean(vehicle: Vehicle, values: Values, aircraft: Aircraft | None) -> Finding:
    limits = {name: values[name] * factor for name, factor in _LEAN_LIMITS.items() if values.get(name, 0) > 0}
    if not limits:
        return _LEAN.warn("ANGLE_MAX could not be read", UNREAD_CURE)
    name = next(iter(limits))
    top_mps = top_speed_mps(limits[name])
    limit = f"{name} allows {limits[name]:g}°"
    if vehicle.accel_mps2 > _GRAVITY_MPS2 * _slope(limits[name]):
        return _LEAN.warn(
            f"{limit}, too little for the waypoint acceleration of {vehicle.accel_mps2:g} m/s²",
            f"raise {name}, or lower WPNAV_ACCEL (WP_ACC from 4.7)",
        )
    if aircraft and (wanted_mps := aircraft.best_range_speed_mps) > top_mps:
        needed_deg = next(
            (deg for deg in range(_STEEPEST_DEG) if top_speed_mps(deg) >= wanted_mps), _STEEPEST_DEG
        )
        return _LEAN.warn(
            f"{limit}, which caps a typical quad near {top_mps:.1f} m/s; the best is {wanted_mps:.1f} m/s",
            f"if the airframe is fit for it, raise {name} to about {needed_deg / _LEAN_LIMITS[name]:g}; "
            "or lower max_speed_mps in the aircraft file",
        )
    return _LEAN.ok(f"{limit}, or about {top_mps:.0f} m/s on a typical quad")


def _check_airspeed(vehicle: Vehicle, values: Values, aircraft: Aircraft | None) -> Finding:
    least_mps = vehicle.min_speed_mps
    most_mps = vehicle.max_speed_mps or math.inf
    limits = f"the autopilot allows {least_mps:g} to {most_mps:g} m/s"
    if aircraft and not (aircraft.min_speed_mps <= most_mps and least_mps <= aircraft.max_speed_mps):
        return _AIRSPEED.fail(
            f"{limits}, but the aircraft file {aircraft.min_speed_mps:g} to {aircraft.max_speed_mps:g} m/s",
            "correct the file, or AIRSPEED_MIN and AIRSPEED_MAX",
        )
    if not values.get("ARSPD_USE"):
        return _AIRSPEED.warn(
            "no airspeed sensor is in use, so the autopilot may not hold the speed asked",
            "fit and calibrate one, and set ARSPD_USE to 1",
        )
    return _AIRSPEED.ok(limits)
