"""Latitude and longitude from users' files and command lines."""

import re

from companion.errors import InputError
from companion.formats.numbers import parse_number
from companion.formats.table import Row

POSITION_COLUMNS = {
    "lat": ["latitude", "lat_deg", "latitude_deg", "lat_dd", "decimal_latitude", "gps_lat", "y"],
    "lon": [
        "longitude",
        "lng",
        "long",
        "lon_deg",
        "longitude_deg",
        "lon_dd",
        "decimal_longitude",
        "gps_lon",
        "x",
    ],
}
_PART = r"(\d+(?:[.,]\d+)?)\s*"
_ANGLE = re.compile(
    rf"([NSEW-]?)\s*{_PART}(?:[°º]\s*(?:{_PART}['′’]\s*(?:{_PART}(?:[\"″”]|''))?)?)?\s*([NSEW]?)"
)


def check_position(lat: float, lon: float, place: str) -> None:
    if abs(lat) <= 90 and abs(lon) <= 180:
        return
    if abs(lon) <= 90 and abs(lat) <= 180:
        raise InputError(f"{place}: latitude {lat:g} is beyond 90°; latitude and longitude look swapped")
    raise InputError(f"{place}: {lat:g}, {lon:g} is not a latitude and longitude; give WGS 84 degrees")


def row_position(row: Row) -> tuple[float, float] | None:
    """None where both cells are blank."""
    lat, lon = _degrees(row, "lat", "NS"), _degrees(row, "lon", "EW")
    if lat is None and lon is None:
        return None
    if lat is None or lon is None:
        raise InputError(
            f"{row.place}: the {'latitude' if lat is None else 'longitude'} is missing; fill it in"
        )
    check_position(lat, lon, row.place)
    return lat, lon


def parse_pair(text: str, option: str, example: str) -> tuple[float, float]:
    """Two numbers from the command line."""
    try:
        first, second = (parse_number(part, ".") for part in re.split(r"\s*[,@/]\s*|\s+", text.strip()))
    except ValueError:
        raise InputError(f"{option}: {text!r} is not two numbers; write it as {example}") from None
    return first, second


def _degrees(row: Row, name: str, sides: str) -> float | None:
    """Decimal degrees, or degrees, minutes and seconds with a compass letter."""
    angle = _ANGLE.fullmatch(row.text(name).upper())
    if angle is None or (angle[1] and angle[5]):
        return row.number(name)
    side = angle[1] or angle[5]
    if side not in ("", "-", *sides):
        raise InputError(
            f"{row.place}: {row.text(name)!r} stands under {name}; latitude and longitude look swapped"
        )
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in angle.group(2, 3, 4))
    if max(minutes, seconds) >= 60:
        raise InputError(f"{row.place}: {row.text(name)!r} has 60 or more minutes or seconds; correct it")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in ("-", "S", "W") else 1)
