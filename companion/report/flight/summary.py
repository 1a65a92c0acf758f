"""The top of the report: what happened, what was missed and why, and what it cost."""

import time
from collections import defaultdict

import numpy as np

from companion.report.document import Html, join, tag
from companion.report.flight.energy import Energy
from companion.report.flight.nodes import NodeStory
from companion.report.flight.review import Review
from companion.report.flight.units import clock, counted, length, size, watt_hours
from companion.report.svg import percent

_MOST_REASONS = 8
_MOST_NAMES = 12
_ADVISORY = "Advisory flight: the service collected what it could, but never changed the speed."


def headline(review: Review) -> str:
    total = len(review.nodes)
    served = review.standings["served"]
    if not total:
        return "No node was heard"
    return (
        f"All {total:,} nodes served"
        if served == total > 1
        else f"{served:,} of {counted(total, 'node')} served"
    )


def header(review: Review) -> Html:
    kind = "Simulated flight" if review.simulated else "Flight"
    dated = not review.simulated and 0 < review.utc_s < 1e10
    date = [time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(review.utc_s))] if dated else []
    verdict = next((story.standing for story in review.nodes), "unknown")
    notices = [_ADVISORY, *review.warnings] if review.settings.advisory else review.warnings
    return tag(
        "header",
        tag("p.quiet", " · ".join([kind, review.folder.resolve().name, *date, review.autopilot])),
        tag(f"h1.{verdict}", headline(review)),
        *(tag("p.notice", notice) for notice in notices),
    )


def tiles(review: Review) -> Html:
    trace = review.trace
    energy = review.energy
    timeline = review.timeline
    left = sum(story.waiting_bytes for story in review.nodes)
    stored = sum(story.stored_bytes for story in review.nodes)
    sources = counted(sum(story.stored_bytes > 0 for story in review.nodes), "node")
    shown = [
        _tile("Data collected", size(stored), f"from {sources}", f"{size(left)} not taken" if left else "")
    ]
    if trace and energy:
        charge = 100 * trace.battery_left[np.isfinite(trace.battery_left)]
        battery = f"battery {charge[0]:.0f} to {charge[-1]:.0f} %" if len(charge) else ""
        kind = "predicted" if energy.measured_j is None else "measured"
        kind += ", on the route" if review.route_part else ""
        shown += [
            _tile("Energy", watt_hours(energy.measured_j or energy.predicted_j), kind, battery),
            _tile("Flight time", clock(np.ptp(trace.time_s)), f"{length(trace.flown_m[-1])} flown"),
        ]
    if trace and review.route_part:
        from_s, to_s = trace.time_s[review.route_part][[0, -1]]
        idle_s = np.diff(np.clip(timeline.standing_back_s(to_s), from_s, to_s)).sum()
        share = max(1 - idle_s / (to_s - from_s), 0)
        commands = counted(timeline.speed_commands, "speed command"), counted(timeline.pauses, "pause")
        shown.append(_tile("In control", f"{100 * share:.0f} %", *commands))
    return tag("dl.tiles", *shown)


def _tile(name: str, value: str, *remarks: str) -> Html:
    return tag("div", tag("dt", name), tag("dd.value", value), *(tag("dd.quiet", text) for text in remarks))


def misses(review: Review) -> Html:
    groups: dict[tuple[str, str], list[NodeStory]] = defaultdict(list)
    for story in review.nodes:
        if story.standing != "served":
            groups[story.standing, story.reason].append(story)
    items = []
    for (standing, reason), stories in sorted(groups.items(), key=lambda pair: -len(pair[1]))[:_MOST_REASONS]:
        names = [tag("bdi.name", story.id) for story in stories[:_MOST_NAMES]]
        more = f" and {len(stories) - _MOST_NAMES:,} more" if len(stories) > _MOST_NAMES else ""
        badge = tag(f"span.badge.{standing}", f"{len(stories):,} {standing}")
        items.append(tag("li", tag("p", badge, " ", reason[:1].upper() + reason[1:]), tag("p", *names, more)))
    if len(groups) > _MOST_REASONS:
        items.append(
            tag("li", tag("a", f"{counted(len(groups) - _MOST_REASONS, 'more reason')}", href="#nodes"))
        )
    return tag("section", tag("h2", "Not served"), tag("ul.misses", *items), id="misses") if items else Html()


def energy_bars(review: Review, energy: Energy) -> Html:
    whose = "every node" if review.simulated else "the same data"
    measured = "From the battery's voltage and current."
    if energy.measured_share < 0.98:
        measured += f" They cover {100 * energy.measured_share:.0f} % of the time; the rest is estimated."
    predicted = "The power curve at the speeds flown"
    like_for_like_j = None if review.simulated and review.standings["missed"] else energy.ideal_j
    predicted += f": {energy.predicted_j / like_for_like_j:.2f} × the ideal." if like_for_like_j else "."
    rows = [
        ("flown", "Measured", energy.measured_j, measured),
        ("predicted", "Predicted", energy.predicted_j, predicted),
        (
            "ideal",
            "Ideal",
            energy.ideal_j,
            f"The least for {whose}, with foresight and instant speed changes.",
        ),
        ("other", "Ideal, missing none", energy.all_nodes_j, "The same, for all the data within reach."),
        (
            "other",
            "Stopping at every node",
            energy.stop_and_hover_j,
            "Predicted for the same data, with the autopilot's ramps and corners.",
        ),
    ]
    most_j = max(energy_j or 0 for _, _, energy_j, _ in rows) or 1.0
    bars = [
        tag(
            "li",
            tag("p", tag("span", name), tag("b", watt_hours(energy_j))),
            tag(f"div.bar.{kind}", style=f"width:{percent(energy_j / most_j)}"),
            tag("p.quiet", meaning),
        )
        for kind, name, energy_j, meaning in rows
        if energy_j is not None
    ]
    title = "Energy on the route" if review.route_part else "Energy (no waypoint leg was flown)"
    return join([tag("h2", title), tag("ul.bars", *bars), tag("p", _remark(energy, review.simulated))])


def _remark(energy: Energy, simulated: bool) -> str:
    if energy.measured_j is None:
        return (
            "Power was not measured for most of the flight: set up the battery monitor, or a current sensor."
        )
    off = energy.measured_j / energy.predicted_j - 1 if energy.predicted_j else 0.0
    if abs(off) < 0.1:
        return ""
    cure = "" if simulated else " Check the sensor and the wind, or fit the curve again with companion fit."
    return (
        f"The battery gave {100 * abs(off):.0f} % {'more' if off > 0 else 'less'} than the power curve "
        f"predicts.{cure}"
    )
