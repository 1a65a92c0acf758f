"""The best flight found for a set of nodes that are all to be served.

The programs leave three things open. A fixed wing gets loiters until nobody is short of time. A node whose
job or deadline binds gets other last cells, for as long as that helps. And a node that the real rates
leave a little short has its demand raised.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from companion.model.arrays import Floats, Ints, running_sum, sums
from companion.schedule.core.candidate import Candidate
from companion.schedule.core.legs import loiter_airspeed_mps
from companion.schedule.core.line import Line
from companion.schedule.core.profile import energy_j, steady
from companion.schedule.links.channel import Served, serve
from companion.schedule.links.formulation import Needs, Solution, optimise
from companion.schedule.links.geometry import Link, Rates
from companion.schedule.links.grid import MIN_SHARE, Grid, grid_of
from companion.schedule.links.water_filling import water_filled
from companion.schedule.offline.initial_guess import cell_times_s
from companion.schedule.sequencing.feasibility import fastest, slowest

# A slot is made this much longer than its bytes need, for what the quadrature of the rate may get wrong.
_SPARE_SHARE = 5e-5
_SPARE_S = 1e-3
_JOB_ONLY_S = 1e-4  # the slot of a node that has nothing to send, which its job follows
_PLANNING_SHARE = 1e-4  # the optimisers are asked for this much more again, for their cells' mean rates
_MISS_S = 1e-4  # less is the optimiser's rounding
_CORRECTIONS = 5
_CORRECTION_GAIN = 2.0
_LAST_CELLS = np.array([1.0, 0.75, 0.5, 0.3, 0.15, 0.0])  # from a node's earliest last cell to its latest
_MAX_LAST_CELL_TRIALS = 10
_PATIENCE = 2  # trials that miss by no less
_CLEARLY_BETTER = 1 - 1e-5
_LOITER_ROUNDS = 12


class _Found(NamedTuple):
    """A solution on a grid, and what the radio makes of it."""

    grid: Grid
    solution: Solution
    served: Served
    energy_j: float

    @property
    def missed_s(self) -> Floats:
        """By node. Where the optimiser itself gave up, its word says best who is the cause."""
        real_s = self.served.short_s + self.served.late_s
        given_up = self.solution.missed_s > _MISS_S
        return np.where(given_up, self.solution.missed_s, 0.0) if real_s.any() and given_up.any() else real_s

    def beats(self, other: "_Found") -> bool:
        if self.missed_s.any() or other.missed_s.any():
            return bool(self.missed_s.sum() < _CLEARLY_BETTER * other.missed_s.sum())
        return self.energy_j < _CLEARLY_BETTER * other.energy_j


def best_flight(line: Line, links: Sequence[Link]) -> Candidate:
    """There must be a link, and each must carry something somewhere."""
    rates = Rates(links)
    needs = _needs(rates)
    candidate, short_s = _with_these_loiters(line, rates, needs)
    for _ in range(_LOITER_ROUNDS):
        loiters_s = _loiters_s(line, rates, short_s)
        if not loiters_s:
            break
        line = replace(line, holds_s={**line.holds_s, **loiters_s})
        candidate, short_s = _with_these_loiters(line, rates, needs)
    return candidate


def _with_these_loiters(line: Line, rates: Rates, needs: Needs) -> tuple[Candidate, Floats]:
    """The best flight on this line, and by node the seconds missed that a loiter could make up."""
    grid = grid_of(line, rates)
    has_no_time = np.bincount(grid.pairs.node, minlength=len(rates.nodes)) == 0
    if has_no_time.any():  # a fixed wing, in a range without length
        short_s = np.where(has_no_time, needs.demand_s, 0.0)
        return Candidate(line, fastest(line), [], [], _by_name(rates, short_s)), short_s
    found = _Search(line, rates, grid, needs).best()
    missed_s = _by_name(rates, found.missed_s)
    short_s = np.where(found.served.late_s > 0, 0.0, found.missed_s)
    return Candidate(line, found.solution.profile, found.served.slots, [], missed_s), short_s


def _by_name(rates: Rates, missed_s: Floats) -> dict[str, float]:
    return {rates.nodes[node].id: float(missed_s[node]) for node in np.flatnonzero(missed_s).tolist()}


def _needs(rates: Rates) -> Needs:
    demand_s = np.array([node.transfer_s for node in rates.nodes]) / rates.best
    demand_s = np.where(rates.has_table, demand_s * (1 + _SPARE_SHARE) + _SPARE_S, demand_s)
    return Needs(
        np.maximum(demand_s, _JOB_ONLY_S),
        np.array([node.compute_s for node in rates.nodes], float),
        np.array([math.inf if node.deadline_s is None else node.deadline_s for node in rates.nodes], float),
    )


class _Search:
    """For one line, with its loiters fixed."""

    def __init__(self, line: Line, rates: Rates, grid: Grid, needs: Needs) -> None:
        self._line = line
        self._rates = rates
        self._grid = grid
        self._needs = needs
        self._bounds = grid.pairs.node.searchsorted(np.arange(len(rates.nodes) + 1))

    def best(self) -> _Found:
        needs = self._needs
        unhurried = self._corrected(self._grid, needs.untimed(), self._first_guess())
        if unhurried.missed_s.any() or not needs.is_timed.any():
            return unhurried
        solution = unhurried.solution
        served = serve(self._line, self._rates, self._grid, needs, solution.profile, solution.sending_s)
        best = unhurried._replace(served=served)
        return self._in_time(best) if best.missed_s.any() else best

    def _in_time(self, unhurried: _Found) -> _Found:
        """Searches for each timed node's last pair, which lies between an `earliest` and a `latest`.

        A node whose job or deadline binds finishes earlier next time. One that has time to spare, but is
        rushed past for the sake of others, finishes later.
        """
        guess = unhurried.solution
        earliest = self._soonest_pairs()
        latest = np.maximum(self._unhurried_pairs(unhurried), earliest)
        stage = np.zeros(len(latest), np.intp)
        last = latest
        best = None
        failures = 0
        for _ in range(_MAX_LAST_CELL_TRIALS):
            kept = np.arange(self._bounds[-1]) <= last[self._grid.pairs.node]
            grid = self._grid._replace(pairs=self._grid.pairs.take(kept))
            found = self._corrected(grid, self._needs, guess._replace(sending_s=guess.sending_s[kept]))
            if best is None or found.beats(best):
                best = found
            else:
                failures += 1
                if failures > _PATIENCE or not best.missed_s.any():
                    break
            is_pressed = found.solution.is_pressed
            is_rushed = self._needs.is_timed & ~is_pressed & (found.missed_s > 0)
            earliest = np.where(is_rushed, last, earliest)
            latest = np.where(is_rushed, (last + self._bounds[1:]) // 2, latest)
            stage = np.where(is_pressed, np.minimum(stage + 1, len(_LAST_CELLS) - 1), stage)
            stage[is_rushed] = 0
            moved = earliest + np.floor(_LAST_CELLS[stage] * (latest - earliest)).astype(np.intp)
            if (moved == last).all() and not (is_pressed & (last > earliest)).any():
                break
            last = moved
        assert best
        return best

    def _first_guess(self) -> Solution:
        line = self._line
        count = len(self._rates.nodes)
        if line.can_stop:
            profile, sending_s = water_filled(line, self._grid, self._asked_s(self._needs))
        else:
            profile = steady(line, (line.legs.low_mps + line.legs.best_mps) / 2)
            sending_s = np.zeros(self._bounds[-1])
        return Solution(profile, sending_s, np.zeros(count), np.zeros(count, bool))

    def _asked_s(self, needs: Needs) -> Floats:
        return needs.demand_s * (1 + _PLANNING_SHARE)

    def _corrected(self, grid: Grid, needs: Needs, guess: Solution) -> _Found:
        """Solves again with more asked for each node that the real rates fail, until none does."""
        line = self._line
        water_fills = line.can_stop and not line.aircraft.max_accel_mps2 and not needs.is_timed.any()
        asked_s = self._asked_s(needs)
        solution = guess
        for attempt in range(_CORRECTIONS):
            if not water_fills:
                asked = needs._replace(demand_s=asked_s)
                solution = optimise(line, grid, asked, guess.profile, guess.sending_s)
            elif attempt:  # the guess was the first attempt
                profile, sending_s = water_filled(line, grid, asked_s)
                solution = guess._replace(profile=profile, sending_s=sending_s)
            served = serve(line, self._rates, grid, needs, solution.profile, solution.sending_s)
            found = _Found(grid, solution, served, energy_j(line, solution.profile))
            if not found.missed_s.any() or (solution.missed_s > _MISS_S).any():
                break
            missed_s = found.missed_s
            asked_s = asked_s + np.where(
                missed_s > 0, _CORRECTION_GAIN ** (attempt + 1) * missed_s + _SPARE_S, 0.0
            )
        return found

    def _unhurried_pairs(self, found: _Found) -> Ints:
        """Each node's last pair on this flight. One with time to spare keeps half of that to spread into."""
        needs = self._needs
        pairs = self._grid.pairs
        clock_s = self._line.start_s + running_sum(cell_times_s(self._grid.points_m, found.solution.profile))
        sent_at_s = found.served.sent_at_s
        in_use = np.bincount(
            pairs.node[clock_s[pairs.cell] < sent_at_s[pairs.node]], minlength=len(sent_at_s)
        )
        leave_s = clock_s[pairs.leave[self._bounds[:-1] + np.maximum(in_use - 1, 0)]]
        latest_s = np.minimum(needs.deadline_s, leave_s) - needs.compute_s
        until_s = np.where(needs.is_timed, np.maximum(sent_at_s, (sent_at_s + latest_s) / 2), np.inf)
        begun = np.bincount(pairs.node[clock_s[pairs.cell] < until_s[pairs.node]], minlength=len(until_s))
        return self._bounds[:-1] + np.maximum(begun - 1, 0)

    def _soonest_pairs(self) -> Ints:
        """The pair in which each node could finish soonest, if it were alone.

        A copter flies there at top speed, and waits at the best rate so far for what is left.
        A fixed wing needs as many cells as its least speed does.
        """
        line = self._line
        pairs = self._grid.pairs
        spent_s = cell_times_s(self._grid.points_m, fastest(line) if line.can_stop else slowest(line))
        left_at_s = running_sum(spent_s)[pairs.cell + 1]
        amount_s = pairs.share * spent_s[pairs.cell]
        sent_s = np.cumsum(amount_s) - running_sum(sums(pairs.node, amount_s))[pairs.node]
        unsent_s = np.maximum(self._needs.demand_s[pairs.node] - sent_s, 0.0)
        if line.can_stop:
            best_so_far = np.maximum.accumulate(pairs.share + 2 * pairs.node) - 2 * pairs.node  # shares ≤ 1
            ranked = np.lexsort((left_at_s + unsent_s / best_so_far, pairs.node))
        else:
            ranked = np.lexsort((unsent_s, pairs.node))
        return ranked[self._bounds[:-1]]


