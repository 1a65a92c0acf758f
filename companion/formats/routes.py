"""A route from any of the files that users keep one in."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from companion.errors import InputError
from companion.formats.maps import Position, Shape
from companion.formats.numbers import check_size
from companion.formats.positions import POSITION_COLUMNS, row_position
from companion.formats.sniff import read_contents
from companion.formats.table import open_table
from companion.formats.waylines import LITCHI_COLUMNS, follows_terrain, is_litchi, litchi_position
from companion.model.geo import distance_and_course
from companion.model.mission import flown_route, has_position
from companion.model.mission_notes import mission_notes
from companion.model.route import DEFAULT_HEIGHT_M, Route, Waypoint
from hw.mission import MissionItem

MAX_ROUTE_POINTS = 100_000
_LONG_LEG_M = 100_000
_LISTED_LINES = 30
_COLUMNS = {
    **POSITION_COLUMNS,
    "height_m": ["height", "height_agl", "agl", "relative_alt", "rel_alt"],
    "altitude": ["alt", "altitude_m"],
    **LITCHI_COLUMNS,
}


@dataclass(frozen=True)
class RouteFile:
    """`listed` are the file's own points in its order; `route` is what an aircraft would fly."""

    format: str
    listed: Sequence[Waypoint]
    route: Route
    mission: Sequence[MissionItem] | None = None
    notes: Sequence[str] = ()

    @property
    def listed_length_m(self) -> float:
        return _length_m(self.listed)


def read_route(
    path: Path, line: int | str | None = None, height_m: float | None = None, line_option: str = "--line"
) -> RouteFile:
    """`line` chooses among several, by number from 1 or by name. `height_m` replaces a line's heights."""
    contents = read_contents(path)
    if contents.mission is not None:
        if height_m is not None or line not in (None, 1, "1"):
            raise InputError(
                f"{path}: a mission is one line with its own heights; give no line and no height"
            )
        return _mission_route(contents.format, contents.mission, str(path))
    shapes = [_table_line(path)] if contents.shapes is None else contents.shapes
    shape = _choose(_lines(shapes, str(path)), line, str(path), line_option)
    route = route_through(shape.positions, height_m, shape.place)
    notes = [*shape.notes, *_long_legs(route)]
    if shape.kind == "outline":
        notes.append(
            "this is the outline of an area, so the route goes round it; it is no survey of the inside"
        )
    if height_m is None and not any(position.height_m for position in shape.positions):
        notes.append(f"the file gives no height above the ground, so {DEFAULT_HEIGHT_M:g} m is taken")
    return RouteFile(contents.format, route.waypoints, route, None, notes)


def route_through(positions: Sequence[Position], height_m: float | None, place: str) -> Route:
    """A point without a height keeps that of the point before."""
    if not 2 <= len(positions) <= MAX_ROUTE_POINTS:
        raise InputError(f"{place}: {len(positions)} points; a route needs 2 to {MAX_ROUTE_POINTS}")
    last_m = next((position.height_m for position in positions if position.height_m), DEFAULT_HEIGHT_M)
    points = []
    elsewhere = any(abs(p.lat) + abs(p.lon) > 2 for p in positions)
    limit_mps = None
    for number, position in enumerate(positions, 1):
        if position.lat == position.lon == 0 and elsewhere:
            raise InputError(f"{place}: point {number} is at 0, 0, as from a receiver with no fix; remove it")
        last_m = height_m if height_m is not None else position.height_m or last_m
        check_size(f"the height of point {number}", last_m, place)
        points.append(
            Waypoint(position.lat, position.lon, last_m, speed_limit_mps=limit_mps, hold_s=position.hold_s)
        )
        limit_mps = position.onward_mps if position.onward_mps and position.onward_mps > 0 else None
    route = Route(points)
    if route.length_m == 0:
        raise InputError(f"{place}: all points are in one place; add another")
    return route


def _mission_route(format: str, items: Sequence[MissionItem], source: str) -> RouteFile:
    try:
        route = flown_route(items)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    heights_m = {point.seq: point.height_m for point in route.waypoints}
    listed = [
        Waypoint(item.lat, item.lon, heights_m.get(item.seq, item.altitude_m), item.seq, item.command)
        for item in items[1:]
        if has_position(item)
    ]
    return RouteFile(format, listed, route, items, [*mission_notes(items, route), *_long_legs(route)])


def _table_line(path: Path) -> Shape:
    with open_table(path, _COLUMNS, required=POSITION_COLUMNS) as table:
        positions: list[Position] = []
        notes = set()
        for row in table:
            if (position := row_position(row)) is None:
                raise InputError(f"{row.place}: the row has no position; fill it in or remove it")
            if len(positions) == MAX_ROUTE_POINTS:
                raise InputError(f"{path}: over {MAX_ROUTE_POINTS} points; thin the route out")
            if is_litchi(row):
                positions.append(litchi_position(row, *position))
                if follows_terrain(row):
                    notes.add("heights above the ground are taken as heights above the take-off point")
            else:
                positions.append(Position(*position, row.number("height_m")))
        unread = [
            table.columns[name]
            for name in ("altitude", "altitude(m)", "altitude(ft)")
            if name in table.columns
        ]
    if unread and not any(position.height_m for position in positions):
        notes.add(
            f"{unread[0]!r} may count from the sea, so it is not used; call it height if it counts from home"
        )
    return Shape("line", "", positions, str(path), notes=sorted(notes))


def _lines(shapes: Sequence[Shape], source: str) -> list[Shape]:
    """Outlines count as lines. A file of points alone is read as the line through them."""
    lines = [shape for shape in shapes if shape.kind != "point" and len(shape.positions) > 1]
    points = [position for shape in shapes if shape.kind == "point" for position in shape.positions]
    if not lines and len(points) < 2:
        raise InputError(f"{source}: holds no line of two points or more; draw a path and save it again")
    return lines or [Shape("line", "", points, source)]


def _choose(lines: Sequence[Shape], choice: int | str | None, source: str, option: str) -> Shape:
    wanted = _folded(str(choice))
    numbered = [shape for number, shape in enumerate(lines, 1) if str(number) == wanted]
    named = [shape for shape in lines if _folded(shape.name) == wanted]
    matches = lines if choice is None else numbered or named
    if len(matches) == 1:
        return matches[0]
    listing = [
        f"\n  {number}: {shape.name[:60]!r}, {shape.kind} of {len(shape.positions)} points, "
        f"{_length_m(shape.positions):.0f} m"
        for number, shape in enumerate(lines[:_LISTED_LINES], 1)
    ]
    more = f"\n  and {len(lines) - _LISTED_LINES} more" if len(lines) > _LISTED_LINES else ""
    cause = f"holds {len(lines)} lines" if choice is None else f"has {len(matches)} lines called {choice!r}"
    raise InputError(
        f"{source}: {cause}; choose one with {option}, by number or name:{''.join(listing)}{more}"
    )


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def _length_m(points: Sequence[Position] | Sequence[Waypoint]) -> float:
    return sum(distance_and_course(*a, *b)[0] for a, b in pairwise((p.lat, p.lon) for p in points))


def _long_legs(route: Route) -> list[str]:
    for number, leg in enumerate(route.legs, 1):
        if leg.length_m > _LONG_LEG_M:
            swapped_m, _ = distance_and_course(leg.start.lat, leg.start.lon, leg.end.lon, leg.end.lat)
            cause = (
                "latitude and longitude look swapped at one end"
                if swapped_m < _LONG_LEG_M
                else "is this a route?"
            )
            return [f"leg {number} is {leg.length_m / 1000:.0f} km long; {cause}"]
    return []
