"""What a mission means as a route: one reading, on the ground and on board."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from companion.errors import InputError
from companion.model.aircraft import Aircraft
from companion.model.curves import DEFAULT_CIRCLE_RADIUS_M, with_curves
from companion.model.route import DEFAULT_HEIGHT_M, Route, Waypoint
from hw.mission import WAYPOINTS, Command, Frame, MissionItem

MAX_STEPS = 20_000
PLANE_LOITER_RADIUS_M = 60.0  # ArduPlane's WP_LOITER_RAD
_OWN_SPEED = -2.0  # in a speed item: back to the autopilot's own
_AIRSPEED = 0.0  # a speed item's type; 1 is ground speed
TAKEOFFS = {Command.TAKEOFF, Command.VTOL_TAKEOFF}
LANDINGS = {Command.LAND, Command.VTOL_LAND}
_ENDINGS = {Command.RETURN_TO_LAUNCH, *LANDINGS}
_HOLDS = {*WAYPOINTS, Command.LOITER_TIME, Command.DELAY}
_CONDITIONS = {Command.CONDITION_DELAY, Command.CONDITION_DISTANCE, Command.CONDITION_YAW}
LANDING_SEQUENCE_MARKS = {Command.DO_LAND_START, Command.DO_RETURN_PATH_START}
MOVES = {
    *TAKEOFFS,
    *_ENDINGS,
    *WAYPOINTS,
    Command.LOITER_TIME,
    Command.PAYLOAD_PLACE,
    Command.LOITER_UNLIMITED,
    Command.LOITER_TURNS,
    Command.LOITER_TO_ALT,
}
JUMPS = {Command.DO_JUMP, Command.DO_JUMP_TAG}
TERRAIN_FRAMES = {Frame.ABOVE_TERRAIN, 11}
SEA_FRAMES = {Frame.ABOVE_SEA, 5}  # 5 is its integer twin


@dataclass(frozen=True)
class Dialect:
    """What decides how an autopilot reads a mission. The defaults fit one that is not known."""

    fixed_wing: bool | None = None
    airspeeds_mps: tuple[float, float] = (0.0, math.inf)  # Plane ignores an airspeed item outside these
    circle_radius_m: float = DEFAULT_CIRCLE_RADIUS_M

    def obeys(self, item: MissionItem) -> bool:
        """Whether the item sets the speed along the route, or gives it back to the autopilot.

        To Plane a ground speed is a minimum, not a speed to fly. Copter ignores a speed of -2.
        """
        if not sets_horizontal_speed(item):
            return False
        speed_mps = item.params[1]
        if self.fixed_wing is None:
            return speed_mps > 0 or speed_mps == _OWN_SPEED
        if not self.fixed_wing:
            return speed_mps > 0
        low_mps, high_mps = self.airspeeds_mps
        in_range = speed_mps > 0 and low_mps <= speed_mps <= high_mps
        return item.params[0] == _AIRSPEED and (in_range or speed_mps == _OWN_SPEED)


ANY_DIALECT = Dialect()


def dialect_of(aircraft: Aircraft) -> Dialect:
    if aircraft.fixed_wing:
        return Dialect(fixed_wing=True, circle_radius_m=PLANE_LOITER_RADIUS_M)
    return Dialect(fixed_wing=False)


def flown_route(items: Sequence[MissionItem], dialect: Dialect = ANY_DIALECT) -> Route:
    """The route from home (item 0), with jumps followed and curves drawn as short legs."""
    return Route(with_curves(_navigation_points(items, dialect), items, dialect.circle_radius_m))


def _navigation_points(items: Sequence[MissionItem], dialect: Dialect) -> list[Waypoint]:
    """One point for each item that moves or holds the aircraft. 0,0 means "where the aircraft is"."""
    home = _home(items)
    points = [Waypoint(home.lat, home.lon, 0.0, 0)]
    last_move: int = Command.WAYPOINT
    limit_mps: float | None = None
    leg_limits_mps: list[float | None] = [None]  # each that holds somewhere on the next leg
    after_condition = False
    landing_sequence = False
    for item in in_flown_order(items):
        if item.command in _CONDITIONS:
            after_condition = True
        elif item.command in LANDING_SEQUENCE_MARKS:
            landing_sequence = True
        elif dialect.obeys(item):
            limit_mps = speed_of(item)
            leg_limits_mps = [*leg_limits_mps, limit_mps] if after_condition else [limit_mps]
        elif item.command in MOVES or item.command == Command.DELAY:
            if item.command in MOVES:
                if _ends_flight(last_move, item.command):
                    break
                last_move = item.command
            point = replace(
                _waypoint(item, points[-1], home),
                speed_limit_mps=min(filter(None, leg_limits_mps), default=None),
                speed_may_change=len(leg_limits_mps) > 1,
                landing_sequence=landing_sequence,
            )
            points.append(point)
            leg_limits_mps = [limit_mps]
            after_condition = False
    if len(points) < 2:
        raise InputError("the mission has no waypoint; add one")
    return points


def speed_of(item: MissionItem) -> float | None:
    """What an obeyed speed item asks for; None is the autopilot's own speed."""
    return item.params[1] if item.params[1] > 0 else None


