"""The report's lists: every node, and the events."""

from collections.abc import Sequence

from companion.report.document import Html, join, tag
from companion.report.flight.nodes import NodeStory
from companion.report.flight.review import Review
from companion.report.flight.timeline import Happening
from companion.report.flight.units import clock, size

_OPEN_ROWS = 40
_MOST_EVENTS = 3000


def node_table(review: Review) -> Html:
    if not review.nodes:
        return tag("p.quiet", "No node was heard, and none was expected.")
    head = tag("tr", *(tag("th", name) for name in ("Node", "Stored", "Heard", "Done")))
    return _folded([_node_row(story, review.start_s) for story in review.nodes], "table.nodes", head, "nodes")


def event_table(review: Review) -> Html:
    happenings = sorted(review.timeline.happenings, key=lambda happening: happening.time_s)
    notable = [happening for happening in happenings if happening.weight != "routine"]
    parts = [
        _folded([_event_row(h, review.start_s) for h in notable[:_MOST_EVENTS]], "table.events", "", "events")
    ]
    if len(notable) < len(happenings) <= _MOST_EVENTS:
        rows = (_event_row(happening, review.start_s) for happening in happenings)
        title = f"All {len(happenings):,} events, with ranges and speed commands"
        parts.append(tag("details", tag("summary", title), tag("table.events", *rows)))
    elif left_out := len(happenings) - min(len(notable), _MOST_EVENTS):
        parts.append(tag("p.quiet", f"Another {left_out:,} events are in events.jsonl."))
    return join(parts)


def _folded(rows: Sequence[Html], table: str, head: str, what: str) -> Html:
    if len(rows) <= _OPEN_ROWS:
        return tag(table, head, *rows)
    shown = _OPEN_ROWS // 2
    rest = tag(
        "details", tag("summary", f"{len(rows) - shown:,} more {what}"), tag(table, head, *rows[shown:])
    )
    return join([tag(table, head, *rows[:shown]), rest])


def _node_row(story: NodeStory, start_s: float) -> Html:
    about = [tag(f"span.badge.{story.standing}", story.standing), " ", tag("bdi", story.id)]
    stored = [size(story.stored_bytes)]
    if story.waiting_bytes:
        stored.append(tag("span.quiet", f" of {size(story.stored_bytes + story.waiting_bytes)}"))
    times = ("–" if at_s is None else clock(at_s - start_s) for at_s in (story.heard_s, story.finished_s))
    row = tag("tr", tag("td", *about), tag("td", *stored), *(tag("td", text) for text in times))
    return join([row, tag("tr.reason", tag("td.quiet", story.reason, colspan=4)) if story.reason else ""])


def _event_row(happening: Happening, start_s: float) -> Html:
    subject = [tag("bdi.name", happening.node), " "] if happening.node else []
    when = tag("td", clock(happening.time_s - start_s))
    return tag(f"tr.{happening.weight}", when, tag("td", *subject, happening.text))
