"""A battery, a current sensor and its chip on a bus, wired as a [power] table says."""

import random
from collections import deque

from companion.power.settings import SensorSection
from sitl.i2c.bus import Device, FlightClock, SimulatedBus
from sitl.i2c.chips import Ads1015Chip, Ads1115Chip, Ina226Chip, Pcf8591Chip

SENSORS = {
    "autopilot": SensorSection(),
    "ads1115": SensorSection(source="ads1115", adc_supply_v=3.3, divider=0.6, supply_channel=1),
    "ads1015": SensorSection(source="ads1015", adc_supply_v=3.3, divider=0.6, supply_channel=1),
    "pcf8591": SensorSection(source="pcf8591"),
    "acs758": SensorSection(source="ads1115", sensor="acs758-100u", supply_channel=1),
    "ina226": SensorSection(source="ina226"),
}
_HALL_NOISE_A = 0.02  # rms: the ACS712's peak-to-peak noise is about 0.11 A on each variant


def six_cell_parameters(real_ardupilot: bool) -> dict[str, float]:
    """The same power at 25.2 V. On the simulated aircraft's own 12.6 V a hover saturates an ACS712.

    More voltage would give ArduPilot's motors more thrust, so there only its monitor is rescaled.
    """
    if real_ardupilot:
        return {"BATT_VOLT_MULT": 2 * 10.1, "BATT_AMP_PERVLT": 17 / 2}
    return {"SIM_BATT_VOLTAGE": 2 * 12.6}


class Rig:
    """Give `bus` to a PowerLogger, and `feed` it the battery on the autopilot's boot clock.

    The public attributes are the imperfections of this particular sensor; change them at any time.
    """

    def __init__(self, section: SensorSection, seed: int = 0) -> None:
        self.supply_v = section.supply_v
        self.offset_a = 0.0
        self.gain = 1.0
        self.held_output_v: float | None = None  # a stuck sensor, or 0 for a broken wire
        self._section = section
        self._part = section.part
        self._random = random.Random(seed)
        self._battery: deque[tuple[float, float, float]] = deque()
        self.clock = FlightClock()
        devices = {} if section.source == "autopilot" else {section.i2c_address: self._chip()}
        self.bus = SimulatedBus(self.clock, devices)

    def feed(self, time_s: float, current_a: float, voltage_v: float) -> None:
        if self._section.source != "autopilot" and (not self._battery or time_s > self._battery[-1][0]):
            self._battery.append((time_s, current_a, voltage_v))
            self.clock.reach(time_s)

    def _chip(self) -> Device:
        section = self._section
        if section.source == "ina226":
            return Ina226Chip(
                self.clock.now_s, lambda: self._sensed_a() * section.shunt_ohm, lambda: self._battery_now()[1]
            )
        if section.source == "pcf8591":
            return Pcf8591Chip(self._pin_v, section.adc_supply_v)
        chip = Ads1115Chip if section.source == "ads1115" else Ads1015Chip
        return chip(self.clock.now_s, self._pin_v, section.adc_supply_v)

    def _battery_now(self) -> tuple[float, float]:
        now_s = self.clock.now_s()
        battery = self._battery
        while len(battery) > 1 and battery[1][0] <= now_s:
            battery.popleft()
        if len(battery) < 2:
            return battery[0][1:] if battery else (0.0, 0.0)
        (from_s, from_a, voltage_v) = battery[0]
        (to_s, to_a, _) = battery[1]
        return from_a + (to_a - from_a) * (now_s - from_s) / (to_s - from_s), voltage_v

    def _sensed_a(self) -> float:
        return self._battery_now()[0] * self.gain + self.offset_a + self._random.gauss(0, _HALL_NOISE_A)

    def _pin_v(self, channel: int) -> float:
        supply = self._section.supply_input
        if supply is not None and channel == supply.channel:
            return self.supply_v * supply.divider + self._random.gauss(0, 2e-4)
        if channel != self._section.channel:
            return 0.0
        if self.held_output_v is not None:
            return self.held_output_v * self._section.divider
        share = self._part.zero_fraction + self._sensed_a() * self._part.sensitivity_v_per_a / 5
        return max(0.06, min(0.94, share)) * self.supply_v * self._section.divider  # short of either rail
