import math
import statistics

import pytest

from companion.errors import InputError
from companion.formats.schema import convert
from companion.power.settings import SensorSection
from hw.sensors.adc import Pcf8591
from hw.sensors.bus import SystemBus, read_word
from hw.sensors.current import HALL_PARTS, Flag
from sitl.i2c import SENSORS, Rig

WIRED = [name for name in SENSORS if name != "autopilot"]


def bench(section, current_a):
    rig = Rig(section)
    rig.feed(0, current_a, 16)
    rig.clock.reach(math.inf)
    return rig, section.build(rig.bus, rig.clock)


def mean_a(sensor):
    return statistics.fmean(sensor.read().current_a for _ in range(50))


@pytest.mark.parametrize("name", WIRED)
@pytest.mark.parametrize("current_a", [-3, 0, 7.3, 27])
def test_each_chip_reads_the_current(name, current_a):
    _, sensor = bench(SENSORS[name], current_a)
    assert mean_a(sensor) == pytest.approx(current_a, abs=0.16 if name == "pcf8591" else 0.03)
    assert sensor.read().flag is None


@pytest.mark.parametrize(
    ("settings", "output_v", "current_a"),
    [
        ({"sensor": "acs712-5"}, 2.5 + 4 * 0.185, 4),
        ({"sensor": "ACS712-20"}, 3.5, 10),
        ({"sensor": "acs712-30"}, 2.5 + 25 * 0.066, 25),
        ({"sensor": "acs758-50u"}, 0.6 + 40 * 0.06, 40),
        ({"sensitivity_mv_per_a": 10.0}, 4.0, 150),
        ({"sensor": "acs758-100b", "supply_v": 3.3, "adc_supply_v": 3.3}, 1.65 + 50 * 0.0132, 50),
    ],
)
def test_volts_become_the_datasheets_amperes(settings, output_v, current_a):
    rig, sensor = bench(SensorSection(source="ads1115", **settings), 0)
    rig.held_output_v = output_v
    assert sensor.read()[::2] == (pytest.approx(current_a, abs=0.02), None)


def test_the_ads1115_model_has_the_datasheets_bytes_and_timing():
    rig, _ = bench(SensorSection(source="ads1115"), 0)
    rig.held_output_v = 2.5
    assert rig.bus.read_i2c_block_data(0x48, 1, 2) == [0x85, 0x83]
    rig.bus.write_i2c_block_data(0x48, 1, [0xC3, 0x83])  # AIN0, 4.096 V, 128 a second
    rig.clock.sleep(0.005)
    assert (read_word(rig.bus, 0x48, 1), read_word(rig.bus, 0x48, 0)) == (0x4383, 0)
    rig.clock.sleep(0.004)
    assert (read_word(rig.bus, 0x48, 1), read_word(rig.bus, 0x48, 0)) == (0xC383, 20_000)


def test_the_pcf8591s_stale_first_byte_is_dropped():
    rig, _ = bench(SensorSection(source="pcf8591"), 0)
    rig.held_output_v = 3.75
    assert rig.bus.read_i2c_block_data(0x48, 0, 2) == [0x80, 192]
    assert Pcf8591(rig.bus, 0x48, 5.0).convert(2).volts == 0


def test_the_ina226_is_read_through_a_reset_that_clears_its_current_register():
    rig, sensor = bench(SENSORS["ina226"], 12)
    sensor.read()
    rig.bus.devices[0x40].reset()
    assert mean_a(sensor) == pytest.approx(12, abs=0.02)
    assert read_word(rig.bus, 0x40, 4) == 0


def test_a_second_channel_cancels_a_sagging_supply():
    errors_a = []
    for supply_channel in (None, 1):
        rig, sensor = bench(SensorSection(source="ads1115", supply_channel=supply_channel), 0)
        rig.supply_v = 4.9
        errors_a.append(mean_a(sensor))
    assert errors_a == pytest.approx([-0.76, 0], abs=0.02)
    rig.supply_v = 3.9
    assert sensor.read().flag == Flag.SUPPLY


@pytest.mark.parametrize("part", HALL_PARTS)
def test_saturation_is_flagged(part):
    section, range_a = SensorSection(source="ads1115", sensor=part), HALL_PARTS[part].range_a
    assert bench(section, 0.95 * range_a)[1].read().flag is None
    assert bench(section, 1.05 * range_a)[1].read().flag == Flag.SATURATED


def test_the_ina226s_saturation_is_flagged():
    assert bench(SENSORS["ina226"], 90)[1].read().flag == Flag.SATURATED


def test_another_chip_at_the_address_is_an_error_not_a_reading():
    rig, _ = bench(SensorSection(source="pcf8591"), 5)
    for source in ("ads1115", "ina226"):
        with pytest.raises(OSError, match="chip"):
            SensorSection(source=source, address=0x48).build(rig.bus, rig.clock).read()


def test_the_system_bus_opens_late_and_retries(monkeypatch):
    rig, _ = bench(SensorSection(source="ads1115"), 0)
    buses = iter([None, rig.bus])

    def opened(number):
        if (bus := next(buses)) is None:
            raise FileNotFoundError(2, "No such file or directory")
        return bus

    monkeypatch.setattr("smbus2.SMBus", opened)
    bus = SystemBus(1)
    with pytest.raises(FileNotFoundError):
        read_word(bus, 0x48, 1)
    assert read_word(bus, 0x48, 1) == 0x8583


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"source": "ads1115", "adc_supply_v": 3.3}, "divider"),
        ({"sensor": "acs999"}, "acs712-30"),
        ({"supply_channel": 0}, "its own input"),
        ({"gain": 0}, "gain"),
        ({"rate_hz": 10}, "rate_hz"),
        ({"source": "pcf8591", "supply_channel": 1}, "reference"),
    ],
)
def test_unsound_wiring_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        convert(table, SensorSection, "config")
