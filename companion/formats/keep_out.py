"""Keep-out areas from a QGroundControl plan's fence, KML, KMZ, GeoJSON and scenario files."""

import json
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from companion.errors import InputError
from companion.formats.columns import NodeColumns
from companion.formats.files import encoding_of, read_bytes
from companion.formats.maps import Shape
from companion.formats.markup import MAX_MAP_BYTES, decode_map
from companion.formats.node_entries import field_value
from companion.formats.remarks import remark
from companion.formats.schema import Latitude, Longitude, NotNegative, Positive, Section, convert, parse_json
from companion.formats.sniff import read_contents
from companion.formats.vocabulary import NODE_NAMES
from companion.model.keep_out import DEFAULT_CLEARANCE_M, KeepOut, LatLon

_Position = tuple[Latitude, Longitude]
_RADIUS = NodeColumns({"radius_m": NODE_NAMES["radius_m"]}, needs_position=False)


class KeepOutSection(Section, frozen=True):
    """In a scenario: a `file` of areas, a `polygon`, or a circle by `lat`, `lon` and `radius_m`."""

    file: str | None = None
    name: str = ""
    polygon: list[_Position] | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    radius_m: Positive | None = None
    inclusion: bool = False
    clearance_m: NotNegative = DEFAULT_CLEARANCE_M


class _FencePolygon(msgspec.Struct):
    polygon: list[_Position]
    inclusion: bool = True


class _Circle(msgspec.Struct):
    center: _Position
    radius: Positive


class _FenceCircle(msgspec.Struct):
    circle: _Circle
    inclusion: bool = True


class _Fence(msgspec.Struct):
    polygons: list[_FencePolygon] = []
    circles: list[_FenceCircle] = []
    polygon: list[_Position] = []  # version 1 had one fence, to stay inside


def read_keep_out(path: Path) -> list[KeepOut]:
    areas = fence_in(path)
    if areas is None:
        areas = list(_drawn(read_contents(path).shapes or (), path))
    if not areas:
        raise InputError(
            f"{path}: holds no area to keep out of; give a QGroundControl plan with a fence, or KML or "
            "GeoJSON with polygons, or with points that have a radius_m"
        )
    fences = sum(1 for area in areas if area.inclusion)
    remark(f"{path}: areas to keep out of: {len(areas) - fences}; fences to stay inside: {fences}")
    return areas


def fence_in(path: Path) -> list[KeepOut] | None:
    """The fence of a QGroundControl plan; None for any other kind of file."""
    data = read_bytes(path, MAX_MAP_BYTES)
    if not data[:1024].decode(encoding_of(data), "replace").lstrip().startswith("{"):
        return None
    document = parse_json(decode_map(data, str(path)), str(path))
    if "geoFence" not in document:
        return None
    fence = convert(document["geoFence"], _Fence, f"{path}: geoFence")
    polygons = [*fence.polygons, *([_FencePolygon(fence.polygon)] if fence.polygon else [])]
    areas = [
        _polygon(f"fence polygon {number}", entry.polygon, entry.inclusion, str(path))
        for number, entry in enumerate(polygons, 1)
    ]
    for number, entry in enumerate(fence.circles, 1):
        areas.append(
            KeepOut(f"fence circle {number}", (entry.circle.center,), entry.circle.radius, entry.inclusion)
        )
    return areas


def build_keep_out(sections: Sequence[KeepOutSection | str], scenario: Path) -> list[KeepOut]:
    """A scenario's `keep_out`. Names of files count from the scenario's folder."""
    areas: list[KeepOut] = []
    for number, given in enumerate(sections, 1):
        section = KeepOutSection(given) if isinstance(given, str) else given
        found = _of_section(section, section.name or f"area {number}", scenario)
        areas += [replace(area, clearance_m=section.clearance_m) for area in found]
    return areas


def keep_out_files(sections: Sequence[KeepOutSection | str], scenario: Path) -> list[Path]:
    names = (section if isinstance(section, str) else section.file for section in sections)
    return [scenario.parent / name for name in names if name]


