"""All calls to the board: clock, sleep, Wi-Fi, UART and pins. For ESP32, Pico W and the Unix port."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

# By __import__, because a type checker knows only CPython's modules of these names.
machine: "Any" = __import__("machine")
time: "Any" = __import__("time")

_IS_BOARD = hasattr(machine, "lightsleep")
_HAS_CYW43 = sys.platform == "rp2"  # the Pico W's Wi-Fi chip
_CONSOLE_MS = 60_000  # light sleep cuts USB off, so a board stays reachable for this long after power-on
_REJOIN_MS = 6000  # longer than any join; a board may not try again by itself
_ticks = time.ticks_ms()
_now_ms: int = 0


def now_ms() -> int:
    """Since the start. Unlike the board's ticks, it does not wrap."""
    global _ticks, _now_ms
    ticks = time.ticks_ms()
    _now_ms += int(time.ticks_diff(ticks, _ticks))
    _ticks = ticks
    return _now_ms


def pause(duration_ms: int, deeply: bool = False) -> None:
    """`deeply` is a light sleep, which keeps memory but stops Wi-Fi and the UART."""
    if duration_ms > 0:
        (machine.lightsleep if deeply and _IS_BOARD and now_ms() > _CONSOLE_MS else time.sleep_ms)(
            duration_ms
        )


def restart(exit_code: int) -> "NoReturn":
    """Nobody is there to press reset. The pause keeps a lasting fault from emptying the battery at once."""
    if _IS_BOARD:
        pause(10_000, deeply=True)
        machine.reset()
    sys.exit(exit_code)


def report(error: Exception) -> None:
    __import__("sys").print_exception(error)


def find_module(name: str) -> "Any":
    """The user's NAME.py in the current folder, or None."""
    if f"{name}.py" not in __import__("os").listdir():
        return None
    sys.path.append(".")
    try:
        return __import__(name)
    except Exception as error:  # the files that are there must still be delivered
        report(error)
        return None


def pin(number: int, level: int | None = None) -> "Any":
    """An output at `level`, or else an input that is pulled down."""
    if level is None:
        return machine.Pin(number, machine.Pin.IN, machine.Pin.PULL_DOWN)
    return machine.Pin(number, machine.Pin.OUT, value=level)


class Wifi:
    """Without settings, as on the Unix port, the network is someone else's business."""

    def __init__(self, settings: "dict[str, Any] | None", gateway: str) -> None:
        self._settings = settings or {}
        self._gateway = gateway
        self._wlan: Any = None
        self._tried_ms: int | None = None
        if settings and _IS_BOARD:
            network = __import__("network")
            if settings["country"]:
                network.country(settings["country"])
            self._wlan = network.WLAN(network.STA_IF)

    def keep(self, on: bool) -> bool:
        """Switches, joins and rejoins, without blocking. True while it is on the network."""
        wlan = self._wlan
        if wlan is None:
            return on
        if on and self._tried_ms is not None and wlan.isconnected():
            self._tried_ms = now_ms() - _REJOIN_MS  # so that a loss is met at once
            return True
        if self._tried_ms is not None and (not on or now_ms() - self._tried_ms >= _REJOIN_MS):
            self._tried_ms = None
            wlan.active(False)
            if _HAS_CYW43:
                wlan.deinit()  # or its chip stays powered
        if on and self._tried_ms is None:
            self._tried_ms = now_ms()
            self._join(wlan, self._settings)
        return False

    def _join(self, wlan: "Any", settings: "dict[str, Any]") -> None:
        try:
            wlan.active(True)
            wlan.config(pm=wlan.PM_NONE)  # power saving delays each ack by a beacon interval
            if settings["address"]:
                wlan.ifconfig((settings["address"], settings["netmask"], self._gateway, self._gateway))
            if _HAS_CYW43 and settings["channel"]:
                wlan.connect(settings["ssid"], settings["password"], channel=settings["channel"])
            else:
                wlan.connect(settings["ssid"], settings["password"])
        except OSError as error:
            report(error)


class Uart:
    """The control radio's module. Its sleep pin is high for asleep, as on Ebyte and XBee modules."""

    def __init__(self, settings: "dict[str, Any]") -> None:
        self._sleep_pin = None
        if _IS_BOARD:
            pins = {}
            for end in ("tx", "rx"):
                if settings[end + "_pin"] is not None:
                    pins[end] = machine.Pin(settings[end + "_pin"])
            self._port = machine.UART(settings["uart"], settings["baud"], **pins)
            if settings["sleep_pin"] is not None:
                self._sleep_pin = pin(settings["sleep_pin"], 0)
            return
        try:
            self._port = open(settings["port"] or "", "r+b")  # noqa: SIM115
            __import__("termios").setraw(self._port.fileno())
        except OSError:
            raise ValueError("radio.port cannot be opened; give the module's serial device")
        self._poll = __import__("select").poll()
        self._poll.register(self._port, 1)  # POLLIN

    def power(self, on: bool) -> None:
        if self._sleep_pin:
            self._sleep_pin.value(0 if on else 1)

    def read(self) -> bytes:
        """What has come, without waiting."""
        if _IS_BOARD:
            return self._port.read(self._port.any()) if self._port.any() else b""
        data = b""
        for _ in range(256):
            if not self._poll.poll(0):
                break
            data += self._port.read(1)
        return data

    def write(self, frame: bytes) -> None:
        self._port.write(frame)
