"""Where the simulated aircraft truly is, as opposed to where its autopilot believes it is."""

import asyncio
import math
from collections.abc import AsyncGenerator
from contextlib import suppress
from dataclasses import dataclass

from sitl.interface import Aircraft, AircraftSetup, Sample, SimulationError
from sitl.mavlink import AUTOPILOT, Codec, Message, command_message, mavlink, mode_name, source
from sitl.ports import address

_OBSERVER = (254, 1)
_STREAMED = ("SYSTEM_TIME", "SIM_STATE", "SYS_STATUS", "MISSION_CURRENT")


@dataclass(frozen=True)
class Truth(Sample):
    """Its airspeed is horizontal, against the setup's wind."""

    armed: bool
    mode: str


async def observe(aircraft: Aircraft, rate_hz: float = 10.0) -> AsyncGenerator[Truth, None]:
    """The true state, `rate_hz` times a simulated second, also across reboots. Takes the observer's port."""
    reader, writer = await asyncio.open_connection(*address(aircraft.observer_url))
    codec = Codec(*_OBSERVER)
    latest: dict[str, Message] = {}
    awaited = set(_STREAMED)
    flowing = False
    try:
        while data := await reader.read(4096):
            for message in codec.decode(data):
                if source(message) != AUTOPILOT:
                    continue
                kind = message.get_type()
                latest[kind] = message
                awaited.discard(kind)
                if kind == "HEARTBEAT":
                    if not flowing:
                        writer.write(b"".join(codec.encode(request) for request in _requests(rate_hz)))
                    flowing = False
                if kind == "SIM_STATE" and not awaited and "HEARTBEAT" in latest:  # the last of its round
                    awaited = set(_STREAMED)
                    flowing = True
                    yield _truth(latest, aircraft.setup)
        raise SimulationError(f"{aircraft.name} has stopped.")
    finally:
        writer.close()
        with suppress(ConnectionError):
            await writer.wait_closed()


def _requests(rate_hz: float) -> list[Message]:
    numbers = (getattr(mavlink, f"MAVLINK_MSG_ID_{kind}") for kind in _STREAMED)
    return [command_message(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, n, 1e6 / rate_hz) for n in numbers]


def _truth(latest: dict[str, Message], setup: AircraftSetup) -> Truth:
    state = latest["SIM_STATE"]
    battery = latest["SYS_STATUS"]
    heartbeat = latest["HEARTBEAT"]
    wind_north_mps, wind_east_mps = setup.wind.components_mps(course_deg=0)
    return Truth(
        time_s=latest["SYSTEM_TIME"].time_boot_ms / 1e3,
        lat=(state.lat_int or state.lat) / 1e7,  # 4.3 has only the float, good to about 0.2 m
        lon=(state.lon_int or state.lon) / 1e7,
        height_m=state.alt - setup.home[2],
        north_mps=state.vn,
        east_mps=state.ve,
        climb_mps=-state.vd,
        airspeed_mps=math.hypot(state.vn - wind_north_mps, state.ve - wind_east_mps),
        voltage_v=battery.voltage_battery / 1e3,
        current_a=max(battery.current_battery, 0) / 100,
        mission_seq=latest["MISSION_CURRENT"].seq,
        armed=bool(heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED),
        mode=mode_name(heartbeat),
    )
