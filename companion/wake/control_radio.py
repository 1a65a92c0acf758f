"""The control radio in the service: the caller on a serial port."""

import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from companion.errors import InputError
from companion.model.node import NodeReport
from companion.wake.caller import Caller
from companion.wake.settings import ControlRadioSection, plan_round, read_call_key
from hw.autopilot.state import Fix, Status
from hw.serial_radio import SerialRadio


class ControlRadio:
    """Show `observe` every event of the service.

    `on_answer` is given each answering node's report, and the seconds until that node can have joined.
    `speed_mps` is the fastest that the aircraft will fly: nodes judge by it how early to wake.
    """

    def __init__(
        self,
        section: ControlRadioSection,
        resolve: Callable[[str], Path],
        keys: Mapping[str, bytes] | None,
        speed_mps: float,
        on_answer: Callable[[NodeReport, float], None],
    ) -> None:
        if keys is None:
            raise InputError("the control radio knows nodes by their keys; set keys_file under [nodes]")
        self._section = section
        self._speed_mps = speed_mps
        self._on_answer = on_answer
        self._caller = Caller(plan_round(section), read_call_key(resolve(section.key_file)), keys)
        self._port = SerialRadio(str(resolve(section.port)), section.baud, self._on_bytes)
        self._armed = False
        self._time_s = 0.0

    @property
    def fault(self) -> str | None:
        return self._port.error and f"control radio: {self._port.error}"

    @property
    def counters(self) -> dict[str, int]:
        return {f"radio_{name}": count for name, count in self._caller.counters.items() if count}

    async def run(self) -> None:
        """Runs until cancelled."""
        await self._port.run()

    def observe(self, event: object, utc_s: float | None) -> None:
        """`utc_s` is the autopilot's. Without it, the computer's own clock numbers the calls."""
        if isinstance(event, Status):
            self._armed = event.armed
        elif isinstance(event, NodeReport):
            self._caller.note(event)
        elif isinstance(event, Fix):
            self._on_fix(event, utc_s or time.time())

    def _on_fix(self, fix: Fix, utc_s: float) -> None:
        self._time_s = fix.time_s
        if not (self._armed or self._section.call_on_ground):
            self._caller.stop_calling()
            return
        speed_mps = max(self._speed_mps, math.hypot(fix.north_mps, fix.east_mps))
        if frame := self._caller.call(fix.time_s, utc_s, fix.lat, fix.lon, speed_mps):
            self._port.send(frame)

    def _on_bytes(self, data: bytes) -> None:
        for answered in self._caller.feed(self._time_s, data):
            self._on_answer(answered.report, answered.ready_in_s)
