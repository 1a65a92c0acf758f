"""The default scheduler."""

from collections.abc import Sequence

from companion.model.node import Node
from companion.schedule.densest import least_energy
from companion.schedule.flight import Flight, judged
from companion.schedule.line import Line
from companion.schedule.motion import conform, stepped
from companion.schedule.radio import due_s, windows_of


def best_flight(line: Line, nodes: Sequence[Node], *, thorough: bool) -> Flight:
    rows = windows_of(nodes)
    need_s = rows.transfer_s + rows.compute_s
    timing = least_energy(
        rows.start_m, rows.end_m, need_s, (line.start_m, line.end_m), line.legs.best_mps.min()
    )
    motion = stepped(line, conform(line, timing))
    return judged(line, motion, nodes, rows, due_s(rows, motion))
