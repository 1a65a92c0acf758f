"""The service's side of systemd's notify protocol. Outside systemd every call does nothing."""

import os
import socket
import time
from collections.abc import Mapping

_MAX_STATUS_CHARS = 200


class Notifier:
    """Never blocks and never raises: a busy or absent systemd must not disturb the control loop."""

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._feed_every_s = _feed_interval_s(environment)
        self._next_feed_s = 0.0
        self._ready_owed = False
        self._status = ""

    def ready(self) -> None:
        self._ready_owed = not self._send("READY=1")

    def feed(self) -> None:
        """Call on every turn of the control loop; only a few calls in each watchdog period are passed on."""
        if self._ready_owed:
            self.ready()
        now_s = time.monotonic()
        if self._feed_every_s is not None and now_s >= self._next_feed_s and self._send("WATCHDOG=1"):
            self._next_feed_s = now_s + self._feed_every_s

    def status(self, text: str) -> None:
        """The line that `systemctl status` shows."""
        line = " ".join(text.replace("\0", " ").split())[:_MAX_STATUS_CHARS]  # a newline would start a field
        if line != self._status and self._send(f"STATUS={line}"):
            self._status = line

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, field: str) -> bool:
        """False if it is worth trying again."""
        if not self._address:
            return True
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(field.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
        except OSError:
            return False
        return True


def _feed_interval_s(environment: Mapping[str, str]) -> float | None:
    period_us = environment.get("WATCHDOG_USEC", "")
    ours = environment.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    if not (ours and period_us.isdecimal() and int(period_us) > 0):
        return None
    return int(period_us) / 1e6 / 4  # twice as often as systemd advises, as the caller's turns are not exact
