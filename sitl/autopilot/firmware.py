"""The built-in autopilot's MAVLink front end. Bytes in, bytes out: the server owns sockets and the clock."""

import math

from sitl.autopilot.channel import Channel
from sitl.autopilot.commands import run_command, set_mode_number
from sitl.autopilot.copter import Copter
from sitl.autopilot.telemetry import VERSIONS
from sitl.autopilot.transfer import MissionTransfer
from sitl.autopilot.vehicle import STEP_S, Vehicle
from sitl.interface import AircraftSetup
from sitl.mavlink import AUTOPILOT, Message, guided_target, mavlink, source

_MOST_PEERS = 20
_IGNORE_POSITION = 0b000111
_IGNORE_VELOCITY = 0b111000


def model_name(setup: AircraftSetup) -> str:
    family = "Plane" if setup.fixed_wing else "Copter"
    return f"built-in model of Ardu{family} {'.'.join(map(str, VERSIONS[setup.release]))}"


class Firmware:
    """A vehicle with its serial ports."""

    def __init__(self, vehicle: Vehicle, ports: int) -> None:
        self.vehicle = vehicle
        self.channels = [Channel(vehicle) for _ in range(ports)]
        self.wants_reboot = False
        self._transfer = MissionTransfer(vehicle)
        self._announced = vehicle.mode, vehicle.armed, vehicle.failsafe

    def tick(self) -> None:
        self.vehicle.step(STEP_S)
        self._transfer.tick()
        self._announce()
        for channel in self.channels:
            channel.send_due()

    def receive(self, channel: Channel, data: bytes) -> None:
        for message in channel.codec.decode(data):
            if source(message) == AUTOPILOT:
                continue
            if source(message) not in channel.peers and len(channel.peers) < _MOST_PEERS:
                channel.peers.add(source(message))
                channel.say(model_name(self.vehicle.setup))
            if self._route(channel, message):
                self._handle(channel, message)
                self._announce()

    def _route(self, origin: Channel, message: Message) -> bool:
        """Pass a message to the other ports that it concerns. Returns whether it concerns the autopilot."""
        system = getattr(message, "target_system", 0)
        component = getattr(message, "target_component", 0)
        if (system, component) == AUTOPILOT:
            return True

        def concerns(peer: tuple[int, int]) -> bool:
            return not system or (system == peer[0] and (component in (0, peer[1]) or system != AUTOPILOT[0]))

        forwarded = False
        for channel in self.channels:
            if message.get_type() == "HEARTBEAT":
                wanted = source(message) not in channel.peers
            else:
                wanted = any(map(concerns, channel.peers))
            if wanted and channel is not origin:
                channel.outbox += message.get_msgbuf()
                forwarded = True
        return not system or (system == AUTOPILOT[0] and not (component and forwarded))

    def _handle(self, channel: Channel, message: Message) -> None:
        kind = message.get_type()
        if kind in ("COMMAND_LONG", "COMMAND_INT"):
            result = self._command(channel, message)
            channel.send(mavlink.MAVLink_command_ack_message(message.command, result, 0, 0, *source(message)))
        elif kind.startswith("MISSION_"):
            self._transfer.handle(channel, message)
        elif kind in ("PARAM_REQUEST_LIST", "PARAM_REQUEST_READ", "PARAM_SET"):
            self._parameters(channel, message)
        elif kind == "SET_MODE":
            set_mode_number(self.vehicle, message.custom_mode)
        elif kind == "REQUEST_DATA_STREAM":
            channel.set_stream(message.req_stream_id, message.req_message_rate if message.start_stop else 0)
        elif kind == "AUTOPILOT_VERSION_REQUEST":
            channel.report(mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
        elif kind == "TIMESYNC" and not message.tc1:
            channel.send(mavlink.MAVLink_timesync_message(round(self.vehicle.time_s * 1e9), message.ts1))
        elif kind in ("SET_POSITION_TARGET_LOCAL_NED", "SET_POSITION_TARGET_GLOBAL_INT"):
            self._guide(message)

    def _command(self, channel: Channel, message: Message) -> int:
        if message.command == mavlink.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN:
            self.wants_reboot = message.param1 == 1 and not self.vehicle.armed
            return int(mavlink.MAV_RESULT_ACCEPTED if self.wants_reboot else mavlink.MAV_RESULT_FAILED)
        if message.command == mavlink.MAV_CMD_DO_SEND_BANNER:
            channel.say(model_name(self.vehicle.setup))
            return int(mavlink.MAV_RESULT_ACCEPTED)
        return run_command(self.vehicle, channel, message)

    def _guide(self, target: Message) -> None:
        vehicle = self.vehicle
        velocity = (target.vx, target.vy, -target.vz)
        if target.type_mask & _IGNORE_POSITION:
            usable = not target.type_mask & _IGNORE_VELOCITY and all(abs(v) < 1000 for v in velocity)
            if usable and isinstance(vehicle, Copter):
                vehicle.set_velocity(*velocity)
        elif target.get_type() == "SET_POSITION_TARGET_GLOBAL_INT" and math.isfinite(target.alt):
            vehicle.go_to(guided_target(target.coordinate_frame, target.lat_int, target.lon_int, target.alt))

    def _parameters(self, channel: Channel, message: Message) -> None:
        """As in ArduPilot, an unknown name gets no answer, and everyone hears of a change."""
        values = self.vehicle.parameters
        names = list(values)
        listeners = [channel]
        if message.get_type() == "PARAM_REQUEST_LIST":
            wanted = names
        elif getattr(message, "param_index", -1) >= 0:
            wanted = names[message.param_index : message.param_index + 1]
        else:
            wanted = [message.param_id] if message.param_id in values else []
        if message.get_type() == "PARAM_SET":
            self.vehicle.set_parameter(message.param_id, message.param_value)
            listeners = self.channels
        for name in wanted:
            fields = name.encode(), values[name], mavlink.MAV_PARAM_TYPE_REAL32, len(names), names.index(name)
            for listener in listeners:
                listener.send(mavlink.MAVLink_param_value_message(*fields))

    def _announce(self) -> None:
        vehicle = self.vehicle
        state = vehicle.mode, vehicle.armed, vehicle.failsafe
        if state == self._announced and not vehicle.texts and not vehicle.reached:
            return
        for channel in self.channels:
            if state != self._announced:
                channel.report(mavlink.MAVLINK_MSG_ID_HEARTBEAT)
            if vehicle.armed and not self._announced[1]:
                channel.report(mavlink.MAVLINK_MSG_ID_HOME_POSITION)
            for seq in vehicle.reached:
                channel.send(mavlink.MAVLink_mission_item_reached_message(seq))
            for text in vehicle.texts:
                channel.say(text)
        self._announced = state
        vehicle.reached.clear()
        vehicle.texts.clear()
