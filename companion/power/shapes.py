"""The power models, each as a sum of basis functions whose weights are fitted."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from companion.model.power import FixedWingPower, Floats, PolynomialPower, PowerCurve, RotaryWingPower


class Shape(Protocol):
    """A family of curves that is linear in its parameters."""

    @property
    def bounded(self) -> tuple[int, ...]:
        """The parameters that may not be negative."""

    def basis(self, airspeed_mps: Floats) -> Floats: ...

    def curve(self, parameters: Floats) -> PowerCurve: ...


@dataclass(frozen=True)
class ConvexPolynomial:
    """A cubic's curvature is linear in speed. Its two end values are parameters, so convex means both ≥ 0."""

    low_mps: float
    high_mps: float
    degree: int = 3

    @property
    def bounded(self) -> tuple[int, ...]:
        return tuple(range(2, self.degree + 1))

    @property
    def _coefficients(self) -> Floats:
        """A column for each parameter, in speed as a share of `high_mps`."""
        low = self.low_mps / self.high_mps
        bends: dict[int, list[list[float]]] = {
            1: [],
            2: [[0, 0, 1, 0]],
            3: [[0, 0, 3, -1], [0, 0, -3 * low, 1]],
        }
        return np.array([[1, 0, 0, 0], [0, 1, 0, 0], *bends[self.degree]], np.float64).T

    def basis(self, airspeed_mps: Floats) -> Floats:
        return np.vander(airspeed_mps / self.high_mps, 4, increasing=True) @ self._coefficients

    def curve(self, parameters: Floats) -> PowerCurve:
        return PolynomialPower(
            tuple((self._coefficients @ parameters / self.high_mps ** np.arange(4)).tolist())
        )


@dataclass(frozen=True)
class SteepPolynomial:
    """a + b·v + c·v² + d·vⁿ with c, d ≥ 0: convex everywhere, and able to lie flat and then rise sharply."""

    high_mps: float
    exponent: int
    bounded = (2, 3)

    def basis(self, airspeed_mps: Floats) -> Floats:
        return np.vander(airspeed_mps / self.high_mps, self.exponent + 1, increasing=True)[:, [0, 1, 2, -1]]

    def curve(self, parameters: Floats) -> PowerCurve:
        coefficients = np.zeros(self.exponent + 1)
        coefficients[[0, 1, 2, self.exponent]] = parameters
        return PolynomialPower(tuple((coefficients / self.high_mps ** np.arange(self.exponent + 1)).tolist()))


class FixedWing:
    """c1·v³ + c2/v."""

    bounded = (0, 1)

    def basis(self, airspeed_mps: Floats) -> Floats:
        return np.column_stack([airspeed_mps**3, 1 / np.maximum(airspeed_mps, 0.1)])

    def curve(self, parameters: Floats) -> PowerCurve:
        return FixedWingPower(*np.maximum(parameters, 1e-12).tolist())  # an aircraft file has both positive


@dataclass(frozen=True)
class RotaryWing:
    """Level flight cannot tell tip speed or rotor size from the other terms, so they keep their defaults."""

    induced_speed_mps: float
    bounded = (0, 1, 2)

    def basis(self, airspeed_mps: Floats) -> Floats:
        return np.column_stack([self.curve(unit).watts(airspeed_mps) for unit in np.eye(3)])

    def curve(self, parameters: Floats) -> PowerCurve:
        blade_w, induced_w, drag_ratio = parameters.tolist()
        return RotaryWingPower(
            blade_w, induced_w, induced_speed_mps=self.induced_speed_mps, drag_ratio=max(drag_ratio, 1e-12)
        )
