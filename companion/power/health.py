"""Faults that show only over time: a stuck sensor, and one that the autopilot's monitor contradicts."""

import math

from hw.autopilot.state import Fix
from hw.sensors.current import Flag, Reading

ADVICE = {
    Flag.SATURATED: "the current is beyond the sensor's range; fit a larger sensor",
    Flag.UNPLUGGED: "the current sensor gives no signal; check its power and its output wire",
    Flag.SUPPLY: "the current sensor's supply is more than 15 % off; check supply_v and supply_divider",
    Flag.STUCK: "the current sensor's reading is stuck; check its wiring",
    Flag.BUS_ERROR: "the I²C bus does not answer; check the wiring",
    Flag.MISMATCH: "the current sensor and the autopilot's monitor disagree; calibrate both",
    Flag.NO_CURRENT: "the autopilot reports no current; set up BATT_MONITOR, or a sensor under [power]",
    Flag.NO_FIX: "the autopilot was silent; check its link",
}
_SMOOTHING_S = 5.0


class SensorHealth:
    """Notices a sensor that is stuck, or that disagrees with the autopilot."""

    def __init__(self, stuck_after_s: float) -> None:
        self._stuck_after_s = stuck_after_s
        self._raw = math.nan
        self._changed_s = self._last_s = 0.0
        self._difference_a = 0.0

    def judge(self, time_s: float, reading: Reading, fix: Fix | None) -> Flag | None:
        """`reading` is calibrated, and `fix` the autopilot's report of about the same moment."""
        weight = min(time_s - self._last_s, 0.1) / _SMOOTHING_S
        self._last_s = time_s
        # A quiet sensor may truly repeat itself on the ground, but not with motors running.
        if reading.raw != self._raw or fix is None or fix.height_m < 2:
            self._raw = reading.raw
            self._changed_s = time_s
        if reading.flag:
            return reading.flag
        if time_s - self._changed_s > self._stuck_after_s:
            return Flag.STUCK
        if fix is None or fix.current_a is None:
            return None
        self._difference_a += weight * (reading.current_a - fix.current_a - self._difference_a)
        return Flag.MISMATCH if abs(self._difference_a) > 1 + 0.15 * abs(fix.current_a) else None
