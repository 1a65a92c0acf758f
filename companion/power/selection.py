"""Chooses how much to claim: a steeper shape, a wind or an odd flight only where the legs clearly show it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from companion.model.power import Floats
from companion.power.intervals import SPEED_GAP_MPS
from companion.power.legs import HOVER_MPS, Leg
from companion.power.shapes import ConvexPolynomial, FixedWing, RotaryWing, Shape, SteepPolynomial
from companion.power.solver import (
    LEVEL_PRIOR,
    Flight,
    Problem,
    Solution,
    other_starts,
    reshaped,
    solve,
    squared_error,
)

_FEW_FLIGHTS = 4  # more pin the curve down, and then each wind is found from calm
_STEEP_EXPONENTS = (4, 6, 8)  # an aircraft file holds nine coefficients at most
_STEEP_SPEEDS = 5  # with fewer, a cubic passes through them all
_STEEP_F = 10.0  # how many variances the steep shape must gain: beyond chance at about 1 in 300
_STEEP_GAIN = 0.01  # and by how much of the power it must differ from the cubic somewhere
_FREE_LEVEL = 10.0  # a prior so wide that the flight has no say in the curve's height
_ODD_LEVEL = 0.06
_ODD_SPREADS = 4.0
_SIGMA_PER_MEDIAN = 1.4826


def problem_of(legs: Sequence[Leg]) -> Problem:
    members = defaultdict(list)
    for index, leg in enumerate(legs):
        members[leg.flight].append(index)
    velocity_mps = np.array(
        [
            (leg.airspeed_mps, 0) if leg.airspeed_mps else leg.velocity_mps or (leg.speed_mps, 0)
            for leg in legs
        ],
        float,
    )
    # Gusts and trim differ from leg to leg, so a leg's worth levels off with its length.
    weights = np.array([leg.duration_s / (leg.duration_s + 10) for leg in legs])
    level_prior = LEVEL_PRIOR if len(members) > 1 else 0.0
    flights = [
        Flight(np.array(own), _wind_axes(velocity_mps[own], weights[own]), level_prior)
        for own in members.values()
    ]
    return Problem(velocity_mps, np.array([leg.power_w for leg in legs]), weights / weights.mean(), flights)


def _wind_axes(velocity_mps: Floats, weights: Floats) -> Floats:
    """A wind shows only along directions that were flown both ways."""
    speed_mps = np.linalg.norm(velocity_mps, axis=1)
    moving = speed_mps > HOVER_MPS
    if moving.sum() < 2:
        return np.zeros((2, 0))
    headings = velocity_mps[moving] / speed_mps[moving, None]
    spreads, axes = np.linalg.eigh(np.cov(headings.T, aweights=weights[moving], ddof=0))
    shown: Floats = axes[:, spreads > 0.08]
    return shown


def distinct_speeds(speeds_mps: Floats) -> int:
    count = 0
    last_mps = -math.inf
    for speed_mps in np.sort(speeds_mps):
        if speed_mps >= last_mps + SPEED_GAP_MPS:
            count += 1
            last_mps = speed_mps
    return max(count, 2)


def unknowns(problem: Problem, solution: Solution) -> int:
    levels = len(problem.flights) - 1
    return (
        len(solution.parameters) + levels + sum(int(flight.wind_axes.shape[1]) for flight in problem.flights)
    )


def is_odd(flight: Flight) -> bool:
    return flight.level_prior == _FREE_LEVEL


def best_explanation(problem: Problem, model: str, fixed_wing: bool, degree: int) -> tuple[Problem, Solution]:
    """The problem with only those unknowns that earn their place, and its solution."""
    several = len(problem.flights) > 1
    if several:
        problem = _with_reference(problem, _best_shape(problem.calm(), model, fixed_wing, degree, None))
    problem, solution = _with_wind_if_clear(problem, model, fixed_wing, degree)
    if several and solution.winds_mps.any():
        problem = _with_reference(problem, solution)
        solution = solve(problem, solution.shape, solution)
    if model == "polynomial" and not fixed_wing:
        solution = _steep_if_clear(problem, solution)
    problem, solution = _with_odd_flights(problem, solution)
    if isinstance(solution.shape, ConvexPolynomial):  # convex over the airspeeds that were found last
        solution = reshaped(problem, solution, _polynomial(solution.airspeed_mps, fixed_wing, degree))
    return problem, solution


def _with_reference(problem: Problem, near: Solution) -> Problem:
    """A level is a share of the curve. A solution that is near says what that is in watts."""
    reference_w = near.shape.basis(near.airspeed_mps) @ near.parameters
    return replace(problem, reference_w=np.maximum(reference_w, 0.1 * problem.power_w.mean()))


def _with_wind_if_clear(
    problem: Problem, model: str, fixed_wing: bool, degree: int
) -> tuple[Problem, Solution]:
    """An F-test: with winds if they explain clearly more than chance would."""
    calm = problem.calm()
    still = _best_shape(calm, model, fixed_wing, degree, None)
    extra = unknowns(problem, still) - unknowns(calm, still)
    spare = len(problem.power_w) - unknowns(problem, still)
    if not extra or spare < max(4, extra / 2):
        return calm, still
    windy = _best_shape(problem, model, fixed_wing, degree, None)
    starts = other_starts(problem, windy) if len(problem.flights) <= _FEW_FLIGHTS else []
    rival = min((solve(problem, windy.shape, start) for start in starts), key=problem.misfit_w, default=windy)
    if problem.misfit_w(rival) < problem.misfit_w(windy) / 2:  # in noise, some start always gains a little
        windy = rival
    windy = _best_shape(problem, model, fixed_wing, degree, windy)  # convex over the airspeeds now found
    weights = np.minimum(still.weights, windy.weights)  # the same for both, to be fair to each
    left = weights @ windy.residuals_w**2 + 1e-9
    ratio = (weights @ still.residuals_w**2 - left) / extra / (left / spare)
    chance = 1 + 3.6 * math.sqrt(2 / extra + 2 / spare) + 30 / spare  # about F's 99th percentile
    return (problem, windy) if ratio > chance else (calm, still)


def _steep_if_clear(problem: Problem, cubic: Solution) -> Solution:
    spare = len(problem.power_w) - unknowns(problem, cubic) - 1
    if distinct_speeds(cubic.airspeed_mps) < _STEEP_SPEEDS or spare < 4:
        return cubic

    def f_ratio(steep: Solution) -> float:
        common = replace(steep, weights=np.maximum(cubic.weights, steep.weights))  # a knee is no outlier
        left = squared_error(problem, steep, common) + 1e-9
        return (squared_error(problem, cubic, common) - left) / (left / spare)

    shapes = (SteepPolynomial(float(cubic.airspeed_mps.max()), exponent) for exponent in _STEEP_EXPONENTS)
    likeliest = max((reshaped(problem, cubic, shape) for shape in shapes), key=f_ratio)
    if f_ratio(likeliest) < _STEEP_F / 3:
        return cubic
    steep = solve(problem, likeliest.shape, cubic)
    ratio = f_ratio(steep)
    gain_w = np.abs(steep.residuals_w - cubic.residuals_w).max()
    return steep if ratio > _STEEP_F and gain_w > _STEEP_GAIN * problem.power_w.mean() else cubic


def _with_odd_flights(problem: Problem, solution: Solution) -> tuple[Problem, Solution]:
    """Frees the level of the furthest flight, for as long as it then lies far outside the others'."""
    for _ in range((len(problem.flights) + 1) // 4):
        usual = [index for index, flight in enumerate(problem.flights) if not is_odd(flight)]
        suspect = max(usual, key=lambda index: abs(solution.levels[index]))
        flights = list(problem.flights)
        flights[suspect] = replace(flights[suspect], level_prior=_FREE_LEVEL)
        others = [index for index in usual if index != suspect]
        # A flight at speeds of its own is the curve's only witness there.
        own_mps = solution.airspeed_mps[flights[suspect].legs]
        others_mps = solution.airspeed_mps[np.isin(problem.flight_of, others)]
        if not others_mps.min() - SPEED_GAP_MPS <= np.median(own_mps) <= others_mps.max() + SPEED_GAP_MPS:
            break
        freed = replace(problem, flights=flights)
        trial = solve(freed, solution.shape, solution)
        spread = _SIGMA_PER_MEDIAN * np.median(np.abs(trial.levels[others]))
        if abs(trial.levels[suspect]) < max(_ODD_LEVEL, _ODD_SPREADS * spread):
            break
        problem = freed
        solution = trial
    return problem, solution


def _best_shape(
    problem: Problem, model: str, fixed_wing: bool, degree: int, start: Solution | None
) -> Solution:
    speeds_mps = np.linalg.norm(problem.velocity_mps, axis=1) if start is None else start.airspeed_mps
    shapes: list[Shape] = [_polynomial(speeds_mps, fixed_wing, degree)]
    if model == "fixed-wing":
        shapes = [FixedWing()]
    elif model == "rotary-wing":
        shapes = [RotaryWing(float(speed_mps)) for speed_mps in np.geomspace(2, 16, 43)]
    solutions = [solve(problem, shape, start) for shape in shapes]
    return min(
        solutions,
        key=lambda each: (
            squared_error(problem, each, solutions[0]) if len(problem.flights) > 1 else problem.misfit_w(each)
        ),
    )


def _polynomial(speeds_mps: Floats, fixed_wing: bool, degree: int) -> ConvexPolynomial:
    """Convex a little past the data, as the range that is reported is rounded."""
    return ConvexPolynomial(speeds_mps.min() - 0.01 if fixed_wing else 0, speeds_mps.max() + 0.01, degree)
