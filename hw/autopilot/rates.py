"""Asks for message rates, measures them, and asks again for any that fall short."""

from collections import Counter
from collections.abc import Mapping

from hw.autopilot.clock import BootClock, Every
from hw.autopilot.wire import Counters, Send, command_message, mavlink

_WINDOW_S = 2.0
_SILENCE_S = 1.0
_ENOUGH = 0.8  # of the rate asked for


def wanted_rates_hz(position_hz: float, fixed_wing: bool) -> dict[int, float]:
    rates_hz = {
        mavlink.MAVLINK_MSG_ID_HEARTBEAT: 5.0,
        mavlink.MAVLINK_MSG_ID_MISSION_CURRENT: 5.0,
        mavlink.MAVLINK_MSG_ID_SYS_STATUS: 5.0,
        mavlink.MAVLINK_MSG_ID_SYSTEM_TIME: 1.0,
        mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: position_hz,
    }
    return rates_hz | ({mavlink.MAVLINK_MSG_ID_VFR_HUD: position_hz} if fixed_wing else {})


PACK_RATES_HZ = {mavlink.MAVLINK_MSG_ID_BATTERY_STATUS: 4.0}
VTOL_RATES_HZ = {mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 5.0}


class RateKeeper:
    """Judges by what arrives, not by acknowledgements: a reboot or a ground station undoes a request."""

    def __init__(
        self, wanted_hz: Mapping[int, float], system: int, send: Send, clock: BootClock, counters: Counters
    ) -> None:
        self.observed_hz: dict[str, float] = {}  # of the messages asked for, by name
        self.slow_hz: dict[str, float] = {}  # what was asked of those that fell short
        self._wanted_hz = wanted_hz
        self._system = system
        self._send = send
        self._clock = clock
        self._counters = counters
        self._counts: Counter[int] = Counter()
        self._silence = Every(_SILENCE_S)
        self._last_boot_s = clock.now_s
        self._window_from_s: float | None = None
        self._asked = False

    def add(self, wanted_hz: Mapping[int, float]) -> None:
        for message_id in wanted_hz.keys() - self._wanted_hz.keys():
            self._wanted_hz = {**self._wanted_hz, message_id: wanted_hz[message_id]}
            self._ask(message_id)

    def count(self, message_id: int) -> None:
        if message_id in self._wanted_hz:
            self._counts[message_id] += 1

    def work(self) -> None:
        boot_s = self._clock.now_s
        if self._asked and boot_s is not None and boot_s != self._last_boot_s:
            self._last_boot_s = boot_s
            self._silence.restart()
            self._measure(boot_s)
        elif self._silence.due():  # nothing that carries the boot clock is coming
            self._asked = True
            self._window_from_s = None
            self.observed_hz = {}
            self.slow_hz = {}
            for message_id in self._wanted_hz:
                self._ask(message_id)

    def _measure(self, boot_s: float) -> None:
        if self._window_from_s is not None:
            span_s = boot_s - self._window_from_s
            if span_s < _WINDOW_S:
                return
            self.slow_hz = {}
            for message_id, rate_hz in self._wanted_hz.items():
                name = mavlink.mavlink_map[message_id].msgname
                count = self._counts[message_id]
                self.observed_hz[name] = count / span_s
                if count + 1 < _ENOUGH * rate_hz * span_s:  # one may straddle the edge
                    self.slow_hz[name] = rate_hz
                    self._ask(message_id)
        self._window_from_s = boot_s
        self._counts.clear()

    def _ask(self, message_id: int) -> None:
        self._counters.rate_requests += 1
        interval_us = round(1e6 / self._wanted_hz[message_id])
        self._send(
            command_message(self._system, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, interval_us)
        )
