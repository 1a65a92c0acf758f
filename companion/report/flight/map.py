"""The flight from above: the mission, the path coloured by speed, and each node's reach."""

import math
from typing import NamedTuple

import numpy as np

from companion.model.geo import nearby_offset_m
from companion.model.power import Floats
from companion.report.document import Html, join, tag
from companion.report.flight.charts import legend, node_label
from companion.report.flight.nodes import STANDINGS, NodeStory
from companion.report.flight.review import Review
from companion.report.flight.trace import Trace
from companion.report.flight.units import counted, length
from companion.report.svg import GRID, Label, labels, percent, polyline, round_step

_SHADES = 5
_CROWD = 200
_ARROWS = 10
_ARROW_SIZE = GRID / 70
_MOST_POINTS = 8000
_AROUND = [(7.0, 4.0, "start"), (-7.0, 4.0, "end"), (0.0, -8.0, "middle"), (0.0, 17.0, "middle")]
_AROUND += [(dx, dy, "start" if dx > 0 else "end") for dy in (-8.0, 17.0) for dx in (7.0, -7.0)]


class _Mark(NamedTuple):
    story: NodeStory
    x: float
    y: float
    reach: float


class _Frame:
    """Fits the path and the nodes near it. A node with a wrong position must not shrink the rest to a dot."""

    def __init__(self, path_m: Floats, circles_m: Floats) -> None:
        low = path_m.min(axis=0)
        high = path_m.max(axis=0)
        slack_m = max(float((high - low).max()), 300.0)
        near = circles_m[
            ((circles_m[:, :2] > low - slack_m) & (circles_m[:, :2] < high + slack_m)).all(axis=1)
        ]
        reach_m = np.minimum(near[:, 2:], slack_m / 4)
        points = np.vstack([low, high, near[:, :2] - reach_m, near[:, :2] + reach_m])
        wide_m, tall_m = np.maximum(np.ptp(points, axis=0) * 1.2, 50.0).tolist()
        self.aspect = min(max(wide_m / tall_m, 1.1), 2.0)
        self.width_m = max(wide_m, tall_m * self.aspect)
        self.height = GRID / self.aspect
        self._middle = (points.min(axis=0) + points.max(axis=0)) / 2

    def place(self, points_m: Floats) -> Floats:
        """In drawing units, from the top left."""
        from_middle = (points_m - self._middle) * (GRID, -GRID) / self.width_m
        placed: Floats = from_middle + np.array([GRID, self.height]) / 2
        return placed


def flight_map(review: Review, trace: Trace) -> Html:
    stories = [story for story in review.nodes if story.report]
    circles_m = _circles_m(trace, stories)
    path_m = np.column_stack([trace.east_m, trace.north_m])
    waypoints = review.mission.waypoints if review.mission else ()
    mission_m = np.array([nearby_offset_m(*trace.origin, p.lat, p.lon) for p in waypoints]).reshape(-1, 2)
    frame = _Frame(path_m, np.vstack([circles_m, np.pad(mission_m, ((0, 0), (0, 1)))]))
    placed = zip(stories, frame.place(circles_m[:, :2]).tolist(), circles_m[:, 2].tolist(), strict=True)
    nodes = [
        _Mark(story, x, y, GRID * reach_m / frame.width_m)
        for story, (x, y), reach_m in placed
        if 0 <= x <= GRID and 0 <= y <= frame.height
    ]
    path, speed_keys = _path(trace, frame.place(path_m), frame.width_m)
    ranges, dots = _nodes(nodes)
    planned = tag("path.line.mission", d=polyline(*frame.place(mission_m).T))
    drawing = tag(
        "svg.map",
        tag(
            "svg",
            ranges,
            planned,
            path,
            _arrows(trace, frame.place(path_m)),
            dots,
            viewBox=f"0 0 {GRID} {frame.height:.0f}",
        ),
        _names(nodes, frame.place(path_m) / (GRID, frame.height), frame),
        _scale(frame.width_m),
        style=f"aspect-ratio:{frame.aspect:.4f}",
        role="img",
        aria_label="Map of the flight",
    )
    present = {node.story.standing for node in nodes}
    keys = [(f"dot.{standing}", standing) for standing in reversed(STANDINGS) if standing in present]
    keys += [("line.mission", "mission")] if review.mission else []
    hidden = len(review.nodes) - len(nodes)
    note = f"North is up. Start: {trace.origin[0]:.5f}, {trace.origin[1]:.5f}."
    note += f" Not shown: {counted(hidden, 'node')}, far off or with no known position." if hidden else ""
    return join([drawing, legend(*speed_keys, *keys), tag("p.quiet", note)])


