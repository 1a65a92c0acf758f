"""A simulated I²C bus that runs on flight time."""

import errno
import math
import os
import threading
from collections.abc import Sequence
from typing import Protocol

_BYTE_S = 9 / 100_000  # standard mode
_REMOTE_IO = getattr(errno, "EREMOTEIO", errno.EIO)  # what Linux gives for a missing acknowledgement


class Device(Protocol):
    """A modelled chip, as the bus sees it."""

    def write(self, data: bytes) -> None: ...

    def read(self, length: int) -> bytes: ...


class FlightClock:
    """The sampler's time. It passes only as the sampler sleeps, and waits for the flight to get there.

    So every conversion takes its full time, however fast or unevenly the simulation runs.
    """

    def __init__(self) -> None:
        self._now_s = 0.0
        self._flown_s = -math.inf
        self._moved = threading.Condition()

    def now_s(self) -> float:
        return self._now_s

    def arrival_s(self, boot_s: float) -> float:
        return boot_s

    def sleep(self, seconds: float) -> None:
        if self._now_s + seconds > self._flown_s:
            with self._moved:
                self._moved.wait_for(lambda: self._now_s + seconds <= self._flown_s)
        self._now_s += seconds

    def reach(self, time_s: float) -> None:
        """The flight has got this far. The first call sets the clock."""
        with self._moved:
            if self._flown_s == -math.inf and time_s < math.inf:
                self._now_s = time_s
            self._flown_s = max(self._flown_s, time_s)
            self._moved.notify_all()


class SimulatedBus:
    """The calls of `smbus2.SMBus`, as bytes on the wire. Remove a device to unplug it."""

    def __init__(self, clock: FlightClock, devices: dict[int, Device]) -> None:
        self.clock = clock
        self.devices = devices

    def write_i2c_block_data(self, address: int, register: int, data: Sequence[int], /) -> None:
        self._reach(address, 2 + len(data)).write(bytes([register, *data]))

    def read_i2c_block_data(self, address: int, register: int, length: int, /) -> list[int]:
        device = self._reach(address, 3 + length)
        device.write(bytes([register]))
        return list(device.read(length))

    def close(self) -> None:
        """Frees a sampler that waits for a flight that has ended."""
        self.clock.reach(math.inf)

    def _reach(self, address: int, byte_count: int) -> Device:
        self.clock.sleep(byte_count * _BYTE_S)
        if (device := self.devices.get(address)) is None:
            raise OSError(_REMOTE_IO, os.strerror(_REMOTE_IO))
        return device
