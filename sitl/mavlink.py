"""MAVLink 2 as the simulator's parts speak it. It shares no code with the service's link, which it tests."""

from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from hw.mission import Command, MissionItem

__all__ = ["AUTOPILOT", "Codec", "Message", "mavlink"]

Message = Any
AUTOPILOT = (1, 1)  # system, component

_PLAIN_FRAMES = {5: 0, 6: 3, 11: 10}  # the _INT frames mean the same
_COPTER_MODES = {
    "STABILIZE": 0, "ALT_HOLD": 2, "AUTO": 3, "GUIDED": 4, "LOITER": 5, "RTL": 6, "LAND": 9, "POSHOLD": 16,
    "BRAKE": 17, "AUTO_RTL": 27,
}  # fmt: skip
_PLANE_MODES = {
    "MANUAL": 0, "FBWA": 5, "CRUISE": 7, "AUTO": 10, "RTL": 11, "LOITER": 12, "GUIDED": 15, "QHOVER": 18,
    "QLOITER": 19, "QLAND": 20, "QRTL": 21,
}  # fmt: skip


def modes(fixed_wing: bool) -> dict[str, int]:
    return _PLANE_MODES if fixed_wing else _COPTER_MODES


def mode_name(heartbeat: Message) -> str:
    known = modes(heartbeat.type == mavlink.MAV_TYPE_FIXED_WING)
    return next((k for k, v in known.items() if v == heartbeat.custom_mode), f"MODE {heartbeat.custom_mode}")


def source(message: Message) -> tuple[int, int]:
    return message.get_srcSystem(), message.get_srcComponent()


class Codec:
    """Bytes to messages and back, for one end of one link. Damaged input is skipped."""

    def __init__(self, system: int, component: int) -> None:
        self._link = mavlink.MAVLink(None, system, component)
        self._link.robust_parsing = True

    def decode(self, data: bytes) -> list[Message]:
        return [message for message in self._link.parse_buffer(data) or () if message.get_msgId() >= 0]

    def encode(self, message: Message) -> bytes:
        data: bytes = message.pack(self._link)
        self._link.seq = (self._link.seq + 1) % 256
        return data


def command_message(command: int, *params: float) -> Message:
    return mavlink.MAVLink_command_long_message(*AUTOPILOT, command, 0, *params, *[0] * (7 - len(params)))


def item_to_message(item: MissionItem, seq: int, target: tuple[int, int]) -> Message:
    place = round(item.lat * 1e7), round(item.lon * 1e7), item.altitude_m
    return mavlink.MAVLink_mission_item_int_message(
        *target, seq, item.frame, item.command, 0, 1, *item.params, *place
    )


def item_from_message(message: Message) -> MissionItem:
    scale = 1e7 if message.get_type() == "MISSION_ITEM_INT" else 1
    frame = _PLAIN_FRAMES.get(message.frame, message.frame)
    params = message.param1, message.param2, message.param3, message.param4
    lat = message.x / scale
    lon = message.y / scale
    return MissionItem(message.seq, message.command, frame, params, lat, lon, message.z)


def guided_target(frame: int, lat_e7: int, lon_e7: int, altitude_m: float) -> MissionItem:
    frame = _PLAIN_FRAMES.get(frame, frame)
    return MissionItem(0, Command.WAYPOINT, frame, lat=lat_e7 / 1e7, lon=lon_e7 / 1e7, altitude_m=altitude_m)
