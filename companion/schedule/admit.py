"""Which nodes to serve when not all can be, and loiters for an aircraft that cannot fly slowly enough."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from companion.model.node import Node
from companion.schedule.legs import loiter_airspeed_mps
from companion.schedule.line import Line
from companion.schedule.orders import readings, slowest
from companion.schedule.radio import SLACK_S, Service, Windows, due_s, serve, windows_of
from companion.schedule.rush import fastest, rushes

Misses = dict[str, float]  # by node id: the seconds by which it is missed
Trial = Callable[[Sequence[Node]], Misses]

_LOITER_ROUNDS = 50


def by_priority(nodes: Sequence[Node], trial: Trial, second_chances: int, frugal: bool = False) -> list[Node]:
    """The nodes that pass the trial together. None is ever left out for the sake of a lower priority.

    Among equals, those who are missed go; with `frugal`, those who need most, if that keeps more.
    """
    ranked = sorted(nodes, key=lambda node: (-node.priority, node.stretches[0][0]))
    classes = [list(members) for _, members in groupby(ranked, key=attrgetter("priority"))]

    def thinned(kept: list[Node], batch: list[Node], misses: Misses, largest: bool) -> list[Node]:
        dropped: list[Node] = []
        while misses and batch:
            victims = _victims(kept, batch, misses, largest)
            dropped += victims.values()
            batch = [node for node in batch if node.id not in victims]
            misses = trial(kept + batch) if batch else {}
        for node in sorted(dropped, key=_need_s)[:second_chances] if len(dropped) > 1 else ():
            if not trial([*kept, *batch, node]):
                batch.append(node)
        return batch

    def extend(kept: list[Node], classes: list[list[Node]]) -> list[Node]:
        batch = [node for members in classes for node in members]
        if not (misses := trial(kept + batch)):
            return kept + batch
        if len(classes) > 1:
            half = len(classes) // 2
            return extend(extend(kept, classes[:half]), classes[half:])
        chosen = thinned(kept, batch, misses, largest=False)
        if frugal and len(chosen) < len(batch) - 1:
            chosen = max(chosen, thinned(kept, batch, misses, largest=True), key=len)
        return kept + chosen

    return extend([], classes)


def _need_s(node: Node) -> float:
    return node.transfer_s + node.compute_s


def _victims(kept: list[Node], batch: list[Node], misses: Misses, largest: bool) -> dict[str, Node]:
    """Whom to drop from the batch, for each miss that earlier drops may not cure.

    It is the missed node or the nearest before it; or the largest in its way (Moore and Hodgson's rule).
    """
    left, victims, freed_s = {node.id: node for node in batch}, {}, 0.0
    missed_nodes = (node for node in kept + batch if node.id in misses)
    for missed in sorted(missed_nodes, key=lambda node: node.stretches[-1][1]):
        if misses[missed.id] <= freed_s or missed.id in victims or not left:
            continue
        victim = missed
        if largest or missed.id not in left:
            from_m, to_m = missed.stretches[0][0], missed.stretches[-1][1]
            ahead = [node for node in left.values() if node.stretches[0][0] <= to_m] or [*left.values()]
            near = [node for node in ahead if node.stretches[-1][1] >= from_m and missed.deadline_s is None]
            victim = max(near or ahead, key=_need_s if largest else lambda node: node.stretches[-1][1])
        victims[victim.id] = left.pop(victim.id)
        freed_s += _need_s(victim)
    return victims


def quick_trial(line: Line, nodes: Sequence[Node]) -> Misses:
    """Whom the slowest flight leaves short, or else the fastest late. Others may still be missed."""
    line, misses = with_loiters(line, nodes)
    if misses or all(node.deadline_s is None for node in nodes):
        return misses
    tried = []
    for rows in readings(line, nodes):
        for service in rushes(line, rows):
            if not service.late_s:
                return {}
            tried.append({nodes[rows.node[row]].id: by_s for row, by_s in service.late_s.items()})
    return min(tried, key=len)


def with_loiters(line: Line, nodes: Sequence[Node]) -> tuple[Line, Misses]:
    """The line with whole circles added where the slowest flight is too fast, and whom those cannot help."""
    if line.can_stop or not nodes:
        return line, {}
    rows = next(readings(line, nodes))
    for _ in range(_LOITER_ROUNDS):
        crawl = slowest(line)
        service = serve(
            rows, crawl, due_s(rows._replace(deadline_s=rows.deadline_s + math.inf), crawl), wait=True
        )
        loiters_s = _loiters_s(line, rows, service)
        if not loiters_s:
            break
        line = replace(line, holds_s={**line.holds_s, **loiters_s})
    return line, {nodes[rows.node[row]].id: by_s for row, by_s in service.short_s.items()}


def _loiters_s(line: Line, rows: Windows, service: Service) -> dict[float, float]:
    radius_m = line.aircraft.turn_radius_m
    if radius_m is None:
        return {}
    lap_s, lengths_m = 2 * math.pi * radius_m / loiter_airspeed_mps(line.aircraft), rows.end_m - rows.start_m
    loiters_s, latest_m = {}, -math.inf
    for row, short_s in service.short_s.items():
        if lengths_m[row] < 2 * radius_m:
            row = int(np.argmax(lengths_m * (rows.node == rows.node[row])))
        # A loiter just added inside this range may already be enough; the next round tells.
        if lengths_m[row] >= 2 * radius_m and not rows.start_m[row] <= latest_m <= rows.end_m[row]:
            latest_m = float(rows.start_m[row] + rows.end_m[row]) / 2
            loiters_s[latest_m] = line.holds_s.get(latest_m, 0.0) + lap_s * math.ceil(short_s / lap_s)
    return loiters_s


def hopeless(line: Line, nodes: Sequence[Node]) -> dict[str, str]:
    """The nodes that could not be served even alone, with the reason."""
    if line.can_stop and all(node.deadline_s is None for node in nodes):
        return {}
    rows, reasons = windows_of(nodes), {}
    first = np.searchsorted(rows.node, np.arange(len(nodes)))
    need_s = (rows.transfer_s + rows.compute_s)[first]
    soonest_s = fastest(line).arrival_s(rows.start_m[first]) + need_s
    for k in np.flatnonzero(soonest_s > rows.deadline_s[first] + SLACK_S).tolist():
        reasons[nodes[k].id] = (
            f"its deadline is {nodes[k].deadline_s:g} s, and even at top speed it would end at "
            f"{soonest_s[k]:.1f} s"
        )
    if not line.can_stop:
        crawl, radius_m = slowest(line), line.aircraft.turn_radius_m
        most_s = np.bincount(rows.node, crawl.departure_s(rows.end_m) - crawl.arrival_s(rows.start_m))
        fits = np.bincount(rows.node, rows.end_m - rows.start_m >= 2 * (radius_m or math.inf)) > 0
        cure = "its range is too short for a loiter" if radius_m else "give turn_radius_m to allow a loiter"
        for k in np.flatnonzero((need_s > most_s + SLACK_S) & ~fits).tolist():
            reasons[nodes[k].id] = (
                f"it needs {need_s[k]:.3g} s in range, and the least speed gives {most_s[k]:.3g} s; {cure}"
            )
    return reasons
