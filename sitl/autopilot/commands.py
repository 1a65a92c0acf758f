"""How the built-in autopilot answers COMMAND_LONG and COMMAND_INT."""

import math
from collections.abc import Sequence

from hw.mission import Command
from sitl.autopilot import mission
from sitl.autopilot.channel import Channel
from sitl.autopilot.copter import Copter
from sitl.autopilot.vehicle import Vehicle
from sitl.mavlink import Message, guided_target, mavlink, modes

_FORCE = 21196
_MODE_COMMANDS = {Command.RETURN_TO_LAUNCH: "RTL", Command.LAND: "LAND", Command.LOITER_UNLIMITED: "LOITER"}
_REPORT_COMMANDS = {
    mavlink.MAV_CMD_GET_HOME_POSITION: mavlink.MAVLINK_MSG_ID_HOME_POSITION,
    mavlink.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES: mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION,
}


def set_mode_number(vehicle: Vehicle, number: float) -> bool:
    return any(vehicle.set_mode(name) for name, value in modes(vehicle.fixed_wing).items() if value == number)


def run_command(vehicle: Vehicle, channel: Channel, message: Message) -> int:
    """Returns the MAV_RESULT."""
    raw = message.param1, message.param2, message.param3, message.param4
    params = [value if math.isfinite(value) else 0.0 for value in raw]
    if message.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
        known = channel.set_interval(int(params[0]), params[1] / 1e6)
        return int(mavlink.MAV_RESULT_ACCEPTED if known else mavlink.MAV_RESULT_DENIED)
    done = _link_command(channel, message.command, params)
    if done is None:
        done = _flight_command(vehicle, message, params)
    if done is None and isinstance(vehicle, Copter):
        done = _copter_command(vehicle, message, params)
    if done is None:
        return int(mavlink.MAV_RESULT_UNSUPPORTED)
    return int(mavlink.MAV_RESULT_ACCEPTED if done else mavlink.MAV_RESULT_FAILED)


def _link_command(channel: Channel, command: int, params: Sequence[float]) -> bool | None:
    if command == mavlink.MAV_CMD_REQUEST_MESSAGE:
        return channel.report(int(params[0]))
    if command in _REPORT_COMMANDS:
        return channel.report(_REPORT_COMMANDS[command])
    if command == mavlink.MAV_CMD_GET_MESSAGE_INTERVAL:
        interval_s = channel.interval_s(int(params[0]))
        interval_us = round(min(interval_s, 2000) * 1e6) if interval_s else -1
        channel.send(mavlink.MAVLink_message_interval_message(int(params[0]) % 2**16, interval_us))
        return True
    return None


def _flight_command(vehicle: Vehicle, message: Message, params: Sequence[float]) -> bool | None:
    match message.command:
        case Command.DO_CHANGE_SPEED:
            return vehicle.change_speed(params[1], int(params[0]))
        case mavlink.MAV_CMD_DO_SET_MODE:
            return set_mode_number(vehicle, params[1])
        case mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
            return vehicle.arm() if params[0] == 1 else vehicle.disarm(force=params[1] == _FORCE)
        case mavlink.MAV_CMD_MISSION_START:
            return vehicle.start_mission()
        case mission.DO_LAND_START:
            return vehicle.start_landing_sequence()
        case mission.DO_RETURN_PATH_START:
            return vehicle.join_return_path()
        case mavlink.MAV_CMD_DO_SET_MISSION_CURRENT:
            return vehicle.set_current(int(params[0]))
        case mavlink.MAV_CMD_DO_REPOSITION if message.get_type() == "COMMAND_INT" and math.isfinite(
            message.z
        ):
            if int(params[1]) & mavlink.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE:
                vehicle.set_mode("GUIDED")
            return vehicle.go_to(guided_target(message.frame, message.x, message.y, message.z))
        case command if command in _MODE_COMMANDS:
            return vehicle.set_mode(_MODE_COMMANDS[command])
    return None


def _copter_command(copter: Copter, message: Message, params: Sequence[float]) -> bool | None:
    if message.command == mavlink.MAV_CMD_DO_PAUSE_CONTINUE:
        return copter.resume() if params[0] else copter.pause()
    if message.command == Command.TAKEOFF:
        height_m = message.z if message.get_type() == "COMMAND_INT" else message.param7
        return math.isfinite(height_m) and copter.take_off(height_m)
    return None
