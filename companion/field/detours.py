"""Keep-out areas as the planners on the map meet them: ways round, and legs that cross."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from companion.field.airspace import Airspace, trespasses
from companion.model.aircraft import Aircraft
from companion.model.geo import from_local, to_local
from companion.model.keep_out import KeepOut, LatLon
from companion.model.route import Leg, Route

_MOST_LEGS_NAMED = 3


@lru_cache(maxsize=8)
def airspace_of(areas: tuple[KeepOut, ...], origin: LatLon, extra_m: float = 0.0) -> Airspace:
    """Kept between calls, since a search asks for many ways among the same areas."""
    return Airspace(areas, origin, extra_m)


def turn_room_m(aircraft: Aircraft) -> float:
    """More clearance for a fixed wing, whose turn or orbit stays within a diameter of where it begins."""
    return 2 * (aircraft.turn_radius_m or 0.0) if aircraft.fixed_wing else 0.0


def way_round(areas: Sequence[KeepOut], start: LatLon, end: LatLon, extra_m: float = 0.0) -> list[LatLon]:
    """The corners to fly through between two points. `extra_m` is more clearance, as `turn_room_m`.

    It is empty where the straight leg is clear, and also where no way exists: `crossing_notes` tells.
    """
    if not areas:
        return []
    origin = areas[0].points[0]
    airspace = airspace_of(tuple(areas), origin, extra_m)
    ends = [complex(*to_local(*origin, *point)) for point in (start, end)]
    if any(map(airspace.area_at, ends)):
        return []
    return [from_local(*origin, corner.real, corner.imag) for corner in airspace.way(*ends) or ()]


def crossing_notes(route: Route, areas: Sequence[KeepOut]) -> list[str]:
    """One sentence for each area that the route enters, naming the legs."""
    if not areas:
        return []
    origin = (route.waypoints[0].lat, route.waypoints[0].lon)
    path = np.array([complex(*to_local(*origin, point.lat, point.lon)) for point in route.waypoints])
    notes = []
    for area in areas:
        indices = np.flatnonzero(trespasses(area, origin, path)).tolist()
        names = list(dict.fromkeys(_leg_name(route.legs[index], index) for index in indices))
        if names:
            listed = ", ".join(names[:_MOST_LEGS_NAMED])
            more = f" and {len(names) - _MOST_LEGS_NAMED} more" if len(names) > _MOST_LEGS_NAMED else ""
            deed = "leaves the fence" if area.inclusion else "crosses the keep-out area"
            notes.append(f"the route {deed} {area.name!r} on {listed}{more}")
    return notes


def _leg_name(leg: Leg, index: int) -> str:
    if leg.end.seq is not None:
        return f"the leg to mission item {leg.end.seq}"
    return f"leg {index + 1} ({leg.start_m:,.0f} to {leg.end_m:,.0f} m)"
