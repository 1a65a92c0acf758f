"""The papers' algorithms and baselines, as printed: instant speed changes, and still air.

Each gives only a timing. What that timing serves, misses and costs is judged like any other flight.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from companion.errors import InputError
from companion.model.arrays import ratio
from companion.schedule.core.edf import simulate
from companion.schedule.core.legs import one_leg
from companion.schedule.core.line import Line
from companion.schedule.core.profile import Timing, conform, stepped
from companion.schedule.core.windows import Windows
from companion.schedule.exact.taut_string import cross_rooms, taut_string

_DONE_S = 1e-12  # less work than this is none
_PACE_PRECISION = 1e-7
_PACE_MARGIN = 1e-5

Algorithm = Callable[[Line, Windows], Timing]  # the windows come sorted by their ends


def looking_before_crossing(line: Line, windows: Windows) -> Timing:
    """The taut string through the rooms, capped at best-range speed (Shan, Luo, Xiong, Wu and Li)."""
    windows = windows.take(windows.transfer_s > 0)
    start_m = np.maximum.accumulate(windows.start_m)  # a range that holds another waits for it
    return cross_rooms(
        start_m, windows.end_m, windows.transfer_s, (line.start_m, line.end_m), _cruise_mps(line)
    )


def offspeeding(line: Line, windows: Windows) -> Timing:
    """The radio never idles in a chain of ranges: the paper's deadlines are the tightest possible."""
    start_m = np.maximum.accumulate(windows.start_m)
    points_m = [line.start_m]
    spent_s = []
    breaks = (np.flatnonzero(start_m[1:] >= windows.end_m[:-1]) + 1).tolist()
    for first, stop in pairwise([0, *breaks, len(start_m)] if len(start_m) else []):
        chain = windows._replace(start_m=start_m).take(np.arange(first, stop))
        at_m = np.unique([chain.start_m, chain.end_m])
        sent_s = np.cumsum(chain.transfer_s)
        lower_s = np.zeros(len(at_m))
        upper_s = np.full(len(at_m), math.inf)
        np.maximum.at(lower_s, np.searchsorted(at_m, chain.end_m), sent_s + chain.compute_s)
        np.minimum.at(upper_s, np.searchsorted(at_m, chain.start_m), sent_s - chain.transfer_s)
        lower_s = np.maximum.accumulate(lower_s)
        spent_s.append((at_m[0] - points_m[-1]) / _cruise_mps(line))
        if len(at_m) == 1:
            at_m = np.repeat(at_m, 2)
            clock_s = np.array([0.0, lower_s[0]])
        else:
            clock_s = taut_string(at_m, lower_s, upper_s)
        points_m += at_m.tolist()
        spent_s += np.diff(clock_s).tolist()
    spent_s.append((line.end_m - points_m[-1]) / _cruise_mps(line))
    return Timing(np.array([*points_m, line.end_m]), np.array(spent_s))


def special_case(general: Algorithm, name: str, shared: str) -> Algorithm:
    """The general string, on a corridor with only one wall, is the special case's hull."""

    def run(line: Line, windows: Windows) -> Timing:
        if len(np.unique(getattr(windows, shared))) > 1:
            raise InputError(f"the algorithm needs every node to have the same {shared}; use {name}")
        return general(line, windows)

    return run


def lbc_online(line: Line, windows: Windows, lead_m: float) -> Timing:
    """Looking before Crossing, run again on the known nodes whenever another is heard."""
    heard_m = np.maximum(windows.start_m - lead_m, line.start_m)
    left_s = windows.transfer_s.copy()
    points_m = [line.start_m]
    spent_s = []
    for here_m, next_m in pairwise([*np.unique([line.start_m, *heard_m]).tolist(), math.inf]):
        known = np.flatnonzero((heard_m <= here_m) & (left_s > _DONE_S))
        start_m = np.maximum.accumulate(np.maximum(windows.start_m[known], here_m))
        end_m = np.maximum(windows.end_m[known], here_m)
        ahead = cross_rooms(start_m, end_m, left_s[known], (here_m, line.end_m), _cruise_mps(line))
        from_m = ahead.points_m[:-1]
        lengths_m = np.diff(ahead.points_m)
        stop_share = np.where(from_m < next_m, 1.0, 0.0)
        share = np.where(lengths_m > 0, np.clip(ratio(next_m - from_m, lengths_m), 0, 1), stop_share)
        flown_s = share * ahead.spent_s
        left_s[known] -= flown_s[1::2]
        points_m += np.minimum(ahead.points_m[1:], next_m).tolist()
        spent_s += flown_s.tolist()
    return Timing(np.array(points_m), np.array(spent_s))


