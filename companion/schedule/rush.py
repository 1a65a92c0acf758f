"""Whether deadlines can be met at all: the fastest flight, which waits only for an unfinished node."""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from companion.model.power import Floats
from companion.schedule.line import Line
from companion.schedule.motion import Motion, at_speed, stepped
from companion.schedule.radio import Service, Windows, serve
from companion.schedule.ramps import Ramps


def fastest(line: Line) -> Motion:
    timing = at_speed(line, line.legs.high_mps)
    if not line.aircraft.max_accel_mps2:
        return stepped(line, timing, mix=False)
    ramps = Ramps(line, timing.points_m)
    return ramps.motion(timing.spent_s, ramps.most_mps)


def rushes(line: Line, rows: Windows) -> Iterator[Service]:
    """With one range a node, the first is in time if any flight is. The second goes by the route."""
    motion = fastest(line)
    yield serve(rows, motion, _latest_s(rows, motion), wait=True)
    yield serve(rows, motion, rows.end_m, wait=True)


def _latest_s(rows: Windows, rush: Motion) -> Floats:
    """When each row must have sent all, for its own deadline and for all those beyond its range.

    Seen backwards in time a deadline is a release, and serving the farthest start first is best.
    """
    by_start = np.argsort(-rows.start_m, kind="stable")
    _, start_m, end_m, transfer_s, compute_s, deadline_s = rows.take(by_start)
    beyond = np.searchsorted(-start_m, -end_m)  # how many rows start past each one's end
    columns = (beyond, rush.arrival_s(start_m), rush.departure_s(end_m), transfer_s, compute_s, deadline_s)
    spare_s, due_s = [math.inf], []  # the first: how far the aircraft may lag on reaching each start
    busy: list[list[float]] = []
    for count, enter_s, leave_s, work_s, job_s, by_s in zip(*(c.tolist() for c in columns), strict=True):
        due_s.append(min(leave_s + spare_s[count], by_s) - job_s)
        begin_s = due_s[-1] if work_s == 0 or due_s[-1] == math.inf else -_fill(busy, -due_s[-1], work_s)
        spare_s.append(min(spare_s[-1], begin_s - enter_s))
    return np.array(due_s, float)[np.argsort(by_start)]


def _fill(busy: list[list[float]], ready_s: float, work_s: float) -> float:
    """Put work into the first free time from `ready_s` on, among ordered busy periods. Returns its end."""
    place = bisect_left(busy, ready_s, key=lambda period: period[1])
    if place == len(busy) or busy[place][0] > ready_s:
        busy.insert(place, [ready_s, ready_s])
    period = busy[place]
    period[1] += work_s
    while place + 1 < len(busy) and busy[place + 1][0] < period[1]:
        from_s, until_s = busy.pop(place + 1)
        period[1] += until_s - from_s
    return period[1]
