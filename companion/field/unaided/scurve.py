"""How ArduCopter 4.1 and later flies from one waypoint to the next.

Each leg is a curve from rest to rest, shaped for the speed that was set before the leg began. Neighbouring
curves overlap as far as the corner allows. A speed item acts half-way through that overlap, and only as far
as there is room on the leg. Smoothing and climbs are left out, so the real aircraft is a little slower.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from companion.model.power import Floats

_CORNER_M = 2.0  # the default WPNAV_RADIUS
_LEAST_STEADY_S = 2.0  # a leg with less steady flight than this takes no change of speed
_SHARES = np.linspace(0.0, 1.0, 25)
_OVERLAPS = np.linspace(1.0, 0.0, 65)
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
_CACHED = 2**14


@dataclass(frozen=True)
class Limits:
    accel_mps2: float
    jerk_mps3: float

    def phases_s(self, change_mps: float) -> tuple[float, float]:
        """When the acceleration has built up, and when it starts to fade."""
        rise_s = min(self.accel_mps2 / self.jerk_mps3, math.sqrt(abs(change_mps) / self.jerk_mps3))
        return rise_s, max(abs(change_mps) / self.accel_mps2, rise_s)

    def ramp_s(self, change_mps: float) -> float:
        return sum(self.phases_s(change_mps))

    def gained(self, change_mps: float, t_s: Floats, power: int = 3) -> Floats:
        """The distance (or with `power` 2, the speed) that a ramp has added by then."""
        rise_s, fade_s = self.phases_s(change_mps)
        since_s = np.maximum(t_s[:, None] - (0.0, rise_s, fade_s, rise_s + fade_s), 0.0)
        unit: Floats = since_s**power @ _SIGNS
        return unit * math.copysign(self.jerk_mps3 / math.factorial(power), change_mps)


class Curve(NamedTuple):
    """Up to `first_mps`, at once on to `last_mps`, steady for a while, and down to rest."""

    first_mps: float
    last_mps: float
    steady_s: float


class Passage(NamedTuple):
    """From the middle of one overlap to the middle of the next. Positions count from the leg's start."""

    t_s: list[float]
    position_m: list[float]


@lru_cache(_CACHED)
def reachable_mps(limits: Limits, from_mps: float, to_mps: float, room_m: float) -> float:
    """The greatest speed up to `to_mps` whose ramp fits in the room."""
    low_mps, high_mps, speed_mps = from_mps, to_mps, to_mps
    for _ in range(14):
        if (from_mps + speed_mps) / 2 * limits.ramp_s(speed_mps - from_mps) > room_m:
            high_mps = speed_mps
        elif (low_mps := speed_mps) == to_mps:
            break
        speed_mps = (low_mps + high_mps) / 2
    return low_mps


@lru_cache(_CACHED)
def curve(limits: Limits, length_m: float, shaped_mps: float, set_mps: float, overlap_s: float) -> Curve:
    """`shaped_mps` was set when the leg began, and `set_mps` half-way through the overlap."""
    first_mps = reachable_mps(limits, 0.0, shaped_mps if overlap_s else set_mps, length_m / 2)
    rise_s, fade_s = limits.phases_s(first_mps)
    if set_mps < first_mps and rise_s < fade_s and overlap_s / 2 <= fade_s:  # the ramp can still be cut short
        first_mps = max(set_mps, limits.accel_mps2 * max(overlap_s / 2, rise_s))
    room_m, last_mps = length_m - first_mps * limits.ramp_s(first_mps), first_mps
    if room_m > _LEAST_STEADY_S * first_mps and set_mps < first_mps:
        last_mps -= reachable_mps(limits, set_mps, first_mps, room_m / 2) - set_mps
    elif room_m > _LEAST_STEADY_S * first_mps:
        last_mps = reachable_mps(limits, first_mps, min(set_mps, room_m / _LEAST_STEADY_S), room_m / 2)
    ramps = ((0.0, first_mps), (first_mps, last_mps), (last_mps, 0.0))
    steady_m = length_m - sum((a + b) / 2 * limits.ramp_s(b - a) for a, b in ramps)
    return Curve(first_mps, last_mps, max(steady_m, 0.0) / last_mps)


@lru_cache(_CACHED)
def overlap_s(limits: Limits, last_mps: float, next_mps: float, set_mps: float, turn_rad: float) -> float:
    """The longest overlap of a stop from `last_mps` and a start to `next_mps` that keeps to the corner."""
    halves_s = min(limits.ramp_s(last_mps), limits.ramp_s(next_mps)) / 2 * _OVERLAPS
    turned = complex(math.cos(turn_rad), math.sin(turn_rad))
    aside_m = np.abs(limits.gained(next_mps, halves_s) * turned - limits.gained(last_mps, halves_s))
    speed_mps = np.abs(limits.gained(next_mps, halves_s, 2) * turned + limits.gained(last_mps, halves_s, 2))
    first = int(np.argmax((aside_m < _CORNER_M) & (speed_mps < set_mps)))
    return 2 * float(halves_s[max(first - 1, 0)])


def passage(limits: Limits, own: Curve, before: tuple[float, float], after: tuple[float, float]) -> Passage:
    """`before` and `after` are the neighbouring curves' speeds, each with its overlap."""
    first_s = limits.ramp_s(own.first_mps)
    steady_from_s = first_s + limits.ramp_s(own.last_mps - own.first_mps)
    braking_s = steady_from_s + own.steady_s
    end_s = braking_s + limits.ramp_s(own.last_mps)
    from_s, until_s = before[1] / 2, end_s - after[1] / 2
    t_s = np.concatenate(
        [from_s + (steady_from_s - from_s) * _SHARES, braking_s + (until_s - braking_s) * _SHARES]
    )
    position_m = (
        limits.gained(own.first_mps, t_s)
        + limits.gained(own.last_mps - own.first_mps, t_s - first_s)
        - limits.gained(own.last_mps, t_s - braking_s)
        + limits.gained(after[0], t_s - (end_s - after[1]))
        - limits.gained(before[0], before[1] - t_s)
    )
    return Passage((t_s - from_s).tolist(), np.maximum.accumulate(position_m).tolist())
