"""The least-energy flight for a given order of radio slots, as a sparse nonlinear program.

Beside the flight's times T (variables.py), slot j has a start S_j and a length d_j:

    minimise    the flight's energy + MISS_PENALTY · Σ m_i
    subject to  S_j ≥ T at the start of its stretch
                S_{j+1} ≥ S_j + d_j, and d_j ≥ 0                  one node sends at a time
                Σ d_j over node i's slots = transfer_i - m_i      m_i ≥ 0 is what it misses
                S_j + d_j + job ≤ T at the end of its stretch     the job follows a node's last slot
                S_j + d_j + job ≤ deadline                        for a node's last slot

The unknown for d_j is how much of its node's transfer has been sent after it, so that no row has more than
four members. The misses give every order a solution. With instant speed changes the program is convex.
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

MISS_PENALTY = 1e4  # for a second's work left undone, in seconds of cruising flight
NO_DEADLINE_S = 1e9  # a later one needs no constraint
_FIRST_MISS_S = 0.3 / MISS_PENALTY  # on the solver's central path
_GRACE_S = 2e-7  # gives the tightest possible deadlines an interior
_FIRST_SLOT_S = 1e-3  # the starting length of a slot that the guess leaves empty
_LAST_BYTES_SHARE = 1e-3  # of a transfer, or of a second if that is less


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
    """The profile, and the windows with the share of its transfer that each got.

    Where no flight serves all in this order, the profile is one that misses by little.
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
        running = _SlotVariables(
            row=jobs,
            start=flight.clock[enter[jobs]],
            before=np.zeros_like(jobs),
            after=add_misses(program, len(jobs), may_miss),
            fixed_s=flight.offset_s[enter[jobs]],
            is_final=np.ones(len(jobs), bool),
        )
        _add_ends(program, line, flight, windows, running, leave)

    tolerance = precision * (1 + relaxed.t_s[-1] - relaxed.t_s[0])
    best = minimise(program, flight.members, flight.terms, tolerance)
    lasts_s = slots.fixed_s + np.where(slots.is_final, 0.0, best[slots.after]) - best[slots.before]
    return flight.profile(best), windows.with_shares(sums(slots.row, lasts_s, len(windows.node)))


def cautious_profile(line: Line, windows: Windows, relaxed: SpeedProfile) -> SpeedProfile:
    """A flight nowhere faster than the relaxed optimum. With ramps it needs no optimiser."""
    if not line.can_stop:
        return slowest(line)
    points_m = cut(line, windows).points_m
    ramps = Ramps(line, points_m)
    spent_s = cell_times_s(points_m, relaxed)
    return ramps.profile(spent_s, ramps.unhurried_mps(spent_s))


def add_misses(
    program: Program,
    count: int,
    may_miss: bool,
    penalty: float = MISS_PENALTY,
    first_s: float = _FIRST_MISS_S,
) -> Ints:
    """Unknowns for -m, which cut a node's work at a high cost. Without `may_miss` they are fixed at zero."""
    if not may_miss:
        return np.zeros(count, np.intp)
    missed = program.unknowns(np.full(count, -first_s), penalty=-penalty)
    program.require(0.0, (missed, -1), always=True)
    return missed


def _add_slots(
    program: Program, windows: Windows, order: Order, entered_s: Floats, may_miss: bool
) -> _SlotVariables:
    row = np.array(order.rows, np.intp)
    node = windows.node[row]
    total_s = sums(windows.node, windows.transfer_s)

    # Each slot but a node's last is paired with the same node's next.
    by_node = np.argsort(node, kind="stable")
    same = node[by_node[1:]] == node[by_node[:-1]]
    earlier = by_node[:-1][same]
    later = by_node[1:][same]
    is_final = np.ones(len(row), bool)
    is_final[earlier] = False

    weights = np.array(order.lasts_s) + _FIRST_SLOT_S
    guess_s = total_s[node] * weights / np.bincount(node, weights)[node]
    sent_s = np.cumsum(guess_s[by_node]) - (np.cumsum(total_s) - total_s)[node[by_node]]
    before = np.zeros(len(row), np.intp)
    after = np.zeros(len(row), np.intp)
    after[earlier] = program.unknowns(sent_s[:-1][same])
    before[later] = after[earlier]
    fixed_s = np.where(is_final, total_s[node], 0.0)

    # A job follows the last byte, so some bytes must be left for the stretch where it runs.
    has_job = is_final & (windows.compute_s[row] > 0) & (np.bincount(windows.node)[node] > 1)
    min_s = np.where(has_job, _LAST_BYTES_SHARE * np.minimum(fixed_s, 1.0), 0.0)
    program.require(fixed_s - min_s, (before, -1), (after, 1), where=np.bincount(node)[node] > 1)
    after[is_final] = add_misses(program, int(np.count_nonzero(is_final)), may_miss)

    queued_s = np.cumsum(guess_s) - guess_s
    start = program.unknowns(np.maximum.accumulate(entered_s[row] - queued_s) + queued_s)
    program.require(-fixed_s[:-1], (start[1:], 1), (start[:-1], -1), (after[:-1], -1), (before[:-1], 1))
    return _SlotVariables(row, start, before, after, fixed_s, is_final)


def _add_ends(
    program: Program,
    line: Line,
    flight: FlightVariables,
    windows: Windows,
    slots: _SlotVariables,
    leave: Ints,
) -> None:
    """A window's last slot ends in range. A node's last, with its job, ends in range and in time."""
    row = slots.row
    closes = np.zeros(len(row), bool)
    closes[len(row) - 1 - np.unique(row[::-1], return_index=True)[1]] = True
    done_s = slots.fixed_s + np.where(slots.is_final, windows.compute_s[row], 0.0)
    minus_end = (slots.start, -1), (slots.after, -1), (slots.before, 1)
    at = leave[row]
    program.require(flight.offset_s[at] - done_s, *minus_end, (flight.clock[at], 1), where=closes)
    deadline_s = windows.deadline_s[row] - line.start_s + _GRACE_S
    program.require(deadline_s - done_s, *minus_end, where=slots.is_final & (deadline_s < NO_DEADLINE_S))
