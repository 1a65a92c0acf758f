"""Drivers for the ADS1115, ADS1015 and PCF8591. A failed transfer raises OSError."""

import errno
from typing import NamedTuple, Protocol

from hw.sensors.bus import Bus, Clock, read_word, write_word


class Conversion(NamedTuple):
    """One input's voltage, and whether it was at the end of the range."""

    volts: float
    clipped: bool  # at the top of what the ADC can measure


class Adc(Protocol):
    """An analogue-to-digital converter with numbered inputs."""

    def convert(self, channel: int) -> Conversion: ...


class Ads1115:
    """Single-shot conversions: each writes the whole configuration, so a brown-out needs no recovery."""

    RATES_HZ: tuple[int, ...] = (8, 16, 32, 64, 128, 250, 475, 860)
    _RANGES_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256)
    _RESULT = 0
    _CONFIG = 1
    _START = _IDLE = 0x8000
    _SINGLE_ENDED = 0x4000
    _SINGLE_SHOT = 0x0100
    _NO_COMPARATOR = 0x0003

    def __init__(
        self, bus: Bus, clock: Clock, address: int, supply_v: float, highest_v: float, budget_s: float
    ) -> None:
        """Takes the finest range that holds `highest_v`, and the slowest (quietest) rate within budget."""
        self._bus = bus
        self._clock = clock
        self._address = address
        span = max((i for i, volts in enumerate(self._RANGES_V) if volts >= highest_v), default=0)
        waits_s = [1.1 / rate_hz + 50e-6 for rate_hz in self.RATES_HZ]  # oscillator tolerance and wake-up
        rate = next((i for i, wait_s in enumerate(waits_s) if wait_s <= budget_s), 7)
        self._wait_s = waits_s[rate]
        self._step_v = self._RANGES_V[span] / 0x8000
        self._top_v = min(supply_v, 0x7FF0 * self._step_v)
        self._config = self._START | self._SINGLE_ENDED | self._SINGLE_SHOT | self._NO_COMPARATOR
        self._config |= span << 9 | rate << 5

    def convert(self, channel: int) -> Conversion:
        config = self._config | channel << 12
        write_word(self._bus, self._address, self._CONFIG, config)
        for _ in range(3):
            self._clock.sleep(self._wait_s)
            state = read_word(self._bus, self._address, self._CONFIG)
            if state | self._IDLE != config:
                raise OSError(errno.EIO, "the ADC lost its settings, or is another chip")
            if state & self._IDLE:
                volts = read_word(self._bus, self._address, self._RESULT, signed=True) * self._step_v
                return Conversion(volts, volts >= self._top_v)
        raise OSError(errno.ETIMEDOUT, "the ADC does not finish its conversion")


class Ads1015(Ads1115):
    """Its 12 bits are left-aligned, so results scale as the ADS1115's do."""

    RATES_HZ = (128, 250, 490, 920, 1600, 2400, 3300, 3300)


class Pcf8591:
    """NXP's 8-bit converter."""

    _BURST = 8  # averaged, as one step is 0.3 A on an ACS712-30

    def __init__(self, bus: Bus, address: int, reference_v: float) -> None:
        self._bus = bus
        self._address = address
        self._step_v = reference_v / 256

    def convert(self, channel: int) -> Conversion:
        # The first byte is the previous conversion, perhaps of another channel.
        codes = self._bus.read_i2c_block_data(self._address, channel, 1 + self._BURST)[1:]
        return Conversion(sum(codes) / len(codes) * self._step_v, max(codes) == 255)
