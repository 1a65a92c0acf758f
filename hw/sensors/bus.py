"""What a driver needs from outside: a bus and a clock. A simulator replaces both."""

import time
from collections.abc import Sequence
from typing import Protocol


class Bus(Protocol):
    """The part of `smbus2.SMBus` in use. Block calls only: SMBus word calls swap these chips' bytes."""

    def read_i2c_block_data(self, address: int, register: int, length: int, /) -> list[int]: ...

    def write_i2c_block_data(self, address: int, register: int, data: Sequence[int], /) -> None: ...

    def close(self) -> None: ...


class Clock(Protocol):
    """The time by which a driver waits for a conversion."""

    def now_s(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...

    def arrival_s(self, boot_s: float) -> float:
        """This clock's time for a report, just received, that bears the autopilot's time `boot_s`."""


class SystemClock:
    """The computer's monotonic clock."""

    def now_s(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def arrival_s(self, boot_s: float) -> float:
        return time.monotonic()


class SystemBus:
    """/dev/i2c-N, opened at first use, so that a missing bus is one more error to flag and retry."""

    def __init__(self, number: int) -> None:
        self._number = number
        self._bus: Bus | None = None

    def _opened(self) -> Bus:
        if self._bus is None:
            from smbus2 import SMBus

            self._bus = SMBus(self._number)
        return self._bus

    def read_i2c_block_data(self, address: int, register: int, length: int, /) -> list[int]:
        return self._opened().read_i2c_block_data(address, register, length)

    def write_i2c_block_data(self, address: int, register: int, data: Sequence[int], /) -> None:
        self._opened().write_i2c_block_data(address, register, data)

    def close(self) -> None:
        bus = self._bus
        self._bus = None
        if bus is not None:
            bus.close()


def read_word(bus: Bus, address: int, register: int, signed: bool = False) -> int:
    return int.from_bytes(bytes(bus.read_i2c_block_data(address, register, 2)), "big", signed=signed)


def write_word(bus: Bus, address: int, register: int, value: int) -> None:
    bus.write_i2c_block_data(address, register, list(value.to_bytes(2, "big")))
