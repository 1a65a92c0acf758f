"""Lines and points from KML, GPX and GeoJSON."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple
from xml.etree.ElementTree import Element

from companion.errors import InputError
from companion.formats.markup import parse_xml
from companion.formats.positions import check_position

DECORATION = "companion_decoration"  # marks what our KML draws only for the eye
_MAX_NESTING = 20
Kind = Literal["line", "outline", "point"]


class Position(NamedTuple):
    """A point of a shape, with what a flight planner's file says of flying it."""

    lat: float
    lon: float
    height_m: float | None = None  # above the ground, where the file says so
    onward_mps: float | None = None  # the speed from here to the next point
    hold_s: float = 0.0


@dataclass(frozen=True)
class Shape:
    """A line, an outline or a point."""

    kind: Kind
    name: str
    positions: Sequence[Position]
    place: str  # for messages
    properties: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()  # what was assumed in reading it


def xml_shapes(text: str, source: str) -> list[Shape]:
    root = parse_xml(text, source)
    if root.tag.lower() == "gpx":
        return list(_gpx_shapes(root, source))
    if root.tag.lower() not in ("kml", "document", "folder", "placemark"):
        raise InputError(f"{source}: XML that starts with <{root.tag}> is neither KML nor GPX; export one")
    return [
        shape
        for number, placemark in enumerate(root.iter("Placemark"), 1)
        for shape in _kml_shapes(placemark, f"{source}, placemark {number}")
    ]


def geojson_shapes(document: Any, source: str) -> list[Shape]:
    system = str(document.get("crs") or "4326") if isinstance(document, dict) else "4326"
    if not re.search("CRS84|4326|4979|4258|4269", system):
        raise InputError(f"{source}: its crs is not latitude and longitude; export it as WGS 84 (EPSG:4326)")
    return list(_geojson(document, source, {}, 0))


def is_polygon_file(text: str) -> bool:
    """Mission Planner's .poly: a comment, then a latitude and a longitude on each line."""
    return text.lower().startswith("#saved by mission planner") or text.lower().startswith(
        "#saved by apm planner"
    )


def polygon_shape(text: str, source: str) -> Shape:
    positions = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.partition("#")[0].replace(";", " ").replace('"', " ").strip("\ufeff\x1a\x00").split()
        cells = cells if len(cells) == 2 else " ".join(cells).replace(",", " ").split()
        if cells and len(cells) != 2:
            raise InputError(
                f"{source}, line {number}: not a latitude and a longitude; save the polygon again"
            )
        if cells:
            lat, lon = (cell.rstrip(",").replace(",", ".") for cell in cells)
            positions.append(_position(lat, lon, None, f"{source}, line {number}"))
    closing = positions[:1] if positions[:1] != positions[-1:] else []
    return Shape("outline", "", [*positions, *closing], source)


def _position(lat: Any, lon: Any, height_m: Any, place: str) -> Position:
    try:
        position = Position(float(lat), float(lon), None if height_m is None else float(height_m))
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{place}: {str(lat)[:30]!r}, {str(lon)[:30]!r} is not a position; correct it"
        ) from None
    check_position(position.lat, position.lon, place)
    if not math.isfinite(position.height_m or 0):
        raise InputError(f"{place}: the height {height_m!r} is not a number; correct it")
    return position


def _name(element: Element) -> str:
    return (element.findtext("name") or "").strip()


def _gpx_shapes(root: Element, source: str) -> Iterator[Shape]:
    """GPX elevations are of the ground above the sea, so they are no flying height."""

    def positions(points: Iterable[Element], place: str) -> list[Position]:
        return [
            _position(p.get("lat"), p.get("lon"), None, f"{place}, point {n}")
            for n, p in enumerate(points, 1)
        ]

    for number, route in enumerate(root.iter("rte"), 1):
        place = f"{source}, route {number}"
        yield Shape("line", _name(route), positions(route.iter("rtept"), place), place)
    for number, track in enumerate(root.iter("trk"), 1):
        place = f"{source}, track {number}"
        for segment in track.iter("trkseg"):
            yield Shape("line", _name(track), positions(segment.iter("trkpt"), place), place)
    for number, point in enumerate(root.iter("wpt"), 1):
        place = f"{source}, waypoint {number}"
        yield Shape(
            "point", _name(point), [_position(point.get("lat"), point.get("lon"), None, place)], place
        )


