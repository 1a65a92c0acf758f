"""The one owner of the MAVLink link: a connection that mends itself, and the few commands it may carry."""

import asyncio
import math
import time
from collections.abc import Callable

from hw.autopilot.clock import RETRY_S, Every
from hw.autopilot.commands import ATTEMPTS, CommandSlot
from hw.autopilot.contact import DEFAULT_SPEED
from hw.autopilot.identity import parameter_request
from hw.autopilot.lease import RENEW_EVERY_S, Lease
from hw.autopilot.settings import LinkSettings
from hw.autopilot.state import AutopilotEvent, ForeignCommand, LinkView, Outcome, Vehicle
from hw.autopilot.station import Station
from hw.autopilot.texts import Severity, TextQueue
from hw.autopilot.transport import Transport, TransportError, open_transport
from hw.autopilot.wire import Counters, Framer, Message, command_message, is_for_us, mavlink

__all__ = ["AutopilotLink", "Counters", "LinkSettings", "Severity"]

Allowed = Callable[[], bool]

_SPEED = mavlink.MAV_CMD_DO_CHANGE_SPEED
_PAUSE = mavlink.MAV_CMD_DO_PAUSE_CONTINUE
_TICK_S = 0.1
_REOPEN_S = 0.5
_MAX_READ_S = 0.05  # at a stretch, so that a flood cannot hold the event loop
_MAX_SPEED_MPS = 1000.0


