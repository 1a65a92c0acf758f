"""Mission files: QGC WPL 110 (.waypoints) and QGroundControl plans (.plan)."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from companion.errors import InputError
from companion.formats.files import read_text, write_whole
from companion.formats.numbers import check_size, parse_number
from companion.formats.positions import check_position
from companion.formats.schema import Finite, convert, parse_json
from companion.model.mission import has_position
from hw.mission import Command, Frame, MissionItem

MAX_MISSION_BYTES = 32 * 2**20
MISSION_SUFFIXES = (".waypoints", ".txt", ".plan")
_WPL_HEADER = re.compile(r"^[ \t\"]*QGC\s+WPL\s+(\d+).*$", re.IGNORECASE | re.MULTILINE)
_WPL_VERSIONS = ("110", "120")  # they have the same columns
_GLOBAL_FRAMES = {0, 3, 5, 6, 10, 11}
_NO_POSITION_FRAME = 2
_ARDUPILOT = 3  # MAV_AUTOPILOT
_FIXED_WING = 1  # MAV_TYPE
_QUADROTOR = 2
_LANDINGS = {"fwLandingPattern": Command.LAND, "vtolLandingPattern": Command.VTOL_LAND}


class _SimpleItem(msgspec.Struct, rename="camel"):
    command: int
    frame: int
    params: Annotated[list[Finite | None], Meta(min_length=4, max_length=7)]
    do_jump_id: int | None = None
    coordinate: tuple[Finite, Finite, Finite] | None = None  # older plans keep it apart from the parameters


class _LandingPattern(msgspec.Struct, rename="camel"):
    land_coordinate: tuple[Finite, Finite, Finite]
    landing_approach_coordinate: tuple[Finite, Finite, Finite] | None = None
    loiter_coordinate: tuple[Finite, Finite, Finite] | None = None  # its name in version 1
    loiter_radius: Finite = 0.0
    loiter_clockwise: bool = True
    use_loiter_to_alt: bool = True
    altitudes_are_relative: bool = True


class _Mission(msgspec.Struct, rename="camel"):
    items: list[dict[str, Any]]
    planned_home_position: tuple[Finite, Finite, Finite | None] = (0.0, 0.0, 0.0)


class _Plan(msgspec.Struct):
    mission: _Mission
    version: int = 1


def read_mission(path: Path) -> list[MissionItem]:
    """Either format, told by its content. Item 0 is home."""
    text = read_text(path, MAX_MISSION_BYTES)
    if text.lstrip().startswith("{"):
        return parse_plan(parse_json(text, str(path)), str(path))
    return parse_wpl(text, str(path))


def write_mission(path: Path, items: Sequence[MissionItem], fixed_wing: bool = False) -> None:
    """The suffix chooses the format. Item 0 is home; items are numbered by their place in the list."""
    write_whole(path, mission_text(path, items, fixed_wing))


def mission_text(path: Path, items: Sequence[MissionItem], fixed_wing: bool = False) -> str:
    if path.suffix.lower() not in MISSION_SUFFIXES:
        raise InputError(f"{path}: a mission's name must end in .waypoints or .plan")
    return _plan_text(items, fixed_wing) if path.suffix.lower() == ".plan" else _wpl_text(items)


def is_wpl(text: str) -> bool:
    return _WPL_HEADER.search(text[:4096]) is not None


def parse_wpl(text: str, source: str) -> list[MissionItem]:
    header = _WPL_HEADER.search(text[:4096])
    if header is None:
        raise InputError(f"{source}: not a mission file, which starts with the line 'QGC WPL 110'")
    if header[1] not in _WPL_VERSIONS:
        raise InputError(f"{source}: QGC WPL version {header[1]} is not known; save it as version 110")
    rows: list[MissionItem] = []
    for number, line in enumerate(text[header.end() :].split("\n"), text.count("\n", 0, header.end()) + 1):
        if cells := _wpl_cells(line):
            rows.append(_wpl_item(cells, f"{source}, line {number}"))
    if not rows:
        raise InputError(f"{source}: the mission has no items; add some")
    if rows[0].seq != 0 or rows[0].command not in (0, Command.WAYPOINT):
        rows.insert(0, MissionItem(-1, Command.WAYPOINT, Frame.ABOVE_SEA))  # saved without its home row
    return _renumbered(rows, source)


def parse_plan(document: Any, source: str) -> list[MissionItem]:
    plan = convert(document, _Plan, source)
    if plan.version > 1:
        raise InputError(f"{source}: plan version {plan.version} is newer than 1; export it as .waypoints")
    lat, lon, altitude_m = plan.mission.planned_home_position
    check_position(lat, lon, f"{source}: plannedHomePosition")
    rows = [MissionItem(0, Command.WAYPOINT, Frame.ABOVE_SEA, lat=lat, lon=lon, altitude_m=altitude_m or 0.0)]
    for index, entry in enumerate(plan.mission.items):
        place = f"{source}: mission.items[{index}]"
        for simple in _simple_items(entry, place):
            values = [value or 0.0 for value in (*simple.params, *(simple.coordinate or ()), 0, 0, 0)]
            seq = len(rows) if simple.do_jump_id is None else simple.do_jump_id
            rows.append(_item(seq, simple.frame, simple.command, values[:7], place))
    return _renumbered(rows, source)


def _wpl_cells(line: str) -> list[str]:
    """Tabs are the rule; spaces, semicolons and commas come from editors and spreadsheets."""
    line = line.partition("#")[0].replace('"', "").strip("\ufeff\x1a\x00")
    cells = line.replace(";", " ").split()
    return (
        cells
        if len(cells) >= 11 and not cells[0].endswith(",")
        else " ".join(cells).replace(",", " ").split()
    )


def _wpl_item(cells: Sequence[str], place: str) -> MissionItem:
    if len(cells) not in (11, 12):
        raise InputError(f"{place}: {len(cells)} fields where a mission item has 12; save the mission again")
    try:
        values = [
            0.0 if cell.lower() == "nan" else parse_number(cell.replace(",", "."), ".") for cell in cells
        ]
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    if not all(value.is_integer() and value >= 0 for value in values[:4]):
        raise InputError(f"{place}: the index, frame and command must be whole numbers; save it again")
    return _item(int(values[0]), int(values[2]), int(values[3]), values[4:11], place)


def _item(seq: int, frame: int, command: int, values: Sequence[float], place: str) -> MissionItem:
    check_size("a number", max(values, key=abs), place)
    item = MissionItem(seq, command, frame, (values[0], values[1], values[2], values[3]), *values[4:])
    if has_position(item):
        if frame not in _GLOBAL_FRAMES:
            raise InputError(f"{place}: frame {frame} is not a position on the map; use frame 0, 3 or 10")
        check_position(item.lat, item.lon, place)
    return item


def _simple_items(entry: dict[str, Any], place: str) -> Iterator[_SimpleItem]:
    if entry.get("type") != "ComplexItem":
        yield convert(entry, _SimpleItem, place)
        return
    if (landing := _LANDINGS.get(str(entry.get("complexItemType")))) is not None:
        yield from _landing_items(convert(entry, _LandingPattern, place), landing, place)
        return
    transects = entry.get("TransectStyleComplexItem")
    nested = transects.get("Items") if isinstance(transects, dict) else None
    if not nested:
        raise InputError(
            f"{place}: the {entry.get('complexItemType')!r} item stores its outline but no waypoints; upload "
            "the plan, download it from the aircraft again, and save that"
        )
    yield from convert(nested, list[_SimpleItem], place)


def _landing_items(pattern: _LandingPattern, landing: Command, place: str) -> Iterator[_SimpleItem]:
    """What QGroundControl uploads for the pattern."""
    approach = pattern.landing_approach_coordinate or pattern.loiter_coordinate
    if approach is None:
        raise InputError(f"{place}: the landing pattern has no approach; save the plan again")
    frame = Frame.ABOVE_HOME if pattern.altitudes_are_relative else Frame.ABOVE_SEA
    radius_m = pattern.loiter_radius if pattern.loiter_clockwise else -pattern.loiter_radius
    yield _SimpleItem(Command.DO_LAND_START, _NO_POSITION_FRAME, [0.0] * 7)
    if pattern.use_loiter_to_alt:
        yield _SimpleItem(Command.LOITER_TO_ALT, frame, [1.0, radius_m, 0.0, 1.0, *approach])
    else:
        yield _SimpleItem(Command.WAYPOINT, frame, [0.0, 0.0, 0.0, 0.0, *approach])
    yield _SimpleItem(landing, frame, [0.0, 0.0, 0.0, 0.0, *pattern.land_coordinate])


def _renumbered(rows: Sequence[MissionItem], source: str) -> list[MissionItem]:
    """Numbers the items from 0, and keeps each jump on the item that it named."""
    index_of = {row.seq: index for index, row in enumerate(rows)}
    uses = Counter(float(row.seq) for row in rows)
    items = []
    for index, row in enumerate(rows):
        params = row.params
        if row.command == Command.DO_JUMP:
            if uses[params[0]] != 1:
                raise InputError(
                    f"{source}: item {row.seq} jumps to item {params[0]:g}, which is missing or stands "
                    "twice; correct the jump"
                )
            params = (float(index_of[int(params[0])]), *params[1:])
        items.append(replace(row, seq=index, params=params))
    return items


def _wpl_text(items: Sequence[MissionItem]) -> str:
    lines = ["QGC WPL 110"]
    for seq, item in enumerate(items):
        numbers = [f"{value:.8f}" for value in (*item.params, item.lat, item.lon, item.altitude_m)]
        lines.append(
            "\t".join([str(seq), str(int(seq == 0)), f"{item.frame:d}", f"{item.command:d}", *numbers, "1"])
        )
    return "\n".join(lines) + "\n"


def _plan_text(items: Sequence[MissionItem], fixed_wing: bool) -> str:
    home = items[0]
    document = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "uav-companion",
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
        "mission": {
            "version": 2,
            "firmwareType": _ARDUPILOT,
            "vehicleType": _FIXED_WING if fixed_wing else _QUADROTOR,
            "plannedHomePosition": [home.lat, home.lon, home.altitude_m],
            "items": [_plan_item(seq, item) for seq, item in enumerate(items[1:], 1)],
        },
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _plan_item(seq: int, item: MissionItem) -> dict[str, Any]:
    values = (*item.params, item.lat, item.lon, item.altitude_m)
    placeless = item.command in (Command.DO_CHANGE_SPEED, Command.DO_JUMP, Command.RETURN_TO_LAUNCH)
    return {
        "type": "SimpleItem",
        "autoContinue": True,
        "doJumpId": seq,
        "command": int(item.command),
        "frame": _NO_POSITION_FRAME if placeless else int(item.frame),
        "params": [None if math.isnan(value) else value for value in values],
    }
