"""How ArduCopter 4.1 and later flies straight legs (its SCurve class).

Each leg is a jerk-limited curve from rest to rest, shaped for the speed that was set before the leg began.
Neighbouring curves overlap as far as the corner allows. A speed item acts half-way through that overlap, and
only as far as there is room on the leg. Distances and speeds here are along the leg's slope.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from companion.field.bisection import greatest_fitting
from companion.model.autopilot import Autopilot
from companion.model.power import Floats

_SNAP_S = 0.3  # what ArduCopter takes to build up its jerk: twice the default ATC_INPUT_TC
_MIN_STEADY_S = 2.0  # a leg with less steady flight than this takes no change of speed
_SHARES = np.linspace(0.0, 1.0, 25)
_OVERLAPS = np.linspace(1.0, 0.0, 65)
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])  # of the four steps in jerk that make a ramp
_HALVINGS = 14
_CACHED = 2**14


class Limits(NamedTuple):
    """What bounds a change of speed along one leg."""

    accel_mps2: float
    jerk_mps3: float

    def phases_s(self, change_mps: float) -> tuple[float, float]:
        """When the acceleration has built up, and when it starts to fade."""
        rise_s = min(self.accel_mps2 / self.jerk_mps3, math.sqrt(abs(change_mps) / self.jerk_mps3))
        return rise_s, max(abs(change_mps) / self.accel_mps2, rise_s)

    def ramp_s(self, change_mps: float) -> float:
        return sum(self.phases_s(change_mps)) + _SNAP_S if change_mps else 0.0

    def gained(self, change_mps: float, t_s: Floats, power: int = 3) -> Floats:
        """The distance that a ramp has added by then; with `power` 2 the speed, with 1 the acceleration.

        Each step in jerk j at a time t₀ adds j·(t - t₀)ⁿ/n!.
        """
        rise_s, fade_s = self.phases_s(change_mps)
        steps_s = np.array([0.0, rise_s, fade_s, rise_s + fade_s]) + _SNAP_S / 2
        unit: Floats = np.maximum(t_s[:, None] - steps_s, 0.0) ** power @ _SIGNS
        return unit * math.copysign(self.jerk_mps3 / math.factorial(power), change_mps)


class Heading(NamedTuple):
    """A leg's direction as a unit vector, with the limits that apply along it."""

    east: float
    north: float
    up: float
    limits: Limits
    max_speed_mps: float  # from the rates of climb and descent

    def along_mps(self, set_mps: float) -> float:
        """The speed along the leg while this horizontal speed is set."""
        return min(set_mps / max(math.hypot(self.east, self.north), 1e-9), self.max_speed_mps)


class Hop(NamedTuple):
    """One straight leg."""

    length_m: float
    heading: Heading
    set_mps: float  # horizontal
    stops: bool  # at its end, instead of rounding the corner


class Curve(NamedTuple):
    """Up to `first_mps`, at once on to `last_mps`, steady for a while, and down to rest."""

    first_mps: float
    last_mps: float
    steady_s: float


class Overlap(NamedTuple):
    """A neighbouring curve's ramp, and for how long it runs beside ours."""

    limits: Limits
    speed_mps: float = 0.0
    duration_s: float = 0.0


class Blend(NamedTuple):
    """A leg's curve with its two neighbours: all that decides the motion along it."""

    limits: Limits
    curve: Curve
    before: Overlap
    after: Overlap


class Passage(NamedTuple):
    """From the middle of one overlap to the middle of the next. Positions count from the leg's start."""

    t_s: list[float]
    position_m: list[float]


def heading(
    course_deg: float, length_m: float, rise_m: float, accel_mps2: float, pilot: Autopilot
) -> Heading:
    """For a leg of this horizontal length. Horizontal and vertical limits each hold on their own."""
    slope_rad = math.atan2(rise_m, length_m)
    level = math.cos(slope_rad)
    up = math.sin(slope_rad)
    steepness = max(abs(up), 1e-9)
    along_mps2 = min(accel_mps2 / max(level, 1e-9), pilot.vertical_accel_mps2 / steepness)
    vertical_mps = pilot.climb_mps if up > 0 else pilot.descent_mps
    east = level * math.sin(math.radians(course_deg))
    north = level * math.cos(math.radians(course_deg))
    return Heading(east, north, up, Limits(along_mps2, pilot.jerk_mps3), vertical_mps / steepness)


def blends(
    hops: Sequence[Hop], pilot: Autopilot, entry_mps: float = 0.0, exit_mps: float = 0.0
) -> Iterator[Blend]:
    """One for each hop. A speed at either end, where a spline joins, counts as a neighbour straight on."""
    limits = hops[0].heading.limits
    before = Overlap(limits, entry_mps, limits.ramp_s(entry_mps))
    shaped_mps = hops[0].set_mps
    corner = (pilot.waypoint_radius_m, pilot.vertical_accel_mps2)
    for hop, following in zip(hops, [*hops[1:], None], strict=True):
        own = hop.heading
        limits = own.limits
        set_mps = own.along_mps(hop.set_mps)
        curve = _curve(limits, hop.length_m, own.along_mps(shaped_mps), set_mps, before.duration_s)
        if following is None:
            leaving_mps = min(exit_mps, curve.last_mps)
            after = Overlap(limits, leaving_mps, limits.ramp_s(leaving_mps))
        elif hop.stops:
            after = Overlap(limits)
        else:
            after = _overlap(own, curve.last_mps, following.heading, following.length_m, hop.set_mps, *corner)
        yield Blend(limits, curve, before, after)
        shaped_mps = hop.set_mps
        before = Overlap(limits, curve.last_mps, after.duration_s)