class AutopilotLink:
    """Use from one event loop. The callbacks must not block; what they raise ends `run`.

    Events come in the order Vehicle, Status, LinkState(True), Fix..., and again so after a lost link or a
    reboot. Fixes come only while the link is up. An autopilot with no mission at all gives Mission(()).
    `on_frame` gets every frame in and out, but for one that carries a signing key.
    """

    def __init__(
        self,
        settings: LinkSettings,
        on_event: Callable[[AutopilotEvent], None],
        on_frame: Callable[[bytes], None] | None = None,
    ) -> None:
        self.counters = Counters()
        self._settings = settings
        self._on_event = on_event
        self._on_frame = on_frame
        self._station = Station(settings, self.counters, self._write, self._report, self._on_answer)
        self._texts = TextQueue(self._station.send, self._station.clock, self.counters)
        self._slots = {kind: CommandSlot(self._pump, self.counters) for kind in (_SPEED, _PAUSE)}
        self._parameter_reads: dict[asyncio.Future[float], str] = {}
        self._transport: Transport | None = None
        self._framer = Framer(self.counters)
        self._failure: asyncio.Future[None] | None = None
        self._last_bytes_s = 0.0
        self._lease: Lease | None = None
        self._lease_renewal = Every(RENEW_EVERY_S, self._station.clock)

    @property
    def utc_s(self) -> float | None:
        """Unix time by the autopilot's GPS, as of its latest position report."""
        return self._station.clock.utc_s

    def view(self) -> LinkView:
        return self._station.view()

    async def run(self) -> None:
        """Connects, and reconnects, until cancelled."""
        while True:
            try:
                await self._serve(await open_transport(self._settings))
            except TransportError as error:
                self._station.disconnected(str(error))
            await asyncio.sleep(_REOPEN_S)

    async def set_speed(self, speed_mps: float, allowed: Allowed) -> Outcome:
        """Ground speed for a copter, airspeed for a plane. One that it would ignore is REFUSED unsent."""
        vehicle = self._vehicle()
        if vehicle and not _obeys(vehicle, speed_mps):
            self._slots[_SPEED].withdraw()
            return Outcome.REFUSED
        return await self._change_speed(speed_mps, allowed, undoes=False)

    async def restore_speed(self, allowed: Allowed, speed_mps: float | None = None) -> Outcome:
        """Back to `speed_mps`, the mission's or the operator's, or else to the autopilot's own parameter."""
        contact = self._station.contact
        vehicle = self._vehicle()
        if not (contact and vehicle and contact.identity.firmware):
            self._slots[_SPEED].withdraw()
            return Outcome.WITHDRAWN
        if speed_mps is None or not _obeys(vehicle, speed_mps):
            can_cancel = contact.identity.firmware.has_default_speed_command
            speed_mps = DEFAULT_SPEED if can_cancel else vehicle.own_speed_mps
        return await self._change_speed(speed_mps, allowed, undoes=True)

    async def set_paused(self, paused: bool, allowed: Allowed) -> Outcome:
        vehicle = self._vehicle()
        if vehicle and not vehicle.can_pause and (paused or not vehicle.avoids_obstacles):
            return Outcome.REFUSED
        return await self._command(_PAUSE, (0 if paused else 1,), allowed, undoes=not paused)

    def renew_lease(self, lease: Lease) -> None:
        """Call on every position. If the calls stop, the watchdog undoes what the last one said was owed."""
        contact = self._station.contact
        if contact and contact.status.watchdog and (self._lease_renewal.due() or lease != self._lease):
            self._lease = lease
            self._station.send(lease.message())

    def say(self, text: str, severity: int = Severity.INFO) -> None:
        """Shows up to 199 ASCII characters in the ground station. It waits while the link is down."""
        self._texts.add(text, severity)
        if self._station.hears_vehicle:
            self._texts.work()

    async def read_parameter(self, name: str) -> float | None:
        """None if the autopilot has no such parameter, or does not answer."""
        if not (name.isascii() and 0 < len(name) <= 16):
            raise ValueError(f"{name!r} is not a parameter name; those have 1 to 16 ASCII characters")
        value: asyncio.Future[float] = asyncio.get_running_loop().create_future()
        self._parameter_reads[value] = name.upper()
        try:
            for _ in range(ATTEMPTS):
                if self._station.system is not None:
                    self._station.send(parameter_request(self._station.system, name.upper()))
                if (await asyncio.wait([value], timeout=RETRY_S))[0]:
                    return value.result() if math.isfinite(value.result()) else None
            return None
        finally:
            del self._parameter_reads[value]

    def _vehicle(self) -> Vehicle | None:
        return self._station.contact.identity.vehicle if self._station.contact else None

    async def _change_speed(self, speed_mps: float, allowed: Allowed, undoes: bool) -> Outcome:
        vehicle = self._vehicle()
        speed_type = 0 if vehicle and vehicle.fixed_wing else 1  # to a plane, 1 is the least ground speed
        return await self._command(
            _SPEED, (speed_type, speed_mps, -1), allowed, undoes
        )  # -1: throttle as it is

    async def _command(
        self, command: int, params: tuple[float, ...], allowed: Allowed, undoes: bool
    ) -> Outcome:
        """Only what `undoes` an override of ours may be sent outside plain AUTO."""
        station = self._station
        contact = station.contact if self._vehicle() else None

        def may_send() -> bool:
            if self._transport is None or contact is None or contact is not station.contact:
                return False
            return (
                contact.status.may_hold_override and (undoes or contact.status.mode == "AUTO") and allowed()
            )

        def send(attempt: int) -> None:
            station.send(command_message(station.system or 0, command, *params, attempt=attempt))

        return await self._slots[command].run(may_send, send, repeatable=undoes or command != _PAUSE)

    async def _serve(self, transport: Transport) -> None:
        loop = asyncio.get_running_loop()
        failure = self._failure = loop.create_future()
        self._transport, self._framer = transport, Framer(self.counters)
        self._last_bytes_s = time.monotonic()
        self.counters.connections += 1
        self._station.connected()
        loop.add_reader(transport.fd, self._pump)
        try:
            while not failure.done():
                self._pump()
                silent_s = time.monotonic() - self._last_bytes_s
                if transport.reopen_when_silent and silent_s > 2 * self._settings.timeout_s:
                    break
                await asyncio.wait([failure], timeout=_TICK_S)
            if failure.done():
                failure.result()
        finally:
            loop.remove_reader(transport.fd)
            self._transport = None
            transport.close()

    def _pump(self) -> bool:
        """Reads what is waiting, then does what is due. False if more is waiting."""
        transport = self._transport
        failure = self._failure
        if transport is None or failure is None:
            return True
        try:
            caught_up = self._read(transport)
            self._station.work(transport.speaks_first, caught_up)
            if self._station.hears_vehicle:
                self._texts.work()
        except Exception as error:  # carried to `run`, as the event loop would only log it
            failure.set_exception(error)
            self._transport = None
            return True
        return caught_up

    def _read(self, transport: Transport) -> bool:
        until_s = time.thread_time() + _MAX_READ_S
        while (data := transport.read()) is not None:
            self._last_bytes_s = time.monotonic()
            for frame in self._framer.split(data):
                self.counters.frames_in += 1
                if self._on_frame and frame.message_id != mavlink.MAVLINK_MSG_ID_SETUP_SIGNING:
                    self._on_frame(frame.raw)
                if self._station.receive(frame):
                    transport.keep_peer()
            if time.thread_time() > until_s:
                return False
        return True

    def _write(self, raw: bytes) -> None:
        if self._transport is None or not self._transport.write(raw):
            self.counters.frames_unsent += 1
            return
        self.counters.frames_out += 1
        if self._on_frame:
            self._on_frame(raw)

    def _report(self, event: AutopilotEvent) -> None:
        if isinstance(event, ForeignCommand):  # a retry of ours must not undo it
            self._slots[_SPEED if event.pause is None else _PAUSE].withdraw()
        self._on_event(event)

    def _on_answer(self, message: Message) -> None:
        if message.get_type() == "PARAM_VALUE":
            for value, name in self._parameter_reads.items():
                if name == message.param_id and not value.done():
                    value.set_result(message.param_value)
        elif message.command in self._slots and is_for_us(message, self._station.system or 0):
            self._slots[message.command].on_ack(message.result)


def _obeys(vehicle: Vehicle, speed_mps: float) -> bool:
    return vehicle.min_speed_mps <= speed_mps <= (vehicle.max_speed_mps or _MAX_SPEED_MPS)
