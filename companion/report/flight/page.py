"""Puts a flight's report together, summary first."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np

from companion.formats.files import write_whole
from companion.report.document import Html, join, page, tag
from companion.report.flight import summary, tables
from companion.report.flight.charts import Charts, legend
from companion.report.flight.links import link_plots
from companion.report.flight.map import flight_map
from companion.report.flight.review import Review
from companion.report.flight.trace import Trace
from companion.report.flight.units import clock, length

REPORT_NAME = "report.html"
_PART_NODES = 25
_PART_S = 900.0
_MOST_PARTS = 60


def write_report(review: Review, path: Path) -> None:
    parts = [summary.header(review), summary.misses(review)]
    if review.trace and review.energy:
        energy = tag("section", summary.energy_bars(review, review.energy), id="energy")
        above = tag("section", tag("h2", "Map"), flight_map(review, review.trace), id="map")
        parts.append(tag("div.pair.top", tag("div.stack", summary.tiles(review), energy), above))
        parts.append(tag("section", _plots(review, review.trace), id="plots"))
    else:
        parts.append(summary.tiles(review))
    if review.links:
        keys = legend(("dot.flown", "measured"), ("line.ideal", "claimed"), ("line.commanded", "first heard"))
        parts.append(
            tag("section", tag("h2", "Rate by distance"), keys, link_plots(review.links), id="links")
        )
    lists = [
        tag("section", tag("h2", "Nodes"), tables.node_table(review), id="nodes"),
        tag("section", tag("h2", "Events"), tables.event_table(review), id="events"),
    ]
    footer = tag("p.quiet", "Made by uav-companion. Times count from the record's first position.")
    body = tag("main", *parts, tag("div.pair.ragged", *lists), footer)
    write_whole(path, page(f"{summary.headline(review)}: flight report", body, "report.css"))


def _plots(review: Review, trace: Trace) -> Html:
    """A long flight is also drawn in parts, in which its nodes can be told apart."""
    charts = Charts(review, trace)
    from_s, to_s = trace.time_s[[0, -1]].tolist()
    passes = sum(len(story.passes_s) for story in review.nodes)
    count = min(math.floor(max(passes / _PART_NODES, (to_s - from_s) / _PART_S)), _MOST_PARTS)
    whole = charts.figures((from_s, to_s), "h2")
    if count < 2:
        return whole
    parts = []
    for start_s, end_s in pairwise(np.linspace(from_s, to_s, count + 1).tolist()):
        wrong = sum(
            story.standing != "served" and any(start_s <= span_s[1] <= end_s for span_s in story.passes_s)
            for story in review.nodes
        )
        title = (
            f"{clock(start_s - from_s)} to {clock(end_s - from_s)}, from {length(trace.flown_at(start_s))} "
        )
        badge = tag("span.badge.missed", f"{wrong:,} not served") if wrong else ""
        parts.append(tag("details", tag("summary", title, badge), charts.figures((start_s, end_s), "h3")))
    return join([whole, tag("details.parts", tag("summary", f"These plots in {count} parts"), *parts)])
