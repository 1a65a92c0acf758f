"""The greatest value that passes a test, where every smaller value passes too."""

from collections.abc import Callable


def greatest_fitting(fits: Callable[[float], bool], low: float, high: float, halvings: int) -> float:
    """By bisection, to within (high - low) / 2^halvings. It is `low` if nothing above that fits."""
    for _ in range(halvings):
        middle = (low + high) / 2
        if fits(middle):
            low = middle
        else:
            high = middle
    return low
