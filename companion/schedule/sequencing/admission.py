"""Which nodes to serve when not all can be."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from companion.model.node import Node
from companion.model.plan import Unserved
from companion.schedule.core.edf import SLACK_S
from companion.schedule.core.line import Line
from companion.schedule.core.windows import windows_of
from companion.schedule.sequencing.feasibility import backward_pass, fastest, full_speed_schedules, slowest
from companion.schedule.sequencing.loiters import with_loiters
from companion.schedule.sequencing.stretch_choice import stretch_assignments

Misses = dict[str, float]  # by node id: the seconds by which it is missed
Trial = Callable[[Sequence[Node]], Misses]

_CROWDED_OUT = "there is no time for it beside the nodes of equal or higher priority"
_OUT_OF_LIMITS = "no flight was found within the speed and acceleration limits that serves it with the others"
_READMISSIONS = 8


@dataclass(frozen=True)
class Admission:
    """Admission control: finds a large set of nodes that passes `trial`.

    Among equal priorities, those who are missed are dropped. With `drop_largest_first`, those who need most
    time are dropped instead, if that keeps more. Up to `second_chances` of the dropped are tried again.
    """

    trial: Trial
    top_mps: float
    second_chances: int
    drop_largest_first: bool = False

    def of(self, nodes: Sequence[Node]) -> list[Node]:
        """The nodes that pass the trial together. None is ever left out for the sake of a lower priority."""
        ranked = sorted(nodes, key=lambda node: (-node.priority, node.stretches[0][0]))
        return self._extended([], [list(same) for _, same in groupby(ranked, key=lambda node: node.priority)])

    def _extended(self, kept: list[Node], classes: list[list[Node]]) -> list[Node]:
        """`kept`, and what fits beside it of these classes of equal priority, the highest first."""
        batch = [node for members in classes for node in members]
        if not (misses := self.trial(kept + batch)):
            return kept + batch
        if len(classes) > 1:
            half = len(classes) // 2
            return self._extended(self._extended(kept, classes[:half]), classes[half:])
        chosen = self._thinned(kept, batch, misses, largest=False)
        if self.drop_largest_first and len(chosen) < len(batch) - 1:
            chosen = max(chosen, self._thinned(kept, batch, misses, largest=True), key=len)
        return kept + chosen

    def _thinned(self, kept: list[Node], batch: list[Node], misses: Misses, largest: bool) -> list[Node]:
        """Drops nodes of the batch until the trial passes, then tries the smallest of them again."""
        left = {node.id: node for node in batch}
        strikes = Counter[str]()
        while misses and left:
            freed_s = 0.0
            missed_nodes = [node for node in (*kept, *left.values()) if node.id in misses]
            for missed in sorted(missed_nodes, key=lambda node: node.stretches[-1][1]):
                if misses[missed.id] <= freed_s:  # the drops so far may cure it
                    continue
                if missed.id in left and not largest:
                    victims = [missed]
                else:  # a miss that stays costs ever more victims, which keeps the trials few
                    victims = self._in_the_way(missed, left.values())[: 2 ** max(strikes[missed.id] - 1, 0)]
                    strikes[missed.id] += 1
                freed_s += sum(_need_s(left.pop(victim.id)) for victim in victims)
            misses = self.trial([*kept, *left.values()]) if left else {}
        chosen = list(left.values())
        dropped = sorted((n for n in batch if n.id not in left), key=_need_s)
        for node in dropped[: self.second_chances] if len(dropped) > 1 else ():
            if not self.trial([*kept, *chosen, node]):
                chosen.append(node)
        return chosen

    def _in_the_way(self, missed: Node, nodes: Collection[Node]) -> list[Node]:
        """The likeliest cause first: for a deadline, the longest delay before it (Moore's rule)."""
        from_m = missed.stretches[0][0]
        to_m = missed.stretches[-1][1]

        def blame(node: Node) -> tuple[bool, float]:
            start_m = node.stretches[0][0]
            end_m = node.stretches[-1][1]
            if missed.deadline_s is None:
                return start_m <= to_m and end_m >= from_m, _need_s(node)
            return start_m <= to_m, _need_s(node) - (end_m - start_m) / self.top_mps

        return sorted(nodes, key=blame, reverse=True)


def _need_s(node: Node) -> float:
    return node.transfer_s + node.compute_s


def feasibility_test(line: Line, nodes: Sequence[Node]) -> Misses:
    """Whom the slowest flight leaves short, or else the fastest late. Others may still be missed."""
    line, misses = with_loiters(line, nodes)
    if misses or all(node.deadline_s is None for node in nodes):
        return misses
    tried = []
    for windows in stretch_assignments(line, nodes):
        is_exact = len(windows.node) == len(nodes)
        if is_exact and backward_pass(windows, windows.passes(fastest(line))).spare_s >= -SLACK_S:
            return {}
        for channel in full_speed_schedules(line, windows):
            tried.append({nodes[windows.node[row]].id: by_s for row, by_s in channel.late_s.items()})
            if len(tried[-1]) <= (1 if is_exact else 0):  # no other can miss fewer
                return tried[-1]
    return min(tried, key=len)


def readmitted(
    nodes: Sequence[Node], likely: Sequence[Node], served: list[Node], trials: Sequence[Trial]
) -> list[Node]:
    """`served`, and those who failed the feasibility test but pass now that some of the likely have left."""
    if len(served) == len(likely):
        return served
    passed = {node.id for node in likely}
    crowded = [node for node in nodes if node.id not in passed]
    crowded.sort(key=lambda node: (-node.priority, node.transfer_s))
    for node in crowded[:_READMISSIONS]:
        if not any(trial([*served, node]) for trial in trials):
            served = [*served, node]
    return served


def left_out(
    possible: Sequence[Node], likely: Sequence[Node], served: Sequence[Node], reasons: dict[str, str]
) -> list[Unserved]:
    """Each node that is not served: infeasible alone, failed by the feasibility test, or by a full search."""
    crowded_out = {node.id: _CROWDED_OUT for node in possible}
    out_of_limits = {node.id: _OUT_OF_LIMITS for node in likely}
    reasons = crowded_out | out_of_limits | reasons
    names = {node.id for node in served}
    return [Unserved(name, reason) for name, reason in reasons.items() if name not in names]


def infeasible_alone(line: Line, nodes: Sequence[Node]) -> dict[str, str]:
    """The nodes that could not be served even alone, with the reason."""
    if line.can_stop and all(node.deadline_s is None for node in nodes):
        return {}
    windows = windows_of(nodes)
    reasons = {}
    first = np.searchsorted(windows.node, np.arange(len(nodes)))
    need_s = (windows.transfer_s + windows.compute_s)[first]
    soonest_s = fastest(line).arrival_s(windows.start_m[first]) + need_s
    for k in np.flatnonzero(soonest_s > windows.deadline_s[first] + SLACK_S).tolist():
        reasons[nodes[k].id] = (
            f"its deadline is {nodes[k].deadline_s:g} s, and even at top speed it would end at "
            f"{soonest_s[k]:.1f} s"
        )
    if not line.can_stop:
        crawl = slowest(line)
        radius_m = line.aircraft.turn_radius_m
        max_s = np.bincount(windows.node, crawl.departure_s(windows.end_m) - crawl.arrival_s(windows.start_m))
        fits = np.bincount(windows.node, windows.end_m - windows.start_m >= 2 * (radius_m or math.inf)) > 0
        cure = "its range is too short for a loiter" if radius_m else "give turn_radius_m to allow a loiter"
        for k in np.flatnonzero((need_s > max_s + SLACK_S) & ~fits).tolist():
            reasons[nodes[k].id] = (
                f"it needs {need_s[k]:.3g} s in range, and the least speed gives {max_s[k]:.3g} s; {cure}"
            )
    return reasons
