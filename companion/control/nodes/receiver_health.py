"""Whether data can be taken at all, and how long the aircraft waits when it cannot."""

import math

_LISTEN_S = 2.0  # after a start in mid-air, hear the nodes before speeding away from them
_PATIENCE_S = 20.0  # longer than a broker takes to restart


class ReceiverHealth:
    """The receiver is the broker and the store together."""

    def __init__(self) -> None:
        self._unavailable_since_s = math.inf
        self._listening_until_s = math.inf

    @property
    def unavailable(self) -> bool:
        """The broker is down, or the store is full."""
        return self._unavailable_since_s < math.inf

    def set_ready(self, ready: bool, time_s: float) -> None:
        self._unavailable_since_s = math.inf if ready else min(self._unavailable_since_s, time_s)

    def start_listening(self, time_s: float) -> None:
        self._listening_until_s = time_s + _LISTEN_S

    def advance(self, time_s: float) -> None:
        """Listening counts only once the broker is reached."""
        if self._unavailable_since_s < time_s and self.listening(time_s) and not self.has_given_up(time_s):
            self.start_listening(time_s)

    def listening(self, time_s: float) -> bool:
        return time_s < self._listening_until_s

    def has_given_up(self, time_s: float) -> bool:
        """Until then, nodes are waited for although no data can be taken."""
        return time_s > self._unavailable_since_s + _PATIENCE_S