def _names(nodes: list[_Mark], path: Floats, frame: _Frame) -> Html:
    """`path` is in shares of the map."""
    start_x, start_y = path[0].tolist()
    wanted = [node_label(story, x / GRID, y / frame.height, _AROUND) for story, x, y, _ in nodes]
    wanted.append(Label("start", "start", start_x, start_y, _AROUND, urgent=True))
    dots = np.repeat([(label.x, label.y) for label in wanted[:_CROWD]], 100, axis=0)  # worse to cover
    sizes_px = ((width_px, width_px / frame.aspect) for width_px in (310, 380))
    start = tag("circle.start", cx=percent(start_x), cy=percent(start_y), r=5)
    return join([start, labels(wanted, np.vstack([path[:: len(path) // _MOST_POINTS + 1], dots]), *sizes_px)])


def _circles_m(trace: Trace, stories: list[NodeStory]) -> Floats:
    """East, north, and the reach that is left at the flight's usual height."""
    height_m = float(np.median(trace.height_m))
    rows = []
    for site in (story.report.site for story in stories if story.report):
        reach_m = math.sqrt(max(site.radius_m**2 - (height_m - site.height_m) ** 2, 0.0))
        rows.append((*nearby_offset_m(*trace.origin, site.lat, site.lon), reach_m))
    return np.array(rows).reshape(-1, 3)


def _path(trace: Trace, points: Floats, width_m: float) -> tuple[Html, list[tuple[str, str]]]:
    step_m = max(trace.flown_m[-1] / _MOST_POINTS, width_m / 400)
    kept = np.union1d(np.unique(trace.flown_m // step_m, return_index=True)[1], [len(points) - 1])
    speeds_mps = np.diff(trace.flown_m[kept]) / np.maximum(np.diff(trace.time_s[kept]), 1e-3)
    band_mps = max(math.ceil(trace.speed_mps.max() / _SHADES - 0.1), 1)
    shades = np.minimum(speeds_mps // band_mps, _SHADES - 1).astype(int)
    lines = []
    keys = []
    for shade in range(_SHADES - 1, -1, -1):  # the slow parts are short, so they go on top
        own = np.flatnonzero(shades == shade)
        runs = np.split(own, np.flatnonzero(np.diff(own) > 1) + 1) if len(own) else []
        drawn = "".join(polyline(*points[kept[run[0] : run[-1] + 2]].T) for run in runs)
        lines.append(tag(f"path.line.track.shade{shade}", d=drawn))
        unit = " m/s" if shade == _SHADES - 1 else ""
        keys.append((f"line.track.shade{shade}", f"{shade * band_mps}–{(shade + 1) * band_mps}{unit}"))
    return tag("g.crowded" if trace.flown_m[-1] > 15 * width_m else "g", *lines), keys[::-1]


def _arrows(trace: Trace, points: Floats) -> Html:
    """Chevrons along the path, which point the way that it was flown."""
    at_m = (np.arange(_ARROWS) + 0.5) / _ARROWS * trace.flown_m[-1]
    steps = []
    for index in np.unique(np.searchsorted(trace.flown_m, at_m)) if trace.flown_m[-1] else ():
        tip = complex(*points[index])
        course = np.exp(1j * math.radians(trace.course_deg[index] - 90))  # y runs down the page
        left = tip - course * complex(_ARROW_SIZE, 0.7 * _ARROW_SIZE)
        right = tip - course * complex(_ARROW_SIZE, -0.7 * _ARROW_SIZE)
        steps.append(polyline(np.real([left, tip, right]), np.imag([left, tip, right])))
    return tag("path.line.start.arrows", d="".join(steps))


def _nodes(nodes: list[_Mark]) -> tuple[Html, Html]:
    ranges = []
    dots = []
    for standing in reversed(STANDINGS):
        own = [(round(x), round(y), round(min(r, GRID))) for s, x, y, r in nodes if s.standing == standing]
        discs = "".join(
            f"M{x - r} {y}a{r} {r} 0 1 0 {2 * r} 0a{r} {r} 0 1 0 {-2 * r} 0" for x, y, r in own if r
        )
        ranges.append(tag(f"path.box.soft.{standing}", d=discs))
        dots.append(tag(f"path.dot.{standing}", d="".join(f"M{x} {y}h.1" for x, y, _ in own)))
    return join(ranges), tag("g.crowded" if len(nodes) > _CROWD else "g", *dots)


def _scale(width_m: float) -> Html:
    bar_m = round_step(width_m / 10)
    bar = tag("line", x1="3%", x2=percent(0.03 + bar_m / width_m), y1="100%", y2="100%")
    text = tag("text", length(bar_m), x=percent(0.04 + bar_m / width_m), y="100%", dy=4)
    return tag("g.scale", bar, text, transform="translate(0 -12)")
