"""A plan as an ArduCopter mission."""

import math

from companion.field.hover.problem import HoverPlan, HoverProblem, Point
from companion.model.geo import from_local
from companion.model.mission import numbered, speed_item
from hw.mission import Command, Frame, MissionItem

NAV_DELAY = 93  # takes fractions of a second, which a waypoint's own hold does not
_LONGEST_HOLD_S = 65_535
# At WPNAV_JERK 4 a copter is at rest for about 1 s longer than its hold, as its S-curves end and begin.
SETTLING_S = 0.8


def mission(problem: HoverProblem, plan: HoverPlan, origin: tuple[float, float]) -> list[MissionItem]:
    """Take-off at the start, a hold at each point, and a landing at the end."""

    def item(command: int, place_m: Point, hold_s: float = 0.0) -> MissionItem:
        position = from_local(*origin, *place_m)
        return MissionItem(0, command, Frame.ABOVE_HOME, (hold_s, 0.0, 0.0, 0.0), *position, problem.height_m)

    home = item(Command.TAKEOFF, problem.start_m)
    items = [MissionItem(0, Command.WAYPOINT, Frame.ABOVE_SEA, lat=home.lat, lon=home.lon), home]
    items.append(speed_item(round(problem.aircraft.best_range_speed_mps, 2)))
    for stop in plan.stops:
        hold_s = max(stop.hover_s - SETTLING_S, 0.0)
        whole_s = min(math.floor(hold_s), _LONGEST_HOLD_S)
        items.append(item(Command.WAYPOINT, stop.point_m, whole_s))
        rest_s = max(math.ceil(100 * (hold_s - whole_s)) / 100, 0.01)
        items.append(MissionItem(0, NAV_DELAY, params=(rest_s, -1.0, -1.0, -1.0)))
    end = item(Command.WAYPOINT, problem.end_m)
    return numbered([*items, end, MissionItem(0, Command.LAND, lat=end.lat, lon=end.lon)])


def parameters(problem: HoverProblem) -> dict[str, float]:
    """The ArduCopter settings with which the legs take about the planned time, and holds are right."""
    accel_mps2 = min(problem.aircraft.max_accel_mps2 or 5.0, 5.0)
    return {"WPNAV_ACCEL": round(100 * accel_mps2), "WPNAV_JERK": 4.0}
