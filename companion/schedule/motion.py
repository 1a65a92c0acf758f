"""Motion along a line: the time spent between points, and the speed profile that it becomes."""

from typing import NamedTuple

import numpy as np

from companion.model.power import Floats
from companion.schedule.legs import Ints, Legs, loiter_airspeed_mps
from companion.schedule.line import Line

_roots, _weights = np.polynomial.legendre.leggauss(4)
_GAUSS_AT, _GAUSS_WEIGHT = (_roots[:, None] + 1) / 2, _weights / 2


class Timing(NamedTuple):
    """Points along the line, and the time from each to the next. A repeated point is a stop."""

    points_m: Floats
    spent_s: Floats

    def clock_s(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.spent_s)])


class Motion(NamedTuple):
    """A speed profile as columns. Acceleration is constant between rows, and no row skips a leg's end."""

    t_s: Floats
    position_m: Floats
    speed_mps: Floats

    def arrival_s(self, position_m: Floats) -> Floats:
        row = np.searchsorted(self.position_m, position_m, side="left")
        return self._time_s(position_m, row - 1, row)

    def departure_s(self, position_m: Floats) -> Floats:
        row = np.searchsorted(self.position_m, position_m, side="right")
        return self._time_s(position_m, row - 1, row)

    def position_at(self, t_s: Floats) -> Floats:
        row = np.clip(np.searchsorted(self.t_s, t_s, side="right") - 1, 0, len(self.t_s) - 2)
        span_s, since_s = self.t_s[row + 1] - self.t_s[row], t_s - self.t_s[row]
        gain_mps = (self.speed_mps[row + 1] - self.speed_mps[row]) * ratio(since_s, span_s)
        return self.position_m[row] + since_s * (self.speed_mps[row] + gain_mps / 2)

    def _time_s(self, position_m: Floats, before: np.ndarray, after: np.ndarray) -> Floats:
        before, after = np.maximum(before, 0), np.minimum(after, len(self.t_s) - 1)
        share = ratio(position_m - self.position_m[before], self.position_m[after] - self.position_m[before])
        v0, v1 = self.speed_mps[before], self.speed_mps[after]
        there_mps = np.sqrt(np.maximum(v0 * v0 + share * (v1 * v1 - v0 * v0), 0.0))
        share = np.where(v0 == v1, share, ratio(share * (v0 + v1), v0 + there_mps))
        at_s: Floats = self.t_s[before] + share * (self.t_s[after] - self.t_s[before])
        return at_s


def ratio(above: Floats, below: Floats) -> Floats:
    """The quotient, or 0 where the divisor is not positive."""
    quotient: Floats = np.divide(above, below, out=np.zeros(below.shape), where=below > 0)
    return quotient


