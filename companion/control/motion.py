"""Our belief about the speed curve inside the autopilot, corrected by measured motion.

Every correction errs on the fast side: an aircraft slower than we think loses energy, never data.
"""

import math

from companion.control.ramp import Dynamics, Ramp

LATENCY_S = 0.45  # from our decision to the airframe following it
_PAUSE_LAG_S = 0.15  # a pause is itself smoothed
_FASTER_MPS = 0.7  # beyond the position controller's usual error
_GIVE_UP_S = 2.0  # a ramp this far behind has been ignored or cut short
_AHEAD_M = 2.0


class Motion:
    ramp: Ramp
    phase_s: float

    def __init__(self, dynamics: Dynamics, speed_mps: float, setpoint_mps: float) -> None:
        self.dynamics = dynamics
        self.setpoint_mps = setpoint_mps
        self.in_doubt = False  # the autopilot may not hold that setpoint
        self.paused = False
        self.scale = 1.0  # a pause slows the curve's own time to zero, and leaves its shape alone
        self.locked_m = 0.0  # how much further a queued change must wait
        self.measured_mps = speed_mps
        self._begin(speed_mps, speed_mps)

    @property
    def curve_mps(self) -> float:
        return self.ramp.speed_mps(self.phase_s)

    @property
    def ramp_left_s(self) -> float:
        return max(self.ramp.duration_s - self.phase_s, 0.0)

    @property
    def queued(self) -> bool:
        """A setpoint is waiting for the present ramp to end."""
        return abs(self.setpoint_mps - self.ramp.to_mps) > (0.01 if self.dynamics.jerk_mps3 else 0.5)

    def command(self, speed_mps: float, locked_m: float = 0.0) -> None:
        self.setpoint_mps, self.in_doubt = speed_mps, False
        self.locked_m = max(self.locked_m, locked_m)
        end_mps = max(self.ramp.least_end_mps(self.phase_s + LATENCY_S), speed_mps)
        if end_mps < self.ramp.to_mps:
            self.ramp = Ramp(self.dynamics, self.ramp.from_mps, end_mps)
        self._begin_queued(-LATENCY_S)

    def start_leg(self, flown_m: float, locked_m: float) -> None:
        """Each leg has a curve of its own, which rises from rest to the setpoint."""
        if self.dynamics.jerk_mps3 is None:
            return
        self._begin(0.0, max(self.setpoint_mps, self.measured_mps))
        self.phase_s = self.ramp.phase_at_speed_s(self.measured_mps) if self.measured_mps > 0.5 else 0.5
        self._flown_m = max(flown_m, self.ramp.distance_m(self.phase_s))
        self.locked_m = locked_m

    def advance(self, dt_s: float, flown_m: float, measured_mps: float) -> None:
        self.measured_mps = measured_mps
        step = self.scale_rate_hz * dt_s
        self.scale = max(self.scale - step, 0.0) if self.paused else min(self.scale + step, 1.0)
        if self.dynamics.jerk_mps3 is None:
            self._begin(measured_mps if self.scale == 1 else self.setpoint_mps)
            return
        self.locked_m = max(self.locked_m - flown_m, 0.0)
        self._flown_m += flown_m
        # The curve is tied to the ground: a pause, wind or a lean limit slows its time with the aircraft.
        if not self.ramp_left_s or self.ramp.distance_m(self.phase_s) <= self._flown_m + _AHEAD_M:
            self.phase_s += dt_s * self.scale
        self._begin_queued(0.0)
        if measured_mps > self.curve_mps + _FASTER_MPS:
            self._catch_up(dt_s)
        elif not self.ramp_left_s:
            self._behind_s = 0.0

    @property
    def scale_rate_hz(self) -> float:
        return self.dynamics.accel_mps2 / self.setpoint_mps

    def ahead_m(self, curve_s: float) -> float:
        return self.ramp.distance_m(self.phase_s + curve_s) - self.ramp.distance_m(self.phase_s)

    def settle_m(self) -> float:
        """Distance until the curve has reached the setpoint."""
        return max(self.ahead_m(self.ramp_left_s), self.locked_m * self.queued) + self.dynamics.distance_m(
            self.ramp.to_mps, self.setpoint_mps
        )

    def stop_m(self) -> float:
        """Distance to a standstill if we pause now."""
        lag_s = _PAUSE_LAG_S + (0.0 if self.paused else LATENCY_S)
        setpoint_mps = max(self.setpoint_mps, self.curve_mps)
        curve_s = self.scale * (self.scale * setpoint_mps / (2 * self.dynamics.accel_mps2) + lag_s)
        return max(self.ahead_m(curve_s), pause_distance_m(self.dynamics, self.measured_mps, lag_s))

    def _begin(self, from_mps: float, to_mps: float | None = None, phase_s: float = 0.0) -> None:
        self.ramp = Ramp(self.dynamics, from_mps, from_mps if to_mps is None else to_mps)
        self.phase_s = phase_s
        self._flown_m = from_mps * phase_s
        self._behind_s = 0.0

    def _begin_queued(self, phase_s: float) -> None:
        ready = self.phase_s - phase_s >= self.ramp.duration_s and not self.locked_m and not self.in_doubt
        if self.queued and ready and self.dynamics.jerk_mps3:
            self._begin(self.ramp.to_mps, self.setpoint_mps, phase_s)

    def _catch_up(self, dt_s: float) -> None:
        ramp, speed_mps = self.ramp, self.measured_mps - _FASTER_MPS
        rising = ramp.to_mps > ramp.from_mps
        if self.ramp_left_s and speed_mps <= max(ramp.from_mps, ramp.to_mps):
            phase_s = ramp.phase_at_speed_s(speed_mps)
            self._behind_s += 0.0 if rising else self.phase_s - phase_s
            self.phase_s = phase_s
            self._flown_m = max(self._flown_m, ramp.distance_m(phase_s))
        else:
            self._behind_s += dt_s * math.ceil(speed_mps - self.curve_mps)
        if self._behind_s > _GIVE_UP_S:
            self._begin(self.measured_mps)
            self.setpoint_mps, self.in_doubt = self.measured_mps, True


def pause_distance_m(dynamics: Dynamics, speed_mps: float, lag_s: float = _PAUSE_LAG_S + LATENCY_S) -> float:
    return speed_mps * (speed_mps / (2 * dynamics.accel_mps2) + lag_s)
