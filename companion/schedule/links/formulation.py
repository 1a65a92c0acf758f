"""The least-energy flight with rates by distance, under every limit: ramps, a least speed, jobs, deadlines.

Beside the flight's times T (offline/variables.py), node i sends for y_ic seconds in cell c, at the share r_ic
of its best rate, and that slot ends at the time F_ic:

    minimise    the flight's energy + AIRTIME_COST · Σ y_ic + MISS_PENALTY · Σ m_i
    subject to  Σ_c r_ic y_ic = demand_i - m_i, and y_ic ≥ 0
                F_ic ≥ y_ic + the end of the slot before it in the cell, or T_c for the first
                F_ic ≤ T_{c+1}
                F_ic + job ≤ the deadline, and T at the end of the stretch, for a node's last cell

As in offline/formulation.py, the unknown for y_ic is how much of the demand has been sent after it. Which
cell is a node's last is the caller's choice. Given that, with instant speed changes the program is convex.
"""

from typing import NamedTuple

import numpy as np

from companion.model.arrays import Flags, Floats, Ints, running_sum, sums
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile
from companion.schedule.links.grid import Grid, Pairs
from companion.schedule.links.water_filling import AIRTIME_COST
from companion.schedule.offline.formulation import NO_DEADLINE_S, add_misses
from companion.schedule.offline.variables import FlightVariables
from companion.schedule.solver.interior_point import Program, minimise

_PRECISION = 1e-6  # of the flight's time
_PRESSED_S = 0.02  # a job or deadline with less to spare shapes the flight
_FIRST_SPREAD = 0.1  # of the starting guess is spread over the whole range, to lie inside the constraints
# Tuned. With so many cells, a program that must miss by much does not converge at a higher penalty.
# At this one, only data that would cost over a hundred seconds of flight for each of its own is given up.
MISS_PENALTY = 100.0
_FIRST_MISS_S = 0.3


class Needs(NamedTuple):
    """Columns with a row a node."""

    demand_s: Floats
    compute_s: Floats
    deadline_s: Floats  # infinite without one

    @property
    def is_timed(self) -> Flags:
        return (self.compute_s > 0) | (self.deadline_s < NO_DEADLINE_S)

    def untimed(self) -> "Needs":
        """The data alone."""
        return Needs(self.demand_s, np.zeros_like(self.demand_s), np.full_like(self.demand_s, np.inf))


class Solution(NamedTuple):
    """A flight, and the radio's time by pair. By node: the seconds missed, and whose timing binds."""

    profile: SpeedProfile
    sending_s: Floats
    missed_s: Floats
    is_pressed: Flags


def slot_order(pairs: Pairs, needs: Needs) -> Ints:
    """The pairs in order of time.

    Within a cell, a node that must finish there goes first, by its deadline. Of the others, one whose rate
    falls goes before one whose rate rises, so that each gets at least the cell's mean.
    """
    is_last = np.append(pairs.node[1:] != pairs.node[:-1], True)
    due_s = np.minimum(needs.deadline_s, NO_DEADLINE_S) - needs.compute_s
    urgency = np.where(is_last & needs.is_timed[pairs.node], due_s[pairs.node], np.inf)
    return np.lexsort((pairs.rise / pairs.share, urgency, pairs.cell))


def optimise(line: Line, grid: Grid, needs: Needs, guess: SpeedProfile, guess_s: Floats) -> Solution:
    """Starts from the flight `guess`, with `guess_s` on the radio for each pair. Every node needs a pair."""
    pairs = grid.pairs
    program = Program()
    flight = FlightVariables(program, line, grid.points_m, guess)
    has_deadline = needs.deadline_s < NO_DEADLINE_S
    may_miss = not line.can_stop or bool(has_deadline.any())

    # A pair's slot lasts (fixed_s + z[after] - z[before]) · slowness.
    slowness = 1 / pairs.share
    is_last = np.append(pairs.node[1:] != pairs.node[:-1], True)
    first_s = _first_amounts_s(pairs, needs.demand_s, guess_s)
    sent_s = np.cumsum(first_s) - running_sum(needs.demand_s)[pairs.node]
    after = np.zeros(len(slowness), np.intp)
    after[~is_last] = program.unknowns(sent_s[~is_last])
    before = np.roll(after, 1)
    fixed_s = np.where(is_last, needs.demand_s[pairs.node], 0.0)
    unsent = add_misses(program, len(needs.demand_s), may_miss, MISS_PENALTY, _FIRST_MISS_S)
    after[is_last] = unsent
    program.require(fixed_s * slowness, (after, slowness), (before, -slowness))
    program.charge(after, AIRTIME_COST * slowness)
    program.charge(before, -AIRTIME_COST * slowness)

    order = slot_order(pairs, needs)
    cell = pairs.cell[order]
    opens = np.append(True, cell[1:] != cell[:-1])
    closes = np.append(opens[1:], True)
    queued_s = running_sum((first_s * slowness)[order])
    entered_s = (program.start[flight.clock] + flight.offset_s)[cell]
    end = program.unknowns(entered_s + queued_s[1:] - queued_s[cell.searchsorted(cell)])
    start = np.where(opens, flight.clock[cell], np.roll(end, 1))
    start_s = np.where(opens, flight.offset_s[cell], 0.0)
    lasts = (after[order], -slowness[order]), (before[order], slowness[order])
    program.require(-start_s - (fixed_s * slowness)[order], (end, 1), (start, -1), *lasts)
    program.require(flight.offset_s[cell + 1], (flight.clock[cell + 1], 1), (end, -1), where=closes)

    timed = np.flatnonzero(needs.is_timed)
    finish = end[np.argsort(order)][is_last][timed]
    leave = pairs.leave[is_last][timed]
    overrun = add_misses(program, len(timed), may_miss, MISS_PENALTY, _FIRST_MISS_S)
    in_range_s = flight.offset_s[leave] - needs.compute_s[timed]
    in_time_s = (needs.deadline_s - line.start_s - needs.compute_s)[timed]
    has_job = needs.compute_s[timed] > 0
    program.require(in_range_s, (flight.clock[leave], 1), (finish, -1), (overrun, -1), where=has_job)
    program.require(in_time_s, (finish, -1), (overrun, -1), where=has_deadline[timed])

    best = minimise(program, flight.members, flight.terms, _PRECISION * (1 + guess.t_s[-1] - guess.t_s[0]))
    missed_s = -best[unsent]
    missed_s[timed] -= best[overrun]
    latest_s = np.minimum(in_time_s, np.where(has_job, in_range_s + best[flight.clock[leave]], np.inf))
    is_pressed = np.zeros(len(missed_s), bool)
    is_pressed[timed] = latest_s - best[finish] < _PRESSED_S
    sending_s = np.maximum(fixed_s + best[after] - best[before], 0.0) * slowness
    return Solution(flight.profile(best), sending_s, missed_s, is_pressed)


def _first_amounts_s(pairs: Pairs, demand_s: Floats, guess_s: Floats) -> Floats:
    """How much of its node's demand each pair sends at the start."""
    spread = pairs.share**2 / sums(pairs.node, pairs.share**2)[pairs.node]
    weights = guess_s * pairs.share + _FIRST_SPREAD * demand_s[pairs.node] * spread
    return weights * (demand_s / sums(pairs.node, weights))[pairs.node]
