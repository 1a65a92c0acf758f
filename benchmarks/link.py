"""CPU time of the MAVLink link in real-time flight, beside pymavlink's own connection merely reading.

The aircraft is real ArduCopter where it is found, or else the built-in one. It runs outside the timed thread.
"""

import asyncio
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from companion.cli.common.output import print_table
from hw.autopilot.link import AutopilotLink, LinkSettings
from hw.mission import Command, MissionItem
from sitl.aircraft import AircraftSetup, threaded_aircraft
from sitl.ardupilot import find_binary
from sitl.operator import Operator

SETTLE_S = 3
MEASURE_S = 20
MISSION = [
    MissionItem(0, Command.WAYPOINT),
    MissionItem(1, Command.TAKEOFF, altitude_m=30),
    *(MissionItem(seq, Command.WAYPOINT, lat=47 + seq / 100, lon=8, altitude_m=30) for seq in range(2, 100)),
]


@contextmanager
def share_of_a_core(name: str, rows: list[list[str]]) -> Iterator[None]:
    cpu_s, wall_s = time.thread_time(), time.monotonic()
    yield
    rows.append([name, f"{100 * (time.thread_time() - cpu_s) / (time.monotonic() - wall_s):.2f} %"])


async def run_link(url: str, rows: list[list[str]]) -> None:
    running = asyncio.create_task(AutopilotLink(LinkSettings(url), lambda _: None).run())
    await asyncio.sleep(SETTLE_S)
    with share_of_a_core("AutopilotLink", rows):
        await asyncio.sleep(MEASURE_S)
    running.cancel()
    await asyncio.wait([running])


def run_mavutil(url: str, rows: list[list[str]]) -> None:
    """The port keeps the message rates that the link asked for."""
    os.environ["MAVLINK20"] = "1"
    from pymavlink import mavutil

    connection = mavutil.mavlink_connection(url)
    connection.wait_heartbeat()
    with share_of_a_core("mavutil, reading only", rows):
        end_s = time.monotonic() + MEASURE_S
        while time.monotonic() < end_s:
            connection.recv_match(blocking=True, timeout=1)
    connection.close()


def main() -> None:
    rows: list[list[str]] = []
    with threaded_aircraft(AircraftSetup(find_binary("copter"), speedup=20)) as aircraft:
        with Operator(aircraft.operator_url) as operator:
            operator.wait_ready()
            operator.upload(MISSION)
            operator.start_mission()
            operator.set_parameter("SIM_SPEEDUP", 1)
        asyncio.run(run_link(aircraft.companion_url, rows))
        run_mavutil(aircraft.companion_url, rows)
    print_table([aircraft.name, "CPU time, of one core"], rows)


if __name__ == "__main__":
    main()
