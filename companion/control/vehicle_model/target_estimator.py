"""A state estimator for the position target that the autopilot moves along the route.

The autopilot does not report that target, so we move a copy by the same rules, and correct it by measured
motion. The state is a ramp v(φ), its phase φ, the pause's time scale s, and the aircraft's lead e over the
target. With k, the share by which the autopilot lets its target wait for a trailing aircraft:

    predict:  φ += s k dt          e += distance flown - ∫ v dφ
    correct:  an aircraft faster than s v(φ) moves φ to where the ramp has that speed;
              a lead that no setpoint explains decays;
              an estimate that stays wrong is replaced by the measured speed, and the setpoint is in doubt.

Every correction errs on the fast side: an aircraft slower than we think loses energy, never data. That
one-sidedness, and ramps that queue, are why this is no Kalman filter.
"""

import math

from companion.control import tuning
from companion.control.tuning import COMMAND_LATENCY_S, CREEP_MPS, SPEED_NOISE_MPS, TRACKING_ERROR_MPS
from companion.control.vehicle_model.pause import PauseModel
from companion.control.vehicle_model.scurve import Dynamics, Ramp

_TRACK_SCALER_BIAS = 0.05  # ArduCopter's, in AC_WPNav::advance_wp_target_along_track
_SAME_SETPOINT_MPS = 0.01  # setpoints are sent to this precision
_FIRST_PHASE_S = 0.5  # a leg is seen to begin about this late
_TRAILING_M = 0.2  # the aircraft trails its target by at most this, and _TRAILING_S of its speed
_TRAILING_S = 0.4
_HOLDING_ERROR_MPS = 0.05  # within this and _HOLDING_ERROR_SHARE, it holds its target's speed
_HOLDING_ERROR_SHARE = 0.03


