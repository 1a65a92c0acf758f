"""Motion along a line: the time spent between points, and the speed profile that it becomes."""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from companion.model.arrays import Flags, Floats, ratio, running_sum
from companion.schedule.core.legs import Legs, loiter_airspeed_mps
from companion.schedule.core.line import Line

# Gauss-Legendre quadrature on 0 to 1: exact for a polynomial curve of up to the seventh degree.
_roots, _weights = np.polynomial.legendre.leggauss(4)
_GAUSS_AT = (_roots[:, None] + 1) / 2
_GAUSS_WEIGHT = _weights / 2
_PARTS = (0.0, 0.15, 1.0)
_SAME_SPEED_SHARE = 1e-9
_SHORTEST_MIX_S = 1e-6


class Timing(NamedTuple):
    """Points along the line, and the time from each to the next. A repeated point is a stop."""

    points_m: Floats
    spent_s: Floats


class SpeedProfile(NamedTuple):
    """A speed profile as columns. Acceleration is constant between rows, and no row skips a leg's end."""

    t_s: Floats
    position_m: Floats
    speed_mps: Floats

    def arrival_s(self, position_m: Floats) -> Floats:
        """When the aircraft first is at each position."""
        return self._time_s(position_m, "left")

    def departure_s(self, position_m: Floats) -> Floats:
        """When it last is there."""
        return self._time_s(position_m, "right")

    def position_at(self, t_s: Floats) -> Floats:
        row = np.clip(np.searchsorted(self.t_s, t_s, side="right") - 1, 0, len(self.t_s) - 2)
        span_s = self.t_s[row + 1] - self.t_s[row]
        since_s = t_s - self.t_s[row]
        gain_mps = (self.speed_mps[row + 1] - self.speed_mps[row]) * ratio(since_s, span_s)
        return self.position_m[row] + since_s * (self.speed_mps[row] + gain_mps / 2)

    def _time_s(self, position_m: Floats, side: Literal["left", "right"]) -> Floats:
        if len(self.t_s) == 2 and self.speed_mps[0] == self.speed_mps[1] > 0:
            return np.interp(position_m, self.position_m, self.t_s)
        row = self.position_m.searchsorted(position_m, side)
        before = np.maximum(row - 1, 0)
        after = np.minimum(row, len(self.t_s) - 1)
        from_s = self.t_s[before]
        from_m = self.position_m[before]
        share = ratio(position_m - from_m, self.position_m[after] - from_m)
        v0 = self.speed_mps[before]
        v1 = self.speed_mps[after]
        if (ramped := v0 != v1).any():
            there_mps = np.sqrt(np.maximum(v0 * v0 + share * (v1 * v1 - v0 * v0), 0.0))
            share = np.where(ramped, ratio(share * (v0 + v1), v0 + there_mps), share)
        return from_s + share * (self.t_s[after] - from_s)


def at_speed(line: Line, speed_mps: Floats) -> Timing:
    """Every leg at its own speed, with the line's holds."""
    points_m = line.points_m()
    flying_s = np.diff(points_m) / speed_mps[line.leg_index(points_m[:-1])]
    return Timing(points_m, flying_s + line.held_s(points_m))


def conform(line: Line, timing: Timing) -> Timing:
    """A timing made without regard to the legs, brought within their limits and given the line's holds."""
    lengths_m = np.diff(timing.points_m)
    moving = lengths_m > 0
    stops = (lengths_m == 0) & (timing.spent_s > 0) & line.can_stop
    stops_m = timing.points_m[:-1][stops]
    points_m = line.points_m(timing.points_m.tolist(), stops_m.tolist())
    spent_s = line.held_s(points_m)
    np.add.at(spent_s, np.searchsorted(points_m, stops_m), timing.spent_s[stops])
    if moving.any():
        source = np.searchsorted(timing.points_m[:-1][moving], points_m[:-1], side="right") - 1
        pace = (timing.spent_s[moving] / lengths_m[moving])[source]
        legs = line.legs_from(points_m[:-1])
        slowest = np.inf if line.can_stop else 1 / legs.low_mps
        spent_s += np.diff(points_m) * np.clip(pace, 1 / legs.high_mps, slowest)
    return Timing(points_m, spent_s)


