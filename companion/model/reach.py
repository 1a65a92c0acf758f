"""Nodes on the map, placed along a route."""

import math
from dataclasses import replace

from companion.model.geo import distance_and_course
from companion.model.node import Node, NodeReport, Site
from companion.model.route import Route


def node_on_route(route: Route, report: NodeReport) -> Node:
    transfer_s = report.bytes_waiting / report.rate_bytes_per_s
    stretches = route.stretches(report.site)
    return Node(report.id, stretches, transfer_s, report.compute_s, report.deadline_s, report.priority)


def why_unreached(route: Route, site: Site) -> str:
    """The cause and the cure, for a site that no leg comes within range of."""
    aside_m, above_m = _nearest(route, site)
    if abs(site.lon) <= 90:
        swapped_m, _ = _nearest(route, replace(site, lat=site.lon, lon=site.lat))
        if swapped_m < aside_m / 100 and aside_m > 10_000:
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
