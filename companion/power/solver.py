"""Robust regression of power on airspeed, with each flight's wind as further unknowns.

Every model is linear in its parameters, some of which may not be negative, so a solution is exact: the best
of the few ways to hold those at zero. One call solves hundreds of resamples at once.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from companion.model.power import Floats
from companion.power.logs.track import Integers
from companion.power.shapes import Shape

HUBER = 1.345
LEAST_SCATTER = 0.005  # of the power: legs that agree better than this are never outliers
_WIND_PRIOR_MPS = 4.0  # keeps a wind that the data says little about near calm


@dataclass(frozen=True)
class Flight:
    legs: Integers
    wind_axes: Floats  # 2 by 0, 1 or 2: the directions in which its legs can show a wind


@dataclass(frozen=True)
class Problem:
    velocity_mps: Floats  # north and east, for each leg
    power_w: Floats
    weights: Floats
    flights: Sequence[Flight]

    def air_mps(self, winds_mps: Floats) -> Floats:
        air_mps = self.velocity_mps.copy()
        for flight, wind_mps in zip(self.flights, winds_mps, strict=True):
            air_mps[flight.legs] -= wind_mps
        return air_mps

    def misfit_w(self, solution: "Solution") -> float:
        return float(self.weights @ np.abs(solution.residuals_w))

    def calm(self) -> "Problem":
        return replace(self, flights=[Flight(flight.legs, np.zeros((2, 0))) for flight in self.flights])


@dataclass(frozen=True)
class Solution:
    shape: Shape
    parameters: Floats
    winds_mps: Floats  # where the air moves to, north and east, for each flight
    airspeed_mps: Floats
    residuals_w: Floats
    weights: Floats  # with outliers played down
    scatter_w: float


def solve(problem: Problem, shape: Shape, start: Solution | None = None) -> Solution:
    """Gauss-Newton steps for the winds, inside reweighting for Huber's loss."""
    winds_mps = np.zeros((len(problem.flights), 2)) if start is None else start.winds_mps
    solution = _at_winds(problem, shape, winds_mps, problem.weights)
    for _ in range(60):
        step_mps = _linearised(problem, solution, solution.weights[None], solution.residuals_w)[1][0]
        trials = (
            _at_winds(problem, shape, solution.winds_mps + share * step_mps, solution.weights)
            for share in (1, 0.5, 0.2, 0.05, 0)
        )
        cost = _cost(solution, solution)
        before, solution = solution, next((t for t in trials if _cost(t, solution) <= cost), solution)
        if np.abs(solution.residuals_w - before.residuals_w).max() < 1e-5 * problem.power_w.mean():
            break
    return solution


def other_starts(problem: Problem, found: Solution) -> list[Solution]:
    """From calm, a few legs can lead to a false wind. These are the likeliest others, one for all flights."""
    trials = []
    for speed_mps, angle in itertools.product((2, 4, 7), np.radians(range(0, 360, 30))):
        wind_mps = speed_mps * np.array([math.cos(angle), math.sin(angle)])
        winds_mps = np.array([flight.wind_axes @ (wind_mps @ flight.wind_axes) for flight in problem.flights])
        trials.append(_at_winds(problem, found.shape, winds_mps, problem.weights))
    likeliest = sorted(trials, key=problem.misfit_w)[:3]
    return [trial for trial in likeliest if np.abs(trial.winds_mps - found.winds_mps).max() > 2]


def reshaped(problem: Problem, solution: Solution, shape: Shape) -> Solution:
    """Another shape through the same airspeeds."""
    return _at_winds(problem, shape, solution.winds_mps, solution.weights)


def resample(problem: Problem, solution: Solution, counts: Floats, inflation: float) -> Floats:
    """Parameters with the legs weighted by each row of `counts`, to first order in the wind."""
    # Fixed weights understate the variance of Huber's estimator by about the share of inliers.
    inliers = float(np.mean(solution.weights >= problem.weights))
    # A leg pulls the fit towards itself; this is its residual as if it had been left out.
    left_out_w = solution.residuals_w / (1 - np.minimum(_leverage(problem, solution), 0.8))
    residuals_w = left_out_w * inflation / math.sqrt(max(inliers, 0.5))
    return _linearised(problem, solution, counts * solution.weights, residuals_w)[0]


