"""What a node's link carries at each distance."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise

from companion.errors import InputError

MAX_POINTS = 256
MAX_DISTANCE_M = 1e6  # the greatest radius that a beacon can claim
MAX_RATE_BYTES_PER_S = 1e9  # and the greatest rate


@dataclass(frozen=True, slots=True)
class RateTable:
    """Pairs of straight-line distance in metres and rate in bytes a second, by rising distance.

    The rate is linear between points, the first rate nearer than the first point, and nothing beyond the
    last. It need not fall: an antenna may be weak straight overhead. A bad table raises InputError.
    """

    points: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        points = tuple((float(distance_m), float(rate)) for distance_m, rate in self.points)
        _check(points)
        object.__setattr__(self, "points", points)  # lists become tuples, so that the table can be hashed

    def rate_at(self, distance_m: float) -> float:
        """In bytes a second."""
        index = bisect_left(self.points, (distance_m, -math.inf))
        if index == len(self.points):
            return 0.0
        far_m, far_rate = self.points[index]
        if index == 0:
            return far_rate
        near_m, near_rate = self.points[index - 1]
        return near_rate + (far_rate - near_rate) * (distance_m - near_m) / (far_m - near_m)

    @property
    def reach_m(self) -> float:
        """Beyond this distance nothing arrives."""
        last = max(index for index, (_, rate) in enumerate(self.points) if rate > 0)
        return self.points[min(last + 1, len(self.points) - 1)][0]

    @property
    def claimed_radius_m(self) -> float:
        """The radius that a node with this table announces: the last distance."""
        return self.points[-1][0]

    @property
    def claimed_rate_bytes_per_s(self) -> float:
        """The rate that a node with this table announces: the first that is not zero."""
        return next(rate for _, rate in self.points if rate > 0)


def _check(points: tuple[tuple[float, float], ...]) -> None:
    if not 1 <= len(points) <= MAX_POINTS:
        raise InputError(f"rate_by_distance has {len(points)} points; give 1 to {MAX_POINTS}")
    for distance_m, rate in points:
        if not (0 <= distance_m <= MAX_DISTANCE_M and 0 <= rate <= MAX_RATE_BYTES_PER_S):
            raise InputError(
                f"rate_by_distance has the point [{distance_m:g}, {rate:g}]; give 0 to "
                f"{MAX_DISTANCE_M:g} metres, then 0 to {MAX_RATE_BYTES_PER_S:g} bytes a second"
            )
    for (near_m, _), (far_m, _) in pairwise(points):
        if far_m <= near_m:
            raise InputError(
                f"rate_by_distance has {far_m:g} m after {near_m:g} m; "
                "list [metres, bytes_per_s] by rising distance"
            )
    if points[-1][0] == 0 or not any(rate for _, rate in points):
        raise InputError("rate_by_distance carries nothing at any distance; give a rate and a reach above 0")
