"""An aircraft's power curve and limits, and the wind that it flies in."""

import math
from dataclasses import dataclass

from companion.model.power import PowerCurve


@dataclass(frozen=True)
class Aircraft:
    """Speed limits are airspeeds. Without `max_accel_mps2` speed changes at once."""

    power: PowerCurve
    max_speed_mps: float
    min_speed_mps: float = 0.0
    max_accel_mps2: float | None = None
    turn_radius_m: float | None = None
    battery_wh: float | None = None
    reserve_fraction: float = 0.2
    speed_range_mps: tuple[float, float] | None = None  # what a fitted curve's data supports

    @property
    def can_hover(self) -> bool:
        return self.min_speed_mps == 0

    @property
    def best_range_speed_mps(self) -> float:
        return self.power.best_range_speed_mps(self.min_speed_mps, self.max_speed_mps)


@dataclass(frozen=True)
class Wind:
    speed_mps: float = 0.0
    from_deg: float = 0.0  # clockwise from north

    def components_mps(self, course_deg: float) -> tuple[float, float]:
        """Tailwind and crosswind (blowing to the right) on a course."""
        angle = math.radians(self.from_deg + 180 - course_deg)
        return self.speed_mps * math.cos(angle), self.speed_mps * math.sin(angle)
