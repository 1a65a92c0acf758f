"""An autopilot's rates of climb, descent and speed change, as logs without its parameters show them."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from companion.field.prediction.copter import hops_s
from companion.field.prediction.scurve import Hop, heading
from companion.model.autopilot import DEFAULT_ACCEL_MPS2, Autopilot
from companion.model.power import Floats
from companion.model.vertical import LIFT_OFF_S, TOUCHDOWN_S
from companion.power.legs import Motion
from companion.power.logs.track import STEP_S

_MIN_FLIGHTS = 3  # one flight may be a pilot's whim
_MIN_HEIGHT_M = 10.0
_AT_THE_TOP = 0.97  # of the height at which the aircraft moves off
_SETTLING_S = 4.0  # a longer stay in one place is a hold, which a mission states itself
_MOVING_MPS = 1.0
_LANDING_HEIGHTS_M = np.arange(2.0, 41.0)
_MIN_LEG_M = 20.0
_STRAIGHT = 0.95  # a leg's ends are at least this share of its length apart
_BRISKNESS = np.geomspace(0.5, 3.0, 37)
_MAX_SCATTER = 0.25  # of a time: beyond this the flights follow no one setting


def learn_rates(motions: Sequence[Motion]) -> dict[str, float]:
    """Fields of `Autopilot`, for those rates that a copter keeps from flight to flight."""
    flights = list(_whole_flights(motions))
    vertical = [(climb_mps, np.linalg.norm(ground_mps, axis=1)) for climb_mps, ground_mps in flights]
    return {**_climb(vertical), **_descent(vertical), **_ramps([ground_mps for _, ground_mps in flights])}


def _whole_flights(motions: Sequence[Motion]) -> Iterator[tuple[Floats, Floats]]:
    """The rate of climb and the ground velocity at each step, from the motors' start to their stop."""
    for motion in motions:
        steps = np.flatnonzero(motion.airborne)
        if motion.climb_mps is None or steps[0] == 0 or steps[-1] == len(motion.airborne) - 1:
            continue
        flight = slice(steps[0], steps[-1] + 1)
        if (np.diff(motion.track.steps[flight]) == 1).all():
            yield np.nan_to_num(motion.climb_mps[flight]), np.nan_to_num(motion.ground_mps[flight])


def _vertical_start(climb_mps: Floats, ground_mps: Floats) -> Floats:
    """The height at each step until it first moves off, without any long wait at the top."""
    heights_m = np.cumsum(climb_mps) * STEP_S
    moving = np.flatnonzero((ground_mps > _MOVING_MPS) & (heights_m > _MIN_HEIGHT_M))
    if not len(moving):
        return np.zeros(0)
    top = int(np.argmax(heights_m >= _AT_THE_TOP * heights_m[moving[0]]))
    return heights_m[: min(top + round(_SETTLING_S / STEP_S), moving[0]) + 1]


def _climb(flights: Sequence[tuple[Floats, Floats]]) -> dict[str, float]:
    starts = [heights_m for flight in flights if len(heights_m := _vertical_start(*flight))]
    if len(starts) < _MIN_FLIGHTS:
        return {}
    tops_m = np.array([heights_m[-1] for heights_m in starts])
    climbing_s = np.array([len(heights_m) * STEP_S for heights_m in starts]) - LIFT_OFF_S
    ramp_s = (
        tops_m / np.maximum(climbing_s, STEP_S) / Autopilot.vertical_accel_mps2 / 2
    )  # as `take_off` has it
    rates_mps = tops_m / np.maximum(climbing_s - ramp_s, STEP_S)
    rate_mps = float(np.median(rates_mps))
    return (
        {"climb_mps": round(rate_mps, 2)}
        if np.median(np.abs(rates_mps / rate_mps - 1)) < _MAX_SCATTER
        else {}
    )