def keep_out_document(areas: Sequence[KeepOut]) -> list[dict[str, Any]]:
    """What `build_keep_out` reads back."""
    entries = []
    for area in areas:
        shared = KeepOutSection(name=area.name, inclusion=area.inclusion, clearance_m=area.clearance_m)
        entry = msgspec.to_builtins(shared)
        if area.radius_m:
            entry |= {"lat": area.points[0][0], "lon": area.points[0][1], "radius_m": area.radius_m}
        else:
            entry["polygon"] = [list(point) for point in area.points]
        entries.append(entry)
    return entries


def with_fence(plan_text: str, areas: Sequence[KeepOut]) -> str:
    """A QGroundControl plan with these areas as its fence, so that the autopilot keeps out of them too."""
    document = json.loads(plan_text)
    for area in areas:
        entry: dict[str, Any] = {"version": 1, "inclusion": area.inclusion}
        if area.radius_m:
            circle = {"center": area.points[0], "radius": area.radius_m}
            document["geoFence"]["circles"].append({**entry, "circle": circle})
        else:
            document["geoFence"]["polygons"].append({**entry, "polygon": area.points})
    return json.dumps(document, indent=1) + "\n" if areas else plan_text


def _of_section(section: KeepOutSection, name: str, scenario: Path) -> list[KeepOut]:
    circle = (section.lat, section.lon, section.radius_m)
    kinds = [section.file is not None, section.polygon is not None, circle != (None, None, None)]
    if kinds.count(True) == 1:
        if section.file:
            areas = read_keep_out(scenario.parent / section.file)
            return [replace(area, inclusion=area.inclusion or section.inclusion) for area in areas]
        if section.polygon is not None:
            return [_polygon(name, section.polygon, section.inclusion, str(scenario))]
        if section.lat is not None and section.lon is not None and section.radius_m:
            return [KeepOut(name, ((section.lat, section.lon),), section.radius_m, section.inclusion)]
    raise InputError(f"{scenario}: keep_out, {name!r}: give one of: file; polygon; lat, lon and radius_m")


def _drawn(shapes: Sequence[Shape], path: Path) -> Iterator[KeepOut]:
    """Google Earth saves a circle as a line that ends where it began, so such a line is an area too."""
    left_out = 0
    for number, shape in enumerate(shapes, 1):
        name = unicodedata.normalize("NFC", shape.name) or f"area {number}"
        points = [(position.lat, position.lon) for position in shape.positions]
        inclusion = str(shape.properties.get("inclusion")).lower() in ("true", "1", "yes")
        if shape.kind == "outline" or (len(points) > 3 and points[0] == points[-1]):
            yield _polygon(name, points, inclusion, shape.place)
        elif shape.kind == "point" and points and (radius_m := _radius_m(shape)):
            yield KeepOut(name, (points[0],), radius_m, inclusion)
        else:
            left_out += 1
    if left_out:
        remark(f"{path}: open lines and points without a radius_m are no areas; {left_out} left out")


def _radius_m(shape: Shape) -> float | None:
    keys = [key for key, value in shape.properties.items() if value not in (None, "")]
    found = _RADIUS.match(keys)
    if not found:
        return None
    header = keys[found["radius_m"]]
    value = shape.properties[header]
    try:
        _, factor = _RADIUS.unit("radius_m", header)
        radius_m = field_value("radius_m", str(value), "" if isinstance(value, str) else ".", factor)
    except ValueError as error:
        raise InputError(f"{shape.place}, {header}: {error}") from None
    if radius_m <= 0:
        raise InputError(f"{shape.place}: {header} is {radius_m:g}; it must be above 0")
    return radius_m


def _polygon(name: str, points: Sequence[LatLon], inclusion: bool, place: str) -> KeepOut:
    corners = tuple(point for index, point in enumerate(points) if point != points[index - 1])
    if len(set(corners)) < 3:
        raise InputError(f"{place}: the area {name!r} has fewer than three corners; draw it again")
    return KeepOut(name, corners, inclusion=inclusion)