def stepped(line: Line, timing: Timing, *, mix: bool = True) -> SpeedProfile:
    """The profile with instant speed changes. With `mix`, a cell follows the curve's convex envelope."""
    if mix and (line.legs.mix_high_mps > line.legs.mix_low_mps).any():
        timing = _mixed(line, timing)
    used = timing.spent_s.nonzero()[0] if timing.spent_s.any() else np.zeros(1, np.intp)
    from_m = timing.points_m[used]
    spent_s = timing.spent_s[used]
    speed_mps = ratio(timing.points_m[used + 1] - from_m, spent_s)
    fresh = np.ones(len(used), bool)
    fresh[1:] = abs(speed_mps[1:] - speed_mps[:-1]) > _SAME_SPEED_SHARE * speed_mps[1:]
    if len(line.edges_m) > 2:
        fresh[1:] |= np.diff(line.leg_index(from_m)) > 0
    first = fresh.nonzero()[0]
    at_m = np.concatenate([from_m[first], timing.points_m[-1:]])
    spent_s = np.add.reduceat(spent_s, first)
    clock_s = line.start_s + running_sum(spent_s)
    legs = line.legs_from(at_m[:-1])
    lengths_m = at_m[1:] - at_m[:-1]
    # Rounding can take a very short step's speed far out of its limits.
    speed_mps = ratio(lengths_m, spent_s).clip(np.where(lengths_m > 0, legs.low_mps, 0.0), legs.high_mps)
    return SpeedProfile(clock_s.repeat(2)[1:-1], at_m.repeat(2)[1:-1], speed_mps.repeat(2))


def steady(line: Line, speed_mps: Floats) -> SpeedProfile:
    """The profile for every leg at its own speed."""
    if len(line.edges_m) > 2 or line.holds_s:
        return stepped(line, at_speed(line, speed_mps), mix=False)
    t_s = line.start_s + (line.edges_m - line.start_m) / speed_mps
    return SpeedProfile(t_s, line.edges_m, speed_mps.repeat(2))


def _mixed(line: Line, timing: Timing) -> Timing:
    """A cell whose mean speed lies where the curve is not convex is split in two: slow, then fast."""
    legs = line.legs_from(timing.points_m[:-1])
    lengths_m = np.diff(timing.points_m)
    spent_s = timing.spent_s
    width_mps = np.broadcast_to(legs.mix_high_mps - legs.mix_low_mps, spent_s.shape)
    slow_s = ratio(legs.mix_high_mps * spent_s - lengths_m, width_mps)
    split = np.flatnonzero((slow_s > _SHORTEST_MIX_S) & (slow_s < spent_s - _SHORTEST_MIX_S))
    middle_m = (timing.points_m[:-1] + slow_s * legs.mix_low_mps)[split]
    rest_s = spent_s.copy()
    rest_s[split] -= slow_s[split]
    return Timing(np.insert(timing.points_m, split + 1, middle_m), np.insert(rest_s, split, slow_s[split]))


def ramp_watts(legs: Legs, from_mps: Floats, to_mps: Floats) -> Floats:
    """Mean power at constant acceleration."""
    if not legs.has_wind:
        return _mean_watts(legs, from_mps, to_mps)
    # Airspeed has a kink, or nearly, where the ground speed passes the tailwind. So each side of that
    # is summed apart, in parts that shrink towards it.
    calmest_mps = np.clip(legs.tail_mps, np.minimum(from_mps, to_mps), np.maximum(from_mps, to_mps))
    first_share = ratio(abs(calmest_mps - from_mps), abs(to_mps - from_mps))
    watts = np.zeros(len(from_mps))
    for end_mps, share in ((from_mps, first_share), (to_mps, 1 - first_share)):
        span_mps = end_mps - calmest_mps
        for near, far in pairwise(_PARTS):
            part_w = _mean_watts(legs, calmest_mps + near * span_mps, calmest_mps + far * span_mps)
            watts += share * (far - near) * part_w
    return watts


def _mean_watts(legs: Legs, from_mps: Floats, to_mps: Floats) -> Floats:
    return _GAUSS_WEIGHT @ legs.watts(from_mps + (to_mps - from_mps) * _GAUSS_AT)


def loitering(line: Line, profile: SpeedProfile) -> Flags:
    """Which steps of the profile are flown in circles."""
    if line.can_stop:
        return np.zeros(len(profile.t_s) - 1, bool)
    circling: Flags = (
        (profile.speed_mps[:-1] == 0) & (profile.speed_mps[1:] == 0) & (np.diff(profile.t_s) > 0)
    )
    return circling


def energy_j(line: Line, profile: SpeedProfile) -> float:
    """The integral of power over the flight. Circles are flown at the speed of least power."""
    spent_s = profile.t_s[1:] - profile.t_s[:-1]
    circling = loitering(line, profile)
    steps = ((spent_s > 0) & ~circling).nonzero()[0]
    legs = line.legs_from(profile.position_m[steps])
    from_mps = profile.speed_mps[steps]
    to_mps = profile.speed_mps[steps + 1]
    watts = legs.watts(from_mps) if (from_mps == to_mps).all() else ramp_watts(legs, from_mps, to_mps)
    total_j = float((spent_s[steps] * watts).sum())
    if circling.any():
        loiter_w = line.aircraft.power.watts(loiter_airspeed_mps(line.aircraft))
        total_j += float(spent_s[circling].sum()) * loiter_w
    return total_j
