"""How a copter pauses: it slows the time of its speed curve to zero, and leaves the curve's shape alone.

It moves a speed of its own between the setpoint and zero, within its acceleration and a jerk. The curve's
time runs at that speed over the setpoint. So a pause takes as long at any real speed, and a lower setpoint
brakes harder.
"""

import math
from dataclasses import dataclass

_JERK_MPS3 = 5.0  # PSC_JERK_XY's default
_SETTLED_MPS = 0.2  # it only ever approaches its goal


@dataclass(frozen=True)
class Pace:
    most_mps2: float
    scale: float = 1.0  # 1 in full flight, 0 once paused
    accel_mps2: float = 0.0

    @property
    def _fade_s(self) -> float:
        """The last of a change dies away with this time constant."""
        return self.most_mps2 / _JERK_MPS3

    def after(self, dt_s: float, setpoint_mps: float, paused: bool) -> "Pace":
        goal = 0.0 if paused else 1.0
        error_mps = (goal - self.scale) * setpoint_mps
        wanted_mps2 = _within(error_mps / max(self._fade_s, dt_s), self.most_mps2)
        accel_mps2 = self.accel_mps2 + _within(wanted_mps2 - self.accel_mps2, _JERK_MPS3 * dt_s)
        scale = self.scale + (self.accel_mps2 + accel_mps2) / 2 * dt_s / setpoint_mps
        if not 0 < scale < 1:
            return Pace(self.most_mps2, min(max(scale, 0.0), 1.0))
        if abs(error_mps) < min(_SETTLED_MPS, setpoint_mps / 10) and error_mps * accel_mps2 > 0:
            return Pace(self.most_mps2, goal)
        return Pace(self.most_mps2, scale, accel_mps2)

    def stopping_s(self, setpoint_mps: float) -> float:
        """The curve's time that passes between a pause now and standing still."""
        most_mps2, fade_s, accel_mps2 = self.most_mps2, self._fade_s, self.accel_mps2
        speed_mps = self.scale * setpoint_mps
        # The acceleration falls until it reaches its limit, or the fading begins.
        swing_mps2 = most_mps2 - accel_mps2
        root = math.sqrt(max(swing_mps2**2 + 2 * _JERK_MPS3 * (speed_mps + fade_s * accel_mps2), 0.0))
        turn_s = max(min(most_mps2 + accel_mps2, root - swing_mps2), 0.0) / _JERK_MPS3
        turn_m = turn_s * (speed_mps + turn_s * (accel_mps2 / 2 - _JERK_MPS3 * turn_s / 6))
        speed_mps += turn_s * (accel_mps2 - _JERK_MPS3 * turn_s / 2)
        fading_mps = min(speed_mps, most_mps2 * fade_s)
        braking_m = (speed_mps**2 - fading_mps**2) / (2 * most_mps2)
        return (turn_m + braking_m + fading_mps * fade_s) / setpoint_mps


def _within(value: float, most: float) -> float:
    return min(max(value, -most), most)
