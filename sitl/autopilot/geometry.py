"""Places and directions in the built-in autopilot's local frame."""

import math
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class Vector:
    """Three dimensions: north + 1j × east, and up."""

    across: complex = 0j
    up: float = 0.0

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.across + other.across, self.up + other.up)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.across - other.across, self.up - other.up)

    def __mul__(self, factor: float) -> "Vector":
        return Vector(self.across * factor, self.up * factor)

    def __abs__(self) -> float:
        return math.hypot(abs(self.across), self.up)

    def dot(self, other: "Vector") -> float:
        return (self.across * other.across.conjugate()).real + self.up * other.up

    def unit(self) -> "Vector":
        """North, if it has no length."""
        length = abs(self)
        return self * (1 / length) if length else Vector(1 + 0j)

    def limit(self, horizontal: float, vertical: float) -> float:
        """The greatest speed or acceleration in this direction that keeps within both limits."""
        direction = self.unit()
        return 1 / max(abs(direction.across) / horizontal, abs(direction.up) / vertical)


class Point(NamedTuple):
    """A place with a height, which counts from home or from the ground below it."""

    place_m: complex
    height_m: float
    above_terrain: bool = False

    @property
    def vector(self) -> Vector:
        return Vector(self.place_m, self.height_m)


def distance_to_segment_m(position: Vector, start: Vector, end: Vector) -> float:
    direction = (end - start).unit()
    along_m = min(max((position - start).dot(direction), 0.0), abs(end - start))
    return abs(position - start - direction * along_m)
