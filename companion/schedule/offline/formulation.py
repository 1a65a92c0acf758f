"""The least-energy flight for a given order of radio slots, as a sparse program.

Beside the course, the unknowns are when each slot starts and how much of a split transfer is sent after it.
With instant speed changes the program is convex.
"""

from typing import NamedTuple

import numpy as np

from companion.model.arrays import Flags, Floats, Ints, sums
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile
from companion.schedule.core.ramps import Ramps
from companion.schedule.core.windows import Windows, cut
from companion.schedule.offline.initial_guess import cell_times_s
from companion.schedule.offline.variables import FlightVariables
from companion.schedule.sequencing.feasibility import slowest
from companion.schedule.sequencing.orders import Order
from companion.schedule.solver.interior_point import Program, minimise

_MISS_COST = 1e4  # of a second's work left undone, in seconds of cruising flight
_GRACE_S = 2e-7  # gives the tightest possible deadlines an interior


class _SlotVariables(NamedTuple):
    """A slot starts at z[start] and lasts fixed_s + z[after] - z[before]."""

    row: Ints
    start: Ints
    before: Ints
    after: Ints
    fixed_s: Floats
    is_final: Flags  # for its node


def optimise(
    line: Line, windows: Windows, order: Order, relaxed: SpeedProfile, precision: float
) -> tuple[SpeedProfile, Windows]:
    """The motion, and the rows with the share of its transfer that each got.

    Where no flight serves all in this order, the motion is one that misses by little.
    """
    points_m, enter, leave = cut(line, windows)
    program = Program()
    flight = FlightVariables(program, line, points_m, relaxed)
    may_miss = not line.can_stop or windows.has_deadlines()
    entered_s = (program.start[flight.clock] + flight.offset_s)[enter]
    slots = _add_slots(program, windows, order, entered_s, may_miss)
    farthest = np.maximum.accumulate(enter[slots.row])  # the other starts follow from the order
    opens = np.diff(farthest, prepend=-1) > 0
    program.require(-flight.offset_s[farthest], (slots.start, 1), (flight.clock[farthest], -1), where=opens)
    _add_ends(program, line, flight, windows, slots, leave)
    jobs = np.flatnonzero(windows.whole_s() == 0)
    if len(jobs):  # with nothing to send, a job starts on entering the range
        at = enter[jobs]
        missed = _misses(program, len(jobs), may_miss)
        running = _SlotVariables(jobs, flight.clock[at], 0 * jobs, missed, flight.offset_s[at], jobs >= 0)
        _add_ends(program, line, flight, windows, running, leave)
    best = minimise(program, flight.members, flight.terms, precision * (1 + relaxed.t_s[-1] - relaxed.t_s[0]))
    lasts_s = slots.fixed_s + best[slots.after] * ~slots.is_final - best[slots.before]
    return flight.profile(best), windows.with_shares(sums(slots.row, lasts_s, len(windows.node)))


def cautious_profile(line: Line, windows: Windows, relaxed: SpeedProfile) -> SpeedProfile:
    """A flight nowhere faster than the relaxed optimum. With ramps it needs no optimiser."""
    if not line.can_stop:
        return slowest(line)
    points_m = cut(line, windows).points_m
    ramps = Ramps(line, points_m)
    spent_s = cell_times_s(points_m, relaxed)
    return ramps.profile(spent_s, ramps.unhurried_mps(spent_s))


def _misses(program: Program, count: int, may_miss: bool) -> Ints:
    """Unknowns, at most zero, that cut a node's work at a high cost: so the program always has a solution."""
    if not may_miss:
        return np.zeros(count, np.intp)
    missed = program.unknowns(np.full(count, -0.3 / _MISS_COST), cost=-_MISS_COST)
    program.require(0.0, (missed, -1), always=True)
    return missed


def _add_slots(
    program: Program, windows: Windows, plan: Order, entered_s: Floats, may_miss: bool
) -> _SlotVariables:
    order = np.array(plan.rows, np.intp)
    weights = np.array(plan.lasts_s) + 1e-3
    count = len(order)
    node = windows.node[order]
    total_s = sums(windows.node, windows.transfer_s)
    slot_count = np.bincount(node)[node]
    by_node = np.argsort(node, kind="stable")
    same = node[by_node[1:]] == node[by_node[:-1]]
    earlier = by_node[:-1][same]
    later = by_node[1:][same]
    is_final = np.ones(count, bool)
    is_final[earlier] = False
    guess_s = total_s[node] * weights / np.bincount(node, weights)[node]
    sent_s = np.cumsum(guess_s[by_node]) - (np.cumsum(total_s) - total_s)[node[by_node]]
    before = np.zeros(count, np.intp)
    after = np.zeros(count, np.intp)
    after[earlier] = before[later] = program.unknowns(sent_s[:-1][same])
    fixed_s = total_s[node] * is_final
    # A job follows the last byte, so some bytes must be left for the stretch where it runs.
    has_job = is_final & (windows.compute_s[order] > 0) & (np.bincount(windows.node)[node] > 1)
    min_s = has_job * 1e-3 * np.minimum(fixed_s, 1.0)
    program.require(fixed_s - min_s, (before, -1), (after, 1), where=slot_count > 1)
    after[is_final] = _misses(program, int(is_final.sum()), may_miss)
    queued_s = np.cumsum(guess_s) - guess_s
    start = program.unknowns(np.maximum.accumulate(entered_s[order] - queued_s) + queued_s)
    program.require(-fixed_s[:-1], (start[1:], 1), (start[:-1], -1), (after[:-1], -1), (before[:-1], 1))
    return _SlotVariables(order, start, before, after, fixed_s, is_final)


def _add_ends(
    program: Program,
    line: Line,
    flight: FlightVariables,
    windows: Windows,
    slots: _SlotVariables,
    leave: Ints,
) -> None:
    """A row's last slot ends in range. A node's last, with its job, ends in range and in time."""
    row = slots.row
    at = leave[slots.row]
    closes = np.zeros(len(row), bool)
    closes[len(row) - 1 - np.unique(row[::-1], return_index=True)[1]] = True
    done_s = slots.fixed_s + windows.compute_s[row] * slots.is_final
    end = (slots.start, -1), (slots.after, -1), (slots.before, 1)
    program.require(flight.offset_s[at] - done_s, *end, (flight.clock[at], 1), where=closes)
    deadline_s = windows.deadline_s[row] - line.start_s + _GRACE_S
    program.require(deadline_s - done_s, *end, where=slots.is_final & (deadline_s < 1e9))
