"""Gives the autopilot its own speed back after the service was killed."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace

from companion.control.controller import Controller
from companion.control.engagement import State
from companion.control.messages import Command, Event, Memory, Stop
from companion.control.settings import ControlSettings
from companion.model.aircraft import Aircraft
from companion.model.power import PolynomialPower
from companion.service.commander import Commander
from companion.service.config import Config
from companion.service.memory import read_memory, write_memory
from companion.service.setup import claim_state_dir
from hw.autopilot.link import AutopilotLink
from hw.autopilot.state import Fix, Mission, Status

# Handing back plans nothing, and must work even when the aircraft file is broken.
_ANY_AIRCRAFT = Aircraft(PolynomialPower((1.0,)), max_speed_mps=10.0)
_SOME_SPEED_MPS = 1.0


@dataclass(frozen=True)
class Released:
    done: bool
    detail: str


async def release(config: Config, force: bool = False, timeout_s: float = 10.0) -> Released:
    """`force` also undoes a speed or a pause that is not known to be ours."""
    with claim_state_dir(config):
        known = read_memory(config.memory_path)
        memory = known or Memory(None if config.file.control.advisory else _SOME_SPEED_MPS)
        if force:
            memory = replace(memory, setpoint_mps=_SOME_SPEED_MPS)
        if memory.setpoint_mps is None and not memory.paused:
            return Released(True, "the service left no speed or pause in force")
        errand = _Errand(config, memory, force)
        link = asyncio.create_task(errand.link.run())
        try:
            with suppress(TimeoutError):
                result = await asyncio.wait_for(errand.result, timeout_s)
                write_memory(config.memory_path, replace(memory, setpoint_mps=None, paused=False))
                return result
            return Released(False, errand.trouble or "the autopilot did not accept the commands")
        finally:
            errand.commander.cancel()
            link.cancel()
            await asyncio.wait([link])


class _Errand:
    """A controller that is stopping from the start, so the rules of flight are the service's own."""

    def __init__(self, config: Config, memory: Memory, force: bool) -> None:
        self.link = AutopilotLink(config.link_settings(), self._on_event)
        self.commander = Commander(self.link, self._on_event)
        self.result: asyncio.Future[Released] = asyncio.get_running_loop().create_future()
        self._controller = Controller(ControlSettings(_ANY_AIRCRAFT))
        self._controller.handle(Stop())
        self._memory: Memory | None = memory
        self._force, self._mission_read = force, False

    @property
    def trouble(self) -> str:
        return self._controller.link.reason or ("" if self._mission_read else "the mission could not be read")

    def _on_event(self, event: Event) -> None:
        controller = self._controller
        actions = controller.handle(event)
        self._mission_read |= isinstance(event, Mission) and event.items is not None
        if self._memory and self._mission_read and isinstance(event, Fix):  # now the leg's own speed is known
            paused = self._memory.paused or (self._force and bool(controller.status.paused))
            actions, self._memory = controller.handle(replace(self._memory, paused=paused)), None
        for action in actions:
            if isinstance(action, Command):
                self.commander.send(action, controller)
        if self.result.done():
            return
        cleared = isinstance(event, Status) and not (event.armed and event.mode == "AUTO")
        if cleared or (self._memory is None and controller.link.up and controller.state is State.STANDBY):
            self.result.set_result(
                Released(True, "nothing to undo: the aircraft is not flying waypoints in AUTO")
            )
        elif self._memory is None and not controller.authority.owes:
            self.result.set_result(Released(True, "the autopilot has its own speed back"))
