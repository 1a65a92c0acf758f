"""The control radio's logic on the board's UART."""

import os

from . import board
from .sleeper import Sleeper, habits_of
from .wire import Signer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .settings import Settings

POLL_MS = 5  # while it listens: an answer's slot counts from the end of the call


class Radio:
    """`sleeper` says whether to be online, and when to call `step` again."""

    def __init__(self, settings: "Settings") -> None:
        assert settings.radio
        own = Signer(settings.key, settings.id)
        calls = Signer(settings.radio["call_key"])
        self.sleeper = Sleeper(own, calls, settings.claims, habits_of(settings), os.urandom)
        self._uart = board.Uart(settings.radio)

    def step(self, now_ms: int, waiting: int, heard_ms: int | None = None) -> None:
        if data := self._uart.read():
            self.sleeper.feed(now_ms, data)
        if frame := self.sleeper.step(now_ms, waiting, heard_ms):
            self._uart.write(frame)
        self._uart.power(self.sleeper.listening)
