"""The order in which the edge-computing planners visit points."""

from random import Random

import numpy as np

from companion.field.tour.anneal import annealed_order
from companion.model.arrays import Floats

_MAX_ANNEALED = 300  # more points are only quenched, which is ten times quicker


def visiting_order(start_m: tuple[float, float], end_m: tuple[float, float], points_m: Floats) -> list[int]:
    """Indices of the points, given as rows of x and y, along a short path from start to end."""
    anneal = len(points_m) <= _MAX_ANNEALED
    stops = np.asarray(points_m @ [1, 1j], dtype=np.complex128)
    return annealed_order(complex(*start_m), complex(*end_m), stops, Random(0), lambda _: anneal)
