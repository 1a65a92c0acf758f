"""Which node has the channel. The scheduler's order is earliest-deadline-first, by the end of each window."""

from collections.abc import Iterable, Sequence

from companion.control.nodes.link_estimate import FARTHEST_RADII
from companion.control.nodes.node_state import NodeState
from companion.control.tuning import QUIET_S, SHARE_STEP


def choose(
    nodes: Iterable[NodeState], order: Sequence[str], granted: str | None, time_s: float, probes: bool
) -> str | None:
    """The first of the schedule's order that is in its window; failing that, whoever has the best link.

    With `probes`, an idle channel also goes to a node beyond its claimed range: only trying shows its reach.
    """
    ranks = {name: rank for rank, name in reversed(list(enumerate(order)))}

    def can_try(node: NodeState) -> bool:
        heard = node.heard_s is not None and time_s - node.heard_s < QUIET_S
        return node.in_range or (probes and heard and node.distance_m < FARTHEST_RADII * node.link.radius_m)

    def standing(node: NodeState) -> tuple[object, ...]:
        name = node.report.id
        planned = node.in_window and not (node.dropped or node.finished)
        return (
            not node.in_range and not (node.flowing and not node.stalled),
            node.ready_s is not None and time_s < node.ready_s,
            bool(node.dropped) or node.finished,
            not planned,
            node.quiet_s // QUIET_S,  # silent nodes take turns, after the others that the aircraft waits for
            0 if planned else -(node.share_here // SHARE_STEP),
            ranks.get(name, len(order)),
            -node.report.priority,
            name != granted,
            name,
        )

    able = [node for node in nodes if node.report.bytes_waiting > 0 and can_try(node)]
    return min(able, key=standing).report.id if able else None
