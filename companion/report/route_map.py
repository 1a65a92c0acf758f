"""A picture of a route from above: its speeds, and the ranges of its nodes."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from companion.model.geo import to_local
from companion.model.plan import Plan
from companion.model.route import Route
from companion.model.scenario import Scenario
from companion.report.picture import node_label, picture_bytes

_MOST_LABELS = 60
_SAMPLES = 2000


def route_map(scenario: Scenario, route: Route, plan: Plan, file_format: str) -> bytes:
    figure = Figure(figsize=(9, 8), layout="constrained")
    axes = figure.subplots()
    home = route.waypoints[0]
    corners = np.array([to_local(home.lat, home.lon, point.lat, point.lon) for point in route.waypoints])
    figure.colorbar(_speed_line(axes, route, corners, plan), label="ground speed (m/s)", shrink=0.7)
    axes.set_title(f"{route.length_m:,.0f} m, {plan.duration_s / 60:.1f} min, {plan.energy_j / 3600:.1f} Wh")
    _draw_nodes(axes, scenario, route, {miss.node for miss in plan.unserved})
    axes.plot(0, 0, "k^", label="start")
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.set_aspect("equal", "datalim")
    axes.autoscale_view()
    axes.legend(loc="upper right")
    return picture_bytes(figure, file_format)


def _speed_line(axes: Axes, route: Route, corners: np.ndarray, plan: Plan) -> LineCollection:
    corners_m = [0.0, *(leg.end_m for leg in route.legs)]
    at_m = np.union1d(corners_m, np.linspace(0, route.length_m, _SAMPLES))
    points = np.column_stack([np.interp(at_m, corners_m, column) for column in corners.T])
    profile = np.array(plan.profile)
    middles_m = (at_m[:-1] + at_m[1:]) / 2 * profile[-1, 1] / (route.length_m or 1.0)
    line = LineCollection(
        list(np.stack([points[:-1], points[1:]], 1)), linewidths=2, capstyle="round", zorder=3
    )
    line.set_array(np.sqrt(np.interp(middles_m, profile[:, 1], profile[:, 2] ** 2)))
    line.set_clim(0, profile[:, 2].max() or 1.0)
    axes.add_collection(line)
    return line


def _draw_nodes(axes: Axes, scenario: Scenario, route: Route, unserved: set[str]) -> None:
    """Each range is drawn as it is at the route's usual height."""
    home = route.waypoints[0]
    height_m = float(np.median([point.height_m for point in route.waypoints[1:]]))
    for report in scenario.reports.values():
        site = report.site
        colour = "tab:red" if report.id in unserved else "tab:gray"
        centre = to_local(home.lat, home.lon, site.lat, site.lon)
        reach_m = math.sqrt(max(site.radius_m**2 - (height_m - site.height_m) ** 2, 0.0))
        axes.add_patch(Circle(centre, reach_m, color=colour, alpha=0.2, linewidth=0))
        axes.plot(*centre, ".", color=colour, markersize=3)
        if len(scenario.reports) <= _MOST_LABELS:
            name = node_label(report.id)
            axes.annotate(name, centre, (3, 3), textcoords="offset points", fontsize=7, parse_math=False)
