"""What it costs to cross a cell, the way between two points, of length L in a time t.

With instant speed changes the least energy is at the one speed v = L/t. For power P against ground speed:

    E = t P(v)        ∂E/∂t = P - v P'        ∂²E/∂t² = v² P''/t

Under an acceleration limit a, with the speeds u₀ and u₁ at the cell's ends, it is a full-rate ramp to a
steady speed v, held for a time τ, and a full-rate ramp to u₁. The length fixes v, and then:

    ∂E/∂t = P(v) - v P'(v)        ∂E/∂u = sign(u - v) (P(u) - P(v) - (u - v) P'(v)) / a

Costs are divided by `unit_w`, the cruising power, so that they are in seconds of cruising flight.
"""

from typing import NamedTuple

import numpy as np

from companion.model.arrays import Floats, ratio
from companion.schedule.core.legs import Legs
from companion.schedule.solver.interior_point import WIDTH, Terms

_STENCIL = np.array([-1.0, 0.0, 1.0])
_DIFFERENCE_STEP = 1e-4  # in m/s at rest, and as a share of the speed
_INSTANT_S = 1e-30  # stands in for no time in a divisor
_MIN_STEADY_SHARE = 1e-3  # of a cell's time: bounds the curvature as the steady part vanishes
_SHORT_CELL_DAMPING = 30  # tuned
_SHORTEST_CELL_M = 0.01  # in that damping

_SPAN = np.array([-1.0, 1.0, 0.0, 0.0])
# From a term's members (entry time, exit time, entry speed, exit speed) to (time spent, the two speeds).
_TO_CELL = np.array([_SPAN, [0, 0, 1, 0], [0, 0, 0, 1]])
_ENDS = np.diag([0.0, 1.0, 1.0])


def _derivatives(legs: Legs, speed_mps: Floats) -> tuple[Floats, Floats, Floats]:
    """P, P' and P'' by central differences. P'' is never negative."""
    step = _DIFFERENCE_STEP + _DIFFERENCE_STEP * speed_mps
    before, here, after = legs.watts(speed_mps + np.multiply.outer(_STENCIL, step))
    return here, (after - before) / (2 * step), np.maximum(after + before - 2 * here, 0.0) / step**2


class SteadyCost:
    """The cost of cells with instant speed changes, on the convex envelope of each leg's curve."""

    def __init__(self, legs: Legs, lengths_m: Floats, unit_w: float) -> None:
        self._legs = legs
        self._lengths_m = lengths_m
        self._unit_w = unit_w
        self._min_s = np.maximum(lengths_m / legs.high_mps, _INSTANT_S)
        self._mixes = bool((legs.mix_high_mps > legs.mix_low_mps).any())
        low_w, high_w = legs.watts(np.array([legs.mix_low_mps, legs.mix_high_mps]))
        self._mix_w = low_w - legs.mix_low_mps * ratio(high_w - low_w, legs.mix_high_mps - legs.mix_low_mps)

    def slopes(self, spent_s: Floats) -> tuple[Floats, Floats]:
        """∂E/∂t and ∂²E/∂t² of each cell."""
        spent_s = np.maximum(spent_s, self._min_s)
        speed_mps = np.maximum(self._lengths_m / spent_s, self._legs.low_mps)
        watts, slope, bend = _derivatives(self._legs, speed_mps)
        marginal_w = watts - speed_mps * slope
        curvature = speed_mps**2 * bend / spent_s
        if self._mixes:
            mixed = (speed_mps >= self._legs.mix_low_mps) & (speed_mps < self._legs.mix_high_mps)
            marginal_w = np.where(mixed, self._mix_w, marginal_w)
            curvature = np.where(mixed, 0.0, curvature)
        return marginal_w / self._unit_w, curvature / self._unit_w

    def terms(self, spent_s: Floats) -> Terms:
        marginal, curvature = self.slopes(spent_s)
        hessian = np.multiply.outer(curvature, np.outer(_SPAN, _SPAN))
        no_limits = np.zeros((0, len(spent_s), WIDTH))
        return Terms(np.outer(marginal, _SPAN), no_limits[..., 0], no_limits, lambda *_: hessian)


