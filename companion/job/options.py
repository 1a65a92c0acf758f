"""The choices that shape the plan for a job."""

import math
from dataclasses import dataclass
from typing import Literal

from companion.field.tour import DEFAULT_MARGIN_M

Ending = Literal["rtl", "land", "hold"]


@dataclass(frozen=True)
class JobOptions:
    """Each field is the option of `companion plan` or `companion tour` with the like name."""

    algorithm: str = "default"
    time_budget_s: float = math.inf  # for the whole call; searches end early to keep to it
    speed_items: bool = True  # missions that serve the nodes with no companion aboard
    ending: Ending = "rtl"  # of a route that is no mission
    payload_kg: float | None = None  # None: the load that the aircraft's curve holds for
    altitude_m: float | None = None  # of the site, above the sea
    temperature_c: float | None = None
    # For a route: drop each waypoint that lies within this much of the leg that replaces it.
    thin_m: float | None = None
    thin_height_m: float = 1.0
    # For a tour.
    seed: int = 0
    margin_m: float = DEFAULT_MARGIN_M
    effort: float = 1.0
