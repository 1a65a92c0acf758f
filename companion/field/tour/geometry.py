"""Geometry in the plane. A point is a complex number: east + north·i, in metres."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from companion.model.arrays import Floats, Ints

Points = NDArray[np.complex128]

TINY_M = 1e-9


def nearest_on(start: Any, end: Any, point: Any) -> Points:
    """The nearest point of a segment. The arguments broadcast."""
    span = end - start
    share = ((point - start) * np.conj(span)).real / (abs(span) ** 2 + TINY_M**2)
    nearest: Points = start + span * np.minimum(np.maximum(share, 0.0), 1.0)
    return nearest


def into_discs(points: Points, centres: Points, radii_m: Floats) -> Points:
    """Each point, or the nearest point of its disc."""
    offsets = points - centres
    inside: Points = centres + offsets * np.minimum(1.0, radii_m / (np.abs(offsets) + TINY_M))
    return inside


def distances_along_m(path: Points) -> Floats:
    """From the path's start to each of its points."""
    return np.concatenate([[0.0], np.cumsum(np.abs(np.diff(path)))])


def point_along(path: Points, at_m: Any) -> Points:
    return np.asarray(np.interp(at_m, distances_along_m(path), path), complex)


def neighbours(points: Points, count: int) -> list[list[int]]:
    """For each point, the indices of the nearest others, nearest first."""
    found = []
    for index, point in enumerate(points):
        away_m = np.abs(points - point)
        away_m[index] = np.inf
        found.append(np.argsort(away_m, kind="stable")[: min(count, len(points) - 1)].tolist())
    return found


def corners(path: Points, tolerance_m: float | Floats) -> Ints:
    """The points to keep so that each other stays within its tolerance (Douglas and Peucker)."""
    allowed_m = np.broadcast_to(tolerance_m, path.shape)
    kept = {0, len(path) - 1}
    spans = [(0, len(path) - 1)]
    while spans:
        first, last = spans.pop()
        inner = path[first + 1 : last]
        if not len(inner):
            continue
        beyond_m = np.abs(nearest_on(path[first], path[last], inner) - inner) - allowed_m[first + 1 : last]
        if beyond_m.max() > 0:
            middle = first + 1 + int(beyond_m.argmax())
            kept.add(middle)
            spans += [(first, middle), (middle, last)]
    return np.array(sorted(kept))
