"""A picture of a route from above: its speeds, and the ranges of its nodes."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from companion.model.geo import to_local
from companion.model.plan import Plan
from companion.model.route import Route
from companion.model.scenario import Scenario
from companion.report.picture import UNSERVED_COLOUR, Label, draw_direction, picture_bytes, place_labels

_MOST_NAMES = 60
_SAMPLES = 2000


def route_map(scenario: Scenario, route: Route, plan: Plan, file_format: str) -> bytes:
    figure = Figure(figsize=(9, 8), layout="constrained")
    axes = figure.subplots()
    home = route.waypoints[0]
    corners = np.array([to_local(home.lat, home.lon, point.lat, point.lon) for point in route.waypoints])
    line = _speed_line(axes, route, corners, plan)
    # The scale is the aircraft's, not the plan's, so a colour is the same speed in every sortie's picture.
    line.set_clim(0, scenario.aircraft.max_speed_mps + scenario.wind.speed_mps)
    figure.colorbar(line, label="ground speed (m/s)", shrink=0.7)
    draw_direction(axes, corners)
    axes.set_title(f"{route.length_m:,.0f} m, {plan.duration_s / 60:.1f} min, {plan.energy_j / 3600:.1f} Wh")
    labels = _draw_nodes(axes, scenario, route, plan)
    axes.plot(0, 0, "ks", markerfacecolor="white", label="start", zorder=5)
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.set_aspect("equal", "datalim")
    axes.autoscale_view()
    _draw_keep_out(axes, scenario, route)
    axes.legend(loc="best", fontsize="small")
    place_labels(axes, labels, corners)
    return picture_bytes(figure, file_format)


def _speed_line(axes: Axes, route: Route, corners: np.ndarray, plan: Plan) -> LineCollection:
    corners_m = [0.0, *(leg.end_m for leg in route.legs)]
    at_m = np.union1d(corners_m, np.linspace(0, route.length_m, _SAMPLES))
    points = np.column_stack([np.interp(at_m, corners_m, column) for column in corners.T])
    profile = np.array(plan.profile)
    middles_m = (at_m[:-1] + at_m[1:]) / 2 * profile[-1, 1] / (route.length_m or 1.0)
    line = LineCollection(
        list(np.stack([points[:-1], points[1:]], 1)),
        linewidths=2,
        capstyle="round",
        zorder=3,
        cmap="viridis_r",
    )
    line.set_array(np.sqrt(np.interp(middles_m, profile[:, 1], profile[:, 2] ** 2)))
    axes.add_collection(line)
    return line


def _draw_keep_out(axes: Axes, scenario: Scenario, route: Route) -> None:
    """As artists, which do not widen the view: an area may be far larger than the job."""
    home = route.waypoints[0]
    for area in scenario.keep_out:
        points = [to_local(home.lat, home.lon, *point) for point in area.points]
        patch = Circle(points[0], area.radius_m) if area.radius_m else Polygon(points)
        patch.set(fill=False, edgecolor="tab:orange", hatch=None if area.inclusion else "//")
        axes.add_artist(patch)
    if scenario.keep_out:
        axes.plot([], [], color="tab:orange", label="keep out, or fence")


def _draw_nodes(axes: Axes, scenario: Scenario, route: Route, plan: Plan) -> list[Label]:
    """Each range is drawn as it is at the route's usual height. A served node is numbered by its turn."""
    home = route.waypoints[0]
    height_m = float(np.median([point.height_m for point in route.waypoints[1:]]))
    unserved = {miss.node for miss in plan.unserved}
    turns = {name: turn for turn, name in enumerate(dict.fromkeys(slot.node for slot in plan.slots), 1)}
    crowded = len(scenario.reports) > _MOST_NAMES
    labels = []
    for report in sorted(scenario.reports.values(), key=lambda report: report.id not in unserved):
        site = report.reach
        colour = UNSERVED_COLOUR if report.id in unserved else "0.25"
        centre = to_local(home.lat, home.lon, site.lat, site.lon)
        reach_m = math.sqrt(max(site.radius_m**2 - (height_m - site.height_m) ** 2, 0.0))
        axes.add_patch(Circle(centre, reach_m, color=colour, alpha=0.13, linewidth=0))
        axes.plot(*centre, ".", color=colour, markersize=4, zorder=5)
        turn = turns.get(report.id)
        if turn is None and (report.id in unserved or not crowded):
            labels.append(Label(report.id, *centre, colour))
        elif turn and not crowded:
            labels.append(Label(f"{turn}: {report.id}", *centre))
        elif turn and (turn - 1) % math.ceil(len(turns) / _MOST_NAMES) == 0:
            labels.append(Label(str(turn), *centre))
    if unserved:
        axes.plot([], [], "o", color=UNSERVED_COLOUR, label="not served")
    return labels
