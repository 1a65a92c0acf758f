"""Power against airspeed in steady, level flight."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Speed = TypeVar("Speed", float, Floats)


class PowerCurve(ABC):
    """The battery's power in steady, level flight, as a function of airspeed."""

    def watts(self, airspeed_mps: Speed) -> Speed:
        """Power at one airspeed, or at each of an array."""
        power_w: Speed = self._watts(airspeed_mps)
        return power_w

    @abstractmethod
    def _watts(self, v: Any) -> Any: ...

    def scaled(self, power_ratio: float, speed_ratio: float) -> "PowerCurve":
        """The curve power_ratio · P(v / speed_ratio)."""
        return _ScaledPower(self, power_ratio, speed_ratio)

    def min_power_speed_mps(self, low_mps: float, high_mps: float) -> float:
        return minimise(self._watts, low_mps, high_mps)

    def best_range_speed_mps(self, low_mps: float, high_mps: float) -> float:
        """The speed of least energy per metre in still air."""
        return minimise(lambda v: self._watts(v) / v, low_mps, high_mps)


@dataclass(frozen=True)
class _ScaledPower(PowerCurve):
    """For a curve of the user's own class. Ours scale their coefficients, so that they can be saved."""

    curve: PowerCurve
    power_ratio: float
    speed_ratio: float

    def _watts(self, v: Any) -> Any:
        return self.power_ratio * self.curve.watts(v / self.speed_ratio)


@dataclass(frozen=True)
class PolynomialPower(PowerCurve):
    """c₀ + c₁v + c₂v² + …"""

    coefficients: tuple[float, ...]  # rising in degree

    def scaled(self, power_ratio: float, speed_ratio: float) -> PowerCurve:
        terms = enumerate(self.coefficients)
        return PolynomialPower(tuple(power_ratio * value / speed_ratio**degree for degree, value in terms))

    def _watts(self, v: Any) -> Any:
        total = 0.0
        for coefficient in reversed(self.coefficients):
            total = total * v + coefficient
        return total


@dataclass(frozen=True)
class FixedWingPower(PowerCurve):
    """c1·v³ + c2/v (Zeng and Zhang 2017)."""

    c1: float
    c2: float

    def scaled(self, power_ratio: float, speed_ratio: float) -> PowerCurve:
        return FixedWingPower(self.c1 * power_ratio / speed_ratio**3, self.c2 * power_ratio * speed_ratio)

    def _watts(self, v: Any) -> Any:
        return self.c1 * v**3 + self.c2 / v


@dataclass(frozen=True)
class RotaryWingPower(PowerCurve):
    """Blade profile, induced and parasite power (Zeng, Xu and Zhang 2019), with their aircraft as default."""

    blade_power_w: float = 79.86
    induced_power_w: float = 88.63
    tip_speed_mps: float = 120.0
    induced_speed_mps: float = 4.03
    drag_ratio: float = 0.6
    air_density_kgpm3: float = 1.225
    solidity: float = 0.05
    disc_area_m2: float = 0.503

    def scaled(self, power_ratio: float, speed_ratio: float) -> PowerCurve:
        return replace(
            self,
            blade_power_w=self.blade_power_w * power_ratio,
            induced_power_w=self.induced_power_w * power_ratio,
            tip_speed_mps=self.tip_speed_mps * speed_ratio,
            induced_speed_mps=self.induced_speed_mps * speed_ratio,
            drag_ratio=self.drag_ratio * power_ratio / speed_ratio**3,
        )

    def _watts(self, v: Any) -> Any:
        ratio = v * v / (2 * self.induced_speed_mps**2)
        blade_w = self.blade_power_w * (1 + 3 * v * v / self.tip_speed_mps**2)
        induced_w = self.induced_power_w / ((1 + ratio * ratio) ** 0.5 + ratio) ** 0.5
        drag = self.drag_ratio * self.air_density_kgpm3 * self.solidity * self.disc_area_m2
        return blade_w + induced_w + drag * v**3 / 2


def minimise(cost: Callable[[float], float], low: float, high: float) -> float:
    """Golden-section search for a cost with one dip. The ends themselves are never evaluated."""
    shrink = (math.sqrt(5) - 1) / 2
    a = low
    b = high
    while b - a > 1e-9 * max(1.0, abs(high)):
        left = b - shrink * (b - a)
        right = a + shrink * (b - a)
        if cost(left) < cost(right):
            b = right
        else:
            a = left
    if a == low:
        return low
    return high if b == high else (a + b) / 2
