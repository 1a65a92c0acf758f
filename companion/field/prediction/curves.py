"""A copter's speed along a spline or round a circle, which the route draws as short legs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from companion.field.prediction.scurve import heading
from companion.field.prediction.trace import Trace
from companion.model.autopilot import Autopilot
from companion.model.power import Floats
from companion.model.route import Leg
from hw.mission import Command

# ArduCopter keeps half of its acceleration for turning, and on a spline half for changing speed.
_LATERAL_SHARE = 0.5
_TANGENTIAL_SHARE = 0.5
_CELL_M = 2.0


class Bend(NamedTuple):
    """The flight along a run of curved legs, and its speeds at both ends."""

    trace: Trace
    entry_mps: float
    exit_mps: float


def is_curved(leg: Leg) -> bool:
    """The way to a circle's edge is straight."""
    on_circle = leg.end.command == Command.LOITER_TURNS and leg.start.passing
    return leg.length_m > 0 and (on_circle or leg.end.command == Command.SPLINE_WAYPOINT)


def bend(
    legs: Sequence[Leg],
    set_mps: Sequence[float],
    accel_mps2: float,
    pilot: Autopilot,
    ends_mps: tuple[float, float],
) -> Bend:
    """At most `ends_mps` on entering and leaving.

    At a radius R it aims for v² ≤ a·R.
    """
    lengths_m = np.array([leg.length_m for leg in legs])
    rises_m = np.array([leg.end.height_m - leg.start.height_m for leg in legs])
    radii_m = _radii_m(legs, lengths_m)
    caps_mps = np.minimum(set_mps, np.sqrt(_LATERAL_SHARE * accel_mps2 * radii_m))
    for index, leg in enumerate(legs):
        slope = heading(leg.course_deg, leg.length_m, float(rises_m[index]), accel_mps2, pilot)
        caps_mps[index] = min(caps_mps[index], slope.max_speed_mps * math.hypot(slope.east, slope.north))
    if legs[0].end.command == Command.LOITER_TURNS:
        caps_mps = np.minimum(caps_mps, math.radians(pilot.circle_rate_dps) * radii_m)
    else:
        accel_mps2 *= _TANGENTIAL_SHARE
    counts = np.maximum(np.ceil(lengths_m / _CELL_M), 2).astype(int)
    advance_m = np.repeat(lengths_m / counts, counts)
    cell_caps_mps = np.repeat(caps_mps, counts)
    edge_caps_mps = np.minimum(np.append(ends_mps[0], cell_caps_mps), np.append(cell_caps_mps, ends_mps[1]))
    item_ends = np.cumsum(counts)[[not leg.end.passing for leg in legs]]
    speeds_mps = _followed(edge_caps_mps, [*item_ends, len(advance_m)], advance_m, accel_mps2)
    duration_s = 2 * advance_m / (speeds_mps[:-1] + speeds_mps[1:])
    trace = Trace(duration_s, advance_m, np.repeat(rises_m / counts, counts))
    return Bend(trace, float(speeds_mps[0]), float(speeds_mps[-1]))


def _radii_m(legs: Sequence[Leg], lengths_m: Floats) -> Floats:
    """Of each leg, from the turns at its two ends."""
    if len(legs) == 1:
        return np.array([np.inf])
    turns_rad = np.abs(np.radians((np.diff([leg.course_deg for leg in legs]) + 180) % 360 - 180))
    curvatures = 2 * turns_rad / (lengths_m[:-1] + lengths_m[1:])
    padded = np.concatenate([curvatures[:1], curvatures, curvatures[-1:]])
    radii_m: Floats = 2 / np.maximum(padded[:-1] + padded[1:], 1e-9)
    return radii_m


def _followed(caps_mps: Floats, item_ends: Sequence[int], advance_m: Floats, accel_mps2: float) -> Floats:
    """The speed at each cell's edge, as it follows the caps within |Δ(v²)| ≤ 2·a·Δs.

    ArduCopter brakes ahead only for the end of an item, so it may enter a tight bend too fast.
    """
    reach = 2 * accel_mps2 * np.concatenate([[0.0], np.cumsum(advance_m)])
    at_ends = np.full(len(reach), np.inf)
    at_ends[item_ends] = caps_mps[item_ends] ** 2
    braking = np.minimum.accumulate((at_ends + reach)[::-1])[::-1] - reach
    squares = [min(caps_mps[0] ** 2, braking[0])]
    for wanted, most, change in zip(caps_mps[1:] ** 2, braking[1:], np.diff(reach), strict=True):
        squares.append(min(max(wanted, squares[-1] - change), squares[-1] + change, most))
    speeds_mps: Floats = np.sqrt(np.maximum(squares, 0.0))
    return speeds_mps
