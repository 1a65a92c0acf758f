"""Orders of radio turns that are worth optimising."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from companion.model.node import Node
from companion.model.power import Floats
from companion.schedule.densest import least_energy
from companion.schedule.line import Line
from companion.schedule.motion import Motion, at_speed, conform, ratio, stepped
from companion.schedule.radio import Service, Windows, due_s, serve, windows_of
from companion.schedule.ramps import Ramps


class Order(NamedTuple):
    rows: tuple[int, ...]  # of each turn
    lasts_s: list[float]  # a first guess


_SPARE_TURNS = 1000  # beyond three a row, for the order that leaves every choice open


def guide_for(line: Line, rows: Windows) -> Motion:
    """The optimum without jobs and deadlines. It is exact for one stretch a node on a uniform line."""
    span_m, best_mps = (line.start_m, line.end_m), float(line.legs.best_mps.mean())
    timing = least_energy(rows.start_m, rows.end_m, rows.transfer_s, span_m, best_mps)
    if line.can_stop and line.is_uniform:
        return stepped(line, timing)
    return stepped(line, conform(line, timing), mix=line.is_uniform)


def fastest(line: Line) -> Motion:
    timing = at_speed(line, line.legs.high_mps)
    if not line.aircraft.max_accel_mps2:
        return stepped(line, timing, mix=False)
    ramps = Ramps(line, timing.points_m)
    return ramps.motion(timing.spent_s, ramps.most_mps)


def slowest(line: Line) -> Motion:
    """For an aircraft that cannot stop."""
    return stepped(line, at_speed(line, line.legs.low_mps), mix=False)


def readings(line: Line, nodes: Sequence[Node]) -> Iterator[Windows]:
    """The nodes on the stretches worth using; then, if it differs, with each deadline met on the first."""
    if all(len(node.stretches) == 1 for node in nodes):
        yield windows_of(nodes)
        return
    rush = fastest(line)
    roomy = [_on_useful_stretches(line, rush, node) for node in nodes]
    yield windows_of(roomy)
    early = [
        other if node.deadline_s is None else replace(node, stretches=node.stretches[:1])
        for node, other in zip(nodes, roomy, strict=True)
    ]
    if early != roomy:
        yield windows_of(early)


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


def spread(rows: Windows) -> Windows:
    """Each transfer shared among its stretches by their length."""
    weights = rows.end_m - rows.start_m + 1e-9
    shares = ratio(weights, np.bincount(rows.node, weights)[rows.node])
    return rows._replace(transfer_s=np.bincount(rows.node, rows.transfer_s)[rows.node] * shares)


def rushes(line: Line, rows: Windows) -> Iterator[Service]:
    """At top speed, waiting only where a node would be left unfinished: most pressing first, then by route."""
    motion = fastest(line)
    yield serve(rows, motion, _latest_s(rows, motion), wait=True)
    yield serve(rows, motion, rows.end_m, wait=True)


def _latest_s(rows: Windows, rush: Motion) -> Floats:
    """When each row must have sent all, for its own deadline and for those that lie beyond its range."""
    by_start = np.argsort(rows.start_m)
    spare_s = rows.deadline_s - rows.compute_s - rows.transfer_s - rush.arrival_s(rows.start_m)
    beyond_s = np.append(np.minimum.accumulate(spare_s[by_start][::-1])[::-1], np.inf)
    leave_s = (
        rush.departure_s(rows.end_m) + beyond_s[np.searchsorted(rows.start_m[by_start], rows.end_m, "right")]
    )
    return np.minimum(leave_s, rows.deadline_s) - rows.compute_s


def orders(line: Line, rows: Windows, guide: Motion) -> Iterator[Order]:
    """The likeliest first. Without jobs and deadlines the first is as good as any."""
    shared, has_deadlines = spread(rows), bool(np.isfinite(rows.deadline_s).any())
    yield _opened(rows, order_of(rows, serve(shared, guide, rows.end_m, wait=True)))
    yield order_of(rows, serve(shared, guide, due_s(rows, guide), wait=True))
    if has_deadlines:
        yield from (order_of(rows, service) for service in rushes(line, rows) if not service.late_s)
    if not line.can_stop:
        crawl = slowest(line)
        yield order_of(rows, serve(rows, crawl, due_s(rows, crawl), wait=True))


def order_of(rows: Windows, service: Service) -> Order:
    sends = (np.bincount(rows.node, rows.transfer_s)[rows.node] > 0).tolist()
    turns = [turn for turn in service.turns if sends[turn.row]]
    return Order(tuple(turn.row for turn in turns), [turn.end_s - turn.start_s for turn in turns])


def _opened(rows: Windows, by_ends: Order) -> Order:
    """Each row by its start, and after it again every range that holds it, unless that is too long.

    Any schedule that serves the earliest end first fits in this order, with some turns empty.
    """
    sends = np.bincount(rows.node, rows.transfer_s)[rows.node] > 0
    by_start = np.lexsort((rows.end_m, rows.start_m))
    end_m = rows.end_m.tolist()
    order: list[int] = []
    by_end: list[int] = []
    for row in by_start[sends[by_start]].tolist():
        place = bisect_right(by_end, end_m[row], key=end_m.__getitem__)
        by_end.insert(place, row)
        order += by_end[place:]
        if len(order) > 3 * len(end_m) + _SPARE_TURNS:
            return by_ends
    guesses = list(zip(*by_ends, strict=True))[::-1]
    lasts_s = [guesses.pop()[1] if guesses and guesses[-1][0] == row else 0.0 for row in order]
    return Order(tuple(order), lasts_s)