def sums(group: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of each group's values, for at least `count` groups."""
    return np.bincount(group, values, count).astype(float, copy=False)


def at_speed(line: Line, speed_mps: Floats) -> Timing:
    """Every leg at its own speed, with the line's holds."""
    points_m = line.points_m()
    return Timing(
        points_m, np.diff(points_m) / speed_mps[line.leg_index(points_m[:-1])] + line.held_s(points_m)
    )


def conform(line: Line, timing: Timing) -> Timing:
    """A timing made without regard to the legs, brought within their limits and given the line's holds."""
    lengths_m = np.diff(timing.points_m)
    moving, stops = lengths_m > 0, (lengths_m == 0) & (timing.spent_s > 0) & line.can_stop
    stops_m = timing.points_m[:-1][stops]
    points_m = line.points_m(timing.points_m.tolist(), stops_m.tolist())
    spent_s = line.held_s(points_m)
    np.add.at(spent_s, np.searchsorted(points_m, stops_m), timing.spent_s[stops])
    if moving.any():
        source = np.searchsorted(timing.points_m[:-1][moving], points_m[:-1], side="right") - 1
        pace, legs = (timing.spent_s[moving] / lengths_m[moving])[source], line.legs_from(points_m[:-1])
        slowest = np.inf if line.can_stop else 1 / legs.low_mps
        spent_s += np.diff(points_m) * np.clip(pace, 1 / legs.high_mps, slowest)
    return Timing(points_m, spent_s)


def stepped(line: Line, timing: Timing, *, mix: bool = True) -> Motion:
    """The profile with instant speed changes. With `mix`, a cell follows the curve's convex envelope."""
    if mix and (line.legs.mix_high_mps > line.legs.mix_low_mps).any():
        timing = _mixed(line, timing)
    used = np.flatnonzero(timing.spent_s > 0) if timing.spent_s.any() else np.zeros(1, np.intp)
    from_m, spent_s = timing.points_m[used], timing.spent_s[used]
    speed_mps = ratio(timing.points_m[used + 1] - from_m, spent_s)
    fresh = np.abs(np.diff(speed_mps, prepend=-1.0)) > 1e-9 * speed_mps
    if len(line.edges_m) > 2:
        fresh |= np.diff(line.leg_index(from_m), prepend=-1) > 0
    first = np.flatnonzero(fresh)
    at_m, spent_s = np.append(from_m[first], timing.points_m[-1]), np.add.reduceat(spent_s, first)
    clock_s = line.start_s + Timing(at_m, spent_s).clock_s()
    legs = line.legs_from(at_m[:-1])
    lengths_m = np.diff(at_m)  # rounding can take a very short step's speed far out of its limits
    speed_mps = np.clip(ratio(lengths_m, spent_s), legs.low_mps * (lengths_m > 0), legs.high_mps)
    return Motion(np.repeat(clock_s, 2)[1:-1], np.repeat(at_m, 2)[1:-1], np.repeat(speed_mps, 2))


def _mixed(line: Line, timing: Timing) -> Timing:
    legs = line.legs_from(timing.points_m[:-1])
    lengths_m, spent_s = np.diff(timing.points_m), timing.spent_s
    width_mps = np.broadcast_to(legs.mix_high_mps - legs.mix_low_mps, spent_s.shape)
    slow_s = ratio(legs.mix_high_mps * spent_s - lengths_m, width_mps)
    split = np.flatnonzero((slow_s > 1e-6) & (slow_s < spent_s - 1e-6))
    middle_m = (timing.points_m[:-1] + slow_s * legs.mix_low_mps)[split]
    rest_s = spent_s.copy()
    rest_s[split] -= slow_s[split]
    return Timing(np.insert(timing.points_m, split + 1, middle_m), np.insert(rest_s, split, slow_s[split]))


def ramp_watts(legs: Legs, from_mps: Floats, to_mps: Floats) -> Floats:
    """Mean power at constant acceleration."""
    return _GAUSS_WEIGHT @ legs.watts(from_mps + (to_mps - from_mps) * _GAUSS_AT)


def loitering(line: Line, motion: Motion) -> np.ndarray:
    """Which steps of the profile are flown in circles."""
    at_rest = (motion.speed_mps[:-1] == 0) & (motion.speed_mps[1:] == 0) & (np.diff(motion.t_s) > 0)
    circling: np.ndarray = at_rest & (not line.can_stop)
    return circling


def energy_j(line: Line, motion: Motion) -> float:
    spent_s, circling = np.diff(motion.t_s), loitering(line, motion)
    steps = np.flatnonzero((spent_s > 0) & ~circling)
    legs = line.legs_from(motion.position_m[steps])
    from_mps, to_mps = motion.speed_mps[steps], motion.speed_mps[steps + 1]
    watts = legs.watts(from_mps) if (from_mps == to_mps).all() else ramp_watts(legs, from_mps, to_mps)
    total_j = float((spent_s[steps] * watts).sum())
    if circling.any():
        total_j += float(spent_s[circling].sum()) * line.aircraft.power.watts(
            loiter_airspeed_mps(line.aircraft)
        )
    return total_j
