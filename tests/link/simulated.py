"""A whole simulated aircraft, built-in or real, ready on the ground with a long mission."""

from asyncio import to_thread
from contextlib import asynccontextmanager

import pytest

from hw.mission import Command, MissionItem
from sitl.aircraft import AircraftSetup, start_aircraft
from sitl.ardupilot import find_binary
from sitl.operator import Operator

REAL = pytest.param(True, id="ardupilot", marks=pytest.mark.ardupilot)
both = pytest.mark.parametrize("real", [pytest.param(False, id="built-in"), REAL])
MISSION = [
    MissionItem(0, Command.WAYPOINT),
    MissionItem(1, Command.TAKEOFF, params=(15, 0, 0, 0), altitude_m=30),
    *(MissionItem(seq, Command.WAYPOINT, lat=47 + seq / 8, lon=8, altitude_m=30) for seq in range(2, 12)),
]


@asynccontextmanager
async def on_the_ground(real, kind="copter"):
    binary = find_binary(kind) if real else None
    if real and binary is None:
        pytest.skip(f"no ardu{kind} on PATH or in ARDU{kind.upper()}")
    async with start_aircraft(AircraftSetup(binary, kind == "plane", speedup=15)) as aircraft:
        with await to_thread(Operator, aircraft.operator_url) as operator:
            await to_thread(operator.wait_ready)
            await to_thread(operator.upload, MISSION)
            yield aircraft, operator
