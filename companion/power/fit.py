"""Fits a power curve to legs, and says how far it can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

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
from companion.power.selection import best_explanation, distinct_speeds, is_odd, problem_of, unknowns
from companion.power.sensor_check import check_sensor
from companion.power.solver import Problem, Solution

MODELS = ("polynomial", "cubic", "fixed-wing", "rotary-wing")
_MIN_STEADY_S = 8.0
_AMPLE_S = 60.0
_POOR_FIT = 0.03  # of the power
_CUBIC_LEGS = 7  # a cubic's four unknowns, and some to spare
_WIDE_SPREAD = 0.05  # of the levels: more than one aircraft shows from day to day
_SPARE_LEGS = 2  # beyond the number of unknowns, for the scatter to mean anything


@dataclass(frozen=True)
class FlightWind:
    """The wind of one flight."""

    source: str
    wind: Wind
    along_track_only: bool
    restart: int = 0  # which start of the log's clock
    sensed: bool = False  # from an airspeed sensor, not from the power


@dataclass(frozen=True)
class FlightLevel:
    """How much more than the curve one flight draws, as a share."""

    source: str
    restart: int
    level: float
    odd: bool  # so far from the others that it has no say in the curve's height


@dataclass(frozen=True)
class Fit:
    """A power curve, and how far it can be trusted."""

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
    levels: Sequence[FlightLevel] = ()
    true_airspeed_ratio: float | None = None  # over what the airspeed sensor reads

    @property
    def wh_per_km(self) -> float:
        return self.curve.watts(self.best_range.speed_mps) / self.best_range.speed_mps / 3.6

    @property
    def speeds_are(self) -> str:
        if all(leg.airspeed_mps is not None for leg in self.legs):
            return "measured airspeed"
        return (
            "airspeed, from the estimated wind"
            if any(not each.sensed for each in self.winds)
            else "ground speed"
        )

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
    if not fixed_wing and _forward_s(legs) < _AMPLE_S:  # a copter's anemometer is too gusty for brief legs
        legs = [replace(leg, airspeed_mps=None) if leg.velocity_mps else leg for leg in legs]
    problem = problem_of(legs)
    speeds_mps = np.linalg.norm(problem.velocity_mps, axis=1)
    _refuse_too_little(legs, speeds_mps, fixed_wing)
    degree = min(3, distinct_speeds(speeds_mps) - 1)
    problem = problem if wind and _forward_s(legs) >= _AMPLE_S else problem.calm()
    problem, solution = best_explanation(problem, model, fixed_wing, degree)
    low_mps = solution.airspeed_mps.min()
    high_mps = solution.airspeed_mps.max()
    low_mps = 0.0 if low_mps < 1 and not fixed_wing else low_mps
    range_mps = (round(float(low_mps), 2), round(float(high_mps), 2))
    grid_mps = np.linspace(max(range_mps[0], 1e-6), range_mps[1], 601)
    spare = len(legs) - unknowns(problem, solution)
    samples_w = [curves @ solution.shape.basis(grid_mps).T for curves in resamples(problem, solution, spare)]
    curve = solution.shape.curve(solution.parameters)
    trusted = spare >= _SPARE_LEGS and (degree > 1 or model == "fixed-wing")
    tolerance = 2 * systematic_error_w(solution) / problem.power_w.mean() if trusted else math.inf
    power_w = curve.watts(grid_mps)
    min_power = find_optimum(grid_mps, power_w, samples_w, tolerance)
    best_range = find_optimum(
        grid_mps, power_w / grid_mps, [each / grid_mps for each in samples_w], tolerance
    )
    levels = [
        FlightLevel(legs[flight.legs[0]].flight[0], legs[flight.legs[0]].flight[1], level, is_odd(flight))
        for flight, level in zip(problem.flights, solution.levels.tolist(), strict=True)
    ]
    sensor = check_sensor(legs)
    warnings = [
        *_level_warnings(levels),
        *sensor.warnings,
        *optimum_warnings("least-power", min_power, range_mps),
        *optimum_warnings("best-range", best_range, range_mps),
        *_data_warnings(legs, solution, fixed_wing, degree if model in ("polynomial", "cubic") else 3),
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
        winds=[
            *_winds(legs, problem, solution),
            *(
                FlightWind(source, wind, False, restart, True)
                for (source, restart), wind in sensor.winds.items()
            ),
        ],
        warnings=warnings,
        levels=levels,
        true_airspeed_ratio=sensor.true_ratio,
    )


def fit_wing(legs: Sequence[Leg], wind: bool = True) -> Fit:
    """By the fixed-wing curve, unless that is clearly off and a cubic is not."""
    textbook = fit_legs(legs, "fixed-wing", wind=wind)
    is_off = textbook.scatter_w > _POOR_FIT * np.mean([leg.power_w for leg in textbook.legs])
    if not is_off or len(textbook.legs) < _CUBIC_LEGS:
        return textbook
    cubic = fit_legs(legs, "polynomial", fixed_wing=True, wind=wind)
    if cubic.scatter_w > textbook.scatter_w / 2:
        return textbook
    warning = (
        f"the fixed-wing curve misses the legs by {textbook.scatter_w:.0f} W, so a cubic is used; "
        "`companion offload` needs --model fixed-wing"
    )
    return replace(cubic, warnings=[warning, *cubic.warnings])


def _reaches_hover(curve: PowerCurve, low_mps: float) -> bool:
    """A cubic through fast legs alone can give any power at all for a hover."""
    power_w = curve.watts(np.linspace(0, low_mps, 50))
    return bool(power_w[-1] / 2 < power_w.min() and power_w.max() < 2 * power_w[-1])


def _worth_fitting(legs: Sequence[Leg]) -> Sequence[Leg]:
    """Brief legs are used only for want of better."""
    long = [leg for leg in legs if leg.duration_s >= BRIEF_S]
    enough = _forward_s(long) >= _AMPLE_S and distinct_speeds(np.array([leg.flown_mps for leg in long])) > 2
    return long if enough else legs


def _forward_s(legs: Sequence[Leg]) -> float:
    return sum(leg.duration_s for leg in legs if leg.flown_mps >= HOVER_MPS)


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


def _level_warnings(levels: Sequence[FlightLevel]) -> list[str]:
    found = [
        f"{each.source} draws {abs(each.level):.0%} {'more' if each.level > 0 else 'less'} than the "
        "other flights (another payload or battery?), so the curve does not hold for it"
        for each in levels
        if each.odd
    ]
    usual = sorted((each for each in levels if not each.odd), key=lambda each: each.level)
    if len(usual) > 1 and np.std([each.level for each in usual], ddof=1) > _WIDE_SPREAD:
        gap = (1 + usual[-1].level) / (1 + usual[0].level) - 1
        found.append(
            f"the flights disagree: {usual[-1].source} draws {gap:.0%} more than {usual[0].source}, and the "
            "curve lies between; fit flights with one payload at a time"
        )
    return found


def _winds(legs: Sequence[Leg], problem: Problem, solution: Solution) -> list[FlightWind]:
    return [
        FlightWind(
            legs[flight.legs[0]].flight[0],
            Wind(math.hypot(north, east), math.degrees(math.atan2(-east, -north)) % 360),
            along_track_only=flight.wind_axes.shape[1] == 1,
            restart=legs[flight.legs[0]].flight[1],
        )
        for flight, (north, east) in zip(problem.flights, solution.winds_mps.tolist(), strict=True)
        if flight.wind_axes.size
    ]
