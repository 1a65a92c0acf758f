"""The MAVLink mission protocol, on the built-in autopilot's side."""

import math
from dataclasses import dataclass, field, replace

from hw.mission import Command, Frame, MissionItem
from sitl.autopilot.channel import Channel
from sitl.autopilot.mission import MissionState
from sitl.autopilot.vehicle import Vehicle
from sitl.mavlink import Message, item_from_message, item_to_message, mavlink, source

MAX_ITEMS = 700
_ASK_AGAIN_S = 1.0
_GIVE_UP_S = 8.0


@dataclass
class _Upload:
    channel: Channel
    sender: tuple[int, int]
    count: int
    heard_s: float
    asked_s: float = 0.0
    items: list[MissionItem] = field(default_factory=list)


class MissionTransfer:
    """The autopilot's side of MAVLink's mission protocol."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._upload: _Upload | None = None

    def handle(self, channel: Channel, message: Message) -> None:
        kind = message.get_type()
        peer = source(message)
        if mission_type := getattr(message, "mission_type", 0):  # it keeps no fence and no rally points
            if kind == "MISSION_REQUEST_LIST":
                channel.send(mavlink.MAVLink_mission_count_message(*peer, 0, mission_type))
            elif kind != "MISSION_ACK":
                channel.send(
                    mavlink.MAVLink_mission_ack_message(*peer, mavlink.MAV_MISSION_UNSUPPORTED, mission_type)
                )
        elif (result := self._answer(channel, kind, message)) is not None:
            channel.send(mavlink.MAVLink_mission_ack_message(*peer, result))

    def tick(self) -> None:
        upload = self._upload
        now_s = self._vehicle.time_s
        if upload and now_s - upload.heard_s > _GIVE_UP_S:
            self._upload = None
            cancelled = mavlink.MAV_MISSION_OPERATION_CANCELLED
            upload.channel.send(mavlink.MAVLink_mission_ack_message(*upload.sender, cancelled))
        elif upload and now_s - upload.asked_s > _ASK_AGAIN_S:
            self._ask(upload)

    def _answer(self, channel: Channel, kind: str, message: Message) -> int | None:
        """Returns the result to acknowledge with, if any."""
        vehicle = self._vehicle
        if kind == "MISSION_COUNT":
            return self._begin(channel, message)
        if kind in ("MISSION_ITEM", "MISSION_ITEM_INT"):
            return self._take(message)
        if kind in ("MISSION_REQUEST_LIST", "MISSION_REQUEST", "MISSION_REQUEST_INT"):
            return mavlink.MAV_MISSION_DENIED if self._upload else self._give(channel, kind, message)
        if kind == "MISSION_CLEAR_ALL":
            if vehicle.armed and vehicle.mission.state == MissionState.ACTIVE:
                return int(mavlink.MAV_MISSION_ERROR)
            vehicle.upload([])
            return int(mavlink.MAV_MISSION_ACCEPTED)
        if kind == "MISSION_SET_CURRENT" and vehicle.set_current(message.seq):
            channel.report(mavlink.MAVLINK_MSG_ID_MISSION_CURRENT)
        return None

    def _begin(self, channel: Channel, message: Message) -> int | None:
        if self._upload and self._upload.sender != source(message):
            return int(mavlink.MAV_MISSION_DENIED)
        if message.count > MAX_ITEMS:
            return int(mavlink.MAV_MISSION_NO_SPACE)
        self._upload = _Upload(channel, source(message), message.count, self._vehicle.time_s)
        return self._go_on(self._upload)

    def _take(self, message: Message) -> int | None:
        upload = self._upload
        item = _without_nan(item_from_message(message))
        if not (abs(item.lat) <= 90 and abs(item.lon) <= 180 and abs(item.altitude_m) < 83_000):
            return int(mavlink.MAV_MISSION_INVALID)
        if message.current == 2:  # a GUIDED target, not part of a mission
            return int(
                mavlink.MAV_MISSION_ACCEPTED if self._vehicle.go_to(item) else mavlink.MAV_MISSION_ERROR
            )
        if not upload:
            return int(mavlink.MAV_MISSION_ERROR)
        if upload.sender != source(message):
            return int(mavlink.MAV_MISSION_DENIED)
        if item.seq != len(upload.items):
            return int(mavlink.MAV_MISSION_INVALID_SEQUENCE)
        upload.items.append(item)
        upload.heard_s = self._vehicle.time_s
        return self._go_on(upload)

    def _go_on(self, upload: _Upload) -> int | None:
        if len(upload.items) < upload.count:
            self._ask(upload)
            return None
        self._upload = None
        self._vehicle.upload(upload.items)
        self._vehicle.texts.append("Flight plan received")
        return int(mavlink.MAV_MISSION_ACCEPTED)

    def _ask(self, upload: _Upload) -> None:
        upload.asked_s = self._vehicle.time_s
        upload.channel.send(mavlink.MAVLink_mission_request_message(*upload.sender, len(upload.items)))

    def _give(self, channel: Channel, kind: str, message: Message) -> int | None:
        vehicle = self._vehicle
        peer = source(message)
        lat, lon = vehicle.to_lat_lon(vehicle.home_m)
        home = MissionItem(
            0, Command.WAYPOINT, Frame.ABOVE_SEA, lat=lat, lon=lon, altitude_m=vehicle.setup.home[2]
        )
        items = [home, *vehicle.mission.items[1:]]
        if kind == "MISSION_REQUEST_LIST":
            channel.send(mavlink.MAVLink_mission_count_message(*peer, len(items)))
        elif message.seq >= len(items):
            return int(mavlink.MAV_MISSION_INVALID_SEQUENCE)
        elif kind == "MISSION_REQUEST_INT":
            channel.send(item_to_message(items[message.seq], message.seq, peer))
        else:
            item = items[message.seq]
            row = item.seq, item.frame, item.command, 0, 1, *item.params, item.lat, item.lon, item.altitude_m
            channel.send(mavlink.MAVLink_mission_item_message(*peer, *row))
        return None


def _without_nan(item: MissionItem) -> MissionItem:
    """Ground stations send NaN for "no value"."""
    a, b, c, d = (value if math.isfinite(value) else 0.0 for value in item.params)
    return replace(item, params=(a, b, c, d))
