"""Nodes on the map, placed along a route or in a field."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from companion.model.geo import distance_and_course, from_local, to_local
from companion.model.node import FieldNode, Node, NodeReport, Site
from companion.model.rate_table import RateTable
from companion.model.route import Route
from companion.model.scenario import FieldScenario, Scenario

NOMINAL_RATE_BYTES_PER_S = 10_000.0  # turns a transfer time into bytes where no rate is given
NOWHERE = (0.0, 0.0)  # the origin of a field that has none
_FAR_M = 10_000  # a node this far away may have its latitude and longitude swapped
_SWAPPED_SHARE = 0.01  # it does, if swapping them leaves no more than this of the distance

AnyScenario = TypeVar("AnyScenario", Scenario, FieldScenario)


def node_on_route(route: Route, report: NodeReport) -> Node:
    stretches = route.stretches(report.reach)
    return Node(report.id, stretches, report.transfer_s, report.compute_s, report.deadline_s, report.priority)


def with_nodes_on_route(scenario: Scenario, reports: Sequence[NodeReport]) -> Scenario:
    """Adds nodes from the map to a scenario that has a route."""
    if (route := scenario.route) is None:
        return scenario
    nodes = [node_on_route(route, report) for report in reports]
    missed = {
        report.id: why_unreached(route, report.reach)
        for report, node in zip(reports, nodes, strict=True)
        if not node.stretches
    }
    return replace(
        scenario,
        nodes=[*scenario.nodes, *nodes],
        reports={**scenario.reports, **{report.id: report for report in reports}},
        unreached={**scenario.unreached, **missed},
    )


def with_nodes_in_field(scenario: FieldScenario, reports: Sequence[NodeReport]) -> FieldScenario:
    """Adds nodes from the map, each with the horizontal reach that is left at the field's height."""
    origin = scenario.origin or NOWHERE
    nodes = list(scenario.nodes)
    unreached = dict(scenario.unreached)
    for report in reports:
        site = report.reach
        above_m = abs(scenario.height_m - site.height_m)
        x_m, y_m = to_local(*origin, site.lat, site.lon)
        away_m = math.hypot(x_m, y_m)
        if away_m > _FAR_M and distance_and_course(*origin, site.lon, site.lat)[0] < _SWAPPED_SHARE * away_m:
            unreached[report.id] = (
                f"it lies {away_m / 1000:.0f} km away; its latitude and longitude look swapped"
            )
        elif above_m >= site.radius_m:
            unreached[report.id] = (
                f"the tour passes {above_m:g} m above it, beyond its radius of {site.radius_m:g} m; fly lower"
            )
        else:
            reach_m = math.sqrt(site.radius_m**2 - above_m**2)
            demand = (report.transfer_s, report.compute_s, report.deadline_s, report.priority)
            nodes.append(FieldNode(report.id, x_m, y_m, reach_m, *demand))
    known = {**scenario.reports, **{report.id: report for report in reports}}
    return replace(scenario, nodes=nodes, reports=known, unreached=unreached)


def with_rate_tables(scenario: AnyScenario, tables: Mapping[str, RateTable]) -> AnyScenario:
    """The scenario with these tables, by node id, for its nodes on the map. Other ids are passed over."""
    reports = [
        replace(report, rate_table=tables[report.id]) if report.id in tables else report
        for report in scenario.reports.values()
    ]
    return _placed_again(scenario, reports)


def at_height(field: FieldScenario, height_m: float) -> FieldScenario:
    """The field flown at another height. A node given by its horizontal radius keeps that."""
    return _placed_again(replace(field, height_m=height_m), list(field.reports.values()))


def _placed_again(scenario: AnyScenario, reports: Sequence[NodeReport]) -> AnyScenario:
    others = [node for node in scenario.nodes if node.id not in scenario.reports]
    bare = replace(scenario, nodes=others, reports={}, unreached={})
    if isinstance(bare, FieldScenario):
        return with_nodes_in_field(bare, reports)
    return with_nodes_on_route(bare, reports)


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
        if swapped_m < _SWAPPED_SHARE * aside_m and aside_m > _FAR_M:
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


def _nearest(route: Route, site: Site) -> tuple[float, float]:
    """How far aside and above the site the route is, where it passes closest over the ground."""
    leg = min(route.legs, key=lambda leg: (leg.rough_distance_m(site.lat, site.lon), -leg.length_m))
    along_m, _ = leg.project(site.lat, site.lon)
    point = route.point_at(leg.start_m + min(max(along_m, 0.0), leg.length_m))
    return distance_and_course(point.lat, point.lon, site.lat, site.lon)[0], point.height_m - site.height_m
