"""The control radio on a Pi node: it answers the aircraft's calls, and switches the Wi-Fi."""

import asyncio
import contextlib
import logging
import os
import time
from collections.abc import Sequence

from companion.collect.ground import GroundNode
from companion.collect.tasks import run_together
from hw.micropython.uavnode.settings import Settings
from hw.micropython.uavnode.sleeper import Sleeper, habits_of
from hw.micropython.uavnode.wire import Signer
from hw.serial_radio import SerialRadio

LOG_IN_S = 300.0  # Wi-Fi stays on for this long after a boot, so that the owner can always get in
_POLL_S = 0.2
_COMMAND_LIMIT_S = 20.0

_log = logging.getLogger(__name__)


class Listener:
    """Runs the settings' `wake_command` and `sleep_command`. It leaves Wi-Fi on when it ends or is deaf."""

    def __init__(self, settings: Settings, node: GroundNode) -> None:
        assert settings.radio
        self._radio = settings.radio
        self._node = node
        own = Signer(settings.key, settings.id)
        calls = Signer(settings.radio["call_key"])
        self._sleeper = Sleeper(own, calls, settings.claims, habits_of(settings), os.urandom)
        self._port = SerialRadio(settings.radio["port"], settings.radio["baud"], self._on_bytes)
        self._heard = asyncio.Event()

    async def run(self) -> None:
        """Runs until cancelled."""
        try:
            await run_together(self._port.run(), self._keep_answering(), self._keep_switching())
        finally:
            await _run(self._radio["wake_command"])

    def _on_bytes(self, data: bytes) -> None:
        self._sleeper.feed(_now_ms(), data)
        self._heard.set()

    async def _keep_answering(self) -> None:
        node = self._node
        while True:
            self._heard.clear()
            now_ms = _now_ms()
            in_touch = node.link.connected and node.sender.answered
            unfinished = node.sender.result_pending or (in_touch and not node.sender.settled)
            waiting = max(node.sender.waiting, 1 if unfinished else 0)
            if frame := self._sleeper.step(now_ms, waiting, now_ms if in_touch else None):
                self._port.send(frame)
            due_s = (self._sleeper.next_ms - now_ms) / 1e3
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(due_s if 0 < due_s < _POLL_S else _POLL_S):
                    await self._heard.wait()

    async def _keep_switching(self) -> None:
        is_on = None
        error = None
        while True:
            await asyncio.sleep(_POLL_S)
            if self._port.error and self._port.error != error:
                _log.warning("control radio: %s; Wi-Fi stays on meanwhile", self._port.error)
            error = self._port.error
            just_booted = time.clock_gettime(time.CLOCK_BOOTTIME) < LOG_IN_S
            wanted = self._sleeper.online or just_booted or error is not None
            if wanted != is_on:
                is_on = wanted
                await _run(self._radio["wake_command" if wanted else "sleep_command"])


def _now_ms() -> int:
    return round(time.monotonic() * 1e3)


async def _run(command: Sequence[str] | None) -> None:
    if not command:
        return
    try:
        process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.DEVNULL)
    except OSError as error:
        _log.warning("%s: %s", command[0], error.strerror)
        return
    try:
        if await asyncio.wait_for(process.wait(), _COMMAND_LIMIT_S):
            _log.warning("%s failed with exit code %d", command[0], process.returncode)
    except TimeoutError:
        _log.warning("%s did not end in %g s", command[0], _COMMAND_LIMIT_S)
        process.kill()
        await process.wait()
