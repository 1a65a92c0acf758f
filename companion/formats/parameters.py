"""ArduPilot's parameters: read from a ground station's file, and carried into an aircraft."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from companion.errors import InputError
from companion.formats.files import encoding_of, read_bytes
from companion.model.aircraft import Aircraft

MAX_PARAMETER_BYTES = 2**20
_CM = 0.01
# Each key's parameters with their factor to SI, the first that is present counting. Copter 4.7 and Plane 4.5
# renamed theirs and changed them to metres.
_Names = Mapping[str, Mapping[str, float]]
_COPTER: _Names = {
    "speed_mps": {"WP_SPD": 1, "WPNAV_SPEED": _CM},
    "max_accel_mps2": {"WP_ACC": 1, "WPNAV_ACCEL": _CM},
    "climb_mps": {"WP_SPD_UP": 1, "WPNAV_SPEED_UP": _CM},
    "descent_mps": {"WP_SPD_DN": 1, "WPNAV_SPEED_DN": _CM},
    "vertical_accel_mps2": {"WP_ACC_Z": 1, "WPNAV_ACCEL_Z": _CM},
    "jerk_mps3": {"WP_JERK": 1, "WPNAV_JERK": 1},
    "waypoint_radius_m": {"WP_RADIUS_M": 1, "WPNAV_RADIUS": _CM},
    "circle_rate_dps": {"CIRCLE_RATE": 1},
    "return_height_m": {"RTL_ALT_M": 1, "RTL_ALT": _CM},
    "return_speed_mps": {"RTL_SPEED_MS": 1, "RTL_SPEED": _CM},
    "return_wait_s": {"RTL_LOIT_TIME": 0.001},
    "landing_mps": {"LAND_SPD_MS": 1, "LAND_SPEED": _CM},
    "landing_height_m": {"LAND_ALT_LOW_M": 1, "LAND_ALT_LOW": _CM},
}
_PLANE: _Names = {
    "speed_mps": {"AIRSPEED_CRUISE": 1, "TRIM_ARSPD_CM": _CM},
    "min_speed_mps": {"AIRSPEED_MIN": 1, "ARSPD_FBW_MIN": 1},
    "max_speed_mps": {"AIRSPEED_MAX": 1, "ARSPD_FBW_MAX": 1},
    "wing_climb_mps": {"TECS_CLMB_MAX": 1},
    "wing_descent_mps": {"TECS_SINK_MAX": 1},
    "wing_waypoint_radius_m": {"WP_RADIUS": 1},
    "wing_bank_deg": {"ROLL_LIMIT_DEG": 1, "LIM_ROLL_CD": 0.01},
    "wing_return_height_m": {"RTL_ALTITUDE": 1, "ALT_HOLD_RTL": _CM},
    "climb_mps": {"Q_WP_SPD_UP": 1, "Q_WP_SPEED_UP": _CM},
    "descent_mps": {"Q_WP_SPD_DN": 1, "Q_WP_SPEED_DN": _CM},
    "vertical_accel_mps2": {"Q_WP_ACC_Z": 1, "Q_WP_ACCEL_Z": _CM},
    "landing_mps": {"Q_LAND_FINAL_SPD": 1, "Q_LAND_SPEED": _CM},
    "vtol_landing_height_m": {"Q_LAND_FINAL_ALT": 1},
}
_MAY_BE_ZERO = ("return_height_m", "return_wait_s", "wing_return_height_m", "landing_height_m")
_SIGNED = ("circle_rate_dps", "descent_mps")  # the sign is a direction
_LIMITS = ("max_accel_mps2", "min_speed_mps", "max_speed_mps")  # keys of the aircraft itself
_RANGE = (0.01, 1e5)  # what an aircraft file takes
# Mission Planner writes NAME,VALUE and MAVProxy NAME VALUE. QGroundControl puts two ids before them.
_LINE = re.compile(
    r"(?:\d+[\s,;]+\d+[\s,;]+)?([A-Za-z]\w{0,15})[\s,;=]+([-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
    r"(?:[\s,;].*)?"
)


def parameter_names(fixed_wing: bool) -> list[str]:
    """Every parameter that `with_parameters` can use."""
    return [name for names in (_PLANE if fixed_wing else _COPTER).values() for name in names]


def read_parameters(path: Path) -> dict[str, float]:
    """A parameter file of Mission Planner, MAVProxy or QGroundControl."""
    data = read_bytes(path, MAX_PARAMETER_BYTES)
    # Only comments hold anything but ASCII, so a wrong guess of the code page does no harm.
    text = data.decode(encoding_of(data), "replace")
    known = {*parameter_names(fixed_wing=False), *parameter_names(fixed_wing=True)}
    parameters = {}
    for number, raw in enumerate(text.splitlines(), 1):
        line = raw.partition("#")[0].replace('"', "").strip().strip("\ufeff\x1a\x00")
        if found := _LINE.fullmatch(line):
            parameters[found[1].upper()] = float(found[2].replace(",", "."))
        elif (name := re.split(r"\W", line)[0].upper()) in known:
            raise InputError(f"{path}, line {number}: {name} has no number; write it as NAME,VALUE")
    if not parameters:
        raise InputError(f"{path}: holds no line such as WPNAV_SPEED,1000; save the parameters again")
    return parameters


def with_parameters(aircraft: Aircraft, parameters: Mapping[str, float], source: str) -> Aircraft:
    """The aircraft with the autopilot's limits. A copter keeps to the autopilot's own speed.

    Speed limits stay within what a fitted curve's data covers. Raises InputError if no parameter applies.
    """
    values = _values(_PLANE if aircraft.fixed_wing else _COPTER, parameters)
    other = _values(_COPTER if aircraft.fixed_wing else _PLANE, parameters)
    if len(other) > len(values):
        theirs, ours = ("copter", "plane") if aircraft.fixed_wing else ("plane", "copter")
        raise InputError(f"{source}: these are a {theirs}'s parameters, but the aircraft is a {ours}")
    if not values:
        raise InputError(f"{source}: none of ArduPilot's navigation parameters is here; save the full list")
    limits = {key: values.pop(key) for key in _LIMITS if key in values}
    if "speed_mps" in values and not aircraft.fixed_wing:
        limits["max_speed_mps"] = values["speed_mps"]
    low_mps, high_mps = aircraft.speed_range_mps or (0.0, math.inf)
    max_speed_mps = min(limits.get("max_speed_mps", aircraft.max_speed_mps), high_mps)
    min_speed_mps = aircraft.min_speed_mps
    if "min_speed_mps" in limits:
        min_speed_mps = max(limits["min_speed_mps"], low_mps)
    if min_speed_mps > max_speed_mps:
        raise InputError(
            f"{source}: the least speed would be {min_speed_mps:g} m/s and the greatest {max_speed_mps:g}; "
            "check that these are this aircraft's parameters"
        )
    return replace(
        aircraft,
        min_speed_mps=min_speed_mps,
        max_speed_mps=max_speed_mps,
        max_accel_mps2=limits.get("max_accel_mps2", aircraft.max_accel_mps2),
        autopilot=replace(aircraft.autopilot, **values),
    )


def _values(table: _Names, parameters: Mapping[str, float]) -> dict[str, float]:
    """By key, in SI units. Where 0 or -1 means "not set", the key is left out."""
    values = {}
    for key, factors in table.items():
        name = next((name for name in factors if name in parameters), None)
        if name is None:
            continue
        value = round(parameters[name] * factors[name], 4)
        if key in _SIGNED:
            value = abs(value)
        if key in _MAY_BE_ZERO and value <= 0:
            values[key] = 0.0
        elif _RANGE[0] <= value <= _RANGE[1]:
            values[key] = value
    return values
