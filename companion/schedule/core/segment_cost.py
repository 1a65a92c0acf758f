"""What it costs to cross a cell, the way between two points, in a given time.

With instant speed changes the least energy is at one speed. Under an acceleration limit it is a full-rate
ramp to a steady speed, and a full-rate ramp to the speed at the far end.
"""

from typing import NamedTuple

import numpy as np

from companion.model.arrays import Floats, ratio
from companion.schedule.core.legs import Legs
from companion.schedule.solver.interior_point import WIDTH, Terms

_STENCIL = np.array([-1.0, 0.0, 1.0])
_SPAN = np.array([-1.0, 1.0, 0.0, 0.0])
# From a term's members (entry time, exit time, entry speed, exit speed) to (time spent, the two speeds).
_TO_CELL = np.array([_SPAN, [0, 0, 1, 0], [0, 0, 0, 1]])
_ENDS = np.diag([0.0, 1.0, 1.0])


def _derivatives(legs: Legs, speed_mps: Floats) -> tuple[Floats, Floats, Floats]:
    step = 1e-4 + 1e-4 * speed_mps
    before, here, after = legs.watts(speed_mps + np.multiply.outer(_STENCIL, step))
    return here, (after - before) / (2 * step), np.maximum(after + before - 2 * here, 0.0) / step**2


class SteadyCost:
    """Cells with instant speed changes, on the convex envelope of each leg's curve."""

    def __init__(self, legs: Legs, lengths_m: Floats, unit_w: float) -> None:
        self._legs = legs
        self._lengths_m = lengths_m
        self._unit_w = unit_w
        self._mixes = bool((legs.mix_high_mps > legs.mix_low_mps).any())
        low_w, high_w = legs.watts(np.array([legs.mix_low_mps, legs.mix_high_mps]))
        self._mix_w = low_w - legs.mix_low_mps * ratio(high_w - low_w, legs.mix_high_mps - legs.mix_low_mps)

    def terms(self, spent_s: Floats) -> Terms:
        spent_s = np.maximum(spent_s, np.maximum(self._lengths_m / self._legs.high_mps, 1e-30))
        speed_mps = np.maximum(self._lengths_m / spent_s, self._legs.low_mps)
        watts, slope, bend = _derivatives(self._legs, speed_mps)
        cost_w = watts - speed_mps * slope
        curvature = speed_mps**2 * bend / spent_s
        if self._mixes:
            mixed = (speed_mps >= self._legs.mix_low_mps) & (speed_mps < self._legs.mix_high_mps)
            cost_w = np.where(mixed, self._mix_w, cost_w)
            curvature = np.where(mixed, 0.0, curvature)
        hessian = np.multiply.outer(curvature / self._unit_w, np.outer(_SPAN, _SPAN))
        none = np.zeros((0, len(spent_s), WIDTH))
        return Terms(np.outer(cost_w / self._unit_w, _SPAN), none[..., 0], none, lambda *_: hessian)


