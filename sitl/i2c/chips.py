"""The chips as their datasheets describe them. They share no constant with the drivers that they test."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

Now = Callable[[], float]
Pins = Callable[[int], float]  # volts at an analogue input
_SLOW = 1.08  # the internal oscillators may be 10 % off


def _code(value: float, bits: int) -> int:
    """Two's complement, clipped, and left-aligned in 16 bits."""
    top = 1 << bits - 1
    return max(-top, min(top - 1, round(value))) << 16 - bits & 0xFFFF


class _WordChip(ABC):
    """A pointer byte, then 16-bit registers with the high byte first."""

    def __init__(self, now_s: Now) -> None:
        self._now_s = now_s
        self._pointer = 0
        self._done_s = math.inf

    def write(self, data: bytes) -> None:
        self._catch_up()
        self._pointer = data[0]
        if len(data) >= 3:
            self._store(self._pointer, data[1] << 8 | data[2])

    def read(self, length: int) -> bytes:
        self._catch_up()
        return (self._load(self._pointer).to_bytes(2, "big") + b"\xff" * length)[:length]

    def _catch_up(self) -> None:
        if self._now_s() >= self._done_s:
            self._done_s = math.inf
            self._finish()

    @abstractmethod
    def _store(self, register: int, value: int) -> None: ...

    @abstractmethod
    def _load(self, register: int) -> int: ...

    @abstractmethod
    def _finish(self) -> None: ...


class Ads1115Chip(_WordChip):
    """TI SBAS444. The result register keeps its old value until a conversion ends."""

    _BITS = 16
    _PER_SECOND = (8, 16, 32, 64, 128, 250, 475, 860)
    _FULL_SCALE_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256)
    _PAIRS = ((0, 1), (0, 3), (1, 3), (2, 3))

    def __init__(self, now_s: Now, pins: Pins, supply_v: float) -> None:
        super().__init__(now_s)
        self._pins = pins
        self._supply_v = supply_v
        self._registers = [0x0000, 0x0583, 0x8000, 0x7FFF]
        self._converting = 0

    def _store(self, register: int, value: int) -> None:
        if register & 3 == 1:
            self._registers[1] = value & 0x7FFF
            if self._done_s == math.inf and (value & 0x8000 or not value & 0x0100):
                self._begin()
        elif register & 3:
            self._registers[register & 3] = value

    def _load(self, register: int) -> int:
        idle = register & 3 == 1 and self._done_s == math.inf
        return self._registers[register & 3] | idle << 15

    def _begin(self) -> None:
        self._converting = self._registers[1]
        self._done_s = self._now_s() + 25e-6 + _SLOW / self._PER_SECOND[self._converting >> 5 & 7]

    def _finish(self) -> None:
        mux = self._converting >> 12 & 7
        volts = (
            self._pin(mux - 4)
            if mux >= 4
            else self._pin(self._PAIRS[mux][0]) - self._pin(self._PAIRS[mux][1])
        )
        share = volts / self._FULL_SCALE_V[self._converting >> 9 & 7]
        self._registers[0] = _code(share * (1 << self._BITS - 1), self._BITS)
        if not self._registers[1] & 0x0100:
            self._begin()

    def _pin(self, channel: int) -> float:
        return min(self._pins(channel), self._supply_v + 0.3)  # its protection diode


class Ads1015Chip(Ads1115Chip):
    """TI SBAS473."""

    _BITS = 12
    _PER_SECOND = (128, 250, 490, 920, 1600, 2400, 3300, 3300)


class Pcf8591Chip:
    """NXP PCF8591, single-ended. Each byte read starts a conversion and carries the one before."""

    def __init__(self, pins: Pins, reference_v: float) -> None:
        self._pins = pins
        self._reference_v = reference_v
        self._control = 0
        self._held = 0x80

    def write(self, data: bytes) -> None:
        self._control = data[0]

    def read(self, length: int) -> bytes:
        sent = bytearray()
        for _ in range(length):
            sent.append(self._held)
            self._held = max(0, min(255, round(self._pins(self._control & 3) / self._reference_v * 256)))
            if self._control & 0x04:  # auto-increment
                self._control = self._control & ~3 | (self._control + 1) & 3
        return bytes(sent)


class Ina226Chip(_WordChip):
    """TI SBOS547. Current and power read 0 until the calibration register is written."""

    _AVERAGES = (1, 4, 16, 64, 128, 256, 512, 1024)
    _TIMES_US = (140, 204, 332, 588, 1100, 2116, 4156, 8244)

    def __init__(self, now_s: Now, shunt_v: Callable[[], float], bus_v: Callable[[], float]) -> None:
        super().__init__(now_s)
        self._shunt_v = shunt_v
        self._bus_v = bus_v
        self.reset()

    def reset(self) -> None:
        self._registers = dict.fromkeys(range(8), 0) | {0xFE: 0x5449, 0xFF: 0x2260}
        self._store(0, 0x4127)

    def _store(self, register: int, value: int) -> None:
        if register == 0 and value & 0x8000:
            self.reset()
        elif register == 0:
            self._registers[0] = value | 0x4000
            self._registers[6] &= ~0x0008
            self._begin()
        elif register in (5, 6, 7):
            self._registers[register] = value

    def _load(self, register: int) -> int:
        value = self._registers.get(register, 0)
        if register == 6:
            self._registers[6] &= ~0x0008  # reading clears "conversion ready"
        return value

    def _begin(self) -> None:
        config = self._registers[0]
        shunt_us = self._TIMES_US[config >> 3 & 7] if config & 1 else 0
        bus_us = self._TIMES_US[config >> 6 & 7] if config & 2 else 0
        duration_s = _SLOW * self._AVERAGES[config >> 9 & 7] * (shunt_us + bus_us) / 1e6
        self._done_s = self._now_s() + (duration_s or math.inf)

    def _finish(self) -> None:
        registers = self._registers
        if registers[0] & 1:
            registers[1] = _code(self._shunt_v() / 2.5e-6, 16)
        if registers[0] & 2:
            registers[2] = _code(self._bus_v() / 1.25e-3, 16)
        current = (registers[1] - (registers[1] & 0x8000) * 2) * registers[5] / 2048
        registers[4] = _code(current, 16)
        registers[3] = min(0xFFFF, round(abs(current) * registers[2] / 20_000))
        registers[6] |= 0x0008
        if registers[0] & 4:
            self._begin()