def eds(line: Line, windows: Windows, looks_at: int | None = None, own_pace: Sequence[float] = ()) -> Timing:
    """On entering or leaving a range, take the slowest speed that a node in range asks for."""
    points_m = line.points_m([*windows.start_m.tolist(), *windows.end_m.tolist()]).tolist()
    end_m = windows.end_m.tolist()
    compute_s = windows.compute_s.tolist()
    left_s = windows.transfer_s.tolist()
    unheard = sorted(zip(windows.start_m.tolist(), range(len(end_m)), strict=True), reverse=True)
    near: list[int] = []
    at_m = [line.start_m]
    spent_s = []
    for here_m, next_m in pairwise([*sorted(set(points_m)), line.end_m]):
        while unheard and unheard[-1][0] <= here_m:
            near.append(unheard.pop()[1])
        for to_m in (here_m, next_m):  # first a stop, for whatever ends here
            near = sorted(
                row for row in near if end_m[row] >= to_m and left_s[row] + compute_s[row] > _DONE_S
            )
            queued_s = 0.0
            needs_s = []
            for row in near if to_m == here_m else near[:looks_at]:
                queued_s += left_s[row]
                share = (to_m - here_m) / (end_m[row] - here_m) if end_m[row] > here_m else 1.0
                sending_s = queued_s if left_s[row] > 0 else 0.0
                needs_s.append(share * (sending_s + compute_s[row]))
            if own_pace and near:
                needs_s.append((to_m - here_m) * own_pace[near[0]])
            step_s = max(needs_s, default=(to_m - here_m) / _cruise_mps(line))
            step_s = max(step_s, (to_m - here_m) / line.aircraft.max_speed_mps)
            _work(near, left_s, compute_s, step_s)
            at_m.append(to_m)
            spent_s.append(step_s)
    return Timing(np.array(at_m), np.array(spent_s))


def _work(near: list[int], left_s: list[float], compute_s: list[float], step_s: float) -> None:
    """Lets a step's time pass: the nodes in range send in order, and their jobs run side by side."""
    free_s = step_s
    for row in near:
        computing_s = step_s
        if left_s[row] > 0:
            used_s = min(left_s[row], free_s)
            left_s[row] -= used_s
            computing_s = free_s = free_s - used_s
        compute_s[row] = max(compute_s[row] - computing_s, 0.0)


def alg(line: Line, windows: Windows) -> Timing:
    """The slower of the current node's average rate, and the remaining rate for it and its neighbour."""
    return eds(
        line,
        windows,
        2,
        ratio(windows.transfer_s + windows.compute_s, windows.end_m - windows.start_m).tolist(),
    )


def lds(line: Line, windows: Windows) -> Timing:
    """The pace is the sum, over the nodes in range, of each one's time per metre of its range."""
    need_s = windows.transfer_s + windows.compute_s
    point = windows.start_m == windows.end_m
    points_m = line.points_m(
        [*windows.start_m.tolist(), *windows.end_m.tolist()], windows.start_m[point].tolist()
    )
    first = np.searchsorted(points_m, windows.start_m)
    stop = np.searchsorted(points_m, windows.end_m)
    count = len(points_m)
    each = ratio(need_s, windows.end_m - windows.start_m)
    pace = np.cumsum(np.bincount(first, each, count) - np.bincount(stop, each, count))[:-1]
    in_range = np.cumsum(np.bincount(first, minlength=count) - np.bincount(stop, minlength=count))[:-1] > 0
    spent_s = np.diff(points_m) * np.where(in_range, pace, 1 / _cruise_mps(line))
    return Timing(points_m, spent_s + np.bincount(first[point], need_s[point], count - 1))


def stop_and_hover(line: Line, windows: Windows) -> Timing:
    """Best-range speed, with a stop in the middle of each range for the whole transfer and job."""
    if not line.can_stop:
        raise InputError("the algorithm needs an aircraft that can hover; use another")
    middle_m = (windows.start_m + windows.end_m) / 2
    order = np.argsort(middle_m)
    points_m = np.concatenate([[line.start_m], np.repeat(middle_m[order], 2), [line.end_m]])
    spent_s = np.diff(points_m) / _cruise_mps(line)
    spent_s[1::2] = (windows.transfer_s + windows.compute_s)[order]
    return Timing(points_m, spent_s)


def constant_speed(line: Line, windows: Windows) -> Timing:
    """The one speed, up to best-range speed, that is fastest while every range gives time enough."""
    windows = windows.take(windows.end_m > windows.start_m)

    def flight(pace: float) -> Timing:
        return Timing(np.array([line.start_m, line.end_m]), np.array([(line.end_m - line.start_m) * pace]))

    def is_enough(pace: float) -> bool:
        profile = stepped(line, conform(line, flight(pace)), mix=False)
        return not simulate(windows, windows.passes(profile), windows.end_m).short_s

    fast = 1 / _cruise_mps(line)
    if is_enough(fast):
        return flight(fast)
    slow = fast + float(((windows.transfer_s + windows.compute_s) / (windows.end_m - windows.start_m)).sum())
    while slow > fast * (1 + _PACE_PRECISION):
        middle = math.sqrt(fast * slow)
        if is_enough(middle):
            slow = middle
        else:
            fast = middle
    return flight(slow * (1 + _PACE_MARGIN))


def _cruise_mps(line: Line) -> float:
    return float(one_leg(line.aircraft).best_mps[0])
