"""Orders of radio turns that are worth optimising."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from companion.model.power import Floats
from companion.schedule.densest import least_energy
from companion.schedule.line import Line
from companion.schedule.motion import Motion, conform, ratio, stepped, sums
from companion.schedule.radio import Service, serve
from companion.schedule.rush import rushes, slowest
from companion.schedule.windows import Windows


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


def spread(rows: Windows) -> Windows:
    """Each transfer shared among its stretches by their length."""
    weights = rows.end_m - rows.start_m + 1e-9
    shares = ratio(weights, sums(rows.node, weights)[rows.node])
    return rows._replace(transfer_s=rows.whole_s() * shares)


def orders(line: Line, rows: Windows, guide: Motion) -> Iterator[Order]:
    """The likeliest first. Without jobs and deadlines the first is as good as any."""
    shared = spread(rows)
    by_route = _opened(rows, serve(shared, shared.passes(guide), rows.end_m, wait=True), rows.end_m)
    if rows.is_plain():
        yield by_route
    yield from orders_like(shared, guide)
    yield by_route
    if rows.has_deadlines():
        yield from (_by_finish(rows, service) for service in rushes(line, rows))
    if not line.can_stop:
        yield _by_finish(rows, serve(rows, rows.passes(slowest(line)), wait=True))


def orders_like(shared: Windows, motion: Motion) -> Iterator[Order]:
    """Two orders that each allow this flight, if any does, and leave different room to improve on it."""
    passes = shared.passes(motion)
    service = serve(shared, passes, wait=True)
    yield _by_finish(shared, service)
    yield _opened(shared, service, shared.due_s(passes))


def orders_near(line: Line, shared: Windows, motion: Motion) -> Iterator[Order]:
    """This flight's order with one row moved ahead of another, wherever some flight would favour that."""
    service = serve(shared, shared.passes(motion), wait=True)
    finish_s = _finish_s(shared, service)
    by_finish = np.argsort(finish_s)
    _, start_m, end_m, transfer_s, compute_s, deadline_s = shared.take(by_finish)
    leave_s, sent_by_s = end_m / line.legs.high_mps.max() - compute_s, deadline_s - compute_s
    for gap in range(1, len(by_finish)):
        a, b = slice(None, -gap), slice(gap, None)
        meet = (start_m[b] < end_m[a]) & (start_m[a] < end_m[b]) & (transfer_s[a] * transfer_s[b] > 0)
        more_urgent = (end_m[b] < end_m[a]) | (leave_s[b] < leave_s[a]) | (sent_by_s[b] < sent_by_s[a])
        for k in np.flatnonzero(meet & more_urgent).tolist():
            for moved, other, side in ((k + gap, k, -1), (k, k + gap, 1)):
                rank = finish_s.copy()
                rank[by_finish[moved]] = rank[by_finish[other]] + side * 1e-7
                yield _opened(shared, service, rank)


def _by_finish(rows: Windows, service: Service) -> Order:
    return _opened(rows, service, _finish_s(rows, service))


def _finish_s(rows: Windows, service: Service) -> Floats:
    finish_s = np.full(len(rows.node), np.inf)  # a row that went unused yields to all others
    finish_s[service.turns.row] = -np.inf
    np.maximum.at(finish_s, service.turns.row, service.turns.end_s)
    return finish_s


def _opened(rows: Windows, service: Service, rank: Floats) -> Order:
    """Each row by its start, and after it again every row in range that yields to it.

    Any schedule that serves the lowest rank first fits in this order, with some turns empty. Where that
    would be too long, it is the order of the service, which also gives the first guess.
    """
    sends = rows.whole_s() > 0
    by_start = np.lexsort((rank, rows.start_m))
    start_m, end_m, ranks = rows.start_m.tolist(), rows.end_m.tolist(), rank.tolist()
    turn, from_s, until_s = service.turns
    turns, lasts_s = turn[sends[turn]].tolist(), (until_s - from_s)[sends[turn]].tolist()
    order: list[int] = []
    ranked: list[int] = []
    for row in by_start[sends[by_start]].tolist():
        place = bisect_right(ranked, ranks[row], key=ranks.__getitem__)
        ranked[place:] = [row, *(other for other in ranked[place:] if end_m[other] >= start_m[row])]
        order += ranked[place:]
        if len(order) > 3 * len(end_m) + _SPARE_TURNS:
            return Order(tuple(turns), lasts_s)
    guess_s, taken = [0.0] * len(order), 0
    for place, row in enumerate(order):
        if taken < len(turns) and turns[taken] == row:
            guess_s[place], taken = lasts_s[taken], taken + 1
    return Order(tuple(order), guess_s)
