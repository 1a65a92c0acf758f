"""Seeded missions and links, written as the files that a user would have."""

import json
import random
from collections.abc import Callable
from pathlib import Path

from benchmarks.scenarios import HEXACOPTER
from companion.formats.aircraft import power_document
from companion.formats.mission_files import write_mission
from companion.model.geo import from_local, travel
from companion.model.mission import flown_route, numbered, speed_item
from hw.mission import Command, Frame, MissionItem

CASES = Path(__file__).parent / "cases"
HOME = (47.0, 8.0)
HEIGHT_M = 25.0
RATE_BYTES_PER_S = 4000
AIRCRAFT = {"power": power_document(HEXACOPTER.power), "max_speed_mps": HEXACOPTER.max_speed_mps}


def _at(place, command=Command.WAYPOINT, height_m=HEIGHT_M, params=(0, 0, 0, 0), frame=Frame.ABOVE_HOME):
    return MissionItem(0, command, frame, params, *place, height_m)


def _wander(draw: random.Random, count: int, step_m: tuple[float, float], turn_deg: float):
    place = HOME
    course_deg = draw.uniform(0, 360)
    for _ in range(count):
        place = travel(*place, course_deg, draw.uniform(*step_m))
        course_deg += draw.uniform(-turn_deg, turn_deg)
        yield place


def _splines(draw):
    return [_at(place, Command.SPLINE_WAYPOINT) for place in _wander(draw, 6, (120, 240), 90)]


def _mixed_splines(draw):
    kinds = (Command.WAYPOINT, Command.SPLINE_WAYPOINT)
    return [_at(place, draw.choice(kinds)) for place in _wander(draw, 7, (100, 220), 80)]


def _circles(draw):
    items = [_at(place) for place in _wander(draw, 5, (160, 240), 60)]
    for index in (1, 3):
        turns = (draw.choice((1, 2)), 0, draw.choice((-1, 1)) * round(draw.uniform(25, 70)), 0)
        items[index] = _at((items[index].lat, items[index].lon), Command.LOITER_TURNS, params=turns)
    return items


def _dense(draw):
    return [_at(place) for place in _wander(draw, 35, (15, 40), 25)]


def _survey(draw):
    length_m = draw.uniform(180, 300)
    spacing_m = draw.uniform(30, 60)
    ends = [(row * spacing_m, 30 + length_m * ((row + end) % 2)) for row in range(4) for end in (0, 1)]
    return [_at(from_local(*HOME, *end)) for end in ends]


def _hills(draw):
    return [_at(place, height_m=draw.uniform(25, 110)) for place in _wander(draw, 5, (150, 300), 70)]


def _terrain(draw):
    return [_at(place, frame=Frame.ABOVE_TERRAIN) for place in _wander(draw, 5, (150, 280), 70)]


def _waits(draw):
    a, b, c, d, e = _wander(draw, 5, (150, 260), 80)
    return [
        _at(a, params=(8, 0, 0, 0)),
        _at(b),
        MissionItem(0, Command.DELAY, params=(12, 0, 0, 0)),
        _at(c, Command.LOITER_TIME, params=(10, 0, 0, 0)),
        _at(d),
        _at(e),
    ]


def _speed_items(draw):
    items = []
    for place in _wander(draw, 5, (150, 260), 80):
        items += [speed_item(round(draw.uniform(5, 13), 1)), _at(place)]
    return items


def _jumps(draw):
    items = [_at(place) for place in _wander(draw, 4, (120, 200), 120)]
    return [*items[:3], MissionItem(0, Command.DO_JUMP, params=(2, 1, 0, 0)), items[3]]


KINDS: list[Callable[[random.Random], list[MissionItem]]] = [
    _splines,
    _mixed_splines,
    _circles,
    _dense,
    _survey,
    _hills,
    _terrain,
    _waits,
    _speed_items,
    _jumps,
]


def seeded_mission(seed: int, folder: Path) -> Path:
    """Seeds 1 to 10 give one mission of each kind, with six nodes of 5 to 20 s beside its route."""
    draw = random.Random(seed)
    kind = KINDS[(seed - 1) % len(KINDS)]
    start = [
        _at(HOME, height_m=500, frame=Frame.ABOVE_SEA),
        MissionItem(0, Command.TAKEOFF, altitude_m=HEIGHT_M),
    ]
    items = numbered([*start, *kind(draw), MissionItem(0, Command.RETURN_TO_LAUNCH)])
    route = flown_route(items)
    nodes = []
    for number in range(6):
        point = route.point_at(draw.uniform(30, route.legs[-1].start_m))
        lat, lon = travel(point.lat, point.lon, draw.uniform(0, 360), draw.uniform(0, 18))
        place = {"lat": lat, "lon": lon, "height_m": round(point.height_m - HEIGHT_M, 1)}
        link = {"radius_m": round(draw.uniform(40, 55), 1), "rate_bytes_per_s": RATE_BYTES_PER_S}
        nodes.append(
            {"id": f"n{number}", **place, **link, "bytes": round(draw.uniform(5, 20) * RATE_BYTES_PER_S)}
        )
    path = folder / f"{kind.__name__.strip('_')}-{seed}.json"
    write_mission(path.with_suffix(".waypoints"), items)
    aircraft = AIRCRAFT | {"max_accel_mps2": HEXACOPTER.max_accel_mps2}
    return _write(path, aircraft, {"file": path.with_suffix(".waypoints").name}, nodes)


def seeded_links(seed: int, folder: Path) -> Path:
    """Six nodes along 1.2 km. A field's radios share a shape of rate by distance, and differ in its scale."""
    draw = random.Random(seed)
    reach_m = draw.uniform(75, 130)
    knee = draw.uniform(0.22, 0.4)
    middle_share = draw.uniform(0.55, 0.9)
    shape = [(knee, 1), (knee + 0.22, middle_share), (0.78, middle_share * draw.uniform(0.3, 0.6)), (1, 0)]
    nodes = []
    for number, north_m in enumerate(sorted(draw.uniform(100, 1100) for _ in range(6))):
        lat, lon = from_local(*HOME, draw.uniform(-0.3, 0.3) * reach_m, north_m)
        scale_m = reach_m * draw.uniform(0.85, 1.15)
        peak = draw.uniform(8000, 24000)
        table = [[round(share * scale_m, 1), round(rate * peak)] for share, rate in shape]
        size = round(draw.uniform(8, 30) * peak)
        nodes.append({"id": f"n{number}", "lat": lat, "lon": lon, "bytes": size, "rate_by_distance": table})
    route = {"positions": [HOME, from_local(*HOME, 0, 1200)], "height_m": 30}
    return _write(folder / f"links-{seed}.json", AIRCRAFT, route, nodes)


def _write(path: Path, aircraft: dict, route: dict, nodes: list[dict]) -> Path:
    path.write_text(json.dumps({"version": 1, "aircraft": aircraft, "route": route, "nodes": nodes}))
    return path
