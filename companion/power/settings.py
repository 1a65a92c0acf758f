"""The config's [power] table, and the sensor that it describes."""

from dataclasses import replace
from typing import Annotated, Literal

from msgspec import Meta

from companion.formats.schema import Finite, Positive, Section
from hw.sensors.adc import Adc, Ads1015, Ads1115, Pcf8591
from hw.sensors.bus import Bus, Clock
from hw.sensors.current import HALL_PARTS, CurrentSensor, HallPart, HallSensor, Ina226, Input

Source = Literal["autopilot", "ads1115", "ads1015", "pcf8591", "ina226"]
_Channel = Annotated[int, Meta(ge=0, le=3)]
_Divider = Annotated[float, Meta(ge=0.01, le=1)]
_Rail = Annotated[float, Meta(ge=2, le=6)]


class SensorSection(Section, frozen=True):
    """The config's `[power]` table."""

    source: Source = "autopilot"
    i2c_bus: Annotated[int, Meta(ge=0, le=255)] = 1
    address: Annotated[int, Meta(ge=0x08, le=0x77)] | None = None
    rate_hz: Annotated[float, Meta(ge=50, le=200)] = 60.0  # above 50, so that late samples leave 50
    sensor: str = "acs712-30"
    sensitivity_mv_per_a: Positive | None = None
    range_a: Positive | None = None
    channel: _Channel = 0
    divider: _Divider = 1.0
    supply_v: _Rail = 5.0
    supply_channel: _Channel | None = None
    supply_divider: _Divider | None = None
    adc_supply_v: _Rail = 5.0
    shunt_ohm: Positive = 0.001
    zero_a: Finite = 0.0
    gain: Finite = 1.0

    def __post_init__(self) -> None:
        if self.sensor.lower() not in HALL_PARTS:
            raise ValueError(
                f"unknown sensor {self.sensor!r}; choose from {', '.join(HALL_PARTS)}, and set "
                "sensitivity_mv_per_a and range_a for any other"
            )
        if not 0.1 <= abs(self.gain) <= 10:
            raise ValueError("gain must lie between 0.1 and 10, either sign; run `companion calibrate`")
        if self.supply_channel == self.channel:
            raise ValueError("supply_channel and channel are the same; give the supply its own input")
        if self.source in ("autopilot", "ina226"):
            return
        if self.highest_input_v > self.adc_supply_v + 0.3:
            raise ValueError(
                f"up to {self.highest_input_v:.2f} V would reach an ADC that runs on {self.adc_supply_v:g} V "
                "and damage it; fit a divider, and set divider (and supply_divider)"
            )
        supply = self.supply_input
        if self.source == "pcf8591" and supply and self.supply_v * supply.divider > 0.95 * self.adc_supply_v:
            raise ValueError("a PCF8591 cannot measure up to its own reference; set supply_divider to 0.5")

    @property
    def i2c_address(self) -> int:
        return self.address or (0x40 if self.source == "ina226" else 0x48)

    @property
    def place(self) -> str:
        return f"{self.source} at {self.i2c_address:#x} on bus {self.i2c_bus}"

    @property
    def part(self) -> HallPart:
        part = HALL_PARTS[self.sensor.lower()]
        if self.sensitivity_mv_per_a is not None:
            # Without a stated range, the part's own output swing sets it.
            volts = self.sensitivity_mv_per_a / 1000
            part = HallPart(volts, part.range_a * part.sensitivity_v_per_a / volts, part.zero_fraction)
        return replace(part, range_a=self.range_a or part.range_a)

    @property
    def supply_input(self) -> Input | None:
        if self.supply_channel is None:
            return None
        return Input(self.supply_channel, self.supply_divider or self.divider)

    @property
    def highest_input_v(self) -> float:
        return self.supply_v * max(self.divider, self.supply_input.divider if self.supply_input else 0)

    def calibrated_a(self, measured_a: float) -> float:
        return (measured_a - self.zero_a) * self.gain

    def build(self, bus: Bus, clock: Clock) -> CurrentSensor:
        """The driver for an I²C source. It does not touch the bus until it is read."""
        budget_s = 0.7 / self.rate_hz  # the rest is for transfers
        if self.source == "ina226":
            return Ina226(bus, clock, self.i2c_address, self.shunt_ohm, budget_s)
        adc: Adc
        if self.source == "pcf8591":
            adc = Pcf8591(bus, self.i2c_address, self.adc_supply_v)
        else:
            chip = {"ads1115": Ads1115, "ads1015": Ads1015}[self.source]
            budget_s /= 2 if self.supply_input else 1
            adc = chip(bus, clock, self.i2c_address, self.adc_supply_v, 1.1 * self.highest_input_v, budget_s)
        return HallSensor(adc, self.part, Input(self.channel, self.divider), self.supply_v, self.supply_input)
