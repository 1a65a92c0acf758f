"""A short conversation with an autopilot on the ground: one request at a time, repeated until answered.

It is for setting an aircraft up, and is apart from the service's link so that the service can neither write
a parameter nor reboot. It sends no request to an autopilot that says that it is armed.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from hw.autopilot.firmware import (
    Family,
    Firmware,
    UnknownAutopilotError,
    family_of,
    other_family,
    telltale_names,
)
from hw.autopilot.identity import parameter_request
from hw.autopilot.settings import LinkSettings
from hw.autopilot.transport import Transport, TransportError, open_transport
from hw.autopilot.wire import (
    AUTOPILOT_COMPONENT,
    Codec,
    Counters,
    Frame,
    Framer,
    Message,
    command_message,
    is_for_us,
    mavlink,
)

Matches = Callable[[Message], bool]

RETRY_S = 0.4  # two full FTP frames take 0.1 s at 57600 baud
ATTEMPTS = 15  # with a fifth of the frames lost each way, one request in four million then fails
_POLL_S = 0.002
_HEARTBEAT_S = 1.0
_MIN_UPTIME_S = 15.0  # before a reboot, so that the clock after it is plainly earlier
_REBOOT_POLL_S = 0.05
_USUAL_SYSTEM = 1
_KEPT_TEXTS = 100


class GroundError(Exception):
    """The text gives cause and cure."""


class GroundSession:
    """Component 191 of one vehicle. Make it with `ground_session`."""

    def __init__(self, settings: LinkSettings) -> None:
        self.system = settings.system_id or 0  # 0 until a vehicle is heard
        self.texts: deque[str] = deque(maxlen=_KEPT_TEXTS)  # the autopilot's STATUSTEXT
        self._settings = settings
        self._codec = Codec(settings.signing_key)
        self._framer = Framer(Counters())
        self._transport: Transport | None = None
        self._frames: deque[Frame] = deque()
        self._heartbeat: Message = None
        self._beat_due_s = 0.0

    async def connect(self, timeout_s: float) -> None:
        """Opens the connection, and waits for a vehicle's heartbeat."""
        await self._open()
        if await self.listen(_is("HEARTBEAT"), timeout_s) is None:
            raise GroundError(
                f"no heartbeat on {self._settings.url}; check the address, the baud rate, the system id "
                "and the signing key, or give a longer --timeout"
            )

    def close(self) -> None:
        if self._transport is not None:
            self._transport.close()
            self._transport = None

    async def listen(self, matches: Matches, timeout_s: float) -> Message | None:
        """The vehicle's next message that matches."""
        deadline_s = time.monotonic() + timeout_s
        while time.monotonic() < deadline_s:
            message = self._next_message()
            if message is None:
                await asyncio.sleep(_POLL_S)
            elif matches(message):
                return message
        return None

    async def ask(self, request: Message, answers: Matches, attempts: int = ATTEMPTS) -> Message | None:
        """None if no answer comes."""
        for _ in range(attempts):
            if self._heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED:
                raise GroundError("the aircraft is armed; do this on the ground, disarmed")
            self._send(request)
            if (answer := await self.listen(answers, RETRY_S)) is not None:
                return answer
        return None

    async def require(self, request: Message, answers: Matches, what: str) -> Message:
        if (answer := await self.ask(request, answers)) is None:
            raise GroundError(
                f"the autopilot does not answer {what}; check the wire to its RX pin and the signing key, "
                "and run this again"
            )
        return answer

    async def identify(self) -> Firmware:
        request = self._message_request(mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
        try:
            family = family_of(self._heartbeat.autopilot, self._heartbeat.type)
            version = await self.require(request, _is("AUTOPILOT_VERSION"), "a request for its version")
            return Firmware.identify(await self._confirm(family), version.flight_sw_version)
        except UnknownAutopilotError as error:
            raise GroundError(str(error)) from None

    async def read_parameter(self, name: str) -> float | None:
        """None if it has no such parameter, which it shows only by silence."""
        answer = await self.ask(parameter_request(self.system, name), _value_of(name))
        if answer is None:
            await self._uptime_s()  # raises if the silence is the link's
            return None
        return float(answer.param_value)

    async def write_parameter(self, name: str, value: int) -> None:
        request = mavlink.MAVLink_param_set_message(
            self.system, AUTOPILOT_COMPONENT, name.encode(), value, mavlink.MAV_PARAM_TYPE_REAL32
        )
        if await self.ask(request, lambda m: _value_of(name)(m) and m.param_value == value) is None:
            raise GroundError(f"the autopilot does not take {name} {value}; set it from a ground station")

    async def reboot(self, timeout_s: float) -> None:
        """Returns once its boot clock has started again. A USB or TCP connection may break meanwhile."""
        while (before_s := await self._uptime_s()) < _MIN_UPTIME_S:  # noqa: ASYNC110
            await asyncio.sleep(RETRY_S)
        asked_s = time.monotonic()
        self.texts.clear()
        order_due = True  # again only while it is seen to run on, or a lost answer would reboot it twice
        accepted = False
        while time.monotonic() < asked_s + timeout_s:
            try:
                if self._transport is None:
                    await self._open()
                if order_due:
                    order_due = False
                    accepted = await self._order_reboot()
                clock = await self.ask(self._clock_request(), _is("SYSTEM_TIME"), attempts=1)
                if clock and clock.time_boot_ms / 1000 < max(before_s, time.monotonic() - asked_s):
                    return
                order_due = clock is not None and not accepted
            except TransportError:
                self.close()
            await asyncio.sleep(_REBOOT_POLL_S)
        raise GroundError(f"the autopilot was not seen to reboot in {timeout_s:g} s; cycle its power")

    async def _confirm(self, likely: Family) -> Family:
        """By its parameters, as a bicopter's or a QuadPlane's heartbeat can name the other family."""
        for _ in range(ATTEMPTS):
            for family in (likely, other_family(likely)):
                for name in telltale_names(family):
                    if await self.ask(parameter_request(self.system, name), _value_of(name), attempts=1):
                        return family
        raise GroundError("the autopilot does not send its parameters; check the link, and run this again")

    async def _order_reboot(self) -> bool:
        """Whether it was acknowledged."""
        command = mavlink.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN
        ack = await self.ask(
            command_message(self.system, command, 1),
            lambda m: _is("COMMAND_ACK")(m) and m.command == command and is_for_us(m, self.system),
            attempts=1,
        )
        if ack is not None and ack.result != mavlink.MAV_RESULT_ACCEPTED:
            raise GroundError("the autopilot refuses to reboot; cycle its power")
        return ack is not None

    async def _open(self) -> None:
        self._transport = await open_transport(self._settings)
        self._framer = Framer(Counters())

    async def _uptime_s(self) -> float:
        clock = await self.require(self._clock_request(), _is("SYSTEM_TIME"), "a request for its clock")
        return float(clock.time_boot_ms / 1000)

    def _clock_request(self) -> Message:
        return self._message_request(mavlink.MAVLINK_MSG_ID_SYSTEM_TIME)

    def _message_request(self, message_id: int) -> Message:
        return command_message(self.system, mavlink.MAV_CMD_REQUEST_MESSAGE, message_id)

    def _send(self, message: Message) -> None:
        if self._transport is not None:
            self._transport.write(self._codec.encode(message, self.system or _USUAL_SYSTEM))

    def _next_message(self) -> Message | None:
        """None when no more of the vehicle's is waiting."""
        transport = self._transport
        if transport is None:
            return None
        if time.monotonic() >= self._beat_due_s and (self.system or transport.speaks_first):
            self._beat_due_s = time.monotonic() + _HEARTBEAT_S
            kind = mavlink.MAV_TYPE_ONBOARD_CONTROLLER
            self._send(mavlink.MAVLink_heartbeat_message(kind, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0, 3))
        if not self._frames:
            self._frames.extend(self._framer.split(transport.read() or b""))
        while self._frames:
            if (message := self._accept(self._frames.popleft())) is not None:
                transport.keep_peer()
                return message
        return None

    def _accept(self, frame: Frame) -> Message | None:
        if frame.component != AUTOPILOT_COMPONENT or self.system not in (0, frame.system):
            return None
        if frame.message_id not in mavlink.mavlink_map or not self._codec.is_authentic(frame):
            return None
        message = self._codec.decode(frame)
        if message.get_type() == "HEARTBEAT":
            if message.autopilot == mavlink.MAV_AUTOPILOT_INVALID or message.type == mavlink.MAV_TYPE_GCS:
                return None
            self.system = frame.system
            self._heartbeat = message
        elif message.get_type() == "STATUSTEXT":
            self.texts.append(message.text)
        return message if self.system else None


def _is(kind: str) -> Matches:
    return lambda message: bool(message.get_type() == kind)


def _value_of(name: str) -> Matches:
    return lambda message: (
        _is("PARAM_VALUE")(message) and message.param_id == name and math.isfinite(message.param_value)
    )


@asynccontextmanager
async def ground_session(settings: LinkSettings, timeout_s: float) -> AsyncIterator[GroundSession]:
    """Raises GroundError, also for a connection that fails inside it."""
    session = GroundSession(settings)
    try:
        await session.connect(timeout_s)
        yield session
    except TransportError as error:
        raise GroundError(str(error)) from None
    finally:
        session.close()