def _leverage(problem: Problem, at: Solution) -> Floats:
    root = np.sqrt(at.weights)[:, None]
    basis, by_wind = at.shape.basis(at.airspeed_mps) * root, _by_wind(problem, at) * root
    leverage = np.zeros(len(basis))
    for flight in problem.flights:
        span = np.linalg.qr(by_wind[flight.legs] @ flight.wind_axes)[0]
        leverage[flight.legs] = (span**2).sum(axis=1)
        basis[flight.legs] -= span @ (span.T @ basis[flight.legs])
    total: Floats = leverage + (np.linalg.qr(basis)[0] ** 2).sum(axis=1)
    return total


def _by_wind(problem: Problem, at: Solution) -> Floats:
    """How each leg's power changes with the wind."""
    speed_mps = at.airspeed_mps
    slope = (at.shape.basis(speed_mps + 1e-4) - at.shape.basis(speed_mps)) @ at.parameters / 1e-4
    return -problem.air_mps(at.winds_mps) * (slope / np.maximum(speed_mps, 1e-6))[:, None]


def _cost(trial: Solution, reference: Solution) -> float:
    prior = (reference.scatter_w / _WIND_PRIOR_MPS) ** 2
    return float(reference.weights @ trial.residuals_w**2 + prior * (trial.winds_mps**2).sum())


def _at_winds(problem: Problem, shape: Shape, winds_mps: Floats, weights: Floats) -> Solution:
    airspeed_mps = np.linalg.norm(problem.air_mps(winds_mps), axis=1)
    basis = shape.basis(airspeed_mps)
    weighted = basis.T * weights
    parameters = _bounded((weighted @ basis)[None], (weighted @ problem.power_w)[None], shape.bounded)[0]
    residuals_w = problem.power_w - basis @ parameters
    sizes_w = np.abs(residuals_w) * np.sqrt(problem.weights)
    scatter_w = 1.4826 * float(np.median(sizes_w)) + 1e-5 * problem.power_w.mean()
    limit_w = HUBER * max(scatter_w, LEAST_SCATTER * problem.power_w.mean())
    robust = problem.weights * (limit_w / np.maximum(sizes_w, limit_w))
    return Solution(shape, parameters, winds_mps, airspeed_mps, residuals_w, robust, scatter_w)


def _linearised(
    problem: Problem, at: Solution, weights: Floats, residuals_w: Floats
) -> tuple[Floats, Floats]:
    """For each row of weights, parameters and wind steps. Each flight's wind is eliminated in turn."""
    basis, by_wind, count = at.shape.basis(at.airspeed_mps), _by_wind(problem, at), len(at.parameters)
    known = np.column_stack([basis, basis @ at.parameters + residuals_w])
    normal = _moments(weights, known, known)
    prior = (at.scatter_w / _WIND_PRIOR_MPS) ** 2
    eliminated = {}
    for index, flight in enumerate(problem.flights):
        if flight.wind_axes.size:
            own, columns = weights[:, flight.legs], by_wind[flight.legs] @ flight.wind_axes
            cross = _moments(own, columns, known[flight.legs])
            cross[:, :, -1] -= prior * at.winds_mps[index] @ flight.wind_axes
            square = _moments(own, columns, columns) + prior * np.eye(columns.shape[1])
            eliminated[index] = np.linalg.solve(square, cross)
            normal -= cross.transpose(0, 2, 1) @ eliminated[index]
    parameters = _bounded(normal[:, :count, :count], normal[:, :count, count], at.shape.bounded)
    steps_mps = np.zeros((len(weights), len(problem.flights), 2))
    for index, solved in eliminated.items():
        along = solved[:, :, count] - (solved[:, :, :count] @ parameters[:, :, None])[:, :, 0]
        steps_mps[:, index] = along @ problem.flights[index].wind_axes.T
    return parameters, steps_mps


def _moments(weights: Floats, left: Floats, right: Floats) -> Floats:
    products = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
    return (weights @ products).reshape(len(weights), left.shape[1], right.shape[1])


def _bounded(normal: Floats, moment: Floats, bounded: Sequence[int]) -> Floats:
    """Least squares from a stack of normal equations, with the `bounded` parameters at zero or above."""
    best, least = np.zeros(moment.shape), np.zeros(len(moment))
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
            best[better], least[better] = trial[better], cost[better]
    return best
