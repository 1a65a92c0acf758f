"""Airspeed and ground speed on a held course in a steady wind.

    airspeed² = (ground speed - tailwind)² + crosswind²

Each function takes numbers or arrays. `Wind.components_mps` gives the tailwind and the crosswind.
"""

from typing import Any

import numpy as np


def airspeed_mps(ground_mps: Any, tail_mps: Any, cross_mps: Any) -> Any:
    return np.hypot(ground_mps - tail_mps, cross_mps)


def ground_speed_mps(air_mps: Any, tail_mps: Any, cross_mps: Any) -> Any:
    """With the nose ahead. An airspeed that cannot cancel the crosswind gives the tailwind alone."""
    return tail_mps + np.sqrt(np.maximum(np.square(air_mps) - np.square(cross_mps), 0.0))
