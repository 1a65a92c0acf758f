"""How a course passes one node: the distance between them, anywhere that we may set the speed."""

import numpy as np

from companion.control.route_tracker import Course
from companion.model.arrays import Floats
from companion.model.node import Site, Stretch, joined

_JOIN_M = 1e-6


class Passes:
    """On a straight leg, the squared distance at x metres along it is

        d² = (x - along)² + across² + (gap + slope x)²,

    where `gap` is the height of the leg's start above the node. `raise_m` is added to every gap: it is the
    aircraft's height above its route, less the node's above home.
    """

    def __init__(self, course: Course, site: Site) -> None:
        """Only legs within the site's radius are kept."""
        self.course = course
        self.site = site
        rows = []
        for leg in course.route.legs_near(site):
            if course.may_steer(leg) and leg.rough_distance_m(site.lat, site.lon) <= site.radius_m:
                climb_m = leg.end.height_m - leg.start.height_m
                # Of a leg straight up or down, only the end counts.
                height_m = leg.start.height_m if leg.length_m else leg.end.height_m
                slope = climb_m / leg.length_m if leg.length_m else 0.0
                rows.append((leg.start_m, leg.length_m, *leg.project(site.lat, site.lon), height_m, slope))
        columns = np.array(rows).reshape(-1, 6).T
        self._starts_m, self._lengths_m, self._along_m, self._across_m, self._heights_m, self._slopes = (
            columns
        )

    def closest(self, from_m: float, to_m: float, raise_m: float) -> tuple[float, float] | None:
        """The least distance between two positions on the course, and the first position that has it."""
        low_m = np.maximum(from_m - self._starts_m, 0.0)
        high_m = np.minimum(to_m - self._starts_m, self._lengths_m)
        if not (low_m <= high_m).any():
            return None
        at_m = np.clip(self._feet_m(raise_m), low_m, high_m)
        distances_m = np.where(low_m <= high_m, self._distances_m(slice(None), at_m, raise_m), np.inf)
        best = int(distances_m.round(1).argmin())
        return float(distances_m[best]), float(self._starts_m[best] + at_m[best])

    def distances_m(self, positions_m: Floats, raise_m: float) -> Floats:
        legs = np.maximum(np.searchsorted(self._starts_m, positions_m, side="right") - 1, 0)
        return self._distances_m(legs, positions_m - self._starts_m[legs], raise_m)

    def stretches(self, radius_m: float, raise_m: float) -> tuple[Stretch, ...]:
        """Every part of the course within that distance, in order."""
        feet_m = self._feet_m(raise_m)
        spare_m2 = (radius_m**2 - self._distances_m(slice(None), feet_m, raise_m) ** 2) / (
            1 + self._slopes**2
        )
        half_m = np.sqrt(np.maximum(spare_m2, 0.0))
        low_m = np.maximum(feet_m - half_m, 0.0)
        high_m = np.minimum(feet_m + half_m, self._lengths_m)
        inside = (spare_m2 >= 0) & (low_m <= high_m)
        starts_m = self._starts_m[inside]
        return joined(
            zip((starts_m + low_m[inside]).tolist(), (starts_m + high_m[inside]).tolist(), strict=True),
            _JOIN_M,
        )

    def _feet_m(self, raise_m: float) -> Floats:
        """Where each leg, drawn out without end, comes closest."""
        return np.asarray(
            (self._along_m - self._slopes * (self._heights_m + raise_m)) / (1 + self._slopes**2)
        )

    def _distances_m(self, legs: slice | np.ndarray, at_m: Floats, raise_m: float) -> Floats:
        above_m = self._heights_m[legs] + raise_m + self._slopes[legs] * at_m
        return np.asarray(np.sqrt((at_m - self._along_m[legs]) ** 2 + self._across_m[legs] ** 2 + above_m**2))
