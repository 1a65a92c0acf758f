"""Tells a file's format by its content, since suffixes such as .txt and .json say little."""

from dataclasses import dataclass
from pathlib import Path

from companion.errors import InputError
from companion.formats.files import encoding_of, read_bytes
from companion.formats.maps import Shape, geojson_shapes, is_polygon_file, polygon_shape, xml_shapes
from companion.formats.markup import MAX_MAP_BYTES, decode_map, unpack_kmz
from companion.formats.mission_files import is_wpl, parse_plan, parse_wpl
from companion.formats.schema import parse_json
from companion.formats.waylines import wpml_shapes
from companion.formats.workbook import is_workbook
from hw.mission import MissionItem


@dataclass(frozen=True)
class Contents:
    """With neither a mission nor shapes, the file is a table."""

    format: str
    mission: list[MissionItem] | None = None
    shapes: list[Shape] | None = None


def read_contents(path: Path) -> Contents:
    data = read_bytes(path, MAX_MAP_BYTES)
    source = str(path)
    if is_workbook(data):
        return Contents("workbook")
    if data.startswith(b"PK\x03\x04"):
        return _archive(data, source)
    start = data[:8192].decode(encoding_of(data), "replace").lstrip()
    if start.startswith("<"):
        return Contents(
            "GPX" if "<gpx" in start else "KML", shapes=xml_shapes(decode_map(data, source), source)
        )
    if start.startswith("{") or path.suffix.lower() in (".json", ".geojson", ".plan"):
        document = parse_json(decode_map(data, source), source)
        if isinstance(document, dict) and ("mission" in document or "fileType" in document):
            return Contents("QGroundControl plan", mission=parse_plan(document, source))
        return Contents("GeoJSON", shapes=geojson_shapes(document, source))
    if is_wpl(start) or path.suffix.lower() == ".waypoints":
        return Contents("QGC WPL 110", mission=parse_wpl(decode_map(data, source), source))
    if is_polygon_file(start) or path.suffix.lower() == ".poly":
        return Contents("Mission Planner polygon", shapes=[polygon_shape(decode_map(data, source), source)])
    return Contents("CSV")


def _archive(data: bytes, source: str) -> Contents:
    """DJI's KMZ keeps what is flown in its waylines. The KML beside them is only what the user drew."""
    if waylines := unpack_kmz(data, source, ".wpml"):
        shapes = [shape for each in waylines for shape in wpml_shapes(decode_map(each, source), source)]
        return Contents("DJI waylines", shapes=shapes)
    if documents := unpack_kmz(data, source):
        shapes = [shape for each in documents for shape in xml_shapes(decode_map(each, source), source)]
        return Contents("KMZ", shapes=shapes)
    raise InputError(f"{source}: an archive with no .kml inside; save a workbook as CSV, a map as KML")
