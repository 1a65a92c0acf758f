"""A route and its nodes as KML and GeoJSON. Both read back as a route and as a list of nodes."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from companion.formats.maps import DECORATION
from companion.model.geo import travel
from companion.model.node import NodeReport
from companion.model.route import Route

_RANGE_COLOURS = {"served": "b27200", "unserved": "005ed5"}  # KML writes blue, green, red
_CIRCLE_STEP_DEG = 10
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def node_fields(report: NodeReport) -> dict[str, Any]:
    """Under the names that scenario and node files use, without the position."""
    optional = {
        "height_m": report.site.height_m or None,
        "compute_s": report.compute_s or None,
        "deadline_s": report.deadline_s,
        "priority": report.priority or None,
        "rate_by_distance": [list(point) for point in report.rate_table.points]
        if report.rate_table
        else None,
    }
    return {
        "id": report.id,
        "radius_m": report.site.radius_m,
        "bytes": report.bytes_waiting,
        "rate_bytes_per_s": report.rate_bytes_per_s,
        **{name: value for name, value in optional.items() if value is not None},
    }


def geojson_text(route: Route, reports: Sequence[NodeReport], unserved: Mapping[str, str]) -> str:
    def feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
        return {
            "type": "Feature",
            "geometry": {"type": kind, "coordinates": coordinates},
            "properties": properties,
        }

    line = [[round(point.lon, 8), round(point.lat, 8)] for point in route.waypoints]
    features = [feature("LineString", line, {"name": "route", "length_m": route.length_m})]
    for report in reports:
        features.append(feature("Point", [report.site.lon, report.site.lat], _properties(report, unserved)))
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"


def kml_text(route: Route, reports: Sequence[NodeReport], unserved: Mapping[str, str]) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    for name, colour in _RANGE_COLOURS.items():
        style = SubElement(document, "Style", id=name)
        SubElement(SubElement(style, "LineStyle"), "color").text = f"ff{colour}"
        SubElement(SubElement(style, "PolyStyle"), "color").text = f"30{colour}"
    line = SubElement(_placemark(document, "route", {}), "LineString")
    SubElement(line, "altitudeMode").text = "relativeToGround"
    SubElement(line, "coordinates").text = " ".join(
        f"{p.lon:.8f},{p.lat:.8f},{p.height_m:.2f}" for p in route.waypoints
    )
    for report in reports:
        placemark = _placemark(document, report.id, _properties(report, unserved))
        point = SubElement(placemark, "Point")
        SubElement(point, "coordinates").text = f"{report.site.lon:.8f},{report.site.lat:.8f}"
    ranges = SubElement(document, "Folder")
    SubElement(ranges, "name").text = "ranges"
    for report in reports:
        _add_range(ranges, report, "#unserved" if report.id in unserved else "#served")
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode") + "\n"


def _properties(report: NodeReport, unserved: Mapping[str, str]) -> dict[str, Any]:
    return node_fields(report) | ({"unserved": unserved[report.id]} if report.id in unserved else {})


def _add_range(folder: Element, report: NodeReport, style: str) -> None:
    """KML has no circle, so it is a polygon, marked so that a reader does not take it for a route."""
    site = report.reach
    placemark = _placemark(folder, f"range of {report.id}", {DECORATION: "range"}, style)
    boundary = SubElement(SubElement(placemark, "Polygon"), "outerBoundaryIs")
    courses_deg = [course % 360 for course in range(0, 361, _CIRCLE_STEP_DEG)]
    rim = (travel(site.lat, site.lon, -course, site.radius_m) for course in courses_deg)
    coordinates = SubElement(SubElement(boundary, "LinearRing"), "coordinates")
    coordinates.text = " ".join(f"{lon:.7f},{lat:.7f}" for lat, lon in rim)


def _placemark(parent: Element, name: str, properties: Mapping[str, Any], style: str = "") -> Element:
    placemark = SubElement(parent, "Placemark")
    SubElement(placemark, "name").text = _NOT_IN_XML.sub("\ufffd", name)
    if style:
        SubElement(placemark, "styleUrl").text = style
    if properties:
        data = SubElement(placemark, "ExtendedData")
        for key, value in properties.items():
            SubElement(SubElement(data, "Data", name=key), "value").text = _NOT_IN_XML.sub(
                "\ufffd", str(value)
            )
    return placemark
