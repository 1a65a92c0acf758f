"""An aircraft's power curve and limits, and the wind that it flies in."""

import math
from dataclasses import dataclass, field
from typing import Literal

from companion.model.autopilot import DEFAULT_ACCEL_MPS2, Autopilot
from companion.model.battery import Chemistry
from companion.model.power import FixedWingPower, PolynomialPower, PowerCurve

CurveSource = Literal["example", "estimate", "fit"]

# The 2 kg hexacopter of Shan et al. (2020), which the examples and `companion init` use.
EXAMPLE_CURVE = PolynomialPower((390.95, -13.196, 0.0391, 0.07))
_EXAMPLE_CURVES = (EXAMPLE_CURVE, FixedWingPower(0.012, 1500.0))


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
    curve_source: CurveSource | None = None  # None for a curve that the user wrote down
    power_error: float | None = None  # nine flights in ten draw within this share of the curve
    mass_kg: float | None = None  # with its battery, without payload
    payload_kg: float = 0.0  # the load that the curve holds for
    air_density_kgpm3: float | None = None  # the air that the curve holds for
    climb_j_per_m: float | None = None  # what a metre of climb takes beyond level flight
    descent_j_per_m: float | None = None  # what a metre of descent gives back
    speed_change_j_per_mps: float | None = None  # what a copter takes for each m/s gained or shed
    true_airspeed_ratio: float | None = None  # over what a plane's sensor reads, in that air
    hover_w: float | None = None  # a QuadPlane's power on its rotors
    battery_cells: int | None = None  # in series
    battery_mah: float | None = None
    battery_chemistry: Chemistry = "lipo"
    autopilot: Autopilot = field(default_factory=Autopilot)

    @property
    def can_hover(self) -> bool:
        return self.min_speed_mps == 0

    @property
    def fixed_wing(self) -> bool:
        """Whether it cruises on a wing, as a QuadPlane does too."""
        return not self.can_hover or isinstance(self.power, FixedWingPower)

    @property
    def accel_mps2(self) -> float:
        """What a real copter accelerates at, even where its schedules are made without a limit."""
        return self.autopilot.accel_mps2 or self.max_accel_mps2 or DEFAULT_ACCEL_MPS2

    @property
    def source(self) -> CurveSource | None:
        """Where the curve came from. Files from before `curve_source` are told by what they hold."""
        if self.curve_source:
            return self.curve_source
        if self.power in _EXAMPLE_CURVES:
            return "example"
        return "fit" if self.speed_range_mps else None

    @property
    def best_range_speed_mps(self) -> float:
        return self.power.best_range_speed_mps(self.min_speed_mps, self.max_speed_mps)


@dataclass(frozen=True)
class Wind:
    """A steady wind, the same at every place and height."""

    speed_mps: float = 0.0
    from_deg: float = 0.0  # clockwise from north

    def components_mps(self, course_deg: float) -> tuple[float, float]:
        """Tailwind and crosswind (blowing to the right) on a course."""
        angle = math.radians(self.from_deg + 180 - course_deg)
        return self.speed_mps * math.cos(angle), self.speed_mps * math.sin(angle)
