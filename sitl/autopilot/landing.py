"""Where ArduPilot joins a mission when it is told to come home by it."""

from collections.abc import Callable

from hw.mission import Command, MissionItem
from sitl.autopilot.geometry import Vector, distance_to_segment_m
from sitl.autopilot.mission import DO_LAND_START, DO_RETURN_PATH_START, Mission

Locate = Callable[[MissionItem], Vector]

_PATH_ENDS = (Command.LAND, Command.VTOL_LAND, DO_LAND_START)


def _placed(item: MissionItem) -> bool:
    return bool(item.lat or item.lon)


def nearest_landing_sequence(mission: Mission, here: Vector, locate: Locate) -> int | None:
    """The nearest DO_LAND_START. One without a place stands where the navigation item after it does."""
    distances_m = {}
    for marker in mission.items[1:]:
        if marker.command == DO_LAND_START and (item := marker if _placed(marker) else mission.peek(marker)):
            distances_m[marker.seq] = abs(locate(item) - here)
    return min(distances_m, key=distances_m.__getitem__, default=None)


def nearest_return_leg(mission: Mission, here: Vector, locate: Locate) -> int | None:
    """The end of the nearest leg between a DO_RETURN_PATH_START and a landing. Jumps are not taken."""
    distances_m = {}
    on_path = False
    last: Vector | None = None
    for item in mission.items[1:]:
        if item.command == DO_RETURN_PATH_START and not on_path:
            on_path = True
            last = None
        if on_path and _placed(item):
            position = locate(item)
            distances_m[item.seq] = distance_to_segment_m(here, last or position, position)
            last = position
        if item.command in _PATH_ENDS:
            on_path = False
    return min(distances_m, key=distances_m.__getitem__, default=None)
