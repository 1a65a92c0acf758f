"""Finds autopilot features that change what the service's commands do. No I/O.

A feature that is off gives no finding.
"""

from collections.abc import Mapping

from companion.doctor.finding import Check, Finding
from hw.autopilot.state import Vehicle

Values = Mapping[str, float]

_AVOIDANCE = Check("obstacle avoidance")
_RADIO = Check("radio failsafe")
_RESTART = Check("mission restart")
_ADDED = Check("added airspeed")
_QUADPLANE = Check("quadplane")
# The failsafe that each bit of Copter's FS_OPTIONS lets AUTO outlast.
_CONTINUING_BITS = {1: ("FS_THR_ENABLE", "transmitter"), 2: ("FS_GCS_ENABLE", "ground station")}
# Plane's switches, each with the values at which a lost link raises a failsafe.
_PLANE_FAILSAFES = {"THR_FAILSAFE": ("transmitter", (1,)), "FS_GCS_ENABL": ("ground station", (1, 2, 3))}
_PLANE_CONTINUES = (0, 4)  # values of FS_LONG_ACTN
_MIN_GROUND_SPEEDS = {"MIN_GROUNDSPEED": 1.0, "MIN_GNDSPD_CM": 0.01}  # with the factor to m/s
_VTOL_AUTO = 2  # a value of Q_ENABLE
NAMES = [
    "MIS_RESTART",
    "FS_OPTIONS",
    *(name for name, _ in _CONTINUING_BITS.values()),
    "FS_LONG_ACTN",
    *_PLANE_FAILSAFES,
    "THROTTLE_NUDGE",
    *_MIN_GROUND_SPEEDS,
    "Q_ENABLE",
]


def check_interference(vehicle: Vehicle, values: Values) -> list[Finding]:
    if vehicle.fixed_wing:
        found = [_check_quadplane(vehicle, values), _check_added_airspeed(values)]
    else:
        found = [_check_avoidance(vehicle)]
    found += [_check_radio(vehicle, values), _check_restart(values)]
    return [finding for finding in found if finding]


def _check_avoidance(vehicle: Vehicle) -> Finding | None:
    """From AC_WPNav_OA::update_wpnav."""
    if not vehicle.avoids_obstacles:
        return None
    return _AVOIDANCE.warn(
        "OA_TYPE is set, and its planner ignores or ends a pause; so the service never pauses, keeps to the "
        "autopilot's own speed, and may miss a node that it hears late",
        "preload the nodes; or set OA_TYPE to 0 if the route needs no avoidance",
    )


def _check_radio(vehicle: Vehicle, values: Values) -> Finding | None:
    """The autopilot reports a failsafe even while it flies on, and the service steers in none."""
    if vehicle.fixed_wing:
        name = "FS_LONG_ACTN"
        watched = [link for switch, (link, on) in _PLANE_FAILSAFES.items() if values.get(switch) in on]
        links = watched if values.get(name) in _PLANE_CONTINUES else []
    else:
        name = "FS_OPTIONS"
        bits = int(values.get(name, 0))
        links = [
            link for bit, (switch, link) in _CONTINUING_BITS.items() if bits & bit and values.get(switch)
        ]
    if not links:
        return None
    return _RADIO.warn(
        f"{name} is {values[name]:g}: out of reach of the {' or the '.join(links)} the mission goes on, but "
        "the service slows for no node",
        "keep every node within that reach",
    )


def _check_restart(values: Values) -> Finding | None:
    if values.get("MIS_RESTART") != 1:
        return None
    return _RESTART.warn(
        "MIS_RESTART is 1: leaving AUTO and coming back, which clears a speed or a pause, starts "
        "the mission again",
        "set MIS_RESTART to 0",
    )


def _check_added_airspeed(values: Values) -> Finding | None:
    """From Plane::calc_airspeed_errors."""
    details = []
    cures = []
    if values.get("THROTTLE_NUDGE"):
        details.append("THROTTLE_NUDGE adds airspeed while the throttle stick is above half")
        cures.append("keep the stick at half or less in AUTO, or set THROTTLE_NUDGE to 0")
    for name, factor in _MIN_GROUND_SPEEDS.items():
        if values.get(name, 0) > 0:
            details.append(f"{name} keeps the ground speed above {values[name] * factor:g} m/s")
            cures.append(f"set {name} to 0, unless the wind needs it")
    if not details:
        return None
    return _ADDED.warn(f"{', and '.join(details)}, so a node may be passed too fast", "; ".join(cures))


def _check_quadplane(vehicle: Vehicle, values: Values) -> Finding | None:
    if not values.get("Q_ENABLE"):
        return None
    if values["Q_ENABLE"] == _VTOL_AUTO:
        return _QUADPLANE.warn(
            "Q_ENABLE is 2: the whole mission is flown on the lift motors, where the service does not steer",
            "set Q_ENABLE to 1",
        )
    assist_mps = vehicle.assist_speed_mps or 0.0
    if assist_mps >= vehicle.own_speed_mps:
        return _QUADPLANE.warn(
            f"Q_ASSIST_SPEED is {assist_mps:g} m/s, and it cruises at {vehicle.own_speed_mps:g}, so the "
            "service has no room to slow it",
            "set Q_ASSIST_SPEED a little under AIRSPEED_MIN, if the wing flies there",
        )
    above = f", above its assist speed of {assist_mps:g} m/s" if assist_mps > 0 else ""
    return _QUADPLANE.ok(f"it is steered only on the wing{above}")
