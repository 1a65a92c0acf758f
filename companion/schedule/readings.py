"""Which of a node's stretches to use."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from companion.model.node import Node
from companion.model.power import Floats
from companion.schedule.line import Line
from companion.schedule.motion import Motion
from companion.schedule.radio import Service, serve
from companion.schedule.rush import fastest, slowest
from companion.schedule.windows import Windows, windows_of

_POSTPONEMENTS = 6
_LAST_BYTES_S = 0.05


def readings(line: Line, nodes: Sequence[Node]) -> Iterator[Windows]:
    """The nodes on the stretches worth using; then, if it differs, with each deadline met on the first."""
    if all(len(node.stretches) == 1 for node in nodes):
        yield windows_of(nodes)
        return
    rush = fastest(line)
    roomy = [_on_useful_stretches(line, rush, node) for node in nodes]
    yield _postponed(line, windows_of(roomy))
    early = [
        other if node.deadline_s is None else replace(node, stretches=node.stretches[:1])
        for node, other in zip(nodes, roomy, strict=True)
    ]
    if early != roomy:
        yield _postponed(line, windows_of(early))


def _on_useful_stretches(line: Line, rush: Motion, node: Node) -> Node:
    stretches = list(node.stretches)
    if len(stretches) == 1:
        return node
    if node.deadline_s is not None:
        in_time = rush.arrival_s(np.array(stretches)[:, 0]) + node.compute_s < node.deadline_s
        del stretches[max(int(in_time.sum()), 1) :]
    stretches = [(a, b) for a, b in stretches if b > a] or stretches[:1]
    job_m = min(node.compute_s * float(line.legs.best_mps.mean()), max(b - a for a, b in stretches))
    while stretches[-1][1] - stretches[-1][0] < job_m:
        stretches.pop()
    return replace(node, stretches=tuple(stretches))


def _postponed(line: Line, rows: Windows) -> Windows:
    """For an aircraft that cannot wait: data left to later stretches, if fewer nodes are then short."""
    if line.can_stop:
        return rows
    passes, tried = rows.passes(slowest(line)), []
    for _ in range(_POSTPONEMENTS):
        service = serve(rows, passes, wait=True)
        tried.append((len(service.short_s), rows))
        if not (moves_s := _moves_s(rows, service)).any():
            break
        shares_s, first = rows.transfer_s.copy(), rows.node.searchsorted(rows.node)
        for row in np.flatnonzero(moves_s).tolist():
            giver = first[row] + shares_s[first[row] : row + 1].argmax()
            move_s = min(moves_s[row], shares_s[giver])
            shares_s[giver] -= move_s
            shares_s[row + 1] += move_s
        rows = rows._replace(transfer_s=shares_s)
    return min(tried, key=lambda attempt: attempt[0])[1]


def _moves_s(rows: Windows, service: Service) -> Floats:
    """What each row should leave to its node's next stretch."""
    can_wait, is_short = ~rows.is_last(), np.isin(np.arange(len(rows.node)), list(service.short_s))
    needy = np.isin(rows.node, rows.node[is_short & ~can_wait])
    begun = np.sort(rows.start_m[needy]).searchsorted(rows.end_m)
    ended = np.sort(rows.end_m[needy]).searchsorted(rows.start_m, "right")
    sends = np.isin(np.arange(len(rows.node)), service.turns.row)
    in_the_way = (begun > ended) & sends & ~needy
    # A row that is short but not last finished its data, and had no room for the job.
    return np.where(in_the_way, rows.whole_s(), _LAST_BYTES_S * is_short) * can_wait
