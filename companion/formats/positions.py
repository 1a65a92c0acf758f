"""Latitude and longitude from users' files and command lines."""

import re

from companion.errors import InputError
from companion.formats.columns import compass_side
from companion.formats.degrees import Axis, parse_degrees, parse_position
from companion.formats.numbers import parse_number
from companion.formats.table import Row, is_blank
from companion.formats.vocabulary import POSITION_NAMES

POSITION_COLUMNS = POSITION_NAMES


def check_position(lat: float, lon: float, place: str) -> None:
    if abs(lat) <= 90 and abs(lon) <= 180:
        return
    if abs(lon) <= 90 and abs(lat) <= 180:
        raise InputError(f"{place}: latitude {lat:g} is beyond 90°; latitude and longitude look swapped")
    raise InputError(f"{place}: {lat:g}, {lon:g} is not a latitude and longitude; give WGS 84 degrees")


def row_position(row: Row) -> tuple[float, float] | None:
    """None where the cells of the position are blank."""
    position = _from_one_cell(row) or _from_two_cells(row)
    if position:
        check_position(*position, row.place)
    return position


def position_option(text: str, option: str) -> tuple[float, float]:
    """A position from the command line, in any notation that a sheet may use."""
    try:
        position = parse_position(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    check_position(*position, option)
    return position


def parse_pair(text: str, option: str, example: str) -> tuple[float, float]:
    """Two numbers from the command line."""
    try:
        first, second = (parse_number(part, ".") for part in re.split(r"\s*[,@/]\s*|\s+", text.strip()))
    except ValueError:
        raise InputError(f"{option}: {text!r} is not two numbers; write it as {example}") from None
    return first, second


def _from_one_cell(row: Row) -> tuple[float, float] | None:
    for name in ("position", "lon_lat"):
        text = row.text(name)
        if not is_blank(text):
            try:
                return parse_position(text, lon_first=name == "lon_lat")
            except ValueError as error:
                raise row.refusal(name, error) from None
    return None


def _from_two_cells(row: Row) -> tuple[float, float] | None:
    lat = _degrees(row, "lat")
    lon = _degrees(row, "lon")
    if lat is None and lon is None:
        return None
    if lat is None or lon is None:
        missing = "latitude" if lat is None else "longitude"
        raise InputError(f"{row.place}: the {missing} is missing; fill it in")
    return lat, lon


def _degrees(row: Row, axis: Axis) -> float | None:
    """Minutes, seconds and the compass letter may each have a column of their own."""
    text = row.text(axis)
    if is_blank(text):
        return None
    if f"{axis}_min" in row.table.columns:
        text = f"{text} {row.text(f'{axis}_min') or 0} {row.text(f'{axis}_sec')}"
    side = row.text(f"{axis}_side") or compass_side(row.table.columns[axis])
    try:
        return parse_degrees(text, axis, side)
    except ValueError as error:
        raise row.refusal(axis, error) from None
