"""Routes from DJI's apps: the waylines inside a KMZ (WPML), and the waypoints of a Litchi CSV."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from companion.errors import InputError
from companion.formats.maps import Position, Shape, lon_lat
from companion.formats.markup import parse_xml
from companion.formats.table import Row

_FOOT_M = 0.3048
_LITCHI_ACTIONS = range(1, 16)
_LITCHI_WAIT = 0  # the action "stay for", in milliseconds
_LITCHI_ABOVE_GROUND = 1
LITCHI_COLUMNS: dict[str, list[str]] = {
    name: []
    for name in (
        *("altitude(m)", "altitude(ft)", "altitudemode", "speed(m/s)"),
        *(f"action{part}{number}" for number in _LITCHI_ACTIONS for part in ("type", "param")),
    )
}


def wpml_shapes(text: str, source: str) -> list[Shape]:
    """One line for each wayline."""
    folders = parse_xml(text, source).iter("Folder")
    return [_wayline(folder, f"{source}, wayline {number}") for number, folder in enumerate(folders, 1)]


def _wayline(folder: Element, place: str) -> Shape:
    mode = (folder.findtext("executeHeightMode") or "").strip()
    notes = []
    if mode == "WGS84":
        notes.append(
            "the waylines' heights count from the WGS 84 ellipsoid, so they are not used; give --height"
        )
    elif mode == "realTimeFollowSurface":
        notes.append("the waylines follow the terrain, which is taken to be level with home")
    usual_mps = _number(folder, "autoFlightSpeed", place)
    marks = sorted(folder.iter("Placemark"), key=lambda mark: _number(mark, "index", place) or 0.0)
    positions = []
    for number, mark in enumerate(marks, 1):
        at = f"{place}, point {number}"
        values = "".join((mark.findtext("Point/coordinates") or "").split()).split(",")
        positions.append(
            lon_lat(values, False, at)._replace(
                height_m=None if mode == "WGS84" else _number(mark, "executeHeight", at),
                onward_mps=_number(mark, "waypointSpeed", at) or usual_mps,
                hold_s=sum(_hovers_s(mark, at)),
            )
        )
    return Shape("line", (folder.findtext("waylineId") or "").strip(), positions, place, notes=notes)


def _hovers_s(mark: Element, place: str) -> Iterator[float]:
    for parameters in mark.iter("actionActuatorFuncParam"):
        yield max(_number(parameters, "hoverTime", place) or 0.0, 0.0)


def _number(parent: Element, tag: str, place: str) -> float | None:
    text = (parent.findtext(tag) or "").strip()
    try:
        value = float(text) if text else None
    except ValueError:
        value = math.nan
    if value is not None and not abs(value) < 1e7:
        raise InputError(
            f"{place}: {tag} is {text[:30]!r}, which is no usable number; export the route again"
        )
    return value


def is_litchi(row: Row) -> bool:
    return "actiontype1" in row.table.columns or "altitudemode" in row.table.columns


def litchi_position(row: Row, lat: float, lon: float) -> Position:
    """A speed of 0 stands for the mission's cruising speed, which the CSV does not hold."""
    feet = row.number("altitude(ft)")
    height_m = row.number("altitude(m)") if feet is None else feet * _FOOT_M
    waits_ms = [
        max(row.number(f"actionparam{number}") or 0.0, 0.0)
        for number in _LITCHI_ACTIONS
        if row.number(f"actiontype{number}") == _LITCHI_WAIT
    ]
    return Position(lat, lon, height_m, row.number("speed(m/s)"), sum(waits_ms) / 1000)


def follows_terrain(row: Row) -> bool:
    return row.number("altitudemode") == _LITCHI_ABOVE_GROUND
