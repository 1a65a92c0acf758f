"""What logs show beyond level flight: climbs, descents, changes of speed, and a QuadPlane's hover."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from companion.model.power import Floats
from companion.power.fit import Fit
from companion.power.legs import MAX_ACCEL_MPS2, MAX_CLIMB_MPS, Motion
from companion.power.logs.track import STEP_S

_MIN_TOTALS = np.array([15.0, 15.0, 30.0])  # metres up, metres down, and m/s of changes, to learn from
_HOVER_GROUND_MPS = 2.0
_HOVER_HEIGHT_M = 3.0
_MIN_HOVER_S = 5.0
_ROTOR_POWER_RATIO = 1.5  # a wing that hangs in a strong wind takes less than this over its least power
_MIN_FLIGHT_S = 20.0
_DRIFT_ERROR = 0.03  # what changes after the logs: the season, the battery's age, a propeller
_FEW_FLIGHTS_ERROR = 0.08  # from fewer than three flights the scatter cannot be told
_Z_90 = 1.645


@dataclass(frozen=True)
class Manoeuvres:
    """Each is None where the logs hold too little of it."""

    climb_j_per_m: float | None
    descent_j_per_m: float | None
    speed_change_j_per_mps: float | None
    hover_w: float | None
    power_error: float


class _Flight(NamedTuple):
    """One row for each step in the air."""

    causes: Floats  # rate of climb, rate of descent (negative), and acceleration
    power_w: Floats
    curve_w: Floats
    unwarned_w: Floats  # the curve's power for a plan that knew no wind
    level: float


def learn_manoeuvres(fit: Fit, motions: Sequence[Motion]) -> Manoeuvres:
    """Solves power - curve = a·climb - b·descent + c·|acceleration| over all time in the air.

    The equation is summed over the climbs, the descents and the changes of speed in turn. Unlike least
    squares, that keeps their total energies right however noisy each rate is.
    """
    flights = list(_flights(fit, motions))
    causes = np.concatenate([np.zeros((0, 3)), *(each.causes for each in flights)])
    excess_w = np.concatenate([[], *(each.power_w / (1 + each.level) - each.curve_w for each in flights)])
    seen = np.abs(causes).sum(axis=0) * STEP_S >= _MIN_TOTALS
    during = (causes[:, seen] != 0).astype(float)
    weights = np.zeros(3)
    if seen.any():
        weights[seen] = np.linalg.lstsq(during.T @ causes[:, seen], during.T @ excess_w)[0]
    weights[[0, 2]] = np.maximum(weights[[0, 2]], 0.0)
    errors = [each.power_w.sum() / (each.unwarned_w + each.causes @ weights).sum() - 1 for each in flights]
    climb, descent, speed_change = (
        round(float(value), 2) if known else None for value, known in zip(weights, seen, strict=True)
    )
    hover_w = _hover_w(fit, motions) if fit.fixed_wing else None
    return Manoeuvres(climb, descent, speed_change, hover_w, _prediction_error(errors))


def _flights(fit: Fit, motions: Sequence[Motion]) -> Iterator[_Flight]:
    """Those that are not odd."""
    winds = {(each.source, each.restart): each.wind for each in fit.winds}
    uses_sensor = any(leg.airspeed_mps for leg in fit.legs)
    by_source = {motion.track.source: motion for motion in motions}
    for flight in fit.levels:
        if flight.odd or (motion := by_source.get(flight.source)) is None:
            continue
        track = motion.track
        air_mps = motion.speed_mps if uses_sensor else np.linalg.norm(motion.ground_mps, axis=1)
        wind = winds.get((flight.source, flight.restart))
        if wind and motion.airspeed_mps is None:
            air_mps = np.linalg.norm(motion.ground_mps - wind.components_mps(course_deg=0.0), axis=1)
        climb_mps = np.zeros(len(air_mps)) if motion.climb_mps is None else motion.climb_mps
        accel_mps2 = np.zeros(len(air_mps)) if fit.fixed_wing else motion.accel_mps2
        own = motion.airborne & (track.flights == flight.restart) & ~(track["doubt"] > 0)
        own &= np.isfinite(air_mps + climb_mps + accel_mps2)
        if fit.fixed_wing:  # slower, it may be on its rotors or its wheels
            own &= air_mps >= fit.speed_range_mps[0]
        if own.sum() * STEP_S < _MIN_FLIGHT_S:
            continue
        causes = np.column_stack(
            [
                np.where(climb_mps > MAX_CLIMB_MPS, climb_mps, 0.0),
                np.where(climb_mps < -MAX_CLIMB_MPS, climb_mps, 0.0),
                np.where(accel_mps2 > MAX_ACCEL_MPS2, accel_mps2, 0.0),
            ]
        )
        curve_w = fit.curve.watts(np.minimum(air_mps[own], fit.speed_range_mps[1]))
        unwarned_w = curve_w  # a plane keeps its airspeed in any wind
        if not fit.fixed_wing:
            ground_mps = np.nan_to_num(np.linalg.norm(motion.ground_mps[own], axis=1))
            unwarned_w = fit.curve.watts(np.minimum(ground_mps, fit.speed_range_mps[1]))
        yield _Flight(causes[own], track["power_w"][own], curve_w, unwarned_w, flight.level)


def _hover_w(fit: Fit, motions: Sequence[Motion]) -> float | None:
    """The mean over all time on the rotors, so that it holds for a take-off and a landing together."""
    least_w = fit.curve.watts(fit.min_power.speed_mps)
    samples_w: list[float] = []
    for motion in motions:
        track = motion.track
        hovering = np.linalg.norm(motion.ground_mps, axis=1) < _HOVER_GROUND_MPS
        hovering &= (track["height_m"] > _HOVER_HEIGHT_M) & (track["power_w"] > least_w / 2)
        hovering &= (motion.speed_mps < fit.speed_range_mps[0]) | (
            track["power_w"] > _ROTOR_POWER_RATIO * least_w
        )
        samples_w += track["power_w"][hovering].tolist()
    return round(float(np.mean(samples_w)), 1) if len(samples_w) * STEP_S >= _MIN_HOVER_S else None


def _prediction_error(errors: Sequence[float]) -> float:
    """The half-width of a 90 % prediction interval for one more flight, from how the model misses these."""
    count = len(errors)
    scatter = math.sqrt(sum(error**2 for error in errors) / max(count - 1, 1))
    if count < 3:
        return round(min(max(_FEW_FLIGHTS_ERROR, _Z_90 * scatter), 0.99), 3)
    student = _Z_90 * (1 + 0.9 / (count - 1) + 1.2 / (count - 1) ** 2)  # within 2 % of Student's t
    return round(min(math.hypot(student * scatter * math.sqrt(1 + 1 / count), _DRIFT_ERROR), 0.99), 3)
