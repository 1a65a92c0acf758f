"""A point-mass quadcopter under a position controller.

Overshoot and top speed are not scripted: they come from drag, the lean limit and the controller's integral.
"""

import math
from typing import NamedTuple

GRAVITY_MPS2 = 9.80665
POSITION_GAIN = 1.0  # ArduCopter's default
# Fitted to ArduPilot SITL's default quad; drag is for air of sea-level density.
_P = 1.94
_I = 0.95
_LEAN_LAG_S = 0.18
_ROTOR_DRAG_PER_S = 0.355
_BODY_DRAG_PER_M = 0.021


class Setpoint(NamedTuple):
    """Where the position controller is told to be, and how that place moves."""

    place_m: complex
    height_m: float
    velocity_mps: complex
    accel_mps2: complex


def air_density_ratio(altitude_m: float) -> float:
    """Against sea level, in the standard atmosphere."""
    return math.pow(max(1 - 2.25577e-5 * altitude_m, 0.1), 4.2559)


def clip(vector: complex, most: float) -> complex:
    size = abs(vector)
    return vector if size <= most else vector * (most / size)


def closing_rate(error: complex, gain: float, braking: float) -> complex:
    """Proportional to a small error; for a large one, no more than `braking` can take off again in time."""
    size = abs(error)
    knee = braking / gain**2
    return error * gain if size <= knee else error * (math.sqrt(braking * (2 * size - knee)) / size)


class Quad:
    """The airframe's horizontal motion. Its height is simply the setpoint's."""

    def __init__(self, altitude_m: float) -> None:
        self.place_m = 0j
        self.height_m = 0.0
        density = air_density_ratio(altitude_m)
        self._rotor_drag = _ROTOR_DRAG_PER_S * math.sqrt(density)
        self._body_drag = _BODY_DRAG_PER_M * density
        self.rest()

    def rest(self) -> None:
        self.velocity_mps = self.asked_mps = self.error_m = 0j
        self.climb_mps = 0.0
        self._thrust_mps2 = self._integral_mps2 = self._accel_mps2 = 0j

    def stopping_place_m(self, accel_mps2: float) -> complex:
        speed_mps = abs(self.velocity_mps)
        return self.place_m + self.velocity_mps * max(1 / POSITION_GAIN, speed_mps / (2 * accel_mps2))

    def follow(
        self,
        setpoint: Setpoint,
        speed_mps: float,
        accel_mps2: float,
        lean_deg: float,
        wind_mps: complex,
        dt_s: float,
    ) -> None:
        """Move on by `dt_s` towards where `setpoint` is by then, correcting by at most `speed_mps`."""
        place, height, asked_mps, asked_mps2 = setpoint
        knee_mps = accel_mps2 / POSITION_GAIN
        leash_m = (speed_mps**2 + knee_mps**2) / (2 * accel_mps2) if speed_mps > knee_mps else speed_mps
        self.error_m = clip(place - self.place_m - self.velocity_mps * dt_s, leash_m)
        self.asked_mps = asked_mps
        correction_mps = closing_rate(self.error_m, POSITION_GAIN, accel_mps2)
        error_mps = asked_mps + correction_mps - self.velocity_mps - self._accel_mps2 * dt_s
        wanted_mps2 = asked_mps2 + _P * error_mps + self._integral_mps2
        most_mps2 = GRAVITY_MPS2 * math.tan(math.radians(lean_deg))
        if abs(wanted_mps2) < most_mps2 or (error_mps * wanted_mps2.conjugate()).real < 0:
            self._integral_mps2 = clip(self._integral_mps2 + _I * error_mps * dt_s, 10.0)
        self._thrust_mps2 += (clip(wanted_mps2, most_mps2) - self._thrust_mps2) * dt_s / (_LEAN_LAG_S + dt_s)
        air_mps = self.velocity_mps - wind_mps
        self._accel_mps2 = self._thrust_mps2 - air_mps * (self._rotor_drag + self._body_drag * abs(air_mps))
        self.place_m += self.velocity_mps * dt_s + self._accel_mps2 * dt_s**2 / 2
        self.velocity_mps += self._accel_mps2 * dt_s
        self.climb_mps = (height - self.height_m) / dt_s
        self.height_m = height
