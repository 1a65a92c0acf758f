"""Holding the aircraft must buy bytes. These bounds use nothing that the planner believes.

Delay is flight time lost against cruising: a whole second for each second paused, and 1 - setpoint / cruise
for each second slowed.
"""

import math
from collections import deque

from companion.control.settings import ControlSettings

MAX_PAUSES = 10  # in any PAUSE_WINDOW_S. Resumes only undo pauses, so this bounds them too
PAUSE_WINDOW_S = 60.0
APPROACH_S = 15.0  # slowing down and joining, before a node's own silence begins to count
COOL_OFF_S = 15.0  # flown at the autopilot's own speed after a bound has tripped
_FLIGHT_LIMIT_SLACK = 1.25  # the planner keeps to flight_limit_s itself, by measured speed


class Bounds:
    """Counts delay and pauses, and names the bound that they break."""

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._fruitless_s = 0.0
        self._total_s = 0.0
        self._pauses_s: deque[float] = deque(maxlen=MAX_PAUSES)
        self._cooling_until_s = -math.inf
        self._only_bytes_lacked = False

    def cooling_off(self, time_s: float) -> bool:
        return time_s < self._cooling_until_s

    def gain(self) -> None:
        """New bytes were stored, or a result was delivered. That is all that a fruitless hold lacked."""
        self._fruitless_s = 0.0
        if self._only_bytes_lacked:
            self._cooling_until_s = -math.inf

    def delay(self, delay_s: float, announced_s: float, time_s: float) -> str:
        """Returns the bound that is now broken, if any. A node may announce a wait: a job, or a start."""
        settings = self._settings
        if delay_s <= 0:
            return ""
        self._fruitless_s += delay_s
        self._total_s += delay_s
        if self._total_s > _FLIGHT_LIMIT_SLACK * settings.flight_limit_s + APPROACH_S:
            self._trip(time_s, only_bytes_lacked=False)
            return f"held for over {settings.flight_limit_s:g} s in this flight"
        limit_s = APPROACH_S + settings.patience_s + min(announced_s, settings.node_limit_s)
        if self._fruitless_s > limit_s:
            self._trip(time_s, only_bytes_lacked=True)
            return f"held for {limit_s:.0f} s without new data"
        return ""

    def pause(self, time_s: float) -> str:
        """Counts a pause, unless it would break the bound, which is then returned."""
        if len(self._pauses_s) == MAX_PAUSES and time_s < self._pauses_s[0] + PAUSE_WINDOW_S:
            self._trip(time_s, only_bytes_lacked=False)
            return f"{MAX_PAUSES} pauses in {PAUSE_WINDOW_S:g} s"
        self._pauses_s.append(time_s)
        return ""

    def _trip(self, time_s: float, only_bytes_lacked: bool) -> None:
        self._only_bytes_lacked = only_bytes_lacked
        self._fruitless_s = 0.0
        self._cooling_until_s = time_s + COOL_OFF_S
