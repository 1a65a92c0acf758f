"""Positions on the WGS 84 ellipsoid."""

import math

from geographiclib.geodesic import Geodesic

_EARTH = Geodesic.WGS84
_RADIUS_M: float = _EARTH.a
_ECCENTRICITY2: float = _EARTH.f * (2 - _EARTH.f)
_QUICK_UP_TO_M = 20_000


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


def quick_to_local(origin_lat: float, origin_lon: float, lat: float, lon: float) -> tuple[float, float]:
    """`to_local` to within a millimetre, and many times quicker up to 20 km.

    The chord between the two points is laid on the origin's horizon, and lengthened to its arc.
    """
    origin_out_m, origin_up_m = _from_the_centre_m(origin_lat)
    out_m, up_m = _from_the_centre_m(lat)
    turn_rad = math.radians(lon - origin_lon)
    origin_rad = math.radians(origin_lat)
    east_m = out_m * math.sin(turn_rad)
    outwards_m = out_m * math.cos(turn_rad) - origin_out_m
    if math.hypot(east_m, outwards_m, up_m - origin_up_m) > _QUICK_UP_TO_M:
        return to_local(origin_lat, origin_lon, lat, lon)
    north_m = (up_m - origin_up_m) * math.cos(origin_rad) - outwards_m * math.sin(origin_rad)
    arc_share = 1 + (east_m**2 + north_m**2) / (6 * _RADIUS_M**2)
    return arc_share * east_m, arc_share * north_m


def _from_the_centre_m(lat: float) -> tuple[float, float]:
    """How far a latitude lies from the Earth's axis, and north of the equator's plane."""
    sine = math.sin(math.radians(lat))
    across_m = _RADIUS_M / math.sqrt(1 - _ECCENTRICITY2 * sine**2)
    return across_m * math.cos(math.radians(lat)), across_m * (1 - _ECCENTRICITY2) * sine


def from_local(origin_lat: float, origin_lon: float, east_m: float, north_m: float) -> tuple[float, float]:
    course_deg = math.degrees(math.atan2(east_m, north_m))
    return travel(origin_lat, origin_lon, course_deg, math.hypot(east_m, north_m))


def nearby_offset_m(origin_lat: float, origin_lon: float, lat: float, lon: float) -> tuple[float, float]:
    """A quick `to_local` for the control loop and for sieving: good to 0.1 m at 1 km."""
    mid_rad = math.radians((origin_lat + lat) / 2)
    bulge = 1 - _ECCENTRICITY2 * math.sin(mid_rad) ** 2
    across_m = _RADIUS_M / math.sqrt(bulge)
    east_m = math.radians((lon - origin_lon + 180) % 360 - 180) * across_m * math.cos(mid_rad)
    return east_m, math.radians(lat - origin_lat) * across_m * (1 - _ECCENTRICITY2) / bulge
