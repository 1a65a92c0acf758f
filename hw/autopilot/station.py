"""Our component on the MAVLink network: picks the vehicle, sorts frames by source, and judges the link."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from hw.autopilot.clock import BootClock, Every
from hw.autopilot.contact import FOREIGN_MESSAGES, Contact
from hw.autopilot.firmware import Family, OtherFamilyError, UnknownAutopilotError, family_of
from hw.autopilot.settings import GROUND_STATION_SYSTEM, LinkSettings
from hw.autopilot.state import AutopilotEvent, LinkState, LinkView, Mission, Rebooted
from hw.autopilot.wire import AUTOPILOT_COMPONENT, OWN_COMPONENT, Codec, Counters, Frame, Message, mavlink

_HEARTBEAT = mavlink.MAVLINK_MSG_ID_HEARTBEAT
_CLOCKED = {mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, mavlink.MAVLINK_MSG_ID_SYSTEM_TIME}
_ANSWERS = {mavlink.MAVLINK_MSG_ID_COMMAND_ACK, mavlink.MAVLINK_MSG_ID_PARAM_VALUE}
_USUAL_SYSTEM = 1


class Station:
    """Frames in, frames and events out. It owns no connection."""

    def __init__(
        self,
        settings: LinkSettings,
        counters: Counters,
        write: Callable[[bytes], None],
        on_event: Callable[[AutopilotEvent], None],
        on_answer: Callable[[Message], None],
    ) -> None:
        self.clock = BootClock()
        self.system = settings.system_id
        self.contact: Contact | None = None
        self._settings = settings
        self._counters = counters
        self._write = write
        self._on_event = on_event
        self._on_answer = on_answer
        self._codec = Codec(settings.signing_key)
        self._settled = settings.system_id is not None  # on this vehicle, for good
        self._beat = Every(1.0, self.clock)
        self._heartbeat_s = -math.inf
        self._listening_since_s = time.monotonic()
        self._refusal = ""
        self._family: Family | None = None  # where its parameters have shown that its heartbeat misleads
        self._hint = ""  # the likely cause, should no heartbeat be accepted
        self._vehicle_signs = False
        self._state: LinkState | None = None
        self._has_mission = self._is_open = False

    @property
    def hears_vehicle(self) -> bool:
        return time.monotonic() - self._heartbeat_s <= self._settings.timeout_s

    def view(self) -> LinkView:
        return replace(
            self.contact.view() if self.contact else LinkView(),
            is_open=self._is_open,
            hears_vehicle=self.hears_vehicle,
            reason=self._state.reason if self._state else "",
            only_noise=self._counters.garbage_bytes > 0 and self._counters.frames_in == 0,
            system=self.system,
        )

    def send(self, message: Message) -> None:
        self._write(self._codec.encode(message, self.system or _USUAL_SYSTEM))

    def receive(self, frame: Frame) -> bool:
        """True if the frame is the vehicle's own."""
        is_autopilot = frame.component == AUTOPILOT_COMPONENT
        ours = is_autopilot and frame.system == self.system
        may_be_vehicle = is_autopilot and frame.message_id == _HEARTBEAT
        echo = (frame.system, frame.component) == (self.system, OWN_COMPONENT)
        if echo or not (ours or may_be_vehicle or frame.message_id in FOREIGN_MESSAGES):
            return False
        if not self._codec.is_authentic(frame):
            self._counters.bad_signatures += 1
            if may_be_vehicle:
                fault = "signed with another key" if frame.signed else "not signed"
                self._hint = (
                    f"system {frame.system}'s messages are {fault}; give both ends the same signing key"
                )
            return False
        try:
            if may_be_vehicle:
                return self._on_heartbeat(frame)
            if ours:
                self._on_vehicle_frame(frame)
            elif self.contact and (command := self.contact.overhear(self._codec.decode(frame))):
                self._on_event(command)
        except OtherFamilyError as error:
            self._family = error.family
            self.contact = None
        except UnknownAutopilotError as error:
            self._refusal = str(error)
            self._end_contact(self._refusal)
        return ours

    def work(self, speak_first: bool, caught_up: bool) -> None:
        """Call after each batch of frames, and several times a second without any."""
        if (self.system is not None or speak_first) and self._beat.due():
            kind = mavlink.MAV_TYPE_ONBOARD_CONTROLLER
            state = mavlink.MAV_STATE_ACTIVE
            self.send(mavlink.MAVLink_heartbeat_message(kind, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, state, 3))
        if not self.hears_vehicle:
            self._refusal = ""
            self._end_contact(self._silence())
        elif self.contact is not None:
            self.contact.work()
            fix = self.contact.take_fix() if caught_up else None
            problem = self._problem(self.contact)
            self._set_state(problem)
            if fix is not None and not problem:
                self._on_event(fix)

    def connected(self) -> None:
        self._listening_since_s = time.monotonic()
        self._is_open = True

    def disconnected(self, reason: str) -> None:
        self._heartbeat_s = -math.inf
        self._refusal = ""
        self._is_open = False
        self._end_contact(reason)

    def _on_heartbeat(self, frame: Frame) -> bool:
        message = self._codec.decode(frame)
        if message.autopilot == mavlink.MAV_AUTOPILOT_INVALID or message.type == mavlink.MAV_TYPE_GCS:
            return False
        if frame.system != self.system and not self._adopt(frame.system):
            return False
        self._heartbeat_s = time.monotonic()
        self._hint = ""
        self._vehicle_signs = frame.signed
        if self._refusal:
            return True
        if self.contact is None:
            announced = family_of(message.autopilot, message.type)
            family = self._family or announced
            self.contact = Contact(
                family, frame.system, self._settings, self.send, self.clock, self._counters, self._report
            )
        self.contact.rates.count(_HEARTBEAT)
        self.contact.handlers[_HEARTBEAT](message)
        return True

    def _adopt(self, system: int) -> bool:
        """A vehicle that is refused, silent or deaf gives way to another, until one has been identified."""
        if system in (0, GROUND_STATION_SYSTEM):
            self._hint = f"the autopilot has system id {system}, which is not a vehicle's; give it 1 to 254"
            return False
        promising = (
            self.hears_vehicle and not self._refusal and not (self.contact and self.contact.is_unresponsive)
        )
        if self._settled or promising:
            self._counters.other_vehicle_heartbeats += 1
            self._hint = f"only system {system} is heard; if that is this aircraft, set it as the system id"
            return False
        self.system = system
        self.contact = None
        self._refusal = ""
        self.clock.forget()
        return True

    def _on_vehicle_frame(self, frame: Frame) -> None:
        handler = self.contact.handlers.get(frame.message_id) if self.contact else None
        if self.contact:
            self.contact.rates.count(frame.message_id)
        if not (handler or frame.message_id in _CLOCKED or frame.message_id in _ANSWERS):
            return
        message = self._codec.decode(frame)
        if frame.message_id in _CLOCKED and self.clock.advance(message.time_boot_ms / 1000):
            self._refusal = ""
            handler = None
            self._end_contact("the autopilot has rebooted")
            self._on_event(Rebooted())
        if frame.message_id == mavlink.MAVLINK_MSG_ID_SYSTEM_TIME:
            self.clock.set_utc(message.time_boot_ms / 1000, message.time_unix_usec / 1e6)
        if handler:
            handler(message)
        if frame.message_id in _ANSWERS:
            self._on_answer(message)

    def _report(self, event: AutopilotEvent) -> None:
        self._settled = True  # a contact reports nothing before its vehicle is identified
        if isinstance(event, Mission):
            self._has_mission = event.items is not None
        self._on_event(event)

    def _end_contact(self, reason: str) -> None:
        self.contact = None
        self._set_state(reason)
        if self._has_mission:  # it may be replaced while we cannot see
            self._report(Mission(None))

    def _set_state(self, problem: str) -> None:
        if self._state is None or problem != self._state.reason:
            self._state = LinkState(not problem, problem)
            self._on_event(self._state)

    def _problem(self, contact: Contact) -> str:
        if not (contact.is_unresponsive and contact.identity.firmware is None):
            return contact.problem()
        if self._vehicle_signs and self._settings.signing_key is None:
            return f"{contact.problem()}; it signs its messages, so set the signing key"
        return f"{contact.problem()}; check the wire to its RX pin"

    def _silence(self) -> str:
        url = self._settings.url
        just_opened = time.monotonic() - self._listening_since_s <= self._settings.timeout_s
        if just_opened and self._heartbeat_s == -math.inf:
            known = self._state.reason if self._state else ""
            return known if known.startswith("no heartbeat") else f"waiting for a heartbeat on {url}"
        cure = "check the autopilot's power and the address"
        if url.startswith("/"):
            cure = (
                f"check the wiring, that the autopilot's port runs MAVLink at {self._settings.baud} baud, "
                "and the device name (the GPIO port of a Pi 5 is /dev/ttyAMA0)"
            )
        return f"no heartbeat on {url}: {self._hint}" if self._hint else f"no heartbeat on {url}; {cure}"
