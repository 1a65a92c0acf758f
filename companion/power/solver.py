"""Robust regression of power on airspeed, with each flight's wind and level as further unknowns.

For a leg of ground velocity g in flight f:

    power = curve(|g - wind_f|) + level_f · reference + error

A flight's level is what a tired battery, the day's air or a payload adds to all of its legs, so a wind is
found only from differences within a flight. Winds and levels have normal priors about zero, and errors have
Huber's loss.

Every curve is linear in its parameters, some of which may not be negative, so a solution is exact: the best
of the few ways to hold those at zero. One call solves hundreds of resamples at once. That, with each flight's
unknowns eliminated in turn, is why no general solver is used.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from companion.model.power import Floats
from companion.power.logs.track import Integers
from companion.power.shapes import Shape

HUBER = 1.345
LEAST_SCATTER = 0.005  # of the power: legs that agree better than this are never outliers
_WIND_PRIOR_MPS = 4.0  # keeps a wind that the data says little about near calm
LEVEL_PRIOR = 0.04  # the Matrice 100's flights with one payload differ by 3 %
_FIRST_SCATTER = 0.02  # of the power, until there are residuals to tell
_MAX_STEPS = 60
_SIGMA_PER_MEDIAN = 1.4826  # a normal distribution's standard deviation over its median size


@dataclass(frozen=True)
class Flight:
    """Which legs share a wind and a level."""

    legs: Integers
    wind_axes: Floats  # 2 by 0, 1 or 2: the directions in which its legs can show a wind
    level_prior: float = 0.0  # the standard deviation of its level; 0 holds that at zero


@dataclass(frozen=True)
class Problem:
    """The legs, one row each."""

    velocity_mps: Floats  # north and east
    power_w: Floats
    weights: Floats
    flights: Sequence[Flight]
    reference_w: Floats | None = None  # what a level of 1 adds; by default the mean power

    @cached_property
    def flight_of(self) -> Integers:
        owners = np.zeros(len(self.power_w), np.int64)
        for index, flight in enumerate(self.flights):
            owners[flight.legs] = index
        return owners

    @cached_property
    def by_level_w(self) -> Floats:
        """How each leg's power changes with its flight's level."""
        reference_w = self.power_w.mean() if self.reference_w is None else self.reference_w
        return np.where(self.level_priors[self.flight_of] > 0, reference_w, 0.0)

    @cached_property
    def level_priors(self) -> Floats:
        return np.array([flight.level_prior for flight in self.flights])

    def level_stiffness(self, scatter_w: float) -> Floats:
        """The weight of each flight's squared level, beside squared residuals of this scatter."""
        scatter_w = max(scatter_w, LEAST_SCATTER * self.power_w.mean())
        return (scatter_w / np.where(self.level_priors > 0, self.level_priors, 1.0)) ** 2

    def air_mps(self, winds_mps: Floats) -> Floats:
        air_mps: Floats = self.velocity_mps - winds_mps[self.flight_of]
        return air_mps

    def misfit_w(self, solution: "Solution") -> float:
        return float(self.weights @ np.abs(solution.residuals_w))

    def calm(self) -> "Problem":
        return replace(self, flights=[replace(flight, wind_axes=np.zeros((2, 0))) for flight in self.flights])


@dataclass(frozen=True)
class Solution:
    """A curve with the winds and levels that go with it."""

    shape: Shape
    parameters: Floats
    winds_mps: Floats  # where the air moves to, north and east, for each flight
    levels: Floats  # for each flight, as a share of the power
    airspeed_mps: Floats
    residuals_w: Floats  # what the curve and the levels leave
    weights: Floats  # with outliers played down
    scatter_w: float


def solve(problem: Problem, shape: Shape, start: Solution | None = None) -> Solution:
    """Gauss-Newton steps for the winds, inside reweighting for Huber's loss."""
    winds_mps = np.zeros((len(problem.flights), 2)) if start is None else start.winds_mps
    solution = _at_winds(problem, shape, winds_mps, None)
    windy = any(flight.wind_axes.size for flight in problem.flights)
    for _ in range(_MAX_STEPS):
        before = solution
        if windy:
            step_mps = _linearised(problem, before, before.weights[None], before.residuals_w, before.levels)[
                1
            ][0]
            trials = (
                _at_winds(problem, shape, before.winds_mps + share * step_mps, before)
                for share in (1, 0.5, 0.2, 0.05, 0)
            )
            cost = squared_error(problem, before, before)
            solution = next(
                (trial for trial in trials if squared_error(problem, trial, before) <= cost), before
            )
        else:
            solution = _at_winds(problem, shape, winds_mps, before)
        if np.abs(solution.residuals_w - before.residuals_w).max() < 1e-5 * problem.power_w.mean():
            break
    return solution


