"""The autopilot's clocks, and the pace of periodic work."""

import math
import time

RETRY_S = 0.3  # on the local monotonic clock; many round trips, even at 57600 baud
_REORDER_S = 1.0  # a smaller step back is a late datagram, not a reboot


class BootClock:
    """The autopilot's time since its boot, and the date that its GPS gives."""

    def __init__(self) -> None:
        self.now_s: float | None = None
        self._utc_at_boot_s: float | None = None

    @property
    def utc_s(self) -> float | None:
        if self.now_s is None or self._utc_at_boot_s is None:
            return None
        return self._utc_at_boot_s + self.now_s

    def advance(self, boot_s: float) -> bool:
        """True if the autopilot has rebooted."""
        if self.now_s is not None and boot_s < self.now_s - _REORDER_S:
            self.now_s = boot_s
            self._utc_at_boot_s = None
            return True
        self.now_s = max(boot_s, self.now_s or 0.0)
        return False

    def forget(self) -> None:
        self.now_s = self._utc_at_boot_s = None

    def set_utc(self, boot_s: float, utc_s: float) -> None:
        if utc_s > 0:  # 0 until the GPS has the time
            self._utc_at_boot_s = utc_s - boot_s


class Every:
    """Due once a period of the boot clock, which may run fast; or of local time, should that one stand."""

    def __init__(self, period_s: float, clock: BootClock | None = None) -> None:
        self._period_s = period_s
        self._clock = clock or BootClock()
        self._boot_s = 0.0
        self._local_s = -math.inf

    def due(self) -> bool:
        boot_s = self._clock.now_s or 0.0
        local_s = time.monotonic()
        if max(abs(boot_s - self._boot_s), local_s - self._local_s) < self._period_s:
            return False
        self.restart()
        return True

    def restart(self) -> None:
        self._boot_s = self._clock.now_s or 0.0
        self._local_s = time.monotonic()
