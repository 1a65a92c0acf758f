"""What a reader of a mission should be told: meanings that had to be given to it, and likely slips."""

from collections.abc import Iterator, Sequence

from companion.model.curves import DEFAULT_CIRCLE_RADIUS_M
from companion.model.mission import JUMPS, MOVES, SEA_FRAMES, TERRAIN_FRAMES, has_position
from companion.model.route import Route
from hw.mission import Command, MissionItem

_ODD_HEIGHT_M = 1000.0  # above home
_FAR_HOME_M = 5000.0
_FAR_HOME_RATIO = 5.0  # of the way to the first waypoint, over the longest leg among the waypoints
_MAX_NAMED = 20


def mission_notes(items: Sequence[MissionItem], route: Route) -> list[str]:
    """`route` is the mission's `flown_route`."""
    return [*_meanings(items, route), *_odd_heights(items, route), *_far_home(route)]


def _meanings(items: Sequence[MissionItem], route: Route) -> list[str]:
    moves = [item for item in items[1:] if item.command in MOVES]
    commands = {item.command for item in moves}
    jumps = [item for item in items if item.command in JUMPS]
    flown = {point.seq for point in route.waypoints}
    skipped = [str(item.seq) for item in moves if item.seq not in flown]
    notes = {
        "the file has no home, so its first position is taken for it": (items[0].lat, items[0].lon) == (0, 0),
        "jumps are followed as often as they ask": bool(jumps),
        "an endless jump is taken once": any(item.params[1] < 0 for item in jumps),
        f"loiter turns without a radius are drawn with a copter's {DEFAULT_CIRCLE_RADIUS_M:g} m": any(
            item.command == Command.LOITER_TURNS and not item.params[2] for item in moves
        ),
        "the terrain is taken to be level with home": any(item.frame in TERRAIN_FRAMES for item in moves),
        "an item at 0, 0 is where the aircraft already is": any(
            item.command != Command.RETURN_TO_LAUNCH and not has_position(item) for item in moves
        ),
        "return-to-launch is a straight leg home, at the autopilot's own speed": Command.RETURN_TO_LAUNCH
        in commands,
        "an unlimited loiter is taken to be skipped by the pilot": Command.LOITER_UNLIMITED in commands,
        f"never reached, after the flight's end or a jump: item {', '.join(skipped[:_MAX_NAMED])}": bool(
            skipped
        ),
    }
    return [note for note, applies in notes.items() if applies]


def _odd_heights(items: Sequence[MissionItem], route: Route) -> Iterator[str]:
    from_sea = {
        item.seq: item
        for item in items[1:]
        if item.frame in SEA_FRAMES and item.command in MOVES and item.altitude_m
    }
    home_altitude_m = items[0].altitude_m
    lowest = min(route.waypoints, key=lambda point: point.height_m)
    highest = max(route.waypoints, key=lambda point: point.height_m)
    if lowest.height_m < 0:
        cause = "make sure that the ground falls away there"
        if lowest.seq in from_sea:
            cause = (
                f"its altitude of {from_sea[lowest.seq].altitude_m:g} m counts from the sea, and home "
                f"lies at {home_altitude_m:g} m; was it meant to count from home?"
            )
        yield f"item {lowest.seq} is at a height of {lowest.height_m:g} m, below home: {cause}"
    if highest.seq in from_sea and not home_altitude_m:
        yield (
            f"item {highest.seq} counts from the sea but home has no altitude, so it is taken to be at a "
            f"height of {highest.height_m:g} m above home; set home, and save the mission again"
        )
    elif highest.height_m > _ODD_HEIGHT_M:
        yield (
            f"item {highest.seq} is at a height of {highest.height_m:g} m above home; "
            "was it meant to count from the sea?"
        )


def _far_home(route: Route) -> Iterator[str]:
    """A ground station keeps the home of the last site until it meets the aircraft again."""
    home = route.waypoints[0]
    legs = [leg for leg in route.legs if leg.length_m]
    among_m = [leg.length_m for leg in legs[1:] if (leg.end.lat, leg.end.lon) != (home.lat, home.lon)]
    if legs and legs[0].length_m > max(_FAR_HOME_M, _FAR_HOME_RATIO * max(among_m, default=0.0)):
        yield (
            f"home lies {legs[0].length_m / 1000:.1f} km from the first waypoint, and that flight is "
            "counted; if it is another site's home, set home and save the mission again"
        )