class RampedCost(NamedTuple):
    """The cost of cells under an acceleration limit. `ends_mps` has two rows: entry speeds, exit speeds."""

    legs: Legs
    lengths_m: Floats
    accel_mps2: float

    def time_limits_s(self, ends_mps: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest time that each cell can take, at v² = (u₀² + u₁²)/2 ± a L."""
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
        """The speed between the ramps that covers each cell in its time, and how long that lasts.

        Between the end speeds the distance is linear in it. At δ beyond either, the distance changes by
        δ·spare - δ²/a, where spare is the time that the ramp from one end speed to the other leaves.
        """
        accel = self.accel_mps2
        low = ends_mps.min(axis=0)
        high = ends_mps.max(axis=0)
        spare_s = np.maximum(spent_s - (high - low) / accel, 0.0)
        ramp_m = (high - low) ** 2 / (2 * accel)
        under_m = low * spent_s + ramp_m - self.lengths_m  # too far, even at the lower end speed
        over_m = self.lengths_m - high * spent_s + ramp_m  # not far enough, even at the higher
        excess_m = np.maximum(np.maximum(under_m, over_m), 0.0)
        discriminant = spare_s**2 - 4 * excess_m / accel
        root = ratio(2 * excess_m, spare_s + np.sqrt(np.maximum(discriminant, 0.0)))
        beyond = np.minimum(root, accel * spare_s / 2)
        between = low + np.minimum(ratio(-under_m, spare_s), high - low)
        steady = np.where(under_m > 0, low - beyond, np.where(over_m > 0, high + beyond, between))
        return np.clip(steady, self.legs.low_mps, self.legs.high_mps), np.sqrt(np.abs(discriminant))

    def terms(self, spent_s: Floats, ends_mps: Floats, unit_w: float) -> Terms:
        """With two limits a cell: its fastest crossing is long enough, and its slowest short enough."""
        accel = self.accel_mps2
        steady_mps, steady_s = self.steady_mps(spent_s, ends_mps)
        derivatives = _derivatives(self.legs, np.vstack([steady_mps, ends_mps]))
        watts, slope, bend = (part / unit_w for part in derivatives)  # rows: at v, u₀ and u₁
        away_mps = ends_mps - steady_mps
        by_end_speed = np.sign(away_mps) * (watts[1:] - watts[0] - slope[0] * away_mps) / accel
        gradient = np.vstack([watts[0] - steady_mps * slope[0], by_end_speed]).T

        distance_gradient = np.vstack([steady_mps, np.abs(away_mps) / accel]).T
        held_s = np.maximum(steady_s, _MIN_STEADY_SHARE * spent_s + 1e-12)
        own = _outer(distance_gradient) * (bend[0] / held_s)[:, None, None]
        own[:, [1, 2], [1, 2]] += np.maximum(np.sign(away_mps) * (slope[1:] - slope[0]), 0.0).T / accel
        both = [self._limit(spent_s, ends_mps, side) for side in (-1, 1)]
        limits, gradients, curvatures = zip(*both, strict=True)

        def hessian(dual: Floats, dual_over_slack: Floats, damping: float, barrier: float) -> Floats:
            # A short cell's limits curve sharply, so its speeds are made to take short steps.
            shortness = _SHORT_CELL_DAMPING * barrier / (accel * (self.lengths_m + _SHORTEST_CELL_M))
            total = own + np.multiply.outer(damping + shortness, _ENDS)
            for k in range(2):
                total += dual[k][:, None, None] * curvatures[k]
                total += dual_over_slack[k][:, None, None] * _outer(gradients[k])
            values, vectors = np.linalg.eigh(total)
            vectors = _TO_CELL.T @ vectors
            definite: Floats = (vectors * np.maximum(values, 0.0)[:, None, :]) @ vectors.transpose(0, 2, 1)
            return definite

        return Terms(gradient @ _TO_CELL, np.array(limits), np.array(gradients) @ _TO_CELL, hessian)

    def _limit(self, spent_s: Floats, ends_mps: Floats, side: int) -> tuple[Floats, Floats, Floats]:
        """By how much the fastest (side 1) or slowest (-1) crossing is past the cell's length.

        Also its gradient, and its curvature with the sign turned, in the time and the two end speeds.
        """
        accel = self.accel_mps2
        apex_mps = (ends_mps.sum(axis=0) + side * accel * spent_s) / 2
        bound_mps = self.legs.high_mps if side > 0 else self.legs.low_mps
        pointed = side * (bound_mps - apex_mps) > 0  # the two ramps meet before the speed limit
        apex_mps = np.where(pointed, apex_mps, bound_mps)
        away_mps = apex_mps - ends_mps
        spare_m = side * (apex_mps * spent_s - self.lengths_m) - (away_mps**2).sum(axis=0) / (2 * accel)
        lift = np.array([side * accel, 1.0, 1.0])
        curvature = np.where(pointed[:, None, None], _ENDS - np.outer(lift, lift) / 2, _ENDS) / accel
        moving = self.lengths_m > 0  # a stop has no such limits
        gradient = np.where(moving, np.vstack([side * apex_mps, away_mps / accel]), 0.0)
        return np.where(moving, spare_m, 1.0), gradient.T, curvature


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]
