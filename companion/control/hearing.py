"""Whether nodes can be heard, and how long the aircraft waits when they cannot."""

import math

_LISTEN_S = 2.0  # after a start in mid-air, hear the nodes before speeding away from them
_PATIENCE_S = 20.0


class Hearing:
    def __init__(self) -> None:
        self._deaf_since_s = self._listening_until_s = math.inf

    @property
    def deaf(self) -> bool:
        """The broker is down, or the store is full."""
        return self._deaf_since_s < math.inf

    def set_ready(self, ready: bool, time_s: float) -> None:
        self._deaf_since_s = math.inf if ready else min(self._deaf_since_s, time_s)

    def start_listening(self, time_s: float) -> None:
        self._listening_until_s = time_s + _LISTEN_S

    def advance(self, time_s: float) -> None:
        """Listening counts only once the broker is reached."""
        if self._deaf_since_s < time_s and self.listening(time_s) and not self.has_given_up(time_s):
            self.start_listening(time_s)

    def listening(self, time_s: float) -> bool:
        return time_s < self._listening_until_s

    def has_given_up(self, time_s: float) -> bool:
        """Until then, nodes are waited for although no data can be taken."""
        return time_s > self._deaf_since_s + _PATIENCE_S