def _home(items: Sequence[MissionItem]) -> MissionItem:
    """Ground stations save home as 0,0 until they have met the aircraft."""
    if items and (items[0].lat, items[0].lon) != (0, 0):
        return items[0]
    first = next((item for item in items[1:] if has_position(item)), None)
    if first is None:
        raise InputError("the mission has no waypoint; add one")
    return replace(items[0], lat=first.lat, lon=first.lon)


def _ends_flight(command: int, next_command: int) -> bool:
    """Only a take-off carries a mission on after a landing."""
    return command == Command.RETURN_TO_LAUNCH or (command in _ENDINGS and next_command not in TAKEOFFS)


def has_position(item: MissionItem) -> bool:
    """Whether the item sends the aircraft to a place of its own."""
    return (
        item.command in MOVES and item.command != Command.RETURN_TO_LAUNCH and (item.lat, item.lon) != (0, 0)
    )


def sets_horizontal_speed(item: MissionItem) -> bool:
    """Airspeed or ground speed, and no rate of climb or descent."""
    return item.command == Command.DO_CHANGE_SPEED and item.params[0] in (0, 1)


def _waypoint(item: MissionItem, last: Waypoint, home: MissionItem) -> Waypoint:
    waits = item.command == Command.DELAY
    stays = waits or item.command in TAKEOFFS or (item.lat == 0 and item.lon == 0)
    place = home if item.command == Command.RETURN_TO_LAUNCH else last if stays else item
    height_m = item.altitude_m - home.altitude_m if item.frame in SEA_FRAMES else item.altitude_m
    above_terrain = item.frame in TERRAIN_FRAMES
    if waits or item.altitude_m == 0 or item.command in _ENDINGS:
        height_m = last.height_m
        above_terrain = last.above_terrain
    hold_s = max(item.params[0], 0.0) if item.command in _HOLDS else 0.0
    return Waypoint(
        place.lat, place.lon, height_m, item.seq, item.command, hold_s=hold_s, above_terrain=above_terrain
    )


def in_flown_order(items: Sequence[MissionItem]) -> Iterator[MissionItem]:
    """An endless jump is taken once."""
    last_first = reversed(list(enumerate(items)))  # of two equal tags, the first counts
    tags = {item.params[0]: index for index, item in last_first if item.command == Command.JUMP_TAG}
    taken: dict[int, int] = {}
    index = 1
    for _ in range(MAX_STEPS):
        if index >= len(items):
            return
        item = items[index]
        target: int | None = None
        if item.command in JUMPS:
            target = int(item.params[0]) if item.command == Command.DO_JUMP else tags.get(item.params[0])
        repeats = 1 if item.params[1] < 0 else item.params[1]
        if target is not None and 0 < target < len(items) and taken.get(index, 0) < repeats:
            taken[index] = taken.get(index, 0) + 1
            index = target
        else:
            yield item
            index += 1
    raise InputError(f"the mission runs through more than {MAX_STEPS} items; repeat its jumps less often")


def flyable_mission(
    route: Route, ending: Command | None = None, home_altitude_m: float = 0.0, fixed_wing: bool = False
) -> list[MissionItem]:
    """Home at the route's first point, a take-off to its height, then its waypoints.

    `ending` is RETURN_TO_LAUNCH or LAND; without one the aircraft holds at the last waypoint.
    """
    first = route.waypoints[0]
    last = route.waypoints[-1]
    climb_m = next((point.height_m for point in route.waypoints if point.height_m > 0), DEFAULT_HEIGHT_M)
    items = [
        MissionItem(
            0, Command.WAYPOINT, Frame.ABOVE_SEA, lat=first.lat, lon=first.lon, altitude_m=home_altitude_m
        ),
        MissionItem(0, Command.TAKEOFF, lat=first.lat, lon=first.lon, altitude_m=climb_m),
    ]
    if first.hold_s:
        waiting = (first.hold_s, 0.0, 0.0, 0.0)
        items.append(
            MissionItem(0, Command.WAYPOINT, Frame.ABOVE_HOME, waiting, first.lat, first.lon, climb_m)
        )
    limit_mps = None
    for leg in route.legs:
        point = leg.end
        if leg.length_m == 0 and point.hold_s == 0 and point.height_m == items[-1].altitude_m:
            continue
        if point.speed_limit_mps != limit_mps:
            limit_mps = point.speed_limit_mps
            items.append(speed_item(limit_mps or _OWN_SPEED, airspeed=fixed_wing))
        params = (point.hold_s, 0.0, 0.0, 0.0)
        height_m = point.height_m or climb_m
        items.append(
            MissionItem(0, Command.WAYPOINT, Frame.ABOVE_HOME, params, point.lat, point.lon, height_m)
        )
    if ending == Command.LAND:
        items.append(MissionItem(0, ending, lat=last.lat, lon=last.lon))
    elif ending is not None:
        items.append(MissionItem(0, ending))
    return numbered(items)


def speed_item(speed_mps: float, airspeed: bool = False) -> MissionItem:
    return MissionItem(0, Command.DO_CHANGE_SPEED, params=(0.0 if airspeed else 1.0, speed_mps, -1.0, 0.0))


def numbered(items: Sequence[MissionItem]) -> list[MissionItem]:
    return [replace(item, seq=seq) for seq, item in enumerate(items)]
