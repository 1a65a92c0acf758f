"""Nodes on the map, placed along a route or in a field."""

import math
from collections.abc import Sequence
from dataclasses import replace

from companion.model.geo import distance_and_course, from_local, to_local
from companion.model.node import FieldNode, Node, NodeReport, Site
from companion.model.route import Route
from companion.model.scenario import FieldScenario, Scenario

NOMINAL_RATE_BYTES_PER_S = 10_000.0  # turns a transfer time into bytes where no rate is given
_FAR_M = 10_000


def node_on_route(route: Route, report: NodeReport) -> Node:
    transfer_s = report.bytes_waiting / report.rate_bytes_per_s
    stretches = route.stretches(report.site)
    return Node(report.id, stretches, transfer_s, report.compute_s, report.deadline_s, report.priority)


def with_nodes_on_route(scenario: Scenario, reports: Sequence[NodeReport]) -> Scenario:
    """Adds nodes from the map to a scenario that has a route."""
    if (route := scenario.route) is None:
        return scenario
    nodes = [node_on_route(route, report) for report in reports]
    missed = {
        r.id: why_unreached(route, r.site)
        for r, node in zip(reports, nodes, strict=True)
        if not node.stretches
    }
    return replace(
        scenario,
        nodes=[*scenario.nodes, *nodes],
        reports={**scenario.reports, **{report.id: report for report in reports}},
        unreached={**scenario.unreached, **missed},
    )


def report_of(node: FieldNode, origin: tuple[float, float], height_m: float) -> NodeReport:
    """A field's node on the map, with the straight-line radius that gives its reach at that height."""
    site = Site(*from_local(*origin, node.x_m, node.y_m), math.hypot(node.radius_m, height_m))
    rate = NOMINAL_RATE_BYTES_PER_S
    waiting = round(node.transfer_s * rate)
    return NodeReport(node.id, site, waiting, rate, 0, node.compute_s, node.deadline_s, node.priority)


def why_unreached(route: Route, site: Site) -> str:
    """The cause and the cure, for a site that no leg comes within range of."""
    aside_m, above_m = _nearest(route, site)
    if abs(site.lon) <= 90:
        swapped_m, _ = _nearest(route, replace(site, lat=site.lon, lon=site.lat))
        if swapped_m < aside_m / 100 and aside_m > _FAR_M:
            return (
                f"it lies {aside_m / 1000:.0f} km from the route, but {swapped_m:.0f} m with its latitude "
                "and longitude swapped; swap them"
            )
    if aside_m < site.radius_m:
        return (
            f"the route passes {above_m:.0f} m above it and {aside_m:.0f} m aside, beyond its radius of "
            f"{site.radius_m:g} m; fly lower"
        )
    return (
        f"the route comes no nearer than {math.hypot(aside_m, above_m):.0f} m, beyond its radius of "
        f"{site.radius_m:g} m; move the route"
    )


def with_nodes_in_field(scenario: FieldScenario, reports: Sequence[NodeReport]) -> FieldScenario:
    """Adds nodes from the map, each with the horizontal reach that is left at the field's height."""
    if scenario.origin is None:
        return scenario
    nodes, unreached = list(scenario.nodes), dict(scenario.unreached)
    for report in reports:
        site, above_m = report.site, abs(scenario.height_m - report.site.height_m)
        x_m, y_m = to_local(*scenario.origin, site.lat, site.lon)
        away_m = math.hypot(x_m, y_m)
        if away_m > _FAR_M and distance_and_course(*scenario.origin, site.lon, site.lat)[0] < away_m / 100:
            unreached[report.id] = (
                f"it lies {away_m / 1000:.0f} km away; its latitude and longitude look swapped"
            )
        elif above_m >= site.radius_m:
            unreached[report.id] = (
                f"the tour passes {above_m:g} m above it, beyond its radius of {site.radius_m:g} m; fly lower"
            )
        else:
            reach_m = math.sqrt(site.radius_m**2 - above_m**2)
            transfer_s = report.bytes_waiting / report.rate_bytes_per_s
            rest = (report.compute_s, report.deadline_s, report.priority)
            nodes.append(FieldNode(report.id, x_m, y_m, reach_m, transfer_s, *rest))
    known = {**scenario.reports, **{report.id: report for report in reports}}
    return replace(scenario, nodes=nodes, reports=known, unreached=unreached)


def _nearest(route: Route, site: Site) -> tuple[float, float]:
    """How far aside and above the site the route is, where it passes closest over the ground."""
    leg = min(route.legs, key=lambda leg: (leg.rough_distance_m(site.lat, site.lon), -leg.length_m))
    along_m, _ = leg.project(site.lat, site.lon)
    point = route.point_at(leg.start_m + min(max(along_m, 0.0), leg.length_m))
    return distance_and_course(point.lat, point.lon, site.lat, site.lon)[0], point.height_m - site.height_m
