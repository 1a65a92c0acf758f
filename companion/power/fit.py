"""Fits a power curve to legs, and says how far it can be trusted."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from companion.errors import InputError
from companion.model.aircraft import Aircraft, Wind
from companion.model.power import Floats, PowerCurve
from companion.power.intervals import (
    SPEED_GAP_MPS,
    Optimum,
    find_optimum,
    optimum_warnings,
    resamples,
    systematic_error_w,
    widest,
)
from companion.power.legs import BRIEF_S, HOVER_MPS, Leg
from companion.power.shapes import ConvexPolynomial, FixedWing, RotaryWing, Shape
from companion.power.solver import Flight, Problem, Solution, other_starts, reshaped, solve

MODELS = ("polynomial", "fixed-wing", "rotary-wing")
_MIN_STEADY_S, _AMPLE_S = 8.0, 60.0
_SPARE_LEGS = 2  # beyond the number of unknowns, for the scatter to mean anything
_FEW_FLIGHTS = 4  # more pin the curve down, and then each wind is found from calm


@dataclass(frozen=True)
class FlightWind:
    source: str
    wind: Wind
    along_track_only: bool


@dataclass(frozen=True)
class Fit:
    curve: PowerCurve
    speed_range_mps: tuple[float, float]
    min_power: Optimum
    best_range: Optimum
    legs: Sequence[Leg]
    airspeed_mps: Floats  # of each leg
    band_w: Floats  # rows of speed, and the 95 % interval's low and high power
    scatter_w: float
    fixed_wing: bool
    winds: Sequence[FlightWind]  # empty where none was estimated
    warnings: Sequence[str]

    @property
    def wh_per_km(self) -> float:
        return self.curve.watts(self.best_range.speed_mps) / self.best_range.speed_mps / 3.6

    @property
    def speeds_are(self) -> str:
        if all(leg.airspeed_mps is not None for leg in self.legs):
            return "measured airspeed"
        return "airspeed, from the estimated wind" if self.winds else "ground speed"

    def aircraft(self, battery_wh: float | None = None, max_accel_mps2: float | None = None) -> Aircraft:
        """Never faster than was flown, nor slower, except that a multirotor may stop if its curve allows."""
        low_mps, high_mps = self.speed_range_mps
        flown_mps = max(leg.flown_mps for leg in self.legs)
        return Aircraft(
            power=self.curve,
            max_speed_mps=round(min(high_mps, max(flown_mps, self.best_range.speed_mps)), 3),
            min_speed_mps=0.0 if not self.fixed_wing and _reaches_hover(self.curve, low_mps) else low_mps,
            max_accel_mps2=max_accel_mps2,
            battery_wh=battery_wh,
            speed_range_mps=self.speed_range_mps,
        )


def fit_legs(
    legs: Sequence[Leg], model: str = "polynomial", fixed_wing: bool = False, wind: bool = True
) -> Fit:
    """Raises InputError if the legs cannot give a curve."""
    fixed_wing = fixed_wing or model == "fixed-wing"
    legs = _worth_fitting(legs)
    problem = _problem(legs)
    speeds_mps = np.linalg.norm(problem.velocity_mps, axis=1)
    _refuse_too_little(legs, speeds_mps, fixed_wing)
    degree = min(3, _distinct_speeds(speeds_mps) - 1)
    problem, solution = _solved(
        problem if wind and _forward_s(legs) >= _AMPLE_S else problem.calm(), model, fixed_wing, degree
    )
    low_mps, high_mps = solution.airspeed_mps.min(), solution.airspeed_mps.max()
    low_mps = 0.0 if low_mps < 1 and not fixed_wing else low_mps
    range_mps = (round(float(low_mps), 2), round(float(high_mps), 2))
    grid_mps = np.linspace(max(range_mps[0], 1e-6), range_mps[1], 601)
    spare = len(legs) - _unknowns(problem, solution)
    samples_w = [curves @ solution.shape.basis(grid_mps).T for curves in resamples(problem, solution, spare)]
    curve = solution.shape.curve(solution.parameters)
    trusted = spare >= _SPARE_LEGS and (degree > 1 or model == "fixed-wing")
    tolerance = 2 * systematic_error_w(solution) / problem.power_w.mean() if trusted else math.inf
    power_w = curve.watts(grid_mps)
    min_power = find_optimum(grid_mps, power_w, samples_w, tolerance)
    best_range = find_optimum(
        grid_mps, power_w / grid_mps, [each / grid_mps for each in samples_w], tolerance
    )
    warnings = [
        *optimum_warnings("least-power", min_power, range_mps),
        *optimum_warnings("best-range", best_range, range_mps),
        *_data_warnings(legs, solution, fixed_wing, degree if model == "polynomial" else 3),
    ]
    return Fit(
        curve=curve,
        speed_range_mps=range_mps,
        min_power=min_power,
        best_range=best_range,
        legs=legs,
        airspeed_mps=solution.airspeed_mps,
        band_w=np.array([grid_mps[::6], *widest([each[:, ::6] for each in samples_w])]),
        scatter_w=float(np.sqrt(np.average(solution.residuals_w**2, weights=solution.weights))),
        fixed_wing=fixed_wing,
        winds=_winds(legs, problem, solution),
        warnings=warnings,
    )


def _reaches_hover(curve: PowerCurve, low_mps: float) -> bool:
    """A cubic through fast legs alone can give any power at all for a hover."""
    power_w = curve.watts(np.linspace(0, low_mps, 50))
    return bool(power_w[-1] / 2 < power_w.min() and power_w.max() < 2 * power_w[-1])


def _worth_fitting(legs: Sequence[Leg]) -> Sequence[Leg]:
    """Brief legs are used only for want of better."""
    long = [leg for leg in legs if leg.duration_s >= BRIEF_S]
    enough = _forward_s(long) >= _AMPLE_S and _distinct_speeds(np.array([leg.flown_mps for leg in long])) > 2
    return long if enough else legs


def _forward_s(legs: Sequence[Leg]) -> float:
    return sum(leg.duration_s for leg in legs if leg.flown_mps >= HOVER_MPS)


def _problem(legs: Sequence[Leg]) -> Problem:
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
    flights = [Flight(np.array(own), _wind_axes(velocity_mps[own], weights[own])) for own in members.values()]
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


def _refuse_too_little(legs: Sequence[Leg], speeds_mps: Floats, fixed_wing: bool) -> None:
    steady_s = sum(leg.duration_s for leg in legs)
    if _forward_s(legs) < BRIEF_S:
        raise InputError(f"hover only: no steady flight above {HOVER_MPS:g} m/s; fly `companion campaign`")
    if steady_s < _MIN_STEADY_S:
        raise InputError(f"too short: {steady_s:.0f} s of steady, level flight; fly `companion campaign`")
    if np.ptp(speeds_mps) < (1 if fixed_wing else SPEED_GAP_MPS):
        raise InputError(
            f"one speed only: all steady flight is near {speeds_mps.mean():.1f} m/s; add logs at other speeds"
        )


def _distinct_speeds(speeds_mps: Floats) -> int:
    count, last_mps = 0, -math.inf
    for speed_mps in np.sort(speeds_mps):
        if speed_mps >= last_mps + SPEED_GAP_MPS:
            count, last_mps = count + 1, speed_mps
    return max(count, 2)


def _solved(problem: Problem, model: str, fixed_wing: bool, degree: int) -> tuple[Problem, Solution]:
    """With winds if they explain clearly more than chance would, else without."""
    calm = problem.calm()
    still = _best_shape(calm, model, fixed_wing, degree, None)
    unknowns = _unknowns(problem, still)
    extra, spare = unknowns - len(still.parameters), len(problem.power_w) - unknowns
    if not extra or spare < max(4, extra / 2):
        return calm, still
    windy = _best_shape(problem, model, fixed_wing, degree, None)
    starts = other_starts(problem, windy) if len(problem.flights) <= _FEW_FLIGHTS else []
    rival = min((solve(problem, windy.shape, start) for start in starts), key=problem.misfit_w, default=windy)
    if problem.misfit_w(rival) < problem.misfit_w(windy) / 2:  # in noise, some start always gains a little
        windy = rival
    windy = _best_shape(problem, model, fixed_wing, degree, windy)  # convex over the airspeeds now found
    if model == "polynomial":  # they have moved once more
        windy = reshaped(problem, windy, _polynomial(windy.airspeed_mps, fixed_wing, degree))
    weights = np.minimum(still.weights, windy.weights)  # the same for both, to be fair to each
    left = weights @ windy.residuals_w**2 + 1e-9
    ratio = (weights @ still.residuals_w**2 - left) / extra / (left / spare)
    chance = 1 + 3.6 * math.sqrt(2 / extra + 2 / spare) + 30 / spare  # about F's 99th percentile
    return (problem, windy) if ratio > chance else (calm, still)


def _best_shape(
    problem: Problem, model: str, fixed_wing: bool, degree: int, start: Solution | None
) -> Solution:
    speeds_mps = np.linalg.norm(problem.velocity_mps, axis=1) if start is None else start.airspeed_mps
    shapes: list[Shape] = [FixedWing()]
    if model == "polynomial":
        shapes = [_polynomial(speeds_mps, fixed_wing, degree)]
    elif model == "rotary-wing":
        shapes = [RotaryWing(float(speed_mps)) for speed_mps in np.geomspace(2, 16, 43)]
    solutions = [solve(problem, shape, start) for shape in shapes]
    return min(solutions, key=problem.misfit_w)


def _polynomial(speeds_mps: Floats, fixed_wing: bool, degree: int) -> ConvexPolynomial:
    """Convex a little past the data, as the range that is reported is rounded."""
    return ConvexPolynomial(speeds_mps.min() - 0.01 if fixed_wing else 0, speeds_mps.max() + 0.01, degree)


def _unknowns(problem: Problem, solution: Solution) -> int:
    return len(solution.parameters) + sum(int(flight.wind_axes.shape[1]) for flight in problem.flights)


def _data_warnings(legs: Sequence[Leg], solution: Solution, fixed_wing: bool, degree: int) -> list[str]:
    found = []
    if degree < 3:
        found.append(f"only {degree + 1} distinct speeds, so the polynomial's degree is {degree}, not 3")
    if (forward_s := _forward_s(legs)) < _AMPLE_S:
        found.append(f"only {forward_s:.0f} s of steady forward flight; fly `companion campaign`")
    if fixed_wing and any(leg.airspeed_mps is None for leg in legs):
        found.append("a fixed wing without airspeed in its log: the curve rests on ground speed")
    if not fixed_wing and (low_mps := solution.airspeed_mps.min()) > HOVER_MPS:
        effect = (
            "slower flight and hovering are extrapolated"
            if _reaches_hover(solution.shape.curve(solution.parameters), low_mps)
            else "the curve makes no sense there, so plans will not fly slower; add a log with a hover"
        )
        found.append(f"no data below {low_mps:.1f} m/s: {effect}")
    return found


def _winds(legs: Sequence[Leg], problem: Problem, solution: Solution) -> list[FlightWind]:
    return [
        FlightWind(
            legs[flight.legs[0]].flight[0],
            Wind(math.hypot(north, east), math.degrees(math.atan2(-east, -north)) % 360),
            along_track_only=flight.wind_axes.shape[1] == 1,
        )
        for flight, (north, east) in zip(problem.flights, solution.winds_mps.tolist(), strict=True)
        if flight.wind_axes.size
    ]