def squared_error(problem: Problem, trial: Solution, reference: Solution) -> float:
    """The objective, priors included, under the weights and the scatter of `reference`."""
    winds = (reference.scatter_w / _WIND_PRIOR_MPS) ** 2 * (trial.winds_mps**2).sum()
    levels = problem.level_stiffness(reference.scatter_w) @ trial.levels**2
    return float(reference.weights @ trial.residuals_w**2 + winds + levels)


def other_starts(problem: Problem, found: Solution) -> list[Solution]:
    """From calm, a few legs can lead to a false wind. These are the likeliest others, one for all flights."""
    trials = []
    for speed_mps, angle in itertools.product((2, 4, 7), np.radians(range(0, 360, 30))):
        wind_mps = speed_mps * np.array([math.cos(angle), math.sin(angle)])
        winds_mps = np.array([flight.wind_axes @ (wind_mps @ flight.wind_axes) for flight in problem.flights])
        trials.append(_at_winds(problem, found.shape, winds_mps, None))
    likeliest = sorted(trials, key=problem.misfit_w)[:3]
    return [trial for trial in likeliest if np.abs(trial.winds_mps - found.winds_mps).max() > 2]


def reshaped(problem: Problem, solution: Solution, shape: Shape) -> Solution:
    """Another shape through the same airspeeds."""
    return _at_winds(problem, shape, solution.winds_mps, solution)


def resample(
    problem: Problem, solution: Solution, counts: Floats, inflation: float, whole_flights: bool
) -> Floats:
    """Parameters with the legs weighted by each row of `counts`, to first order in the wind.

    With `whole_flights` all legs of a flight have one count, which weights its priors too.
    """
    # Fixed weights understate the variance of Huber's estimator by about the share of inliers.
    inliers = float(np.mean(solution.weights >= problem.weights))
    # A leg pulls the fit towards itself; this is its residual as if it had been left out.
    left_out_w = solution.residuals_w / (1 - np.minimum(_leverage(problem, solution), 0.8))
    residuals_w = left_out_w * inflation / math.sqrt(max(inliers, 0.5))
    if not whole_flights:
        return _linearised(problem, solution, counts * solution.weights, residuals_w, solution.levels)[0]
    flight_counts = counts[:, [flight.legs[0] for flight in problem.flights]]
    return _linearised(
        problem, solution, counts * solution.weights, residuals_w, inflation * solution.levels, flight_counts
    )[0]


def _leverage(problem: Problem, at: Solution) -> Floats:
    root = np.sqrt(at.weights)[:, None]
    basis = at.shape.basis(at.airspeed_mps) * root
    by_wind = _by_wind(problem, at) * root
    leverage = np.zeros(len(basis))
    for flight in problem.flights:
        span = np.linalg.qr(by_wind[flight.legs] @ flight.wind_axes)[0]
        leverage[flight.legs] = (span**2).sum(axis=1)
        basis[flight.legs] -= span @ (span.T @ basis[flight.legs])
        if flight.level_prior:
            leverage[flight.legs] += 1 / len(flight.legs)
    total: Floats = leverage + (np.linalg.qr(basis)[0] ** 2).sum(axis=1)
    return total


def _by_wind(problem: Problem, at: Solution) -> Floats:
    """How each leg's power changes with the wind."""
    speed_mps = at.airspeed_mps
    slope = (at.shape.basis(speed_mps + 1e-4) - at.shape.basis(speed_mps)) @ at.parameters / 1e-4
    return -problem.air_mps(at.winds_mps) * (slope / np.maximum(speed_mps, 1e-6))[:, None]


