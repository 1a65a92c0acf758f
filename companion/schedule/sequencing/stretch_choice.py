"""Which of a node's stretches to use, where the route passes it more than once."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from companion.model.arrays import Floats
from companion.model.node import Node
from companion.schedule.core.edf import ChannelSchedule, simulate
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile
from companion.schedule.core.windows import Windows, windows_of
from companion.schedule.sequencing.feasibility import fastest, slowest

_POSTPONEMENTS = 6
_LAST_BYTES_S = 0.05  # left for a later stretch, so that the job can run there


def stretch_assignments(line: Line, nodes: Sequence[Node]) -> Iterator[Windows]:
    """The nodes on the stretches worth using; then, if it differs, with each deadline met on the first."""
    if all(len(node.stretches) == 1 for node in nodes):
        yield windows_of(nodes)
        return
    full_speed = fastest(line)
    roomy = [_on_useful_stretches(line, full_speed, node) for node in nodes]
    yield _postponed(line, windows_of(roomy))
    early = [
        other if node.deadline_s is None else replace(node, stretches=node.stretches[:1])
        for node, other in zip(nodes, roomy, strict=True)
    ]
    if early != roomy:
        yield _postponed(line, windows_of(early))


def _on_useful_stretches(line: Line, full_speed: SpeedProfile, node: Node) -> Node:
    """Without stretches that are past its deadline, have no length, or come last and cannot hold its job."""
    stretches = list(node.stretches)
    if len(stretches) == 1:
        return node
    if node.deadline_s is not None:
        in_time = full_speed.arrival_s(np.array(stretches)[:, 0]) + node.compute_s < node.deadline_s
        del stretches[max(int(np.count_nonzero(in_time)), 1) :]
    stretches = [(a, b) for a, b in stretches if b > a] or stretches[:1]
    job_m = min(node.compute_s * float(line.legs.best_mps.mean()), max(b - a for a, b in stretches))
    while stretches[-1][1] - stretches[-1][0] < job_m:
        stretches.pop()
    return replace(node, stretches=tuple(stretches))


def _postponed(line: Line, windows: Windows) -> Windows:
    """For an aircraft that cannot wait: data left to later stretches, if fewer nodes are then short."""
    if line.can_stop:
        return windows
    passes = windows.passes(slowest(line))
    tried = []
    for _ in range(_POSTPONEMENTS):
        channel = simulate(windows, passes, wait=True)
        tried.append((len(channel.short_s), windows))
        if not (moves_s := _moves_s(windows, channel)).any():
            break
        shares_s = windows.transfer_s.copy()
        first = windows.node.searchsorted(windows.node)
        for row in np.flatnonzero(moves_s).tolist():
            giver = first[row] + shares_s[first[row] : row + 1].argmax()
            move_s = min(moves_s[row], shares_s[giver])
            shares_s[giver] -= move_s
            shares_s[row + 1] += move_s
        windows = windows._replace(transfer_s=shares_s)
    return min(tried, key=lambda attempt: attempt[0])[1]


def _moves_s(windows: Windows, channel: ChannelSchedule) -> Floats:
    """What each row should leave to its node's next stretch."""
    can_wait = ~windows.is_last()
    is_short = np.isin(np.arange(len(windows.node)), list(channel.short_s))
    needy = np.isin(windows.node, windows.node[is_short & ~can_wait])
    begun = np.sort(windows.start_m[needy]).searchsorted(windows.end_m)
    ended = np.sort(windows.end_m[needy]).searchsorted(windows.start_m, "right")
    sends = np.isin(np.arange(len(windows.node)), channel.slots.row)
    in_the_way = (begun > ended) & sends & ~needy
    # A row that is short but not last finished its data, and had no room for the job.
    moves_s = np.where(in_the_way, windows.whole_s(), np.where(is_short, _LAST_BYTES_S, 0.0))
    return np.where(can_wait, moves_s, 0.0)
