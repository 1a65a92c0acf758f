"""Start a simulated aircraft: real ArduPilot SITL, or the built-in autopilot."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager, contextmanager

from companion.model.aircraft import Wind
from sitl.ardupilot import start_ardupilot
from sitl.autopilot.server import start_builtin
from sitl.interface import Aircraft, AircraftSetup, SimulationError

__all__ = [
    "Aircraft",
    "AircraftSetup",
    "SimulationError",
    "ThreadedAircraft",
    "Wind",
    "start_aircraft",
    "threaded_aircraft",
]


def start_aircraft(setup: AircraftSetup) -> AbstractAsyncContextManager[Aircraft]:
    """The aircraft runs, on the ground and disarmed, for as long as the `async with` lasts."""
    if setup.binary is None:
        return start_builtin(setup)
    return start_ardupilot(setup, setup.binary)


class ThreadedAircraft:
    """An `Aircraft` for code that has no event loop."""

    def __init__(self, aircraft: Aircraft, loop: asyncio.AbstractEventLoop) -> None:
        self.aircraft = aircraft
        self._loop = loop
        self.setup = aircraft.setup
        self.name = aircraft.name
        self.fixed_wing = aircraft.fixed_wing
        self.operator_url = aircraft.operator_url
        self.companion_url = aircraft.companion_url
        self.observer_url = aircraft.observer_url
        self.hold = aircraft.hold
        self.release = aircraft.release

    def reboot(self) -> None:
        asyncio.run_coroutine_threadsafe(self.aircraft.reboot(), self._loop).result()


@contextmanager
def threaded_aircraft(setup: AircraftSetup) -> Iterator[ThreadedAircraft]:
    """`start_aircraft` with its event loop in a thread of its own."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="aircraft", daemon=True)
    thread.start()
    try:
        running = start_aircraft(setup)
        aircraft = asyncio.run_coroutine_threadsafe(running.__aenter__(), loop).result()
        try:
            yield ThreadedAircraft(aircraft, loop)
        finally:
            asyncio.run_coroutine_threadsafe(running.__aexit__(None, None, None), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
