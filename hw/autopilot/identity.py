"""Asks the autopilot for its version and limits, and notices when a limit changes."""

import itertools
import math

from hw.autopilot.clock import RETRY_S, BootClock, Every
from hw.autopilot.firmware import (
    SECOND_MONITOR,
    Family,
    Firmware,
    OtherFamilyError,
    other_family,
    telltale_names,
)
from hw.autopilot.state import Vehicle
from hw.autopilot.wire import AUTOPILOT_COMPONENT, Message, Send, command_message, mavlink

_REREAD_S = 1.0  # a few parameters each time: an answer, or the announcement of a change, can be lost
_REREAD_COUNT = 3


def parameter_request(system: int, name: str) -> Message:
    return mavlink.MAVLink_param_request_read_message(system, AUTOPILOT_COMPONENT, name.encode(), -1)


class Identity:
    """`firmware` is known first, and then `vehicle`."""

    def __init__(self, family: Family, system: int, send: Send, clock: BootClock) -> None:
        self.firmware: Firmware | None = None
        self.vehicle: Vehicle | None = None
        self._family = family
        self._system = system
        self._send = send
        self._values: dict[str, float] = {}
        self._retry = Every(RETRY_S)
        self._reread = Every(_REREAD_S, clock)
        self._turns = itertools.count()
        self._asks = 0

    @property
    def has_second_battery(self) -> bool:
        return self._values.get(SECOND_MONITOR, 0) > 0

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
            names = list(dict.fromkeys([*self._values, *self.firmware.optional_names()]))
            for turn in itertools.islice(self._turns, _REREAD_COUNT):
                self._send(parameter_request(self._system, names[turn % len(names)]))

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
        """Raises OtherFamilyError."""
        other = other_family(self._family)
        if self.vehicle is None and self._asks > 1 and name in telltale_names(other) and math.isfinite(value):
            raise OtherFamilyError(other)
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
        """If the first round brings no speed, the heartbeat may have named the wrong family."""
        self._asks += 1
        names = firmware.parameter_names()
        if self._asks > 1 and not self._values.keys() & set(telltale_names(self._family)):
            names += telltale_names(other_family(self._family))
        for name in names:
            if name not in self._values:
                self._send(parameter_request(self._system, name))
