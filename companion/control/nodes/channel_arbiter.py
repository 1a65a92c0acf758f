"""Which node has the channel. The scheduler's order is earliest-deadline-first, by the end of each range."""

from collections.abc import Iterable, Sequence

from companion.control.nodes.node_state import NodeState
from companion.control.tuning import QUIET_S, STILL_FLOWING_S


def choose(nodes: Iterable[NodeState], order: Sequence[str], granted: str | None) -> str | None:
    """The first of the schedule's order that is in range; failing that, anyone who can use the channel."""
    ranks = {name: rank for rank, name in reversed(list(enumerate(order)))}

    def standing(node: NodeState) -> tuple[object, ...]:
        name = node.report.id
        return (
            not node.in_range,
            bool(node.dropped) or node.finished,
            node.quiet_s // QUIET_S,  # silent nodes take turns, after all the others
            ranks.get(name, len(order)),
            -node.report.priority,
            name != granted,
            name,
        )

    able = [
        node
        for node in nodes
        if node.report.bytes_waiting > 0
        and (node.in_range or (node.flowing and node.quiet_s < STILL_FLOWING_S))
    ]
    return min(able, key=standing).report.id if able else None
