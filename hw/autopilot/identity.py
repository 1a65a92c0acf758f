"""Asks the autopilot for its version and limits, and notices when a limit changes."""

import itertools
import math

from hw.autopilot.clock import RETRY_S, BootClock, Every
from hw.autopilot.firmware import Family, Firmware
from hw.autopilot.state import Vehicle
from hw.autopilot.wire import AUTOPILOT_COMPONENT, Message, Send, command_message, mavlink

_REREAD_S = 1.0  # one parameter each time: the announcement of a change can be lost


def parameter_request(system: int, name: str) -> Message:
    return mavlink.MAVLink_param_request_read_message(system, AUTOPILOT_COMPONENT, name.encode(), -1)


class Identity:
    def __init__(self, family: Family, system: int, send: Send, clock: BootClock) -> None:
        self.firmware: Firmware | None = None
        self.vehicle: Vehicle | None = None
        self._family, self._system, self._send = family, system, send
        self._values: dict[str, float] = {}
        self._retry = Every(RETRY_S)
        self._reread = Every(_REREAD_S, clock)
        self._turns = itertools.count()

    def awaited(self) -> str:
        """What keeps `vehicle` from being known."""
        if self.firmware is None:
            return "its version"
        return "its parameters " + ", ".join(self.firmware.missing(self._values))

    def work(self) -> None:
        if self.firmware is None:
            if self._retry.due():
                self._ask_version()
        elif self.vehicle is None:
            if self._retry.due():
                self._ask_parameters(self.firmware)
        elif self._reread.due():
            names = list(dict.fromkeys([*self._values, "BATT_CAPACITY"]))
            self._send(parameter_request(self._system, names[next(self._turns) % len(names)]))

    def on_version(self, message: Message) -> None:
        """Raises UnknownAutopilotError."""
        if self.firmware is None:
            self.firmware = Firmware.identify(self._family, message.flight_sw_version)
            self._retry.restart()
            # Now, so that a flight joined in mid-air is recorded under the GPS date.
            date = (mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_SYSTEM_TIME)
            self._send(command_message(self._system, *date))
            self._ask_parameters(self.firmware)

    def on_parameter(self, name: str, value: float) -> None:
        if self.firmware is None or name not in self.firmware.parameter_names() or not math.isfinite(value):
            return
        self._values[name] = value
        if not self.firmware.missing(self._values):
            self.vehicle = self.firmware.vehicle(self._values)

    def _ask_version(self) -> None:
        if next(self._turns) % 2 == 0:
            request = (mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
        else:  # all that firmware before 4.0 understands, and it too must be named
            request = (mavlink.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES, 1)
        self._send(command_message(self._system, *request))

    def _ask_parameters(self, firmware: Firmware) -> None:
        for name in firmware.parameter_names():
            if name not in self._values:
                self._send(parameter_request(self._system, name))
