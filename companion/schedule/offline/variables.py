"""The aircraft's part of a program: the time at each point and, under an acceleration limit, the speed."""

import numpy as np

from companion.model.arrays import Floats, running_sum
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile, Timing, stepped
from companion.schedule.core.ramps import Ramps
from companion.schedule.core.segment_cost import RampedCost, SteadyCost
from companion.schedule.offline.initial_guess import cell_times_s, inside, ramped_start
from companion.schedule.solver.interior_point import Program, Terms


class FlightVariables:
    """The time at point k is z[clock[k]] + offset_s[k], counted from the line's start."""

    def __init__(self, program: Program, line: Line, points_m: Floats, relaxed: SpeedProfile) -> None:
        self._line = line
        self._points_m = points_m
        lengths_m = np.diff(points_m)
        held_s = line.held_s(points_m)
        legs = line.legs.take(line.leg_index(points_m[:-1]))
        self._unit_w = float(line.legs.watts(line.legs.best_mps).mean())
        self._min_s = min_s = lengths_m / legs.high_mps + held_s
        max_s = np.full(len(held_s), np.inf) if line.can_stop else lengths_m / legs.low_mps + held_s
        rigid = max_s - min_s <= 1e-7 * min_s  # such a cell shares its unknown with the point before it
        self._cells = cells = np.flatnonzero(~rigid)
        self.offset_s = running_sum(min_s * rigid)
        self.clock = np.append(0, np.cumsum(~rigid))
        spent_s = inside(cell_times_s(points_m, relaxed) + 0.1 * (lengths_m == 0), min_s, max_s)
        self._ramps = Ramps(line, points_m) if line.aircraft.max_accel_mps2 else None
        if self._ramps:
            excess_mps, spent_s = ramped_start(self._ramps, spent_s)
        program.unknowns(np.cumsum(spent_s[cells]))
        entry = self.clock[cells]
        leave = self.clock[cells + 1]
        self.members = np.array([entry, leave, 0 * entry, 0 * entry]).T
        program.require(-min_s[cells], (leave, 1), (entry, -1), always=True)
        if not line.can_stop:
            program.require(max_s[cells], (leave, -1), (entry, 1), always=True)
        if self._ramps:
            self._costs = RampedCost(legs.take(cells), lengths_m[cells], self._ramps.cells.accel_mps2)
            self._add_speeds(program, self._ramps.max_mps, excess_mps)
        else:
            self._steady = SteadyCost(legs.take(cells), lengths_m[cells], self._unit_w)

    def _add_speeds(self, program: Program, max_mps: Floats, excess_mps: Floats) -> None:
        self._speeds = speeds = program.unknowns(excess_mps, max_mps > 0)
        program.require(0.0, (speeds, 1), always=True)
        program.require(max_mps, (speeds, -1), always=True)
        self.members[:, 2] = speeds[self._cells]
        self.members[:, 3] = speeds[self._cells + 1]
        entry, leave, first, second = self.members.T
        accel = self._costs.accel_mps2
        for sign in (1, -1):
            program.require(0.0, (leave, accel), (entry, -accel), (first, sign), (second, -sign), always=True)

    def terms(self, point: Floats) -> Terms:
        values = point[self.members.T]
        spent_s = values[1] - values[0]
        if not self._ramps:
            return self._steady.terms(spent_s)
        return self._costs.terms(spent_s, values[2:] + self._costs.legs.low_mps, self._unit_w)

    def profile(self, point: Floats) -> SpeedProfile:
        spent_s = np.maximum(np.diff(point[self.clock] + self.offset_s), self._min_s)
        if self._ramps:
            return self._ramps.profile(spent_s, point[self._speeds])
        spent_s[(self._min_s == 0) & (spent_s < 1e-7)] = 0.0  # a stop that turned out not to be needed
        return stepped(self._line, Timing(self._points_m, spent_s))
