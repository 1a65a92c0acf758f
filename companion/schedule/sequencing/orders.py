"""Orders of radio slots that are worth optimising."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from companion.model.arrays import Floats, ratio, sums
from companion.schedule.core.edf import ChannelSchedule, simulate
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile, conform, stepped
from companion.schedule.core.windows import Windows
from companion.schedule.exact.speed_scaling import least_energy
from companion.schedule.sequencing.feasibility import full_speed_schedules, slowest

# The order that leaves every choice open is used up to this length.
_SLOTS_A_WINDOW = 3
_SPARE_SLOTS = 1000
_POINT_WEIGHT_M = 1e-9  # so that stretches without length get a share
_NUDGE_S = 1e-7  # moves one finish just past another


class Order(NamedTuple):
    """Which window has each slot. A window may have several, and a slot may turn out empty."""

    rows: tuple[int, ...]  # of each slot
    lasts_s: list[float]  # a first guess


def relaxed_optimum(line: Line, windows: Windows) -> SpeedProfile:
    """The optimum of the relaxed problem, which has no jobs, deadlines or acceleration limit.

    It is exact for one stretch a node on a uniform line, and otherwise a first guess.
    """
    span_m = (line.start_m, line.end_m)
    best_mps = float(line.legs.best_mps.mean())
    timing = least_energy(windows.start_m, windows.end_m, windows.transfer_s, span_m, best_mps)
    if line.can_stop and line.is_uniform:
        return stepped(line, timing)
    return stepped(line, conform(line, timing), mix=line.is_uniform)


def spread(windows: Windows) -> Windows:
    """Each transfer shared among its stretches by their length."""
    weights = windows.end_m - windows.start_m + _POINT_WEIGHT_M
    shares = ratio(weights, sums(windows.node, weights)[windows.node])
    return windows._replace(transfer_s=windows.whole_s() * shares)


def orders(line: Line, windows: Windows, relaxed: SpeedProfile) -> Iterator[Order]:
    """The likeliest first. Without jobs and deadlines the first is as good as any."""
    shared = spread(windows)
    by_route = _opened(
        windows, simulate(shared, shared.passes(relaxed), windows.end_m, wait=True), windows.end_m
    )
    if windows.is_plain():
        yield by_route
    yield from orders_like(shared, relaxed)
    yield by_route
    if windows.has_deadlines():
        yield from (_by_finish(windows, channel) for channel in full_speed_schedules(line, windows))
    if not line.can_stop:
        yield _by_finish(windows, simulate(windows, windows.passes(slowest(line)), wait=True))


def orders_like(shared: Windows, profile: SpeedProfile) -> Iterator[Order]:
    """Two orders that each allow this flight, if any does, and leave different room to improve on it."""
    passes = shared.passes(profile)
    channel = simulate(shared, passes, wait=True)
    yield _by_finish(shared, channel)
    yield _opened(shared, channel, shared.due_s(passes))


def orders_near(line: Line, shared: Windows, profile: SpeedProfile) -> Iterator[Order]:
    """This flight's order with one row moved ahead of another, wherever some flight would favour that."""
    channel = simulate(shared, shared.passes(profile), wait=True)
    finish_s = _finish_s(shared, channel)
    by_finish = np.argsort(finish_s)
    _, start_m, end_m, transfer_s, compute_s, deadline_s = shared.take(by_finish)
    leave_s = end_m / line.legs.high_mps.max() - compute_s
    sent_by_s = deadline_s - compute_s
    for gap in range(1, len(by_finish)):
        a = slice(None, -gap)
        b = slice(gap, None)
        meet = (start_m[b] < end_m[a]) & (start_m[a] < end_m[b]) & (transfer_s[a] * transfer_s[b] > 0)
        more_urgent = (end_m[b] < end_m[a]) | (leave_s[b] < leave_s[a]) | (sent_by_s[b] < sent_by_s[a])
        for k in np.flatnonzero(meet & more_urgent).tolist():
            for moved, other, side in ((k + gap, k, -1), (k, k + gap, 1)):
                rank = finish_s.copy()
                rank[by_finish[moved]] = rank[by_finish[other]] + side * _NUDGE_S
                yield _opened(shared, channel, rank)


def _by_finish(windows: Windows, channel: ChannelSchedule) -> Order:
    return _opened(windows, channel, _finish_s(windows, channel))


def _finish_s(windows: Windows, channel: ChannelSchedule) -> Floats:
    finish_s = np.full(len(windows.node), np.inf)  # a row that went unused yields to all others
    finish_s[channel.slots.row] = -np.inf
    np.maximum.at(finish_s, channel.slots.row, channel.slots.end_s)
    return finish_s


def _opened(windows: Windows, channel: ChannelSchedule, rank: Floats) -> Order:
    """Each row by its start, and after it again every row in range that yields to it.

    Any schedule that serves the lowest rank first fits in this order, with some slots empty. Where that
    would be too long, it is the order of the service, which also gives the first guess.
    """
    sends = windows.whole_s() > 0
    by_start = np.lexsort((rank, windows.start_m))
    start_m = windows.start_m.tolist()
    end_m = windows.end_m.tolist()
    ranks = rank.tolist()
    slot, from_s, until_s = channel.slots
    slots = slot[sends[slot]].tolist()
    lasts_s = (until_s - from_s)[sends[slot]].tolist()
    order: list[int] = []
    ranked: list[int] = []
    for row in by_start[sends[by_start]].tolist():
        place = bisect_right(ranked, ranks[row], key=ranks.__getitem__)
        ranked[place:] = [row, *(other for other in ranked[place:] if end_m[other] >= start_m[row])]
        order += ranked[place:]
        if len(order) > _SLOTS_A_WINDOW * len(end_m) + _SPARE_SLOTS:
            return Order(tuple(slots), lasts_s)
    guess_s = [0.0] * len(order)
    taken = 0
    for place, row in enumerate(order):
        if taken < len(slots) and slots[taken] == row:
            guess_s[place] = lasts_s[taken]
            taken = taken + 1
    return Order(tuple(order), guess_s)
