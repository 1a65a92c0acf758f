"""How long the autopilot takes over a change of speed, and how far it flies meanwhile.

ArduCopter's S-curve is a straight ramp smoothed over `accel / jerk` seconds. We keep the straight ramp and
wait half that time on either side: same duration, same distance, and at most 0.7 m apart on the way.
That makes a rollout piecewise linear in speed, so hundreds can be computed at once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from companion.control.tuning import OVERSHOOT_BELOW_MPS, OVERSHOOT_S
from hw.autopilot.state import DEFAULT_PAUSE_JERK_MPS3

_EASING_S = 0.3  # ArduCopter eases the jerk itself in and out; measured with the default tune


@dataclass(frozen=True)
class Dynamics:
    """The limits within which the autopilot changes speed on one kind of leg."""

    accel_mps2: float
    jerk_mps3: float | None = None  # None: no S-curve
    pause_jerk_mps3: float = DEFAULT_PAUSE_JERK_MPS3

    def timing_s(self, change_mps: Any) -> tuple[Any, Any]:
        """The wait on either side of the straight ramp, and its length, for one change or an array."""
        size_mps = abs(change_mps)
        if self.jerk_mps3 is None:
            return 0.0 * size_mps, size_mps / self.accel_mps2
        smoothing_s = np.minimum(self.accel_mps2 / self.jerk_mps3, (size_mps / self.jerk_mps3) ** 0.5)
        wait_s = (smoothing_s + np.minimum(smoothing_s, _EASING_S)) / 2
        return wait_s, np.maximum(size_mps / self.accel_mps2, smoothing_s)

    def duration_s(self, from_mps: float, to_mps: float) -> float:
        wait_s, straight_s = self.timing_s(to_mps - from_mps)
        return float(2 * wait_s + straight_s)

    def distance_m(self, from_mps: float, to_mps: float) -> float:
        return (from_mps + to_mps) / 2 * self.duration_s(from_mps, to_mps)

    def overshoot_m(self, from_mps: Any, to_mps: Any) -> Any:
        """A copter slides past the end of a hard slowdown: it corrects no faster than its new setpoint."""
        if self.jerk_mps3 is None:
            return 0.0 * to_mps
        shed_mps = np.maximum(from_mps - to_mps, 0)
        return OVERSHOOT_S * shed_mps * np.maximum(1 - to_mps / OVERSHOOT_BELOW_MPS, 0)


class Ramp:
    """One change of speed. Its phase is the time since it began; it holds its last speed for ever."""

    def __init__(self, dynamics: Dynamics, from_mps: float, to_mps: float) -> None:
        self.dynamics = dynamics
        self.from_mps = from_mps
        self.to_mps = to_mps
        self._wait_s, self._straight_s = map(float, dynamics.timing_s(to_mps - from_mps))
        self.duration_s = 2 * self._wait_s + self._straight_s

    def speed_mps(self, phase_s: float) -> float:
        share = min(max(phase_s - self._wait_s, 0.0) / self._straight_s, 1.0) if self._straight_s else 1.0
        return self.from_mps + share * (self.to_mps - self.from_mps)

    def distance_m(self, phase_s: float) -> float:
        straight_s = min(max(phase_s - self._wait_s, 0.0), self._straight_s)
        after_s = max(phase_s - self._wait_s - self._straight_s, 0.0)
        gain_mps = self.speed_mps(phase_s) - self.from_mps
        return self.from_mps * phase_s + gain_mps * (straight_s / 2 + after_s)

    def phase_at_speed_s(self, speed_mps: float) -> float:
        if self.to_mps == self.from_mps:
            return 0.0
        share = (speed_mps - self.from_mps) / (self.to_mps - self.from_mps)
        return self._wait_s + min(max(share, 0.0), 1.0) * self._straight_s

    def min_end_mps(self, phase_s: float) -> float:
        """Where the ramp ends if a lower speed is asked now: only steady acceleration can be cut short."""
        if self.to_mps <= self.from_mps or self.dynamics.jerk_mps3 is None:
            return self.to_mps
        accelerating_s = max(phase_s - _EASING_S / 2, 2 * self._wait_s - _EASING_S)
        return min(self.to_mps, self.from_mps + self.dynamics.accel_mps2 * accelerating_s)