def _descent(flights: Sequence[tuple[Floats, Floats]]) -> dict[str, float]:
    """Fits the time left at a height h: touchdown + min(h, h₀)/landing_mps + max(h - h₀, 0)/descent_mps."""
    ends = [
        heights_m
        for climb, ground in flights
        if len(heights_m := _vertical_start(-climb[::-1], ground[::-1]))
    ]
    if len(ends) < _MIN_FLIGHTS:
        return {}
    heights_m = np.concatenate(ends)
    left_s = np.concatenate([np.arange(1, len(end) + 1) * STEP_S for end in ends]) - TOUCHDOWN_S
    high = heights_m > _MIN_HEIGHT_M / 2
    fits = []
    for low_m in itertools.takewhile(lambda low_m: low_m < 0.8 * heights_m.max(), _LANDING_HEIGHTS_M):
        parts_m = np.column_stack([np.minimum(heights_m, low_m), np.maximum(heights_m - low_m, 0.0)])[high]
        paces = np.linalg.lstsq(parts_m, left_s[high])[0]
        fits.append((float(np.abs(parts_m @ paces - left_s[high]).mean()), float(low_m), *paces.tolist()))
    miss_s, low_m, landing_s_per_m, descent_s_per_m = min(fits)
    if min(landing_s_per_m, descent_s_per_m) <= 0.05 or miss_s > _MAX_SCATTER * left_s[high].mean():
        return {}
    return {
        "landing_height_m": low_m,
        "landing_mps": round(1 / landing_s_per_m, 2),
        "descent_mps": round(1 / descent_s_per_m, 2),
    }


def _ramps(grounds_mps: Sequence[Floats]) -> dict[str, float]:
    """How briskly ArduCopter's S-curves must run, to take as long as these flights from stop to stop.

    Running them k times as fast multiplies the acceleration by k and the jerk by k².
    """
    flights = [flight for ground_mps in grounds_mps if (flight := _straight_legs(ground_mps))]
    if len(flights) < _MIN_FLIGHTS:
        return {}

    def misses_s(briskness: float) -> Floats:
        pilot = Autopilot(jerk_mps3=briskness**2)
        accel_mps2 = briskness * DEFAULT_ACCEL_MPS2
        return np.array(
            [
                hops_s(
                    [
                        Hop(length_m, heading(course_deg, length_m, 0.0, accel_mps2, pilot), top_mps, False)
                        for length_m, course_deg, top_mps in legs
                    ],
                    pilot,
                )
                - flown_s
                for legs, flown_s in flights
            ]
        )

    # The miss falls as the curves quicken, so the first briskness that is not too slow is the one.
    index = bisect.bisect(_BRISKNESS[:-1].tolist(), 0.0, key=lambda briskness: -misses_s(briskness).mean())
    briskness = float(_BRISKNESS[index])
    return {"accel_mps2": round(briskness * DEFAULT_ACCEL_MPS2, 2), "jerk_mps3": round(briskness**2, 2)}


def _straight_legs(ground_mps: Floats) -> tuple[list[tuple[float, float, float]], float] | None:
    """Each leg's length, course and top speed, and the time for all. None unless it stops at every corner."""
    if ground_mps.shape[1] < 2:
        return None
    speeds_mps = np.linalg.norm(ground_mps, axis=1)
    moving = np.flatnonzero(speeds_mps > _MOVING_MPS)
    legs = []
    flown_s = 0.0
    last_step = None
    for steps in np.split(moving, np.flatnonzero(np.diff(moving) > 1) + 1):
        north_m, east_m = ground_mps[steps].sum(axis=0) * STEP_S
        path_m = float(speeds_mps[steps].sum()) * STEP_S
        if path_m < _MIN_LEG_M:
            continue
        if math.hypot(north_m, east_m) < _STRAIGHT * path_m:
            return None
        legs.append(
            (path_m, math.degrees(math.atan2(east_m, north_m)), float(np.quantile(speeds_mps[steps], 0.9)))
        )
        stopped_s = 0.0 if last_step is None else (steps[0] - last_step - 1) * STEP_S
        flown_s += len(steps) * STEP_S + min(stopped_s, _SETTLING_S)
        last_step = steps[-1]
    return (legs, flown_s) if legs else None
