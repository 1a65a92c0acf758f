"""The ground under a simulated aircraft, and the server that gives it to real ArduPilot."""

import math
from collections.abc import Callable

from sitl.mavlink import AUTOPILOT, Codec, Message, command_message, mavlink, source
from sitl.ports import Port

Terrain = Callable[[float, float], float]  # latitude, longitude -> the ground's height above home, in metres

METRES_PER_DEGREE = 111_318.845  # ArduPilot's earth is a sphere, so its metres are not quite WGS 84's
_SERVER = (253, 1)  # system, component
_SUBSCRIPTION = (mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, mavlink.MAVLINK_MSG_ID_TERRAIN_REQUEST, 500_000)  # µs
# MAVLink's terrain protocol: a request covers 7 tiles north by 8 east, each of 4 by 4 heights.
_TILES = 56
_TILES_EAST = 8
_TILE_SIDE = 4


def level_ground(lat: float, lon: float) -> float:
    """As high as home everywhere."""
    return 0.0


def terrain_tiles(request: Message, terrain: Terrain, home_altitude_m: float) -> list[Message]:
    """The TERRAIN_DATA that answers a TERRAIN_REQUEST. The protocol carries whole metres above the sea."""
    corner_lat = request.lat / 1e7
    corner_lon = request.lon / 1e7
    step_deg = request.grid_spacing / METRES_PER_DEGREE

    def altitude_m(north_steps: int, east_steps: int) -> int:
        lat = corner_lat + north_steps * step_deg
        lon = corner_lon + east_steps * step_deg / math.cos(math.radians((lat + corner_lat) / 2))
        return min(max(round(home_altitude_m + terrain(lat, lon)), -32768), 32767)

    tiles = []
    for bit in range(_TILES):
        if request.mask >> bit & 1:
            row, column = divmod(bit, _TILES_EAST)
            altitudes_m = [
                altitude_m(row * _TILE_SIDE + north, column * _TILE_SIDE + east)
                for north in range(_TILE_SIDE)
                for east in range(_TILE_SIDE)
            ]
            tiles.append(
                mavlink.MAVLink_terrain_data_message(
                    request.lat, request.lon, request.grid_spacing, bit, altitudes_m
                )
            )
    return tiles


class TerrainServer:
    """Answers the autopilot's terrain requests on a serial port of its own, as a ground station would."""

    def __init__(self, port: Port, terrain: Terrain, home_altitude_m: float) -> None:
        self._port = port
        self._terrain = terrain
        self._home_altitude_m = home_altitude_m
        self._codec = Codec(*_SERVER)
        self._subscribed = False
        port.on_socket = self._start_afresh
        port.on_bytes = self._receive

    def _start_afresh(self, descriptor: int) -> None:
        """The autopilot dials in at each boot, having forgotten what we asked for."""
        self._codec = Codec(*_SERVER)
        self._subscribed = False

    def _receive(self, data: bytes) -> None:
        for message in self._codec.decode(data):
            if source(message) != AUTOPILOT:
                continue
            kind = message.get_type()
            if kind == "HEARTBEAT" and not self._subscribed:
                self._send(command_message(*_SUBSCRIPTION))
            elif kind == "COMMAND_ACK":
                self._subscribed = message.result == mavlink.MAV_RESULT_ACCEPTED
            elif kind == "TERRAIN_REQUEST":
                for tile in terrain_tiles(message, self._terrain, self._home_altitude_m):
                    self._send(tile)

    def _send(self, message: Message) -> None:
        self._port.write(self._codec.encode(message))
