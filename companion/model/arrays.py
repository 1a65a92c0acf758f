"""Array types, and the few array operations that the planners share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]


def ratio(above: Floats, below: Floats) -> Floats:
    """The quotient, or 0 where the divisor is not positive."""
    quotient: Floats = np.divide(above, below, out=np.zeros(below.shape), where=below > 0)
    return quotient


def running_sum(values: Floats) -> Floats:
    """From 0 to the sum of all: one entry longer than the values."""
    total = np.zeros(len(values) + 1)
    np.add.accumulate(values, out=total[1:])
    return total


def sums(group: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of each group's values, for at least `count` groups."""
    return np.bincount(group, values, count).astype(float, copy=False)


def spans(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Every index from each `first` up to its `stop`: which span it belongs to, and the index itself."""
    counts = np.maximum(stop - first, 0)
    owner = np.arange(len(first)).repeat(counts)
    return owner, np.arange(len(owner)) + (first - counts.cumsum() + counts)[owner]