class TargetEstimator:
    """Others read its state, and change it only through its methods."""

    ramp: Ramp
    phase_s: float

    def __init__(self, dynamics: Dynamics, speed_mps: float, setpoint_mps: float) -> None:
        self.dynamics = dynamics
        self.setpoint_mps = setpoint_mps
        self.in_doubt = False  # the autopilot may not hold that setpoint
        self.unheeded_mps = 0.0  # it flew on at this speed after a slowdown, and has obeyed none since
        self.paused = False
        self.lead_m = 0.0  # how far the aircraft is ahead of its target
        self.measured_mps = speed_mps
        self._pause = PauseModel(dynamics)
        self._leg_locked_m = 0.0
        self._deferred_m = 0.0
        self._keeping_up = 1.0
        self._begin(speed_mps, speed_mps)

    @classmethod
    def joining(
        cls, dynamics: Dynamics, measured_mps: float, setpoint_mps: float, paused: bool
    ) -> "TargetEstimator":
        """For a leg already under way. If it is paused, the measured speed says how far the pause has got."""
        target = cls(dynamics, setpoint_mps if paused else measured_mps, setpoint_mps)
        target.measured_mps = measured_mps
        target.in_doubt = True
        if paused:
            target.paused = True
            target._pause = PauseModel(dynamics, min(measured_mps / setpoint_mps, 1.0))
        else:
            target.start_leg(0.0)
        return target

    @property
    def time_scale(self) -> float:
        """How fast the curve's time runs: 1 in full flight, 0 once paused."""
        return self._pause.time_scale

    @property
    def time_scale_rate_hz(self) -> float:
        return self.dynamics.accel_mps2 / self.setpoint_mps

    @property
    def at_rest(self) -> bool:
        """A pause has run its course, and the aircraft is seen to go no further."""
        return not self.time_scale and self.measured_mps < tuning.STILL_MPS

    @property
    def curve_mps(self) -> float:
        return self.ramp.speed_mps(self.phase_s)

    @property
    def ramp_left_s(self) -> float:
        return max(self.ramp.duration_s - self.phase_s, 0.0)

    @property
    def locked_m(self) -> float:
        """How much further a queued change must wait: for a leg's first ramp, or a waypoint's braking."""
        return max(self._leg_locked_m, self._deferred_m, 0.0)

    @property
    def queued(self) -> bool:
        """A setpoint is waiting for the present ramp to end."""
        tolerance_mps = _SAME_SETPOINT_MPS if self.dynamics.jerk_mps3 else SPEED_NOISE_MPS
        return abs(self.setpoint_mps - self.ramp.to_mps) > tolerance_mps

    def ahead_m(self, curve_s: float) -> float:
        return self.ramp.distance_m(self.phase_s + curve_s) - self.ramp.distance_m(self.phase_s)

    def settle_m(self) -> float:
        """Distance until the aircraft has come down to the setpoint."""
        ramp = self.ramp
        ramps_m = max(self.ahead_m(self.ramp_left_s), self.locked_m if self.queued else 0.0)
        ramps_m += self.dynamics.distance_m(ramp.to_mps, self.setpoint_mps) - self.lead_m
        return ramps_m + float(self.dynamics.overshoot_m(max(ramp.from_mps, ramp.to_mps), self.setpoint_mps))

    def stop_m(self, setpoint_mps: float | None = None) -> float:
        """Where a pause sent now, at that setpoint, leaves the aircraft."""
        wait_s = 0.0 if self.paused else COMMAND_LATENCY_S
        pause = self._pause.after(wait_s, self.setpoint_mps, False) if wait_s else self._pause
        waiting_s = (self.time_scale + pause.time_scale) / 2 * wait_s
        curve_s = waiting_s + pause.stopping_s(setpoint_mps or self.setpoint_mps)
        return max(self.ahead_m(curve_s), self.measured_mps * curve_s) - self.lead_m

    def command(self, speed_mps: float, deferred_m: float = 0.0) -> None:
        """A setpoint has been sent. The autopilot cannot act on it for `deferred_m`."""
        self.setpoint_mps = speed_mps
        self.in_doubt = False
        self._deferred_m = deferred_m
        if self.phase_s < tuning.PHASE_DOUBT_S and self.ramp.to_mps < min(speed_mps, self.ramp.from_mps):
            # So young a slowdown may still be waiting, in the autopilot or for a retry, and is then replaced.
            self.ramp = Ramp(self.dynamics, self.ramp.from_mps, speed_mps)
        end_mps = max(self.ramp.min_end_mps(self.phase_s + COMMAND_LATENCY_S), speed_mps)
        if end_mps < self.ramp.to_mps:
            self.ramp = Ramp(self.dynamics, self.ramp.from_mps, end_mps)
        self._begin_queued(-COMMAND_LATENCY_S)

    def take_speed_item(self, speed_mps: float) -> None:
        """The mission has replaced the setpoint, as a leg began."""
        self.setpoint_mps = speed_mps

    def doubt_setpoint(self) -> None:
        self.in_doubt = True

    def set_paused(self, paused: bool) -> None:
        self.paused = paused

    def start_leg(self, locked_m: float) -> None:
        """Each leg has a curve of its own, which rises from rest to the setpoint."""
        if self.dynamics.jerk_mps3 is None:
            return
        self._begin(0.0, max(self.setpoint_mps, self.measured_mps))
        moving = self.measured_mps > SPEED_NOISE_MPS
        self.phase_s = self.ramp.phase_at_speed_s(self.measured_mps) if moving else _FIRST_PHASE_S
        self._forget_offsets()
        self._leg_locked_m = locked_m

    def advance(self, dt_s: float, flown_m: float, measured_mps: float) -> None:
        """`measured_mps` is negative while the aircraft flies back to a target that it overshot."""
        self.measured_mps = max(measured_mps, 0.0)
        self._pause = self._pause.after(dt_s, self.setpoint_mps, self.paused)
        if self.dynamics.jerk_mps3 is None:  # no ramp is queued, so the measurement is the whole state
            self._begin(self.measured_mps if self.time_scale == 1 else self.setpoint_mps)
            return
        self._predict(dt_s, flown_m, measured_mps, self.dynamics.accel_mps2 / self.dynamics.jerk_mps3)
        self._leg_locked_m -= max(flown_m, 0.0)
        self._deferred_m -= max(flown_m, 0.0)
        rise_is_next = self.setpoint_mps > self.ramp.to_mps  # it may be too late to replace that
        self._begin_queued(-min(self.ramp_left_s, tuning.PHASE_DOUBT_S) if rise_is_next else 0.0)
        curve_mps = self.curve_mps
        self._notice_unheeded_slowdown(curve_mps, measured_mps)
        self._correct(dt_s, curve_mps, measured_mps)
        self._notice_early_arrival(dt_s, curve_mps, measured_mps)

    def _predict(self, dt_s: float, flown_m: float, measured_mps: float, memory_s: float) -> None:
        asked_mps = self.curve_mps * self.time_scale
        able = _TRACK_SCALER_BIAS + (measured_mps + self.lead_m) / asked_mps if asked_mps > CREEP_MPS else 1.0
        self._keeping_up += (min(max(able, 0.0), 1.0) - self._keeping_up) * min(dt_s / memory_s, 1.0)
        curve_s = dt_s * self.time_scale * self._keeping_up
        if self.ramp.to_mps > self.ramp.from_mps and asked_mps > CREEP_MPS:
            # An aircraft that is speeding up trails its target: if it seems ahead, our copy is late.
            late_s = max(self.lead_m - tuning.USUAL_LEAD_M, 0.0) / asked_mps
            curve_s += late_s * min(tuning.PHASE_GAIN_HZ * dt_s, 1.0)
        lead_m = self.lead_m + flown_m - self.ahead_m(curve_s)
        # Only a low setpoint keeps the aircraft from its target for long. Any other lead is our own error.
        likely_m = tuning.USUAL_LEAD_M + tuning.MAX_LEAD_M * max(1 - self.setpoint_mps / CREEP_MPS, 0.0)
        lead_m -= max(lead_m - likely_m, 0.0) * min(dt_s / tuning.LEAD_DECAY_S, 1.0)
        self.lead_m = min(max(lead_m, -_TRAILING_M - _TRAILING_S * asked_mps), tuning.MAX_LEAD_M)
        self.phase_s += curve_s

    def _begin(self, from_mps: float, to_mps: float | None = None, phase_s: float = 0.0) -> None:
        self.ramp = Ramp(self.dynamics, from_mps, from_mps if to_mps is None else to_mps)
        self.phase_s = phase_s
        self._peak_mps = self.measured_mps
        self._behind_s = 0.0
        self._early_s = 0.0

    def _begin_queued(self, phase_s: float) -> None:
        ready = self.ramp_left_s <= -phase_s and not self.locked_m and not self.in_doubt
        if self.queued and ready and self.dynamics.jerk_mps3:
            self._begin(self.ramp.to_mps, self.setpoint_mps, phase_s)

    def _forget_offsets(self) -> None:
        self.lead_m = 0.0
        self._leg_locked_m = 0.0
        self._deferred_m = 0.0
        self._keeping_up = 1.0

    def _notice_unheeded_slowdown(self, curve_mps: float, measured_mps: float) -> None:
        ramp = self.ramp
        self._peak_mps = max(self._peak_mps, measured_mps)
        slowing = self.time_scale == 1 and self.ramp_left_s and ramp.to_mps < ramp.from_mps
        showing_mps = max(ramp.from_mps - 2 * TRACKING_ERROR_MPS, measured_mps - 0.75 * TRACKING_ERROR_MPS)
        if slowing and curve_mps < showing_mps:
            as_fast_as_ever = measured_mps > max(self._peak_mps - SPEED_NOISE_MPS, CREEP_MPS)
            self.unheeded_mps = measured_mps if as_fast_as_ever else 0.0

    def _correct(self, dt_s: float, curve_mps: float, measured_mps: float) -> None:
        sliding = self.setpoint_mps < CREEP_MPS and curve_mps < self.ramp.from_mps / 2
        allowed_mps = tuning.SLIDING_ERROR_MPS if sliding else TRACKING_ERROR_MPS
        resuming = not self.paused and self._pause.accel_mps2 > 0
        time_scale = self.time_scale if resuming and self.time_scale > tuning.TELLING_TIME_SCALE else 1.0
        if measured_mps > curve_mps * time_scale + allowed_mps:
            self._catch_up(dt_s, time_scale)
        elif not self.ramp_left_s or not self.time_scale:
            self._behind_s = 0.0
            target_mps = curve_mps * self.time_scale
            if abs(measured_mps - target_mps) < _HOLDING_ERROR_MPS + _HOLDING_ERROR_SHARE * target_mps:
                # It holds its target's speed, so it has reached it.
                self.lead_m *= math.exp(-dt_s / tuning.LEAD_DECAY_S)

    def _notice_early_arrival(self, dt_s: float, curve_mps: float, measured_mps: float) -> None:
        """At the setpoint while our curve is far above it: the real one never got that fast."""
        arrived = measured_mps < self.setpoint_mps + SPEED_NOISE_MPS < curve_mps - TRACKING_ERROR_MPS
        self._early_s = self._early_s + dt_s if arrived and self.time_scale == 1 else 0.0
        if self._early_s > tuning.DISTRUST_AFTER_S:
            self._begin(self.setpoint_mps)
            self._forget_offsets()

    def _catch_up(self, dt_s: float, time_scale: float) -> None:
        """The aircraft is faster than our copy allows."""
        self.lead_m = min(self.lead_m, tuning.CATCH_UP_LEAD_M)
        ramp = self.ramp
        speed_mps = (self.measured_mps - TRACKING_ERROR_MPS) / time_scale
        if self.ramp_left_s and speed_mps <= max(ramp.from_mps, ramp.to_mps):
            phase_s = ramp.phase_at_speed_s(speed_mps)
            if ramp.to_mps <= ramp.from_mps:
                self._behind_s += self.phase_s - phase_s
            self.phase_s = phase_s
        else:
            self._behind_s += dt_s * math.ceil(speed_mps - self.curve_mps)  # a greater error counts sooner
        if self._behind_s > tuning.DISTRUST_AFTER_S:
            self.setpoint_mps = self.measured_mps / time_scale
            self.in_doubt = True
            self._begin(self.setpoint_mps)
