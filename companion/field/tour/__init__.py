"""A route through a field of nodes, with its schedule. See docs/planning.md."""

from companion.field.tour.api import ALGORITHMS, DEFAULT_MARGIN_M, plan_tour, rescheduled
from companion.field.tour.height import HeightChoice, compare_heights
from companion.field.tour.path import Tour, on_map

__all__ = [
    "ALGORITHMS",
    "DEFAULT_MARGIN_M",
    "HeightChoice",
    "Tour",
    "compare_heights",
    "on_map",
    "plan_tour",
    "rescheduled",
]
