"""All that is known of a vehicle during one unbroken contact. A lost link or a reboot starts a new one."""

import math
import time
from collections.abc import Callable

from hw.autopilot import lease
from hw.autopilot.clock import BootClock
from hw.autopilot.firmware import Family
from hw.autopilot.identity import Identity
from hw.autopilot.mission_reader import MissionReader, is_route
from hw.autopilot.rates import PACK_RATES_HZ, VTOL_RATES_HZ, RateKeeper, wanted_rates_hz
from hw.autopilot.settings import LinkSettings
from hw.autopilot.state import AutopilotEvent, Fix, ForeignCommand, LinkView, Status, Vehicle
from hw.autopilot.telemetry import Telemetry
from hw.autopilot.wire import AUTOPILOT_COMPONENT, Counters, Message, Send, mavlink

DEFAULT_SPEED = -2  # DO_CHANGE_SPEED's value for "cancel the override"
FOREIGN_MESSAGES = {
    mavlink.MAVLINK_MSG_ID_COMMAND_LONG,
    mavlink.MAVLINK_MSG_ID_COMMAND_INT,
    mavlink.MAVLINK_MSG_ID_MISSION_COUNT,
    mavlink.MAVLINK_MSG_ID_MISSION_CLEAR_ALL,
    mavlink.MAVLINK_MSG_ID_MISSION_WRITE_PARTIAL_LIST,
}


