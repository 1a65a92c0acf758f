"""Power against ground speed on legs with a steady wind, and the speeds that matter on each."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from companion.model import wind_triangle
from companion.model.aircraft import Aircraft
from companion.model.arrays import Floats, Ints
from companion.model.power import PowerCurve

_CREEP_MPS = 0.01  # stands in for zero where the aircraft cannot stop
_SHARES = np.linspace(0.0, 1.0, 129)[:, None]  # a search samples its interval at these, then zooms in
_BEST_ZOOMS = 4  # finds the speed to about 1e-7 of its range
_TANGENT_ZOOMS = 3
_ROLLS = 4
_NEARLY_STILL_MPS = 1e-6
_APART_MPS = 1e-9
_CONCAVE_SHARE = 1e-10  # of the power: a smaller second difference is rounding


class Legs(NamedTuple):
    """One entry a leg. Speeds are over the ground.

    Between `mix_low_mps` and `mix_high_mps` the curve lies above its convex envelope, so a mean speed in
    there costs least as a mix of those two. They are equal where the curve is convex.
    """

    power: PowerCurve
    tail_mps: Floats
    cross_mps: Floats
    low_mps: Floats
    high_mps: Floats
    best_mps: Floats  # least energy per metre
    mix_low_mps: Floats
    mix_high_mps: Floats

    @property
    def has_wind(self) -> bool:
        return bool(self.tail_mps.any() or self.cross_mps.any())

    def take(self, index: Ints) -> "Legs":
        return Legs(self.power, *(column[index] for column in self[1:]))

    def airspeed_mps(self, speed_mps: Floats) -> Floats:
        # Signed in still air, so that the curve can be differentiated at rest.
        if not self.has_wind:
            return speed_mps
        air_mps: Floats = wind_triangle.airspeed_mps(speed_mps, self.tail_mps, self.cross_mps)
        return air_mps

    def watts(self, speed_mps: Floats) -> Floats:
        """The last axis runs over the legs."""
        return self.power.watts(self.airspeed_mps(speed_mps))


def min_airspeed_mps(aircraft: Aircraft) -> float:
    if not aircraft.fixed_wing:
        return 0.0
    return min(max(aircraft.min_speed_mps, _CREEP_MPS), aircraft.max_speed_mps)


@lru_cache(maxsize=64)
def loiter_airspeed_mps(aircraft: Aircraft) -> float:
    """Circles only pass time, so they are flown at the speed of least power."""
    return aircraft.power.min_power_speed_mps(min_airspeed_mps(aircraft), aircraft.max_speed_mps)


@lru_cache(maxsize=64)
def one_leg(aircraft: Aircraft, tail_mps: float = 0.0, cross_mps: float = 0.0) -> Legs:
    """A single leg with no speed limit of its own."""
    return build_legs(aircraft, np.array([tail_mps], float), np.array([cross_mps], float), np.array([np.inf]))


def build_legs(aircraft: Aircraft, tail_mps: Floats, cross_mps: Floats, limit_mps: Floats) -> Legs:
    """The wind must be weaker than the aircraft. `limit_mps` is the mission's own speed, or infinity."""
    min_mps = min_airspeed_mps(aircraft)

    def over_ground(airspeed_mps: float | Floats) -> Floats:
        ground_mps: Floats = wind_triangle.ground_speed_mps(airspeed_mps, tail_mps, cross_mps)
        return ground_mps

    if not aircraft.fixed_wing:
        low = np.zeros_like(tail_mps)
        high = np.minimum(over_ground(aircraft.max_speed_mps), limit_mps)
    else:  # a plane's mission speed is an airspeed
        low = np.maximum(np.where(min_mps > np.abs(cross_mps), over_ground(min_mps), 0.0), _CREEP_MPS)
        high = over_ground(np.clip(limit_mps, min_mps, aircraft.max_speed_mps))
    high = np.maximum(high, np.maximum(low, _CREEP_MPS))
    legs = Legs(aircraft.power, tail_mps, cross_mps, low, high, high, low, low)
    mix_low, mix_high = _mixed_span(legs)
    return legs._replace(best_mps=_best_speed(legs), mix_low_mps=mix_low, mix_high_mps=mix_high)


def _best_speed(legs: Legs) -> Floats:
    """Each leg's ground speed of least energy per metre, P(v)/v."""
    floor = np.maximum(legs.low_mps, _NEARLY_STILL_MPS)
    low = floor
    high = legs.high_mps
    column = np.arange(len(floor))
    for _ in range(_BEST_ZOOMS):
        speeds = low + (high - low) * _SHARES
        best: Floats = speeds[np.argmin(legs.watts(speeds) / speeds, axis=0), column]
        step = (high - low) * _SHARES[1]
        low = np.maximum(best - step, floor)
        high = np.minimum(best + step, legs.high_mps)
    return best


def _mixed_span(legs: Legs) -> tuple[Floats, Floats]:
    """The ends of the tangent that passes under each curve's most concave point."""
    width = legs.high_mps - legs.low_mps
    speeds = legs.low_mps + width * _SHARES
    watts = legs.watts(speeds)
    bend = np.diff(watts, 2, axis=0)
    bent = np.flatnonzero(bend.min(axis=0) < -_CONCAVE_SHARE * np.abs(watts).min(axis=0))
    mix_low = legs.low_mps.copy()
    mix_high = legs.low_mps.copy()
    if len(bent):
        middle = speeds[np.argmin(bend[:, bent], axis=0) + 1, bent]
        mix_low[bent], mix_high[bent] = _tangent(legs.take(bent), middle)
    return mix_low, mix_high


def _tangent(legs: Legs, middle: Floats) -> tuple[Floats, Floats]:
    column = np.arange(len(middle))
    floor = np.array([legs.low_mps, middle + _APART_MPS])
    ceiling = np.array([middle - _APART_MPS, legs.high_mps])
    low = floor
    high = ceiling
    for _ in range(_TANGENT_ZOOMS):
        speeds = low + (high - low) * _SHARES[:, None]
        watts = legs.watts(speeds)
        right = np.full(len(middle), len(_SHARES) - 1)
        for _ in range(_ROLLS):  # each end in turn rolls down to where the chord from the other touches
            rise = watts[right, 1, column] - watts[:, 0]
            run = speeds[right, 1, column] - speeds[:, 0]
            left = np.argmax(rise / run, axis=0)
            rise = watts[:, 1] - watts[left, 0, column]
            run = speeds[:, 1] - speeds[left, 0, column]
            right = np.argmin(rise / run, axis=0)
        ends = np.array([speeds[left, 0, column], speeds[right, 1, column]])
        step = 2 * (high - low) * _SHARES[1]
        low = np.maximum(ends - step, floor)
        high = np.minimum(ends + step, ceiling)
    return ends[0], ends[1]
