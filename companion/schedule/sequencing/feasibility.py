"""The fastest and the slowest flight, and from them the earliest and latest times that deadlines allow."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from companion.model.arrays import Floats
from companion.schedule.core.edf import ChannelSchedule, simulate
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile, at_speed, steady
from companion.schedule.core.ramps import Ramps
from companion.schedule.core.windows import Passes, Windows

_END = itemgetter(1)


@lru_cache(maxsize=4)
def fastest(line: Line) -> SpeedProfile:
    """Top speed all the way, within the acceleration limit."""
    if not line.aircraft.max_accel_mps2:
        return steady(line, line.legs.high_mps)
    timing = at_speed(line, line.legs.high_mps)
    ramps = Ramps(line, timing.points_m)
    return ramps.profile(timing.spent_s, ramps.max_mps)


@lru_cache(maxsize=4)
def slowest(line: Line) -> SpeedProfile:
    """The least speed all the way, for an aircraft that cannot stop."""
    return steady(line, line.legs.low_mps)


class LatestTimes(NamedTuple):
    """The schedule that leaves everything as late as the deadlines allow."""

    due_s: Floats  # when each row must have sent all, for its own deadline and for those beyond it
    passes: Passes
    spare_s: float  # how late the flight could begin


def full_speed_schedules(line: Line, windows: Windows) -> Iterator[ChannelSchedule]:
    """The fastest flight, waiting only for unfinished nodes.

    The first goes by the route. With one range a node, the second is in time if any flight is.
    """
    passes = windows.passes(fastest(line))
    yield simulate(windows, passes, windows.end_m, wait=True)
    yield simulate(windows, passes, backward_pass(windows, passes).due_s, wait=True)


def backward_pass(windows: Windows, full_speed: Passes) -> LatestTimes:
    """The latest times, by a pass from the route's end to its start.

    Seen backwards in time a deadline is a release, and serving the farthest start first is best.
    """
    behind_m = -windows.start_m
    by_start = behind_m.argsort(kind="stable")
    sorted_m = behind_m[by_start]
    beyond = sorted_m.searchsorted(-windows.end_m)  # how many rows start past each one's end
    columns = beyond, *full_speed, windows.transfer_s, windows.compute_s, windows.deadline_s
    min_s = math.inf
    lags_s = [math.inf]
    due_s = []  # how far the aircraft may lag on reaching each start
    busy: list[list[float]] = []
    for count, enter_s, leave_s, work_s, job_s, by_s in zip(
        *(c[by_start].tolist() for c in columns), strict=True
    ):
        leave_s += lags_s[count]
        at_s = (leave_s if leave_s < by_s else by_s) - job_s
        due_s.append(at_s)
        if work_s and at_s < math.inf:
            at_s = -_fill(busy, -at_s, work_s)
        if at_s - enter_s < min_s:
            min_s = at_s - enter_s
        lags_s.append(min_s)
    lag_s = np.array(lags_s)
    enter_lag_s = lag_s[sorted_m.searchsorted(behind_m, "right")]
    passes = Passes(full_speed.enter_s + enter_lag_s, full_speed.leave_s + lag_s[beyond])
    return LatestTimes(np.array(due_s, float)[by_start.argsort()], passes, min_s)


def _fill(busy: list[list[float]], ready_s: float, work_s: float) -> float:
    """Put work into the first free time from `ready_s` on, among ordered busy periods. Returns its end."""
    if not busy or busy[-1][1] < ready_s:
        busy.append([ready_s, ready_s + work_s])
        return ready_s + work_s
    if busy[-1][0] <= ready_s:
        busy[-1][1] += work_s
        return busy[-1][1]
    place = bisect_left(busy, ready_s, key=_END)
    if busy[place][0] > ready_s:
        busy.insert(place, [ready_s, ready_s])
    period = busy[place]
    period[1] += work_s
    while place + 1 < len(busy) and busy[place + 1][0] < period[1]:
        from_s, until_s = busy.pop(place + 1)
        period[1] += until_s - from_s
    return period[1]