@lru_cache(_CACHED)
def passage(blend: Blend) -> Passage:
    limits, own, before, after = blend
    first_s = limits.ramp_s(own.first_mps)
    steady_from_s = first_s + limits.ramp_s(own.last_mps - own.first_mps)
    braking_s = steady_from_s + own.steady_s
    end_s = braking_s + limits.ramp_s(own.last_mps)
    from_s = min(before.duration_s / 2, steady_from_s)
    until_s = end_s - after.duration_s / 2
    t_s = np.concatenate(
        [from_s + (steady_from_s - from_s) * _SHARES, braking_s + (until_s - braking_s) * _SHARES]
    )
    position_m = (
        limits.gained(own.first_mps, t_s)
        + limits.gained(own.last_mps - own.first_mps, t_s - first_s)
        - limits.gained(own.last_mps, t_s - braking_s)
        + after.limits.gained(after.speed_mps, t_s - (end_s - after.duration_s))
        - before.limits.gained(before.speed_mps, before.duration_s - t_s)
    )
    return Passage((t_s - from_s).tolist(), np.maximum.accumulate(position_m).tolist())


@lru_cache(_CACHED)
def _reachable_mps(limits: Limits, from_mps: float, to_mps: float, room_m: float) -> float:
    """The greatest speed up to `to_mps` whose ramp fits in the room."""

    def fits(speed_mps: float) -> bool:
        return (from_mps + speed_mps) / 2 * limits.ramp_s(speed_mps - from_mps) <= room_m

    if fits(to_mps):
        return to_mps
    high_mps = min(to_mps, from_mps + math.sqrt(2 * limits.accel_mps2 * room_m))
    return greatest_fitting(fits, from_mps, high_mps, _HALVINGS)


@lru_cache(_CACHED)
def _curve(limits: Limits, length_m: float, shaped_mps: float, set_mps: float, overlap_s: float) -> Curve:
    """`shaped_mps` was set when the leg began, and `set_mps` half-way through the overlap."""
    first_mps = _reachable_mps(limits, 0.0, shaped_mps if overlap_s else set_mps, length_m / 2)
    rise_s, fade_s = limits.phases_s(first_mps)
    if set_mps < first_mps and rise_s < fade_s and overlap_s / 2 <= fade_s:  # the ramp can still be cut short
        first_mps = max(set_mps, limits.accel_mps2 * max(overlap_s / 2, rise_s))
    room_m = length_m - first_mps * limits.ramp_s(first_mps)
    last_mps = first_mps
    if room_m > _MIN_STEADY_S * first_mps and set_mps < first_mps:
        last_mps -= _reachable_mps(limits, set_mps, first_mps, room_m / 2) - set_mps
    elif room_m > _MIN_STEADY_S * first_mps:
        last_mps = _reachable_mps(limits, first_mps, min(set_mps, room_m / _MIN_STEADY_S), room_m / 2)
    ramps = ((0.0, first_mps), (first_mps, last_mps), (last_mps, 0.0))
    steady_m = length_m - sum((a + b) / 2 * limits.ramp_s(b - a) for a, b in ramps)
    return Curve(first_mps, last_mps, max(steady_m, 0.0) / max(last_mps, 1e-9))


@lru_cache(_CACHED)
def _overlap(
    own: Heading,
    last_mps: float,
    following: Heading,
    following_m: float,
    set_mps: float,
    radius_m: float,
    vertical_accel_mps2: float,
) -> Overlap:
    """The longest overlap of our stop and the next leg's start that ArduCopter allows.

    At its middle the aircraft must be within the waypoint radius, slower than either leg's limit, and within
    the vertical acceleration.
    """
    next_mps = _reachable_mps(following.limits, 0.0, following.along_mps(set_mps), following_m / 2)
    halves_s = min(own.limits.ramp_s(last_mps), following.limits.ramp_s(next_mps)) / 2 * _OVERLAPS

    def arriving(power: int) -> Floats:
        return np.outer(own.limits.gained(last_mps, halves_s, power), own[:3])

    def leaving(power: int) -> Floats:
        return np.outer(following.limits.gained(next_mps, halves_s, power), following[:3])

    max_speed_mps = min(own.along_mps(set_mps), following.along_mps(set_mps))
    allowed = np.linalg.norm(leaving(3) - arriving(3), axis=1) < radius_m
    allowed &= np.linalg.norm(leaving(2) + arriving(2), axis=1) < max_speed_mps
    allowed &= np.abs(leaving(1) - arriving(1))[:, 2] < vertical_accel_mps2
    first = int(np.argmax(allowed))
    return Overlap(following.limits, next_mps, 2 * float(halves_s[max(first - 1, 0)]))