class Contact:
    """Hands each of the vehicle's messages to the part that reads it, and reports what changes."""

    def __init__(
        self,
        family: Family,
        system: int,
        settings: LinkSettings,
        send: Send,
        clock: BootClock,
        counters: Counters,
        report: Callable[[AutopilotEvent], None],
    ) -> None:
        self._system = system
        self._timeout_s = settings.timeout_s
        self._counters = counters
        self._report = report
        self.identity = Identity(family, system, send, clock)
        wanted_hz = wanted_rates_hz(settings.position_hz, family is Family.PLANE)
        self.rates = RateKeeper(wanted_hz, system, send, clock, counters)
        self._telemetry = Telemetry(family)
        self._mission = MissionReader(system, send, clock, counters, report)
        self._began_s = time.monotonic()
        self._position_s = self._progress_s = -math.inf
        self._fix: Fix | None = None
        self._vehicle: Vehicle | None = None  # as last reported
        self._status: Status | None = None
        self.handlers: dict[int, Callable[[Message], None]] = {
            mavlink.MAVLINK_MSG_ID_HEARTBEAT: self._on_heartbeat,
            mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: self._on_position,
            mavlink.MAVLINK_MSG_ID_MISSION_CURRENT: self._on_mission_current,
            mavlink.MAVLINK_MSG_ID_PARAM_VALUE: self._on_parameter,
            mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION: self.identity.on_version,
            mavlink.MAVLINK_MSG_ID_VFR_HUD: self._telemetry.on_hud,
            mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: self._on_vtol_state,
            mavlink.MAVLINK_MSG_ID_NAMED_VALUE_FLOAT: self._on_named_value,
            mavlink.MAVLINK_MSG_ID_BATTERY_STATUS: self._telemetry.on_battery_status,
            mavlink.MAVLINK_MSG_ID_SYS_STATUS: self._telemetry.on_system_status,
            mavlink.MAVLINK_MSG_ID_MISSION_COUNT: self._mission.on_count,
            mavlink.MAVLINK_MSG_ID_MISSION_ITEM_INT: self._mission.on_item,
            mavlink.MAVLINK_MSG_ID_MISSION_ACK: self._mission.on_ack,
            mavlink.MAVLINK_MSG_ID_STATUSTEXT: self._mission.on_text,
            mavlink.MAVLINK_MSG_ID_HOME_POSITION: lambda _: self._mission.check_home(),
        }

    @property
    def status(self) -> Status:
        return self._telemetry.status

    @property
    def is_unresponsive(self) -> bool:
        return self._vehicle is None and time.monotonic() - self._began_s > self._timeout_s

    def problem(self) -> str:
        """Why the link is not up; empty if it is."""
        if self.is_unresponsive:
            return f"the autopilot is heard but does not send {self.identity.awaited()}"
        stale_before_s = time.monotonic() - self._timeout_s
        if self._vehicle is None or (
            self._began_s > stale_before_s and -math.inf in (self._position_s, self._progress_s)
        ):
            return "reading the autopilot's settings"
        if self._position_s < stale_before_s:
            return "the autopilot sends no position; wait for a GPS fix"
        if self._progress_s < stale_before_s:
            return "the autopilot does not say which mission item it flies"
        return self._mission.problem

    def view(self) -> LinkView:
        return LinkView(
            vehicle=self._vehicle,
            armed=self._telemetry.status.armed,
            has_position=time.monotonic() - self._position_s <= self._timeout_s,
            current_a=self._telemetry.current_a,
            rates_hz=dict(self.rates.observed_hz),
            slow_hz=dict(self.rates.slow_hz),
            mission=self._mission.items,
            mission_problem=self._mission.problem,
            watchdog=self.status.watchdog,
            voltage_v=self._telemetry.voltage_v,
            battery_left=self._telemetry.battery_left,
        )

    def work(self) -> None:
        self.identity.work()
        if self.identity.firmware is not None:
            self.rates.work()
        if self._vehicle is not None:
            self._mission.work()

    def take_fix(self) -> Fix | None:
        """The newest position not yet taken."""
        fix = self._fix
        self._fix = None
        if fix is not None:
            self._position_s = time.monotonic()
        return fix

    def overhear(self, message: Message) -> ForeignCommand | None:
        """Takes one of FOREIGN_MESSAGES, sent by anyone else."""
        to_autopilot = message.target_component in (0, AUTOPILOT_COMPONENT)
        if not (to_autopilot and message.target_system in (0, self._system)) or self._vehicle is None:
            return None
        if message.get_type().startswith("MISSION_"):
            if is_route(message):
                self._mission.changed()
        elif message.command == mavlink.MAV_CMD_DO_PAUSE_CONTINUE and message.param1 in (0, 1):
            return ForeignCommand(pause=message.param1 == 0)
        elif message.command == mavlink.MAV_CMD_DO_CHANGE_SPEED:
            return _foreign_speed(self._vehicle, message.param1, message.param2)
        return None

    def _on_heartbeat(self, message: Message) -> None:
        was_armed = self._telemetry.status.armed
        self._telemetry.on_heartbeat(message)
        if self._telemetry.status.armed and not was_armed:
            self._mission.check_home()
        self._report_status()

    def _on_mission_current(self, message: Message) -> None:
        self._progress_s = time.monotonic()
        self._mission.on_current(message)
        self._telemetry.on_mission_current(message)
        self._report_status()

    def _on_position(self, message: Message) -> None:
        if fix := self._telemetry.fix(message):
            self._counters.fixes_skipped += self._fix is not None
            self._fix = fix
        self._report_status()

    def _on_vtol_state(self, message: Message) -> None:
        self._telemetry.on_vtol_state(message)
        self._report_status()

    def _on_named_value(self, message: Message) -> None:
        """The watchdog hears the operator on ports that we do not."""
        command = None
        if message.name == lease.ANNOUNCEMENT:
            self._telemetry.on_watchdog()
            self._report_status()
        elif message.name == lease.OPERATORS_PAUSE:
            command = ForeignCommand(pause=message.value > 0)
        elif message.name == lease.OPERATORS_SPEED and self._vehicle:
            command = _foreign_speed(self._vehicle, 0, message.value)
        if command and self._vehicle:
            self._report(command)

    def _on_parameter(self, message: Message) -> None:
        self.identity.on_parameter(message.param_id, message.param_value)
        if self.identity.has_second_battery:
            self.rates.add(PACK_RATES_HZ)
        if self.identity.vehicle is not None and self.identity.vehicle != self._vehicle:
            self._vehicle = self.identity.vehicle
            if self._vehicle.assist_speed_mps is not None:
                self.rates.add(VTOL_RATES_HZ)
            self._report(self._vehicle)
            self._report_status()

    def _report_status(self) -> None:
        if self._vehicle is not None and self._telemetry.status != self._status:
            self._status = self._telemetry.status
            self._report(self._status)


def _foreign_speed(vehicle: Vehicle, speed_type: float, speed_mps: float) -> ForeignCommand | None:
    """Only what changes the speed along the route: not a climb rate, nor a plane's least ground speed."""
    if speed_type not in ((0,) if vehicle.fixed_wing else (0, 1)):
        return None
    if speed_mps == DEFAULT_SPEED and vehicle.fixed_wing:
        return ForeignCommand(speed_mps=vehicle.own_speed_mps)
    return ForeignCommand(speed_mps=speed_mps) if 0 < speed_mps < math.inf else None
