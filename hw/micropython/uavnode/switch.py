"""A board that listens to the control radio for a Pi, and switches the Pi's power."""

from . import board
from .radio import POLL_MS, Radio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .settings import Settings

_HALT_LIMIT_MS = 120_000  # a Pi that has not halted by then hangs
_OFF_MS = 3000  # for its supply to fall, so that it boots afresh


class Switch:
    """The Pi is asked to halt before its power is cut, since a cut can corrupt its card.

    `halt_pin` goes to its gpio-shutdown pin, and `halted_pin` to its gpio-poweroff pin.
    """

    def __init__(self, settings: "Settings") -> None:
        assert settings.switch
        self._radio = Radio(settings)
        self._bytes = settings.switch["bytes"]  # a guess: the Pi is off
        self._power = board.pin(settings.switch["power_pin"], 0)
        self._halt = board.pin(settings.switch["halt_pin"], 0)
        self._halted = board.pin(settings.switch["halted_pin"])
        self._on = False
        self._halting_ms: int | None = None  # since when
        self._off_until_ms = 0

    def step(self) -> None:
        now_ms = board.now_ms()
        sleeper = self._radio.sleeper
        self._radio.step(now_ms, self._bytes)
        if self._halting_ms is not None:
            self._see_it_halt(now_ms, now_ms - self._halting_ms)
        elif self._on and not sleeper.online:
            self._halting_ms = now_ms
        elif sleeper.online and not self._on and now_ms >= self._off_until_ms:
            self._on = True
            self._power.value(1)
        if sleeper.listening or self._on:
            board.pause(POLL_MS)
        else:
            board.pause(sleeper.next_ms - now_ms, deeply=True)

    def _see_it_halt(self, now_ms: int, waited_ms: int) -> None:
        self._halt.value(waited_ms // 1000 % 2)  # again and again: a Pi that is still booting misses a press
        if self._halted.value() or waited_ms >= _HALT_LIMIT_MS:
            self._halt.value(0)
            self._power.value(0)
            self._on = False
            self._halting_ms = None
            self._off_until_ms = now_ms + _OFF_MS
