"""What keep-out areas change in a tour: which nodes it reaches, their order, and the legs between.

The search for a tour knows only straight legs. These steps correct its result where an area is in the
way, and leave it untouched elsewhere.
"""

from dataclasses import replace

import numpy as np

from companion.errors import InputError
from companion.field.airspace import Airspace
from companion.field.detours import airspace_of, turn_room_m
from companion.field.tour.geometry import Points
from companion.field.tour.visits import END, Visits
from companion.model.arrays import Flags, Floats, Ints
from companion.model.progress import Advance
from companion.model.scenario import FieldScenario

_RINGS = np.linspace(0.0, 0.99, 12)
_DISC = np.outer(_RINGS, np.exp(1j * np.linspace(0.0, 2 * np.pi, 36, endpoint=False))).ravel()
_MOST_REORDERED = 400  # nodes: the table of ways takes their square in time
_KICKS = 60
_LEAST_GAIN_M = 1e-3


def within_airspace(field: FieldScenario) -> FieldScenario:
    """Moves the nodes whose whole range is out of bounds to `unreached`."""
    if not field.keep_out:
        return field
    airspace = _airspace(field)
    for name, point_m in (("take-off point", field.start_m), ("end", field.end_m)):
        if area := airspace.area_at(complex(*point_m)):
            where = "outside the fence" if area.inclusion else "inside the keep-out area"
            raise InputError(f"the {name} lies {where} {area.name!r}; move one of them")
    if airspace.way(complex(*field.start_m), complex(*field.end_m)) is None:
        raise InputError(
            "the keep-out areas leave no way from the take-off point to the end; move one of them"
        )
    centres = np.array([complex(node.x_m, node.y_m) for node in field.nodes])
    nodes = []
    unreached = dict(field.unreached)
    for node, centre, is_open in zip(field.nodes, centres, _reachable(field, centres), strict=True):
        if is_open or _reachable(field, centre + node.radius_m * _DISC).any():
            nodes.append(node)
        elif area := airspace.area_at(centre):
            where = "outside the fence" if area.inclusion else "in the keep-out area"
            unreached[node.id] = f"it stands {where} {area.name!r}, and its range does not reach clear of it"
        else:
            unreached[node.id] = "the keep-out areas, with their clearance, leave no way into its range"
    return replace(field, nodes=nodes, unreached=unreached)


def reordered(field: FieldScenario, visits: Visits, random: np.random.Generator, watch: Advance) -> Visits:
    """In a short order by the ways round the areas, where the order by straight legs crosses one."""
    if not field.keep_out or not 1 < len(field.nodes) <= _MOST_REORDERED:
        return visits
    airspace = _airspace(field)
    visits = _freed(field, visits)
    if airspace.is_clear(visits.point[:-1], visits.point[1:]).all():
        return visits
    ways_m = airspace.distances_m(visits.point, visits.point)
    ways_m = np.minimum(ways_m, ways_m[:, :1] + ways_m[:1])  # all are reached from the start
    best = _two_opt(np.arange(len(ways_m)), ways_m)
    for kick in range(_KICKS if len(best) > 4 else 0):
        if not watch(kick / _KICKS):
            break
        first, second, third = np.sort(random.choice(np.arange(1, len(best)), 3, replace=False))
        swapped = np.concatenate([best[:first], best[second:third], best[first:second], best[third:]])
        best = min(best, _two_opt(swapped, ways_m), key=lambda order: ways_m[order[:-1], order[1:]].sum())
    changed = visits.take(best)
    return changed.through(changed.point)


def with_rows_under_detours(field: FieldScenario, visits: Visits, kept: Ints) -> Ints:
    """`kept` rows stand for those between them only while the leg is straight, so a detour keeps all."""
    if not field.keep_out:
        return kept
    airspace = _airspace(field)
    points = visits.point[kept]
    stays = _reachable(field, points)
    stays[[0, -1]] = True
    straight = airspace.is_clear(points[:-1], points[1:]) & stays[:-1] & stays[1:]
    restored = [np.arange(kept[leg], kept[leg + 1]) for leg in np.flatnonzero(~straight)]
    return np.unique(np.concatenate([kept, *restored]))


def detoured(field: FieldScenario, visits: Visits) -> Visits:
    """With every point clear of the areas, and a row without a node for each corner of a way round."""
    if not field.keep_out:
        return visits
    airspace = _airspace(field)
    visits = _freed(field, visits)
    rows = [0]
    points = [complex(visits.point[0])]
    for row, point in enumerate(visits.point[1:].tolist(), 1):
        corners = airspace.way(points[-1], point) or []
        rows += [END] * len(corners) + [row]
        points += [*corners, point]
    is_corner = np.array(rows) == END
    spread = visits.take(np.array(rows))  # END is also the index of the last row, which has no node
    headed = spread.through(np.array(points))
    by_a_corner = is_corner | np.roll(is_corner, 1) | np.roll(is_corner, -1)
    return replace(
        headed,
        centre=np.where(is_corner, headed.point, spread.centre),
        heading=np.where(by_a_corner, headed.heading, spread.heading),
    )


def _airspace(field: FieldScenario) -> Airspace:
    if field.origin is None:
        raise InputError('keep-out areas are on the map; give --home LAT,LON, or "origin" under "field"')
    return airspace_of(tuple(field.keep_out), field.origin, turn_room_m(field.aircraft))


def _reachable(field: FieldScenario, points: Points) -> Flags:
    airspace = _airspace(field)
    reachable = airspace.is_free(points)
    ways_m = airspace.distances_m(np.array([complex(*field.start_m)]), points[reachable])
    reachable[reachable] = np.isfinite(ways_m[0])
    return reachable


def _freed(field: FieldScenario, visits: Visits) -> Visits:
    """Each point that is out of bounds goes to the nearest that is not: within the margin, if any is."""
    points = visits.point.copy()
    for row in np.flatnonzero(~_reachable(field, points) & (visits.node != END)):
        options = visits.centre[row] + visits.radius_m[row] * _DISC
        options = options[_reachable(field, options)]
        beyond_margin_m = np.maximum(np.abs(options - visits.centre[row]) - visits.inner_m[row], 0.0)
        points[row] = options[np.lexsort([np.abs(options - points[row]), beyond_margin_m.round(1)])[0]]
    return replace(visits, point=points)


def _two_opt(order: Ints, ways_m: Floats) -> Ints:
    """Reverses the stretch that saves most, until none saves. The two ends stay."""
    order = order.copy()
    while True:
        tails = order[:-1]
        heads = order[1:]
        legs_m = ways_m[tails, heads]
        gain_m = legs_m[:, None] + legs_m - ways_m[np.ix_(tails, tails)] - ways_m[np.ix_(heads, heads)]
        gain_m = np.triu(gain_m, 2)
        first, last = np.unravel_index(gain_m.argmax(), gain_m.shape)
        if gain_m[first, last] <= _LEAST_GAIN_M:
            return order
        order[first + 1 : last + 1] = order[last:first:-1].copy()
