"""The least-energy flight for a given order of radio turns, as a sparse program.

Beside the course, the unknowns are when each turn starts and how much of a split transfer is sent after it.
With instant speed changes the program is convex.
"""

from typing import NamedTuple

import numpy as np

from companion.model.power import Floats
from companion.schedule.course import Course
from companion.schedule.interior import Program, minimise
from companion.schedule.legs import Flags, Ints
from companion.schedule.line import Line
from companion.schedule.motion import Motion, sums
from companion.schedule.orders import Order
from companion.schedule.ramps import Ramps
from companion.schedule.rush import slowest
from companion.schedule.start import guided_s
from companion.schedule.windows import Windows, cut

_MISS_COST = 1e4  # of a second's work left undone, in seconds of cruising flight
_GRACE_S = 2e-7  # gives the tightest possible deadlines an interior


class _Turns(NamedTuple):
    """A turn starts at z[start] and lasts fixed_s + z[after] - z[before]."""

    row: Ints
    start: Ints
    before: Ints
    after: Ints
    fixed_s: Floats
    is_final: Flags  # for its node


def optimise(
    line: Line, rows: Windows, order: Order, guide: Motion, precision: float
) -> tuple[Motion, Windows]:
    """The motion, and the rows with the share of its transfer that each got.

    Where no flight serves all in this order, the motion is one that misses by little.
    """
    points_m, enter, leave = cut(line, rows)
    program = Program()
    course = Course(program, line, points_m, guide)
    may_miss = not line.can_stop or rows.has_deadlines()
    entered_s = (program.start[course.clock] + course.offset_s)[enter]
    turns = _add_turns(program, rows, order, entered_s, may_miss)
    farthest = np.maximum.accumulate(enter[turns.row])  # the other starts follow from the order
    opens = np.diff(farthest, prepend=-1) > 0
    program.require(-course.offset_s[farthest], (turns.start, 1), (course.clock[farthest], -1), where=opens)
    _add_ends(program, line, course, rows, turns, leave)
    jobs = np.flatnonzero(rows.whole_s() == 0)
    if len(jobs):  # with nothing to send, a job starts on entering the range
        at, missed = enter[jobs], _misses(program, len(jobs), may_miss)
        running = _Turns(jobs, course.clock[at], 0 * jobs, missed, course.offset_s[at], jobs >= 0)
        _add_ends(program, line, course, rows, running, leave)
    best = minimise(program, course.members, course.terms, precision * (1 + guide.t_s[-1] - guide.t_s[0]))
    lasts_s = turns.fixed_s + best[turns.after] * ~turns.is_final - best[turns.before]
    return course.motion(best), rows.with_shares(sums(turns.row, lasts_s, len(rows.node)))


def cautious(line: Line, rows: Windows, guide: Motion) -> Motion:
    """A flight that is nowhere faster than the guide. Under an acceleration limit it needs no optimiser."""
    if not line.can_stop:
        return slowest(line)
    points_m = cut(line, rows).points_m
    ramps, spent_s = Ramps(line, points_m), guided_s(points_m, guide)
    return ramps.motion(spent_s, ramps.unhurried_mps(spent_s))


def _misses(program: Program, count: int, may_miss: bool) -> Ints:
    """Unknowns, at most zero, that cut a node's work at a high cost: so the program always has a solution."""
    if not may_miss:
        return np.zeros(count, np.intp)
    missed = program.unknowns(np.full(count, -0.3 / _MISS_COST), cost=-_MISS_COST)
    program.require(0.0, (missed, -1), always=True)
    return missed


def _add_turns(program: Program, rows: Windows, plan: Order, entered_s: Floats, may_miss: bool) -> _Turns:
    order, weights = np.array(plan.rows, np.intp), np.array(plan.lasts_s) + 1e-3
    count, node = len(order), rows.node[order]
    total_s, turn_count = sums(rows.node, rows.transfer_s), np.bincount(node)[node]
    by_node = np.argsort(node, kind="stable")
    same = node[by_node[1:]] == node[by_node[:-1]]
    earlier, later = by_node[:-1][same], by_node[1:][same]
    is_final = np.ones(count, bool)
    is_final[earlier] = False
    guess_s = total_s[node] * weights / np.bincount(node, weights)[node]
    sent_s = np.cumsum(guess_s[by_node]) - (np.cumsum(total_s) - total_s)[node[by_node]]
    before, after = np.zeros(count, np.intp), np.zeros(count, np.intp)
    after[earlier] = before[later] = program.unknowns(sent_s[:-1][same])
    fixed_s = total_s[node] * is_final
    # A job follows the last byte, so some bytes must be left for the stretch where it runs.
    has_job = is_final & (rows.compute_s[order] > 0) & (np.bincount(rows.node)[node] > 1)
    least_s = has_job * 1e-3 * np.minimum(fixed_s, 1.0)
    program.require(fixed_s - least_s, (before, -1), (after, 1), where=turn_count > 1)
    after[is_final] = _misses(program, int(is_final.sum()), may_miss)
    queued_s = np.cumsum(guess_s) - guess_s
    start = program.unknowns(np.maximum.accumulate(entered_s[order] - queued_s) + queued_s)
    program.require(-fixed_s[:-1], (start[1:], 1), (start[:-1], -1), (after[:-1], -1), (before[:-1], 1))
    return _Turns(order, start, before, after, fixed_s, is_final)


def _add_ends(
    program: Program, line: Line, course: Course, rows: Windows, turns: _Turns, leave: Ints
) -> None:
    """A row's last turn ends in range. A node's last, with its job, ends in range and in time."""
    row, at = turns.row, leave[turns.row]
    closes = np.zeros(len(row), bool)
    closes[len(row) - 1 - np.unique(row[::-1], return_index=True)[1]] = True
    done_s = turns.fixed_s + rows.compute_s[row] * turns.is_final
    end = (turns.start, -1), (turns.after, -1), (turns.before, 1)
    program.require(course.offset_s[at] - done_s, *end, (course.clock[at], 1), where=closes)
    deadline_s = rows.deadline_s[row] - line.start_s + _GRACE_S
    program.require(deadline_s - done_s, *end, where=turns.is_final & (deadline_s < 1e9))
