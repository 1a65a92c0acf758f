"""Carries the controller's commands to the link, and each outcome back."""

import asyncio
from collections.abc import Callable

from companion.control.controller import Controller
from companion.control.messages import Answer, Command, RestoreSpeed, SetPause, SetSpeed
from companion.control.supervisor.engagement import State
from companion.service.override_file import MemoryFile
from hw.autopilot.link import AutopilotLink


class Commander:
    """A newer command of a kind replaces the one under way. Each attempt is checked against the state."""

    def __init__(
        self, link: AutopilotLink, on_answer: Callable[[Answer], None], memory: MemoryFile | None = None
    ) -> None:
        self._link = link
        self._on_answer = on_answer
        self._memory = memory
        self._live: dict[bool, asyncio.Task[None]] = {}  # the one pause and the one speed under way

    def send(self, command: Command, controller: Controller) -> None:
        is_pause = isinstance(command, SetPause)
        if is_pause in self._live:
            self._live[is_pause].cancel()
        self._live[is_pause] = asyncio.create_task(self._carry(command, controller))

    def cancel(self) -> None:
        for task in self._live.values():
            task.cancel()

    async def _carry(self, command: Command, controller: Controller) -> None:
        undoes = isinstance(command, RestoreSpeed) or command == SetPause(False)

        def allowed() -> bool:
            return controller.state is State.ENGAGED or (undoes and controller.state is State.HANDING_BACK)

        if self._memory and not undoes:  # on disk first, so that a kill cannot leave it in force unknown
            self._memory.wait_until_written()
        if isinstance(command, SetPause):
            answer = Answer(command.paused, await self._link.set_paused(command.paused, allowed))
        elif isinstance(command, SetSpeed):
            answer = Answer(None, await self._link.set_speed(command.speed_mps, allowed))
        else:
            answer = Answer(None, await self._link.restore_speed(allowed, command.speed_mps))
        # Outside this task, so that a command sent in reply does not cancel its own cause.
        asyncio.get_running_loop().call_soon(self._on_answer, answer)
