"""Current from a Hall sensor behind an ADC, or from an INA226. A failed transfer raises OSError."""

import errno
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Protocol

from hw.sensors.adc import Adc
from hw.sensors.bus import Bus, Clock, read_word, write_word


class Flag(StrEnum):
    """Why a reading cannot be trusted. The values stand in power logs."""

    SATURATED = "saturated"
    UNPLUGGED = "unplugged"
    SUPPLY = "supply"
    STUCK = "stuck"
    BUS_ERROR = "bus_error"
    MISMATCH = "mismatch"
    NO_CURRENT = "no_current"
    NO_FIX = "no_fix"


class Reading(NamedTuple):
    """One measurement, flagged if it cannot be trusted."""

    current_a: float
    raw: float  # as converted: a live signal never repeats it for long
    flag: Flag | None


class CurrentSensor(Protocol):
    """Anything that measures the battery's current."""

    def read(self) -> Reading: ...


@dataclass(frozen=True)
class HallPart:
    """A Hall sensor's figures, from its data sheet."""

    sensitivity_v_per_a: float  # at a 5 V supply
    range_a: float
    zero_fraction: float = 0.5  # the output at no current, as a share of the supply


HALL_PARTS = {
    "acs712-5": HallPart(0.185, 5),
    "acs712-20": HallPart(0.100, 20),
    "acs712-30": HallPart(0.066, 30),
    "acs758-50b": HallPart(0.040, 50),
    "acs758-50u": HallPart(0.060, 50, 0.12),
    "acs758-100b": HallPart(0.020, 100),
    "acs758-100u": HallPart(0.040, 100, 0.12),
}


class Input(NamedTuple):
    """One of an ADC's channels, behind a voltage divider."""

    channel: int
    divider: float  # volts at the ADC for each volt at the source


@dataclass(frozen=True)
class HallSensor:
    """Zero and sensitivity both follow the supply, so the output is read as a share of it."""

    adc: Adc
    part: HallPart
    output: Input
    supply_v: float
    supply: Input | None = None

    def read(self) -> Reading:
        output = self.adc.convert(self.output.channel)
        supply_v = self.supply_v
        flag = None
        if self.supply is not None:
            measured_v = self.adc.convert(self.supply.channel).volts / self.supply.divider
            if abs(measured_v / self.supply_v - 1) <= 0.15:
                supply_v = measured_v
            else:
                flag = Flag.SUPPLY
        share = output.volts / self.output.divider / supply_v
        current_a = (share - self.part.zero_fraction) * 5 / self.part.sensitivity_v_per_a
        if share < 0.03:  # a powered sensor cannot pull its output this low
            flag = Flag.UNPLUGGED
        elif output.clipped or abs(current_a) >= self.part.range_a:
            flag = Flag.SATURATED
        return Reading(current_a, output.volts, flag)


class Ina226:
    """Triggered shunt conversions. Its current register, which is 0 again after every reset, is not used."""

    _CONFIG = 0x00
    _SHUNT = 0x01
    _MASK = 0x06
    _MAKER = 0xFE
    _DIE = 0xFF
    _DEVICE = 0x226  # the die id without its last four bits, which are a revision (TI SBOS547)
    _TEXAS_INSTRUMENTS = 0x5449
    _READY = 0x0008
    _STEP_V = 2.5e-6
    _AVERAGES = (1, 4, 16, 64)
    _CONVERSION_S = 588e-6
    _CONVERSION_BITS = 3 << 3
    _SHUNT_ONCE = 1

    def __init__(self, bus: Bus, clock: Clock, address: int, shunt_ohm: float, budget_s: float) -> None:
        self._bus = bus
        self._clock = clock
        self._address = address
        self._shunt_ohm = shunt_ohm
        waits_s = [1.1 * count * self._CONVERSION_S for count in self._AVERAGES]
        averaging = max((i for i, wait_s in enumerate(waits_s) if wait_s <= budget_s), default=0)
        self._wait_s = waits_s[averaging]
        self._config = averaging << 9 | self._CONVERSION_BITS | self._SHUNT_ONCE
        self._identified = False

    def read(self) -> Reading:
        if not self._identified:
            maker = read_word(self._bus, self._address, self._MAKER)
            device = read_word(self._bus, self._address, self._DIE) >> 4
            if (maker, device) != (self._TEXAS_INSTRUMENTS, self._DEVICE):  # an INA260 has the same maker
                raise OSError(errno.ENODEV, "this chip is not an INA226")
            self._identified = True
        write_word(self._bus, self._address, self._CONFIG, self._config)
        for _ in range(3):
            self._clock.sleep(self._wait_s)
            if read_word(self._bus, self._address, self._MASK) & self._READY:
                code = read_word(self._bus, self._address, self._SHUNT, signed=True)
                flag = Flag.SATURATED if abs(code) >= 0x7FFF else None
                return Reading(code * self._STEP_V / self._shunt_ohm, code, flag)
        raise OSError(errno.ETIMEDOUT, "the INA226 does not finish its conversion")
