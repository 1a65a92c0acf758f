"""One row of a MAVLink mission, as the autopilot and mission files both hold it."""

from dataclasses import dataclass
from enum import IntEnum


class Command(IntEnum):
    """The MAV_CMD values of the mission items that we understand."""

    WAYPOINT = 16
    LOITER_UNLIMITED = 17
    LOITER_TURNS = 18
    LOITER_TIME = 19
    RETURN_TO_LAUNCH = 20
    LAND = 21
    TAKEOFF = 22
    LOITER_TO_ALT = 31
    SPLINE_WAYPOINT = 82
    VTOL_TAKEOFF = 84
    VTOL_LAND = 85
    DELAY = 93
    PAYLOAD_PLACE = 94
    CONDITION_DELAY = 112
    CONDITION_DISTANCE = 114
    CONDITION_YAW = 115
    DO_JUMP = 177
    DO_CHANGE_SPEED = 178
    DO_RETURN_PATH_START = 188
    DO_LAND_START = 189
    JUMP_TAG = 600
    DO_JUMP_TAG = 601


WAYPOINTS = (Command.WAYPOINT, Command.SPLINE_WAYPOINT)


class Frame(IntEnum):
    """MAV_FRAME: what an item's altitude counts from."""

    ABOVE_SEA = 0
    ABOVE_HOME = 3
    ABOVE_TERRAIN = 10


@dataclass(frozen=True)
class MissionItem:
    """Item 0 of a mission is home. `command` and `frame` may hold any MAVLink value."""

    seq: int
    command: int
    frame: int = Frame.ABOVE_HOME
    params: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    lat: float = 0.0
    lon: float = 0.0
    altitude_m: float = 0.0