class RampedCost(NamedTuple):
    """Cells under an acceleration limit. `ends_mps` is the entry speeds above the exit speeds."""

    legs: Legs
    lengths_m: Floats
    accel_mps2: float

    def time_limits_s(self, ends_mps: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest time that each cell can take."""
        middle = (ends_mps**2).mean(axis=0)
        swing = self.accel_mps2 * self.lengths_m
        peak_mps = np.minimum(np.sqrt(middle + swing), self.legs.high_mps)
        valley_mps = np.maximum(np.sqrt(np.maximum(middle - swing, 0.0)), self.legs.low_mps)
        max_s = np.where(valley_mps > 0, self._time_s(ends_mps, valley_mps), np.inf)
        return self._time_s(ends_mps, peak_mps), max_s

    def _time_s(self, ends_mps: Floats, steady_mps: Floats) -> Floats:
        ramps_s = np.abs(ends_mps - steady_mps) / self.accel_mps2
        steady_m = self.lengths_m - (ramps_s * (ends_mps + steady_mps) / 2).sum(axis=0)
        total_s: Floats = ramps_s.sum(axis=0) + ratio(np.maximum(steady_m, 0.0), steady_mps)
        return total_s

    def steady_mps(self, spent_s: Floats, ends_mps: Floats) -> tuple[Floats, Floats]:
        """The speed between the ramps that covers each cell in its time, and how long that lasts."""
        accel = self.accel_mps2
        low = ends_mps.min(axis=0)
        high = ends_mps.max(axis=0)
        spare_s = np.maximum(spent_s - (high - low) / accel, 0.0)
        ramp_m = (high - low) ** 2 / (2 * accel)
        under_m = low * spent_s + ramp_m - self.lengths_m
        over_m = self.lengths_m - high * spent_s + ramp_m
        excess_m = np.maximum(np.maximum(under_m, over_m), 0.0)
        square_s2 = spare_s**2 - 4 * excess_m / accel
        beyond = np.minimum(
            ratio(2 * excess_m, spare_s + np.sqrt(np.maximum(square_s2, 0.0))), accel * spare_s / 2
        )
        between = low + np.minimum(ratio(-under_m, spare_s), high - low)
        steady = np.where(under_m > 0, low - beyond, np.where(over_m > 0, high + beyond, between))
        return np.clip(steady, self.legs.low_mps, self.legs.high_mps), np.sqrt(np.abs(square_s2))

    def terms(self, spent_s: Floats, ends_mps: Floats, unit_w: float) -> Terms:
        accel = self.accel_mps2
        steady_mps, steady_s = self.steady_mps(spent_s, ends_mps)
        watts, slope, bend = (
            part / unit_w for part in _derivatives(self.legs, np.vstack([steady_mps, ends_mps]))
        )
        away_mps = ends_mps - steady_mps
        ramp_cost = np.sign(away_mps) * (watts[1:] - watts[0] - slope[0] * away_mps) / accel
        gradient = np.vstack([watts[0] - steady_mps * slope[0], ramp_cost]).T
        reach = np.vstack([steady_mps, np.abs(away_mps) / accel]).T
        own = _outer(reach) * (bend[0] / np.maximum(steady_s, 1e-3 * spent_s + 1e-12))[:, None, None]
        own[:, [1, 2], [1, 2]] += np.maximum(np.sign(away_mps) * (slope[1:] - slope[0]), 0.0).T / accel
        limits, gradients, curvatures = zip(
            *(self._limit(spent_s, ends_mps, side) for side in (-1, 1)), strict=True
        )

        def hessian(prices: Floats, stiffness: Floats, damping: float, barrier: float) -> Floats:
            # A short cell's limits curve sharply, so its speeds are made to take short steps.
            total = own + np.multiply.outer(damping + 30 * barrier / (accel * (self.lengths_m + 0.01)), _ENDS)
            for k in range(2):
                total += prices[k][:, None, None] * curvatures[k]
                total += stiffness[k][:, None, None] * _outer(gradients[k])
            values, vectors = np.linalg.eigh(total)
            vectors = _TO_CELL.T @ vectors
            definite: Floats = (vectors * np.maximum(values, 0.0)[:, None, :]) @ vectors.transpose(0, 2, 1)
            return definite

        return Terms(gradient @ _TO_CELL, np.array(limits), np.array(gradients) @ _TO_CELL, hessian)

    def _limit(self, spent_s: Floats, ends_mps: Floats, side: int) -> tuple[Floats, Floats, Floats]:
        """By how much the fastest (side 1) or slowest (-1) crossing is past the cell's length."""
        accel = self.accel_mps2
        apex_mps = (ends_mps.sum(axis=0) + side * accel * spent_s) / 2
        bound_mps = self.legs.high_mps if side > 0 else self.legs.low_mps
        pointed = side * (bound_mps - apex_mps) > 0
        apex_mps = np.where(pointed, apex_mps, bound_mps)
        away_mps = apex_mps - ends_mps
        spare_m = side * (apex_mps * spent_s - self.lengths_m) - (away_mps**2).sum(axis=0) / (2 * accel)
        lift = np.array([side * accel, 1.0, 1.0])
        curvature = (_ENDS - np.multiply.outer(pointed, np.outer(lift, lift) / 2)) / accel
        moving = self.lengths_m > 0  # a stop has no such limits
        gradient = np.vstack([side * apex_mps, away_mps / accel]) * moving
        return np.where(moving, spare_m, 1.0), gradient.T, curvature


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]