def _loiters_s(line: Line, rates: Rates, short_s: Floats) -> dict[float, float]:
    """By position, the time in whole laps that a fixed wing's short nodes ask for."""
    radius_m = line.aircraft.turn_radius_m
    if line.can_stop or radius_m is None:
        return {}
    lap_s = 2 * math.pi * radius_m / loiter_airspeed_mps(line.aircraft)
    shares = rates.share_circling(rates.peak_piece, rates.peak_m, radius_m)
    wanted_s: dict[float, float] = {}
    for index in np.flatnonzero(short_s).tolist():
        start_m, end_m = max(rates.nodes[index].stretches, key=lambda stretch: stretch[1] - stretch[0])
        if rates.has_table[index]:
            at_m = float(rates.peak_m[index])
            fits = shares[index] >= MIN_SHARE
        else:
            at_m = (start_m + end_m) / 2
            fits = end_m - start_m >= 2 * radius_m
        if not fits:
            continue
        # Near neighbours share one loiter. If that serves this node worse than its own, the next round tells.
        at_m = next((other_m for other_m in wanted_s if abs(other_m - at_m) < radius_m / 2), at_m)
        wanted_s[at_m] = wanted_s.get(at_m, 0.0) + short_s[index] / shares[index]
    return {
        at_m: line.holds_s.get(at_m, 0.0) + lap_s * math.ceil(time_s / lap_s)
        for at_m, time_s in wanted_s.items()
    }
