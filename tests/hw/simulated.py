"""A whole simulated aircraft, built-in or real, ready on the ground with a long mission."""

from asyncio import to_thread
from contextlib import asynccontextmanager

from hw.mission import Command, MissionItem
from sitl.aircraft import AircraftSetup, start_aircraft
from sitl.operator import Operator

MISSION = [
    MissionItem(0, Command.WAYPOINT),
    MissionItem(1, Command.TAKEOFF, params=(15, 0, 0, 0), altitude_m=30),
    *(MissionItem(seq, Command.WAYPOINT, lat=47 + seq / 8, lon=8, altitude_m=30) for seq in range(2, 12)),
]


@asynccontextmanager
async def on_the_ground(binary, fixed_wing=False):
    async with start_aircraft(AircraftSetup(binary, fixed_wing, speedup=15)) as aircraft:
        with await to_thread(Operator, aircraft.operator_url) as operator:
            await to_thread(operator.wait_ready)
            await to_thread(operator.upload, MISSION)
            yield aircraft, operator
