"""A path through the field as the line scheduler sees it, and as it lies on the map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from companion.field.tour.geometry import Points, corners, distances_along_m
from companion.model.geo import from_local
from companion.model.node import FieldNode, Node, NodeReport, Stretch, joined
from companion.model.plan import Plan
from companion.model.reach import NOWHERE, report_of
from companion.model.route import Route, Waypoint
from companion.model.scenario import FieldScenario, Scenario

_SAME_POINT_M = 1e-7
_ARC_TOLERANCE = 0.04  # of the turn radius: a waypoint for about every 30° of a turn


@dataclass(frozen=True)
class Tour:
    """A path through a field, as x and y, with the schedule along it."""

    path_m: Sequence[tuple[float, float]]
    length_m: float
    plan: Plan
    order: Sequence[str] = ()  # node ids, as the path was laid through them


def points_of(tour: Tour) -> Points:
    return np.array([complex(*point) for point in tour.path_m])


def without_repeats(path: Points) -> Points:
    """A path that goes nowhere keeps its two ends."""
    kept: Points = path[np.append(True, np.abs(np.diff(path)) > _SAME_POINT_M)]
    return np.append(kept[: max(len(kept) - 1, 1)], path[-1])


def stretches_of(path: Points, nodes: Sequence[FieldNode]) -> list[tuple[Stretch, ...]]:
    """For each node, every part of the path within its range."""
    starts_m = distances_along_m(path)
    spans = np.diff(path)
    lengths_m = np.abs(spans)
    middles = (path[:-1] + path[1:]) / 2
    turned = np.exp(-1j * np.angle(spans))
    found = []
    for node in nodes:
        centre = complex(node.x_m, node.y_m)
        radius_m = node.radius_m + _SAME_POINT_M
        legs = np.flatnonzero(np.abs(middles - centre) <= lengths_m / 2 + radius_m)
        seen = (centre - path[legs]) * turned[legs]
        half_m = np.sqrt(np.maximum(radius_m**2 - seen.imag**2, 0.0))
        low_m = np.maximum(seen.real - half_m, 0.0)
        high_m = np.minimum(seen.real + half_m, lengths_m[legs])
        inside = (np.abs(seen.imag) <= radius_m) & (low_m <= high_m)
        parts_m = np.minimum(starts_m[legs] + [low_m, high_m], starts_m[-1]).T[inside]
        found.append(joined(parts_m.tolist(), _SAME_POINT_M))
    return found


def as_line(
    field: FieldScenario, path: Points, stretches: Sequence[tuple[Stretch, ...]] | None = None
) -> Scenario:
    """Laying a long path on the map is slow, so that is done only where wind, corners or distances count."""
    stretches = stretches_of(path, field.nodes) if stretches is None else stretches
    nodes = [
        Node(node.id, own, node.transfer_s, node.compute_s, node.deadline_s, node.priority)
        for node, own in zip(field.nodes, stretches, strict=True)
    ]
    shape_counts = field.wind.speed_mps or (field.aircraft.max_accel_mps2 and not field.aircraft.fixed_wing)
    reports = _with_tables(field)
    route = _route(path, NOWHERE, field.height_m) if shape_counts or reports else None
    length_m = float(distances_along_m(path)[-1])
    return Scenario(field.aircraft, length_m, nodes, route, field.wind, field.beacon_lead_m, reports=reports)


def _with_tables(field: FieldScenario) -> dict[str, NodeReport]:
    """The reports that have a rate table, moved to where their nodes stand about the origin NOWHERE."""
    reports = {}
    for node in field.nodes:
        report = field.reports.get(node.id)
        if report and report.rate_table:
            lat, lon = from_local(*NOWHERE, node.x_m, node.y_m)
            reports[node.id] = replace(report, site=replace(report.site, lat=lat, lon=lon))
    return reports


def on_map(field: FieldScenario, tour: Tour) -> Scenario:
    """The tour as a route about the field's origin, with a fixed wing's arcs thinned to waypoints."""
    path = points_of(tour)
    if field.aircraft.turn_radius_m and field.aircraft.fixed_wing:
        narrowest_m = min((node.radius_m for node in field.nodes), default=np.inf)
        path = path[corners(path, _ARC_TOLERANCE * min(field.aircraft.turn_radius_m, narrowest_m))]
    origin = field.origin or NOWHERE
    route = _route(path, origin, field.height_m)
    reports = {node.id: report_of(node, origin, field.height_m) for node in field.nodes} | dict(field.reports)
    line = as_line(field, path)
    return replace(
        line,
        length_m=route.length_m,
        route=route,
        reports=reports,
        inputs=field.inputs,
        keep_out=field.keep_out,
    )


def _route(path: Points, origin: tuple[float, float], height_m: float) -> Route:
    return Route(
        [Waypoint(*from_local(*origin, point.real, point.imag), height_m) for point in path.tolist()]
    )
