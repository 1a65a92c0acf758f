"""Each node's link as the flight measured it: rate against distance, and how far out it was first heard."""

from dataclasses import dataclass

import numpy as np

from companion.model.arrays import Floats
from companion.model.geo import nearby_offset_m
from companion.model.node import Site
from companion.report.document import Html, join, tag
from companion.report.flight.nodes import NodeStory
from companion.report.flight.trace import GAP_S, Trace
from companion.report.flight.units import counted, length, size
from companion.report.svg import Plot, number_axis

_WINDOW_S = 1.0  # bytes are reported some four times a second, and dated by the last position
_LEAST_WINDOW_S = 0.5
_OPEN_PLOTS = 12
_OPEN_PLOTS_OF_MANY = 3
_MOST_PLOTS = 120
_MOST_POINTS = 400


@dataclass(frozen=True)
class MeasuredLink:
    """Distances are straight lines from the node to the aircraft, as a radius is."""

    node: str
    first_heard_m: float
    points: list[tuple[float, float]]  # metres, and bytes a second
    claimed_radius_m: float
    claimed_rate_bytes_per_s: float


def measured_links(stories: list[NodeStory], trace: Trace) -> list[MeasuredLink]:
    """Of every node that was heard."""
    links = []
    for story in stories:
        if story.report is None or story.heard_s is None:
            continue
        site = story.report.site
        windows = _windows(story.arrivals)
        times_s = np.array([story.heard_s, *(middle_s for middle_s, _ in windows)])
        first_m, *distances_m = _distances_m(trace, site, times_s).tolist()
        points = [
            (round(at_m, 1), round(rate, 1)) for at_m, (_, rate) in zip(distances_m, windows, strict=True)
        ]
        links.append(MeasuredLink(story.id, first_m, points, site.radius_m, story.report.rate_bytes_per_s))
    return links


def link_plots(links: list[MeasuredLink]) -> Html:
    figures = [_figure(link) for link in links[:_MOST_PLOTS]]
    shown = _OPEN_PLOTS if len(figures) <= _OPEN_PLOTS else _OPEN_PLOTS_OF_MANY
    parts = [tag("div.links", *figures[:shown])]
    if rest := figures[shown:]:
        parts.append(tag("details", tag("summary", counted(len(rest), "more node")), tag("div.links", *rest)))
    if len(links) > _MOST_PLOTS:
        parts.append(tag("p.quiet", f"companion report --json has all {len(links):,}."))
    return join(parts)


def _windows(arrivals: list[tuple[float, int]]) -> list[tuple[float, float]]:
    """The middle and the rate of each second or so in which bytes kept coming.

    The first bytes after a silence only open a window: the record does not say when they set out.
    """
    windows = []
    start_s = -np.inf
    last_s = -np.inf
    total = 0
    for time_s, count in [*arrivals, (np.inf, 0)]:
        is_silence = time_s - last_s > GAP_S
        is_full = last_s - start_s >= _WINDOW_S and time_s > last_s
        if is_silence or is_full:
            if last_s - start_s >= _LEAST_WINDOW_S:
                windows.append(((start_s + last_s) / 2, total / (last_s - start_s)))
            start_s = time_s if is_silence else last_s
            total = 0
        if time_s > start_s:
            total += count
        last_s = time_s
    return windows


def _distances_m(trace: Trace, site: Site, times_s: Floats) -> Floats:
    place_m = (*nearby_offset_m(*trace.origin, site.lat, site.lon), site.height_m)
    flown = (trace.east_m, trace.north_m, trace.height_m)
    offsets_m = [
        np.interp(times_s, trace.time_s, axis) - at_m for axis, at_m in zip(flown, place_m, strict=True)
    ]
    return np.asarray(np.linalg.norm(offsets_m, axis=0))


def _figure(link: MeasuredLink) -> Html:
    points = np.array(link.points[:: len(link.points) // _MOST_POINTS + 1]).reshape(-1, 2)
    claimed_rate = link.claimed_rate_bytes_per_s
    far_m = max(link.claimed_radius_m, link.first_heard_m, points[:, 0].max(initial=0.0))
    top_rate = max(claimed_rate, points[:, 1].max(initial=0.0))
    unit, unit_name = (1e6, "MB/s") if top_rate >= 1e6 else (1e3, "kB/s")
    across = number_axis(0, 1.1 * far_m, "distance, m")
    plot = Plot(across, number_axis(0, 1.2 * top_rate, unit_name, unit), 110)
    edge_m = link.claimed_radius_m
    plot.line("ideal", np.array([0, edge_m, edge_m]), np.array([claimed_rate, claimed_rate, 0]))
    plot.line("commanded", np.full(2, link.first_heard_m), np.array([0, 1.2 * top_rate]))
    plot.dots("flown", *points.T)
    said = (
        f"First heard {length(link.first_heard_m)} out. Claims {length(edge_m)} and {size(claimed_rate)}/s."
    )
    if not link.points:
        said += " Too little data came to measure a rate."
    heading = tag("h3", tag("bdi", link.node))
    return tag("figure", heading, tag("p.quiet", said), plot.html("Measured rate against distance"))