def _at_winds(problem: Problem, shape: Shape, winds_mps: Floats, earlier: Solution | None) -> Solution:
    """The curve and the levels for these winds, under the weights and the scatter of an earlier solution."""
    mean_w = problem.power_w.mean()
    weights = earlier.weights if earlier else problem.weights
    stiffness = problem.level_stiffness(earlier.scatter_w if earlier else _FIRST_SCATTER * mean_w)
    airspeed_mps = np.linalg.norm(problem.air_mps(winds_mps), axis=1)
    basis = shape.basis(airspeed_mps)
    known = np.column_stack([basis, problem.power_w])
    # Each level is eliminated from the normal equations by its Schur complement.
    cross = np.zeros((len(problem.flights), known.shape[1]))
    np.add.at(cross, problem.flight_of, known * (weights * problem.by_level_w)[:, None])
    eliminated = (
        cross / (np.bincount(problem.flight_of, weights * problem.by_level_w**2) + stiffness)[:, None]
    )
    normal = (known.T * weights) @ known - cross.T @ eliminated
    parameters = _bounded(normal[None, :-1, :-1], normal[None, :-1, -1], shape.bounded)[0]
    levels = eliminated[:, -1] - eliminated[:, :-1] @ parameters
    residuals_w = problem.power_w - basis @ parameters - levels[problem.flight_of] * problem.by_level_w
    sizes_w = np.abs(residuals_w) * np.sqrt(problem.weights)
    scatter_w = _SIGMA_PER_MEDIAN * float(np.median(sizes_w)) + 1e-5 * mean_w
    limit_w = HUBER * max(scatter_w, LEAST_SCATTER * mean_w)
    robust = problem.weights * (limit_w / np.maximum(sizes_w, limit_w))
    return Solution(shape, parameters, winds_mps, levels, airspeed_mps, residuals_w, robust, scatter_w)


def _linearised(
    problem: Problem,
    at: Solution,
    weights: Floats,
    residuals_w: Floats,
    levels: Floats,
    flight_counts: Floats | None = None,
) -> tuple[Floats, Floats]:
    """For each row of weights, parameters and wind steps. Each flight's unknowns are eliminated in turn."""
    basis = at.shape.basis(at.airspeed_mps)
    by_wind = _by_wind(problem, at)
    count = len(at.parameters)
    power_w = basis @ at.parameters + levels[problem.flight_of] * problem.by_level_w + residuals_w
    known = np.column_stack([basis, power_w])
    normal = _moments(weights, known, known)
    wind_stiffness = (at.scatter_w / _WIND_PRIOR_MPS) ** 2
    level_stiffness = problem.level_stiffness(at.scatter_w)
    eliminated = []
    for index, flight in enumerate(problem.flights):
        own = weights[:, flight.legs]
        axes = flight.wind_axes.shape[1]
        columns = np.column_stack([by_wind[flight.legs] @ flight.wind_axes, problem.by_level_w[flight.legs]])
        counts = np.ones(len(weights)) if flight_counts is None else flight_counts[:, index]
        stiffness = np.outer(counts, [*[wind_stiffness] * axes, level_stiffness[index]])
        cross = _moments(own, columns, known[flight.legs])
        cross[:, :axes, -1] -= stiffness[:, :axes] * (at.winds_mps[index] @ flight.wind_axes)
        square = _moments(own, columns, columns) + stiffness[:, None] * np.eye(axes + 1)
        eliminated.append(np.linalg.solve(square, cross))
        normal -= cross.transpose(0, 2, 1) @ eliminated[index]
    parameters = _bounded(normal[:, :count, :count], normal[:, :count, count], at.shape.bounded)
    steps_mps = np.zeros((len(weights), len(problem.flights), 2))
    for index, solved in enumerate(eliminated):
        along = solved[:, :-1, count] - (solved[:, :-1, :count] @ parameters[:, :, None])[:, :, 0]
        steps_mps[:, index] = along @ problem.flights[index].wind_axes.T
    return parameters, steps_mps


def _moments(weights: Floats, left: Floats, right: Floats) -> Floats:
    products = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
    return (weights @ products).reshape(len(weights), left.shape[1], right.shape[1])


def _bounded(normal: Floats, moment: Floats, bounded: Sequence[int]) -> Floats:
    """Least squares from a stack of normal equations, with the `bounded` parameters at zero or above."""
    best = np.zeros(moment.shape)
    least = np.zeros(len(moment))
    for size in range(len(bounded) + 1):
        for held in itertools.combinations(bounded, size):
            free = [index for index in range(moment.shape[1]) if index not in held]
            if not free:
                continue
            square = normal[:, free][:, :, free]
            trial = np.zeros(moment.shape)
            ridge = (1e-13 * square + 1e-30) * np.eye(len(free))
            trial[:, free] = np.linalg.solve(square + ridge, moment[:, free, None])[:, :, 0]
            cost = -(trial * moment).sum(axis=1)
            better = (trial[:, list(bounded)] >= 0).all(axis=1) & (cost < least)
            best[better] = trial[better]
            least[better] = cost[better]
    return best
