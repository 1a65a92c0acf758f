"""Runs the built-in autopilot on loopback ports, paced by the wall clock."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial

from companion.errors import InputError
from sitl.autopilot.copter import Copter
from sitl.autopilot.firmware import Firmware, model_name
from sitl.autopilot.plane import Plane
from sitl.autopilot.vehicle import STEP_S
from sitl.interface import Aircraft, AircraftSetup
from sitl.ports import Port

_MOST_CATCH_UP_S = 0.02  # of wall time: after a stall it does not race to make up for it
_LEAST_SLEEP_S = 0.002


class BuiltIn(Aircraft):
    """The built-in autopilot, running in the event loop that made it."""

    def __init__(self, setup: AircraftSetup, ports: list[Port]) -> None:
        self.setup = setup
        self.fixed_wing = bool(setup.fixed_wing)
        self.name = model_name(setup)
        self.operator_url, self.companion_url, self.observer_url = (port.url for port in ports)
        self._ports = ports
        self._firmware = self._boot()
        self._loop = asyncio.get_running_loop()
        self._held = False
        self._released = asyncio.Event()
        self._unread: deque[tuple[int, bytes]] = deque(maxlen=10_000)
        for number, port in enumerate(ports):
            port.on_bytes = partial(self._receive, number)

    def hold(self) -> None:
        self._held = True

    def release(self) -> None:
        if self._held:
            self._held = False
            self._loop.call_soon_threadsafe(self._released.set)

    async def reboot(self) -> None:
        old = self._firmware.vehicle
        self._firmware = self._boot()
        for name, value in old.parameters.items():
            self._firmware.vehicle.set_parameter(name, value)
        self._firmware.vehicle.upload(old.mission.items)
        self._unread.clear()
        self.release()

    async def run(self) -> None:
        due = time.monotonic()
        try:
            while True:
                while self._held:
                    self._released.clear()
                    await self._released.wait()
                if self._firmware.wants_reboot:
                    await self.reboot()
                self._firmware.tick()
                self._exchange()
                now = time.monotonic()
                due = (
                    max(due, now - _MOST_CATCH_UP_S)
                    + STEP_S / self._firmware.vehicle.parameters["SIM_SPEEDUP"]
                )
                await asyncio.sleep(due - now if due - now > _LEAST_SLEEP_S else 0)
        finally:
            for port in self._ports:  # so that clients of a failed model do not wait on it
                port.attach(None)

    def _boot(self) -> Firmware:
        return Firmware(Plane(self.setup) if self.fixed_wing else Copter(self.setup), len(self._ports))

    def _receive(self, number: int, data: bytes) -> None:
        self._unread.append((number, data))
        if not self._held:
            self._exchange()

    def _exchange(self) -> None:
        channels = self._firmware.channels
        while self._unread:
            number, data = self._unread.popleft()
            self._firmware.receive(channels[number], data)
        for port, channel in zip(self._ports, channels, strict=True):
            if channel.outbox:
                port.write(bytes(channel.outbox))
                channel.outbox.clear()


@asynccontextmanager
async def start_builtin(setup: AircraftSetup) -> AsyncIterator[BuiltIn]:
    if setup.vtol:
        raise InputError("The built-in autopilot has no QuadPlane. Give arduplane, built for SITL.")
    if setup.scripts:
        raise InputError("The built-in autopilot runs no Lua scripts. Give ArduPilot, built for SITL.")
    async with AsyncExitStack() as stack:
        aircraft = BuiltIn(setup, [await stack.enter_async_context(Port()) for _ in range(3)])
        running = asyncio.create_task(aircraft.run())
        try:
            yield aircraft
        finally:
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running
