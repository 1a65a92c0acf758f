"""The aircraft's part of a program: the time at each point and, under an acceleration limit, the speed.

With T_k the time at point k, L_k the length of the cell after it, and u_k the speed there:

    minimise    Σ E_k(T_{k+1} - T_k, u_k, u_{k+1})            see core/segment_cost.py
    subject to  L_k/v_max ≤ T_{k+1} - T_k - hold_k ≤ L_k/v_min
                |u_{k+1} - u_k| ≤ a (T_{k+1} - T_k), and u_k within the limits of its legs and corner
"""

import numpy as np

from companion.model.arrays import Floats, running_sum
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile, Timing, stepped
from companion.schedule.core.ramps import Ramps
from companion.schedule.core.segment_cost import RampedCost, SteadyCost
from companion.schedule.offline.initial_guess import cell_times_s, inside, ramped_start
from companion.schedule.solver.interior_point import Program, Terms

_RIGID_SHARE = 1e-7  # a cell whose time can vary by less than this share has no unknown
_FIRST_STOP_S = 0.1  # keeps the starting point inside the constraints
_NO_STOP_S = 1e-7  # a shorter stop turned out not to be needed


class FlightVariables:
    """Adds a flight to a program. The time at point k is z[clock[k]] + offset_s[k], from the line's start."""

    def __init__(self, program: Program, line: Line, points_m: Floats, guess: SpeedProfile) -> None:
        self._line = line
        self._points_m = points_m
        lengths_m = np.diff(points_m)
        held_s = line.held_s(points_m)
        legs = line.legs.take(line.leg_index(points_m[:-1]))
        self._unit_w = line.cruise_w
        min_s = lengths_m / legs.high_mps + held_s
        max_s = np.full(len(held_s), np.inf) if line.can_stop else lengths_m / legs.low_mps + held_s
        rigid = max_s - min_s <= _RIGID_SHARE * min_s  # it shares its unknown with the point before it
        cells = np.flatnonzero(~rigid)
        self._min_s = min_s
        self._cells = cells
        self.offset_s = running_sum(np.where(rigid, min_s, 0.0))
        self.clock = np.append(0, np.cumsum(~rigid))

        guess_s = cell_times_s(points_m, guess) + np.where(lengths_m == 0, _FIRST_STOP_S, 0.0)
        spent_s = inside(guess_s, min_s, max_s)
        self._ramps = Ramps(line, points_m) if line.aircraft.max_accel_mps2 else None
        if self._ramps:
            excess_mps, spent_s = ramped_start(self._ramps, spent_s)
        program.unknowns(np.cumsum(spent_s[cells]))

        entry = self.clock[cells]
        leave = self.clock[cells + 1]
        fixed = np.zeros_like(entry)
        self.members = np.array([entry, leave, fixed, fixed]).T
        program.require(-min_s[cells], (leave, 1), (entry, -1), always=True)
        if not line.can_stop:
            program.require(max_s[cells], (leave, -1), (entry, 1), always=True)
        if self._ramps:
            self._ramped = RampedCost(legs.take(cells), lengths_m[cells], self._ramps.cells.accel_mps2)
            self._add_speeds(program, self._ramps.max_mps, excess_mps)
        else:
            self._steady = SteadyCost(legs.take(cells), lengths_m[cells], self._unit_w)

    def _add_speeds(self, program: Program, max_mps: Floats, excess_mps: Floats) -> None:
        speeds = program.unknowns(excess_mps, max_mps > 0)
        self._speeds = speeds
        program.require(0.0, (speeds, 1), always=True)
        program.require(max_mps, (speeds, -1), always=True)
        self.members[:, 2] = speeds[self._cells]
        self.members[:, 3] = speeds[self._cells + 1]
        entry, leave, first, second = self.members.T
        accel = self._ramped.accel_mps2
        for sign in (1, -1):
            program.require(0.0, (leave, accel), (entry, -accel), (first, sign), (second, -sign), always=True)

    def terms(self, point: Floats) -> Terms:
        """The cells' energy at this point of the program."""
        values = point[self.members.T]
        spent_s = values[1] - values[0]
        if not self._ramps:
            return self._steady.terms(spent_s)
        return self._ramped.terms(spent_s, values[2:] + self._ramped.legs.low_mps, self._unit_w)

    def profile(self, point: Floats) -> SpeedProfile:
        """The flight at this point of the program."""
        spent_s = np.maximum(np.diff(point[self.clock] + self.offset_s), self._min_s)
        if self._ramps:
            return self._ramps.profile(spent_s, point[self._speeds])
        spent_s[(self._min_s == 0) & (spent_s < _NO_STOP_S)] = 0.0
        return stepped(self._line, Timing(self._points_m, spent_s))
