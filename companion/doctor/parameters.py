"""Judges the autopilot's parameters that the service depends on. No I/O."""

import math
from collections.abc import Mapping

from companion.doctor.finding import Check, Finding
from companion.model.aircraft import Aircraft
from hw.autopilot.state import Vehicle

_KNOB, _LEAN, _AIRSPEED = Check("tuning knob"), Check("lean angle"), Check("airspeed")
_FAILSAFE = Check("battery failsafe")
_KNOBS = ("TUNE", "TUNE2")
_SPEED_TUNING = (10, 61)  # 61 from Copter 4.7
# The first that is set counts. The factor gives degrees.
_LEAN_LIMITS = {"PSC_ANGLE_MAX": 1.0, "ATC_ANGLE_MAX": 1.0, "ANGLE_MAX": 0.01}
_FAILSAFES = {
    "BATT_FS_LOW_ACT": ("BATT_LOW_VOLT", "BATT_LOW_MAH"),
    "BATT_FS_CRT_ACT": ("BATT_CRT_VOLT", "BATT_CRT_MAH"),
}
NAMES = [
    *_KNOBS,
    *_LEAN_LIMITS,
    "ARSPD_USE",
    "BATT_MONITOR",
    *(name for action, levels in _FAILSAFES.items() for name in (action, *levels)),
]
_GRAVITY_MPS2, _STEEPEST_DEG = 9.81, 80
# ArduCopter's simulated quad tops out at 10.3 m/s at 30°; drag is taken to grow as this power of speed.
_TOP_AT_30_DEG_MPS, _DRAG_POWER = 10.3, 1.5
_UNREAD_CURE = "run this again; if it stays, the link is losing messages"

Values = Mapping[str, float]


def check_parameters(
    vehicle: Vehicle | None, values: Values, aircraft: Aircraft | None, advisory: bool
) -> list[Finding]:
    if vehicle is None:
        return [Check("parameters").skip("needs a known autopilot")]
    if vehicle.fixed_wing:
        return [_check_airspeed(vehicle, values, aircraft), _check_failsafe(values, advisory)]
    return [_check_knob(values), _check_lean(vehicle, values, aircraft), _check_failsafe(values, advisory)]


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
        return _LEAN.warn("ANGLE_MAX could not be read", _UNREAD_CURE)
    name = next(iter(limits))
    top_mps, limit = top_speed_mps(limits[name]), f"{name} allows {limits[name]:g}°"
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
    least_mps, most_mps = vehicle.min_speed_mps, vehicle.max_speed_mps or math.inf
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


def _check_failsafe(values: Values, advisory: bool) -> Finding:
    """Nothing else ends a pause if the Pi dies during one, so once the service commands, this is a fault."""
    lacking = _FAILSAFE.warn if advisory else _FAILSAFE.fail
    if "BATT_MONITOR" not in values:
        return lacking("BATT_MONITOR could not be read", _UNREAD_CURE)
    if not values["BATT_MONITOR"]:
        return lacking("the battery is not monitored", "fit a power module, set BATT_MONITOR, and reboot")
    for action, levels in _FAILSAFES.items():
        if values.get(action) and (level := next((name for name in levels if values.get(name, 0) > 0), None)):
            return _FAILSAFE.ok(f"{action} is {values[action]:g}, at {level} {values[level]:g}")
    return lacking(
        "there is none, so an aircraft left slow or paused flies until its battery is empty",
        "set BATT_LOW_VOLT or BATT_LOW_MAH, and BATT_FS_LOW_ACT to RTL (2 on a copter, 1 on a plane)",
    )
