"""Positions on the WGS 84 ellipsoid."""

import math

from geographiclib.geodesic import Geodesic

_EARTH = Geodesic.WGS84


def distance_and_course(lat: float, lon: float, to_lat: float, to_lon: float) -> tuple[float, float]:
    """Metres along the geodesic, and its first course in degrees."""
    line = _EARTH.Inverse(lat, lon, to_lat, to_lon)
    return line["s12"], line["azi1"] % 360


def travel(lat: float, lon: float, course_deg: float, distance_m: float) -> tuple[float, float]:
    line = _EARTH.Direct(lat, lon, course_deg, distance_m)
    return line["lat2"], line["lon2"]


def to_local(origin_lat: float, origin_lon: float, lat: float, lon: float) -> tuple[float, float]:
    """East and north in metres, true in distance and direction from the origin."""
    distance_m, course_deg = distance_and_course(origin_lat, origin_lon, lat, lon)
    return distance_m * math.sin(math.radians(course_deg)), distance_m * math.cos(math.radians(course_deg))


def from_local(origin_lat: float, origin_lon: float, east_m: float, north_m: float) -> tuple[float, float]:
    course_deg = math.degrees(math.atan2(east_m, north_m))
    return travel(origin_lat, origin_lon, course_deg, math.hypot(east_m, north_m))


def nearby_offset_m(origin_lat: float, origin_lon: float, lat: float, lon: float) -> tuple[float, float]:
    """A quick `to_local` for the control loop and for sieving: good to 0.1 m at 1 km."""
    mid_rad = math.radians((origin_lat + lat) / 2)
    flattening: float = _EARTH.f
    eccentricity2 = flattening * (2 - flattening)
    bulge = 1 - eccentricity2 * math.sin(mid_rad) ** 2
    across_m: float = _EARTH.a / math.sqrt(bulge)
    east_m = math.radians((lon - origin_lon + 180) % 360 - 180) * across_m * math.cos(mid_rad)
    return east_m, math.radians(lat - origin_lat) * across_m * (1 - eccentricity2) / bulge
