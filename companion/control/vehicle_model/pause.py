"""How a copter pauses: it slows the time of its speed curve to zero, and leaves the curve's shape alone.

It moves a speed u of its own between the setpoint and zero, within its acceleration and a jerk. The curve's
time runs at `time_scale` = u / setpoint. So a pause takes as long at any real speed, and a lower setpoint
brakes harder. This copies AC_WPNav::advance_wp_target_along_track.
"""

import math
from dataclasses import dataclass, replace

from companion.control.tuning import COMMAND_LATENCY_S
from companion.control.vehicle_model.scurve import Dynamics

_SETTLED_MPS = 0.2  # u only ever approaches its goal; this near, we take it to be there
_SETTLED_SHARE = 0.1  # of a setpoint so low that _SETTLED_MPS would be much of it


@dataclass(frozen=True)
class PauseModel:
    """How far a pause or a resume has got."""

    dynamics: Dynamics
    time_scale: float = 1.0  # 1 in full flight, 0 once paused
    accel_mps2: float = 0.0  # du/dt

    @property
    def _fade_s(self) -> float:
        """The last of a change dies away with this time constant."""
        return self.dynamics.accel_mps2 / self.dynamics.pause_jerk_mps3

    def after(self, dt_s: float, setpoint_mps: float, paused: bool) -> "PauseModel":
        goal = 0.0 if paused else 1.0
        error_mps = (goal - self.time_scale) * setpoint_mps
        wanted_mps2 = _within(error_mps / max(self._fade_s, dt_s), self.dynamics.accel_mps2)
        step_mps2 = _within(wanted_mps2 - self.accel_mps2, self.dynamics.pause_jerk_mps3 * dt_s)
        accel_mps2 = self.accel_mps2 + step_mps2
        time_scale = self.time_scale + (self.accel_mps2 + accel_mps2) / 2 * dt_s / setpoint_mps
        if not 0 < time_scale < 1:
            return PauseModel(self.dynamics, min(max(time_scale, 0.0), 1.0))
        closing = error_mps * accel_mps2 > 0
        if closing and abs(error_mps) < min(_SETTLED_MPS, _SETTLED_SHARE * setpoint_mps):
            return PauseModel(self.dynamics, goal)
        return replace(self, time_scale=time_scale, accel_mps2=accel_mps2)

    def stopping_s(self, setpoint_mps: float) -> float:
        """The curve's time that passes between a pause now and standing still: ∫ u dt / setpoint.

        u falls in three parts: under the jerk until braking is full, under full braking, and fading away.
        """
        max_mps2 = self.dynamics.accel_mps2
        jerk_mps3 = self.dynamics.pause_jerk_mps3
        speed_mps = self.time_scale * setpoint_mps

        # The acceleration falls until it reaches its limit, or the fading begins.
        swing_mps2 = max_mps2 - self.accel_mps2
        square = swing_mps2**2 + 2 * jerk_mps3 * (speed_mps + self._fade_s * self.accel_mps2)
        fall_mps2 = min(max_mps2 + self.accel_mps2, math.sqrt(max(square, 0.0)) - swing_mps2)
        jerk_s = max(fall_mps2, 0.0) / jerk_mps3
        jerk_m = jerk_s * (speed_mps + jerk_s * (self.accel_mps2 / 2 - jerk_mps3 * jerk_s / 6))
        speed_mps += jerk_s * (self.accel_mps2 - jerk_mps3 * jerk_s / 2)

        fading_mps = min(speed_mps, max_mps2 * self._fade_s)
        braking_m = (speed_mps**2 - fading_mps**2) / (2 * max_mps2)
        return (jerk_m + braking_m + fading_mps * self._fade_s) / setpoint_mps


def pause_distance_m(dynamics: Dynamics, speed_mps: float) -> float:
    """From deciding on a pause, at a steady speed, to standing still."""
    return speed_mps * (COMMAND_LATENCY_S + PauseModel(dynamics).stopping_s(speed_mps))


def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
