"""A plan as an ArduPlane mission, and as a timetable for the nodes."""

import numpy as np

from companion.field.offload.problem import OffloadProblem, Solution
from companion.model.geo import from_local
from companion.model.mission import numbered, speed_item
from companion.model.plan import Slot
from companion.model.power import Floats
from hw.mission import Command, Frame, MissionItem

_SPACING_S = 1.5
_MOST_WAYPOINTS = 320  # with a speed item each, they still fit a flight controller
# L1 guidance turns at the right rate when it follows the leg two thirds of its L1 distance ahead: 2.7 s at
# NAVL1_PERIOD 17 and damping 0.75. The roll takes another 0.5 s to follow.
_LOOK_AHEAD_S = 3.2
_RUN_IN_S = (30.0, 15.0)  # before the start, to settle on its course and speed
_SPEED_STEP_MPS = 0.3
_TAKEOFF_PITCH_DEG = 15.0
_LEAST_AIRSPEED_MPS = 5.0  # ArduPlane does not arm with a lower AIRSPEED_MIN


def slots(problem: OffloadProblem, solution: Solution) -> list[Slot]:
    """When each node sends. Times count from the moment when the aircraft passes the start."""
    ends_s = solution.times_s[:-1] + np.cumsum(solution.offload_s, axis=0)
    merged: list[Slot] = []
    for segment, node in np.argwhere(solution.offload_s.T > 0).tolist():
        end_s = float(ends_s[node, segment])
        slot = Slot(problem.tasks[node].id, end_s - float(solution.offload_s[node, segment]), end_s)
        if merged and merged[-1].node == slot.node and slot.start_s - merged[-1].end_s < 1e-4:
            slot = slot._replace(start_s=merged.pop().start_s)
        merged.append(slot)
    return merged


def mission(problem: OffloadProblem, solution: Solution, origin: tuple[float, float]) -> list[MissionItem]:
    """Take-off at the start, a run-in that passes over it again, the path, and return to launch."""

    def waypoint(place_m: Floats, radius_m: float) -> MissionItem:
        params = (0.0, float(min(round(radius_m), 255)), 0.0, 0.0)
        return MissionItem(
            0, Command.WAYPOINT, Frame.ABOVE_HOME, params, *from_local(*origin, *place_m), height_m
        )

    height_m = problem.height_m
    home = from_local(*origin, *problem.start_m)
    count = min(int(np.ceil(solution.duration_s / _SPACING_S)), _MOST_WAYPOINTS)
    places_m, velocities = solution.state_at(np.linspace(0, solution.duration_s, count + 1))
    speeds_mps = np.hypot(*velocities.T).tolist()
    set_mps = round(speeds_mps[0], 1)
    items = [
        MissionItem(0, Command.WAYPOINT, Frame.ABOVE_SEA, lat=home[0], lon=home[1]),
        MissionItem(0, Command.TAKEOFF, Frame.ABOVE_HOME, (_TAKEOFF_PITCH_DEG, 0, 0, 0), *home, height_m),
        speed_item(set_mps, airspeed=True),
        *(waypoint(places_m[0] - velocities[0] * before_s, 0) for before_s in _RUN_IN_S),
    ]
    for place_m, speed_mps in zip(places_m, speeds_mps, strict=True):
        if abs(speed_mps - set_mps) >= _SPEED_STEP_MPS:
            set_mps = round(speed_mps, 1)
            items.append(speed_item(set_mps, airspeed=True))
        items.append(waypoint(place_m, _LOOK_AHEAD_S * speed_mps))
    items[-1] = waypoint(places_m[-1], 1)  # fly right over the end
    return numbered([*items, MissionItem(0, Command.RETURN_TO_LAUNCH)])


def parameters(solution: Solution) -> dict[str, float]:
    """What ArduPlane must allow for the mission. It ignores a speed item outside its airspeed limits."""
    speeds_mps = solution.speeds_mps
    return {
        "AIRSPEED_MIN": max(float(np.floor(speeds_mps.min())), _LEAST_AIRSPEED_MPS),
        "AIRSPEED_MAX": float(np.ceil(speeds_mps.max())),
        "NAVL1_PERIOD": 17.0,
    }


def warnings(solution: Solution) -> list[str]:
    if (least_mps := solution.speeds_mps.min()) >= _LEAST_AIRSPEED_MPS:
        return []
    return [
        f"the plan slows to {least_mps:.1f} m/s, and ArduPlane flies no slower than {_LEAST_AIRSPEED_MPS:g}; "
        "set min_speed_mps to your aircraft's AIRSPEED_MIN before you fly it"
    ]
