"""Gives the autopilot its own speed back after the service was killed."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from companion.control.controller import Controller
from companion.control.messages import Answer, Command, Event, Memory, SetPause, Stop
from companion.control.settings import ControlSettings
from companion.control.supervisor.engagement import RETURNING, State
from companion.model.aircraft import Aircraft
from companion.model.power import PolynomialPower
from companion.service.commander import Commander
from companion.service.config import Config
from companion.service.override_file import lease_for, read_memory, write_memory
from companion.service.setup import claim_state_dir
from hw.autopilot.link import AutopilotLink
from hw.autopilot.state import Status

# Handing back plans nothing, and must work even when the aircraft file is broken.
_ANY_AIRCRAFT = Aircraft(PolynomialPower((1.0,)), max_speed_mps=10.0)
_SOME_SPEED_MPS = 1.0
_FOREIGN_PAUSE = "; it is paused, but not by the service (--force resumes it)"
_CURE = (
    "To clear a speed or a pause by hand, switch out of AUTO and back; "
    "with MIS_RESTART 1 that restarts the mission"
)


@dataclass(frozen=True)
class Released:
    """Whether nothing of ours is left in force, and what was done or is wrong."""

    done: bool
    detail: str


async def release(config: Config, force: bool = False, timeout_s: float = 10.0) -> Released:
    """`force` also undoes a speed or a pause that is not known to be ours."""
    with claim_state_dir(config):
        known = read_memory(config.memory_path)
        memory = known or Memory(None if config.file.control.advisory else _SOME_SPEED_MPS)
        if force:
            memory = replace(memory, setpoint_mps=_SOME_SPEED_MPS, paused=True, pause_place=None)
        if not memory.in_force:
            return Released(True, "the service left no speed or pause in force")
        result = await _HandBack(config, memory).run(timeout_s)
        if result.done and known:  # a file made here, under sudo, would not be the service's to write
            with suppress(OSError):  # releasing twice does no harm
                write_memory(config.memory_path, replace(known, setpoint_mps=None, paused=False))
        return result


class _HandBack:
    """A controller that is stopping from the start, so the rules of flight are the service's own."""

    def __init__(self, config: Config, memory: Memory) -> None:
        self._link = AutopilotLink(config.link_settings(), self._on_event)
        self._commander = Commander(self._link, self._on_event)
        self._result: asyncio.Future[Released] = asyncio.get_running_loop().create_future()
        self._controller = Controller(ControlSettings(_ANY_AIRCRAFT))
        self._controller.handle(memory)
        self._controller.handle(Stop())
        self._resumed = False

    async def run(self, timeout_s: float) -> Released:
        link = asyncio.create_task(self._link.run())
        ends: list[asyncio.Future[Any]] = [link, self._result]
        try:
            await asyncio.wait(ends, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
            if link.done():
                link.result()
            return self._result.result() if self._result.done() else Released(False, self._trouble())
        finally:
            self._commander.cancel()
            link.cancel()
            await asyncio.wait([link])

    def _trouble(self) -> str:
        controller = self._controller
        if controller.state is State.HANDING_BACK:
            cause = "the autopilot did not accept the commands"
        else:
            cause = controller.link.reason or controller.reason
        return f"{cause}. {_CURE}"

    def _on_event(self, event: Event) -> None:
        controller = self._controller
        if self._result.done():
            return
        for action in controller.handle(event):
            if isinstance(action, Command):
                self._resumed |= isinstance(action, SetPause)
                self._commander.send(action, controller)
        if isinstance(event, Answer):
            self._link.renew_lease(lease_for(controller.memory))
        cleared = isinstance(event, Status) and not event.may_hold_override
        if cleared or controller.reason == RETURNING:
            self._finish("nothing to undo: the aircraft is not flying waypoints in AUTO")
        elif controller.state is State.HANDING_BACK and not controller.supervisor.override.owes:
            foreign = controller.telemetry.status.paused and not self._resumed
            self._finish("the autopilot has its own speed back" + (_FOREIGN_PAUSE if foreign else ""))

    def _finish(self, detail: str) -> None:
        self._result.set_result(Released(True, detail))
