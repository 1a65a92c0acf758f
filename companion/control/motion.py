"""Our belief about the target that the autopilot moves along the route, corrected by measured motion.

The autopilot does not report that target, so we move a copy by the same rules. Every correction errs on the
fast side: an aircraft slower than we think loses energy, never data.
"""

import math

from companion.control.pace import Pace
from companion.control.ramp import Dynamics, Ramp

LATENCY_S = 0.2  # from our decision to the autopilot acting on it
_FASTER_MPS = 1.6  # beyond the position controller's usual error
_SLIDING_FASTER_MPS = 2.56  # at the end of a hard slowdown
_GIVE_UP_S = 1.5  # a belief that has been wrong for this long is dropped
_PHASE_DOUBT_S = 0.7  # a real ramp may end this much before or after our copy
_RESUMING = 0.3  # from this much of a resume on, the measured speed tells the curve's
_MAX_LEAD_M = 9.0
_RETURN_S = 1.0
_STILL_MPS = 0.3
_NOISE_MPS = 0.5
_USUAL_LEAD_M = 0.7
_CREEP_MPS = 2.0  # any aircraft keeps up with this


class Motion:
    ramp: Ramp
    phase_s: float

    def __init__(self, dynamics: Dynamics, speed_mps: float, setpoint_mps: float) -> None:
        self.dynamics = dynamics
        self.setpoint_mps = setpoint_mps
        self.in_doubt = False  # the autopilot may not hold that setpoint
        self.unheeded_mps = 0.0  # it flew on at this speed after a slowdown, and has obeyed none since
        self.paused = False
        self._pace = Pace(dynamics.accel_mps2)
        self._leg_locked_m = self._deferred_m = 0.0
        self.lead_m = 0.0  # how far the aircraft is ahead of its target
        self.measured_mps = speed_mps
        self._keeping_up = 1.0  # the curve's time also slows while the aircraft trails it
        self._begin(speed_mps, speed_mps)

    @property
    def scale(self) -> float:
        """How fast the curve's time runs: 1 in full flight, 0 once paused."""
        return self._pace.scale

    @property
    def at_rest(self) -> bool:
        """A pause has run its course, and the aircraft is seen to go no further."""
        return not self.scale and self.measured_mps < _STILL_MPS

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
        return abs(self.setpoint_mps - self.ramp.to_mps) > (0.01 if self.dynamics.jerk_mps3 else 0.5)

    def command(self, speed_mps: float, deferred_m: float = 0.0) -> None:
        self.setpoint_mps, self.in_doubt = speed_mps, False
        self._deferred_m = deferred_m
        if self.phase_s < _PHASE_DOUBT_S and self.ramp.to_mps < min(speed_mps, self.ramp.from_mps):
            # So young a slowdown may still be waiting, in the autopilot or for a retry, and is then replaced.
            self.ramp = Ramp(self.dynamics, self.ramp.from_mps, speed_mps)
        end_mps = max(self.ramp.least_end_mps(self.phase_s + LATENCY_S), speed_mps)
        if end_mps < self.ramp.to_mps:
            self.ramp = Ramp(self.dynamics, self.ramp.from_mps, end_mps)
        self._begin_queued(-LATENCY_S)

    def join_pause(self) -> None:
        """A pause is already in force: the measured speed says how far it has got."""
        self.paused = True
        self._pace = Pace(self.dynamics.accel_mps2, min(self.measured_mps / self.setpoint_mps, 1.0))

    def start_leg(self, locked_m: float) -> None:
        """Each leg has a curve of its own, which rises from rest to the setpoint."""
        if self.dynamics.jerk_mps3 is None:
            return
        self._begin(0.0, max(self.setpoint_mps, self.measured_mps))
        self.phase_s = self.ramp.phase_at_speed_s(self.measured_mps) if self.measured_mps > 0.5 else 0.5
        self._leg_locked_m, self._deferred_m, self.lead_m, self._keeping_up = locked_m, 0.0, 0.0, 1.0

    def advance(self, dt_s: float, flown_m: float, measured_mps: float) -> None:
        """`measured_mps` is negative while the aircraft flies back to a target that it overshot."""
        self.measured_mps = max(measured_mps, 0.0)
        self._pace = self._pace.after(dt_s, self.setpoint_mps, self.paused)
        if self.dynamics.jerk_mps3 is None:
            self._begin(self.measured_mps if self.scale == 1 else self.setpoint_mps)
            return
        self._move_target(dt_s, flown_m, measured_mps, self.dynamics.accel_mps2 / self.dynamics.jerk_mps3)
        self._leg_locked_m -= max(flown_m, 0.0)
        self._deferred_m -= max(flown_m, 0.0)
        rise_is_next = self.setpoint_mps > self.ramp.to_mps  # it may be too late to replace that
        self._begin_queued(-min(self.ramp_left_s, _PHASE_DOUBT_S) * rise_is_next)
        curve_mps = self.curve_mps
        self._notice_unheeded_slowdown(curve_mps, measured_mps)
        self._follow_the_aircraft(dt_s, curve_mps, measured_mps)
        self._notice_early_arrival(dt_s, curve_mps, measured_mps)

    @property
    def scale_rate_hz(self) -> float:
        return self.dynamics.accel_mps2 / self.setpoint_mps

    def ahead_m(self, curve_s: float) -> float:
        return self.ramp.distance_m(self.phase_s + curve_s) - self.ramp.distance_m(self.phase_s)

    def settle_m(self) -> float:
        """Distance until the aircraft has come down to the setpoint."""
        ramp, setpoint_mps = self.ramp, self.setpoint_mps
        ramps_m = max(self.ahead_m(self.ramp_left_s), self.locked_m * self.queued)
        ramps_m += self.dynamics.distance_m(ramp.to_mps, setpoint_mps) - self.lead_m
        return ramps_m + float(self.dynamics.overshoot_m(max(ramp.from_mps, ramp.to_mps), setpoint_mps))

    def stop_m(self, setpoint_mps: float | None = None) -> float:
        """Where a pause sent now, at that setpoint, leaves the aircraft."""
        wait_s = 0.0 if self.paused else LATENCY_S
        pace = self._pace.after(wait_s, self.setpoint_mps, False) if wait_s else self._pace
        curve_s = (self.scale + pace.scale) / 2 * wait_s + pace.stopping_s(setpoint_mps or self.setpoint_mps)
        return max(self.ahead_m(curve_s), self.measured_mps * curve_s) - self.lead_m

    def _move_target(self, dt_s: float, flown_m: float, measured_mps: float, memory_s: float) -> None:
        asked_mps = self.curve_mps * self.scale
        able = 0.05 + (measured_mps + self.lead_m) / asked_mps if asked_mps > _CREEP_MPS else 1.0
        self._keeping_up += (min(max(able, 0.0), 1.0) - self._keeping_up) * min(dt_s / memory_s, 1.0)
        curve_s = dt_s * self.scale * self._keeping_up
        if self.ramp.to_mps > self.ramp.from_mps and asked_mps > _CREEP_MPS:
            # An aircraft that is speeding up trails its target: if it seems ahead, our copy is late.
            curve_s += max(self.lead_m - _USUAL_LEAD_M, 0.0) / asked_mps * min(3 * dt_s, 1.0)
        lead_m = self.lead_m + flown_m - self.ahead_m(curve_s)
        # Only a low setpoint keeps the aircraft from its target for long. Any other lead is our own error.
        likely_m = _USUAL_LEAD_M + _MAX_LEAD_M * max(1 - self.setpoint_mps / _CREEP_MPS, 0.0)
        lead_m -= max(lead_m - likely_m, 0.0) * min(dt_s / _RETURN_S, 1.0)
        self.lead_m = min(max(lead_m, -0.2 - 0.4 * asked_mps), _MAX_LEAD_M)
        self.phase_s += curve_s

    def _begin(self, from_mps: float, to_mps: float | None = None, phase_s: float = 0.0) -> None:
        self.ramp = Ramp(self.dynamics, from_mps, from_mps if to_mps is None else to_mps)
        self.phase_s, self._peak_mps = phase_s, self.measured_mps
        self._behind_s = self._early_s = 0.0

    def _begin_queued(self, phase_s: float) -> None:
        ready = self.ramp_left_s <= -phase_s and not self.locked_m and not self.in_doubt
        if self.queued and ready and self.dynamics.jerk_mps3:
            self._begin(self.ramp.to_mps, self.setpoint_mps, phase_s)

    def _notice_unheeded_slowdown(self, curve_mps: float, measured_mps: float) -> None:
        ramp, self._peak_mps = self.ramp, max(self._peak_mps, measured_mps)
        slowing = self.scale == 1 and self.ramp_left_s and ramp.to_mps < ramp.from_mps
        should_show = curve_mps < max(ramp.from_mps - 2 * _FASTER_MPS, measured_mps - 0.75 * _FASTER_MPS)
        if slowing and should_show:
            as_fast_as_ever = measured_mps > max(self._peak_mps - _NOISE_MPS, _CREEP_MPS)
            self.unheeded_mps = measured_mps if as_fast_as_ever else 0.0

    def _follow_the_aircraft(self, dt_s: float, curve_mps: float, measured_mps: float) -> None:
        sliding = self.setpoint_mps < _CREEP_MPS and curve_mps < self.ramp.from_mps / 2
        resuming = not self.paused and self._pace.accel_mps2 > 0 and self.scale > _RESUMING
        scale = self.scale if resuming else 1.0
        if measured_mps > curve_mps * scale + (_SLIDING_FASTER_MPS if sliding else _FASTER_MPS):
            self._catch_up(dt_s, scale)
        elif not self.ramp_left_s or not self.scale:
            self._behind_s = 0.0
            target_mps = curve_mps * self.scale
            if abs(measured_mps - target_mps) < 0.05 + 0.03 * target_mps:
                self.lead_m *= math.exp(-dt_s)  # it holds its target's speed, so it has reached it

    def _notice_early_arrival(self, dt_s: float, curve_mps: float, measured_mps: float) -> None:
        """At the setpoint while our curve is far above it: the real one never got that fast."""
        arrived = measured_mps < self.setpoint_mps + _NOISE_MPS < curve_mps - _FASTER_MPS and self.scale == 1
        self._early_s = self._early_s + dt_s if arrived else 0.0
        if self._early_s > _GIVE_UP_S:
            self._begin(self.setpoint_mps)
            self.lead_m, self._leg_locked_m, self._deferred_m, self._keeping_up = 0.0, 0.0, 0.0, 1.0

    def _catch_up(self, dt_s: float, scale: float) -> None:
        self.lead_m = min(self.lead_m, 2.0)
        ramp, speed_mps = self.ramp, (self.measured_mps - _FASTER_MPS) / scale
        rising = ramp.to_mps > ramp.from_mps
        if self.ramp_left_s and speed_mps <= max(ramp.from_mps, ramp.to_mps):
            phase_s = ramp.phase_at_speed_s(speed_mps)
            self._behind_s += 0.0 if rising else self.phase_s - phase_s
            self.phase_s = phase_s
        else:
            self._behind_s += dt_s * math.ceil(speed_mps - self.curve_mps)
        if self._behind_s > _GIVE_UP_S:
            self.setpoint_mps, self.in_doubt = self.measured_mps / scale, True
            self._begin(self.setpoint_mps)


def pause_distance_m(dynamics: Dynamics, speed_mps: float) -> float:
    return speed_mps * (LATENCY_S + Pace(dynamics.accel_mps2).stopping_s(speed_mps))