def _kml_shapes(placemark: Element, place: str) -> Iterator[Shape]:
    properties = {data.get("name", ""): data.findtext("value") for data in placemark.iter("Data")}
    properties |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
    if DECORATION in properties:
        return
    holes = {ring for inner in placemark.iter("innerBoundaryIs") for ring in inner}
    kinds: dict[str, Kind] = {
        "LineString": "line",
        "Track": "line",
        "LinearRing": "outline",
        "Point": "point",
    }
    for geometry in placemark.iter():
        if geometry.tag not in kinds or geometry in holes:
            continue
        if geometry.tag == "Track":
            tuples = [(coord.text or "").split() for coord in geometry.iter("coord")]
        else:
            text = ",".join(part.strip() for part in (geometry.findtext("coordinates") or "").split(","))
            tuples = [word.rstrip(",").split(",") for word in text.split()]
        above_ground = (geometry.findtext("altitudeMode") or "").strip() == "relativeToGround"
        positions = [lon_lat(values, above_ground, place) for values in tuples if values]
        yield Shape(kinds[geometry.tag], _name(placemark), positions, place, properties)


def lon_lat(values: Any, with_height: bool, place: str) -> Position:
    if (
        not isinstance(values, list)
        or not 2 <= len(values) <= 4
        or (len(values) == 4 and isinstance(values[0], str))
    ):
        raise InputError(f"{place}: {str(values)[:60]} is not longitude, latitude and height; correct it")
    return _position(values[1], values[0], values[2] if with_height and len(values) > 2 else None, place)


def _geojson(entry: Any, place: str, properties: Mapping[str, Any], depth: int) -> Iterator[Shape]:
    if not isinstance(entry, dict) or depth > _MAX_NESTING:
        raise InputError(f"{place}: not a GeoJSON object; export the file again")
    kind = entry.get("type")
    if kind == "FeatureCollection":
        for number, feature in enumerate(_list(entry.get("features"), place), 1):
            yield from _geojson(feature, f"{place}, feature {number}", {}, depth + 1)
    elif kind == "Feature":
        own = entry["properties"] if isinstance(entry.get("properties"), dict) else {}
        if entry.get("geometry") is not None:
            yield from _geojson(entry["geometry"], place, {"feature_id": entry.get("id"), **own}, depth + 1)
    elif kind == "GeometryCollection":
        for geometry in _list(entry.get("geometries"), place):
            yield from _geojson(geometry, place, properties, depth + 1)
    elif kind is None:
        raise InputError(f"{place}: JSON, but neither GeoJSON nor a QGroundControl plan; export one of them")
    else:
        name = next((str(value) for key, value in properties.items() if key.lower() == "name" and value), "")
        for shape_kind, points in _geometry(str(kind), entry.get("coordinates"), place):
            positions = [lon_lat(values, False, place) for values in _list(points, place)]
            yield Shape(shape_kind, name, positions, place, properties)


def _geometry(kind: str, coordinates: Any, place: str) -> Iterator[tuple[Kind, Any]]:
    if kind in ("MultiPoint", "MultiLineString", "MultiPolygon"):
        for part in _list(coordinates, place):
            yield from _geometry(kind.removeprefix("Multi"), part, place)
    elif kind == "Point":
        yield "point", [coordinates]
    elif kind == "LineString":
        yield "line", coordinates
    elif kind == "Polygon":
        yield "outline", next(iter(_list(coordinates, place)), [])
    else:
        raise InputError(
            f"{place}: {kind[:40]!r} is no GeoJSON type; write Feature, Point, LineString or Polygon"
        )


def _list(value: Any, place: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{place}: expected a list, found {str(value)[:40]}; export the file again")
    return value
