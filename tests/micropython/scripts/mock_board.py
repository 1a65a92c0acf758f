# Runs on MicroPython. The whole firmware on a mock board, in simulated time and out of Wi-Fi range.
import json
import sys

from uavnode import frames, wire

given = json.load(open("given.json"))
with open("node.json") as file:
    SETTINGS = json.load(file)
events = []
levels = {}


class Clock:
    ms = 0
    slept_ms = 0

    def ticks_ms(self):
        return (self.ms - 50_000) % 2**30  # it wraps early on

    def ticks_diff(self, new, old):
        return (new - old) % 2**30

    def time(self):
        return 0

    def sleep_ms(self, duration_ms):
        self.ms += duration_ms
        if self.ms > 1000 * given["run_s"]:
            print(json.dumps({"events": events, "slept_s": self.slept_ms / 1000}))
            sys.exit()

    def lightsleep(self, duration_ms):
        self.slept_ms += duration_ms
        self.sleep_ms(duration_ms)


def note(name, value):
    events.append([clock.ms / 1000, name, value])


class Pin:
    IN = OUT = PULL_DOWN = 0

    def __init__(self, number, *_, value=0):
        self.number = number
        levels[number] = value

    def value(self, level=None):
        if level is None:
            return given["halts"] and sum(1 for event in events if event[1] == "pin 26") > 10
        if levels[self.number] != level:
            note(f"pin {self.number}", level)
        levels[self.number] = level
        return None


class Uart:
    """An aircraft overhead, which calls once a second and orders whoever answers to wake."""

    def __init__(self, *_, **__):
        self.second = 0
        self.orders = []

    def any(self):
        return self.second < clock.ms // 1000 <= given["call_until_s"]

    def read(self, _):
        self.second = clock.ms // 1000
        call = frames.Call(self.second, round(SETTINGS["lat"] * 1e7), round(SETTINGS["lon"] * 1e7), 10, 4, 90)
        call.orders = self.orders
        return frames.encode_call(call, wire.Signer(bytes.fromhex(SETTINGS["radio"]["call_key"])))

    def write(self, frame):
        own = wire.Signer(bytes(range(32)), "well/3 é💧")
        self.orders = [
            frames.order(own, frames.WAKE, frames.decode_answer(frame[2:-2], own, self.second).nonce)
        ]


class Wlan:
    PM_NONE = 0

    def isconnected(self):
        return False

    def connect(self, ssid, password, **more):
        note("connect", [ssid, password, more])

    def __getattr__(self, name):
        assert name in ("active", "config", "ifconfig") or (name == "deinit" and given["platform"] == "rp2")
        return lambda *_, **__: None


class Module:
    def __init__(self, **names):
        for name, value in names.items():
            setattr(self, name, value)


clock = Clock()
adc = Module(read_u16=lambda: 123)
sys.modules["time"] = clock
sys.modules["machine"] = Module(lightsleep=clock.lightsleep, Pin=Pin, UART=Uart, ADC=lambda _: adc)
sys.modules["network"] = Module(country=lambda _: None, WLAN=lambda _: Wlan(), STA_IF=0)
__import__("uavnode.board").board._HAS_CYW43 = given["platform"] == "rp2"
__import__("main")
